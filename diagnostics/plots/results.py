"""Plots of the estimates."""

import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from ...data.errors import DataError, some, warn
from ...data.prepared.base import Prepared
from ...models.result import AnyFit, Result
from ...models.saving.record import flat, is_fit
from ..comparison import FitOrTable, intervals
from ..naming import named_index
from ..summaries import TOTAL_ENDS, co_clustering, summarize, tree_of
from .compact import LETTERS, NARROW, as_percentages, fitted_legend
from .style import (
    COLOURS,
    GREY,
    MARKERS,
    canvas,
    legend_above,
    new_figure,
    plain,
    quantity,
    row_name,
    styled,
)

_MOST_MARKS = 150
_MOST_ROWS = 60
_TWO_LINES = ": thin with the bias, thick without"


def _has_bias(table: pd.DataFrame) -> bool:
    """Under bias=0 the total interval is the model's own."""
    if "total_lower" not in table:
        return False
    wider = (table["total_lower"] < table["lower"]) | (table["total_upper"] > table["upper"])
    return bool(wider.any())


def _by_name(results: FitOrTable | Mapping[str, FitOrTable], prob: float) -> dict[str, Any]:
    """Fits opened, and tables as they are."""
    if isinstance(results, xr.DataTree | Result | pd.DataFrame):
        results = {"estimate": results}
    named = dict[str, Any](results)
    for name, given in named.items():
        if isinstance(given, pd.DataFrame) and given.attrs.get("prob", prob) != prob:
            warn(f"{name!r} has {given.attrs['prob']:.0%} intervals. Make it with prob={prob}.")
        if is_fit(given):
            named[name] = Result.of(given)
    return named


def _ends(given: FitOrTable, prob: float) -> pd.DataFrame:
    """Each estimate with its interval, and any total interval."""
    table = given if isinstance(given, pd.DataFrame) else summarize(given, prob)
    return pd.concat([intervals(table, prob), table.filter(TOTAL_ENDS)], axis=1)


def _rows_shown(tables: list[pd.DataFrame], areas: Sequence[Any] | None) -> pd.Index:
    """From the bottom of the plot up."""
    order = tables[0]["estimate"].sort_values().index
    if areas is None:
        most = int(np.clip(_MOST_MARKS // len(tables), 8, _MOST_ROWS))
        return order[np.linspace(0, len(order) - 1, min(most, len(order))).astype(int)]
    if unknown := [area for area in areas if area not in order]:
        raise DataError(f"The fit has no area {some(unknown)}. It has {some(order)}.")
    return tables[0].loc[list(areas)[::-1]].index


def _draw_intervals(axes: Axes, tables: list[pd.DataFrame], shown: pd.Index) -> list[Any]:
    """Those of each table, side by side in each row. Returns a handle for each table."""
    handles = []
    for place, whole in enumerate(tables):
        table = whole.reindex(shown)
        at = np.arange(len(shown)) + 0.8 * (0.5 - (place + 0.5) / len(tables))
        colour = COLOURS[place % len(COLOURS)]
        has_bias = _has_bias(whole)
        axes.hlines(at, table["lower"], table["upper"], colour, linewidth=2.2 if has_bias else 1.3)
        if has_bias:
            axes.hlines(at, table["total_lower"], table["total_upper"], colour, linewidth=0.8)
        # A hollow marker stands out from the thick line.
        look: dict[str, Any] = {"color": colour, "markerfacecolor": "white", "markersize": 4}
        handles += axes.plot(table["estimate"], at, MARKERS[place % len(MARKERS)], **look)
    return handles


def _axis_title(label: str | None, data: Prepared | None) -> str:
    if label:
        return plain(label, 60)
    return "Estimate" if data is None else quantity(data)


@styled
def estimates(
    results: FitOrTable | Mapping[str, FitOrTable],
    *,
    truth: pd.Series | None = None,
    areas: Sequence[Any] | None = None,
    prob: float = 0.95,
    label: str | None = None,
    percent: bool = False,
) -> Figure:
    """Each area's estimate and interval, for one fit or for several side by side.

    The thick line is the model's own interval, and the thin one the total interval.

    Args:
        results: A fit or an estimator's table, or several by name.
        truth: Known values by area, shown as crosses.
        areas: Which to show. By default they are sorted by estimate; of many, an even spread.
        label: The axis label, if not the outcome's name.
        percent: Whether the tables hold shares, to be shown as percentages. A fit's shares are.
    """
    named = _by_name(results, prob)
    tables = [_ends(given, prob) for given in named.values()]
    shown = _rows_shown(tables, areas)
    fits = [Result.of(given) for given in named.values() if not isinstance(given, pd.DataFrame)]
    data = fits[0].data if fits else None
    height = 0.9 + len(shown) * (0.08 + 0.08 * len(tables))
    figure = new_figure(NARROW, height)
    axes = figure.subplots()
    rows = np.arange(len(shown))
    handles = _draw_intervals(axes, tables, shown)
    if truth is not None:
        handles += axes.plot(truth.reindex(shown), rows, "kx", markersize=5)
    for row in rows[::2]:
        axes.axhspan(row - 0.5, row + 0.5, color="#f3f3f3", zorder=0, linewidth=0)
    keys = shown if data is None else named_index(shown, data)
    names = [plain(row_name(key), 36 if isinstance(key, tuple) else 32) for key in keys]
    axes.set_yticks(rows, names)
    kinds = _TWO_LINES if any(map(_has_bias, tables)) else ""
    texts = [_axis_title(label, data), f"({prob:.0%} intervals{kinds})"]
    if len(shown) < len(tables[0]):
        texts.append(f"{len(shown)} of {len(tables[0]):,} shown")
    room = LETTERS - max(map(len, names), default=0)
    lines = [line for text in texts for line in textwrap.wrap(text, room)]
    axes.set(xlabel="\n".join(lines), ylim=(-0.6, len(shown) - 0.4))
    figure.set_figheight(height + 0.15 * axes.get_xlabel().count("\n"))
    axes.locator_params("x", nbins=room // 7, steps=[1, 2, 5, 10])
    if percent or (data is not None and data.is_share):
        as_percentages(axes.xaxis)
    if data is not None:
        axes.set_ylabel(plain(data.area_name))
    if len(handles) > 1:
        fitted_legend(figure, handles, [*named, "truth"][: len(handles)])
    return figure


@styled
def against_truth(table: pd.DataFrame, *, label: str = "", prob: float = 0.95) -> Figure:
    """Estimates and their intervals against the truth, from the `areas` of `validate`."""
    figure, axes = canvas(4.6)
    kinds = [kind for kind in ("total", "hpdi") if f"{kind}_lower" in table]
    what = plain(label, 50)
    handles = []
    names = []
    for covered, colour, marker in ((True, COLOURS[0], "o"), (False, COLOURS[1], "s")):
        rows = table[table["covered"] == covered]
        if not len(rows):
            continue
        for kind, width in zip(kinds, (0.7, 2.0), strict=False):
            ends = rows[f"{kind}_lower"], rows[f"{kind}_upper"]
            axes.vlines(rows["truth"], *ends, colour, linewidth=width, alpha=0.6)
        handles += axes.plot(rows["truth"], rows["pm"], marker, color=colour, markersize=4)
        names.append(f"{'held' if covered else 'missed'}: {len(rows):,}")
    middle = table["truth"].mean()
    handles.append(
        axes.axline((middle, middle), slope=1, color=GREY, linewidth=0.8, linestyle="--")
    )
    note = _TWO_LINES if len(kinds) > 1 else ""
    axes.set(xlabel=f"True {what}".strip(), ylabel=f"Estimate\n({prob:.0%} intervals{note})")
    legend_above(figure, handles, [*names, "no error"])
    return figure


@styled
def sensitivity_curves(
    table: pd.DataFrame, *, areas: Sequence[Any] | None = None, label: str = "Estimate"
) -> Figure:
    """Estimates against the assumed odds ratio, from `sensitivity`; by default for 4 areas."""
    figure, axes = canvas()
    keys = table.index.droplevel("odds_ratio")
    handles = []
    known = list(keys.unique())
    shown = known[:4] if areas is None else list(areas)
    if unknown := [area for area in shown if area not in known]:
        raise DataError(f"The table has no area {some(unknown)}. It has {some(known)}.")
    for index, area in enumerate(shown):
        rows = table[keys.isin([area])].droplevel(list(range(1, table.index.nlevels))).sort_index()
        handles += axes.plot(
            rows.index, rows["pm"], marker=MARKERS[index % len(MARKERS)], markersize=4
        )
        axes.fill_between(
            rows.index,
            rows["hpdi_lower"],
            rows["hpdi_upper"],
            color=handles[-1].get_color(),
            alpha=0.15,
            linewidth=0,
        )
    ratios = table.index.unique("odds_ratio")
    axes.set(
        xscale="log",
        xlabel="Odds ratio of volunteering, per SD of the outcome",
        ylabel=plain(label, 50),
    )
    axes.set_xticks(ratios, [f"{ratio:g}" for ratio in ratios])
    axes.xaxis.set_minor_locator(NullLocator())
    if len(shown) > 1:
        legend_above(figure, handles, list(map(row_name, shown)))
    return figure


@styled
def cluster_matrix(idata: AnyFit) -> Figure:
    """How often each two strata share a cluster in a `pitman_yor` fit."""
    order = np.argsort(flat(tree_of(idata)["posterior"]["mu"]).mean(axis=0))
    figure, axes = canvas(4.6)
    image = axes.imshow(
        co_clustering(idata).to_numpy()[np.ix_(order, order)], cmap="cividis", vmin=0, vmax=1
    )
    axes.set(xlabel="Strata, by rising mean", ylabel="Strata, by rising mean")
    figure.colorbar(image, label="Probability of sharing a cluster")
    return figure
