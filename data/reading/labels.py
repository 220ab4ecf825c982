"""Labels of areas, strata and categories, matched across tables."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Self

import numpy as np

from ..arrays import Array, Label
from ..notes import NoteKind, Notes
from .spellings import (
    TRUTH,
    bare_name,
    with_codes_joined,
    with_names_joined,
    with_numbers_joined,
    without_zeros,
)

_MOMENT = re.compile(
    r"(\d{4}-\d\d-\d\d)[Tt ](\d\d:\d\d)(:\d\d)?(\.\d+)? ?(?:[Zz]|UTC|[+-]\d\d:?\d\d)?"
)
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u00ad"))


class Labelled(str):
    """A value label. It keeps its code, so that it can be named or joined by either."""

    code: Label

    def __new__(cls, text: str, code: Label = "") -> Self:
        label = super().__new__(cls, text)
        label.code = code
        return label


@dataclass(frozen=True)
class Labels:
    """A column as codes into its distinct labels; -1 is missing."""

    codes: Array
    values: Sequence[Label]
    doubt: str = ""
    """A warning for whoever uses them."""
    unused: Sequence[Label] = ()
    """The value labels that no row has. They still name another table's codes."""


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


def as_texts(labels: Sequence[Label]) -> tuple[str, ...]:
    """Numbers as text. `str` would strip a value label of its code."""
    return tuple(label if isinstance(label, str) else str(label) for label in labels)


def _natural_order(key: str) -> tuple[list[object], str]:
    pieces = re.split(r"(\d{1,18})", key)
    return [int(piece) if index % 2 else piece for index, piece in enumerate(pieces)], key


def _keys(columns: Sequence[Sequence[Label]], joins_labels: bool = False) -> list[list[str]]:
    """Keys that are equal where the labels match. All matching of labels comes down to this."""
    keys = [[label_key(value) for value in column] for column in columns]
    codes = [
        [label_key(value.code) if isinstance(value, Labelled) else None for value in column]
        for column in columns
    ]
    return with_numbers_joined(with_codes_joined(with_names_joined(keys), codes, joins_labels))


def _shown(value: Label, labelled: Labelled | None) -> Label:
    """`labelled` is any value label that it was matched with."""
    if labelled is None:
        return value if isinstance(value, int) else tidy(value)
    is_code = without_zeros(label_key(value)) == without_zeros(label_key(labelled.code))
    return Labelled(tidy(labelled if is_code else value), labelled.code)


def _tell_of_matches(name: str, pairs: Sequence[tuple[Label, Label]], notes: Notes) -> None:
    """Each pair is a label as it was written, and as it is shown."""
    spellings = set()
    guesses = set()
    for value, shown in pairs:
        names = {TRUTH.get(key, bare_name(key)) for key in map(label_key, (value, shown))}
        if isinstance(value, Labelled) and isinstance(shown, Labelled) and len(names) > 1:
            guesses.add(f"{value!r} as {shown!r}")
        else:
            spellings.add(f"{value!r} as {shown!r}")
    if spellings:
        text = f"In {name!r}, other spellings of a label were matched: {_listed(spellings)}."
        notes.add(NoteKind.READING, text)
    if guesses:
        notes.warn(
            NoteKind.READING,
            f"In {name!r}, the tables' value labels differ, and were matched by their codes: "
            f"{_listed(guesses)}. If that is wrong, label the tables alike.",
        )


def _listed(matches: set[str]) -> str:
    return ", ".join(sorted(matches)[:3]) + (" and others" if len(matches) > 3 else "")


def align_labels(
    name: str, columns: Sequence[Labels], notes: Notes
) -> tuple[tuple[Label, ...], list[Array]]:
    """One sorted set of labels for several columns, and each column's codes into it.

    A label is shown in its most common spelling in the first column that has it.
    """
    declared = [[*column.values, *column.unused] for column in columns]
    keys = _keys(declared, joins_labels=True)
    labelled: dict[str, Labelled] = {}
    for values, column_keys in zip(declared, keys, strict=True):
        for value, key in zip(values, column_keys, strict=True):
            if isinstance(value, Labelled):
                labelled.setdefault(key, value)
    for column in columns:
        if column.doubt and column.doubt not in notes:
            notes.warn(NoteKind.READING, column.doubt)
    shown: dict[str, Label] = {}
    matches = []
    for column, column_keys in zip(columns, keys, strict=True):
        counts = np.bincount(column.codes[column.codes >= 0], minlength=len(column_keys))
        used = np.flatnonzero(counts).tolist()
        for index in sorted(used, key=lambda i: (-counts[i], str(column.values[i]))):
            value = column.values[index]
            key = column_keys[index]
            if key not in shown:
                shown[key] = _shown(value, labelled.get(key))
            if str(shown[key]) != str(value):
                matches.append((value, shown[key]))
    _tell_of_matches(name, matches, notes)
    order = sorted(shown, key=_natural_order)
    position = {key: index for index, key in enumerate(order)}
    labels = tuple(shown[key] for key in order)
    if any(isinstance(label, str) for label in labels):
        labels = as_texts(labels)
    codes = [
        np.array([*(position.get(key, -1) for key in column_keys), -1])[column.codes]
        for column, column_keys in zip(columns, keys, strict=True)
    ]
    return labels, codes


def positions_among(labels: Sequence[object], known: Sequence[Label]) -> Array:
    """Each label's position among the known ones, in any spelling; -1 if it is none of them."""
    given = [as_label(label) for label in labels]
    given_keys, known_keys = _keys([given, known])
    position = {key: index for index, key in enumerate(known_keys)}
    return np.array([position.get(key, -1) for key in given_keys], dtype=int)


def with_codes(labels: Sequence[Label], known: Sequence[Label]) -> tuple[Label, ...]:
    """The labels, each with the code that it has among the known ones, if any."""
    codes = {label_key(label): label.code for label in known if isinstance(label, Labelled)}
    return tuple(
        Labelled(label, codes[label_key(label)])
        if isinstance(label, str) and label_key(label) in codes
        else label
        for label in labels
    )


def found_among(labels: Sequence[Label], known: Sequence[Label]) -> Array:
    """Which labels are among the known ones, in any spelling."""
    return positions_among(labels, known) >= 0


def not_among(labels: Sequence[Label], known: Sequence[Label]) -> list[Label]:
    """The distinct labels that are none of the known ones, in any spelling."""
    if not len(labels):
        return []
    flags = found_among(labels, known)
    return list(dict.fromkeys(label for label, flag in zip(labels, flags, strict=True) if not flag))
