"""The notes and sources that are written below a table."""

import re
from collections.abc import Sequence

import numpy as np

from ..errors import count, some
from ..notes import NoteKind, Notes
from .cells import COMPARED_ROWS, Column, is_figure, texts_of
from .table import Table

_MOST_ROWS = 200
_MOST_CELLS = 3
_SENTENCE = 6
"""More words than a place's name is likely to have."""
_OPENING = re.compile(
    r"[*†‡©#]|[\W_]{3,}$|[(\[]\w\w?[)\]]|\d\d?[.)] |[^:]{2,30}:( |$)|.*\b(copyright|footnotes?)\b"
    r"|(sources?|notes?|quelle|fuente|legend|key)\b",
    re.IGNORECASE,
)


def _reads_as_a_note(text: str, follows_gap: bool) -> bool:
    words = len(text.split())
    is_sentence = words >= _SENTENCE or (words > 2 and text.endswith("."))
    return is_sentence or bool(_OPENING.match(text)) or (follows_gap and words > 1)


def with_notes_quoted(text: str, delimiter: str, width: int) -> str:
    """Make one cell of each last line of prose, whose commas could make it too long a row."""
    # In prose a space follows a comma. Between cells there is none, unless the header has one.
    if f"{delimiter} " in text[: text.find("\n")]:
        return text
    start, *lines = text.rsplit("\n", _MOST_ROWS)
    for number in reversed(range(len(lines))):
        line = lines[number].rstrip(delimiter)
        cells = 1 + line.count(delimiter) - line.count(f"{delimiter} ")
        if cells >= width or line.count('"') % 2:
            break
        follows_gap = number > 0 and not lines[number - 1].strip(delimiter)
        if cells == 1 and '"' not in line and _reads_as_a_note(line, follows_gap):
            lines[number] = f'"{line}"'
    return "\n".join([start, *lines])


def _holds_data(row: Sequence[str], columns: Sequence[Column]) -> bool:
    """Whether any cell is like those above it. A footnote may have a number before it."""
    filled = [(cell, column) for cell, column in zip(row, columns, strict=True) if cell]
    if len(filled) == 2 and is_figure(row[0]) and not columns[0].holds_figures:
        filled = filled[1:]
    if len(filled) == len(row) and not any(column.holds_figures for column in columns):
        return True
    return len(filled) > _MOST_CELLS or any(
        cell in column.values or (column.holds_figures and is_figure(cell))
        for cell, column in filled
    )


def without_footnotes(table: Table, notes: Notes) -> Table:
    """Leave out the last rows, from the first that reads as a note, if none of them holds data."""
    if len(table) < 2:
        return table
    last = list(filter(None, texts_of(table.frame.tail(1))[0]))
    if len(last) > _MOST_CELLS or sum(map(is_figure, last)) > 1:
        return table
    rows = texts_of(table.frame.tail(min(_MOST_ROWS, len(table) - 1)))
    first = len(table) - len(rows)
    compared = texts_of(table.frame.head(COMPARED_ROWS))
    start = None
    for number in reversed(range(first, len(table))):
        row = rows[number - first]
        # In a short table, the other notes must not pass for what the columns hold.
        above = [other for other in compared[:number] if sum(map(bool, other)) > 1]
        if _holds_data(row, Column.each_of(above or compared[:number], len(row))):
            break
        text = " ".join(filter(None, row))
        is_last_blank = not text and start == number + 1
        if is_last_blank or _reads_as_a_note(text, _follows_gap(table, number)):
            start = number
    if start is None:
        return table
    texts = [" ".join(filter(None, row)) for row in rows[start - first :] if any(row)]
    notes.add(
        NoteKind.READING,
        f"Left out {count(len(texts), 'row')} of notes below the {table.role}: {some(texts, 2)}.",
    )
    return table.without(np.arange(len(table)) >= start)


def _follows_gap(table: Table, number: int) -> bool:
    """A file's empty rows are gone, and show in the numbers of the others."""
    if table.delimiter or table.sheet:
        return bool(table.frame.index[number] - table.frame.index[number - 1] > 1)
    return not any(texts_of(table.frame.iloc[[number - 1]])[0])
