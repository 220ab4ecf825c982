"""Compare fits: the table of `compare`, and the paper's Tables 3 to 8."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr
from scipy.stats import norm

from ..data.errors import (
    DataError,
    check_switch,
    is_number,
    warn,
    warn_unused,
)
from ..data.prepared.survey import SurveyData
from ..models.arguments import check_option_names
from ..models.catalogue import PAPER_MODELS, find_model
from ..models.compat.accessors import recorded, total_error_of
from ..models.fitting import fit
from ..models.result import data_of
from ..models.saving.record import flat
from .leave_one_out import ComparisonWarning, loo_columns
from .leave_one_out import loo as loo
from .summaries import TOTAL_ENDS, area_index, by_estimate, describe_draws, summarize

type Result = xr.DataTree | pd.DataFrame
"""A fit, or the table of `direct` or `eblup`."""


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


def _areas(result: Result) -> list[Any]:
    if isinstance(result, pd.DataFrame):
        return result.index.get_level_values(0).tolist()
    return list(data_of(result).areas)


def _by_answer(result: Result) -> pd.Series:
    """The mean of each category's estimates; none if there are no categories."""
    if isinstance(result, pd.DataFrame):
        means = intervals(result)["estimate"]
    else:
        draws = result["posterior"].dataset["area_mean"]
        means = draws.mean(["chain", "draw"]).to_series()
    if "category" not in means.index.names:
        return pd.Series(dtype=float)
    return means.groupby("category", sort=False).mean()


def _commonest_answer(result: Result) -> dict[str, Any]:
    """A selection of it, if there are categories: the mean of all their shares says nothing."""
    shares = _by_answer(result)
    return {"category": shares.idxmax()} if len(shares) else {}


def _describe(result: Result) -> dict[str, Any]:
    answer = _commonest_answer(result)
    if isinstance(result, pd.DataFrame):
        table = intervals(result)
        if answer:
            table = table.xs(answer["category"], level="category")
        row = {key: result.attrs.get(key, "") for key in ("model", "weighting")}
        means, sds = table["estimate"].to_numpy(), table["se"].to_numpy()
        row["converged"] = True
    else:
        row = {
            "model": result.attrs.get("model"),
            "weighting": getattr(data_of(result), "weighting", ""),
        }
        draws = flat(result["posterior"]["area_mean"].sel(answer))
        means, sds = draws.mean(axis=0), draws.std(axis=0, ddof=1)
        row["converged"] = not recorded(result, "problems")
    sds = sds[sds > 0]
    row |= answer | {"pm": np.nanmean(means)}
    row["psd"] = np.exp(np.log(sds).mean()) if len(sds) else np.nan
    return row | _by_answer(result).add_prefix("pm_").to_dict()


def _total_ends(fits: Mapping[str, xr.DataTree]) -> pd.DataFrame:
    ends = {}
    for name, idata in fits.items():
        if (group := total_error_of(idata)) is not None:
            answer = _commonest_answer(idata)
            means = idata["posterior"]["area_mean"].sel(answer)
            total = by_estimate(group["area_mean"].sel(answer))
            table = describe_draws(by_estimate(means), area_index(means), total=total)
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
        category, pm_ANSWER: With categories, `category` names the commonest answer, which
            pm, psd and the total interval are of. Each answer has a column for its own pm.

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
    table = table.join(loo_columns(trees, strict=loo is True)) if loo else table
    return table.join(_total_ends(trees))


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
        find_model(model).check(data[weighting])
        check_option_names(find_model(model), options)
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
