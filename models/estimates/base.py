"""`Estimates`: draws of the areas' means, which always have the same four axes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from math import prod

import pandas as pd
import xarray as xr

from ...data.arrays import Array, Label
from .labels import crossed_index


@dataclass(frozen=True)
class Axes:
    """What the estimates are of. A layer is one wave and category of them."""

    areas: Sequence[Label]
    layers: Mapping[str, Sequence[Label]]
    """The labels of "wave" and then of "category", of those that the fit has."""

    @property
    def shape(self) -> tuple[int, int, int]:
        """The areas, waves and categories; 1 for an axis that the fit lacks.

        Any other dims of a user's own `area_mean` lie along the categories.
        """
        waves = len(self.layers["wave"]) if self.dims[:2] == ("area", "wave") else 1
        return len(self.areas), waves, prod(map(len, self.layers.values())) // waves

    @property
    def dims(self) -> tuple[str, ...]:
        """The dims that users see, without the axes that the fit lacks."""
        return "area", *self.layers

    @property
    def sizes(self) -> tuple[int, ...]:
        """The lengths of those."""
        return len(self.areas), *map(len, self.layers.values())

    @property
    def index(self) -> pd.Index:
        """A table's labels, with a row for each estimate."""
        return crossed_index(pd.Index(list(self.areas), name="area"), self.layers)


@dataclass(frozen=True)
class Estimates:
    """Draws of each area's mean, or its share of a category, in each wave."""

    draws: Array
    """As (draw, area, wave, category), with the chains end to end."""
    axes: Axes
    chains: int

    @classmethod
    def shaped(cls, values: Array, axes: Axes, chains: int) -> "Estimates":
        """From draws in that order, with any axes left out or run together."""
        return cls(values.reshape(-1, *axes.shape), axes, chains)

    @classmethod
    def of(cls, variable: xr.DataArray | xr.DataTree) -> "Estimates":
        """From a fit's variable `area_mean`."""
        assert isinstance(variable, xr.DataArray)
        variable = variable.transpose("chain", "draw", "area", ...)
        layers = {str(dim): variable[dim].values.tolist() for dim in variable.dims[3:]}
        axes = Axes(variable["area"].values.tolist(), layers)
        return cls.shaped(variable.values, axes, variable.sizes["chain"])

    def __len__(self) -> int:
        return len(self.draws)

    def with_draws(self, values: Array) -> "Estimates":
        """Other draws of the same estimates."""
        return replace(self, draws=values.reshape(self.draws.shape))

    @property
    def flat(self) -> Array:
        """As (draw, estimate), in the order of `axes.index`."""
        return self.draws.reshape(len(self), -1)

    @property
    def by_chain(self) -> Array:
        """As (chain, draw, estimate)."""
        return self.flat.reshape(self.chains, len(self) // self.chains, -1)

    @property
    def squeezed(self) -> Array:
        """As (draw, *axes.dims), which is how a fit holds them."""
        return self.draws.reshape(len(self), *self.axes.sizes)
