"""Classes of a score: a coarse summary of the covariates, on which areas' make-up is modelled."""

import numpy as np
from scipy.special import ndtri

from ...data.arrays import Array

_MOST_CLASSES = 12
_LEAST_SAMPLED = 8
_LEAST_IN_TARGET = 3


def score_cuts(sample: Array, target: Array) -> Array:
    """Cuts by k-means, so finer in a long tail; then merged until both sides fill each class."""
    grid = (np.arange(500) + 0.5) / 500
    pooled = np.concatenate([np.quantile(s, grid, method="inverted_cdf") for s in (sample, target)])
    pooled = np.round(pooled, 9)
    centres = np.unique(pooled)
    if len(centres) > _MOST_CLASSES:
        centres = np.unique(np.quantile(pooled, (np.arange(_MOST_CLASSES) + 0.5) / _MOST_CLASSES))
    for _ in range(20):
        nearest = np.searchsorted((centres[1:] + centres[:-1]) / 2, pooled)
        members = np.bincount(nearest)
        centres = np.bincount(nearest, pooled)[members > 0] / members[members > 0]
    cuts = (centres[1:] + centres[:-1]) / 2
    least = min(_LEAST_IN_TARGET, max(len(target) // (2 * _MOST_CLASSES), 1))
    while len(cuts):
        own, other = (
            np.bincount(np.searchsorted(cuts, s), None, len(cuts) + 1) for s in (sample, target)
        )
        filling = np.minimum(own / _LEAST_SAMPLED, other / least)
        worst = int(filling.argmin())
        if filling[worst] >= 1:
            break
        beside = np.concatenate([[np.inf], filling, [np.inf]])[[worst, worst + 2]]
        cuts = np.delete(cuts, worst - 1 + int(beside[1] < beside[0]))
    return cuts


def class_shapes(shares: Array) -> Array:
    """How an area's tilt and bend act on each class: its normal score z, and about z^2."""
    z = ndtri((np.cumsum(shares) - shares / 2) / shares.sum())
    return np.column_stack([z, (z**2 - 1) / np.sqrt(2) * (len(z) > 2)])


def class_precisions(residuals: Array, member: Array, classes: int) -> Array:
    """Each class's relative precision, shrunk by how poorly the kurtosis lets it be measured."""
    counts = np.bincount(member, minlength=classes)
    squares = residuals**2 + 1e-3 * np.mean(residuals**2)
    variances = np.bincount(member, squares, classes) / counts
    noise = max(np.var(squares / variances[member]), 2.0) / counts
    logs = np.log(variances) + np.minimum(noise, 1) / 2
    rank = np.arange(classes)
    gaps = np.abs(rank[:, None] - rank)
    signal = max(
        np.average((logs - np.average(logs, weights=counts)) ** 2 - noise, weights=counts), 0
    )
    prior = 10 + signal * 0.8**gaps
    centre = np.log(squares.mean())
    shrunk = np.exp(prior @ np.linalg.solve(prior + np.diag(noise), logs - centre))
    return np.average(shrunk, weights=counts) / shrunk
