"""Plots of the chains, drawn by arviz-plots."""

from collections.abc import Callable
from typing import Any

import arviz_plots
import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from ...models.compat.accessors import scalar_parameters
from ...models.result import data_of
from ...models.samplers.convergence import chain_statistic
from ..naming import named_index
from ..summaries import area_index, by_estimate
from .style import WIDTH, plain, row_name, styled

_PANELS = 6


def _slowest(idata: xr.DataTree) -> xr.DataTree:
    """The scalar parameters and area means with the least ESS, each under a name fit to show."""
    scalars, means = scalar_parameters(idata), idata["posterior"]["area_mean"]
    columns, labels = by_estimate(means), area_index(means)
    labels = named_index(labels, data_of(idata)) if "prepared_data" in idata.children else labels
    spread = np.unique(np.linspace(0, len(labels) - 1, 200).astype(int))
    areas = {f"area {plain(row_name(labels[i]), 28)}": columns[:, :, i] for i in spread}

    def least(found: dict[str, np.ndarray], number: int) -> dict[str, np.ndarray]:
        sizes = {name: float(chain_statistic("ess", values)) for name, values in found.items()}
        names = sorted((name for name in found if np.isfinite(sizes[name])), key=sizes.__getitem__)
        return {name: found[name] for name in names[:number]}

    chosen = least(scalars, _PANELS - 2)
    chosen |= least(areas, _PANELS - len(chosen))
    # A slash would make the name a path.
    shown = {
        name.replace("/", "\u2215"): (("chain", "draw"), values * 1.0)
        for name, values in chosen.items()
    }
    coords = {dim: means[dim].values for dim in ("chain", "draw")}
    return xr.DataTree.from_dict({"posterior": xr.Dataset(shown, coords)})


def _grid(plot: Callable[..., Any], idata: xr.DataTree, x: str, y: str, **options: Any) -> Figure:
    shown = _slowest(idata)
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
def traces(idata: xr.DataTree) -> Figure:
    """Draws in order, a colour for each chain, for the quantities that mix most slowly."""
    look = {"trace": {"linewidth": 0.4, "alpha": 0.8}}
    return _grid(arviz_plots.plot_trace, idata, "Draw", "Value", visuals=look)


@styled
def ranks(idata: xr.DataTree) -> Figure:
    """Each chain's ranks against uniform ones, for the same quantities. Lines stay near 0."""
    figure = _grid(arviz_plots.plot_rank, idata, "Fractional rank", "Excess over uniform")
    # ArviZ's test takes the draws as independent, so its marks would flag chains that are sound.
    for axes in figure.axes:
        for mark in (*axes.texts, *axes.collections):
            mark.remove()
    return figure
