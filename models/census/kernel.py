"""Draw the counts of every household of an area, compiled with Numba."""

from math import exp

import numpy as np
from numba import njit

from ...data.arrays import Array
from ..caches import cached

_MOST_LOG = 600.0
"""Keeps the exponentials of the log ratios, and their sum, finite."""


@cached(njit, nogil=True, fastmath=True)
def area_counts(
    design: Array, members: Array, coefficients: Array, residuals: Array, rng: np.random.Generator
) -> Array:
    """The area's counts by category in each draw.

    Args:
        coefficients: (draws, categories - 1, terms), for the log ratios to the last category.
        residuals: (draws, households, categories - 1). Each household adds a row picked at random.
    """
    draws, ratios, terms = coefficients.shape
    counts = np.zeros((draws, ratios + 1))
    ends = np.empty(ratios)
    for draw in range(draws):
        for home in range(len(design)):
            pick = int(rng.random() * residuals.shape[1])
            total = 0.0
            for k in range(ratios):
                eta = residuals[draw, pick, k]
                for term in range(terms):
                    eta += design[home, term] * coefficients[draw, k, term]
                total += exp(max(min(eta, _MOST_LOG), -_MOST_LOG))
                ends[k] = total
            for _ in range(members[home]):
                point = rng.random() * (total + 1)
                category = 0
                for k in range(ratios):
                    category += point >= ends[k]
                counts[draw, category] += 1
    return counts
