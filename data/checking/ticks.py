"""Questions of the kind "tick all that apply", whose cells hold several answers."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Self

import numpy as np

from ..arrays import Array, Label
from ..reading.labels import label_key

_RARE_IN_ANSWERS = ";|"
_MARKS = (*_RARE_IN_ANSWERS, ",", " ")
_FEWEST_JOINED = 3


@dataclass(frozen=True)
class Ticks:
    """A column's distinct cells, each taken apart at one mark."""

    mark: str
    cells: Sequence[Sequence[str]]
    example: Label
    """A cell with several."""

    @classmethod
    def found_in(cls, labels: Sequence[Label]) -> Self | None:
        """None, if each cell seems to be one answer."""
        are_names = all(str(label) == str(label).lower() for label in labels)
        for mark in _MARKS:
            cells = [_pieces(label, mark) for label in labels]
            if example := _with_several(cells, mark, are_names):
                return cls(mark, cells, labels[cells.index(example)])
        return None

    @property
    def options(self) -> list[str]:
        """Every answer that somebody ticked."""
        return sorted({piece for cell in self.cells for piece in cell})

    def has(self, answer: object) -> Array:
        """Which cells have it. An answer may hold the mark itself, as "Bus, coach" does."""
        wanted = _pieces(answer, self.mark)
        return np.array(
            [
                any(cell[start : start + len(wanted)] == wanted for start in range(len(cell)))
                for cell in self.cells
            ]
        )


def _pieces(label: object, mark: str) -> list[str]:
    return [piece.strip() for piece in label_key(label).split(mark) if piece.strip()]


def _with_several(cells: Sequence[list[str]], mark: str, are_names: bool) -> list[str] | None:
    """A cell that shows ticks. "Yes, often" and "Independent Labour" are single answers.

    Args:
        are_names: Whether all are in lower case, as the names that ODK joins with spaces are.
    """
    several = [cell for cell in cells if len(cell) > 1]
    uses = Counter(piece for cell in cells for piece in set(cell))
    if all(piece.isdecimal() for piece in uses):
        # Codes are listed in rising order, which the digits of a decimal such as 3,1 are not.
        rise = all(int(a) < int(b) for cell in several for a, b in pairwise(cell))
        is_halves = len({cell[-1] for cell in several}) == 1 and mark == ","
        if not rise or is_halves:
            return None
    if mark in _RARE_IN_ANSWERS:
        return next((cell for cell in several if any(uses[piece] > 1 for piece in cell)), None)
    alone = {cell[0] for cell in cells if len(cell) == 1}
    if mark == "," and len(uses) < len(cells) and len({len(cell) for cell in several}) > 1:
        return several[0]
    joined = [cell for cell in several if alone.issuperset(cell)]
    if mark == " " and (len(joined) < _FEWEST_JOINED and not (are_names and joined == several)):
        return None
    return joined[0] if joined else None
