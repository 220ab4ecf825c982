"""What is known of the population: area sizes and means, cell counts, or a census."""

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array, first_rows, row_codes
from .reference import Units


@dataclass(frozen=True)
class Population:
    """Known population figures; any may be absent."""

    sizes: Array | None = None
    """The size of each area."""
    means: Array | None = None
    """Each area's mean of each design column; NaN where unknown."""
    cells: Units | None = None
    """Exact counts by covariate pattern, and by area if `cells.area` is set."""

    @property
    def total(self) -> float | None:
        """The number of units in all, if the figures give it."""
        counts = self.cells.weights if self.cells else self.sizes
        return None if counts is None else float(counts.sum())

    def scaled(self, factor: float) -> "Population":
        """The same proportions, in a population so many times the size."""
        sizes = None if self.sizes is None else self.sizes * factor
        return replace(self, sizes=sizes, cells=self.cells and self.cells.scaled(factor))


def collapse(x: Array, counts: Array, area: Array | None) -> Units:
    """Exact counts with one row for each distinct area and covariate pattern."""
    codes = row_codes(np.zeros(len(x)) if area is None else area, *x.T)
    rows = first_rows(codes)
    return Units(x[rows], np.bincount(codes, counts), None if area is None else area[rows])
