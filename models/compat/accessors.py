"""The functions that read a fit before there was `Result`. Each opens it afresh."""

import json
from typing import Any

import xarray as xr

from ...data.arrays import Array
from ..prediction import Predictor
from ..result import Result, sampled_scalars
from ..saving.record import is_fit


def current(idata: xr.DataTree) -> xr.DataTree:
    """`Result.tree`."""
    return Result.of(idata).tree


def predictor_of(idata: xr.DataTree) -> Predictor:
    """`Result.predictor`."""
    return Result.of(idata).predictor


def recorded(idata: xr.DataTree, name: str) -> Any:
    """`Result.settings`, `versions`, `problems` or `cautions`."""
    return json.loads(idata.attrs.get(name, "[]"))


def scalar_parameters(idata: xr.DataTree) -> dict[str, Array]:
    """`sampled_scalars`."""
    return sampled_scalars(idata)


def thinned(idata: xr.DataTree, draws: int | None) -> xr.DataTree:
    """`Result.thinned`."""
    return Result.of(idata).thinned(draws).tree


def total_error_of(idata: xr.DataTree) -> xr.Dataset | None:
    """`Result.total_error`."""
    return Result.of(idata).total_error if is_fit(idata) else None
