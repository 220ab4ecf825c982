"""How the bias of one wave or category goes with that of another."""

from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from ...data.arrays import Array
from ...data.errors import DataError, is_number
from ...data.prepared.survey import SurveyData
from .scales import AREA, SHARED

type Persistence = float | tuple[float, float] | None

PERSISTENCE = 0.99, 0.88
"""The correlations between neighbouring waves of the shared bias, and of each area's own."""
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


def category_correlation(shares: Array) -> Array:
    """Correlations under which biases of one size in logits leave the shares' sum as it is."""
    slopes, matrix = shares * (1 - shares) + 1e-9, np.eye(len(shares))
    projection = matrix - np.outer(slopes, slopes) / (slopes @ slopes)
    for _ in range(200):
        matrix = projection @ matrix @ projection
        matrix /= np.sqrt(np.outer(matrix.diagonal(), matrix.diagonal()))
    return (1 - _SLACK) * matrix + _SLACK * np.eye(len(shares))


def ordinal_covariance(shares: Array) -> Array:
    """The bias enters every continuation ratio, as a covariate that was left out would.

    That hardly moves the middle answers, so each has a bias of its own too: enough for it to be as
    uncertain as a yes or a no is.
    """
    stops = shares / np.cumsum(shares[::-1] + 1e-12)[::-1]
    moves = (np.cumsum(stops) - 1) / (1 - shares + 1e-9)
    moves[-1] = stops[:-1].sum() / (1 - shares[-1] + 1e-9)
    own = np.sqrt(np.maximum(1 - moves**2, (AREA / SHARED) ** 2))
    return np.outer(moves, moves) + np.outer(own, own) * category_correlation(shares)


@dataclass(frozen=True)
class Layers:
    """An area's estimates, by wave and then category. The bias takes each as an area of its own."""

    shared_root: Array
    own_root: Array
    """Cholesky factors of the two biases' covariances, for scales of 1."""
    categories: int = 0
    names: tuple[str, ...] = ()

    @classmethod
    def of(
        cls, data: SurveyData, area_means: Array, is_ordinal: bool, persistence: tuple[float, float]
    ) -> "Layers":
        """For these draws."""
        times, size = data.waves.times if data.waves else np.zeros(1), len(data.categories)
        between = np.ones((1, 1))
        if size:
            shares = area_means.reshape(-1, size).mean(axis=0)
            law = ordinal_covariance if is_ordinal else category_correlation
            between = np.linalg.cholesky(law(shares))
        shared, own = (np.kron(walk_root(times, each), between) for each in persistence)
        each = ([f"{dim} {label!r}" for label in labels] for dim, labels in data.layers.items())
        return cls(shared, own, size, tuple(map(", ".join, product(*each))))

    def __len__(self) -> int:
        return len(self.own_root)


ONE_LAYER = Layers(np.ones((1, 1)), np.ones((1, 1)))
