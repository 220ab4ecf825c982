"""One form for a value, however a format stored it."""

import datetime
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Array, Label
from .labels import Labelled, as_label, date_text, label_key


def widened(values: Array) -> Array:
    """Short floats as the decimals that were typed: 0.1, and not 0.10000000149."""
    wide = values.astype(float)
    fractional = np.isfinite(wide) & (wide != np.round(wide))
    wide[fractional] = values[fractional].astype(str).astype(float)
    return wide


def untruncated(values: Array, bits: int) -> Array:
    """The shortest decimals that give these values when cut to so many bits, as SAS cuts them."""

    def shortest(value: float) -> float:
        slack = abs(value) * 2.0 ** (1 - bits)
        typed = (float(f"{value:.{digits}g}") for digits in range(1, 16))
        return next((decimal for decimal in typed if 0 <= abs(decimal) - abs(value) < slack), value)

    distinct, inverse = np.unique(values, return_inverse=True)
    return np.array([v if v % 1 == 0 else shortest(v) for v in distinct.tolist()])[inverse]


def _plain(value: Any) -> Any:
    if isinstance(value, datetime.date | np.datetime64):
        return date_text(str(value))
    if isinstance(value, np.float32 | np.float16):
        return widened(np.array([value])).item()
    return value


def plain_values(distinct: Any) -> pd.Series:
    """A column's distinct values, with dates as ISO text and floats at full width."""
    values = np.asarray(distinct)
    if values.dtype in (np.float32, np.float16):
        return pd.Series(widened(values))
    if values.dtype.kind in "OM" and not isinstance(distinct.dtype, pd.StringDtype):
        return pd.Series(list(map(_plain, values)), dtype=object).infer_objects()
    return pd.Series(values)


def with_value_labels(
    codes: Sequence[object], named: Mapping[object, str]
) -> tuple[list[Label], list[Label]]:
    """The labels of these codes, and those of the other codes that are named."""
    if not named:
        return list(map(as_label, codes)), []

    def labels(chosen: Sequence[object], rivals: Sequence[object]) -> list[Label]:
        uses = Counter(label_key(named.get(code, code)) for code in rivals)
        found: list[Label] = []
        for code in chosen:
            label = as_label(named.get(code, code))
            if code in named:
                # Two counties may share a name; their codes keep them apart.
                text = f"{label} ({as_label(code)})" if uses[label_key(label)] > 1 else str(label)
                label = Labelled(text, as_label(code))
            found.append(label)
        return found

    present = set(codes)
    unused = [code for code in named if code not in present]
    return labels(codes, codes), labels(unused, [*codes, *unused])


def rounded_codes(column: pd.Series, distinct: pd.Series, in_sheet: bool) -> Array:
    """Which labels are too long for the way they were stored, so that two may have become one."""
    if not pd.api.types.is_numeric_dtype(distinct):
        # Excel writes a number of 12 digits or more like 6.03701E+11.
        return distinct.astype(str).str.fullmatch(r"\s*\d([.,]\d+)?E\+(1[1-9]|2\d)\s*").to_numpy()
    if not (in_sheet or pd.api.types.is_float_dtype(distinct)):
        return np.zeros(len(distinct), dtype=bool)
    short = str(column.dtype).lower() in ("float32", "float[pyarrow]")
    return np.abs(distinct.to_numpy(float)) >= (1e15 if in_sheet else 2.0 ** (24 if short else 53))
