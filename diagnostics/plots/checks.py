"""Plots that set a fit beside its data."""

from dataclasses import replace
from typing import Any

import arviz_plots
import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ...data.arrays import Array, group_means
from ...data.errors import silenced
from ...data.prepared.survey import SurveyData
from ...models.prediction.base import systematic
from ...models.saving.record import data_of, flat, predictor_of
from ..comparison import loo
from .style import COLOURS, GREY, WIDTH, canvas, legend_above, plain, quantity, styled

_REPLICATES = 40
_MOST_UNITS = 20_000


@styled
def predictive_check(idata: xr.DataTree) -> Figure:
    """The sample's outcomes beside samples drawn from the model.

    For a continuous outcome these are their densities, for counts and amounts with zeros their
    cumulative shares, and otherwise the areas' sample proportions.
    """
    model, rng = predictor_of(idata).thinned(_REPLICATES), np.random.default_rng(0)
    data, options = model.data, {}
    if getattr(data, "frequency", None) is not None:
        kept = rng.binomial(data.frequency, min(5 * _MOST_UNITS / data.n, 1))
        options["rows"] = rows = np.repeat(np.arange(data.n_rows), kept)
        data = replace(data.take(rows), frequency=None)
    chunks = model.chunks(data.y.size)
    drawn = np.concatenate([chunk.replicate(rng, **options) for chunk in chunks])
    observed, label = data.y, plain(data.outcome_name)
    if data.is_share or data.y.ndim > 1:
        return _proportions_check(data, drawn)
    if model.specification.errors in ("count", "hurdle"):
        return _cumulative_check(observed, drawn, label)
    units = np.linspace(0, len(observed) - 1, min(len(observed), _MOST_UNITS)).astype(int)
    is_weighted = model.specification.pseudo_likelihood and bool(np.ptp(data.weights))
    if is_weighted:
        # The model is the population's, so each unit appears in proportion to its weight.
        units = systematic(data.weights, np.array([len(units)]), rng)[0]
    tree = xr.DataTree.from_dict(
        {
            "posterior_predictive": xr.Dataset(
                {"y": (("chain", "draw", "unit"), drawn[None][..., units])},
                {"chain": [0], "draw": range(len(drawn))},
            ),
            "observed_data": xr.Dataset({"y": ("unit", observed[units])}),
        }
    )
    with silenced():  # Whole-number outcomes draw advice on other plots.
        plot = arviz_plots.plot_ppc_dist(
            tree,
            kind="kde",
            num_samples=len(drawn),
            backend="matplotlib",
            figure_kwargs={"figsize": (WIDTH, 3.2)},
        )
    figure = plot.viz["figure"].item()
    low, high = np.quantile(observed, [0.001, 0.999])
    figure.axes[0].set(
        title="",
        xlabel=label,
        ylabel="Density",
        xlim=(low - 0.25 * (high - low), high + 0.15 * (high - low)),
    )
    lines = [Line2D([], [], color=colour) for colour in ("black", COLOURS[0])]
    legend_above(figure, lines, [f"the {'weighted ' * is_weighted}sample", "drawn from the model"])
    return figure


def _cumulative_check(observed: Array, drawn: Array, label: str) -> Figure:
    figure, axes = canvas()
    grid = np.unique(np.quantile(observed, np.linspace(0, 0.998, 300), method="inverted_cdf"))
    grid = np.append(grid, grid[-1] * 1.05 or 1)
    shares = [np.searchsorted(np.sort(y), grid, "right") / len(y) for y in (observed, *drawn)]
    look = {"color": COLOURS[0], "alpha": 0.3, "linewidth": 0.8}
    lines = axes.step(grid, np.transpose(shares[1:]), where="post", **look)
    own = axes.step(grid, shares[0], where="post", color="black")
    axes.set(xlabel=label, ylabel="Share at or below")
    legend_above(figure, [own[0], lines[0]], ["the sample", "drawn from the model"])
    return figure


def _proportions_check(data: Any, drawn: Array) -> Figure:
    def shares(y: Array) -> Array:
        if getattr(data, "layers", None):
            return np.sort(replace(data, y=y).sample_means[data.sample_sizes > 0])
        means = group_means(data.area, y, len(data.areas))[data.area_counts > 0]
        return np.sort(means if y.ndim == 1 else (means / means.sum(axis=1, keepdims=True)).ravel())

    figure, axes = canvas()
    seen = shares(data.y)
    order, marker = np.arange(1, len(seen) + 1), "o" if len(seen) < 20 else ""
    lines = axes.plot(
        order,
        np.transpose([shares(y) for y in drawn]),
        color=COLOURS[0],
        alpha=0.3,
        linewidth=0.8,
        marker=marker,
    )
    own = axes.plot(order, seen, color="black", marker=marker)
    axes.set(xlabel="Rank among the areas", ylabel="Sample proportion")
    legend_above(figure, [own[0], lines[0]], ["the sample", "drawn from the model"])
    return figure


@styled
def pareto_k(idata: xr.DataTree, result: Any = None) -> Figure:
    """Each unit's Pareto k in LOO. Units above the line sway the fit. `result` reuses a `loo`."""
    result = loo(idata) if result is None else result
    figure, axes = canvas(2.8)
    axes.plot(result.pareto_k.values.ravel(), ".", markersize=3)
    axes.axhline(result.good_k, color=COLOURS[1], linestyle="--")
    axes.set(xlabel="Row of the sample", ylabel="Pareto k")
    return figure


def _direct_and_model(idata: xr.DataTree) -> tuple[Any, Array, Array, Array]:
    data, model = data_of(idata), flat(idata["posterior"]["area_mean"]).mean(axis=0)
    own = data.sample_means
    if isinstance(data, SurveyData):
        own = data.means(data.weights / data.counts)
        return data, own.ravel(), model.ravel(), data.sample_sizes.ravel()
    counts = np.repeat(data.area_counts, own.size // len(own))
    return data, own.ravel(), model.ravel(), counts


@styled
def against_direct(idata: xr.DataTree) -> Figure:
    """Model estimates against direct ones. Well-sampled areas should lie near the line."""
    data, own, model, counts = _direct_and_model(idata)
    figure, axes = canvas(3.8)
    sizes = 8 + 70 * np.sqrt(np.nan_to_num(counts / np.max(counts), nan=0.1))
    axes.scatter(own, model, sizes / (1 + len(own) / 300), alpha=0.6, linewidths=0)
    axes.axline((np.nanmean(own),) * 2, slope=1, color=GREY, linewidth=0.8)
    axes.set(
        xlabel=f"{quantity(data)}, direct (larger dots have more sample)",
        ylabel=f"{quantity(data)}, model",
    )
    return figure


@styled
def shrinkage(idata: xr.DataTree) -> Figure:
    """How far the model moves each direct estimate. Small samples should move most."""
    data, own, model, counts = _direct_and_model(idata)
    figure, axes = canvas(3.2)
    label = "Sample size of the area"
    if np.isnan(counts).any():
        counts = data.by_area(data.standard_error, np.nan)
        label = "Standard error of the direct estimate"
    seen = ~np.isnan(own)
    axes.plot(
        counts[seen], (model - own)[seen], "o", markersize=4 if len(own) < 300 else 2, alpha=0.6
    )
    axes.axhline(0, color=GREY, linewidth=0.8)
    axes.set(xlabel=label, ylabel=f"Model less direct ({plain(data.outcome_name, 20)})")
    if counts[seen].max() > 30 * counts[seen].min() > 0:
        axes.set_xscale("log")
        axes.xaxis.set_major_formatter("{x:g}")
    return figure
