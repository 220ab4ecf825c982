"""Leave-one-out cross-validation, and which fits it can set against each other."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import logsumexp

from ..data.arrays import Array, weighted_sd
from ..data.errors import DataError, count, silenced, some, warn
from ..data.prepared.survey import SurveyData
from ..models.compat.accessors import predictor_of, recorded
from ..models.paper.scales import area_powers
from ..models.prediction import Predictor
from ..models.prediction.pointwise import log_likelihood
from ..models.result import data_of
from ..models.samplers.convergence import chain_statistic
from ..models.saving.record import flat
from .summaries import by_estimate

_MOST_LOO_VALUES = 40_000_000
_LEAST_LOO_DRAWS = 400


class ComparisonWarning(UserWarning):
    """Part of a comparison cannot be made, or cannot be relied on."""


def why_no_loo(idata: xr.DataTree) -> str | None:
    """The reason that LOO cannot be had for a fit, if there is one."""
    model = predictor_of(idata)
    if model.specification.kind in ("custom", "projected"):
        return "its outcome was not made by the shared parts"
    if model.specification.kind == "integrated":
        return "its volunteers form the prior, not the likelihood"
    if "resamples" in recorded(idata, "settings"):
        return "it pools resamples of the data"
    if recorded(idata, "settings").get("theta_prior") == "held_out":
        return "part of its sample forms the prior, not the likelihood"
    if model.data.y.size * _LEAST_LOO_DRAWS > _MOST_LOO_VALUES:
        return f"it has more than {_MOST_LOO_VALUES // _LEAST_LOO_DRAWS:,} units"
    return "it has too few draws" if len(model) < 100 else None


def _relative_efficiency(idata: xr.DataTree) -> float:
    """The effective share of the draws of the first estimate, or 1 if that is known exactly."""
    draws = by_estimate(idata["posterior"]["area_mean"])[..., 0]
    return float(np.nan_to_num(chain_statistic("ess", draws, method="mean") / draws.size, nan=1))


def loo(idata: xr.DataTree) -> Any:
    """ArviZ's pointwise PSIS-LOO of a fit. It leaves out respondents, not collapsed rows.

    Under `weights=`, `crossed` raises each respondent's density to a power that depends on its
    covariates. That sets how far leaving one out moves the fit. The score is the plain density.
    """
    import arviz as az

    if reason := why_no_loo(idata):
        raise DataError(f"LOO is not available for this fit: {reason}.")
    if "log_likelihood" not in idata.children:
        values = idata["observed_data"]["y"].size * idata["posterior"].sizes["chain"]
        idata = log_likelihood(idata, draws=_MOST_LOO_VALUES // values)
    powered = idata["log_likelihood"]["y"]
    log_densities = powered / predictor_of(idata).likelihood_powers
    efficiency = _relative_efficiency(idata)
    with silenced():  # The callers report Pareto k themselves.
        log_weights, pareto_k = powered.azstats.psislw(r_eff=efficiency, dim=["chain", "draw"])
        result = az.loo(
            xr.DataTree.from_dict({"log_likelihood": log_densities.to_dataset()}),
            pointwise=True,
            reff=efficiency,
            log_weights=log_weights,
            pareto_k=pareto_k,
        )
    if (counts := getattr(data_of(idata), "frequency", None)) is None:
        return result
    each, draws = result.elpd_i.values, flat(log_densities)
    within = logsumexp(draws, axis=0, b=1 / len(draws))
    result.elpd, result.se = _sum_and_error(each, counts)
    result.p, result.n_data_points = float(counts @ (within - each)), int(counts.sum())
    return result


def _sum_and_error(values: Array, counts: Array | None) -> tuple[float, float]:
    """Over the respondents."""
    counts = np.ones(values.size) if counts is None else counts
    return float(values.ravel() @ counts), weighted_sd(values.ravel(), counts) * counts.sum() ** 0.5


def _loo_key(idata: xr.DataTree) -> tuple[str, str]:
    """The respondents, and what kind of thing is predicted: a probability is no density."""
    model = predictor_of(idata)
    data, family = model.data, model.specification.errors
    if isinstance(data, SurveyData) and data.n <= _MOST_LOO_VALUES // _LEAST_LOO_DRAWS:
        data = data.expanded("LOO")
    if _is_powered(model):
        return data.fingerprint, "powered"
    if model.family.has_categories:
        return data.fingerprint, "answer"
    return data.fingerprint, family if family in ("count", "hurdle") else ""


def _is_powered(model: Predictor) -> bool:
    """A density raised to a weight is not on the scale of the others."""
    return model.specification.pseudo_likelihood and not np.allclose(area_powers(model.data), 1)


def _elpd_gap(own: Any, best: Any, frequencies: list[Array | None]) -> tuple[float, float]:
    """With its standard error. One of the two fits may have expanded the other's rows."""
    each = [result.elpd_i.values.ravel() for result in (own, best)]
    if len(each[0]) == len(each[1]):
        return _sum_and_error(each[0] - each[1], frequencies[0])
    first, second = (
        v if f is None else v.repeat(f) for v, f in zip(each, frequencies, strict=True)
    )
    return _sum_and_error(first - second, None)


def loo_columns(fits: Mapping[str, xr.DataTree], strict: bool) -> pd.DataFrame:
    """Those of `compare`. If strict, fits that cannot be set against each other are refused."""
    groups: dict[tuple[str, str], list[str]] = {}
    for name, idata in fits.items():
        if (reason := why_no_loo(idata)) and not strict:
            warn(f"{name!r} has no LOO: {reason}.", ComparisonWarning)
        else:
            groups.setdefault(_loo_key(idata), []).append(name)
    if len(groups) > 1:
        message = (
            "LOO compares only fits of the same data under the same weights, and counts, hurdles, "
            "categories and weighted unequal_means only with their like, and these fall into "
            f"{len(groups)} groups: {'; '.join(some(names) for names in groups.values())}."
        )
        if strict:
            raise DataError(f"{message} Compare one group at a time, or set loo=False.")
        warn(f"{message} elpd_diff is within each loo_group.", ComparisonWarning)
    rows = {}
    for number, names in enumerate(groups.values(), 1):
        found = {name: loo(fits[name]) for name in names}
        best = max(found, key=lambda name: found[name].elpd)
        counts = {name: getattr(data_of(fits[name]), "frequency", None) for name in names}
        for name, own in found.items():
            bad = int((own.pareto_k > own.good_k).sum())
            gap, error = _elpd_gap(own, found[best], [counts[name], counts[best]])
            rows[name] = {
                "elpd": own.elpd,
                "elpd_se": own.se,
                "p_loo": own.p,
                "elpd_diff": gap,
            }
            rows[name] |= {"diff_se": error, "bad_k": bad}
            rows[name] |= {"loo_group": number} if len(groups) > 1 else {}
            if bad:
                warn(
                    f"{name!r} has Pareto k above {own.good_k:.2f} for {count(bad, 'unit')}, so "
                    "its elpd may be too high. Such units are outliers, or alone in their group.",
                    ComparisonWarning,
                )
    return pd.DataFrame.from_dict(rows, orient="index")
