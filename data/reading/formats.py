"""Open a table from a frame or from a file of any supported format."""

import gzip
import os
from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from ..errors import DataError, some, suggestion
from ..files import as_path
from ..limits import MAX_ROWS
from ..notes import NoteKind, Notes
from . import chunks, rds, spreadsheets, statistical
from .encodings import DAMAGED, decode, marked_encoding, with_damage, with_text
from .footnotes import without_footnotes
from .frames import as_pandas, parquet_names, read_parquet
from .headers import group_headings, without_extra_headers
from .labels import label_key
from .options import EVERY_COLUMN, ReadOptions
from .signatures import refuse_other_format, refuse_packed_r_file, unpacked
from .table import Table
from .text import read_delimited

type Source = pd.DataFrame | str | os.PathLike[str] | Any
"""A pandas or Polars frame, or the path of a file."""

_PARQUET = (".parquet", ".pq")
_BINARY = (*spreadsheets.SUFFIXES, *statistical.KINDS, *_PARQUET, *rds.SUFFIXES)
_GZIP = b"\x1f\x8b"


def open_table(
    source: Source,
    role: str,
    wanted: Collection[str] = (),
    options: ReadOptions | None = None,
    notes: Notes | None = None,
    *,
    optional: Collection[str] = (),
    only_wanted: bool = False,
) -> Table:
    """Read a table. The wanted column names find the header below a title, and the sheet.

    Args:
        optional: Other columns that will be used if the table has them.
        only_wanted: Read a large text or Parquet file without its other columns.
    """
    options = options or ReadOptions()
    notes = Notes() if notes is None else notes
    if isinstance(source, Table):
        return source
    declared = None
    if isinstance(source, str | os.PathLike):
        path = existing_file(source, role)
        large = only_wanted and path.stat().st_size > chunks.LARGE_FILE
        table, declared = _open_file(path, f"{role} ({path.name})", wanted, options, notes, large)
        table = replace(table, purpose=role)
    else:
        frame, unreadable = as_pandas(source, role)
        word = "row" if frame.index.is_unique else "position"
        frame = frame if word == "row" else frame.reset_index(drop=True)
        table = Table(frame, role, options, row_word=word, unreadable=unreadable)
    if len(table) > MAX_ROWS:
        raise DataError(
            f"The {table.role} has {len(table):,} rows; the limit is {MAX_ROWS:,}. Split it."
        )
    if not table.delimiter:
        table = with_text(table, [*wanted, *optional], notes, declared)
    table = without_footnotes(without_extra_headers(table, notes), notes)
    if len(table) == 0:
        raise DataError(f"The {table.role} has no rows. Give a table with a header and rows.")
    return table


def names_in_large_file(source: Source, wanted: Collection[str]) -> list[str]:
    """The column names of a large text or Parquet file, without reading it; none for any other."""
    if not isinstance(source, str | os.PathLike):
        return []
    path = as_path(source)
    # Whatever is wrong with the file is told when it is read.
    with suppress(OSError, ValueError, EOFError):
        if path.stat().st_size <= chunks.LARGE_FILE:
            return []
        if path.suffix.lower() in _PARQUET:
            return parquet_names(path)
        if path.suffix.lower() not in _BINARY:
            return chunks.text_names(path, wanted)
    return []


def check_tables(needs: Sequence[tuple[Table, Collection[str]]], notes: Notes) -> None:
    """Refuse all the columns that a call's tables lack at once, and options that fit no table."""
    tables = [table for table, _ in needs]
    if lacking := list(filter(None, (table.lacks(names) for table, names in needs))):
        raise DataError(" ".join(lacking))
    options = tables[0].options
    names = [name for table in tables for name in table.names]
    known = {EVERY_COLUMN, *map(label_key, names)}
    if unknown := [str(name) for name in options.codes if label_key(name) not in known]:
        raise DataError(
            f"na_values= names {some(unknown, 12)}, and no table has such a column."
            f"{suggestion(unknown[0], names)} Name the columns as the tables do."
        )
    # One sheet= serves all the workbooks of a call, so any one of them may lack it.
    read = [table.sheet for table in tables if table.sheet is not None]
    if options.sheet is not None and label_key(options.sheet) not in map(label_key, read):
        instead = f"{some(read)} was read" if read else "no table is a workbook"
        notes.warn(
            NoteKind.READING, f"There is no sheet {options.sheet!r} with cells in it: {instead}."
        )


def existing_file(source: str | os.PathLike[str], role: str) -> Path:
    """The path of a file that can be read."""
    if "://" in str(source)[:12]:
        raise DataError(f"The {role} is a URL. Download the file, and give its path.")
    path = as_path(source)
    try:
        if not path.is_file():
            what = "is a folder" if path.is_dir() else "does not exist"
            raise DataError(f"The {role} file {str(path)!r} {what}. Check the path.")
        path.open("rb").close()
    except OSError as error:
        raise DataError(
            f"The {role} file {str(path)[:200]!r} cannot be opened ({error.strerror}). Check the "
            "path, and that you may read the file."
        ) from error
    return path


def _open_file(
    path: Path, role: str, wanted: Collection[str], options: ReadOptions, notes: Notes, large: bool
) -> tuple[Table, str | None]:
    """The table, and any code page that the file declares for the bytes left in it."""
    suffix = path.suffix.lower()
    try:
        if suffix in spreadsheets.SUFFIXES:
            return spreadsheets.read_spreadsheet(path, role, wanted, options, notes), None
        if suffix in _PARQUET:
            frame, unreadable = read_parquet(path, wanted if large else None)
            return Table(_numbered(frame), role, options, unreadable=unreadable), None
        if suffix in _BINARY:
            found = (
                rds.read_r_file(path, role, notes)
                if suffix in rds.SUFFIXES
                else statistical.read_statistical(path, options.encoding)
            )
            frame = _numbered(found.frame)
            labels = found.value_labels
            return Table(frame, role, options, labels, unreadable=found.unreadable), found.declared
        return _open_text(path, role, wanted, options, notes, large), None
    except (DataError, MemoryError, ImportError, Warning):
        raise
    except Exception as error:  # Each reader has its own exception types for a damaged file.
        remedy = "Check that it is whole and that its extension matches its format"
        if suffix in _BINARY:
            raw, packed = unpacked(path, 1_000_000)
            refuse_other_format(raw, path, role, f"a {suffix} file", packed)
            if raw and not packed and (b"\0" not in raw or raw.startswith(b"\xff\xfe")):
                remedy = "It is plain text: if it is a table, end its name with .csv"
        raise DataError(
            f"The {role} cannot be read as a {suffix or 'text'} file ({error}). {remedy}, or "
            "export it as CSV."
        ) from error


def _numbered(frame: pd.DataFrame) -> pd.DataFrame:
    names = [name if isinstance(name, bytes) else str(name) for name in frame.columns]
    return frame.set_axis(pd.RangeIndex(1, len(frame) + 1)).set_axis(names, axis=1)


def _open_text(
    path: Path, role: str, wanted: Collection[str], options: ReadOptions, notes: Notes, large: bool
) -> Table:
    with path.open("rb") as probe:
        packed = probe.read(2) == _GZIP
    with (gzip.open if packed else open)(path, "rb") as file:
        start = file.read(1_000_000)
        if not packed:
            refuse_packed_r_file(path, role)
        refuse_other_format(start, path, role, "a text table", packed)
        found = chunks.text_columns(path, wanted, role) if large else None
        if found:
            frame, delimiter = found
            return Table(frame, role, options, delimiter=delimiter, row_word="line")
        raw = start + file.read()
    first = start.partition(b"\n")[0]
    if (b"\0" in first or start.count(0) > max(len(start) // 100, 2)) and not marked_encoding(raw):
        raise DataError(
            f"The {role} is not a text table: it holds binary data, in a format "
            f"({path.suffix or 'with no extension'}) that smallarea does not read. Save it as CSV."
        )
    text, fault = decode(raw, options.encoding, role, notes)
    if "\0" in text:
        text = text.replace("\0", DAMAGED)
        fault = fault or "holds a NUL byte"
    frame, delimiter, above = read_delimited(text, wanted, role)
    headings = group_headings(above, list(frame.columns))
    table = Table(frame, role, options, delimiter=delimiter, row_word="line", descriptions=headings)
    return with_damage(table, fault)
