"""Where a fit's error comes from, and what would shrink it."""

import numpy as np
import pandas as pd
import xarray as xr

from ..data.arrays import Array
from ..data.errors import DataError
from ..models.bias.change import usual_change
from ..models.bias.scales import ScalePrior
from ..models.families.links import SDS_PER_LOGIT
from ..models.result import AnyFit, Result
from .stacked_outcomes import for_each_outcome

REFERENCE_UNITS = 1_000
"""The size of the reference whose worth is foreseen."""
CHECK_QUESTIONS = 6
"""The number of check questions, likewise."""
_CHECK_SE = 0.05
_LEAST_SHARE = 1e-3
"""Keeps a share off 0 and 1, where the variance of its logit has no bound."""


def total_error(result: Result) -> xr.Dataset:
    """A fit's group `total_error`. One that has none is refused."""
    if result.total_error is None:
        raise DataError(
            "This fit has no model of bias. It needs a sample of units, from prepare()."
        )
    return result.total_error


@for_each_outcome
def error_budget(idata: AnyFit) -> pd.DataFrame:
    """The share of each area's error variance that comes from each source.

    Columns:
        sampling: The samples' sizes, and a benchmark's standard error.
        composition: Doubt about the area's mix of covariates. Only `crossed` carries it.
        shared bias, own bias: What is still unknown of the volunteers' bias. The average
            of the areas' own counts as shared.

    An area that was sampled whole has no error, and so NaN.
    """
    result = Result.of(idata)
    by_source = total_error(result)["variance"]
    values = by_source.values.reshape(len(by_source), -1).T
    sources = by_source["source"].values.tolist()
    variances = pd.DataFrame(values, result.estimates.axes.index, sources)
    return variances.div(variances.sum(axis=1), axis=0)


def summarize_checks(idata: AnyFit) -> pd.DataFrame:
    """A row for each check question.

    Columns:
        sample_mean, estimate: Its mean among the volunteers, and after the default model's
            adjustment.
        truth: Its known value, or the reference's estimate.
        se: The standard error of the estimate less the truth.
        bias, bias_se: That gap in logits, as `bias=` of `fit` is, and its standard error.
    """
    group = total_error(Result.of(idata))
    if "checks" not in group:
        raise DataError("This fit has no check questions. Name them with checks= in prepare.")
    return group["checks"].to_pandas().rename_axis(columns=None)


def _combined(first: Array, second: Array | float) -> Array:
    return first * second / (first + second)


def _unit_variance(group: xr.Dataset) -> float:
    """That of one unit's outcome, in logits."""
    if group.attrs["link"] != "logit":
        return SDS_PER_LOGIT**-2
    share = float(group["area_mean"].mean().clip(_LEAST_SHARE, 1 - _LEAST_SHARE))
    return 1 / (share * (1 - share))


def _unsampled_units(result: Result) -> Array:
    """How many each of the estimates' areas has in a wave; at least 1."""
    data = result.units
    sizes = np.atleast_2d(result.predictor.sizes()).mean(axis=0)
    unsampled = pd.Series((sizes - data.area_counts / data.n_waves).clip(1), data.areas)
    return unsampled.loc[list(result.estimates.axes.areas)].to_numpy()


def foreseen_widths(result: Result) -> pd.Series:
    """The total intervals' width with each addition not yet made, over that now; least first.

    It is a normal approximation. The checks are taken to show no bias, which is their best case.
    """
    group = total_error(result)
    by_area = len(result.estimates.axes.areas), -1
    shared = group["variance"].sel(source="shared bias").values.reshape(by_area)
    rest = group["variance"].values.sum(axis=0).reshape(by_area) - shared
    unit_variance = _unit_variance(group)
    checked = ScalePrior(group.attrs["shared_bias"])
    for _ in range(CHECK_QUESTIONS):
        checked = checked.updated(np.zeros(1), _CHECK_SE**2)
    # The chance among a small area's own units stays, and adds to its change.
    chance = unit_variance / _unsampled_units(result)[:, None]
    change = usual_change(result.data)
    predicted = np.minimum(rest, chance + _combined(rest, change.area**2 + chance))
    after = {
        "benchmark": rest,
        "reference": rest + _combined(shared, unit_variance / REFERENCE_UNITS),
        "previous": predicted + _combined(shared, change.shared**2),
        "checks": rest + np.minimum(shared, checked.current_rms() ** 2),
    }
    used = group.attrs["evidence"].split()
    now = rest + shared
    has_error = now > 0
    widths = {
        addition: np.median(variances[has_error] / now[has_error]) ** 0.5
        for addition, variances in after.items()
        if addition not in used and has_error.any()
    }
    return pd.Series(widths, dtype=float).sort_values()
