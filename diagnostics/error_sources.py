"""Where a fit's error comes from, and what would shrink it."""

import numpy as np
import pandas as pd
import xarray as xr

from ..data.arrays import Array
from ..data.errors import DataError
from ..models.bias.previous import AREA_CHANGE, SHARED_CHANGE
from ..models.bias.scales import ScalePrior
from ..models.compat.accessors import predictor_of, total_error_of
from ..models.families.links import SDS_PER_LOGIT
from ..models.saving.record import check_fit
from .layers import for_each_outcome
from .summaries import area_index

REFERENCE_UNITS, CHECK_QUESTIONS = 1_000, 6
"""The size of the additions whose worth is foreseen."""
_CHECK_SE = 0.05


def _group(idata: xr.DataTree) -> xr.Dataset:
    check_fit(idata)
    if (group := total_error_of(idata)) is None:
        raise DataError(
            "This fit has no model of bias. It needs a sample of units, from prepare()."
        )
    return group


@for_each_outcome
def error_budget(idata: xr.DataTree) -> pd.DataFrame:
    """The share of each area's error variance that comes from each source.

    Columns:
        sampling: The samples' sizes, and a benchmark's standard error.
        composition: Doubt about the area's mix of covariates. Only `crossed` carries it.
        shared bias, own bias: What is still unknown of the volunteers' bias. The average
            of the areas' own counts as shared.

    An area that was sampled whole has no error, and so NaN.
    """
    found = _group(idata)["variance"]
    values, sources = found.values.reshape(len(found), -1).T, found["source"].values.tolist()
    variances = pd.DataFrame(values, area_index(found.isel(source=0)), sources)
    return variances.div(variances.sum(axis=1), axis=0)


def summarize_checks(idata: xr.DataTree) -> pd.DataFrame:
    """A row for each check question.

    Columns:
        sample_mean, estimate: Its mean among the volunteers, and after the default model's
            adjustment.
        truth: Its known value, or the reference's estimate.
        se: The standard error of the estimate less the truth.
        bias, bias_se: That gap in logits, as `bias=` of `fit` is, and its standard error.
    """
    if "checks" not in (group := _group(idata)):
        raise DataError("This fit has no check questions. Name them with checks= in prepare.")
    return group["checks"].to_pandas().rename_axis(columns=None)


def _combined(first: Array, second: Array | float) -> Array:
    return first * second / (first + second)


def foreseen_widths(idata: xr.DataTree) -> pd.Series:
    """The total intervals' width with each addition not yet made, over that now; least first.

    It is a normal approximation. The checks are taken to show no bias, which is their best case.
    """
    group = _group(idata)
    shared, whole = group["variance"].sel(source="shared bias").values, group["variance"].values
    rest, unit_variance = whole.sum(axis=0) - shared, SDS_PER_LOGIT**-2
    if group.attrs["link"] == "logit":
        share = float(group["area_mean"].mean().clip(1e-3, 1 - 1e-3))
        unit_variance = 1 / (share * (1 - share))
    checked = ScalePrior(group.attrs["shared_bias"])
    for _ in range(CHECK_QUESTIONS):
        checked = checked.updated(np.zeros(1), _CHECK_SE**2)
    # The chance among a small area's own units stays, and adds to its change.
    model = predictor_of(idata)
    unsampled = np.atleast_2d(model.sizes()).mean(axis=0)
    unsampled = unsampled - model.data.area_counts / model.data.n_waves
    chance = pd.Series(unit_variance / unsampled.clip(1), model.data.areas)[
        group["area"].values
    ].to_numpy()
    chance = chance.reshape(-1, *[1] * (rest.ndim - 1))
    predicted = np.minimum(rest, chance + _combined(rest, AREA_CHANGE**2 + chance))
    after = {
        "benchmark": rest,
        "reference": rest + _combined(shared, unit_variance / REFERENCE_UNITS),
        "previous": predicted + _combined(shared, SHARED_CHANGE**2),
        "checks": rest + np.minimum(shared, checked.current_rms() ** 2),
    }
    used, now = group.attrs["evidence"].split(), rest + shared
    ratios = {k: own[now > 0] / now[now > 0] for k, own in after.items() if k not in used}
    widths = {name: np.median(own) ** 0.5 for name, own in ratios.items() if len(own)}
    return pd.Series(widths, dtype=float).sort_values()
