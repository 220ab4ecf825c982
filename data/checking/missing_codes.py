"""Spot codes for "no answer", such as -9 or 99, that nothing declares as missing."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import compress, takewhile

import numpy as np
import pandas as pd

from ..arrays import Array, Label, respondents
from ..errors import is_number, some
from ..notes import NoteKind, Notes
from ..reading import Labels, Table
from ..reading.labels import Labelled, as_label, label_key, positions_among
from ..reading.numbers import parse_numbers

# 7 to 9; 77, 888; 97, 998, 99.9; and the long runs of the US Census Bureau, like -555555555.
_CODE = re.compile(r"-?([789]|77+|88+|66+|9+[5-9](\.9+)?|(\d)\3{5,})|-[1-6]")
_NO_ANSWER = re.compile(
    r"do(n'?t| not) know|dk|dk/(na|ref\w*)|refused?|no answer|not (applicable|asked|stated)"
    r"|prefer not to (say|answer)|missing|unknown|skipped"
)
_EDGE = 5
"""How many rows or values show where the ordinary ones end."""
_SCALE = 11
"""The most points of a rating scale."""
_REMEDY = "If it means missing, name it in na_values={{{name!r}: {codes}}} (--na-values)."


def _looks_like_code(value: float, digits: int) -> bool:
    short = abs(value) < 10 ** (digits - 1) and (value > 0 or digits > 2)
    return not short and bool(_CODE.fullmatch(f"{value:.15g}"))


def _stand_apart(values: Array, counts: Array, codes: int) -> bool:
    """Whether the last `codes` of these rising values lie further off than chance would have it."""
    rest = values[:-codes]
    held = counts[:-codes]
    coded = counts[-codes:].sum()
    gap = values[-codes] - rest[-1]
    spare = gap - 2 * np.diff(rest).min()
    across_zero = rest[-1] < 0 < values[-codes] and len(rest) > _SCALE and gap >= np.ptp(rest) / 5
    if spare >= 0 and across_zero:
        return True
    if spare < 0 or (coded == 1 and gap < np.ptp(rest)):
        return False
    # How far the ordinary values run back, to make up as many rows as the codes have.
    depth = min(np.searchsorted(np.cumsum(held[::-1]), max(coded, 2 * _EDGE)), len(rest) - 1)
    beyond_tail = spare >= 3 * (rest[-1] - rest[-1 - depth])
    heaped = counts[-codes:].max() >= _EDGE * max(held[-_EDGE:].max(), 2)
    off_scale = len(rest) <= _SCALE and held.min() >= _EDGE and gap >= np.ptp(rest) / 2
    return bool(beyond_tail or heaped or off_scale)


def _codes_at_end(values: Array, counts: Array, sign: int, digits: int) -> list[float]:
    """Those among the greatest values or, with a sign of -1, among the least."""
    rising = sign * values[::sign]
    held = counts[::sign]
    last = (value > 0 and _looks_like_code(sign * value, digits) for value in rising[:1:-1])
    run = sum(takewhile(bool, last))
    codes = next((n for n in range(run, 0, -1) if _stand_apart(rising, held, n)), 0)
    return (sign * rising[len(rising) - codes :]).tolist()


def likely_codes(numbers: Array, digits: int = 1) -> list[float]:
    """The values at either end that look like codes of at least so many digits, and stand apart."""
    numbers = numbers[~np.isnan(numbers)]
    ends = (numbers.min(), numbers.max()) if len(numbers) else ()
    if not any(_looks_like_code(end, digits) for end in ends):
        return []
    values, counts = np.unique(numbers, return_counts=True)
    if len(values) == 2 and digits > 3:
        # Among equal weights, any other value stands apart.
        return [value for value in values.tolist() if _looks_like_code(value, digits)]
    found: list[float] = []
    # Codes at one end can hide those at the other, so the first end is looked at again.
    for sign in (1, -1, 1):
        rest = ~np.isin(values, found)
        found += _codes_at_end(values[rest], counts[rest], sign, digits)
    # Many surveys write -1 beside answers that start at 0.
    rest = ~np.isin(values, found)
    starts_below_zero = rest.sum() > 2 and values[rest][:2].tolist() == [-1, 0]
    if digits < 3 and starts_below_zero and 1 < counts[rest][0] < 0.15 * counts.sum():
        found.append(-1.0)
    return sorted(found)


def _warn(
    table: Table, name: str, rows: Array, codes: list[object], used: str, notes: Notes
) -> None:
    problem = f'has what looks like a code for "no answer" ({some(codes)}), {used},'
    notes.warn(
        NoteKind.READING,
        f"{table.describe(name, rows, problem)}. {_REMEDY.format(name=name, codes=codes)}",
    )


def _as_answered(values: Array, table: Table) -> Array:
    """A column with collapsed rows repeated, so that a heap on one value shows."""
    if table.frequency is None:
        return values
    return np.append(values, values[respondents(table.frequency - 1)])


def _is_cleared(table: Table, name: str) -> bool:
    """An empty list of codes says that the user has looked at this column."""
    return table.options.column_keys(name) == frozenset()


def checked_numbers(
    table: Table, name: str, notes: Notes, remedy: str = "", digits: int = 1
) -> Array:
    """A column as numbers, with a warning for any that is labelled or looks like a code."""
    numbers = table.numbers(name, remedy)
    named = table.labelled_codes(name)
    if _is_cleared(table, name):
        return numbers
    labelled = np.isin(numbers, np.array([code for code in named if is_number(code)]))
    if labelled.any():
        listed = some(f"{as_label(code)} = {named[code]}" for code in np.unique(numbers[labelled]))
        problem = f"has labelled codes ({listed}), used as numbers,"
        notes.warn(
            NoteKind.READING,
            f"{table.describe(name, labelled, problem)}. If any means missing, name it in "
            "na_values= (--na-values).",
        )
    if codes := likely_codes(_as_answered(np.where(labelled, np.nan, numbers), table), digits):
        shown: list[object] = [int(code) if code % 1 == 0 else code for code in codes]
        _warn(table, name, np.isin(numbers, codes), shown, "used as a number", notes)
    return numbers


def checked_amounts(table: Table, name: str, what: str, notes: Notes, digits: int = 4) -> Array:
    """Weights or counts, among which only a long run of digits is likely to be a code."""
    amounts = table.amounts(name, what)
    checked_numbers(table, name, notes, digits=digits)
    return amounts


def note_coded_labels(
    table: Table,
    name: str,
    notes: Notes,
    digits: int = 1,
    answers: bool = False,
    but: Sequence[object] = (),
) -> None:
    """Warn of a label that looks like a code or, among `answers`, that says there is none.

    `but` has labels that the user has named, and so knows to be real.
    """
    if _is_cleared(table, name):
        return
    column = table.labels(name)
    coded = _coded_labels(column, table, digits, answers)
    if table.labelled_codes(name):
        # Whatever a code's label says, its number shows that it is off the scale.
        codes = [label.code if isinstance(label, Labelled) else label for label in column.values]
        coded |= _coded_labels(replace(column, values=codes), table, digits, answers=False)
        coded |= _are_below_scale(codes)
    named = positions_among([label for label in but if label is not None], column.values)
    coded[named[named >= 0]] = False
    if coded.any():
        shown: list[object] = list(compress(column.values, coded))
        _warn(table, name, np.append(coded, False)[column.codes], shown, "used as a label", notes)


def _coded_labels(column: Labels, table: Table, digits: int, answers: bool) -> Array:
    keys = [label_key(value) for value in column.values]
    numbers = parse_numbers(pd.Series(keys, dtype=str), ".")
    if not np.isnan(numbers).any():
        by_row = np.append(numbers, np.nan)[column.codes]
        return np.isin(numbers, likely_codes(_as_answered(by_row, table), digits))
    # Among words, a number that looks like a code needs no distance to stand apart.
    coded = np.array([_looks_like_code(number, 2) for number in numbers])
    coded &= coded.sum() == np.sum(~np.isnan(numbers))
    if answers:
        coded |= [bool(_NO_ANSWER.fullmatch(key)) for key in keys]
    return coded


def _are_below_scale(codes: Sequence[Label]) -> Array:
    """Negative codes beside answers from 0 or 1, unless they mirror those, as -2 to 2 does."""
    numbers = np.array([code if isinstance(code, int) else np.nan for code in codes])
    is_negative = numbers < 0
    mirrors = np.isin(-numbers[is_negative], numbers).all() and -numbers.min() == numbers.max()
    return is_negative & (not mirrors) & (np.sum(numbers >= 0) > 1)
