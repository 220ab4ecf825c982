"""Plots of what a model leaves unexplained: the units' residuals, and the areas' effects."""

import re
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from scipy.stats import norm

from ...data.arrays import Array, group_means, respondents
from ...data.errors import DataError
from ...data.prepared.areas import AreaData
from ...data.prepared.survey import SurveyData
from ...models.compat.accessors import predictor_of
from ...models.paper.scales import to_scale
from ...models.prediction import Predictor
from ...models.result import data_of
from ...models.saving.record import flat
from ..naming import named_index
from .compact import as_percentages
from .style import COLOURS, GREY, WIDTH, canvas, plain, styled

_DRAWS, _MOST_POINTS, _MOST_BINS, _MOST_PANELS = 100, 400, 40, 6
_NOT_CONTINUOUS = ("binary", "count", "hurdle")
_PLATE = {"facecolor": "white", "edgecolor": "none", "alpha": 0.8, "pad": 0.5}


def _observed_and_fitted(model: Predictor) -> tuple[Array, Array]:
    """As (rows, categories). A category's outcome is whether it was given."""
    data = model.data
    fitted = sum(chunk.expected().sum(axis=0) for chunk in model.chunks(4 * data.y.size))
    observed = data.y.reshape(len(data.y), -1)
    if isinstance(data, SurveyData) and data.categories:
        observed = 1.0 * (observed == np.arange(len(data.categories)))
    return observed, np.reshape(fitted, observed.shape) / len(model)


def _binned(axes: Any, fitted: Array, errors: Array, counts: Array, weights: Array) -> None:
    """Means in classes of the fitted value, with two standard errors."""
    bins = int(np.clip(np.sqrt(counts.sum()) / 2, 2, _MOST_BINS))
    cuts = np.quantile(fitted[respondents(counts)], np.arange(1, bins) / bins)
    member = np.unique(np.searchsorted(cuts, fitted), return_inverse=True)[1]
    size, whole = int(member.max()) + 1, weights * counts
    at, mean = (group_means(member, own, size, whole) for own in (fitted, errors))
    squares = np.bincount(member, counts * (weights * (errors - mean[member])) ** 2)
    reach = 2 * np.sqrt(squares) / np.bincount(member, whole)
    axes.errorbar(at, mean, reach, fmt="o", markersize=3, linewidth=0.8)
    axes.set(xlabel="Fitted value", ylabel="Mean residual, with 2 standard errors")


def _normal_scores(size: int) -> Array:
    return norm.ppf((np.arange(size) + 0.5) / size)


def _against_normal(axes: Any, errors: Array) -> None:
    standard = np.sort(errors - errors.mean()) / (errors.std() or 1)
    scores = _normal_scores(len(standard))
    # Even steps in the score keep the tails' points, and thin the middle.
    kept = np.unique(np.searchsorted(scores[:-1], np.linspace(scores[0], scores[-1], _MOST_POINTS)))
    axes.plot(scores[kept], standard[kept], "o", markersize=2.5)
    axes.axline((0, 0), slope=1, color=GREY, linewidth=0.8)
    axes.set(xlabel="Normal quantile", ylabel="Residual, in SDs")


@styled
def residuals(idata: xr.DataTree) -> Figure:
    """Residuals against fitted values, and for a continuous outcome against normal quantiles.

    Units are averaged in classes of the fitted value. An area-level model's residuals are shown
    singly, in standard errors.
    """
    model = predictor_of(idata).thinned(_DRAWS)
    data, specification = model.data, model.specification
    observed, fitted = _observed_and_fitted(model)
    is_continuous = observed.shape[1] == 1 and not data.is_share
    is_continuous &= specification.errors not in _NOT_CONTINUOUS
    figure, panels = canvas(3.2, 1 + (is_continuous or isinstance(data, AreaData)), squeeze=False)
    axes, errors = panels[0, 0], (observed - fitted).ravel()
    axes.axhline(0, color=GREY, linewidth=0.8)
    if isinstance(data, AreaData):
        share = fitted.ravel()
        is_normal = specification.errors == "normal"
        errors /= np.sqrt(
            data.variances() if is_normal else share * (1 - share) / data.effective_sizes()
        )
        axes.plot(share, errors, "o", markersize=3)
        axes.set(xlabel="Fitted value", ylabel="Residual, in standard errors")
        _against_normal(panels[0, 1], errors)
        return figure
    counts = data.counts if isinstance(data, SurveyData) else np.ones(len(observed), int)
    is_weighted = isinstance(data, SurveyData) and specification.kind != "multilevel"
    weights = data.weights / counts if is_weighted else np.ones(len(counts))
    each = (own.repeat(observed.shape[1]) for own in (counts, weights))
    if specification.power is not None:
        observed, fitted = (to_scale(own, specification) for own in (observed, fitted))
    _binned(axes, fitted.ravel(), (observed - fitted).ravel(), *each)
    if data.is_share:
        as_percentages(axes.xaxis)
        as_percentages(axes.yaxis)
    if is_continuous:
        is_logged = specification.errors == "lognormal"
        gaps = np.log(observed / fitted) if is_logged else observed - fitted
        _against_normal(panels[0, 1], gaps.ravel()[data.respondents])
    return figure


def area_effect_names(idata: xr.DataTree) -> list[str]:
    """The variables that hold the areas' own effects: one for each stage of the outcome."""
    variables = idata["posterior"].data_vars
    return [
        str(name)
        for name, own in variables.items()
        if re.fullmatch("nu(_.+)?", str(name)) and own.dims[2:] == ("area",) and own.shape[2] > 1
    ]


@styled
def area_effects(idata: xr.DataTree) -> Figure:
    """The areas' effects with their 95% intervals, against normal quantiles."""
    if not (names := area_effect_names(idata)[:_MOST_PANELS]):
        raise DataError("This model has no area effects. The models crossed and bhf have them.")
    columns = min(len(names), 2)
    rows = -(-len(names) // columns)
    size = WIDTH, 3.2 if rows == 1 else 0.6 + 2 * rows
    figure, panels = plt.subplots(rows, columns, figsize=size, squeeze=False)
    for axes, name in zip(panels.flat, names, strict=False):
        draws = flat(idata["posterior"][name])
        order, scores = np.argsort(means := draws.mean(axis=0)), _normal_scores(draws.shape[1])
        lower, upper = np.quantile(draws[:, order], [0.025, 0.975], axis=0)
        is_crowded = len(order) > 200
        axes.axhline(0, color=GREY, linewidth=0.8)
        axes.vlines(scores, lower, upper, COLOURS[5], linewidth=0.4 if is_crowded else 1)
        axes.plot(scores, means[order], "o", markersize=1.5 if is_crowded else 3)
        axes.set_title(plain(name[3:].replace("_", " ")))
        areas = named_index(idata["posterior"].indexes["area"][order], data_of(idata))
        for end, offset, side in ((0, 5, "left"), (-1, -5, "right")):
            place, look = (
                (scores[end], means[order][end]),
                {"ha": side, "va": "center", "bbox": _PLATE},
            )
            label = plain(areas[end], 16)
            axes.annotate(label, place, (offset, -1.6 * offset), textcoords="offset points", **look)
    for axes in panels.flat[len(names) :]:
        axes.remove()
    figure.supxlabel("Normal quantile", fontsize="medium")
    figure.supylabel("Area effect, on the model's scale", fontsize="medium")
    return figure
