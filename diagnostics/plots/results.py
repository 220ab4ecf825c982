"""Plots of the estimates."""

import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from ...data.errors import DataError, some, warn
from ...models.result import data_of
from ...models.saving.record import flat
from ..comparison import Result, intervals
from ..naming import named_index
from ..summaries import co_clustering, summarize
from .compact import LETTERS, NARROW, as_percentages, fitted_legend
from .style import (
    COLOURS,
    GREY,
    MARKERS,
    canvas,
    legend_above,
    plain,
    quantity,
    row_name,
    styled,
)

_MOST_MARKS = 150
_MOST_ROWS = 60


def _has_bias(table: pd.DataFrame) -> bool:
    """Under bias=0 the total interval is the model's own."""
    if "total_lower" not in table:
        return False
    wider = (table["total_lower"] < table["lower"]) | (table["total_upper"] > table["upper"])
    return bool(wider.any())


@styled
def estimates(
    results: Result | Mapping[str, Result],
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
    single = isinstance(results, xr.DataTree | pd.DataFrame)
    named: Mapping[str, Any] = {"estimate": results} if single else results
    for name, result in named.items():
        if isinstance(result, pd.DataFrame) and result.attrs.get("prob", prob) != prob:
            warn(f"{name!r} has {result.attrs['prob']:.0%} intervals. Make it with prob={prob}.")
    given = [r if isinstance(r, pd.DataFrame) else summarize(r, prob) for r in named.values()]
    tables = [pd.concat([intervals(t, prob), t.filter(regex="^total_")], axis=1) for t in given]
    order = tables[0]["estimate"].sort_values().index
    most = int(np.clip(_MOST_MARKS // len(tables), 8, _MOST_ROWS))
    shown = order[np.linspace(0, len(order) - 1, min(most, len(order))).astype(int)]
    if areas is not None:
        if unknown := [area for area in areas if area not in order]:
            raise DataError(f"The fit has no area {some(unknown)}. It has {some(order)}.")
        shown = tables[0].loc[list(areas)[::-1]].index
    height = 0.9 + len(shown) * (0.08 + 0.08 * len(tables))
    figure, axes = plt.subplots(figsize=(NARROW, height))
    rows, handles = np.arange(len(shown)), []
    for index, table in enumerate(table.reindex(shown) for table in tables):
        at, colour = rows + 0.8 * (0.5 - (index + 0.5) / len(tables)), COLOURS[index % len(COLOURS)]
        has_bias = _has_bias(tables[index])
        axes.hlines(at, table["lower"], table["upper"], colour, linewidth=2.2 if has_bias else 1.3)
        if has_bias:
            axes.hlines(at, table["total_lower"], table["total_upper"], colour, linewidth=0.8)
        # A hollow marker stands out from the thick line.
        look: dict[str, Any] = {"color": colour, "markerfacecolor": "white", "markersize": 4}
        handles += axes.plot(table["estimate"], at, MARKERS[index % len(MARKERS)], **look)
    if truth is not None:
        handles += axes.plot(truth.reindex(shown), rows, "kx", markersize=5)
    for row in rows[::2]:
        axes.axhspan(row - 0.5, row + 0.5, color="#f3f3f3", zorder=0, linewidth=0)
    fits = [data_of(result) for result in named.values() if not isinstance(result, pd.DataFrame)]
    keys = named_index(shown, fits[0]) if fits else shown
    names = [plain(row_name(key), 36 if isinstance(key, tuple) else 32) for key in keys]
    axes.set_yticks(rows, names)
    what = plain(label, 60) if label else quantity(fits[0]) if fits else "Estimate"
    part = f"{len(shown)} of {len(order):,} shown" if len(shown) < len(order) else ""
    kinds = ": thin with the bias, thick without" * any(map(_has_bias, tables))
    room = LETTERS - max(map(len, names), default=0)
    texts = what, f"({prob:.0%} intervals{kinds})", part
    lines = [line for own in texts for line in textwrap.wrap(own, room)]
    axes.set(xlabel="\n".join(lines), ylim=(-0.6, len(shown) - 0.4))
    figure.set_figheight(height + 0.15 * axes.get_xlabel().count("\n"))
    axes.locator_params("x", nbins=room // 7, steps=[1, 2, 5, 10])
    if percent or (fits and fits[0].is_share):
        as_percentages(axes.xaxis)
    if fits:
        axes.set_ylabel(plain(fits[0].area_name))
    if len(handles) > 1:
        fitted_legend(figure, handles, [*named, "truth"][: len(handles)])
    return figure


@styled
def against_truth(table: pd.DataFrame, *, label: str = "", prob: float = 0.95) -> Figure:
    """Estimates and their intervals against the truth, from the `areas` of `validate`."""
    figure, axes = canvas(4.6)
    kinds, what = [k for k in ("total", "hpdi") if f"{k}_lower" in table], plain(label, 50)
    handles, names = [], []
    for covered, colour, marker in ((True, COLOURS[0], "o"), (False, COLOURS[1], "s")):
        if len(own := table[table["covered"] == covered]):
            for kind, width in zip(kinds, (0.7, 2.0), strict=False):
                ends = own[f"{kind}_lower"], own[f"{kind}_upper"]
                axes.vlines(own["truth"], *ends, colour, linewidth=width, alpha=0.6)
            handles += axes.plot(own["truth"], own["pm"], marker, color=colour, markersize=4)
            names.append(f"{'held' if covered else 'missed'}: {len(own):,}")
    middle = table["truth"].mean()
    handles.append(
        axes.axline((middle, middle), slope=1, color=GREY, linewidth=0.8, linestyle="--")
    )
    note = ": thin with the bias, thick without" * (len(kinds) > 1)
    axes.set(xlabel=f"True {what}".strip(), ylabel=f"Estimate\n({prob:.0%} intervals{note})")
    legend_above(figure, handles, [*names, "no error"])
    return figure


@styled
def sensitivity_curves(
    table: pd.DataFrame, *, areas: Sequence[Any] | None = None, label: str = "Estimate"
) -> Figure:
    """Estimates against the assumed odds ratio, from `sensitivity`; by default for 4 areas."""
    figure, axes = canvas()
    keys, handles = table.index.droplevel("odds_ratio"), []
    known = list(keys.unique())
    shown = known[:4] if areas is None else list(areas)
    if unknown := [area for area in shown if area not in known]:
        raise DataError(f"The table has no area {some(unknown)}. It has {some(known)}.")
    for index, area in enumerate(shown):
        own = table[keys.isin([area])].droplevel(list(range(1, table.index.nlevels))).sort_index()
        handles += axes.plot(
            own.index, own["pm"], marker=MARKERS[index % len(MARKERS)], markersize=4
        )
        axes.fill_between(
            own.index,
            own["hpdi_lower"],
            own["hpdi_upper"],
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
def cluster_matrix(idata: xr.DataTree) -> Figure:
    """How often each two strata share a cluster in a `pitman_yor` fit."""
    order = np.argsort(flat(idata["posterior"]["mu"]).mean(axis=0))
    figure, axes = canvas(4.6)
    image = axes.imshow(
        co_clustering(idata).to_numpy()[np.ix_(order, order)], cmap="cividis", vmin=0, vmax=1
    )
    axes.set(xlabel="Strata, by rising mean", ylabel="Strata, by rising mean")
    figure.colorbar(image, label="Probability of sharing a cluster")
    return figure
