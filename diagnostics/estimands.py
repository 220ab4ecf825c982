"""Totals, quantiles, poverty measures and the user's own statistics, for any grouping."""

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..data.arrays import Array, Seed, as_list, resolve_seed
from ..data.checking.outcome import Event
from ..data.errors import (
    DataError,
    check_choice,
    check_probability,
    check_switch,
    silenced,
    some,
    warn,
    warn_unused,
)
from ..data.prepared.households import HouseholdData
from ..data.prepared.survey import SurveyData
from ..data.reading.labels import positions_among
from ..models.bias.layers import walk_root
from ..models.population.poststratify import poststratify, summed
from ..models.prediction import Predictor
from ..models.prediction.cautions import (
    ModelWarning,
    shape_cautions,
    size_cautions,
    subgroup_cautions,
)
from ..models.prediction.pointwise import check_room
from ..models.saving.record import (
    current,
    data_of,
    flat,
    predictor_of,
    recorded,
    thinned,
    total_error_of,
)
from .grouping import Domains, Grouping, check_keys, domains, layer_keys
from .layers import crossed_index, for_each_outcome, reordered
from .simulation import simulated
from .statistics import NAMES, WITH_THRESHOLD, Statistic, statistics
from .summaries import summarize_draws

type Indicator = str | Callable[[Array], float]

_ONLY_PROPORTIONS = "A categorical fit gives proportions only. Read them with summarize()."


def _sizes_and_totals(model: Predictor, groups: Domains, sums: Any, seed: int) -> tuple[Array, ...]:
    """Draws for each row of `sums`, whose columns are areas or their subgroups."""
    if groups.codes is not None:
        check_room(len(model) // 4, 4, sums.shape[0])
        return poststratify(model, groups.codes, sums, np.random.default_rng([seed, 2]))
    means = model.draws["area_mean"]
    sizes = np.broadcast_to(model.sizes(), means.shape[:2])
    return summed(sums, sizes), summed(sums, (sizes.T * means.T).T)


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


def check_estimand(data: Any, indicator: Any, by: Grouping, q: Any, threshold: Any) -> None:
    """Refuse what no fit of these data could give, so that it can be done before sampling."""
    with silenced(ours_only=True):  # The estimates give any warning.
        asked = _asked(indicator, q, threshold)
    check_keys(data, by)
    if isinstance(data, HouseholdData):
        raise DataError(_ONLY_PROPORTIONS)
    if "total" in asked and not data.size_known:
        raise DataError("Totals need population sizes. Give weights, a reference or a census.")
    if others := [name for name in asked if name not in ("mean", "total")]:
        if not isinstance(data, SurveyData):
            raise DataError("An area-level fit gives means and totals only. Fit units for more.")
        if data.categories:
            raise DataError('Categories have shares ("mean") and counts ("total"). Ask for those.')
        statistics(others, data, q, threshold)


@dataclass(frozen=True)
class EstimandDraws:
    """Draws as (indicator, chain, draw, domain)."""

    names: list[str]
    index: pd.Index
    kinds: list[Array]
    """The model's and then, for a sample of units, those that allow for the total error."""
    layer: Array
    """For each domain, a number for its wave and category."""
    asked: list[str]
    """The index's levels that `by` asked for."""


def _in_the_datas_order(idata: xr.DataTree) -> xr.DataTree:
    """The user's own model, or a selection from a fit, may have the areas in another."""
    own, wanted = list(idata["posterior"].indexes["area"]), list(data_of(idata).areas)
    if own == wanted:
        return idata
    if absent := sorted(set(wanted) - set(own), key=wanted.index):
        raise DataError(
            f"These draws lack some of the data's areas: {some(absent)}. Use summarize(), or a "
            "model with coords=data.coords."
        )
    result = idata.copy()
    result["posterior"] = idata["posterior"].to_dataset().sel(area=wanted)
    return result


def _with_total_error(
    idata: xr.DataTree, model: Predictor, groups: Domains, seed: int
) -> list[Predictor]:
    """The model, and the same with its bias drawn, unless that is known to be zero."""
    group = total_error_of(idata)
    if group is None or not (group.attrs["shared_bias"] or group.attrs["area_bias"]):
        return [model]
    draws = {name: flat(group[name]) for name in ("area_mean", "shift")}
    if groups.subgroups and groups.codes is not None:
        waves, root = model.data.waves, np.ones((1, 1))
        if waves:
            root = walk_root(waves.times, recorded(idata, "settings")["persistence"][1])
        biases = partial(groups.subgroups.biases, group.attrs["subgroup_bias"], len(model))
        stages = range(len(model.stages))
        by_stage = np.stack([biases(seed + k, root) for k in stages], axis=-1) @ model.stages.root.T
        draws["subgroup_shift"] = by_stage if waves else by_stage[:, :, 0]
    return [model, replace(model, draws={**model.draws, **draws})]


def _linear(model: Predictor, groups: Domains, needs_sizes: bool, seed: int) -> tuple[Array, ...]:
    """Each domain's size and total; or 1 and its mean, where it is one area."""
    means = model.draws["area_mean"]
    if groups.subgroups is None and not needs_sizes and max(map(len, groups.areas)) == 1:
        return np.ones((1, len(groups.areas))), means[:, np.concatenate(groups.areas)]
    return _sizes_and_totals(model, groups, groups.sums(means.shape[1]), seed)


def _events(event: Event, layers: dict[str, Any], of_layers: list[str | None]) -> Array | None:
    """The categories to add up, which are then a layer no longer."""
    if event is None:
        return None
    if "category" not in layers or "category" in of_layers:
        raise DataError(
            "event= adds up a fit's categories. Leave it out, or leave them out of by=."
        )
    categories = layers.pop("category")
    places = positions_among(as_list(event), categories)
    if not len(places) or places.min() < 0:
        raise DataError(f"event is {event!r}. Choose from {some(categories, 20)}.")
    return np.unique(places)


def _labelled(
    index: pd.Index, layers: dict[str, Any], of_layers: list[str | None]
) -> tuple[pd.Index, Array, list[str]]:
    """The rows by group and then layer, put in the order asked for; and the levels asked for."""
    own = iter(index.names)
    asked = [layer or next(own) for layer in of_layers]
    if clash := set(index.names) & set(layers):
        raise DataError(
            f"by= has a column named {clash.pop()!r}, as a level of the table is. Rename it."
        )
    index = crossed_index(index, layers)
    if not any(of_layers):
        return index, np.arange(len(index)), asked
    return *reordered(index, [*asked, *(dim for dim in layers if dim not in asked)]), asked


def estimand_draws(
    idata: xr.DataTree,
    indicator: Indicator | Sequence[Indicator] = "mean",
    *,
    by: Grouping = "area",
    q: float | Sequence[float] | None = None,
    threshold: float | None = None,
    event: Event = None,
    draws: int | None = None,
    executor: Executor | None = None,
    random_seed: Seed = None,
) -> EstimandDraws:
    """With the arguments of `indicators`."""
    idata = _in_the_datas_order(current(idata))
    asked = _asked(indicator, q, threshold)
    linear, chains = [n for n in asked if n in ("mean", "total")], idata["posterior"].sizes["chain"]
    kept = thinned(idata, -(-1000 // chains) if draws is None and linear != asked else draws)
    model = predictor_of(kept)
    layers = dict(getattr(model.data, "layers", {}))
    if model.draws["area_mean"].ndim > 2 and model.specification.kind != "multilevel":
        raise DataError(_ONLY_PROPORTIONS)
    if any(
        dim not in kept["posterior"].indexes or len(own) != kept["posterior"].sizes[dim]
        for dim, own in layers.items()
    ):
        raise DataError("These draws lack some waves or categories. Use the whole fit.")
    check_estimand(model.data, asked, by, q, threshold)
    by, of_layers = layer_keys(model.data, by)
    groups, others = domains(model, by), [name for name in asked if name not in linear]
    chosen = _events(event, layers, of_layers)
    seed = resolve_seed(idata.attrs["random_seed"] if random_seed is None else random_seed)
    for caution in size_cautions(model) if "total" in linear else ():
        warn(caution, ModelWarning)
    for caution in () if groups.codes is None else subgroup_cautions(model, groups.codes):
        warn(caution, ModelWarning)
    wanted = dict[str, Statistic]()
    if others:
        if "benchmark" in recorded(idata, "settings") and "shift" not in model.draws:
            warn("An earlier release benchmarked only this fit's means and totals. Fit it again.")
        wanted = statistics(others, model.data, q, threshold)
        for caution in shape_cautions(model):
            warn(caution, ModelWarning)
    if others or (groups.subgroups and "wave" in layers):
        model = model.ready()
    models, filled = (
        [own.waves() for own in _with_total_error(kept, model, groups, seed)],
        slice(None),
    )
    # Each wave's unsampled units are drawn afresh.
    seeds = [seed + 1_000_003 * wave for wave in range(len(models[0]))]
    sums = [
        [_linear(own, groups, "total" in linear, s) for own, s in zip(waves, seeds, strict=True)]
        for waves in models
    ]
    if groups.subgroups:
        groups, filled = groups.without_empty(sums[0][0][0])  # type: ignore[assignment]
    names, kinds = [*dict.fromkeys(map(str, linear)), *wanted], []
    index, order, levels = _labelled(groups.index, layers, of_layers)
    for waves, each in zip(models, sums, strict=True):
        by_wave = []
        for own, (sizes, totals), s in zip(waves, each, seeds, strict=True):
            sizes, totals = sizes[:, filled], totals[:, filled]
            totals = totals if chosen is None else totals[..., chosen].sum(axis=-1)
            found = [
                totals if n == "total" else (totals.T / sizes.T).T for n in dict.fromkeys(linear)
            ]
            found += list(simulated(own, groups, [*wanted.values()], s, executor)) if wanted else []
            by_wave.append(np.stack(found))
        values = np.stack(by_wave, axis=3).reshape(len(names), chains, -1, len(order))
        kinds.append(values[..., order] if any(of_layers) else values)
    is_unbiased = len(kinds) == 1 and "total_error" in kept.children
    layer = order % (len(order) // len(groups.index))
    return EstimandDraws(names, index, kinds * (1 + is_unbiased), layer, levels)


def indicator_draws(
    idata: xr.DataTree,
    indicator: Indicator | Sequence[Indicator] = "mean",
    *,
    by: Grouping = "area",
    q: float | Sequence[float] | None = None,
    threshold: float | None = None,
    event: Event = None,
    draws: int | None = None,
    executor: Executor | None = None,
    random_seed: Seed = None,
    total_error: bool = False,
) -> xr.DataArray:
    """The draws behind `indicators`, with dims (indicator, chain, draw, area).

    With a covariate or a larger area in `by`, the last dim has its name. With several keys it is
    "domain", and has a MultiIndex.

    Args:
        total_error: Whether to give the draws that allow for the volunteers' bias too.
    """
    check_switch("total_error", total_error)
    options: dict[str, Any] = {"by": by, "q": q, "threshold": threshold, "draws": draws}
    options |= {"event": event, "executor": executor, "random_seed": random_seed}
    found = estimand_draws(idata, indicator, **options)
    names, values, index = found.names, found.kinds[-1 if total_error else 0], found.index
    dims = ["indicator", "chain", "draw", "domain"]
    index = index.set_names([f"{name}_" if name in dims else name for name in index.names])
    if isinstance(index, pd.MultiIndex):
        coords = xr.Coordinates.from_pandas_multiindex(index, "domain")
    else:
        dims[-1], coords = index.name, xr.Coordinates({index.name: index.tolist()})
    return xr.DataArray(values, coords, dims).assign_coords(indicator=names)


@for_each_outcome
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
        by: "area"; "all" for the whole population; a covariate, by its levels or bins; a column
            of `nested_in`; a mapping from area to group; or a list of these, for a MultiIndex.
            Subgroups add up to their area in every draw. Any "wave" and "category" come last,
            unless they are listed.
        q: The level or levels for "quantile", such as [0.85, 0.95].
        threshold: For the shares and the poverty measures. The poverty line is by default 60% of
            the weighted sample median, and is shown in the indicator's name.
        event: For a fit with categories, the answers whose joint share is wanted.
        draws: Draws to use from each chain; by default 1,000 in all where units are simulated.
        executor: Any `concurrent.futures` executor to share the areas; the result is the same.
        random_seed: By default the fit's own.
    """
    check_probability(prob)
    found = estimand_draws(idata, indicator, **options)
    names, kinds = found.names, zip(*found.kinds, strict=True)
    tables = [summarize_draws(own, found.index, prob, *total) for own, *total in kinds]
    table = tables[0] if len(tables) == 1 else pd.concat(tables, keys=names, names=["indicator"])
    table.attrs["indicators"] = names
    return table
