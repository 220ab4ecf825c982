"""Plots of what `prepare` did."""

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from ...data.errors import DataError
from ...data.prepared.survey import SurveyData
from ...data.weighting.overlap import balance, overlap_scores
from .style import COLOURS, GREY, canvas, legend_above, plain, styled

_NO_TARGET = "This plot needs covariates, and a reference sample or known population counts."
_MOST_TERMS = 25
_MOST_EDGES = 3_000
_LEAST_SPREAD = 1e-6
"""Weights whose range is a smaller share of the greatest are drawn as equal."""


@styled
def weights(data: SurveyData) -> Figure:
    """The distribution of the final weights."""
    figure, axes = canvas(2.6)
    unit_weights = data.weights / data.counts
    low, high = unit_weights.min(), unit_weights.max()
    span = (low, high) if high - low > _LEAST_SPREAD * high else (0, 2 * high)
    axes.hist(unit_weights, 40, range=span, weights=data.counts)
    axes.set(xlabel="Weight (population units per sampled unit)", ylabel="Sampled units")
    return figure


@styled
def covariate_balance(data: SurveyData) -> Figure:
    """The sample's covariate means less the population's, before and after weighting."""
    table = balance(data)
    if table.empty:
        raise DataError(_NO_TARGET)
    shown = table.iloc[np.argsort(table["gap_before"].abs().to_numpy())[-_MOST_TERMS:]]
    figure, axes = canvas(1.3 + 0.22 * len(shown))
    rows = np.arange(len(shown))
    axes.axvline(0, color=GREY, linewidth=0.8)
    handles = axes.plot(shown["gap_before"], rows, "s", color=COLOURS[1], fillstyle="none")
    handles += axes.plot(shown["gap_after"], rows, "o", color=COLOURS[0], markersize=5)
    axes.set_yticks(rows, [plain(term) for term in shown.index])
    part = f"; the {len(shown)} largest of {len(table)}" if len(shown) < len(table) else ""
    axes.set(xlabel=f"Sample mean less population mean (SDs{part})", ylim=(-0.6, len(shown) - 0.4))
    legend_above(figure, handles, ["unweighted", "weighted"])
    return figure


@styled
def overlap(data: SurveyData) -> Figure:
    """The propensity to volunteer, among the volunteers and in the population."""
    scores = overlap_scores(data)
    if scores is None:
        raise DataError(_NO_TARGET)
    volunteers, population, shares = scores
    figure, axes = canvas(2.8)
    edges = np.histogram_bin_edges(np.append(volunteers, population), 30)
    handles = [
        axes.stairs(
            np.histogram(volunteers, edges)[0] / len(volunteers), edges, fill=True, alpha=0.5
        ),
        axes.stairs(
            np.histogram(population, edges, weights=shares)[0] / shares.sum(),
            edges,
            linewidth=1.8,
            color=COLOURS[1],
        ),
    ]
    axes.set(xlabel="Relative propensity to volunteer (log scale)", ylabel="Share of units")
    legend_above(figure, handles, ["volunteers", "population"])
    return figure


@styled
def neighbor_graph(data: SurveyData) -> Figure:
    """The strata's neighbours, and Moran's I at each threshold that was tried."""
    graph = data.neighbors
    if not len(graph.edges) or graph.residuals is None:
        raise DataError("There is one stratum, so no neighbour graph. Give covariates or strata=.")
    figure, panels = canvas(3.3, 1 if graph.search is None else 2, squeeze=False)
    axes = panels[0, 0]
    name = plain(data.outcome_name, 16)
    angles = 2 * np.pi * np.argsort(np.argsort(graph.residuals, kind="stable")) / graph.size
    points = np.column_stack([np.sin(angles), np.cos(angles)])
    edges = graph.edges[:: -(-len(graph.edges) // _MOST_EDGES)]
    # Curved towards the centre, since neighbours lie side by side on the circle.
    t = np.linspace(0, 1, 15)[:, None]
    first = points[edges[:, :1]]
    second = points[edges[:, 1:]]
    arcs = (1 - t) ** 2 * first + t**2 * second + 0.6 * t * (1 - t) * (first + second)
    faint = np.clip(200 / len(edges), 0.15, 0.7)
    axes.add_collection(LineCollection(list(arcs), colors=GREY, linewidths=0.5, alpha=faint))
    dots = axes.scatter(*points.T, 22, graph.residuals, cmap="cividis", zorder=3)
    figure.colorbar(dots, ax=axes, label=f"Stratum residual ({name})", shrink=0.8)
    axes.set(aspect="equal", title="Strata and their neighbours")
    axes.axis("off")
    if graph.search is not None:
        figure.set_layout_engine("constrained", wspace=0.12)
        axes = panels[0, 1]
        axes.plot(*graph.search.T)
        axes.plot(graph.threshold, graph.morans_i, "o", color=COLOURS[1])
        axes.axhline(data.settings["morans_i"], color=GREY, linestyle="--", linewidth=0.8)
        axes.set(xlabel=f"Threshold ({name})", ylabel="Moran's I", title="The chosen threshold")
    return figure
