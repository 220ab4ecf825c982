"""How the estimates would move if volunteering depended on the outcome itself."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import expit, logit

from ..data.arrays import group_means, weighted_sd
from ..data.errors import DataError, check_probability, is_number
from ..data.prepared.survey import SurveyData
from ..models.compat.accessors import predictor_of
from ..models.estimates.grouping import Grouping, domains
from ..models.saving.record import flat
from .summaries import hpdi

_UNITS_PER_CLASS = 100


def sensitivity(
    idata: xr.DataTree,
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
    model, ratios = predictor_of(idata), np.atleast_1d(odds_ratios)
    data = model.data
    if not isinstance(data, SurveyData):
        raise DataError("Sensitivity to selection needs a fit to units, made from prepare().")
    if not (len(ratios) and all(is_number(ratio) and ratio > 0 for ratio in ratios)):
        raise DataError(f"odds_ratios is {odds_ratios}. Give positive numbers around 1.")
    if data.layers:
        raise DataError(
            "Sensitivity is found for one mean in each area, and this fit has waves or categories. "
            "Refit with another bias= instead, or fit one wave and event."
        )
    fitted = model.thinned(max(4_000_000 // data.n_rows, 10)).expected().mean(axis=0)
    classes, counts = int(np.clip(data.n // _UNITS_PER_CLASS, 1, 10)), data.counts
    cuts = np.quantile(fitted[data.respondents], np.arange(1, classes) / classes)
    member = np.searchsorted(cuts, fitted)
    errors, means = data.y - fitted, flat(idata["posterior"]["area_mean"])
    sizes, groups = np.broadcast_to(model.sizes(), means.shape), domains(model, by)
    if groups.subgroups:
        raise DataError(
            "Sensitivity is found for areas and groups of them. Leave covariates out of by=."
        )
    unsampled = 1 - data.area_counts / sizes

    def by_domain(values: np.ndarray) -> np.ndarray:
        return np.column_stack([np.average(values[:, a], 1, sizes[:, a]) for a in groups.areas])

    tables = []
    for ratio in ratios:
        slope = -np.log(ratio) / weighted_sd(data.y, counts)
        if data.is_binary:
            chance = fitted.clip(1e-6, 1 - 1e-6)
            change = expit(logit(chance) + slope) - chance
        else:
            tilt = np.exp(slope * errors - np.max(slope * errors)) + 1e-300
            change = group_means(member, errors, classes, tilt * counts) - group_means(
                member, errors, classes, counts
            )
            change = change[member]
        shift = group_means(data.area, change, len(data.areas), data.weights)
        shift = np.where(data.area_counts > 0, shift, np.average(change, weights=data.weights))
        moved = means + unsampled * shift
        if data.is_binary:
            centre = means.mean(axis=0).clip(1e-6, 1 - 1e-6)
            step = logit(moved.mean(axis=0).clip(1e-6, 1 - 1e-6)) - logit(centre)
            moved = expit(logit(means.clip(0, 1)) + step)
        draws = by_domain(moved)
        table = {"pm": draws.mean(axis=0), "psd": draws.std(axis=0, ddof=1)}
        table |= dict(zip(("hpdi_lower", "hpdi_upper"), hpdi(draws, prob), strict=True))
        table["shift"] = table["pm"] - by_domain(means).mean(axis=0)
        tables.append(pd.DataFrame(table, groups.index))
    return pd.concat(tables, keys=ratios.astype(float).tolist(), names=["odds_ratio"])
