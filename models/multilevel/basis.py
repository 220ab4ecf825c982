"""`Basis`: all the terms' columns at some rows, as a product of small factors.

    X = choice @ values @ K

K turns the coefficients into inputs. It is the identity, except for terms that are dense, such as
the map's modes. `values` has a row for each distinct cell of a group of terms, and `choice` picks
one such row from each group.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy import sparse

from ...data.arrays import Array
from ..terms.base import indicators
from .blocked import Blocked
from .design import Effect

_MOST_WRITTEN_OUT = 2_000
"""With fewer entries, a dense table is quicker as a part of the sparse ones."""
_LEAST_ROWS_TO_GROUP = 1_000


@dataclass
class _Group:
    """Terms whose values are summed before they are spread over the rows."""

    cell: Array
    """Each row's, among the table's."""
    table: sparse.csr_array
    """With a column for each of the basis's inputs."""

    def absorbs(self, other: "_Group") -> bool:
        """Take in a group whose cells are unions of its own, if that saves work."""
        cells = self.table.shape[0]
        added = other.table.nnz * (cells / other.table.shape[0] - 1)
        if added > len(self.cell) / 2:
            return False
        coarser = np.zeros(cells, int)
        coarser[self.cell] = other.cell
        if not np.array_equal(coarser[self.cell], other.cell):
            return False
        self.table = self.table + other.table[coarser]
        return True

    def factors(self) -> tuple[sparse.csr_array, sparse.csr_array]:
        """Its columns of `choice`, and its rows of `values`."""
        cells, inputs = self.table.shape
        if np.diff(self.table.indptr).max(initial=0) > 1:
            return indicators(self.cell, cells), self.table
        # With one entry in a row, the choice can hold it and pick the input itself.
        used = np.unique(self.table.indices)
        return self.table[:, used][self.cell], indicators(used, inputs)


def _distinct(rows: Array) -> tuple[Array, Array]:
    """`np.unique` with its inverse, for small whole numbers, without a sort."""
    low = int(rows.min()) if len(rows) else 0
    is_present = np.bincount(rows - low) > 0
    return low + np.flatnonzero(is_present), (np.cumsum(is_present) - 1)[rows - low]


def spans(lengths: Sequence[int]) -> list[slice]:
    """Those of runs of these lengths, end to end."""
    return [slice(start, stop) for start, stop in pairwise(np.cumsum([0, *lengths]))]


class Basis:
    """Its columns are the terms' coefficients, in their order."""

    def __init__(self, effects: Sequence[Effect], rows: Array | slice) -> None:
        self.names = [effect.name for effect in effects]
        self.dense: dict[int, Blocked] = {}
        """By the term's position, those that K is not the identity for."""
        cells = []
        tables = []
        for k, effect in enumerate(effects):
            kept, cell = _distinct(effect.rows[rows])
            table = effect.compact_table[kept]
            if isinstance(table, Blocked):
                if len(kept) * table.block.shape[1] > _MOST_WRITTEN_OUT:
                    self.dense[k] = table
                    table = table.picks
                else:
                    table = table.tocsr()
            cells.append(cell)
            tables.append(table)
        self.coefficients = spans([len(effect.labels) for effect in effects])
        self.inputs = spans([table.shape[1] for table in tables])
        choices, values = zip(*(g.factors() for g in self._groups(cells, tables)), strict=True)
        self.choice = sparse.hstack(choices, format="csr")
        self.values = sparse.vstack(values, format="csr")

    def _groups(self, cells: Sequence[Array], tables: Sequence[sparse.csr_array]) -> list[_Group]:
        singles = []
        for cell, table, inputs in zip(cells, tables, self.inputs, strict=True):
            entries = table.data, table.indices + inputs.start, table.indptr
            shape = table.shape[0], self.inputs[-1].stop
            singles.append(_Group(cell, sparse.csr_array(entries, shape)))
        if len(cells[0]) < _LEAST_ROWS_TO_GROUP:
            return singles
        groups: list[_Group] = []
        for single in sorted(singles, key=lambda group: -group.table.shape[0]):
            if not any(group.absorbs(single) for group in reversed(groups)):
                groups.append(single)
        return groups

    def to_inputs(self, coefficients: Array) -> Array:
        """K @ coefficients."""
        if not self.dense:
            return coefficients
        parts = [coefficients[span] for span in self.coefficients]
        for k, table in self.dense.items():
            parts[k] = table.levels(parts[k])
        return np.concatenate(parts)

    def from_inputs(self, totals: Array) -> Array:
        """K' @ totals."""
        if not self.dense:
            return totals
        parts = [totals[span] for span in self.inputs]
        for k, table in self.dense.items():
            parts[k] = table.totals(parts[k])
        return np.concatenate(parts)

    def inputs_of(self, coefficients: Array) -> sparse.csr_array | None:
        """A row for each that picks its input; None if any is of a dense term.

        The position one past the last picks nothing.
        """
        term = np.searchsorted([span.stop for span in self.coefficients], coefficients, "right")
        if np.isin(term, list(self.dense)).any():
            return None
        pairs = zip(self.inputs, self.coefficients, strict=True)
        moves = np.array([inputs.start - span.start for inputs, span in pairs])
        rows = np.flatnonzero(term < len(moves))
        places = rows, coefficients[rows] + moves[term[rows]]
        shape = len(coefficients), self.inputs[-1].stop
        return sparse.csr_array((np.ones(len(rows)), places), shape)

    def __matmul__(self, coefficients: Array) -> Array:
        return self.choice @ (self.values @ self.to_inputs(coefficients))

    @cached_property
    def _transposes(self) -> tuple[sparse.csc_array, sparse.csc_array]:
        return self.values.T, self.choice.T

    def totals(self, values: Array) -> Array:
        """X' values."""
        return self.from_inputs(self._transposes[0] @ (self._transposes[1] @ values))

    def input_map(self) -> sparse.csr_array:
        """K, written out."""
        blocks = [sparse.eye_array(span.stop - span.start) for span in self.inputs]
        for k, table in self.dense.items():
            blocks[k] = sparse.kron(sparse.eye_array(table.repeats), table.block, format="csr")
        return sparse.block_diag(blocks, format="csr")

    def gram(self, weights: Array) -> "Gram":
        """X' diag(weights) X."""
        choice = self.choice
        weighted = choice.copy()
        weighted.data *= weights.repeat(np.diff(choice.indptr))
        pairs = choice.T.tocsr() @ weighted
        return Gram(self, self.values.T.tocsr() @ (pairs @ self.values))

    @cached_property
    def _used(self) -> tuple[list[Array], sparse.csr_array]:
        """Each term's inputs that any row uses, and `values` at those."""
        used = np.unique(self.values.indices)
        by_term = [used[(used >= span.start) & (used < span.stop)] for span in self.inputs]
        pairs = zip(by_term, self.inputs, strict=True)
        return [inputs - span.start for inputs, span in pairs], self.values[:, used]

    def values_of(self, draws: Mapping[str, Array]) -> Array:
        """values @ K @ b, with a column for each draw. Only the inputs in use are read."""
        used, values = self._used
        parts = [draws[name].T for name in self.names]
        for k, table in self.dense.items():
            parts[k] = table.levels(parts[k])
        return values @ np.vstack([part[rows] for part, rows in zip(parts, used, strict=True)])


@dataclass(frozen=True)
class Gram:
    """X' diag(weights) X = K' @ of_inputs @ K. It is dense where K is, so it stays a product."""

    basis: Basis
    of_inputs: sparse.csr_array

    def __matmul__(self, coefficients: Array) -> Array:
        return self.basis.from_inputs(self.of_inputs @ self.basis.to_inputs(coefficients))

    def columns(self, terms: Iterable[int]) -> Array:
        """Those of the terms at these positions, none of which repeats a block."""
        basis = self.basis
        parts = [np.zeros((self.of_inputs.shape[0], 0))]
        for k in terms:
            part = self.of_inputs[basis.inputs[k]].T
            parts.append(part @ basis.dense[k].block if k in basis.dense else part.toarray())
        return basis.from_inputs(np.hstack(parts))

    def tocsr(self) -> sparse.csr_array:
        """Written out."""
        input_map = self.basis.input_map()
        return sparse.csr_array(input_map.T @ self.of_inputs @ input_map)
