"""Means and variances over the draws, when those are taken a block at a time."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import reduce
from operator import add

from ...data.arrays import Array
from ..cores import Cores


@dataclass(frozen=True)
class DrawMoments:
    """Those of some draws. Adding two pools them."""

    draws: int
    mean: Array
    variance: Array

    @classmethod
    def of(cls, values: Array) -> "DrawMoments":
        """Along the first axis."""
        return cls(len(values), values.mean(axis=0), values.var(axis=0))

    def __add__(self, other: "DrawMoments") -> "DrawMoments":
        draws = self.draws + other.draws
        share = other.draws / draws
        gap = other.mean - self.mean
        variance = (1 - share) * (self.variance + share * gap**2) + share * other.variance
        return DrawMoments(draws, self.mean + share * gap, variance)


def pooled(work: Callable[[slice], Array], blocks: Sequence[slice], cores: Cores) -> DrawMoments:
    """The moments of what the work gives for all the blocks of draws."""
    return reduce(add, cores.in_threads(lambda draws: DrawMoments.of(work(draws)), blocks))
