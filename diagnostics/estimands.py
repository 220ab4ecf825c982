"""Totals, quantiles, poverty measures and the user's own statistics, by surrogate sampling."""

from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..data.arrays import Array, Label, Seed, as_list, resolve_seed
from ..data.errors import (
    DataError,
    Notes,
    check_choice,
    check_probability,
    count,
    some,
    warn,
    warn_unused,
)
from ..data.prepared.survey import SurveyData
from ..data.reading import Labels, align_labels
from ..models.prediction.cautions import ModelWarning, shape_cautions, size_cautions
from ..models.saving.record import check_fit, flat, recorded, predictor_of, thinned
from ..models.prediction import Predictor
from .statistics import NAMES, WITH_THRESHOLD, Statistic, statistics
from .summaries import summarize_draws

type Indicator = str | Callable[[Array], float]
type Grouping = str | Mapping[Any, Label] | pd.Series

_LEAST_UNITS = 1_000
_UNITS_PER_SAMPLED = 25
_MOST_UNITS = 200_000
_BATCHES = 16


def domains(data: Any, by: Grouping) -> dict[Label, Array]:
    """The positions of the areas in each domain."""
    if isinstance(by, str) or not hasattr(by, "items"):
        check_choice("grouping (or give a mapping from area to group)", by, ["area", "all"])
        if by == "all":
            return {"all": np.arange(len(data.areas))}
        return {label: np.array([index]) for index, label in enumerate(data.areas)}
    named = [area.item() if isinstance(area, np.generic) else area for area, _ in by.items()]
    columns = [Labels(np.arange(len(own)), own) for own in (data.areas, named)]
    known, asked = align_labels("by=", columns, Notes())[1]
    position = {code: index for index, code in enumerate(known)}
    unknown = [area for area, code in zip(named, asked, strict=True) if code not in position]
    if unknown:
        raise DataError(
            f"by= names {count(len(unknown), 'area')} that the fit lacks: {some(unknown)}. Its "
            f"areas are {some(data.areas)}."
        )
    groups: dict[Label, list[int]] = {}
    for code, (_, group) in zip(asked, by.items(), strict=True):
        groups.setdefault(group, []).append(position[code])
    if len(by) < len(position):
        warn(f"by= leaves {count(len(position) - len(by), 'area')} out of every group.")
    return {group: np.unique(areas) for group, areas in groups.items()}


def _simulate(
    model: Predictor, wanted: Sequence[Statistic], seed: int, batch: Sequence[tuple[int, Array]]
) -> Array:
    """Each statistic in each domain of a batch, as (statistic, draw, domain)."""
    results: list[Array] = []
    sampled = model.data.area_counts
    for key, areas in batch:
        rng = np.random.default_rng([seed, key])
        # So many units that their own noise is a few percent of the posterior variance.
        most = int(np.clip(_UNITS_PER_SAMPLED * sampled[areas].sum(), _LEAST_UNITS, _MOST_UNITS))
        width = min(most, int(model.sizes()[..., areas].max() * len(areas)))
        parts = []
        for chunk in model.chunks(width):
            sizes = np.broadcast_to(chunk.sizes()[..., areas], (len(chunk), len(areas)))
            ends = np.cumsum(sizes * np.minimum(most / sizes.sum(axis=1, keepdims=True), 1), axis=1)
            ends = np.floor(ends + rng.uniform(1e-6, 1 - 1e-6, (len(chunk), 1))).astype(int)
            blocks = []
            for area, number in zip(areas, np.diff(ends, prepend=0).T, strict=True):
                if number.any():
                    blocks.append(chunk.area_units(area, number, rng))
                    blocks[-1][np.arange(number.max()) >= number[:, None]] = np.inf
            values = np.sort(blocks[0] if len(blocks) == 1 else np.hstack(blocks), axis=1)
            parts.append([statistic(values, ends[:, -1]) for statistic in wanted])
        results.append(np.concatenate(parts, axis=1))
    return np.stack(results, axis=2)


def _asked(indicator: Any, q: object, threshold: object) -> list[Indicator]:
    """The indicators as a list."""
    asked = as_list(indicator)
    for name in asked or [asked]:
        if not callable(name):
            check_choice("indicator", name, NAMES)
    if q is not None and "quantile" not in asked:
        warn_unused("q", 'the indicator "quantile"')
    if threshold is not None and not any(name in WITH_THRESHOLD for name in asked):
        warn_unused("threshold", f"the indicators {', '.join(WITH_THRESHOLD)}")
    return asked


def indicator_draws(
    idata: xr.DataTree,
    indicator: Indicator | Sequence[Indicator] = "mean",
    *,
    by: Grouping = "area",
    q: float | Sequence[float] | None = None,
    threshold: float | None = None,
    draws: int | None = None,
    executor: Executor | None = None,
    random_seed: Seed = None,
) -> xr.DataArray:
    """The draws behind `indicators`, with dims (indicator, chain, draw, area)."""
    check_fit(idata)
    asked = _asked(indicator, q, threshold)
    linear, chains = [n for n in asked if n in ("mean", "total")], idata["posterior"].sizes["chain"]
    kept = thinned(idata, -(-1000 // chains) if draws is None and linear != asked else draws)
    length = kept["posterior"].sizes["draw"]
    model, means = predictor_of(kept), flat(kept["posterior"]["area_mean"])
    if means.ndim > 2:
        raise DataError("A categorical fit gives proportions only. Read them with summarize().")
    groups, results = domains(model.data, by), dict[str, Array]()

    if linear:
        if "total" in linear and not model.data.size_known:
            raise DataError("Totals need population sizes. Give weights, a reference or a census.")
        for caution in size_cautions(model) if "total" in linear else ():
            warn(caution, ModelWarning)
        single = all(len(areas) == 1 for areas in groups.values()) and "total" not in linear
        sizes = np.broadcast_to(1.0 if single else model.sizes(), means.shape)
        totals = np.column_stack([(sizes[:, a] * means[:, a]).sum(axis=1) for a in groups.values()])
        sums = np.column_stack([sizes[:, areas].sum(axis=1) for areas in groups.values()])
        results |= {name: totals if name == "total" else totals / sums for name in map(str, linear)}
    others = [name for name in asked if name not in linear]
    if others:
        if not isinstance(model.data, SurveyData):
            raise DataError("An area-level fit gives means and totals only. Fit units for more.")
        if "benchmark" in recorded(idata, "settings"):
            warn("The benchmark moves means and totals; other indicators are not benchmarked.")
        wanted = statistics(others, model.data, q, threshold)
        for caution in shape_cautions(model):
            warn(caution, ModelWarning)
        seed = resolve_seed(idata.attrs["random_seed"] if random_seed is None else random_seed)
        tasks, step = list(enumerate(groups.values())), -(-len(groups) // _BATCHES)
        batches = [tasks[start : start + step] for start in range(0, len(tasks), step)]
        work = partial(_simulate, model.ready(), list(wanted.values()), seed)
        found = list((executor.map if executor else map)(work, batches))
        results |= dict(zip(wanted, np.concatenate(found, axis=2), strict=True))
    values = np.stack(list(results.values())).reshape(len(results), chains, length, -1)
    coords = {"indicator": list(results), "area": list(groups)}
    return xr.DataArray(values, coords, ("indicator", "chain", "draw", "area"))


def indicators(
    idata: xr.DataTree,
    indicator: Indicator | Sequence[Indicator] = "mean",
    *,
    prob: float = 0.95,
    **options: Any,
) -> pd.DataFrame:
    """Estimates beyond the area mean, with the columns of `summarize`.

    For each posterior draw a population is simulated and the statistic is taken from it. One
    indicator gives a row for each area; several give rows by (indicator, area).

    Args:
        indicator: "mean", "total", "median", "quantile", "share_above", "share_below",
            "poverty_rate", "poverty_gap", "gini"; a function of an array of outcomes; or a list.
            A large area is stood for by an evenly drawn part of it, so a function should not
            depend on the array's length.
        prob: The intervals' probability.
        by: "area", "all" for the whole population, or a mapping from area to group.
        q: The level or levels for "quantile", such as [0.85, 0.95].
        threshold: For the shares and the poverty measures. The poverty line is by default 60% of
            the weighted sample median, and is shown in the indicator's name.
        draws: Draws to use from each chain; by default 1,000 in all where units are simulated.
        executor: Any `concurrent.futures` executor to share the areas; the result is the same.
        random_seed: By default the fit's own.
    """
    check_probability(prob)
    values = indicator_draws(idata, indicator, **options)
    index = pd.Index(values["area"].values.tolist(), name="area")
    names = values["indicator"].values.tolist()
    tables = [summarize_draws(own, index, prob) for own in values.values]
    table = tables[0] if len(tables) == 1 else pd.concat(tables, keys=names, names=["indicator"])
    table.attrs["indicators"] = names
    return table
