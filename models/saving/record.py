"""The layout of a fit: a plain DataTree that holds all that is needed to report on it."""

import json
from dataclasses import replace
from importlib.metadata import version
from typing import Any

import numpy as np
import xarray as xr

from ...data.errors import DataError, check_count
from ...data.prepared import areas, households  # noqa: F401  They register their classes for `unpack`.
from ...data.prepared.outcomes import ByOutcome
from ...data.prepared.packing import pack, unpack
from ..prediction import Predictor, predictor_for
from ..samplers.run import Draws
from . import format1, format2, format6
from .constants import Fit

FORMAT_VERSION = 7
_LIBRARIES = ("smallarea", "pymc", "nutpie", "arviz", "numpy")


def assemble(data: Any, draws: Draws, chains: int, settings: dict[str, Any]) -> xr.DataTree:
    """Lay out the draws, the data and the settings as ArviZ's groups."""
    labels = {**data.coords, **draws.coords}

    def group(values: dict[str, Any]) -> xr.Dataset:
        variables = {
            name: (
                ("chain", "draw", *draws.dims.get(name, ())),
                v.reshape(chains, -1, *v.shape[1:]),
            )
            for name, v in values.items()
        }
        dataset = xr.Dataset(variables)
        return dataset.assign_coords(
            {
                dim: np.array(labels.get(str(dim), range(size)))
                for dim, size in dataset.sizes.items()
            }
        )

    groups = {
        "posterior": group(draws.values),
        "observed_data": xr.Dataset(
            {"y": ("unit" if data.y.ndim == 1 else ("unit", "category"), data.y)},
            {"unit": np.array(data.coords["unit"])},
        ),
        "prepared_data": pack({"data": data, "specification": draws.specification}),
    }
    if draws.stats:
        groups["sample_stats"] = group(draws.stats)
    tree = Fit.from_dict(groups)
    tree.attrs = {
        "smallarea_format": FORMAT_VERSION,
        "smallarea_version": version("smallarea"),
        "model": settings["model"],
        "random_seed": settings["random_seed"],
        "follows_rows": 0,
        "settings": json.dumps(settings, default=_plain),
        "versions": json.dumps({name: version(name) for name in _LIBRARIES}),
    }
    return tree


def _plain(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.generic | np.ndarray) else str(value)


def check_fit(idata: xr.DataTree) -> None:
    """Refuse anything but the result of `fit` or `load`."""
    if isinstance(idata, ByOutcome):
        raise DataError(idata.pick_one())
    if not isinstance(idata, xr.DataTree) or "prepared_data" not in idata.children:
        raise DataError(
            f"This {type(idata).__name__} is not a smallarea fit. Pass the result of fit() or "
            "load(). A sampler's own draws become one through predict(model, idata)."
        )


def _is_format_1(idata: xr.DataTree) -> bool:
    check_fit(idata)
    return idata.attrs.get("smallarea_format") == 1


def current(idata: xr.DataTree) -> xr.DataTree:
    """A fit in today's format. One that ArviZ or xarray opened may be in an older one."""
    idata = format1.migrated(idata) if _is_format_1(idata) else idata
    if idata.attrs.get("smallarea_format") == 2:
        idata = format2.migrated(idata, predictor_of(idata), recorded(idata, "settings"))
    if idata.attrs.get("smallarea_format") in (3, 4, 5, 6):
        # Formats 4 to 6 only added fields, whose defaults say what the earlier ones meant.
        idata = format6.migrated(idata)
    return idata


def thinned(idata: xr.DataTree, draws: int | None) -> xr.DataTree:
    """A fit with at most this many draws in each chain, evenly spread."""
    check_fit(idata)
    if draws is None:
        return idata
    check_count("draws", draws, 1)
    length = idata["posterior"].sizes["draw"]
    kept = np.linspace(0, length - 1, min(draws, length)).astype(int)
    return idata.isel(draw=kept, missing_dims="ignore")


def data_of(idata: xr.DataTree) -> Any:
    """The prepared data that a fit was made from."""
    if _is_format_1(idata):
        return format1.contents(idata)["data"]
    return unpack(idata.children["prepared_data"])["data"]


def flat(variable: Any) -> np.ndarray:
    """A posterior variable's values, with the chains end to end."""
    values = variable.transpose("chain", "draw", ...).values
    return values.reshape(-1, *values.shape[2:])


def scalar_parameters(idata: xr.DataTree) -> dict[str, np.ndarray]:
    """The sampler's draws of each scalar, as (chain, draw)."""
    found = idata["posterior"].data_vars
    return {str(k): v.values for k, v in found.items() if v.ndim == 2 and v.attrs.get("sampled", 1)}


def total_error_of(idata: xr.DataTree) -> xr.Dataset | None:
    """The group `total_error` at the posterior's own draws and areas; None unless it has units."""
    if "prepared_data" not in idata.children:
        return None
    idata = current(idata)
    if "total_error" not in idata.children:
        return None
    group, posterior = (idata[name].to_dataset() for name in ("total_error", "posterior"))
    means = posterior["area_mean"]
    differing = [dim for dim in means.dims if not means[dim].equals(group[dim])]
    return group.sel({dim: means[dim] for dim in differing})


def predictor_of(idata: xr.DataTree) -> Predictor:
    """What predicts from a fit's draws."""
    idata = format1.migrated(idata) if _is_format_1(idata) else idata
    group = total_error_of(idata) if "total_error" in idata.children else None
    contents = unpack(idata.children["prepared_data"])
    draws = {str(name): flat(values) for name, values in idata["posterior"].data_vars.items()}
    if group is not None and "correction" in group:
        draws["shift"] = flat(group["correction"])
    model = predictor_for(contents["data"], contents["specification"], draws)
    return replace(model, follows_rows=bool(idata.attrs.get("follows_rows", 1)))


def recorded(idata: xr.DataTree, name: str) -> Any:
    """A fit's "settings" or "versions", or its "problems" or "cautions"."""
    return json.loads(idata.attrs.get(name, "[]"))
