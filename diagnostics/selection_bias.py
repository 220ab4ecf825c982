"""How the estimates would move if volunteering depended on the outcome itself."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from ..data.arrays import Array, group_means, weighted_sd
from ..data.errors import DataError, check_probability, is_number
from ..data.guards import TINY
from ..data.prepared.survey import SurveyData
from ..models.estimates.grouping import Grouping, domains
from ..models.result import AnyFit, Result
from .summaries import hpdi

_UNITS_PER_CLASS = 100
_LEAST_CHANCE = 1e-6
"""Keeps a probability off 0 and 1, so that it has a logit."""


def _inside(chances: Array) -> Array:
    return chances.clip(_LEAST_CHANCE, 1 - _LEAST_CHANCE)


def _changes(data: SurveyData, fitted: Array, ratio: float) -> Array:
    """For each row, the mean of its like who did not volunteer, less that of those who did."""
    slope = -np.log(ratio) / weighted_sd(data.y, data.counts)
    if data.is_binary:
        chance = _inside(fitted)
        return expit(logit(chance) + slope) - chance
    classes = int(np.clip(data.n // _UNITS_PER_CLASS, 1, 10))
    cuts = np.quantile(fitted[data.respondents], np.arange(1, classes) / classes)
    member = np.searchsorted(cuts, fitted)
    errors = data.y - fitted
    tilt = np.exp(slope * errors - np.max(slope * errors)) + TINY
    tilted = group_means(member, errors, classes, tilt * data.counts)
    return (tilted - group_means(member, errors, classes, data.counts))[member]


def _moved(data: SurveyData, means: Array, sizes: Array, changes: Array) -> Array:
    """Draws of the areas' means, once their unsampled units have changed so."""
    shift = group_means(data.area, changes, len(data.areas), data.weights)
    shift = np.where(data.area_counts > 0, shift, np.average(changes, weights=data.weights))
    unsampled = 1 - data.area_counts / sizes
    moved = means + unsampled * shift
    if not data.is_binary:
        return moved
    step = logit(_inside(moved.mean(axis=0))) - logit(_inside(means.mean(axis=0)))
    return expit(logit(means.clip(0, 1)) + step)


def sensitivity(
    idata: AnyFit,
    odds_ratios: Sequence[float] = (0.5, 0.67, 0.8, 1.0, 1.25, 1.5, 2.0),
    *,
    by: Grouping = "area",
    prob: float = 0.95,
) -> pd.DataFrame:
    """Estimates under selection on the outcome, which no data can test.

    Suppose that, among units alike in covariates and area, the odds of volunteering are multiplied
    by an odds ratio for each SD of the outcome. The others' errors then have the volunteers'
    distribution times ratio^(-error / SD), and each area's unsampled share moves by the change in
    the errors' mean. A ratio above 1 means that high values volunteer, and lowers the estimates.

    Returns:
        pm, psd, hpdi_lower, hpdi_upper and shift, by (odds_ratio, area).
    """
    check_probability(prob)
    result = Result.of(idata)
    data = result.data
    ratios = np.atleast_1d(odds_ratios)
    if not isinstance(data, SurveyData):
        raise DataError("Sensitivity to selection needs a fit to units, made from prepare().")
    if not (len(ratios) and all(is_number(ratio) and ratio > 0 for ratio in ratios)):
        raise DataError(f"odds_ratios is {odds_ratios}. Give positive numbers around 1.")
    if data.layers:
        raise DataError(
            "Sensitivity is found for one mean in each area, and this fit has waves or categories. "
            "Refit with another bias= instead, or fit one wave and event."
        )
    predictor = result.predictor
    fitted = predictor.thinned(max(4_000_000 // data.n_rows, 10)).expected().mean(axis=0)
    means = result.estimates.flat
    sizes = np.broadcast_to(predictor.sizes(), means.shape)
    groups = domains(predictor, by)
    if groups.subgroups:
        raise DataError(
            "Sensitivity is found for areas and groups of them. Leave covariates out of by=."
        )

    def by_domain(values: Array) -> Array:
        return np.column_stack(
            [np.average(values[:, areas], 1, sizes[:, areas]) for areas in groups.areas]
        )

    tables = []
    for ratio in ratios:
        draws = by_domain(_moved(data, means, sizes, _changes(data, fitted, ratio)))
        table = {"pm": draws.mean(axis=0), "psd": draws.std(axis=0, ddof=1)}
        table["hpdi_lower"], table["hpdi_upper"] = hpdi(draws, prob)
        table["shift"] = table["pm"] - by_domain(means).mean(axis=0)
        tables.append(pd.DataFrame(table, groups.index))
    return pd.concat(tables, keys=ratios.astype(float).tolist(), names=["odds_ratio"])
