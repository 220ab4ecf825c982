"""Regression coefficients."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from ...data.arrays import Label, as_list
from ..multilevel.cells import Cells
from .base import Matrix, Scale, Term, indicators

_WIDE = Scale(2.5, "fixed")


class Linear(Term):
    """A coefficient for each level of a categorical column, and per SD of a numeric one."""

    def __init__(
        self,
        columns: str | Sequence[str],
        *,
        name: str = "linear",
        scale: Scale = _WIDE,
        intercept: bool = False,
    ) -> None:
        self.name, self.columns, self.scale, self.intercept = (
            name,
            as_list(columns),
            scale,
            intercept,
        )

    def basis(self, cells: Cells) -> Matrix:
        blocks = [np.ones((len(cells), int(self.intercept)))]
        for name in self.columns:
            size = len(cells.variable(name).levels)
            blocks.append(
                indicators(cells[name], size) if size else cells.standardised(name)[:, None]
            )
        return sparse.hstack([sparse.csr_array(block) for block in blocks])

    def labels(self, cells: Cells) -> Sequence[Label]:
        names = ["(intercept)"] * self.intercept
        for name in self.columns:
            names += [f"{name}[{own}]" for own in cells.variable(name).levels] or [
                f"{name} (per SD)"
            ]
        return names
