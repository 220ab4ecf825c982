"""Labels of areas, strata and categories, matched across tables."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal

import numpy as np

from ..arrays import Array, Label
from ..notes import NoteKind, Notes

TRUTH = {
    **dict.fromkeys(("true", "yes", "y", "t", "1"), 1.0),
    **dict.fromkeys(("false", "no", "n", "f", "0"), 0.0),
}
_MOMENT = re.compile(
    r"(\d{4}-\d\d-\d\d)[Tt ](\d\d:\d\d)(:\d\d)?(\.\d+)? ?(?:[Zz]|UTC|[+-]\d\d:?\d\d)?"
)
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u00ad"))


@dataclass(frozen=True)
class Labels:
    """A column as codes into its distinct labels; -1 is missing."""

    codes: Array
    values: Sequence[Label]
    doubt: str = ""
    """A warning for whoever uses them."""


def tidy(text: object) -> str:
    """Text without stray or invisible spaces, with accents in one Unicode form."""
    return " ".join(unicodedata.normalize("NFC", str(text)).translate(_INVISIBLE).split())


def date_text(text: str) -> str:
    """An ISO date and time in one form: by its own clock, and at midnight as the date alone."""
    found = _MOMENT.fullmatch(text)
    if not found:
        return text
    time = f"{found[2]}{found[3] or ':00'}{(found[4] or '').rstrip('0').rstrip('.')}"
    return found[1] if time == "00:00:00" else f"{found[1]} {time}"


def label_key(label: object) -> str:
    """What two spellings of a label share: 'Male ' and 'male', 6 and 6.0, 100000 and R's 1e+05."""
    key = unicodedata.normalize("NFKC", date_text(tidy(label))).casefold().replace("\u2019", "'")
    if "e+" in key and re.fullmatch(r"-?\d(\.\d+)?e\+\d\d", key):
        key = f"{Decimal(key):f}"
    return re.sub(r"^(-?\d+)(?:\.0+|,(?!000$)0+)$", r"\1", key)


def as_label(value: object) -> Label:
    """A whole number as an int, if a saved fit can hold it; anything else as text."""
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, bool):
        return str(value)
    if isinstance(value, int) or (isinstance(value, float | Decimal) and float(value).is_integer()):
        return int(value) if abs(int(value)) < 2**63 else str(int(value))
    if isinstance(value, bytes):
        return value.decode(errors="backslashreplace")
    return date_text(value if isinstance(value, str) else tidy(value))


def _natural_order(key: str) -> tuple[list[object], str]:
    pieces = re.split(r"(\d{1,18})", key)
    return [int(piece) if index % 2 else piece for index, piece in enumerate(pieces)], key


def _without_zeros(key: str) -> str:
    if not key.isdecimal():
        return key
    return key.lstrip("0") or "0"


def _as_decimal(key: str) -> str:
    found = re.fullmatch(r"(-?\d+)[.,](\d*[1-9])0*", key)
    return f"{found[1]}.{found[2]}" if found else key


def _keys(columns: Sequence[Labels]) -> list[list[str]]:
    keys = [[label_key(value) for value in column.values] for column in columns]
    # A spreadsheet turns 06 into 6, 1,50 into 1.5 and TRUE into 1. Undo that, unless one table
    # holds both forms.
    loosenings = [_without_zeros, _as_decimal]
    spellings = set(map(frozenset, keys))
    if len(spellings) > 1 and all(key in TRUTH for key in frozenset().union(*spellings)):
        loosenings.append(lambda key: str(TRUTH[key]))
    for loosen in loosenings:
        loose = [[loosen(key) for key in column_keys] for column_keys in keys]
        if all(len(set(new)) == len(set(old)) for new, old in zip(loose, keys, strict=True)):
            keys = loose
    return keys


def align_labels(
    name: str, columns: Sequence[Labels], notes: Notes
) -> tuple[tuple[Label, ...], list[Array]]:
    """One sorted set of labels for several columns, and each column's codes into it.

    A label is shown in its most common spelling in the first column that has it.
    """
    keys = _keys(columns)
    for column in columns:
        if column.doubt and column.doubt not in notes:
            notes.warn(NoteKind.READING, column.doubt)
    shown: dict[str, Label] = {}
    merged: set[str] = set()
    for column, column_keys in zip(columns, keys, strict=True):
        counts = np.bincount(column.codes[column.codes >= 0], minlength=len(column_keys))
        used = np.flatnonzero(counts).tolist()
        for index in sorted(used, key=lambda i: (-counts[i], str(column.values[i]))):
            value = column.values[index]
            chosen = shown.setdefault(
                column_keys[index], value if isinstance(value, int) else tidy(value)
            )
            if str(chosen) != str(value):
                merged.add(f"{value!r} as {chosen!r}")
    if merged:
        listed = ", ".join(sorted(merged)[:3])
        if len(merged) > 3:
            listed += " and others"
        notes.add(
            NoteKind.READING, f"In {name!r}, other spellings of a label were matched: {listed}."
        )
    order = sorted(shown, key=_natural_order)
    position = {key: index for index, key in enumerate(order)}
    labels = [shown[key] for key in order]
    if any(isinstance(label, str) for label in labels):
        labels = [str(label) for label in labels]
    codes = [
        np.array([*(position.get(key, -1) for key in column_keys), -1])[column.codes]
        for column, column_keys in zip(columns, keys, strict=True)
    ]
    return tuple(labels), codes


def positions_among(labels: Sequence[object], known: Sequence[Label]) -> Array:
    """Each label's position among the known ones, in any spelling; -1 if it is none of them."""
    given = [as_label(label) for label in labels]
    given_keys, known_keys = _keys(
        [Labels(np.arange(len(names)), names) for names in (given, known)]
    )
    position = {key: index for index, key in enumerate(known_keys)}
    return np.array([position.get(key, -1) for key in given_keys], dtype=int)


def found_among(labels: Sequence[Label], known: Sequence[Label]) -> Array:
    """Which labels are among the known ones, in any spelling."""
    return positions_among(labels, known) >= 0


def not_among(labels: Sequence[Label], known: Sequence[Label]) -> list[Label]:
    """The distinct labels that are none of the known ones, in any spelling."""
    if not len(labels):
        return []
    flags = found_among(labels, known)
    return list(dict.fromkeys(label for label, flag in zip(labels, flags, strict=True) if not flag))
