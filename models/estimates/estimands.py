"""Draws of means, totals, quantiles and the user's own statistics, for any grouping."""

from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...data.arrays import Array, Label, Seed, as_list, resolve_seed
from ...data.checking.events import Event
from ...data.errors import DataError, some, warn
from ...data.reading.labels import positions_among
from ..compat.formats import warn_if_only_means_were_benchmarked
from ..population.poststratify import poststratify, summed
from ..prediction.base import Predictor, check_room
from ..prediction.cautions import ModelWarning, size_cautions, subgroup_cautions
from ..result import AnyFit, Result
from .biased import with_bias
from .grouping import Domains, Grouping, domains, layer_keys
from .indicators import ONLY_PROPORTIONS, Indicator, check_estimand, checked_indicators
from .labels import crossed_index, reordered
from .simulation import simulated
from .statistics import SUMS, Levels, Statistic, statistics

_SIMULATED_DRAWS = 1000
"""Those used by default, over all the chains, where units must be simulated."""
_WAVE_SEED_STEP = 1_000_003


@dataclass(frozen=True)
class Estimands:
    """Draws as (indicator, chain, draw, row), for the rows of a table."""

    names: list[str]
    """The indicators'."""
    index: pd.Index
    draws: Array
    total_draws: Array | None
    """For a sample of units, those that allow for the total error."""
    layer: Array
    """For each row, a number for its wave and category."""
    asked: list[str]
    """The index's levels that `by` asked for."""

    @property
    def widest(self) -> Array:
        """The draws with the total error, if there are any, and else the model's."""
        return self.draws if self.total_draws is None else self.total_draws


@dataclass(frozen=True)
class _Wave:
    """One wave's predictor and seed, with draws of each domain's size and total."""

    predictor: Predictor
    seed: int
    sizes: Array
    totals: Array
    """As (draw, domain, category), with one category if the fit has none."""


def estimand_draws(
    fit: AnyFit,
    indicator: Indicator | Sequence[Indicator] = "mean",
    *,
    by: Grouping = "area",
    q: Levels = None,
    threshold: float | None = None,
    event: Event = None,
    draws: int | None = None,
    executor: Executor | None = None,
    random_seed: Seed = None,
) -> Estimands:
    """With the arguments of `indicators`."""
    result = _in_the_datas_order(Result.of(fit))
    asked = checked_indicators(indicator, q, threshold)
    sums = list(dict.fromkeys(str(name) for name in asked if name in SUMS))
    of_units = [name for name in asked if name not in SUMS]
    if of_units and draws is None:
        draws = -(-_SIMULATED_DRAWS // result.chains)
    result = result.thinned(draws)
    _check_layers(result)
    check_estimand(result.data, asked, by, q, threshold)

    predictor = result.predictor
    by, layer_of_key = layer_keys(result.data, by)
    groups = domains(predictor, by)
    layers, added = _layers_and_event(result.data.layers, event, layer_of_key)
    seed = resolve_seed(result.seed if random_seed is None else random_seed)
    _warn_of_limits(result, groups, "total" in sums, bool(of_units))
    wanted = statistics(of_units, result.units, q, threshold) if of_units else {}
    if of_units or (groups.subgroups and result.data.waves):
        predictor = predictor.ready()

    unbiased = _waves(predictor, groups, "total" in sums, seed)
    biased_predictor = with_bias(result, predictor, groups.subgroups, seed)
    biased = None
    if biased_predictor is not None:
        biased = _waves(biased_predictor, groups, "total" in sums, seed)
    filled: Array | slice = slice(None)
    if groups.subgroups:
        groups, filled = groups.without_empty(unbiased[0].sizes)
    index, order, levels = _labelled(groups.index, layers, layer_of_key)
    names = [*sums, *wanted]

    def in_rows(waves: list[_Wave]) -> Array:
        by_wave = [
            [*_sums(wave, sums, filled, added), *_statistics(wave, groups, wanted, executor)]
            for wave in waves
        ]
        values = np.stack([np.stack(found) for found in by_wave], axis=3)
        values = values.reshape(len(names), result.chains, -1, len(order))
        return values[..., order] if any(layer_of_key) else values

    values, total = in_rows(unbiased), None
    if biased is not None:
        total = in_rows(biased)
    elif result.total_error is not None:
        total = values
    layer = order % (len(order) // len(groups.index))
    return Estimands(names, index, values, total, layer, levels)


def _in_the_datas_order(result: Result) -> Result:
    """The user's own model, or a selection from a fit, may have the areas in another."""
    drawn, wanted = list(result.posterior.indexes["area"]), list(result.data.areas)
    if drawn == wanted:
        return result
    if absent := sorted(set(wanted) - set(drawn), key=wanted.index):
        raise DataError(
            f"These draws lack some of the data's areas: {some(absent)}. Use summarize(), or a "
            "model with coords=data.coords."
        )
    tree = result.tree.copy()
    tree["posterior"] = result.posterior.sel(area=wanted)
    return result.with_tree(tree)


def _check_layers(result: Result) -> None:
    """Waves and categories can be grouped only by a multilevel model, and only all together."""
    if result.estimates.axes.layers and not result.predictor.poststratifies:
        raise DataError(ONLY_PROPORTIONS)
    for dim, labels in result.data.layers.items():
        if dim not in result.posterior.indexes or result.posterior.sizes[dim] != len(labels):
            raise DataError("These draws lack some waves or categories. Use the whole fit.")


def _layers_and_event(
    layers: Mapping[str, Sequence[Label]], event: Event, layer_of_key: list[str | None]
) -> tuple[Mapping[str, Sequence[Label]], Array | None]:
    """The table's layers, and the categories to add up, which are then in it no longer."""
    if event is None:
        return layers, None
    if "category" not in layers or "category" in layer_of_key:
        raise DataError(
            "event= adds up a fit's categories. Leave it out, or leave them out of by=."
        )
    places = positions_among(as_list(event), layers["category"])
    if not len(places) or places.min() < 0:
        raise DataError(f"event is {event!r}. Choose from {some(layers['category'], 20)}.")
    return {dim: labels for dim, labels in layers.items() if dim != "category"}, np.unique(places)


def _warn_of_limits(result: Result, groups: Domains, has_totals: bool, has_shapes: bool) -> None:
    predictor, cautions = result.predictor, list[str]()
    if has_totals:
        cautions += size_cautions(predictor)
    if groups.codes is not None:
        cautions += subgroup_cautions(predictor, groups.codes)
    if has_shapes:
        cautions += predictor.shape_cautions()
        warn_if_only_means_were_benchmarked(result.settings, predictor)
    for caution in cautions:
        warn(caution, ModelWarning)


def _waves(predictor: Predictor, groups: Domains, needs_sizes: bool, seed: int) -> list[_Wave]:
    waves = []
    for number, of_wave in enumerate(predictor.waves()):
        # Each wave's unsampled units are drawn afresh.
        wave_seed = seed + _WAVE_SEED_STEP * number
        sizes, totals = _sizes_and_totals(of_wave, groups, needs_sizes, wave_seed)
        waves.append(_Wave(of_wave, wave_seed, sizes, totals.reshape(*totals.shape[:2], -1)))
    return waves


def _sizes_and_totals(
    predictor: Predictor, groups: Domains, needs_sizes: bool, seed: int
) -> tuple[Array, Array]:
    """Each domain's size and total; or 1 and its mean, where it is one area."""
    means = predictor.draws["area_mean"]
    if groups.subgroups is None and not needs_sizes and max(map(len, groups.areas)) == 1:
        return np.ones((1, len(groups.areas))), means[:, np.concatenate(groups.areas)]
    sums = groups.sums(means.shape[1])
    if groups.codes is not None:
        check_room(len(predictor) // 4, 4, sums.shape[0])
        return poststratify(predictor, groups.codes, sums, np.random.default_rng([seed, 2]))
    sizes = np.broadcast_to(predictor.sizes(), means.shape[:2])
    return summed(sums, sizes), summed(sums, (sizes.T * means.T).T)


def _sums(wave: _Wave, names: list[str], filled: Array | slice, added: Array | None) -> list[Array]:
    """Means and totals, each as (draw, domain, category)."""
    sizes, totals = wave.sizes[:, filled, None], wave.totals[:, filled]
    if added is not None:
        totals = totals[..., added].sum(axis=-1, keepdims=True)
    return [totals if name == "total" else totals / sizes for name in names]


def _statistics(
    wave: _Wave, groups: Domains, wanted: dict[str, Statistic], executor: Executor | None
) -> list[Array]:
    """The other indicators, likewise."""
    if not wanted:
        return []
    found = simulated(wave.predictor, groups, list(wanted.values()), wave.seed, executor)
    return list(found[..., None])


def _labelled(
    index: pd.Index, layers: Mapping[str, Sequence[Label]], layer_of_key: list[str | None]
) -> tuple[pd.Index, Array, list[str]]:
    """The rows by group and then layer, put in the order asked for; and the levels asked for."""
    group_levels = iter(index.names)
    asked = [layer or next(group_levels) for layer in layer_of_key]
    if clash := set(index.names) & set(layers):
        raise DataError(
            f"by= has a column named {clash.pop()!r}, as a level of the table is. Rename it."
        )
    index = crossed_index(index, layers)
    if not any(layer_of_key):
        return index, np.arange(len(index)), asked
    index, order = reordered(index, [*asked, *(dim for dim in layers if dim not in asked)])
    return index, order, asked
