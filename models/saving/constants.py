"""The group `constant_data`, by which PyMC's functions tell that a model's data are a fit's."""

import inspect
import json
from typing import Any

import numpy as np
import xarray as xr

from ...data.errors import silenced
from ...data.prepared.packing import unpack
from ..catalogue import MODELS, find_builder


def data_values(model: Any) -> dict[Any, np.ndarray]:
    """By variable. A frozen model's data are constants, and those that `pm.do` made have none."""
    return {
        own: own.get_value(borrow=True) if hasattr(own, "get_value") else own.data
        for own in model.data_vars
        if own.owner is None
    }


def constant_data(model: Any) -> xr.Dataset:
    """The data and dims that a model's parameters depend on. The units' rows are saved already."""
    from pytensor.graph.traversal import ancestors

    upstream = set(ancestors(model.free_RVs))
    values = {v.name: np.array(own) for v, own in data_values(model).items() if v in upstream}
    coords = {
        dim: np.array(model.coords[dim] or range(length.get_value()))
        for dim, length in model.dim_lengths.items()
        if length in upstream
        and hasattr(length, "get_value")
        and all(map(np.isscalar, model.coords[dim] or ()))
    }
    variables = {
        name: ([f"{name}_dim_{axis}" for axis in range(own.ndim)], own)
        for name, own in values.items()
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
        if settings.get("sampler") not in ("exact", "gibbs") or settings["model"] not in MODELS:
            raise AttributeError("This fit has no group constant_data.")
        contents, build = unpack(self.children["prepared_data"]), find_builder(settings["model"])
        options = {k: v for k, v in settings.items() if k in inspect.signature(build).parameters}
        if (design := contents["specification"].design) is not None:
            options = {"design": design, "family": contents["specification"].errors}
        with silenced():  # The fit gave any warning.
            return xr.DataTree(constant_data(build(contents["data"], **options)))
