"""The group `constant_data`, by which PyMC's functions tell that a model's data are a fit's."""

import inspect
import json
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from ...data.errors import silenced
from ...data.prepared.packing import unpack
from ..catalogue import recorded_model, recorded_sampler

if TYPE_CHECKING:
    import pymc as pm


def data_values(model: "pm.Model") -> dict[Any, np.ndarray]:
    """By variable. A frozen model's data are constants, and those that `pm.do` made have none."""
    return {
        held: held.get_value(borrow=True) if hasattr(held, "get_value") else held.data
        for held in model.data_vars
        if held.owner is None
    }


def constant_data(model: "pm.Model") -> xr.Dataset:
    """The data and dims that a model's parameters depend on. The units' rows are saved already."""
    from pytensor.graph.traversal import ancestors

    from ..parts.snapshots import live

    upstream = set(ancestors(live(model.free_RVs)))
    values = {
        variable.name: np.array(array)
        for variable, array in data_values(model).items()
        if variable in upstream
    }
    coords = {
        dim: np.array(model.coords[dim] or range(length.get_value()))
        for dim, length in model.dim_lengths.items()
        if length in upstream
        and hasattr(length, "get_value")
        and all(map(np.isscalar, model.coords[dim] or ()))
    }
    variables = {
        name: ([f"{name}_dim_{axis}" for axis in range(array.ndim)], array)
        for name, array in values.items()
        if "/" not in name and name not in coords
    }
    return xr.Dataset(variables, coords)


class Fit(xr.DataTree):
    """A DataTree that can make `constant_data` when PyMC asks for it.

    The exact and Gibbs samplers build no PyMC model, and importing PyMC takes longer than they do.
    """

    __slots__ = ()

    @property
    def constant_data(self) -> xr.DataTree:
        """The stored group, or else that of the fit's builder on its data."""
        if "constant_data" in self.children:
            return self.children["constant_data"]
        settings = json.loads(self.attrs.get("settings", "{}"))
        model = recorded_model(settings.get("model", ""))
        if recorded_sampler(model, settings.get("sampler", "")).load is None:
            raise AttributeError("This fit has no group constant_data.")
        contents = unpack(self.children["prepared_data"])
        takes = inspect.signature(model.builder).parameters
        options = {name: value for name, value in settings.items() if name in takes}
        if model.has_families:
            specification = contents["specification"]
            options = {"design": specification.design, "family": specification.errors}
        with silenced():  # The fit gave any warning.
            return xr.DataTree(constant_data(model.builder(contents["data"], **options)))
