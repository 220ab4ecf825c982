"""A table of counts by larger areas, divided among the fit's own areas."""

import numpy as np
from scipy import sparse

from ...data.arrays import Array, row_codes
from ...data.errors import DataError
from ...data.population.other_table import OtherTable
from ..result import Result
from .other_population import whole_population

_MOST_PARTS = 5_000_000


def divided(result: Result, table: OtherTable, area_sizes: Array) -> OtherTable:
    """Each row is shared as the fit's units of that cell are; or, if it has none, as all are."""
    assert table.within is not None
    areas = len(area_sizes)
    area, units = np.arange(areas), area_sizes
    classes = []
    if table.x is not None and table.x.size:
        area, x, units = whole_population(result)
        for column, covariate in enumerate(result.data.covariates):
            # A level that the fit lacks keeps a code of its own.
            values = np.append(table.x[:, column], x[:, column])
            classes.append(values if covariate.levels else covariate.classify(values))
    cell = row_codes(np.append(table.area, table.within[area]), *classes)
    of_rows, of_fit = np.split(cell, [len(table.area)])
    cells = cell.max() + 1
    by_cell = sparse.csr_array((units, (of_fit, area)), (cells, areas))
    by_larger_area = sparse.csr_array((area_sizes, (table.within, np.arange(areas))))
    shares = sparse.vstack([by_cell, by_larger_area], format="csr")
    chosen = np.where(by_cell.sum(axis=1)[of_rows] > 0, of_rows, cells + table.area)
    if (number := np.diff(shares.indptr)[chosen].sum()) > _MOST_PARTS:
        raise DataError(
            f"Divided among the areas, the table would have {number:,} rows, and the limit is "
            f"{_MOST_PARTS:,}. Add up the rows of each cell, and put numbers in bands."
        )
    parts = shares[chosen].tocoo()
    fractions = parts.data / np.bincount(parts.row, parts.data)[parts.row]
    return table.in_parts(parts.row, parts.col, fractions)
