"""A few rows of a table as plain texts, by which to tell its data from the words around them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import pandas as pd

from .labels import tidy

COMPARED_ROWS = 300
"""How many rows show what a column holds."""

_FIGURE = re.compile(r"[-+\u2212]?[\d.,' ]*\d\.?([eE][-+]?\d+)?|\d{1,4}[-/.]\d\d?[-/.]\d{1,4}.*")


def is_figure(text: str) -> bool:
    """Whether a text is a number or a date."""
    return bool(_FIGURE.fullmatch(text))


def _text(cell: object) -> str:
    return "" if pd.api.types.is_scalar(cell) and pd.isna(cell) else tidy(cell)


def texts_of(frame: pd.DataFrame) -> list[list[str]]:
    """Each row's cells, with "" for an empty one."""
    return [list(map(_text, row)) for row in frame.to_numpy(dtype=object).tolist()]


@dataclass(frozen=True)
class Column:
    """What some rows of a column hold."""

    values: frozenset[str]
    holds_figures: bool

    @classmethod
    def each_of(cls, rows: Sequence[Sequence[str]], width: int) -> list[Self]:
        """From rows of texts."""
        columns = []
        for place in range(width):
            filled = [row[place] for row in rows if row[place]]
            columns.append(cls(frozenset(filled), 2 * sum(map(is_figure, filled)) > len(filled)))
        return columns
