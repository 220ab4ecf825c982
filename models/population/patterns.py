"""The covariate patterns that stand for a reference sample, and classes of a numeric column."""

import numpy as np

from ...data.arrays import Array, first_rows, group_means, respondents, row_codes
from ...data.errors import warn
from ...data.population.reference import Units
from ...data.prepared.survey import SurveyData

MOST_CLASSES = 12
_LEAST_SAMPLED, _LEAST_IN_TARGET = 8, 3
_FEW_CELLS, _MANY_CELLS, _MOST_CELLS = 50_000, 600_000, 3_000_000


def class_cuts(sample: Array, target: Array, most: int = MOST_CLASSES) -> Array:
    """Cuts by k-means, so finer in a long tail; then merged until both sides fill each class."""
    grid = (np.arange(500) + 0.5) / 500
    pooled = np.concatenate([np.quantile(s, grid, method="inverted_cdf") for s in (sample, target)])
    centres = np.unique(pooled := np.round(pooled, 9))
    if len(centres) > most:
        centres = np.unique(np.quantile(pooled, (np.arange(most) + 0.5) / most))
    for _ in range(20):
        nearest = np.searchsorted((centres[1:] + centres[:-1]) / 2, pooled)
        members = np.bincount(nearest)
        centres = np.bincount(nearest, pooled)[members > 0] / members[members > 0]
    cuts = (centres[1:] + centres[:-1]) / 2
    least = min(_LEAST_IN_TARGET, max(len(target) // (2 * most), 1))
    own, other = (
        np.bincount(np.searchsorted(cuts, s), None, len(cuts) + 1) for s in (sample, target)
    )
    while len(cuts) and (filling := np.minimum(own / _LEAST_SAMPLED, other / least)).min() < 1:
        worst = int(filling.argmin())
        beside = np.concatenate([[np.inf], filling, [np.inf]])[[worst, worst + 2]]
        gone = worst - 1 + int(beside[1] < beside[0])
        starts = np.delete(np.arange(len(own)), gone + 1)
        cuts, own, other = (
            np.delete(cuts, gone),
            np.add.reduceat(own, starts),
            np.add.reduceat(other, starts),
        )
    return cuts


def _coarsened(data: SurveyData, target: Units, classes: int) -> tuple[Array, Array]:
    """Both samples' numeric covariates at the target's means in classes that nest in the bins."""
    x = np.vstack([data.x, target.x])
    weights = np.append(data.counts * 1e-9 * target.weights.min() / data.n, target.weights)
    for covariate, column in zip(data.covariates, x.T, strict=True):
        if not covariate.levels:
            own, other = np.split(column, [data.n_rows])
            cuts = class_cuts(own[data.respondents], other[respondents(target.frequency)], classes)
            codes = row_codes(np.searchsorted(cuts, column), covariate.classify(column))
            column[:] = group_means(codes, column, codes.max() + 1, weights)[codes]
    return x[: data.n_rows], x[data.n_rows :]


def patterns(data: SurveyData, target: Units) -> tuple[Array, Array, Array]:
    """The sample's covariates and the target's, and the pattern that stands for each target row.

    Every area gets a cell for every pattern, so many patterns are first made fewer.
    """
    own, other, areas = data.x, target.x, len(data.areas)
    for classes, most in (
        (0, _FEW_CELLS),
        (40, _FEW_CELLS),
        *((n, _MANY_CELLS) for n in (12, 6, 1)),
    ):
        own, other = _coarsened(data, target, classes) if classes else (own, other)
        codes = row_codes(np.zeros(len(other)), *other.T)
        if (codes.max() + 1) * areas <= most:
            break
    if (codes.max() + 1) * areas > _MOST_CELLS:
        # A systematic sample of the patterns by weight, each standing for those near it.
        ends, kept = np.cumsum(np.bincount(codes, target.weights)), _MOST_CELLS // areas
        chosen = np.unique(np.searchsorted(ends, (np.arange(kept) + 0.5) * ends[-1] / kept))
        warn(
            f"The population has {len(ends):,} patterns of covariates, and {len(chosen):,} stand "
            f"for them in each of the {areas:,} areas. For rare subgroups, use fewer covariates."
        )
        nearest = chosen[np.searchsorted((chosen[1:] + chosen[:-1]) / 2, codes)]
        return own, other, first_rows(codes)[nearest]
    return own, other, first_rows(codes)[codes]
