"""Plots of estimates by wave and by category."""

from collections.abc import Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.figure import Figure

from ...data.arrays import as_list
from ...data.errors import DataError, some
from ...data.prepared.survey import SurveyData
from ...models.saving.record import data_of, flat
from ..estimands import estimand_draws
from ..summaries import describe_draws
from .style import COLOURS, MARKERS, WIDTH, canvas, legend_above, plain, quantity, styled

_MOST_PANELS, _MOST_BARS = 8, 60


def _colours(data: SurveyData) -> Sequence[Any]:
    """One for each category; a ramp if they have an order, or are many."""
    size = len(data.categories)
    if data.is_ordinal or size > len(COLOURS):
        return list(colormaps["viridis"](np.linspace(0, 0.92, size)))
    return COLOURS


@styled
def shares(idata: xr.DataTree) -> Figure:
    """Each area's estimated shares of the categories, as one bar; in the last wave, if any."""
    data = data_of(idata)
    if not getattr(data, "categories", ()):
        raise DataError("This fit has no categories. Use plots.estimates.")
    means = idata["posterior"]["area_mean"]
    values = flat(means.isel(wave=-1, missing_dims="ignore")).mean(axis=0)
    key = values @ np.arange(values.shape[1]) if data.is_ordinal else values[:, 0]
    spread = np.linspace(0, len(key) - 1, min(len(key), _MOST_BARS)).astype(int)
    shown, rows = np.argsort(key)[spread], np.arange(len(spread))
    figure, axes = canvas(1.5 + 0.16 * len(shown))
    starts = np.cumsum(values[shown], axis=1) - values[shown]
    handles = [
        axes.barh(rows, own, left=start, color=colour, edgecolor="white", linewidth=0.4)
        for own, start, colour in zip(values[shown].T, starts.T, _colours(data), strict=False)
    ]
    part = f" ({len(shown)} of {len(key):,} areas shown)" * (len(shown) < len(key))
    axes.set(xlabel=quantity(data) + part, ylabel=plain(data.area_name), xlim=(0, 1))
    axes.set_ylim(-0.6, len(shown) - 0.4)
    axes.set_yticks(rows, [plain(area) for area in means.indexes["area"][shown]], fontsize=8)
    legend_above(figure, handles, means.indexes["category"].tolist())
    return figure


@styled
def trends(idata: xr.DataTree, *, areas: Sequence[Any] | None = None, prob: float = 0.95) -> Figure:
    """Estimates over the waves with their total intervals: the whole population's, or some areas'.

    Args:
        areas: Which to show, in a panel each.
    """
    data = data_of(idata)
    if not (waves := getattr(data, "waves", None)):
        raise DataError("This fit has no waves. Name their column with wave= in prepare.")
    found = estimand_draws(idata, by="all" if areas is None else "area")
    table = describe_draws(found.kinds[0][0], found.index, prob, found.kinds[-1][0])
    known = table.index.unique(0).tolist()
    shown = known if areas is None else as_list(areas)
    if unknown := [area for area in shown if area not in known]:
        raise DataError(f"The fit has no area {some(unknown)}. It has {some(known)}.")
    if not 0 < len(shown) <= _MOST_PANELS:
        raise DataError(f"areas= has {len(shown)} areas. Give 1 to {_MOST_PANELS}.")
    figure, panels = plt.subplots(
        len(shown), figsize=(WIDTH, 1.2 + 2 * len(shown)), sharex=True, squeeze=False
    )
    for axes, area in zip(panels[:, 0], shown, strict=True):
        rows, handles = table.loc[area], []
        for k in range(size := len(data.categories) or 1):
            own, look = rows.iloc[k::size], {"color": _colours(data)[k]}
            marker = MARKERS[k % len(MARKERS)]
            handles += axes.plot(waves.times, own["pm"], marker=marker, markersize=3, **look)
            ends = own["total_lower"], own["total_upper"]
            axes.fill_between(waves.times, *ends, alpha=0.15, linewidth=0, **look)
        axes.set(ylabel=quantity(data), title="" if areas is None else plain(area))
    ticks = np.unique(np.searchsorted(waves.times, np.linspace(0, waves.times[-1], 6) - 1e-9))
    axes.set_xticks(waves.times[ticks], [plain(waves.labels[k], 16) for k in ticks])
    axes.set_xlabel(f"{plain(waves.name)} ({prob:.0%} total intervals)")
    if data.categories:
        legend_above(figure, handles, data.categories)
    return figure
