"""From `benchmark=` and its labels to a `Benchmark`."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ...data.arrays import Array, Label, row_codes
from ...data.errors import DataError, check_choice, is_number, some, warn
from ...data.prepared.areas import AreaData
from ...data.prepared.households import HouseholdData
from ...data.reading.labels import positions_among
from .benchmark import Benchmark

type Known = float | Mapping[Any, Any] | pd.Series | None

_ROUNDING = 0.02


def _groups(data: Any, labels: list[Any], name: str | None) -> tuple[Array, Array]:
    """Each area's code in the column that has these labels, and the labels' codes."""
    columns: dict[str, tuple[tuple[Label, ...], Array]] = {}
    if hasattr(data, "area_columns"):
        columns = {c.name: (c.levels, v) for c, v in data.area_columns.items() if c.levels}
    columns[data.area_name] = data.areas, np.arange(len(data.areas))
    if name is not None:
        check_choice("column in benchmark_by=", name, columns)
        columns = {name: columns[name]}
    found = {key: positions_among(labels, levels) for key, (levels, _) in columns.items()}
    having = [key for key, own in found.items() if own.min() >= 0]
    if len(having) > 1:
        raise DataError(
            f"The benchmark's labels are those of {some(having)} alike. Name their column with "
            "benchmark_by= (--benchmark-by)."
        )
    if not having:
        best = max(found, key=lambda key: (found[key] >= 0).sum())
        unknown = [label for label, own in zip(labels, found[best], strict=True) if own < 0]
        raise DataError(
            f"benchmark names {some(unknown)}, and {best!r} has {some(columns[best][0])}. Use the "
            "labels of one column of nested_in= (--nested-in)."
        )
    if len(set(codes := found[having[0]])) < len(codes):
        raise DataError(f"benchmark names one of {some(labels)} twice. Give each one value.")
    return columns[having[0]][1], codes


def _split(label: Any, layers: dict[str, tuple[Label, ...]]) -> tuple[Any, ...]:
    """A label's larger area, or None, and then its wave and category. Text may hold colons."""
    parts = label if isinstance(label, tuple) else (label,)
    if isinstance(label, str) and (
        len(layers) > 1 or positions_among([label], *layers.values())[0] < 0
    ):
        parts = tuple(label.rsplit(":", len(layers)))
    if len(parts) - len(layers) not in (0, 1):
        raise DataError(
            f"benchmark has the label {label!r}. Name its {' and '.join(layers)}, after any larger "
            f"area, as in {_example(layers)}."
        )
    return (None, *parts)[-len(layers) - 1 :]


def _example(layers: dict[str, tuple[Label, ...]]) -> str:
    first = tuple(labels[0] for labels in layers.values())
    flag = ":".join(map(str, first))
    return f"benchmark={{{first if first[1:] else first[0]!r}: 0.4}} (--benchmark {flag}=0.4)"


def _layered(
    data: Any, labels: list[Any], values: Array, errors: Array, by: str | None
) -> Benchmark:
    """Values for waves or categories, of the whole population or of larger areas."""
    layers = data.layers
    larger, *others = zip(*(_split(label, layers) for label in labels), strict=True)
    group, codes = np.zeros(len(data.areas), int), np.zeros(len(labels), int)
    if (named := list(dict.fromkeys(larger))) != [None]:
        if None in named:
            raise DataError("benchmark names a larger area for some values. Do so for all or none.")
        try:
            group, found = _groups(data, named, by)
        except DataError as error:
            order = ", then ".join(["larger area", *layers])
            raise DataError(f"{error} A label's parts are read as any {order}.") from None
        codes = found[[named.index(own) for own in larger]]
    places = [
        positions_among(own, known) for own, known in zip(others, layers.values(), strict=True)
    ]
    for (dim, known), own, at in zip(layers.items(), others, places, strict=True):
        if at.min() < 0:
            unknown = dict.fromkeys(own[i] for i in np.flatnonzero(at < 0))
            raise DataError(
                f"benchmark names {some(unknown)}, and the {dim} is one of {some(known, 8)}. Give "
                f"values for those only, as in {_example(layers)}."
            )
    shape = tuple(map(len, layers.values()))
    layer, (row, area) = np.ravel_multi_index(places, shape), np.nonzero(codes[:, None] == group)
    if row_codes(codes, layer).max() + 1 < len(labels):
        raise DataError(f"benchmark names one of {some(labels)} twice. Give each one value.")
    if size := len(data.categories):
        whole = row_codes(codes, layer // size)
        sums, is_full = np.bincount(whole, values)[whole], np.bincount(whole)[whole] == size
        if (odd := np.where(is_full, np.abs(sums - 1) > _ROUNDING, sums >= 1)).any():
            raise DataError(
                f"The benchmark's shares of the categories sum to {sums[odd][0]:.3g}. Give shares "
                "of the same people as the categories cover, which sum to 1 over all of them."
            )
        if np.any(is_full & (np.abs(sums - 1) > 1e-6)):
            warn("The benchmark's shares do not quite sum to 1, and were scaled so that they do.")
        values = np.where(is_full, values / sums, values)
    columns = len(data.areas) * np.prod(shape)
    entries = np.ones(len(row)), (row, area * np.prod(shape) + layer[row])
    return Benchmark(sparse.csr_array(entries, (len(labels), columns)), values, errors)


def _errors(given: Known, labels: list[Any] | None) -> list[Any]:
    if not hasattr(given, "items"):
        return [0.0 if given is None else given] * len(labels or [0])
    errors = dict(given.items())  # type: ignore[union-attr]
    if labels is None or errors.keys() != set(labels):
        raise DataError(
            f"benchmark_se names {some(errors)}. Give one number, or one for each of the "
            "benchmark's labels, with 0 for an exact value."
        )
    return [errors[label] for label in labels]


def checked_benchmark(
    data: Any, is_share: bool, given: Known, se: Known, by: str | None
) -> Benchmark | None:
    """Means, in the outcome's units, of areas whose sizes are known."""
    if by is not None and not hasattr(given, "items"):
        raise DataError("benchmark_by= names the column of a benchmark's labels. Give those too.")
    if given is None:
        if se is not None:
            raise DataError("benchmark_se= is the standard error of benchmark=. Give that too.")
        return None
    if isinstance(data, HouseholdData):
        raise DataError("A benchmark is one mean, and these are categories. Leave out benchmark=.")
    pairs = list(given.items()) if hasattr(given, "items") else []
    labels, values = [label for label, _ in pairs] or None, [v for _, v in pairs] or [given]
    if (layers := getattr(data, "layers", {})) and labels is None:
        raise DataError(
            f"The estimates are by {' and '.join(layers)}, and so is a benchmark. Give it as in "
            f"{_example(layers)}."
        )
    for value in values:
        if not is_number(value) or (is_share and not 0 < value < 1):
            remedy = "a proportion between 0 and 1" if is_share else "a number"
            raise DataError(
                f"benchmark is {value!r}. Give the population's mean, {remedy}, or one for each "
                "larger area by its label. A standard error goes in benchmark_se=."
            )
    errors = _errors(se, labels)
    if not all(is_number(error) and 0 <= error < (0.5 if is_share else np.inf) for error in errors):
        raise DataError(
            f"benchmark_se is {some(errors)}. Give a standard error of 0 or more, in the "
            "benchmark's units: 0.01 for one point of a share."
        )
    if isinstance(data, AreaData) and data.sizes is None:
        raise DataError("A benchmark needs the areas' sizes. Give size= to prepare_areas.")
    if outside := [
        v for v in values if not ("category" in layers or data.y.min() <= v <= data.y.max())
    ]:
        warn(
            f"benchmark is {outside[0]:g}, and {data.outcome_name!r} runs from {data.y.min():g} to "
            f"{data.y.max():g}. Check that it is a mean, in the same units."
        )
    if layers and labels:
        return _layered(data, labels, np.array(values, float), np.array(errors, float), by)
    if labels is None:
        return Benchmark.overall(float(values[0]), len(data.areas), float(errors[0]))
    group, codes = _groups(data, labels, by)
    members = sparse.csr_array(codes[:, None] == group, dtype=float)
    return Benchmark(members, np.array(values, float), np.array(errors, float))
