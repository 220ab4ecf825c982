"""A user's table, with columns that are looked up and converted on request."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from numbers import Number
from typing import Literal, NoReturn

import numpy as np
import pandas as pd
from pandas.api import types

from ..arrays import Array
from ..errors import DataError, Notes, check_choice, count, some, suggestion
from .labels import Labels, as_label, label_key
from .numbers import marks_that_fit, parse_numbers

MISSING_TEXTS = ("NA", "N/A", "#N/A", "NaN", "<NA>", "NULL", "#NULL!", ".")
_AMOUNT_SIGNS = r"^[$€£¥]\s*|\s*[$€£¥%]$"


@dataclass(frozen=True)
class ReadOptions:
    """Settings for files that cannot be read unambiguously without them."""

    encoding: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    na_values: Sequence[str] | None = None

    def __post_init__(self) -> None:
        if self.decimal is not None:
            check_choice("decimal mark", self.decimal, [".", ","])

    @cached_property
    def missing_keys(self) -> frozenset[str]:
        """The texts that mean missing."""
        given = MISSING_TEXTS if self.na_values is None else self.na_values
        return frozenset({"", *map(label_key, given)})

    @cached_property
    def missing_codes(self) -> Array:
        """The numbers that mean missing."""
        if not self.na_values:
            return np.empty(0)
        codes = parse_numbers(pd.Series(sorted(self.missing_keys)), ".")
        return codes[~np.isnan(codes)]


@dataclass(frozen=True)
class Table:
    """A frame and what is known of its origin. The frame is never changed."""

    frame: pd.DataFrame
    role: str
    options: ReadOptions = field(default_factory=ReadOptions)
    value_labels: Mapping[str, Mapping[object, str]] = field(default_factory=dict)
    delimiter: str | None = None
    row_word: str = "row"

    def __len__(self) -> int:
        return len(self.frame)

    def has(self, name: str | None) -> bool:
        """Whether a column has this name, letter case and stray spaces aside."""
        return name is not None and bool(self._positions(name))

    def column(self, name: str) -> pd.Series:
        """The column of this name, as it was read."""
        positions = self._positions(name)
        names = [*map(str, self.frame.columns), *self.frame.attrs.get("unread", ())]
        if not positions:
            raise DataError(
                f"The {self.role} has no column {name!r}.{suggestion(str(name), names)} "
                f"Its columns are {some(names, 12)}. Name one of those, or rename it in the table."
            )
        if len(positions) > 1:
            raise DataError(
                f"The {self.role} has {len(positions)} columns named {name!r} (columns "
                f"{some(position + 1 for position in positions)}). Rename or remove all but one."
            )
        return self.frame.iloc[:, positions[0]]

    def _positions(self, name: str) -> list[int]:
        columns = list(enumerate(self.frame.columns))
        return [index for index, column in columns if column == name] or [
            index for index, column in columns if label_key(column) == label_key(name)
        ]

    def refuse(self, name: str, bad: Array, problem: str, remedy: str) -> NoReturn:
        """Raise for the rows marked bad, naming the column, a count and some rows."""
        raise DataError(f"{self._describe(name, bad, problem)}. {remedy}")

    def _describe(self, name: str, bad: Array, problem: str) -> str:
        rows = some(self.frame.index[bad].tolist())
        return (
            f"Column {name!r} of the {self.role} {problem} in {count(int(bad.sum()), 'row')} "
            f"({self.row_word}{'s' if bad.sum() > 1 else ''} {rows})"
        )

    def _distinct(self, name: str) -> tuple[Array, pd.Series]:
        """Codes into the distinct values of a column; -1 for a missing one."""
        column = self.column(name)
        try:
            codes, index = pd.factorize(column)
        except TypeError:
            raise DataError(
                f"Column {name!r} of the {self.role} holds lists or other containers. "
                "Give one number or label in each cell."
            ) from None
        values = pd.Series(np.asarray(index))
        absent = self._means_missing(values, self._value_labels(name))
        renumbered = np.append(np.where(absent, -1, np.cumsum(~absent) - 1), -1)
        return renumbered[codes], values[~absent].reset_index(drop=True)

    def _value_labels(self, name: str) -> Mapping[object, str]:
        return self.value_labels.get(str(self.column(name).name), {})

    def _means_missing(self, values: pd.Series, named: Mapping[object, str]) -> Array:
        """Which values are missing: by their text, their number or their value label."""
        keys = self.options.missing_keys
        codes = self.options.missing_codes
        if types.is_numeric_dtype(values):
            absent = np.isin(values.to_numpy(dtype=float), codes)
        else:
            texts = values.astype(str).str.strip().str.lower()
            absent = texts.isin(keys).to_numpy()
            if len(codes):
                plain = texts.str.replace(r",(0|00|0000+)$", "", regex=True)
                absent = absent | np.isin(parse_numbers(plain, "."), codes)
        if named and self.options.na_values:
            labelled = [code for code, label in named.items() if label_key(label) in keys]
            absent = absent | values.isin(labelled).to_numpy()
        return absent

    def is_missing(self, name: str) -> Array:
        """Which rows have no value in a column."""
        return self._distinct(name)[0] < 0

    def complete(
        self, names: Iterable[str], missing: Literal["refuse", "drop"] | None, notes: Notes
    ) -> "Table":
        """The table with no missing value in these columns. With None, dropping is not offered."""
        gaps = {name: self.is_missing(name) for name in names}
        gaps = {name: gap for name, gap in gaps.items() if gap.any()}
        if not gaps:
            return self
        if missing != "drop":
            name, gap = next(iter(gaps.items()))
            remedy = "Fill them in"
            if missing:
                remedy += ', or leave such rows out with missing="drop" (--missing drop)'
            written = self.column(name)[gap].dropna().astype(str).str.strip()
            if self.options.na_values is None and any(written != ""):
                remedy += (
                    f". If {written[written != ''].iloc[0]!r} is a real value, list the texts "
                    "that mean missing in na_values= (--na-value)"
                )
            self.refuse(name, gap, "is missing", remedy + ".")
        dropped = np.any(list(gaps.values()), axis=0)
        causes = "; ".join(self._describe(name, gap, "is missing") for name, gap in gaps.items())
        if dropped.all():
            raise DataError(f"No complete row is left. {causes}. Check the column names.")
        notes.warn(f"Dropped {count(int(dropped.sum()), 'row')} of the {self.role}. {causes}.")
        return replace(self, frame=self.frame[~dropped])

    def labels(self, name: str) -> Labels:
        """A column as labels. Whole numbers stay numbers; codes like 06 stay as written."""
        codes, distinct = self._distinct(name)
        named = self._value_labels(name)
        present = distinct.tolist()
        values = [as_label(named.get(value, value)) for value in present]
        if named:
            # Two counties may share a name; their codes keep them apart.
            uses = Counter(map(label_key, values))
            values = [
                f"{label} ({as_label(code)})"
                if code in named and uses[label_key(label)] > 1
                else label
                for code, label in zip(present, values, strict=True)
            ]
        if self.delimiter:
            keys = [label_key(value) for value in values]
            if all(re.fullmatch(r"0|-?[1-9]\d{0,17}", key) for key in keys):
                values = [int(key) for key in keys]
        return Labels(codes, values)

    def holds_labels(self, name: str) -> bool:
        """Whether a column is categorical: declared so, zero-padded codes, or mostly words."""
        column = self.column(name)
        if isinstance(column.dtype, pd.CategoricalDtype) or types.is_bool_dtype(column):
            return True
        codes, values = self._distinct(name)
        if values.isin(list(self._value_labels(name))).all():
            return True
        if types.is_numeric_dtype(values):
            return False
        # Amounts such as $1,200 are numbers to correct, and would make poor labels.
        texts = values.astype(str).str.strip().str.replace(_AMOUNT_SIGNS, "", regex=True)
        words = np.isnan(parse_numbers(texts, ".")) & np.isnan(parse_numbers(texts, ","))
        return bool(texts.str.fullmatch(r"0\d+").any() or words[codes[codes >= 0]].mean() > 0.5)

    def numbers(self, name: str, remedy: str = "") -> Array:
        """A column as finite numbers; NaN where it is missing."""
        codes, distinct = self._distinct(name)
        if types.is_numeric_dtype(distinct):
            values = distinct.to_numpy(dtype=float)
        else:
            values = self._parse(name, codes, distinct, remedy)
        numbers = np.append(values, np.nan)[codes]
        if np.isinf(numbers).any():
            self.refuse(name, np.isinf(numbers), "is infinite", "Correct or remove those rows.")
        return numbers

    def note_labelled_numbers(self, name: str, notes: Notes) -> None:
        """Warn of codes such as 99 'Refused' in a column that is used as numbers."""
        named = self._value_labels(name)
        if not named:
            return
        codes, values = self._distinct(name)
        labelled = values.isin(list(named)).to_numpy()
        if labelled.any():
            listed = some(f"{as_label(code)} = {named[code]}" for code in sorted(values[labelled]))
            problem = f"has labelled codes ({listed}), used as numbers,"
            notes.warn(
                f"{self._describe(name, np.append(labelled, False)[codes], problem)}. If any "
                "means missing, name it in na_values= (--na-value)."
            )

    def _parse(self, name: str, codes: Array, distinct: pd.Series, remedy: str) -> Array:
        texts = distinct.astype(str).str.strip()
        readings = {mark: parse_numbers(texts, mark) for mark in ".,"}
        if distinct.dtype == object:
            # A spreadsheet column can mix real numbers with numbers typed as text.
            real = distinct.map(lambda value: isinstance(value, Number)).to_numpy(dtype=bool)
            for reading in readings.values():
                reading[real] = distinct[real]
        failures = {mark: np.append(np.isnan(r), False)[codes] for mark, r in readings.items()}
        best = min(readings, key=lambda mark: failures[mark].sum())
        if failures[best].any():
            self.refuse(
                name,
                failures[best],
                f"has text where a number belongs ({some(texts[np.isnan(readings[best])], 3)})",
                f"Correct those cells, or name missing-value codes in na_values= (--na-value). "
                f"{remedy}".strip(),
            )
        rival = readings["," if best == "." else "."]
        if np.isnan(rival).any() or np.array_equal(rival, readings[best]):
            return readings[best]
        unclear = rival != readings[best]
        mark = self.options.decimal or self._decimal_mark(texts[unclear].iloc[0])
        if mark is None:
            self.refuse(
                name,
                np.append(unclear, False)[codes],
                f"is ambiguous: {texts[unclear].iloc[0]!r} could be {readings['.'][unclear][0]:g} "
                f"or {readings[','][unclear][0]:g},",
                'Name the decimal mark with decimal="." or decimal="," (--decimal).',
            )
        return readings[mark]

    def _decimal_mark(self, example: str) -> str | None:
        """The decimal mark that the rest of the table shows, if it shows just one."""
        shown = set()
        for _, column in self.frame.head(1000).items():
            if not types.is_numeric_dtype(column):
                texts = column.dropna().astype(str).str.strip()
                marks = marks_that_fit(texts[texts.str.contains(r"\d")])
                shown.update(marks if len(marks) == 1 else [])
        # Among commas a point is a decimal point, and a list of answers like "1,3" proves nothing.
        if "." in example and self.delimiter in (None, ","):
            shown.add(".")
        return shown.pop() if len(shown) == 1 else None

    def weights(self, name: str, allow_zero: bool = False) -> Array:
        """A column of positive weights or counts."""
        values = self.complete([name], None, Notes()).numbers(name)
        bad = values < 0 if allow_zero else values <= 0
        if bad.any():
            problem = "is negative" if allow_zero else "is zero or negative"
            remedy = "It must count people or units: correct or remove those rows."
            self.refuse(name, bad, problem, remedy)
        return values
