"""The options of `pitman_yor`, and its label-free output."""

from dataclasses import dataclass

import numpy as np

from ...data.arrays import Array, group_means
from ...data.errors import DataError, is_number
from ...data.prepared.survey import SurveyData

_DEFAULT_CLUSTERS = 20
CLUSTER_PARAMETERS = frozenset({"stick", "atom", "mu", "phi", "rho2", "sigma"})
"""A model with these clusters its strata."""


@dataclass(frozen=True)
class Sticks:
    """The truncation, and the mean and SD of theta's prior."""

    clusters: int
    theta_mean: float
    theta_sd: float


def settle(data: SurveyData, clusters: int | None, theta: tuple[float, float] | None) -> Sticks:
    """Check the options, and take theta's prior from a tenth of the sample if none is given."""
    clusters = min(_DEFAULT_CLUSTERS, len(data.strata)) if clusters is None else clusters
    if not isinstance(clusters, int | np.integer) or clusters < 2:
        raise DataError(f"n_clusters is {clusters!r}. Give a whole number of 2 or more.")
    if theta is not None:
        if np.shape(theta) != (2,) or not (all(map(is_number, theta)) and theta[1] > 0):
            raise DataError(f"theta_prior is {theta!r}. Give (mean, sd), with a positive sd.")
        return Sticks(int(clusters), float(theta[0]), float(theta[1]))
    rng = np.random.default_rng(data.settings["random_seed"])
    rows = rng.permutation(np.lexsort([data.y, data.stratum]))[: max(data.n // 10, 2)]
    means = group_means(data.stratum[rows], data.y[rows], len(data.strata))
    means = means[~np.isnan(means)]
    spread = means.std(ddof=1) if len(means) > 2 and np.ptp(means) > 0 else data.y.std()
    return Sticks(int(clusters), float(means.mean()), float(spread))


def draw_labels(draws: dict[str, Array], rng: np.random.Generator) -> Array:
    """Each stratum's cluster, for draws in which the labels were summed out."""
    variance = draws["sigma"] ** 2 * draws["rho2"] / (1 - draws["rho2"])
    log_sticks = np.log(np.maximum(draws["stick"], 1e-300))
    labels = []
    for gap in (draws["mu"] - draws["phi"]).T:
        score = log_sticks - (gap[:, None] - draws["atom"]) ** 2 / (2 * variance[:, None])
        labels.append(np.argmax(score + rng.gumbel(size=score.shape), axis=1))
    return np.column_stack(labels)


def occupied(labels: Array) -> Array:
    """The number of distinct labels in each draw."""
    return 1 + (np.diff(np.sort(labels, axis=1), axis=1) > 0).sum(axis=1)
