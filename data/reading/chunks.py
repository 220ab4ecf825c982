"""Read a large census in chunks, keeping only the columns that are wanted."""

import gzip
from collections.abc import Collection
from pathlib import Path
from typing import IO

import pandas as pd

from ..errors import DataError
from ..limits import MAX_ROWS
from .labels import label_key
from .text import find_header, parse_rows

LARGE_FILE = 5_000_000
"""Bytes above which a census is read in chunks."""
CHUNK_ROWS = 250_000


def kept_columns(names: Collection[object], wanted: Collection[str]) -> list[bool]:
    """Which of a table's columns are wanted."""
    keys = {label_key(name) for name in wanted}
    # A level's share in an area is a column like sex[male].
    return [label_key(name) in keys or label_key(name).split("[")[0] in keys for name in names]


def _open(path: Path) -> IO[str]:
    with path.open("rb") as probe:
        opener = gzip.open if probe.read(2) == b"\x1f\x8b" else open
    return opener(path, "rt", encoding="utf-8-sig")


def text_names(path: Path, wanted: Collection[str]) -> list[str]:
    """The header of a UTF-8 table."""
    with _open(path) as file:
        return find_header(file.read(1_000_000), wanted, path.name)[0]


def text_columns(path: Path, wanted: Collection[str], role: str) -> tuple[pd.DataFrame, str] | None:
    """The wanted columns of a UTF-8 table and its delimiter; None for any other text."""
    try:
        with _open(path) as file:
            head = file.read(1_000_000)
            if "\0" in head:
                return None
            header, start, delimiter = find_header(head, wanted, role)
            file.seek(0)
            for _ in range(start):
                file.readline()
            keep = kept_columns(header, wanted)
            parts = []
            rows = 0
            # A missing column is refused later, by a message that lists all the names.
            unread = [name for name, kept in zip(header, keep, strict=True) if not kept]
            for chunk in parse_rows(file, header, start, delimiter, role, CHUNK_ROWS):
                parts.append(chunk.loc[:, keep])
                rows += len(chunk)
                if rows > MAX_ROWS:
                    raise DataError(f"The {role} has more than the limit of {MAX_ROWS:,} rows.")
    except UnicodeDecodeError:
        return None
    frame = pd.concat(parts)
    frame.attrs["unread"] = unread
    return frame, delimiter
