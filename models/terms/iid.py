"""Exchangeable effects."""

from collections.abc import Sequence

from ...data.arrays import Array, Label
from ..multilevel.cells import Cells
from .base import Matrix, Scale, Term, indicators, levels_of


class Iid(Term):
    """An effect for each level of a column, shrunk towards zero: lme4's (1 | column).

    `factors` multiply the scale, level by level.
    """

    def __init__(
        self,
        column: str,
        *,
        name: str | None = None,
        scale: Scale = Term.scale,
        factors: Array | float = 1.0,
    ) -> None:
        self.name = name or f"{column}_effect"
        self.columns = [column]
        self.scale = scale
        self.factors = factors

    def basis(self, cells: Cells) -> Matrix:
        return indicators(cells[self.columns[0]], len(self.labels(cells)))

    def labels(self, cells: Cells) -> Sequence[Label]:
        return levels_of(cells, self.columns[0])

    def relative_scales(self, cells: Cells) -> Array | float:
        return self.factors
