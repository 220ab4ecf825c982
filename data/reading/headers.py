"""The rows that survey platforms and census offices put beside a table's header."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import compress, groupby

import numpy as np
import pandas as pd

from ..errors import count, some
from ..notes import NoteKind, Notes
from .cells import COMPARED_ROWS, Column, is_figure, texts_of
from .labels import label_key, tidy
from .spellings import bare_name
from .table import Table

_MOST_ROWS = 3
_QUALTRICS_ID = re.compile(r"""\{ ?["']ImportId["'].*""")
_HXL_TAG = re.compile(r"#[A-Za-z]\w*( ?\+\w+)*")
_SURVEYMONKEY_WORDS = ("Response", "Open-Ended Response")
_NO_NAME = re.compile(r"(Unnamed: \d+|_duplicated_\d+)?")
_NO_FIGURE = re.compile(
    r"\W*(suppressed|confidential|withheld|unknown|missing|none|refused|(.* )?(not|no|don't) .*"
    r"|(under|over|about|less than|more than) [\d,.]+)\W*"
)


def filled_rightwards(names: Sequence[object]) -> list[str]:
    """A heading also serves the columns with none that follow it, as a merged cell's does."""
    filled = [""]
    for name in map(tidy, names):
        filled.append(filled[-1] if _NO_NAME.fullmatch(name) else name)
    return filled[1:]


def group_headings(above: Sequence[object], header: Sequence[str]) -> list[list[str]]:
    """The row above the header, if it names groups of columns and is no title."""
    texts = [*map(tidy, above), *[""] * len(header)][: len(header)]
    if not any(texts[1:]) or texts[0] not in ("", header[0]):
        return []
    return [filled_rightwards(["", *texts[1:]])]


def _repeats_name(cell: str, name: object) -> bool:
    """Names such as "a" and 0 are common as values too."""
    if len(cell) <= 2 or is_figure(cell):
        return False
    return bare_name(label_key(cell)) == bare_name(label_key(name))


def _is_tagged(row: Sequence[str]) -> bool:
    """Whether it is a row of Qualtrics' import ids, or of HXL's hashtags."""
    filled = list(filter(None, row))
    return bool(filled) and any(
        all(map(tag.fullmatch, filled)) for tag in (_QUALTRICS_ID, _HXL_TAG)
    )


def _is_surveymonkeys(row: Sequence[str], table: Table) -> bool:
    """Its second row is blank under the respondent's id, and names the kinds of answer."""
    if any(map(is_figure, row[:1])):
        return False
    has_no_id = not row[0] and table.has("Respondent ID") and table.has("Collector ID")
    return has_no_id or any(cell in _SURVEYMONKEY_WORDS for cell in row)


def _describes(row: Sequence[str], below: Sequence[Column], table: Table) -> bool:
    """Whether some cell describes its column, and none could be one of the data."""
    pairs = list(zip(row, below, strict=True))
    if sum(map(bool, row)) < 2 or any(cell in column.values for cell, column in pairs):
        return False
    for name, (cell, column) in zip(table.frame.columns, pairs, strict=True):
        key = label_key(cell)
        if key in table.options.missing_keys(name) or _NO_FIGURE.fullmatch(key):
            continue
        # Under a blank corner, even "18-34" is a heading.
        is_heading = sum(map(str.isalpha, cell)) > 2 or not row[0]
        if (column.holds_figures and is_heading) or cell.endswith("?") or _repeats_name(cell, name):
            return True
    return False


def _is_plainly_a_header(row: Sequence[str], table: Table) -> bool:
    """By a blank corner, a question, a column's own name, or the US census's "Estimate!!Total"."""
    has_marks = any(cell.endswith("?") or "!!" in cell for cell in row)
    return not row[0] or has_marks or any(map(_repeats_name, row, table.frame.columns))


def _is_marked(row: Sequence[str], below: Sequence[Column], is_first: bool, table: Table) -> bool:
    """Whether a row has a platform's own marks, or the first column's name again."""
    # A tick, or an answer such as "Response", comes again further down. A heading does not.
    new = ["" if cell in column.values else cell for cell, column in zip(row, below, strict=True)]
    if _is_tagged(row):
        return new == row
    if not is_first or new[0] != row[0]:
        return False
    return _repeats_name(row[0], table.frame.columns[0]) or _is_surveymonkeys(new, table)


def _extra_rows(table: Table) -> tuple[list[list[str]], bool]:
    """The first rows that belong to the header, and whether that is a guess."""
    top = texts_of(table.frame.head(_MOST_ROWS + 1))
    nothing_below = Column.each_of([], table.frame.shape[1])
    is_guess = False
    for number, row in enumerate(top[:_MOST_ROWS]):
        has_figures = any(map(is_figure, row))
        # Most tables end here, before their other rows are looked at.
        if has_figures and not _is_marked(row, nothing_below, number == 0, table):
            return top[:number], is_guess
        rest = texts_of(table.frame.iloc[number + 1 : COMPARED_ROWS])
        below = Column.each_of(rest, len(row))
        is_above_ids = bool(rest) and any(map(_QUALTRICS_ID.fullmatch, rest[0]))
        if is_above_ids or _is_marked(row, below, number == 0, table):
            continue
        if has_figures or not _describes(row, below, table):
            return top[:number], is_guess
        is_guess = is_guess or not _is_plainly_a_header(row, table)
    return top[:_MOST_ROWS], is_guess


def _with_parts_of_questions(table: Table, parts: Sequence[str], notes: Notes) -> Table:
    """SurveyMonkey names only a question's first column, and in a second row each of its parts.

    The ticks of one question are gathered in its first column. Its other parts get names.
    """
    questions = filled_rightwards(list(table.frame.columns))
    for question, group in groupby(range(len(parts)), questions.__getitem__):
        places = list(group)
        if len(places) == 1 or not question:
            continue
        for place in places[1:]:
            table = table.renamed(place, f"{question} - {parts[place]}")
        rows = texts_of(table.frame.iloc[:, places])
        options = [parts[place] for place in places]
        columns = Column.each_of(rows, len(places))
        are_ticks = [
            column.values <= {option} or option.lower().startswith("other")
            for column, option in zip(columns, options, strict=True)
        ]
        if all(are_ticks):
            ticks = [";".join(compress(options, row)) for row in rows]
            table = table.with_column(question, np.array(ticks, dtype=object))
            text = f"The columns of {question!r} in the {table.role} were gathered into one."
            notes.add(NoteKind.READING, text)
    return table


def _without_repeated_headers(table: Table, notes: Notes) -> Table:
    """Files that were joined end to end may each have kept theirs."""
    first = table.frame.iloc[:, 0]
    if not isinstance(first.dtype, pd.StringDtype) and first.dtype != object:
        return table
    names = texts_of(pd.DataFrame([table.frame.columns]))[0]
    repeated = (first.astype(str) == names[0]).to_numpy(copy=True)
    if len(names) == 1 or not any(map(_repeats_name, names, names)) or not repeated.any():
        return table
    repeated[repeated] = [row == names for row in texts_of(table.frame[repeated])]
    if not repeated.any():
        return table
    lines = some(table.frame.index[repeated].tolist())
    text = f"The {table.role} repeats its header ({table.row_word} {lines}), which was left out."
    notes.add(NoteKind.READING, text)
    return table.without(repeated)


def without_extra_headers(table: Table, notes: Notes) -> Table:
    """Take the rows of questions, tags or descriptions under the header out of the data."""
    if table.frame.empty:
        return table
    rows, is_guess = _extra_rows(table)
    if rows:
        is_surveymonkeys = _is_surveymonkeys(rows[0], table)
        table = table.without(np.arange(len(table)) < len(rows))
        table = replace(table, descriptions=[*table.descriptions, *rows])
        tell = notes.warn if is_guess else notes.add
        tell(
            NoteKind.READING,
            f"Left out {count(len(rows), 'row')} under the header of the {table.role}, taken to "
            f"describe its columns: {some(filter(None, rows[0]), 3)}.",
        )
        if is_surveymonkeys:
            table = _with_parts_of_questions(table, rows[0], notes)
    return _without_repeated_headers(table, notes)
