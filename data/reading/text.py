"""Delimited text as people save it: any delimiter, line end or title."""

import csv
import io
import re
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from functools import lru_cache
from typing import IO, Any

import numpy as np
import pandas as pd

from ..errors import DataError, some
from ..limits import MAX_ROWS
from .footnotes import with_notes_quoted
from .labels import label_key, tidy

HEADER_SEARCH_ROWS = 50
_DELIMITERS = ",;\t|"
_COMPARED_ROWS = 1000


def header_rank(row: Sequence[object], wanted: Collection[str]) -> tuple[int, int]:
    """How much a row looks like the header: wanted names in it, then filled cells."""
    keys = list(filter(None, (label_key(cell) for cell in row if not pd.isna(cell))))
    return len(set(keys) & _keys_of(tuple(wanted))), len(keys)


@lru_cache(maxsize=8)
def _keys_of(names: tuple[str, ...]) -> frozenset[str]:
    return frozenset(map(label_key, names))


def find_header(text: str, wanted: Collection[str], role: str) -> tuple[list[str], int, str]:
    """The column names, the number of lines above them, and the delimiter."""
    lines = text[:1_000_000].split("\n")[:HEADER_SEARCH_ROWS]
    candidates = []
    for mark in _DELIMITERS:
        rows = [_first_record([line[:100_000]], mark) for line in lines]
        widths = [len(row) for row in rows]
        for index, row in enumerate(rows):
            found, filled = header_rank(row, wanted)
            # The right delimiter gives the lines below as many cells as the header.
            alike = widths[index:].count(len(row)) if filled else 0
            candidates.append(((found, min(filled, 2), alike, filled), index, mark))
    _, start, delimiter = max(candidates, key=lambda candidate: candidate[0])
    start = _record_start(lines, start, delimiter)
    header = [tidy(name) for name in _first_record(lines[start:], delimiter)]
    if not any(header):
        raise DataError(f"The {role} is empty. Give a table with a header and rows.")
    return header, start, delimiter


def _first_record(lines: Sequence[str], delimiter: str) -> list[str]:
    ended = (line + "\n" for line in lines)
    try:
        return next(csv.reader(ended, delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return []


def _record_start(lines: Sequence[str], index: int, delimiter: str) -> int:
    """The line on which a line's record begins: a quoted name may be wrapped over several."""
    reader = csv.reader(lines[: index + 1], delimiter=delimiter, skipinitialspace=True)
    start = 0
    with suppress(csv.Error):
        for _ in reader:
            if reader.line_num > index:
                break
            start = reader.line_num
    # A lone quote in a title opens a record that never closes.
    return start if "".join(lines[start : index + 1]).count('"') % 2 == 0 else index


def parse_rows(
    file: IO[Any], header: list[str], start: int, delimiter: str, role: str, chunk_rows: int
) -> Iterator[pd.DataFrame]:
    """Chunks of cells as text, indexed by line number, from a file that stands at its header."""
    remedy = f"Quote every value that holds {delimiter!r}, and close every quote."
    line = start + 1
    try:
        for frame in pd.read_csv(
            file,
            sep=delimiter,
            names=range(len(header) + 1),
            dtype=str,
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=True,
            chunksize=chunk_rows,
        ):
            wrapped = _wrapped_cells(frame)
            heights = np.ones(len(frame), int)
            for row, _, cell in wrapped:
                heights[row] += cell.count("\n")
            frame = frame.set_axis(line + np.cumsum(heights) - heights)
            line += int(heights.sum())
            _refuse_swallowed_rows(frame.iloc[:, :-1], wrapped, delimiter, role)
            frame = frame.loc[start + 2 :]
            overflow = frame.pop(len(header)).str.strip() != ""
            if overflow.any():
                raise DataError(
                    f"The {role} has more values than its {len(header)} column names on line "
                    f"{some(frame.index[overflow])}. {remedy}"
                )
            yield without_empty_rows(frame.set_axis(header, axis=1))
    except pd.errors.ParserError as error:
        cause = _with_file_lines(str(error), start).split("C error: ")[-1].strip()
        raise DataError(f"The {role} has a malformed row ({cause}). {remedy}") from None


def _with_file_lines(message: str, start: int) -> str:
    """pandas counts from the header: its lines from 1, and its rows from 0."""

    def renumbered(found: re.Match[str]) -> str:
        first = start + 1 if found[1] == "row" else start
        return f"line {first + int(found[2])}"

    return re.sub(r"(line|row) (\d+)", renumbered, message)


def _wrapped_cells(frame: pd.DataFrame) -> list[tuple[int, int, str]]:
    """The row, the column and the text of each cell that has a line break."""
    return [
        (row, place, column.iloc[row])
        for place, (_, column) in enumerate(frame.items())
        for row in np.flatnonzero(column.str.contains("\n", regex=False)).tolist()
    ]


def _is_like_a_row(cells: Sequence[str], frame: pd.DataFrame, but: int) -> bool:
    """Whether most cells suit their columns, of those that have digits or repeat their values."""
    suits = []
    for place, cell in enumerate(cells[: frame.shape[1]]):
        column = frame.iloc[:_COMPARED_ROWS, place]
        if place == but or not cell.strip():
            continue
        if column.str.contains(r"\d").mean() > 0.5:
            suits.append(any(map(str.isdigit, cell)))
        elif 2 * column.nunique() < len(column):
            suits.append(bool((column == cell.strip()).any()))
    return 2 * sum(suits) >= len(suits)


def _refuse_swallowed_rows(
    frame: pd.DataFrame, wrapped: Sequence[tuple[int, int, str]], delimiter: str, role: str
) -> None:
    """Two stray quotes make one cell of all the rows between them."""
    width = frame.shape[1]
    for row, place, cell in wrapped:
        first, second, *_ = cell.split("\n")
        # In prose a space follows a comma; between cells there is seldom one.
        marks = cell.count(delimiter) - cell.count(delimiter + " ")
        if width == 1 or marks < (width - 1) * cell.count("\n"):
            continue
        swallowed = ([""] * place + first.split(delimiter), second.split(delimiter))
        if all(_is_like_a_row(cells, frame, place) for cells in swallowed):
            raise DataError(
                f"The {role} has a quote that opens near line {frame.index[row]} and takes in the "
                "rows after it. Close or remove that quote."
            )


def read_delimited(
    text: str, wanted: Collection[str], role: str
) -> tuple[pd.DataFrame, str, list[str]]:
    """Every cell as text, indexed by line number; the delimiter; and the row above the header."""
    text = text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
    if text.count("\n") > MAX_ROWS:
        raise DataError(f"The {role} has more than the limit of {MAX_ROWS:,} rows. Split it.")
    header, start, delimiter = find_header(text, wanted, role)
    *title, body = text.split("\n", start)
    file = io.BytesIO(with_notes_quoted(body, delimiter, len(header)).encode())
    frame = pd.concat(parse_rows(file, header, start, delimiter, role, MAX_ROWS + 2))
    return frame, delimiter, _first_record(title[-1:], delimiter)


def without_empty_rows(frame: pd.DataFrame) -> pd.DataFrame:
    """Leave out rows with nothing in any cell."""
    empty = pd.Series(True, index=frame.index)
    for _, column in frame.items():
        # Old DOS programs end a file with Ctrl-Z.
        empty &= column.isna() | column.astype(str).str.strip().isin(["", "\x1a"])
        if not empty.any():
            return frame
    return frame[~empty]
