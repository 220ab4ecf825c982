"""Plots of the chains, drawn by arviz-plots."""

from collections.abc import Callable
from typing import Any

import arviz_plots
import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from ...data.arrays import Array
from ...models.estimates.base import Estimates
from ...models.result import AnyFit, Result, sampled_scalars
from ...models.samplers.chain_statistics import mixing
from ...models.saving.record import is_fit
from ..naming import named_index
from ..summaries import tree_of
from .style import WIDTH, plain, row_name, styled

_PANELS = 6
_MOST_SEARCHED = 200


def _least_ess(quantities: dict[str, Array], number: int) -> dict[str, Array]:
    sizes = {name: float(mixing(draws).ess) for name, draws in quantities.items()}
    names = sorted((name for name in sizes if np.isfinite(sizes[name])), key=sizes.__getitem__)
    return {name: quantities[name] for name in names[:number]}


def _slowest(idata: AnyFit) -> xr.DataTree:
    """The scalar parameters and area means with the least ESS, each under a name fit to show."""
    tree = tree_of(idata)
    means = tree["posterior"]["area_mean"]
    estimates = Estimates.of(means)
    labels = estimates.axes.index
    if is_fit(tree):
        labels = named_index(labels, Result.of(idata).data)
    draws = estimates.by_chain
    spread = np.unique(np.linspace(0, len(labels) - 1, _MOST_SEARCHED).astype(int))
    areas = {f"area {plain(row_name(labels[row]), 28)}": draws[:, :, row] for row in spread}
    chosen = _least_ess(sampled_scalars(tree), _PANELS - 2)
    chosen |= _least_ess(areas, _PANELS - len(chosen))
    # A slash would make the name a path.
    shown = {
        name.replace("/", "\u2215"): (("chain", "draw"), values * 1.0)
        for name, values in chosen.items()
    }
    coords = {dim: means[dim].values for dim in ("chain", "draw")}
    return xr.DataTree.from_dict({"posterior": xr.Dataset(shown, coords)})


def _grid(plot: Callable[..., Any], idata: AnyFit, x: str, y: str, **options: Any) -> Figure:
    shown = idata.once(_slowest) if isinstance(idata, Result) else _slowest(idata)
    panels = len(shown["posterior"].data_vars)
    size = {"figsize": (WIDTH, 0.5 + 1.5 * -(-panels // 2))}
    figure = (
        plot(shown, backend="matplotlib", col_wrap=2, figure_kwargs=size, **options)
        .viz["figure"]
        .item()
    )
    for axes in figure.axes:
        axes.set(xlabel="", ylabel="")
    figure.supxlabel(x, fontsize=9)
    figure.supylabel(y, fontsize=9)
    return figure


@styled
def traces(idata: AnyFit) -> Figure:
    """Draws in order, a colour for each chain, for the quantities that mix most slowly."""
    look = {"trace": {"linewidth": 0.4, "alpha": 0.8}}
    return _grid(arviz_plots.plot_trace, idata, "Draw", "Value", visuals=look)


@styled
def ranks(idata: AnyFit) -> Figure:
    """Each chain's ranks against uniform ones, for the same quantities. Lines stay near 0."""
    figure = _grid(arviz_plots.plot_rank, idata, "Fractional rank", "Excess over uniform")
    # ArviZ's test takes the draws as independent, so its marks would flag chains that are sound.
    for axes in figure.axes:
        for mark in (*axes.texts, *axes.collections):
            mark.remove()
    return figure
