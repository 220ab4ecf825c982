"""Write tables as CSV or xlsx, with the user's labels kept as text."""

import re
from io import BytesIO
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from ..data.errors import check_choice, some, warn
from ..data.files import PathLike, as_path, atomic
from .summaries import summarize

_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")
_NUMBER = re.compile(r"[+-]?\d+(\.\d+)?")


def _looks_like_formula(value: object) -> bool:
    return isinstance(value, str) and bool(_FORMULA.match(value)) and not _NUMBER.fullmatch(value)


def _write_long_integer(sheet: Any, row: int, column: int, value: int, *look: Any) -> int | None:
    """A spreadsheet's numbers keep 15 digits, so a longer label is written as text."""
    return sheet.write_string(row, column, str(value), *look) if abs(value) >= 10**15 else None


def write_table(table: pd.DataFrame, path: Path) -> None:
    """Write a table in the format of the path's suffix."""
    flat = table.reset_index()
    if path.suffix.lower() == ".xlsx":
        options = {"strings_to_formulas": False, "strings_to_urls": False, "in_memory": True}
        buffer = BytesIO()
        with pd.ExcelWriter(buffer, "xlsxwriter", engine_kwargs={"options": options}) as writer:
            sheet = writer.book.add_worksheet("estimates")
            # Left to itself the writer would still take "{=...}" for an array formula.
            sheet.add_write_handler(str, lambda own, *cell: own.write_string(*cell))
            sheet.add_write_handler(int, _write_long_integer)
            flat.to_excel(writer, sheet_name="estimates", index=False, freeze_panes=(1, 0))
            sheet.autofit()
        path.write_bytes(buffer.getvalue())
        return
    guarded: dict[str, None] = {}

    def guard(value: object) -> object:
        if not _looks_like_formula(value):
            return value
        guarded[str(value)] = None
        return f"'{value}"

    for name in flat.select_dtypes(exclude=["number", "bool"]):
        flat[name] = flat[name].map(guard)
    text = flat.rename(columns=guard).to_csv(index=False, lineterminator="\n")
    # Excel reads UTF-8 only after a byte order mark, which plain ASCII can do without.
    path.write_text(text, encoding="utf-8" if text.isascii() else "utf-8-sig")
    if guarded:
        warn(
            f"A spreadsheet would run {some(guarded, 3)} as a formula, so the CSV file has an "
            "apostrophe before each. An xlsx file keeps them as they are."
        )


def export(result: xr.DataTree | pd.DataFrame, path: PathLike, *, force: bool = False) -> None:
    """Write a fit's estimates, or any table, to a .csv or .xlsx file. The write is atomic."""
    check_choice("file type", as_path(path).suffix.lower(), [".csv", ".xlsx"])
    table = result if isinstance(result, pd.DataFrame) else summarize(result)
    with atomic([path], force) as (partial,):
        write_table(table, partial)
