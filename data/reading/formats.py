"""Open a table from a frame or from a file of any supported format."""

import gzip
import os
import re
import warnings
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from ..errors import DataError, Notes, count, some
from ..limits import MAX_ROWS
from . import chunks
from .labels import label_key, tidy
from .table import ReadOptions, Table
from .text import HEADER_SEARCH_ROWS, decode, header_rank, read_delimited, without_empty_rows

type Source = pd.DataFrame | str | os.PathLike[str] | Any
"""A pandas or Polars frame, or the path of a file."""

_SPREADSHEETS = (".xlsx", ".xlsm", ".xls", ".ods")
_READSTAT = {".dta": "dta", ".sav": "sav", ".zsav": "sav", ".xpt": "xport", ".sas7bdat": "sas7bdat"}


def open_table(
    source: Source,
    role: str,
    wanted: Collection[str] = (),
    options: ReadOptions | None = None,
    notes: Notes | None = None,
    *,
    only_wanted: bool = False,
) -> Table:
    """Read a table. The wanted column names find the header below a title, and the sheet.

    With `only_wanted`, a large text or Parquet file is read in chunks, without its other columns.
    """
    options = options or ReadOptions()
    if isinstance(source, Table):
        return source
    if isinstance(source, str | os.PathLike):
        path = Path(source).expanduser()
        chunked = only_wanted and path.is_file() and path.stat().st_size > chunks.LARGE_FILE
        table = _open_file(
            path, role, wanted, options, Notes() if notes is None else notes, chunked
        )
    else:
        frame = _as_pandas(source, role)
        if frame.index.is_unique:
            table = Table(frame, role, options)
        else:
            table = Table(frame.reset_index(drop=True), role, options, row_word="position")
    if len(table) == 0:
        raise DataError(f"The {table.role} has no rows. Give a table with a header and rows.")
    if len(table) > MAX_ROWS:
        raise DataError(
            f"The {table.role} has {len(table):,} rows; the limit is {MAX_ROWS:,}. Split it."
        )
    return table


def _as_pandas(source: Any, role: str) -> pd.DataFrame:
    if hasattr(source, "collect_schema") and not hasattr(source, "to_pandas"):
        source = source.collect()
    frame = source.to_pandas() if hasattr(source, "to_pandas") else source
    if not isinstance(frame, pd.DataFrame):
        raise DataError(
            f"The {role} is a {type(source).__name__}. Give a pandas or Polars frame, or a path."
        )
    return _with_named_index(frame)


def _with_named_index(frame: pd.DataFrame) -> pd.DataFrame:
    """Offer a named index, as left by groupby, as columns too."""
    names = [name for name in frame.index.names if name and name not in frame.columns]
    return frame.reset_index(names) if names else frame


def _open_file(
    path: Path,
    role: str,
    wanted: Collection[str],
    options: ReadOptions,
    notes: Notes,
    chunked: bool,
) -> Table:
    if not path.is_file():
        what = "is a folder" if path.is_dir() else "does not exist"
        raise DataError(f"The {role} file {str(path)!r} {what}. Check the path.")
    role = f"{role} ({path.name})"
    suffix = path.suffix.lower()
    try:
        if suffix in _SPREADSHEETS:
            return Table(_read_spreadsheet(path, role, wanted, options.sheet, notes), role, options)
        if suffix in _READSTAT:
            frame, value_labels = _read_statistical(path, _READSTAT[suffix], options.encoding)
            return Table(_numbered(frame), role, options, value_labels)
        if suffix == ".rds":
            frame, value_labels = _read_rds(path, role)
            return Table(_numbered(frame), role, options, value_labels)
        if suffix in (".parquet", ".pq"):
            frame = chunks.parquet_columns(path, wanted) if chunked else pd.read_parquet(path)
            return Table(_numbered(_with_named_index(frame)), role, options)
        if chunked and (found := chunks.text_columns(path, wanted, role)):
            return Table(found[0], role, options, delimiter=found[1], row_word="line")
        raw = path.read_bytes()
        raw = gzip.decompress(raw) if raw.startswith(b"\x1f\x8b") else raw
    except (DataError, MemoryError, ImportError):
        raise
    except Exception as error:  # Each reader has its own exception types for a damaged file.
        raise DataError(
            f"The {role} cannot be read as a {suffix or 'text'} file ({error}). Check that it is "
            "whole and that its extension matches its format, or export it as CSV."
        ) from error
    frame, delimiter = read_delimited(decode(raw, options.encoding, role, notes), wanted, role)
    return Table(frame, role, options, delimiter=delimiter, row_word="line")


def _numbered(frame: pd.DataFrame) -> pd.DataFrame:
    return frame.set_axis(pd.RangeIndex(1, len(frame) + 1)).rename(columns=str)


def _read_spreadsheet(
    path: Path, role: str, wanted: Collection[str], sheet: str | None, notes: Notes
) -> pd.DataFrame:
    sheets = pd.read_excel(
        path, None, header=None, engine="calamine", dtype=object, na_filter=False
    )
    ranks = {
        name: [header_rank(row, wanted) for row in grid.head(HEADER_SEARCH_ROWS).to_numpy()]
        for name, grid in sheets.items()
        if len(grid)
    }
    if not ranks:
        return pd.DataFrame()
    most = max(max(rank)[0] for rank in ranks.values())
    named = [name for name in ranks if sheet is not None and label_key(name) == label_key(sheet)]
    # One sheet= serves all the workbooks of a call, so one with a single sheet may lack it.
    if sheet is not None and not named and len(ranks) > 1:
        notes.warn(f"The {role} has no sheet {sheet!r} with cells in it; it has {some(ranks)}.")
    fitting = named or [name for name in ranks if max(ranks[name])[0] == most]
    if len(fitting) > 1:
        raise DataError(
            f"The {role} has {count(len(fitting), 'sheet')} that could hold the table: "
            f"{some(fitting)}. Name one with sheet= (--sheet)."
        )
    name = fitting[0]
    if len(ranks) > 1:
        notes.append(f"The {role} was read from its sheet {name!r}.")
    rows = ranks[name] if wanted else [(0, min(filled, 2)) for _, filled in ranks[name]]
    start = rows.index(max(rows))
    grid = _numbered(sheets[name])
    body = grid.iloc[start + 1 :].set_axis([tidy(cell) for cell in grid.iloc[start]], axis=1)
    return without_empty_rows(body).infer_objects()


def _read_statistical(path: Path, kind: str, encoding: str | None) -> tuple[pd.DataFrame, Any]:
    import pyreadstat

    # Declared missing codes become NaN; value labels are applied where a column is used as labels.
    read = getattr(pyreadstat, f"read_{kind}")
    try:
        frame, meta = read(str(path))
    except (pyreadstat.ReadstatError, UnicodeDecodeError):
        if encoding is None:
            raise
    else:
        # encoding= may be meant for another file, and must not garble one that is Unicode.
        if encoding is None or _is_unicode(path, meta.file_encoding):
            return frame, meta.variable_value_labels
    frame, meta = read(str(path), encoding=encoding)
    return frame, meta.variable_value_labels


def _is_unicode(path: Path, declared: str | None) -> bool:
    if path.suffix.lower() != ".dta":
        return (declared or "UTF-8").upper().startswith("UTF")
    # Stata declares no encoding, but writes UTF-8 from its format 118 on.
    with path.open("rb") as file:
        release = re.search(rb"<release>(\d+)", file.read(40))
    return release is not None and int(release[1]) >= 118


@dataclass(frozen=True)
class _Labelled:
    values: Any
    labels: dict[object, str]


def _read_rds(path: Path, role: str) -> tuple[pd.DataFrame, Any]:
    import rdata

    defaults = rdata.conversion.DEFAULT_CLASS_MAP
    value_labels = {}

    def data_frame(columns: Any, attributes: Any) -> pd.DataFrame:
        plain = dict(columns)
        for name, column in columns.items():
            if isinstance(column, _Labelled):
                plain[name] = column.values
                value_labels[str(name)] = column.labels
        # Selecting by name brings back a repeated name, so that it is refused if it is used.
        return defaults["data.frame"](plain, attributes)[list(attributes["names"])]

    classes = {**defaults, "data.frame": data_frame, "haven_labelled": _labelled_column}
    with warnings.catch_warnings(action="ignore"):
        frame = rdata.conversion.convert(rdata.parser.parse_file(path), classes)
    if not isinstance(frame, pd.DataFrame):
        raise DataError(f"The {role} holds no data frame. Save one with saveRDS(frame, path).")
    return frame, value_labels


def _labelled_column(values: Any, attributes: Any) -> _Labelled:
    """A column that R's haven package read from SPSS or Stata."""
    column = pd.Series(values)
    column = column.mask(column.isin(list(attributes.get("na_values", []))))
    if "na_range" in attributes:
        column = column.mask(column.between(*attributes["na_range"]))
    labels = attributes.get("labels")
    if not hasattr(labels, "coords"):
        return _Labelled(column.to_numpy(), {})
    names = map(str, labels[labels.dims[0]].values)
    return _Labelled(column.to_numpy(), dict(zip(labels.values.tolist(), names, strict=True)))
