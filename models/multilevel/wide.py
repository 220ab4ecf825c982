"""A term with many coefficients in each area, such as the area's own random walk or its clusters.

In the eigenvectors of each area's block their precision is diagonal at every scale, so they are
eliminated without a factorisation. Clusters share no row, so each is a block by itself.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ...data.arrays import Array
from .design import Effect, wide_effect


@dataclass(frozen=True)
class WidePlaces:
    """Where such a term's coefficients are among all, in the order of their areas."""

    places: Array
    """As (blocks, width)."""
    area: Array
    """Each coefficient's."""

    @classmethod
    def of(cls, effects: Sequence[Effect]) -> "WidePlaces | None":
        """Those of the widest, if there is any."""
        wide = wide_effect(effects)
        start = 0
        for effect in effects:
            if effect is wide and effect.owners is not None:
                order = np.argsort(effect.owners, kind="stable")
                blocks = len(order) if effect.is_diagonal else effect.owners.max() + 1
                return cls(start + order.reshape(blocks, -1), effect.owners[order])
            start += len(effect.labels)
        return None


def _rotated(vectors: Array, values: Array) -> Array:
    """Each block's matrix times that block's rows of the values."""
    return (vectors @ values.reshape(*vectors.shape[:2], values.shape[1])).reshape(values.shape)


@dataclass(frozen=True)
class Wide:
    """Most arrays have a row for each coefficient, in the eigenvectors' coordinates."""

    places: Array
    """As (blocks, width)."""
    vectors: Array
    """As (blocks, width, width)."""
    values: Array
    with_local: Array
    """The products with the area's other coefficients."""
    by_slot: sparse.csr_array
    """The same, with a row for each slot and area, and a column for each coefficient."""
    with_shared: Array
    """Those with the shared ones, and with the response."""

    @classmethod
    def of(cls, wide: WidePlaces, areas: int, in_area: Array, with_shared: Array) -> "Wide":
        """From each coefficient's products: with its area's slots and its block, and the rest."""
        blocks, width = wide.places.shape
        slots = in_area.shape[1] - width
        values, vectors = np.linalg.eigh(in_area[:, slots:].reshape(blocks, width, width))
        with_local = _rotated(vectors.mT, in_area[:, :slots])
        place, slot = np.indices(with_local.shape).reshape(2, -1)
        by_slot = sparse.csr_array(
            (with_local.ravel(), (slot * areas + wide.area[place], place)),
            (slots * areas, wide.places.size),
        )
        with_shared = _rotated(vectors.mT, with_shared)
        return cls(wide.places, vectors, values.ravel().clip(0), with_local, by_slot, with_shared)

    def lost_by_blocks(self, roots: Array, areas: int) -> Array:
        """What the areas' other blocks lose, as (set, slot, slot, area).

        Args:
            roots: 1 / sqrt(precision) of each coefficient, for each set.
        """
        slots = self.with_local.shape[1]
        weighed = self.with_local[:, None] * roots.T[:, :, None] ** 2
        lost = self.by_slot @ weighed.reshape(len(weighed), len(roots) * slots)
        return lost.reshape(slots, areas, len(roots), slots).transpose(2, 0, 3, 1)

    def lost_by_cross(self, roots: Array) -> Array:
        """For one set, what their products with the shared columns lose."""
        weighed = self.by_slot.copy()
        weighed.data *= roots[weighed.indices] ** 2
        return (weighed @ self.with_shared).T

    def coefficients(self, roots: Array, z: Array, known: Array, local: Array) -> Array:
        """Given their products with the shared ones, and the local ones as (sets, slots, areas)."""
        known = known + (self.by_slot.T @ local.reshape(len(local), -1).T).T
        return _rotated(self.vectors, (roots * (z - roots * known)).T).T

    def rotated_gradient(self, gradient: Array) -> Array:
        """Its own part of a gradient in all the coefficients, in the eigenvectors."""
        return _rotated(self.vectors.mT, gradient[:, self.places.ravel()].T).T
