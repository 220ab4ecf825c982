"""`Unobserved`: the part of each area that a model predicts, and that a bias can reach."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...data.arrays import Array
from ..families.links import Link


@dataclass(frozen=True)
class Unobserved:
    """Draws by area. A shift is what the truth exceeds them by, on the link's scale."""

    area_means: Array
    sizes: Array
    number: Array
    """Of units that were not sampled."""
    means: Array
    """Theirs."""
    link: Link
    is_discrete: bool = False
    """Whether those means are counts of events over `number`."""

    @classmethod
    def of(
        cls,
        area_means: Array,
        sizes: Array,
        seen: Array,
        totals: Array | None,
        link: Link,
        is_discrete: bool = False,
    ) -> "Unobserved":
        """`seen` and `totals` are the sample's. Without totals, it is like the rest of its area."""
        sizes = np.broadcast_to(sizes, area_means.shape)
        number, means = np.maximum(sizes - seen, 0), area_means
        if totals is not None:
            rest = (sizes * area_means - totals) / np.maximum(number, 1e-3)
            means = np.where(number > 1e-3, rest, area_means).clip(*link.bounds)
        return cls(area_means, sizes, number, means, link, is_discrete)

    def take(self, columns: slice) -> "Unobserved":
        """Some of the areas."""
        names = ("area_means", "sizes", "number", "means")
        return replace(self, **{name: getattr(self, name)[:, columns] for name in names})

    @cached_property
    def share(self) -> Array:
        """The unsampled part of each area, on average."""
        return (self.number / self.sizes).mean(axis=0)

    @cached_property
    def _own_weight(self) -> Array | float:
        extra = self.link.prior_units
        return 1 - extra / (np.maximum(self.number, 1) + extra) if extra else 1.0

    def _smoothed(self, means: Array) -> Array:
        typical = self.link.moved(means.mean(axis=0), 0.0)
        return typical + self._own_weight * (means - typical)

    @cached_property
    def values(self) -> Array:
        """The unobserved means on the link's scale."""
        return self.link(self._smoothed(self.means))

    def area_values(self) -> Array:
        """The whole areas' means on that scale, averaged over the draws."""
        return self.link(self._smoothed(self.area_means)).mean(axis=0)

    def moved_means(self, shift: Array | float) -> Array:
        """The unobserved means after a shift."""
        change = self.link.inverse(self.values + shift) - self._smoothed(self.means)
        return (self.means + change / self._own_weight).clip(*self.link.bounds)

    def with_means(self, means: Array) -> Array:
        """The areas' means, if these were the unobserved ones."""
        moved = self.area_means + self.number / self.sizes * (means - self.means)
        return moved.clip(*self.link.bounds)

    def moved(self, shift: Array | float) -> Array:
        """The areas' means after a shift."""
        return self.with_means(self.moved_means(shift))

    def shifted(self, shift: Array, rng: np.random.Generator) -> "Unobserved":
        """The same after a shift. Counts are rounded at random, so a tiny area can have none."""
        means = self.moved_means(shift)
        if self.is_discrete:
            whole = np.round(self.number).clip(1)
            means = np.floor(means * whole + rng.uniform(1e-3, 1 - 1e-3, means.shape)) / whole
        return replace(self, area_means=self.with_means(means), means=means)

    def tangent(self, shift: Array | float) -> tuple[Array, Array]:
        """The areas' expected means at a shift, and their slopes in it."""
        low, high = (self.moved(shift + step).mean(axis=0) for step in (-1e-3, 1e-3))
        return (low + high) / 2, (high - low) / 2e-3
