"""Stata, SPSS and SAS files. Declared missing codes become NaN, and value labels are kept."""

import mmap
import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .frames import Unreadable, cannot_convert
from .values import untruncated

KINDS = {".dta": "dta", ".sav": "sav", ".zsav": "sav", ".xpt": "xport", ".sas7bdat": "sas7bdat"}
_NOT_A_DATE = re.compile(r"(?i)(F|A|N|E|COMMA|DOT|DOLLAR|PCT|BEST|\$|%-?)[\d.]*[a-z]?c?$")
# The record of an SPSS file that ends in its code page; 2 and 3 say only "ASCII".
_SPSS_CODE_PAGE = rb"(?s)\x07\0\0\0\x03\0\0\0\x04\0\0\0\x08\0\0\0.{28}(.{4})"


@dataclass(frozen=True)
class Contents:
    """What a reader found. Text that it could not be sure of is left as bytes."""

    frame: pd.DataFrame
    value_labels: dict[Any, dict[object, Any]]
    unreadable: Unreadable
    declared: str | None = None
    """The code page that the file names for those bytes."""


def _declares_encoding(path: Path, kind: str) -> bool:
    """ReadStat takes a file that declares none as Windows-1252 or UTF-8, without a word."""
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
        if kind == "sav":
            record = re.search(_SPSS_CODE_PAGE, content[:20_000_000])
            return record is None or int.from_bytes(record[1], "little") > 4
        if kind == "sas7bdat":
            return content[70:71] != b"\0"
        # Stata writes UTF-8 from its format 118 on.
        release = re.search(rb"<release>(\d+)", content[:40])
    return kind == "dta" and release is not None and int(release[1]) >= 118


def _read_columns(read: Callable[..., Any]) -> tuple[pd.DataFrame, Any, Unreadable]:
    """Every column but those with a date that Python cannot hold."""
    try:
        frame, meta = read()
        return frame, meta, {}
    except (OverflowError, ValueError) as error:
        if isinstance(error, UnicodeError):
            raise
    frame, meta = read(disable_datetime_conversion=True)
    unreadable = {}
    for name, shown_as in meta.original_variable_types.items():
        if shown_as and not _NOT_A_DATE.match(shown_as):
            try:
                frame[name] = read(usecols=[name])[0][name]
            except (OverflowError, ValueError) as error:
                unreadable[name] = cannot_convert(error)
    return frame, meta, unreadable


def _as_bytes(value: Any) -> Any:
    return value.encode("latin-1") if isinstance(value, str) and not value.isascii() else value


def read_statistical(path: Path, encoding: str | None) -> Contents:
    """A file's contents. `encoding` overrides a declared code page, but never Unicode."""
    import pyreadstat

    kind = KINDS[path.suffix.lower()]
    read = partial(getattr(pyreadstat, f"read_{kind}"), str(path))
    declared = None
    if _declares_encoding(path, kind):
        try:
            declared = read(metadataonly=True)[1].file_encoding or "UTF-8"
            if encoding is None or declared.upper().startswith("UTF"):
                frame, meta, unreadable = _read_columns(read)
                return Contents(
                    _as_typed(frame, meta, kind), meta.variable_value_labels, unreadable
                )
        except (pyreadstat.ReadstatError, UnicodeDecodeError):
            pass
    # Latin-1 maps each byte to one letter, so the bytes can be had back.
    frame, meta, unreadable = _read_columns(partial(read, encoding="LATIN1"))
    frame = _as_typed(frame, meta, kind)
    for name in frame.select_dtypes(["object", "str"]):
        frame[name] = pd.Series(list(map(_as_bytes, frame[name])), frame.index, object)
    return Contents(
        frame.rename(columns=_as_bytes),
        {
            _as_bytes(name): {_as_bytes(code): _as_bytes(label) for code, label in named.items()}
            for name, named in meta.variable_value_labels.items()
        },
        {_as_bytes(name): why for name, why in unreadable.items()},
        None if declared is None or declared.upper().startswith("UTF") else declared,
    )


def _as_typed(frame: pd.DataFrame, meta: Any, kind: str) -> pd.DataFrame:
    """Undo ReadStat's widening of short numbers, which adds digits that nobody typed."""
    for name in frame.select_dtypes("float64"):
        width = meta.variable_storage_width.get(name) or 8
        if meta.readstat_variable_types.get(name) == "float":
            frame[name] = frame[name].astype(np.float32)
        elif kind in ("xport", "sas7bdat") and width < 8:
            # Either format keeps at least this many bits.
            frame[name] = untruncated(frame[name].to_numpy(), 8 * width - 11)
    return frame
