"""Products of terms."""

from collections.abc import Sequence
from functools import reduce
from itertools import product

from scipy import sparse

from ...data.arrays import Label
from ..multilevel.cells import Cells
from .base import Matrix, Scale, Term
from .iid import Iid
from .linear import Linear
from .random_walk import RandomWalk

_SMALL = Scale(0.25)


def _row_products(first: sparse.csr_array, second: sparse.csr_array) -> sparse.csr_array:
    """The Kronecker product of each row of one with that row of the other."""
    row, column = first.tocoo().coords
    spread = second[row].tocoo()
    entry, own = spread.coords
    places = row[entry], column[entry].astype(int) * second.shape[1] + own
    shape = first.shape[0], first.shape[1] * second.shape[1]
    return sparse.csr_array((first.data[entry] * spread.data, places), shape)


class Interaction(Term):
    """The product of columns or terms, with one scale.

    A categorical column gives an effect for each level, an ordered one a random walk, and a numeric
    one a slope. So ("area", "income") is a random slope for each area.
    """

    def __init__(self, *factors: str | Term, name: str | None = None, scale: Scale = _SMALL) -> None:
        self.factors, self.scale = factors, scale
        self.columns = [c for own in factors for c in ([own] if isinstance(own, str) else own.columns)]
        self.name = name or "_by_".join(self.columns)

    def _terms(self, cells: Cells) -> list[Term]:
        def usual(name: str) -> Term:
            variable = cells.variable(name)
            return (RandomWalk if variable.ranks else Iid if variable.levels else Linear)(name)

        return [usual(own) if isinstance(own, str) else own for own in self.factors]

    def basis(self, cells: Cells) -> Matrix:
        return reduce(_row_products, [sparse.csr_array(t.basis(cells)) for t in self._terms(cells)])

    def labels(self, cells: Cells) -> Sequence[Label] | None:
        parts = [term.labels(cells) or () for term in self._terms(cells)]
        return [", ".join(map(str, own)) for own in product(*parts)] or None
