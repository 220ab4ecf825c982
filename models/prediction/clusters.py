"""From the effects of the sampled clusters to those of all the population's."""

import math
from collections.abc import Callable

import numpy as np
from scipy import sparse

from ...data.arrays import Array
from ...data.guards import TINY
from ..families.base import Moments

_MOST_NODES = 40
_LEAST_FRACTION = 0.01
"""Where so few of an area's clusters are sampled, it might as well have infinitely many."""


def over_clusters(moments_given: Callable[[Array], Moments], sd: Array) -> Moments:
    """A unit's mean and variance, from those given its cluster's normal effect.

    Args:
        sd: The effects' SD, as a column with a row for each draw.
    """
    if not sd.any():
        return moments_given(sd)
    # Gauss-Hermite quadrature with so many nodes gives a share to about four digits.
    size = min(math.ceil(3 + 2.5 * sd.max() ** 2), _MOST_NODES)
    nodes, weights = np.polynomial.hermite_e.hermegauss(size)
    mean = square = np.zeros(1)
    for node, weight in zip(nodes, weights / weights.sum(), strict=True):
        given_mean, given_variance = moments_given(node * sd)
        mean = mean + weight * given_mean
        square = square + weight * (given_variance + given_mean**2)
    return mean, np.maximum(square - mean**2, 0)


def mean_cluster_effects(
    weights: sparse.csr_array,
    effects: Array,
    sd: Array,
    fraction: float | None,
    rng: np.random.Generator,
) -> Array:
    """Draws of the mean effect of each area's clusters, which are finitely many.

    A fraction f of them are the m sampled ones, and the other m (1 - f) / f are drawn afresh.

    Args:
        weights: How much of each area's sample is in each cluster.
        effects, sd: Draws of the sampled clusters' effects, and of their SD as a column.
    """
    totals = weights.sum(axis=1)
    is_sampled = totals > 0
    number = totals**2 / (weights.power(2).sum(axis=1) + TINY)
    number[~is_sampled] = np.median(number[is_sampled])
    if fraction is None:
        fractions = _LEAST_FRACTION ** rng.random(sd.shape)
        # A guess at the fraction must not narrow the intervals, so it gets no factor 1 - f.
        unsampled = np.ones(1)
    else:
        fractions = np.full(sd.shape, fraction)
        unsampled = 1 - fraction * is_sampled
    of_sampled = (weights @ effects.T).T / (totals + TINY)
    others = sd * np.sqrt(fractions * unsampled / number)
    return fractions * of_sampled + others * rng.standard_normal(others.shape)
