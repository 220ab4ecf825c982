"""Frozen dataclasses as plain xarray datasets, so that a saved fit needs no pickle."""

import json
from collections.abc import Callable
from dataclasses import fields, is_dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse

from ..checking.area_columns import AreaColumns
from ..checking.covariates import Covariate
from ..checking.questions import Check
from ..checking.waves import Waves
from ..maps.outlines import Outlines
from ..notes import Note
from ..population.known import Margin, Population
from ..population.reference import Design, Units
from ..reading.labels import Labelled
from ..weighting.neighbors import Graph
from .survey import SurveyData

if TYPE_CHECKING:
    import xarray as xr

_CLASSES: dict[str, type] = {
    cls.__name__: cls
    for cls in (
        AreaColumns,
        Check,
        Covariate,
        Design,
        Graph,
        Margin,
        Outlines,
        Population,
        SurveyData,
        Units,
        Waves,
    )
}


def packable[T: type](cls: T) -> T:
    """Allow a dataclass in saved fits. Its name and fields become part of the file format."""
    _CLASSES[cls.__name__] = cls
    return cls


def pack(value: Any) -> "xr.Dataset":
    """Arrays become variables; everything else goes into the JSON attribute "layout"."""
    import xarray as xr

    arrays: dict[str, Any] = {}
    paths: dict[int, str] = {}

    def describe(item: Any, path: str) -> Any:
        if isinstance(item, np.ndarray):
            # An array that several parts share is stored once.
            if paths.setdefault(id(item), path) == path:
                arrays[path] = ([f"{path}_axis{axis}" for axis in range(item.ndim)], item)
            return {"array": paths[id(item)]}
        if isinstance(item, sparse.csr_array):
            parts = {name: getattr(item, name) for name in ("data", "indices", "indptr", "shape")}
            return {"class": "sparse", **describe(parts, path)}
        if isinstance(item, Note):
            parts = {"text": str(item), "kind": item.kind.value, **item.facts}
            return {"class": "Note", **describe(parts, path)}
        if isinstance(item, Labelled):
            return {"class": "Labelled", **describe({"text": str(item), "code": item.code}, path)}
        if is_dataclass(item):
            parts = {field.name: getattr(item, field.name) for field in fields(item)}
            return {"class": type(item).__name__, **describe(parts, path)}
        if isinstance(item, dict):
            prefix = f"{path}." if path else ""
            return {"items": {key: describe(part, prefix + key) for key, part in item.items()}}
        if isinstance(item, tuple | list):
            return [describe(part, f"{path}.{index}") for index, part in enumerate(item)]
        return item.item() if isinstance(item, np.generic) else item

    layout = json.dumps(describe(value, ""))
    return xr.Dataset(arrays, attrs={"layout": layout})


def _sparse(
    data: np.ndarray, indices: np.ndarray, indptr: np.ndarray, shape: tuple[int, int]
) -> sparse.csr_array:
    matrix = sparse.csr_array((data, indices, indptr), shape)
    matrix.check_format()
    return matrix


def unpack(dataset: "xr.Dataset | xr.DataTree", **makers: Callable[..., Any]) -> Any:
    """The value that `pack` was given. `makers` stand in for the classes of older formats."""
    known: dict[str, Callable[..., Any]] = {
        **_CLASSES,
        "Labelled": Labelled,
        "Note": Note,
        "sparse": _sparse,
        **makers,
    }
    arrays = dataset.variables

    def build(item: Any) -> Any:
        if isinstance(item, list):
            return tuple(build(part) for part in item)
        if not isinstance(item, dict):
            return item
        if "array" in item:
            return arrays[item["array"]].values
        parts = {key: build(part) for key, part in item["items"].items()}
        return known[item["class"]](**parts) if "class" in item else parts

    return build(json.loads(dataset.attrs["layout"]))
