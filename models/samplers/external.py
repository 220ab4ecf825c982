"""The draws of a sampler that the user ran, checked against the model."""

from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import xarray as xr
from pytensor.compile import Mode

from ...data.arrays import Array
from ...data.errors import DataError, is_number, silenced, some
from ..model import EXTERNAL, UNCHECKED
from ..prediction import predictor_class
from ..saving.constants import data_values
from ..saving.record import flat
from ..specification import specification_of
from .run import Draws, Trace

_SAME_MODEL = "Give predict the model that was sampled."
_DIMS = "chain", "draw"


def external_trace(model: pm.Model, idata: xr.DataTree) -> Trace:
    """The model's variables and the sampler's statistics, and the settings of the run."""
    posterior = _posterior(idata)
    _check_data(model, idata)
    specification = specification_of(model)
    names = [variable.name for variable in (*model.free_RVs, *model.deterministics)]
    # The user's deterministics may be undefined in places; parameters and area means may not.
    needed = [variable.name for variable in model.free_RVs]
    if predictor_class(specification).predicts:
        # Prediction replaces the model's own area means.
        names = [name for name in names if name != "area_mean"]
    else:
        needed.append("area_mean")
    _check_names(model, posterior)
    posterior = _in_the_models_order(model, posterior)
    if absent := [name for name in names if name not in posterior]:
        found = pm.compute_deterministics(
            posterior, var_names=absent, model=model, progressbar=False
        )
        posterior = posterior.assign(found.data_vars)
    values = {name: flat(posterior[name]).copy() for name in names}
    if bad := [name for name in needed if not np.isfinite(values[name]).all()]:
        raise DataError(f"Some draws of {some(bad)} are missing or infinite. Sample again.")
    dims = {name: tuple(map(str, posterior[name].dims[2:])) for name in names}
    coords = {dim: labels for dim, labels in model.coords.items() if labels is not None}
    stats = _statistics(idata, posterior)
    if "logp" in stats and not getattr(idata.children.get("observed_data"), "data_vars", None):
        _check_density(model, values, stats["logp"])
    sampler = EXTERNAL if stats else UNCHECKED
    settings: dict[str, Any] = {"sampler": sampler.name}
    settings |= {"draws": posterior.sizes["draw"], "chains": posterior.sizes["chain"]}
    if library := posterior.attrs.get("inference_library"):
        settings["sampled_by"] = str(library)
    return Trace(Draws(values, dims, specification, coords, stats), sampler, settings)


def _posterior(idata: xr.DataTree) -> xr.Dataset:
    groups = idata.children if isinstance(idata, xr.DataTree) else ()
    if "prepared_data" in groups:
        raise DataError(
            "This is a whole fit already. Pass it to summarize() or report(), or give predict the "
            "sampler's own result."
        )
    if "posterior" not in groups:
        raise DataError(
            f"This {type(idata).__name__} has no group posterior. Give the result of pm.sample, "
            "of nutpie.sample, or of pm.fit(...).sample(1000)."
        )
    posterior = idata["posterior"].to_dataset()
    if posterior.sizes.get("draw", 0) < 4 or not posterior.sizes.get("chain"):
        raise DataError(
            "The posterior needs the dims chain and draw, with 4 draws at least. To keep one "
            "chain, select it with a list, as in idata.sel(chain=[0])."
        )
    return posterior.transpose("chain", "draw", ...)


def _check_names(model: pm.Model, posterior: xr.Dataset) -> None:
    if absent := [v.name for v in model.free_RVs if v.name not in posterior]:
        raise DataError(
            f"The draws lack the model's {some(absent)}. {_SAME_MODEL} Sample it without "
            "var_names=, so that every parameter is kept."
        )
    # Transformed variables end in two underscores.
    others = [str(k) for k in posterior if k not in model.named_vars and not str(k).endswith("__")]
    if others:
        raise DataError(f"The draws have {some(others)}, and the model does not. {_SAME_MODEL}")


def _in_the_models_order(model: pm.Model, posterior: xr.Dataset) -> xr.Dataset:
    """With each variable's dims, and each dim's labels, as the model has them."""
    for dim, labels in model.coords.items():
        if labels is None or dim not in posterior.dims:
            continue
        drawn = pd.Index(list(map(str, posterior[dim].values)))
        wanted = pd.Index(list(map(str, labels)))
        if len(drawn) != len(wanted) or _differ(posterior[dim].values, labels):
            raise DataError(
                f"The draws have other values of {dim} ({some(drawn)}) than the model "
                f"({some(wanted)}). {_SAME_MODEL} Select from the fit afterwards."
            )
        if drawn.is_unique and set(drawn) == set(wanted):
            posterior = posterior.isel({dim: drawn.get_indexer(wanted)})
    for name, dims in model.named_vars_to_dims.items():
        if name in posterior and set(dims) <= set(posterior[name].dims):
            posterior[name] = posterior[name].transpose("chain", "draw", *dims)
    return posterior


def _differ(drawn: Array, labels: Any) -> bool:
    """Dates and tuples come back from a sampler in other forms, and are not compared."""
    if all(isinstance(label, str) for label in labels):
        return set(map(str, drawn)) != set(labels)
    is_numeric = drawn.dtype.kind in "iuf" and all(map(is_number, labels))
    return is_numeric and set(drawn.tolist()) != set(labels)


def _check_data(model: pm.Model, idata: xr.DataTree) -> None:
    """Compare the data that the sampler recorded, if any, with the model's."""
    held = {variable.name: values for variable, values in data_values(model).items()}
    observed = pm.backends.arviz.find_observations(model)
    for group, known in (("observed_data", observed), ("constant_data", held)):
        if group not in idata.children:
            continue
        for name, recorded in idata[group].data_vars.items():
            if name in known and not _alike(recorded.values, np.asarray(known[name])):
                raise DataError(
                    f"The draws are of other data or options than the model has: {name!r} "
                    f"differs. {_SAME_MODEL}"
                )


def _check_density(model: pm.Model, values: dict[str, Array], recorded: Array) -> None:
    """nutpie by itself records no data, so compare its log-density with the model's."""
    free = model.free_RVs
    options = {"mode": Mode("py", None), "on_unused_input": "ignore"}
    transforms = [model.rvs_to_transforms[variable] for variable in free]
    unbounded = [
        transform.forward(variable, *variable.owner.inputs) if transform else variable + 0
        for variable, transform in zip(free, transforms, strict=True)
    ]
    chosen = np.linspace(0, len(recorded) - 1, 7).astype(int)
    # An operation of the user's may exist only in compiled form.
    with silenced(), suppress(NotImplementedError):
        forward = pytensor.function(free, unbounded, allow_input_downcast=True, **options)
        logp = pytensor.function(model.value_vars, model.logp(), **options)
        gaps = [logp(*forward(*(values[v.name][k] for v in free))) - recorded[k] for k in chosen]
        # A constant is free, and a draw far in a tail may not survive the round trip.
        if np.median(np.abs(gaps - np.median(gaps))) > 0.02:
            raise DataError(
                "The draws are of other data or options than the model has: their log-densities "
                f"differ. {_SAME_MODEL}"
            )


def _alike(first: Array, second: Array) -> bool:
    if first.size != second.size:
        return False
    if first.dtype.kind not in "biuf":
        return True
    # Another machine rounds differently.
    room = 1e-6 * np.abs(np.nan_to_num(second * 1.0, posinf=0, neginf=0)).max(initial=0)
    return np.allclose(first.ravel(), second.ravel(), 1e-6, room, equal_nan=True)


def _statistics(idata: xr.DataTree, posterior: xr.Dataset) -> dict[str, Array]:
    """One number for each draw. Messages and the like could not be saved."""
    if "sample_stats" not in idata.children:
        return {}
    group = idata["sample_stats"].to_dataset()
    if not all(dim in group.indexes and posterior[dim].isin(group[dim]).all() for dim in _DIMS):
        return {}
    group = group.sel({dim: posterior[dim] for dim in _DIMS})
    if "diverging" in group:
        # With several step methods, each has its own.
        steps = [dim for dim in group["diverging"].dims if dim not in _DIMS]
        group["diverging"] = group["diverging"].astype(bool).any(steps)
    return {
        str(name): flat(statistic).copy()
        for name, statistic in group.data_vars.items()
        if set(statistic.dims) == set(_DIMS) and statistic.dtype.kind in "biuf"
    }
