"""How the bias of one wave or category goes with that of another."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...data.arrays import Array
from ...data.errors import DataError, is_number
from ...data.prepared.survey import SurveyData

type Persistence = float | tuple[float, float] | None

PERSISTENCE = 0.99, 0.88
"""The correlations between neighbouring waves of the shared bias, and of each area's own."""
_NEIGHBOURING_LEVELS = 0.5
"""That between ordered answers, before their shares are made to sum to 1."""
_SLACK = 0.05
"""Shares sum to 1 along a curve in logits. This much independent variance lets a bias follow it."""


def checked_persistence(given: object) -> tuple[float, float]:
    """The shared bias's and each area's own. One number sets both."""
    given = PERSISTENCE if given is None else given
    parts: list[Any] = list(given) if isinstance(given, tuple | list) else [given, given]
    if len(parts) != 2 or not all(is_number(part) and 0 <= part <= 1 for part in parts):
        raise DataError(
            f"persistence is {given!r}. Give the bias's correlation from one wave to the next, "
            "from 0 to 1, or a pair (shared, each area's own), such as (0.99, 0.88)."
        )
    return float(parts[0]), float(parts[1])


def walk_root(times: Array, correlation: float) -> Array:
    """The Cholesky factor of correlation ** |gap|, which may be singular."""
    gaps = times[:, None] - times
    fresh = np.sqrt(1 - np.append(0, correlation ** (2 * np.diff(times))))
    return np.tril(correlation ** np.abs(gaps)) * fresh


def category_correlation(shares: Array, is_ordinal: bool) -> Array:
    """Correlations under which biases of one size in logits leave the shares' sum as it is."""
    places, slopes = np.arange(len(shares)), shares * (1 - shares) + 1e-9
    matrix = (_NEIGHBOURING_LEVELS * is_ordinal) ** np.abs(places[:, None] - places)
    for _ in range(200):
        reach = matrix @ slopes
        projection = np.eye(len(shares)) - np.outer(slopes, slopes) / (slopes @ slopes)
        matrix = projection @ matrix @ projection
        matrix /= np.sqrt(np.outer(matrix.diagonal(), matrix.diagonal()))
        if np.abs(reach).max() < 1e-6:
            break
    return (1 - _SLACK) * matrix + _SLACK * np.eye(len(shares))


@dataclass(frozen=True)
class Layers:
    """An area's estimates, by wave and then category. The bias takes each as an area of its own."""

    shared_root: Array
    own_root: Array
    """Cholesky factors of the two biases' correlations."""
    categories: int = 0

    @classmethod
    def of(cls, data: SurveyData, area_means: Array, persistence: tuple[float, float]) -> "Layers":
        """For these draws."""
        times, size = data.waves.times if data.waves else np.zeros(1), len(data.categories)
        between = np.ones((1, 1))
        if size:
            shares = area_means.reshape(-1, size).mean(axis=0)
            between = np.linalg.cholesky(category_correlation(shares, data.is_ordinal))
        shared, own = (np.kron(walk_root(times, each), between) for each in persistence)
        return cls(shared, own, size)

    def __len__(self) -> int:
        return len(self.own_root)


ONE_LAYER = Layers(np.ones((1, 1)), np.ones((1, 1)))
