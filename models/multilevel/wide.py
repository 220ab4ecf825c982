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


def area_blocks(matrix: sparse.csr_array, rows: Array, columns: Array) -> Array:
    """For each area, the matrix at its rows and its columns."""
    first, second = map(np.array, np.broadcast_arrays(rows[:, :, None], columns[:, None]))
    if not first.size:
        return np.zeros(first.shape)
    return matrix[first.ravel(), second.ravel()].reshape(first.shape)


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
    def of(
        cls, wide: WidePlaces, whole: sparse.csr_array, local: Array, columns: sparse.csr_array
    ) -> "Wide":
        """From the bordered Gram matrix, and its shared columns."""
        places = wide.places.ravel()
        slots, areas = local.shape
        values, vectors = np.linalg.eigh(area_blocks(whole, wide.places, wide.places))
        with_local = area_blocks(whole, places[:, None], local.T[wide.area])[:, 0]
        with_local = _rotated(vectors.mT, with_local)
        place, slot = np.indices(with_local.shape).reshape(2, -1)
        by_slot = sparse.csr_array(
            (with_local.ravel(), (slot * areas + wide.area[place], place)),
            (slots * areas, len(places)),
        )
        with_shared = _rotated(vectors.mT, columns[places].toarray())
        return cls(wide.places, vectors, values.ravel().clip(0), with_local, by_slot, with_shared)

    def eliminated(self, roots: Array, blocks: Array, cross: Array) -> tuple[Array, Array]:
        """The areas' other blocks and cross products, for each set of 1 / sqrt(precision)."""
        slots, shared, areas = cross.shape
        weighed = self.by_slot.copy()
        of_blocks = np.empty((len(roots), slots, areas, slots))
        of_cross = np.empty((len(roots), slots, areas, shared))
        for row, variances in enumerate(roots**2):
            weighed.data = self.by_slot.data * variances[weighed.indices]
            of_blocks[row] = (weighed @ self.with_local).reshape(slots, areas, slots)
            of_cross[row] = (weighed @ self.with_shared).reshape(slots, areas, shared)
        return blocks - of_blocks.mT, cross - of_cross.mT

    def coefficients(self, roots: Array, z: Array, shared: Array, local: Array) -> Array:
        """Given the shared ones with their border, and the local ones as (sets, slots, areas)."""
        known = shared @ self.with_shared.T + local.reshape(len(local), -1) @ self.by_slot
        return _rotated(self.vectors, (roots * (z - roots * known)).T).T

    def gradient_in_z(self, roots: Array, gradient: Array) -> tuple[Array, Array, Array]:
        """Its own, and what the local and the shared coefficients' gradients lose through it."""
        rotated = _rotated(self.vectors.mT, gradient[:, self.places.ravel()].T).T
        weighed = rotated * roots**2
        return rotated * roots, (self.by_slot @ weighed.T).T, weighed @ self.with_shared
