"""A term with many coefficients in each area, such as the area's own random walk.

They share one scale, so in the eigenvectors of each area's block their precision is diagonal at
every scale, and they are eliminated without a factorisation.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ...data.arrays import Array
from .design import Effect

_LEAST_WIDTH = 8


def wide_places(effects: Sequence[Effect]) -> Array:
    """The positions of the widest such term's coefficients, as (areas, width); or none."""
    found = np.zeros((0, 0), int)
    start = 0
    for effect in effects:
        if effect.owners is not None and np.ptp(effect.factors) == 0:
            widths = np.bincount(effect.owners)
            if np.ptp(widths) == 0 and widths[0] >= max(_LEAST_WIDTH, found.shape[1]):
                found = start + np.argsort(effect.owners, kind="stable").reshape(len(widths), -1)
        start += len(effect.labels)
    return found


def area_blocks(matrix: sparse.csr_array, rows: Array, columns: Array) -> Array:
    """For each area, the matrix at its rows and its columns."""
    first, second = map(np.array, np.broadcast_arrays(rows[:, :, None], columns[:, None]))
    if not first.size:
        return np.zeros(first.shape)
    return matrix[first.ravel(), second.ravel()].reshape(first.shape)


@dataclass(frozen=True)
class Wide:
    """Arrays start with (areas, width), and are in the eigenvectors' coordinates."""

    places: Array
    vectors: Array
    values: Array
    with_local: Array
    """The products with the area's other coefficients."""
    with_shared: Array
    """Those with the shared ones, and with the response."""

    @classmethod
    def of(
        cls, places: Array, whole: sparse.csr_array, local: Array, columns: sparse.csr_array
    ) -> "Wide":
        """From the bordered Gram matrix, and its shared columns."""
        values, vectors = np.linalg.eigh(area_blocks(whole, places, places))
        shared = columns[places.ravel()].toarray().reshape(*places.shape, -1)
        with_local = vectors.mT @ area_blocks(whole, places, local.T)
        return cls(places, vectors, values.clip(0), with_local, vectors.mT @ shared)

    @property
    def rows(self) -> Array:
        """`with_shared`, with a row for each coefficient."""
        return self.with_shared.reshape(self.places.size, -1)

    def eliminated(self, roots: Array, blocks: Array, cross: Array) -> tuple[Array, Array]:
        """The areas' other blocks and cross products, for each set of 1 / sqrt(precision)."""
        weighed = self.with_local.mT * roots[:, :, None] ** 2
        return (
            blocks - (weighed @ self.with_local).transpose(0, 2, 3, 1),
            cross - (weighed @ self.with_shared).transpose(0, 2, 3, 1),
        )

    def coefficients(self, roots: Array, z: Array, shared: Array, local: Array) -> Array:
        """Given the shared ones with their border, and the local ones as (sets, slots, areas)."""
        known = (shared @ self.rows.T).reshape(roots.shape)
        known += (self.with_local @ local.transpose(2, 1, 0)).transpose(2, 0, 1)
        rotated = roots * (z.reshape(roots.shape) - roots * known)
        return (self.vectors @ rotated.transpose(1, 2, 0)).transpose(2, 0, 1)

    def gradient_in_z(self, roots: Array, gradient: Array) -> tuple[Array, Array, Array]:
        """Its own, and what the local and the shared coefficients' gradients lose through it."""
        rotated = (gradient[:, self.places].transpose(1, 0, 2) @ self.vectors).transpose(1, 0, 2)
        weighed = rotated * roots**2
        local = (weighed.transpose(1, 0, 2) @ self.with_local).transpose(1, 2, 0)
        sets = len(roots)
        return (rotated * roots).reshape(sets, -1), local, weighed.reshape(sets, -1) @ self.rows
