"""`Piece`: a run of the population's cells, and the groups that they add to."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ...data.arrays import Array


@dataclass(frozen=True)
class Piece:
    """Sums over all the cells are taken a piece at a time."""

    cells: slice
    groups: Array
    """Those that have any of its cells."""
    weights: sparse.csc_array
    """With a row for each of those, and a column for each cell."""

    @classmethod
    def all(cls, weights: sparse.sparray, length: int) -> list["Piece"]:
        """Those of so many cells each, from every group's weights on every cell."""
        by_cell = sparse.csc_array(weights)
        pieces = []
        for start in range(0, by_cell.shape[1], length):
            part = by_cell[:, start : start + length]
            groups, rows = np.unique(part.indices, return_inverse=True)
            shape = len(groups), part.shape[1]
            compact = sparse.csc_array((part.data, rows, part.indptr), shape)
            pieces.append(cls(slice(start, start + length), groups, compact))
        return pieces
