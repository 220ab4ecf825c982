"""Iterative proportional fitting of many tables at once."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from ..arrays import Array

_DENSE_CLASSES = 32


def class_sums(counts: Array, cell: Array, classes: int) -> Array:
    """Sums over the last axis, by each position's class."""
    ones = np.ones(len(cell), counts.dtype)
    members = sparse.csr_array((ones, cell, np.arange(len(cell) + 1)), (len(cell), classes))
    flat = counts.reshape(-1, len(cell))
    sums = flat @ (members.toarray() if classes <= _DENSE_CLASSES else members)
    return sums.reshape(*counts.shape[:-1], classes)


def raked(
    counts: Array, margins: Sequence[tuple[Array, Array]], steps: int
) -> tuple[Array, list[Array]]:
    """Counts of (..., areas, patterns) that meet the margins, and each margin's factors.

    Args:
        margins: Each pattern's class, and the wanted counts of (..., areas, classes). With one
            row in place of the areas, they are for all the areas together.
    """
    counts = counts.copy()
    # Keeps the divisors off zero, at any precision.
    tiny = np.finfo(counts.dtype).tiny ** 0.5
    factors: list[Array] = [np.ones(1) for _ in margins]
    for _ in range(steps):
        for k, (cell, wanted) in enumerate(margins):
            found = class_sums(counts, cell, wanted.shape[-1])
            found = found.sum(axis=-2, keepdims=True) if wanted.shape[-2] == 1 else found
            step = np.where(found > tiny, wanted / np.maximum(found, tiny), 1).astype(counts.dtype)
            counts *= np.take(step, cell, axis=-1)
            factors[k] = factors[k] * step
    return counts, factors
