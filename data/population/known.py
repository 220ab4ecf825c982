"""What is known of the population: area sizes and means, cell counts, margins, or a census."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array, first_rows, row_codes
from ..checking.covariates import Covariate
from .reference import Units


@dataclass(frozen=True)
class Margin:
    """The shares of the cells that some of the covariates make."""

    columns: tuple[int, ...]
    """The covariates' positions."""
    classes: Array
    """Each cell's level or bin of each."""
    shares: Array
    """A row for each area, or one for the whole population."""

    @property
    def by_area(self) -> bool:
        """Whether it tells the areas apart."""
        return len(self.shares) > 1

    def cell_of(self, covariates: Sequence[Covariate], x: Array) -> Array:
        """Each row's cell. A row in none of them gets one past the last, which holds nobody."""
        classes_by_row = np.column_stack([covariates[j].classify(x[:, j]) for j in self.columns])
        listed, rows = np.split(
            row_codes(*np.vstack([self.classes, classes_by_row]).T), [len(self.classes)]
        )
        cell = np.full(max(listed.max(), rows.max(initial=0)) + 1, len(listed))
        cell[listed] = np.arange(len(listed))
        return cell[rows]

    def padded(self) -> Array:
        """The shares, with that last cell."""
        return np.pad(self.shares, [(0, 0), (0, 1)])

    def overall(self, sizes: Array) -> Array:
        """The listed cells' shares of the whole population."""
        return np.average(self.shares, 0, sizes if self.by_area else None)


@dataclass(frozen=True)
class Population:
    """Known population figures; any may be absent."""

    sizes: Array | None = None
    """The size of each area."""
    means: Array | None = None
    """Each area's mean of each design column; NaN where unknown."""
    cells: Units | None = None
    """Exact counts by covariate pattern, and by area if `cells.area` is set.

    With margins they are an estimate: the reference or the sample, raked.
    """
    margins: tuple[Margin, ...] = ()
    unseen: Units | None = None
    """Patterns that the margins allow, with small weights to put beside that sample's."""

    @property
    def total(self) -> float | None:
        """The number of units in all, if the figures give it."""
        counts = self.cells.weights if self.cells else self.sizes
        return None if counts is None else float(counts.sum())

    def scaled(self, factor: float) -> "Population":
        """The same proportions, in a population so many times the size."""
        sizes = None if self.sizes is None else self.sizes * factor
        cells = None if self.cells is None else self.cells.scaled(factor)
        unseen = None if self.unseen is None else self.unseen.scaled(factor)
        return replace(self, sizes=sizes, cells=cells, unseen=unseen)


def collapse(x: Array, counts: Array, area: Array | None) -> Units:
    """Exact counts with one row for each distinct area and covariate pattern."""
    codes = row_codes(np.zeros(len(x)) if area is None else area, *x.T)
    rows = first_rows(codes)
    return Units(x[rows], np.bincount(codes, counts), None if area is None else area[rows])
