"""The interface between a fit's draws and everything that is predicted from them."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NoReturn, Self

import numpy as np

from ...data.arrays import Array
from ...data.errors import DataError
from ..blueprint import Anatomy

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
        self.refuse_random_sizes(random_sizes)
        return {}

    def refuse_random_sizes(self, random_sizes: bool) -> None:
        """For models that have no strata to redraw."""
        if random_sizes:
            raise DataError("This model does not predict from strata. Leave out random_sizes=.")

    def sizes(self) -> Array:
        """The areas' population sizes: one row, or one for each draw."""
        from .frames import area_sizes

        return area_sizes(self.data)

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
    steps = (np.arange(number.max()) + rng.random((len(number), 1))) / np.maximum(number, 1)[
        :, None
    ]
    ends = np.cumsum(weights, axis=-1) / weights.sum(axis=-1, keepdims=True)
    if weights.ndim == 1:
        return np.searchsorted(ends[:-1], steps, side="right")
    return sum((steps >= end[:, None] for end in ends.T[:-1]), np.zeros(steps.shape, dtype=int))
