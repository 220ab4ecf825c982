"""Excel and OpenDocument workbooks: find the sheet, and the table on it."""

from collections.abc import Collection
from pathlib import Path

import pandas as pd

from ..errors import DataError, count, some
from ..notes import NoteKind, Notes
from .labels import label_key, tidy
from .text import HEADER_SEARCH_ROWS, header_rank, without_empty_rows

SUFFIXES = (".xlsx", ".xlsm", ".xls", ".ods")


def read_spreadsheet(
    path: Path, role: str, wanted: Collection[str], sheet: str | None, notes: Notes
) -> tuple[pd.DataFrame, str]:
    """The table, indexed by row number, and its sheet's name."""
    sheets = pd.read_excel(
        path, None, header=None, engine="calamine", dtype=object, na_filter=False
    )
    ranks = {
        name: [header_rank(row, wanted) for row in grid.head(HEADER_SEARCH_ROWS).to_numpy()]
        for name, grid in sheets.items()
        if len(grid)
    }
    if not ranks:
        return pd.DataFrame(), ""
    most = max(max(rank)[0] for rank in ranks.values())
    named = [name for name in ranks if sheet is not None and label_key(name) == label_key(sheet)]
    fitting = named or [name for name in ranks if max(ranks[name])[0] == most]
    if len(fitting) > 1:
        problem = f"{count(len(fitting), 'sheet')} that could hold the table"
        if wanted and not most:
            problem = f"no sheet with the columns {some(wanted, 12)} among its {len(fitting)}"
        elif sheet is not None:
            problem = f"no sheet {sheet!r}, and {problem}"
        raise DataError(
            f"The {role} has {problem}: {some(fitting)}. Name one with sheet= (--sheet)."
        )
    name = fitting[0]
    if len(ranks) > 1:
        notes.add(NoteKind.READING, f"The {role} was read from its sheet {name!r}.")
    rows = ranks[name] if wanted else [(0, min(filled, 2)) for _, filled in ranks[name]]
    start = rows.index(max(rows))
    grid = sheets[name].set_axis(pd.RangeIndex(1, len(sheets[name]) + 1))
    body = grid.iloc[start + 1 :].set_axis([tidy(cell) for cell in grid.iloc[start]], axis=1)
    return without_empty_rows(body).infer_objects(), name
