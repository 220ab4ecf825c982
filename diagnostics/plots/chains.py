"""Plots of the chains."""

from collections.abc import Callable

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ...data.arrays import Array
from ...models.estimates.base import Estimates
from ...models.result import AnyFit, Result, sampled_scalars
from ...models.samplers.chain_statistics import mixing
from ...models.saving.record import is_fit
from ..naming import named_index
from ..summaries import tree_of
from .style import WIDTH, new_figure, plain, row_name, styled

_PANELS = 6
_RANK_POINTS = 200


def _least_ess(draws: Array, number: int) -> Array:
    """The positions of so many of the quantities of (chain, draw, quantity) that vary."""
    sizes = mixing(draws).ess
    return np.argsort(sizes, kind="stable")[: min(number, np.isfinite(sizes).sum())]


def _slowest(idata: AnyFit) -> list[tuple[str, Array]]:
    """The scalar parameters and area means with the least ESS, each with a name fit to show."""
    tree = tree_of(idata)
    estimates = Estimates.of(tree["posterior"]["area_mean"])
    labels = estimates.axes.index
    if is_fit(tree):
        labels = named_index(labels, Result.of(idata).data)
    chosen = []
    if scalars := list(sampled_scalars(tree).items()):
        values = np.stack([draws for _, draws in scalars], axis=2)
        chosen = [scalars[place] for place in _least_ess(values, _PANELS - 2)]
    for row in _least_ess(estimates.by_chain, _PANELS - len(chosen)):
        chosen.append((f"area {row_name(labels[row])}", estimates.by_chain[..., row]))
    return chosen


def _grid(draw: Callable[[Axes, Array], None], idata: AnyFit, x: str, y: str) -> Figure:
    shown = idata.once(_slowest) if isinstance(idata, Result) else _slowest(idata)
    columns = min(max(len(shown), 1), 2)
    rows = max(-(-len(shown) // columns), 1)
    # Fixed margins, since finding them for so many panels takes as long as drawing them.
    height = 0.5 + 1.5 * rows
    figure = new_figure(WIDTH, height, layout="none")
    margins = {"left": 0.13, "right": 0.98, "bottom": 0.55 / height, "top": 1 - 0.3 / height}
    grid = figure.add_gridspec(rows, columns, wspace=0.25, hspace=0.55, **margins)
    for place, (name, draws) in enumerate(shown):
        axes = figure.add_subplot(grid[place])
        draw(axes, draws * 1.0)
        axes.set_title(plain(name, 34), y=1)
        axes.xaxis.set_major_locator(MaxNLocator(4, steps=[1, 2.5, 5]))
        axes.yaxis.set_major_locator(MaxNLocator(3))
    figure.supxlabel(x, fontsize=9)
    figure.supylabel(y, fontsize=9, x=0.01)
    return figure


def _trace(axes: Axes, draws: Array) -> None:
    axes.plot(draws.T, linewidth=0.4, alpha=0.8)


def _rank_excess(axes: Axes, draws: Array) -> None:
    """Each chain's share of draws up to a value, less that of all the chains."""
    values = np.quantile(draws, np.linspace(0, 1, _RANK_POINTS), method="lower")
    shares = np.array([np.searchsorted(np.sort(chain), values, "right") for chain in draws])
    shares = np.pad(shares / draws.shape[1], [(0, 0), (1, 0)])
    pooled = shares.mean(axis=0)
    axes.plot(pooled, (shares - pooled).T, linewidth=1)


@styled
def traces(idata: AnyFit) -> Figure:
    """Draws in order, a colour for each chain, for the quantities that mix most slowly."""
    return _grid(_trace, idata, "Draw", "Value")


@styled
def ranks(idata: AnyFit) -> Figure:
    """Each chain's ranks against uniform ones, for the same quantities. Lines stay near 0."""
    return _grid(_rank_excess, idata, "Fractional rank", "Excess over uniform")
