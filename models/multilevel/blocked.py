"""`Blocked`: a table that repeats one dense block, and is never written out."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ...data.arrays import Array
from ...data.prepared.packing import packable


@packable
@dataclass(frozen=True)
class Blocked:
    """picks @ kron(I, block).

    For the areas' own walks, the block maps one area's steps to its waves, and a row picks an area
    and a wave. That takes areas x waves numbers, where the product would take areas x waves^2.
    """

    picks: sparse.csr_array
    block: Array

    @property
    def repeats(self) -> int:
        """How many times it has the block."""
        return self.picks.shape[1] // len(self.block)

    @property
    def shape(self) -> tuple[int, int]:
        """The product's."""
        return self.picks.shape[0], self.repeats * self.block.shape[1]

    def __getitem__(self, rows: Array) -> "Blocked":
        """At these rows, with only the rows of the block that they pick."""
        picks = self.picks[rows]
        repeat, level = np.divmod(picks.indices, len(self.block))
        levels, position = np.unique(level, return_inverse=True)
        if len(levels) in (0, len(self.block)):
            return Blocked(picks, self.block)
        entries = picks.data, repeat * len(levels) + position, picks.indptr
        shape = picks.shape[0], self.repeats * len(levels)
        return Blocked(sparse.csr_array(entries, shape), self.block[levels])

    def __matmul__(self, coefficients: Array) -> Array:
        return self.picks @ self.levels(coefficients)

    def levels(self, coefficients: Array) -> Array:
        """kron(I, block) @ coefficients."""
        return _by_block(coefficients, self.block.T)

    def totals(self, values: Array) -> Array:
        """kron(I, block)' @ values."""
        return _by_block(values, self.block)

    def tocsr(self) -> sparse.csr_array:
        """The product, written out."""
        picks = self.picks.tocoo()
        repeat, level = np.divmod(picks.col, len(self.block))
        width = self.block.shape[1]
        values = picks.data[:, None] * self.block[level]
        places = picks.row.repeat(width), (repeat[:, None] * width + np.arange(width)).ravel()
        table = sparse.csr_array((values.ravel(), places), self.shape)
        table.eliminate_zeros()
        return table

    def toarray(self) -> Array:
        """The product, as a dense matrix."""
        return self.tocsr().toarray()


def _by_block(columns: Array, matrix: Array) -> Array:
    """Each run of a column's entries times the matrix, all in one product."""
    runs = columns.T.reshape(-1, len(matrix))
    # For so few runs, BLAS is quicker with one at a time.
    products = np.vecmat(np.ascontiguousarray(runs), matrix) if len(runs) < 4 else runs @ matrix
    return products.reshape(*columns.shape[1:], -1).T
