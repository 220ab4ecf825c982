"""Compare fits: the paper's Table 8, and leave-one-out cross-validation."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import logsumexp
from scipy.stats import norm

from ..data.arrays import Array, weighted_sd
from ..data.errors import (
    DataError,
    check_switch,
    count,
    is_number,
    silenced,
    some,
    warn,
    warn_unused,
)
from ..data.prepared.survey import SurveyData
from ..models.catalogue import PAPER_MODELS, check_data
from ..models.fitting import check_fit_options, fit
from ..models.paper.scales import area_powers
from ..models.prediction import Predictor
from ..models.prediction.pointwise import log_likelihood
from ..models.saving.record import data_of, flat, predictor_of, recorded, total_error_of
from .summaries import TOTAL_ENDS, area_index, by_estimate, describe_draws, summarize

type Result = xr.DataTree | pd.DataFrame
"""A fit, or the table of `direct` or `eblup`."""

_MOST_LOO_VALUES = 40_000_000
_LEAST_LOO_DRAWS = 400


class ComparisonWarning(UserWarning):
    """Part of a comparison cannot be made, or cannot be relied on."""


def intervals(result: Result, prob: float = 0.95) -> pd.DataFrame:
    """estimate, se, lower and upper for each area, from a fit or an estimator's table."""
    if not isinstance(result, pd.DataFrame):
        result = summarize(result, prob)
    names = {"pm": "estimate", "psd": "se", "hpdi_lower": "lower", "hpdi_upper": "upper"}
    table = result.rename(columns=names)
    if "estimate" not in table or not ("se" in table or "mse" in table):
        raise DataError("Give fits, or the tables of summarize(), direct() or eblup().")
    if "se" not in table:
        table["se"] = np.sqrt(table["mse"])
    if "lower" not in table:
        reach = norm.ppf((1 + prob) / 2) * table["se"]
        table = table.assign(lower=table["estimate"] - reach, upper=table["estimate"] + reach)
    return table[["estimate", "se", "lower", "upper"]]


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


def loo(idata: xr.DataTree) -> Any:
    """ArviZ's pointwise PSIS-LOO of a fit. It leaves out respondents, not collapsed rows."""
    import arviz as az

    if reason := why_no_loo(idata):
        raise DataError(f"LOO is not available for this fit: {reason}.")
    if "log_likelihood" not in idata.children:
        values = idata["observed_data"]["y"].size * idata["posterior"].sizes["chain"]
        idata = log_likelihood(idata, draws=_MOST_LOO_VALUES // values)
    parts = {"posterior": xr.Dataset({"area_mean": idata["posterior"]["area_mean"].isel(area=[0])})}
    parts["log_likelihood"] = idata["log_likelihood"].to_dataset()
    with silenced():  # The callers report Pareto k themselves.
        result = az.loo(xr.DataTree.from_dict(parts), pointwise=True)
    if (counts := getattr(data_of(idata), "frequency", None)) is None:
        return result
    each, draws = result.elpd_i.values, flat(parts["log_likelihood"]["y"])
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
    kind = "answer" if model.family.has_categories else family * (family in ("count", "hurdle"))
    return data.fingerprint, "powered" if _is_powered(model) else kind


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


def _areas(result: Result) -> list[Any]:
    if isinstance(result, pd.DataFrame):
        return result.index.get_level_values(0).tolist()
    return list(data_of(result).areas)


def _describe(result: Result) -> dict[str, Any]:
    if isinstance(result, pd.DataFrame):
        table = intervals(result)
        row = {key: result.attrs.get(key, "") for key in ("model", "weighting")}
        means, sds = table["estimate"].to_numpy(), table["se"].to_numpy()
        row["converged"] = True
    else:
        row = {
            "model": result.attrs.get("model"),
            "weighting": getattr(data_of(result), "weighting", ""),
        }
        draws = flat(result["posterior"]["area_mean"])
        means, sds = draws.mean(axis=0), draws.std(axis=0, ddof=1)
        row["converged"] = not recorded(result, "problems")
    sds = sds[sds > 0]
    return row | {
        "pm": np.nanmean(means),
        "psd": np.exp(np.log(sds).mean()) if len(sds) else np.nan,
    }


def _total_ends(fits: Mapping[str, xr.DataTree]) -> pd.DataFrame:
    ends = {}
    for name, idata in fits.items():
        if (group := total_error_of(idata)) is not None:
            means, total = (by_estimate(own["area_mean"]) for own in (idata["posterior"], group))
            table = describe_draws(means, area_index(group["area_mean"]), total=total)
            ends[name] = table[TOTAL_ENDS].mean().to_dict()
    return pd.DataFrame.from_dict(ends, orient="index")


def _check_baseline(baseline: float | None) -> None:
    if not (baseline is None or is_number(baseline)):
        raise DataError(f"baseline is {baseline!r}. Give a number, in the outcome's units.")


def compare(
    fits: Mapping[str, Result],
    *,
    baseline: float | None = None,
    loo: bool | Literal["auto"] = "auto",
) -> pd.DataFrame:
    """A row for each fit, or for each table from `direct` or `eblup`.

    Columns:
        pm, psd: The arithmetic mean of the areas' estimates, and the geometric mean of their SDs.
        rd, rp: Equation 9 of Nandram (2024), in percent, for a model that is also given with
            equal weights. RD = 1 - (pm - baseline) / (pm_equal - baseline) is how much nearer the
            baseline it lies, and RP = psd / psd_equal - 1.
        elpd, elpd_se, p_loo: PSIS-LOO; a higher elpd predicts single units better.
        elpd_diff, diff_se: The gap to the best fit of the same data under the same weights.
        bad_k: The number of units whose Pareto k is too high for LOO to be relied on.
        total_lower, total_upper: The means of the ends of the areas' 95% total intervals.

    Args:
        baseline: The value that the mean is believed to lie near; the paper's is 25, for BMI.
        loo: True refuses fits whose data or weights differ; "auto" warns, and compares within
            each `loo_group`; False leaves LOO out.
    """
    if not isinstance(fits, Mapping) or not fits:
        raise DataError('Give the fits by name, as in compare({"bhf": a, "spatial": b}).')
    _check_baseline(baseline)
    if loo != "auto":
        check_switch('loo, unless it is "auto",', loo)
    table = pd.DataFrame([_describe(r) for r in fits.values()], pd.Index(list(fits), name="fit"))
    areas = [set(_areas(result)) for result in fits.values()]
    if any(own != areas[0] for own in areas):
        warn(
            "These results are for different areas, so pm and psd are not alike.", ComparisonWarning
        )
    equal = table[table["weighting"] == "equal"].drop_duplicates("model", keep=False)
    partner = equal.set_index("model").reindex(table["model"]).set_axis(table.index)
    partner = partner[["pm", "psd"]].mask(table["weighting"] == "equal")
    if partner["pm"].notna().any():
        if baseline is not None:
            table["rd"] = 100 * (1 - (table["pm"] - baseline) / (partner["pm"] - baseline))
        table["rp"] = 100 * (table["psd"] / partner["psd"] - 1)
    elif baseline is not None:
        warn_unused("baseline", "a model that is given with equal weights and with others")
    trees = {name: r for name, r in fits.items() if not isinstance(r, pd.DataFrame)}
    table = table.join(_loo_columns(trees, strict=loo is True)) if loo else table
    return table.join(_total_ends(trees))


def _loo_columns(fits: Mapping[str, xr.DataTree], strict: bool) -> pd.DataFrame:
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


@dataclass(frozen=True)
class PaperTables:
    """The analogue of Tables 3 to 8 of Nandram (2024)."""

    estimates: pd.DataFrame
    """Tables 3 to 7: the summaries, by (model, weighting, area)."""
    table8: pd.DataFrame
    """For each model: pm and psd under each weighting, and rd and rp against equal weights."""
    fits: dict[str, xr.DataTree]


def paper_tables(
    data: Mapping[str, SurveyData],
    models: Sequence[str] = PAPER_MODELS,
    *,
    baseline: float | None = None,
    **options: Any,
) -> PaperTables:
    """Fit each model under each weighting.

    Args:
        data: Prepared data by weighting, as in {"equal": ..., "unequal": ...}.
        baseline: As in `compare`.
        **options: Passed to `fit`.
    """
    _check_baseline(baseline)
    models = [models] if isinstance(models, str) else models
    if not (isinstance(data, Mapping) and len(data) and len(models)):
        raise DataError('Give models, and prepared data by weighting, as in {"equal": data}.')
    keys = [(model, weighting) for model in models for weighting in data]
    for model, weighting in keys:
        check_data(model, data[weighting])
        check_fit_options(model, options)
    fits = {
        f"{model}, {weighting}": fit(data[weighting], model, **options) for model, weighting in keys
    }
    tables = [summarize(idata) for idata in fits.values()]
    rows = compare(fits, baseline=baseline, loo=False).set_axis(pd.MultiIndex.from_tuples(keys))
    columns = {
        f"{column}_{weighting}": rows[column].xs(weighting, level=1)
        for column in rows.columns.intersection(["pm", "psd", "rd", "rp"])
        for weighting in data
    }
    table8 = pd.DataFrame(columns).dropna(axis=1, how="all").rename_axis("model")
    return PaperTables(pd.concat(tables, keys=keys, names=["model", "weighting"]), table8, fits)
