"""Numbers written as text, with a decimal point or comma and optional thousands marks."""

import numpy as np
import pandas as pd

from ..arrays import Array

_SPACING = " '\u00a0\u202f\u2009\u2019"
_OTHER_MARK = {".": ",", ",": "."}


def _pattern(decimal: str) -> str:
    mark = f"[{_OTHER_MARK[decimal]}{_SPACING}]"
    # Groups of two before the last are the Indian style, as in 12,34,567.
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:{mark}\d{{3}})+|[1-9]\d?(?:{mark}\d\d)+{mark}\d{{3}})"
    digits = rf"(?:{whole}(?:[{decimal}]\d*)?|[{decimal}]\d+)"
    return rf"(?i)[+-]?(?:{digits}(?:e[+-]?\d+)?|inf|infinity)"


def parse_numbers(texts: pd.Series, decimal: str) -> Array:
    """The value of each text under one convention; NaN where it is not a number."""
    texts = texts.str.replace("\u2212", "-")
    valid = texts.str.fullmatch(_pattern(decimal)).to_numpy(dtype=bool)
    plain = texts[valid].str.replace(f"[{_OTHER_MARK[decimal]}{_SPACING}]", "", regex=True)
    values = np.full(len(texts), np.nan)
    values[valid] = plain.str.replace(",", ".").astype(float)
    return values


def marks_that_fit(texts: pd.Series) -> list[str]:
    """The decimal marks under which every text is a number."""
    return [mark for mark in ".," if not np.isnan(parse_numbers(texts, mark)).any()]
