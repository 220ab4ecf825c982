"""Exchangeable effects."""

from collections.abc import Sequence

from ...data.arrays import Label
from ..multilevel.cells import Cells
from .base import Matrix, Scale, Term, indicators, levels_of


class Iid(Term):
    """An effect for each level of a column, shrunk towards zero: lme4's (1 | column)."""

    def __init__(self, column: str, *, name: str | None = None, scale: Scale = Term.scale) -> None:
        self.name, self.columns, self.scale = name or f"{column}_effect", [column], scale

    def basis(self, cells: Cells) -> Matrix:
        return indicators(cells[self.columns[0]], len(self.labels(cells)))

    def labels(self, cells: Cells) -> Sequence[Label]:
        return levels_of(cells, self.columns[0])
