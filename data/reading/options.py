"""The user's settings for files that cannot be read unambiguously without them."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np
import pandas as pd

from ..arrays import Array, as_list
from ..errors import DataError, check_choice
from .labels import label_key
from .numbers import parse_numbers

type Codes = Iterable[str | float] | str | float
type NaValues = Codes | Mapping[Any, Codes]

MISSING_TEXTS = ("NA", "N/A", "#N/A", "NaN", "<NA>", "NULL", "#NULL!", ".")
EVERY_COLUMN = "*"


def _keys(codes: Codes) -> frozenset[str]:
    listed = as_list(codes)
    if isinstance(codes, Mapping) or not all(map(pd.api.types.is_scalar, listed)):
        raise DataError(
            f"na_values holds {codes!r}. Give a list of texts or numbers, or lists by column, as "
            'in na_values={"income": [-9, 99]}.'
        )
    return frozenset(map(label_key, listed))


@dataclass(frozen=True)
class ReadOptions:
    """Settings for files that cannot be read unambiguously without them."""

    encoding: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    na_values: NaValues | None = None

    def __post_init__(self) -> None:
        if self.decimal is not None:
            check_choice("decimal mark", self.decimal, [".", ","])
        try:
            b"abcd".decode("utf-8" if self.encoding is None else self.encoding, "replace")
        except (LookupError, TypeError):
            raise DataError(
                f"Text cannot be read as {self.encoding}: there is no such encoding. Name a code "
                'page, as in encoding="cp1250" (--encoding).'
            ) from None
        if self.na_values is not None:
            given = self.na_values
            named = given if isinstance(given, Mapping) else {EVERY_COLUMN: given}
            object.__setattr__(self, "na_values", {k: _keys(v) for k, v in named.items()})

    @classmethod
    def of(cls, arguments: Mapping[str, Any]) -> Self:
        """From the keyword arguments that a function had left over."""
        for name in arguments:
            check_choice("argument", name, [field.name for field in fields(cls)])
        return cls(**arguments)

    @property
    def codes(self) -> Mapping[Any, frozenset[str]]:
        """The keys of the user's codes for "no answer", by column."""
        return self.na_values or {}  # type: ignore[return-value]

    def column_keys(self, column: object) -> frozenset[str] | None:
        """The codes that were given for this column alone, if any were."""
        named = (name for name in self.codes if name != EVERY_COLUMN)
        found = [self.codes[name] for name in named if label_key(name) == label_key(column)]
        return frozenset().union(*found) if found else None

    def missing_keys(self, column: object) -> frozenset[str]:
        """The texts that mean missing in a column."""
        shared = self.codes.get(EVERY_COLUMN, _keys(MISSING_TEXTS))
        return shared | {""} | (self.column_keys(column) or set())

    def missing_numbers(self, column: object) -> Array:
        """The numbers that mean missing in a column."""
        if not self.codes:
            return np.empty(0)
        numbers = parse_numbers(pd.Series(sorted(self.missing_keys(column))), ".")
        return numbers[~np.isnan(numbers)]
