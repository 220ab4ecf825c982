"""The interface between a fit's draws and everything that is predicted from them."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NoReturn, Self

import numpy as np

from ...data.arrays import Array
from ...data.errors import DataError
from ..blueprint import Anatomy
from .frames import area_sizes, unsampled_counts

_CHUNK_CELLS = 2_000_000


@dataclass(frozen=True)
class Surrogate:
    """Turns parameter draws into draws of the population. Results have a row for each draw.

    This base stands for a model that was not made of the shared parts.
    """

    data: Any
    anatomy: Anatomy
    draws: Mapping[str, Array]
    memory: dict[str, Any] = field(default_factory=dict)
    """Work that is done once, and shared with every subset of the draws."""

    def __len__(self) -> int:
        return len(next(iter(self.draws.values())))

    def take(self, index: Array | slice) -> Self:
        """The same model with some of the draws."""
        return replace(self, draws={name: value[index] for name, value in self.draws.items()})

    def ready(self) -> Self:
        """Do the work that subsets of the draws share, so that their order plays no part."""
        return self

    def thinned(self, most: int) -> Self:
        """The same model with at most this many draws, evenly spread."""
        return self.take(np.linspace(0, len(self) - 1, min(most, len(self))).astype(int))

    def chunks(self, width: int) -> Iterator[Self]:
        """Runs of draws, few enough that `width` numbers for each fit in a few megabytes."""
        step = max(_CHUNK_CELLS // max(width, 1), 1)
        return (self.take(slice(start, start + step)) for start in range(0, len(self), step))

    def predict(self, rng: np.random.Generator, random_sizes: bool = False) -> dict[str, Array]:
        """`area_mean`, and anything else that is drawn with it."""
        return {}

    def sizes(self) -> Array:
        """The areas' population sizes: one row, or one for each draw."""
        return area_sizes(self.data)

    def unsampled_cells(self, area: int) -> tuple[slice, Array]:
        """An area's rows of the census, and how many units of each were not sampled."""
        census = self.data.population.cells
        if "unsampled" not in self.memory:
            self.memory["unsampled"] = unsampled_counts(self.data)
        rows = slice(*np.searchsorted(census.area, [area, area + 1]))
        counts = self.memory["unsampled"][rows]
        return rows, counts if counts.any() else census.weights[rows]

    def expected(self) -> Array:
        """Each sampled unit's expected outcome."""
        self._unknown()

    def log_likelihood(self) -> Array:
        """Each sampled unit's log-density, in the outcome's units."""
        self._unknown()

    def replicate(self, rng: np.random.Generator) -> Array:
        """A new outcome for each sampled unit."""
        self._unknown()

    def area_units(self, area: int, number: Array, rng: np.random.Generator) -> Array:
        """Outcomes of `number[draw]` units that represent an area. Rows may run on past that."""
        self._unknown()

    def _unknown(self) -> NoReturn:
        raise DataError(
            "This needs a unit-level model whose outcome was made by the shared parts, as with "
            "errors.observe(...). Any other model can be fitted if it has a pm.Deterministic "
            'named "area_mean" with dims="area", and gives only that.'
        )


def systematic(weights: Array, number: Array, rng: np.random.Generator) -> Array:
    """For each draw, `number` rows in proportion to their weights, as evenly as can be."""
    steps = np.arange(number.max()) + rng.random((len(number), 1))
    steps /= np.maximum(number, 1)[:, None]
    ends = np.cumsum(weights, axis=-1) / weights.sum(axis=-1, keepdims=True)
    if weights.ndim == 1:
        return np.searchsorted(ends[:-1], steps, side="right")
    return sum((steps >= end[:, None] for end in ends.T[:-1]), np.zeros(steps.shape, dtype=int))


def with_sampled_units(
    seen: Array,
    size: Array,
    number: Array,
    draw: Callable[[Array], Array],
    rng: np.random.Generator,
) -> Array:
    """`number` units of an area of this size: its share of the sampled values, and drawn ones."""
    kept = np.floor(len(seen) * number / size + rng.random(len(number)))
    kept = np.minimum(kept, np.minimum(number, len(seen))).astype(int)
    drawn = draw(np.maximum(number - kept, 1))
    result = np.zeros((len(number), max(number.max(), drawn.shape[1])))
    result[:, : drawn.shape[1]] = drawn
    if kept.any():
        # The sampled values come last, in a random rotation, so that each draw keeps other ones.
        row, place = np.nonzero(np.arange(kept.max()) < kept[:, None])
        turn = rng.integers(len(seen), size=len(number))
        values = rng.permutation(seen)[(place + turn[row]) % len(seen)]
        result[row, number[row] - 1 - place] = values
    return result[:, : number.max()]
