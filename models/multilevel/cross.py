"""`Cross`: the products of the shared columns, and of the response, with the areas' own."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ...data.arrays import Array
from .basis import Gram


@dataclass(frozen=True)
class _Factored:
    """A dense term's rows of the matrix, as block' @ link'."""

    rows: slice
    block: Array
    link: sparse.csr_array
    """With a row for each slot and area, and a column for each of the block's rows."""


class Cross:
    """It has a row for each shared coefficient and the response, and a column by slot and area.

    The map's rows are its modes again for every slot. A product reads the modes just once.
    """

    def __init__(self, matrix: Array, gram: Gram, shared: dict[int, slice], local: Array) -> None:
        """`shared` has each shared term's rows, and `local` each column's coefficient."""
        self.matrix = matrix
        self._factored = []
        is_plain = np.ones(len(matrix), dtype=bool)
        basis = gram.basis
        inputs = basis.inputs_of(local)
        for k, rows in shared.items():
            if k in basis.dense and inputs is not None and len(basis.dense[k].block) <= len(local):
                link = inputs @ gram.of_inputs[:, basis.inputs[k]]
                self._factored.append(_Factored(rows, basis.dense[k].block, link))
                is_plain[rows] = False
        self._plain_rows = np.flatnonzero(is_plain)
        self._plain = matrix[self._plain_rows] if self._factored else matrix

    def of_shared(self, bordered: Array) -> Array:
        """Each row times the matrix. For so few, BLAS is quicker with one at a time."""
        products = np.vecmat(bordered.take(self._plain_rows, axis=1), self._plain)
        for term in self._factored:
            products += (term.link @ np.matvec(term.block, bordered[:, term.rows]).T).T
        return products

    def of_local(self, values: Array) -> Array:
        """The matrix times each row."""
        products = np.empty((len(values), len(self.matrix)))
        products[:, self._plain_rows] = np.matvec(self._plain, values)
        for term in self._factored:
            linked = np.ascontiguousarray((term.link.T @ values.T).T)
            products[:, term.rows] = np.vecmat(linked, term.block)
        return products
