"""Poststratification: from a fit's draws to the size and total of any grouping of the cells."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from ...data.arrays import Array, first_rows, row_codes
from ...data.checking.covariates import Covariate
from ...data.guards import TINY, TINY_FACTOR
from ..bias.scales import ScalePrior
from ..bias.subgroups import biased_subgroups
from ..prediction.base import Predictor
from ..terms.base import indicators

_MOST_RAKES = 100
_RAKED = 1e-7
"""A miss, as a share of its area, at which the raking stops."""
_LEAST_NUMBER = 1e-12
"""With nobody left to predict, this trace keeps each subgroup's mean defined."""
_TRACE_OF_EXPECTED = 1e-3
"""So many units with the expected shares are added to a drawn count, so that any can be met."""
_LEAST_DIVISOR = 1e-200
"""Keeps a sum off zero, and leaves its quotient finite for any total."""
_LEAST_FACTOR = 1e-50
"""Keeps a trace of a category that its area lacks, so that no subgroup is raked to nothing."""


@dataclass(frozen=True)
class Subgroups:
    """The combinations of some covariates' levels or bins that the population holds."""

    covariates: dict[int, Covariate]
    """By their column of x."""
    classes: Array
    """(subgroups, covariates)."""

    @classmethod
    def of(
        cls, predictor: Predictor, covariates: dict[int, Covariate]
    ) -> tuple["Subgroups", Array]:
        """Also the subgroup of each sampled unit, and then of each cell."""
        empty = cls(covariates, np.zeros(0))
        classes = np.vstack(
            [empty._classify(x) for x in (predictor.data.x, predictor.population.x)]
        )
        codes = row_codes(*classes.T)
        return replace(empty, classes=classes[first_rows(codes)]), codes

    def _classify(self, x: Array) -> Array:
        columns = [covariate.classify(x[:, j]) for j, covariate in self.covariates.items()]
        return np.column_stack(columns)

    def biases(self, scale: float, draws: int, seed: int, root: Array) -> Array:
        """Draws of the subgroups' own biases, to which each covariate adds one for each level.

        The result is (draws, subgroups, waves), and `root` is the Cholesky factor of the waves'
        correlation.
        """
        total = np.zeros((draws, len(self.classes), len(root)))
        for (column, covariate), classes in zip(
            self.covariates.items(), self.classes.T, strict=True
        ):
            rng = np.random.default_rng([seed, 4, column])
            sds = ScalePrior(scale).draw(*rng.random((2, draws, 1, 1)))
            noise = rng.standard_normal((draws, len(covariate.classes), len(root)))
            total += (sds * noise @ root.T)[:, classes]
        return total

    def holds(self, subgroup: int, x: Array) -> Array:
        """Which of these rows of covariates belong to a subgroup."""
        return (self._classify(x) == self.classes[subgroup]).all(axis=1)


@dataclass(frozen=True)
class _Unsampled:
    """A run of draws, by area and subgroup, of the units that are predicted."""

    predictor: Predictor
    areas: Array
    """The whole areas' sizes."""
    is_left: Array
    """Whether an area has any such unit."""
    number: Array
    mean: Array
    variance: Array
    """One unit's moments, after any bias."""
    unbiased_mean: Array


def _sampled(predictor: Predictor, codes: Array, subgroups: int) -> tuple[Array, Array]:
    """The sample's size, and its total or its count in each category, by area and subgroup."""
    data = predictor.units
    shape = (len(predictor.data.areas), subgroups)
    of_rows = codes[: -len(predictor.population.area)][predictor.sampled_rows]
    places = data.area * shape[1] + of_rows
    width = np.prod(shape)
    kept = data.expected_counts * 1.0 if predictor.keeps_sample else np.zeros(len(data.counts))
    size = len(data.categories)
    seen = np.bincount(places, kept, width).reshape(shape)
    if size:
        counts = np.bincount(places * size + data.y.astype(int), kept, width * size)
        return seen, counts.reshape(*shape, size)
    return seen, np.bincount(places, kept * data.contributions, width).reshape(shape)


def _unsampled(
    predictor: Predictor, codes: Array, seen: Array, seen_total: Array
) -> Iterator[_Unsampled]:
    places = predictor.population.area * seen.shape[1] + codes[-len(predictor.population.area) :]
    groups = sparse.csr_array(indicators(places, seen.size).T)
    for chunk in predictor.chunks(max(predictor.cell_width(groups), seen_total.size)):
        share, unbiased, variance = chunk.cell_sums(groups)
        share = share.reshape(-1, *seen.shape)
        unbiased = unbiased.reshape(-1, *seen_total.shape)
        share = share / share.sum(axis=2, keepdims=True)
        areas = np.broadcast_to(chunk.sizes(), (len(chunk), len(seen)))[..., None]
        rest = np.maximum(areas - seen.sum(axis=1, keepdims=True), 0)
        mean = biased_subgroups(chunk, unbiased, share)
        if not predictor.data.categories:
            spread = predictor.link.variance(mean) / (predictor.link.variance(unbiased) + TINY)
            variance = variance.reshape(-1, *seen.shape) * spread
        number = np.maximum(rest, _LEAST_NUMBER) * share
        yield _Unsampled(chunk, areas, rest > 0, number, mean, variance, unbiased)


def poststratify(
    predictor: Predictor, codes: Array, sums: sparse.csr_array, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Draws of each group's size, and of its total or its count in each category.

    Args:
        codes: The subgroup of each row of the fit's sample, and then of each cell.
        sums: A row for each group, and a column for each area and subgroup, area first.
    """
    seen, seen_total = _sampled(predictor, codes, sums.shape[1] // len(predictor.data.areas))
    parts = []
    for rest in _unsampled(predictor, codes, seen, seen_total):
        chunk = rest.predictor
        areas = rest.areas
        number = rest.number
        variance = rest.variance
        if predictor.data.categories:
            totals = seen_total + _unseen_counts(chunk, number, rest.mean, seen_total, areas, rng)
        else:
            total = areas * chunk.draws["area_mean"][..., None]
            wanted = total - seen_total.sum(axis=1)[:, None]
            mean = predictor.mean_of(number.clip(1), rest.mean, variance, rng)
            moved = _moved_to_sum(wanted, number, mean, variance, predictor.family.link.bounds)
            totals = seen_total + number * np.where(rest.is_left, moved, mean)
            # A benchmark may ask for more than the unsampled units can give.
            totals += (total - totals.sum(axis=2, keepdims=True)) * (seen + number) / areas
        parts.append(
            [
                summed(sums, draws.reshape(len(chunk), seen.size, *draws.shape[3:]))
                for draws in (seen + number, totals)
            ]
        )
    sizes, totals = map(np.concatenate, zip(*parts, strict=True))
    return sizes, totals


def sizes_and_shifts(predictor: Predictor, codes: Array, subgroups: int) -> tuple[Array, Array]:
    """Draws by area and subgroup of the size, and of what a bias adds to the unsampled's link."""
    seen, seen_total = _sampled(predictor, codes, subgroups)
    link = predictor.link
    parts = [
        (seen + rest.number, link(rest.mean) - link(rest.unbiased_mean))
        for rest in _unsampled(predictor, codes, seen, seen_total)
    ]
    sizes, shifts = map(np.concatenate, zip(*parts, strict=True))
    return sizes, shifts


def summed(sums: sparse.csr_array, draws: Array) -> Array:
    """`sums` applied along the draws' second axis."""
    columns = np.moveaxis(draws, 1, 0)
    found = sums @ columns.reshape(len(columns), -1)
    return np.moveaxis(found.reshape(-1, *columns.shape[1:]), 0, 1)


def _unseen_counts(
    predictor: Predictor,
    number: Array,
    shares: Array,
    seen: Array,
    areas: Array,
    rng: np.random.Generator,
) -> Array:
    """Drawn counts by subgroup and category, raked to the subgroups' and the area's own."""
    number = number[..., None]
    drawn = predictor.mean_of(number.clip(1), shares, np.zeros(1), rng)
    counts = number * (drawn + _TRACE_OF_EXPECTED * shares / number.clip(1) + TINY_FACTOR)
    wanted = (areas * predictor.draws["area_mean"] - seen.sum(axis=1)).clip(0)[:, :, None]
    for _ in range(_MOST_RAKES):
        counts *= wanted / (counts.sum(axis=2, keepdims=True) + _LEAST_DIVISOR) + _LEAST_FACTOR
        factors = number / (counts.sum(axis=3, keepdims=True) + TINY)
        counts *= factors
        if np.abs((factors - 1) * number / areas[..., None]).max() < _RAKED:
            break
    available = predictor.data.available
    return counts if available is None else counts * available[:, None]


def _moved_to_sum(
    wanted: Array, number: Array, mean: Array, variance: Array, bounds: tuple[float, float]
) -> Array:
    """Drawn means of so many units, moved to a known total as normal ones would be."""
    for _ in range(10):
        gap = wanted - (number * mean).sum(axis=2, keepdims=True)
        free = np.where(gap > 0, mean < bounds[1], mean > bounds[0]) * variance
        moved = mean + gap * free / ((number * free).sum(axis=2, keepdims=True) + _LEAST_DIVISOR)
        mean = moved.clip(*bounds)
        if np.array_equal(moved, mean):
            break
    return mean
