"""Compare fits: the table of `compare`, and the paper's Tables 3 to 8."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import ndtri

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
from ..models.estimates.base import Estimates
from ..models.fitting import fit
from ..models.result import AnyFit, Result
from ..models.saving.record import flat
from .formatting import ANSWER_COLUMNS
from .leave_one_out import ComparisonWarning, loo_columns
from .leave_one_out import loo as loo
from .summaries import TOTAL_ENDS, describe_draws, summarize

type FitOrTable = AnyFit | pd.DataFrame
"""A fit, or the table of `direct` or `eblup`."""
type _Compared = Result | pd.DataFrame


def intervals(result: FitOrTable, prob: float = 0.95) -> pd.DataFrame:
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
        reach = ndtri((1 + prob) / 2) * table["se"]
        table = table.assign(lower=table["estimate"] - reach, upper=table["estimate"] + reach)
    return table[["estimate", "se", "lower", "upper"]]


def _areas(result: _Compared) -> list[Any]:
    if isinstance(result, pd.DataFrame):
        return result.index.get_level_values(0).tolist()
    return list(result.data.areas)


def _by_answer(result: _Compared) -> pd.Series:
    """The mean of each category's estimates; none if there are no categories."""
    if isinstance(result, pd.DataFrame):
        means = intervals(result)["estimate"]
    else:
        means = result.posterior["area_mean"].mean(["chain", "draw"]).to_series()
    if "category" not in means.index.names:
        return pd.Series(dtype=float)
    return means.groupby("category", sort=False).mean()


def _commonest_answer(result: _Compared) -> dict[str, Any]:
    """A selection of it, if there are categories: the mean of all their shares says nothing."""
    shares = _by_answer(result)
    return {"category": shares.idxmax()} if len(shares) else {}


def _describe(result: _Compared) -> dict[str, Any]:
    answer = _commonest_answer(result)
    if isinstance(result, pd.DataFrame):
        table = intervals(result)
        if answer:
            table = table.xs(answer["category"], level="category")
        means = table["estimate"].to_numpy()
        sds = table["se"].to_numpy()
        row = {key: result.attrs.get(key, "") for key in ("model", "weighting")}
        row["converged"] = True
    else:
        draws = flat(result.posterior["area_mean"].sel(answer))
        means = draws.mean(axis=0)
        sds = draws.std(axis=0, ddof=1)
        row = {
            "model": result.model.name,
            "weighting": result.data.weighting if isinstance(result.data, SurveyData) else "",
            "converged": not result.problems,
        }
        if result.settings.get("area_effects"):
            row["area_effects"] = True
    sds = sds[sds > 0]
    row |= answer
    row["pm"] = np.nanmean(means)
    row["psd"] = np.exp(np.log(sds).mean()) if len(sds) else np.nan
    return row


def _total_ends(fits: Mapping[str, Result]) -> pd.DataFrame:
    ends = {}
    for name, result in fits.items():
        if result.total_error is None:
            continue
        answer = _commonest_answer(result)
        means = Estimates.of(result.posterior["area_mean"].sel(answer))
        total = Estimates.of(result.total_error["area_mean"].sel(answer))
        table = describe_draws(means.by_chain, means.axes.index, total=total.by_chain)
        ends[name] = table[TOTAL_ENDS].mean().to_dict()
    return pd.DataFrame.from_dict(ends, orient="index")


def _add_gains_over_equal_weights(table: pd.DataFrame, baseline: float | None) -> None:
    keys = list(table.columns.intersection(["model", "area_effects"]))
    equal = table[table["weighting"] == "equal"].drop_duplicates(keys, keep=False)
    partner = table[keys].merge(equal, how="left").set_axis(table.index)
    partner = partner[["pm", "psd"]].mask(table["weighting"] == "equal")
    if partner["pm"].notna().any():
        if baseline is not None:
            table["rd"] = 100 * (1 - (table["pm"] - baseline) / (partner["pm"] - baseline))
        table["rp"] = 100 * (table["psd"] / partner["psd"] - 1)
    elif baseline is not None:
        warn_unused("baseline", "a model that is given with equal weights and with others")


def _check_baseline(baseline: float | None) -> None:
    if not (baseline is None or is_number(baseline)):
        raise DataError(f"baseline is {baseline!r}. Give a number, in the outcome's units.")


def compare(
    fits: Mapping[str, FitOrTable],
    *,
    baseline: float | None = None,
    loo: bool | Literal["auto"] = "auto",
) -> pd.DataFrame:
    """A row for each fit, or for each table from `direct` or `eblup`.

    Columns:
        area_effects: Whether the fit was given that option, if any was.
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
    compared: dict[str, _Compared] = {
        name: given if isinstance(given, pd.DataFrame) else Result.of(given)
        for name, given in fits.items()
    }
    rows = []
    answer_columns: dict[str, float] = {}
    for result in compared.values():
        by_answer = _by_answer(result).add_prefix("pm_").to_dict()
        rows.append(_describe(result) | by_answer)
        answer_columns |= by_answer
    table = pd.DataFrame(rows, pd.Index(list(fits), name="fit"))
    if "area_effects" in table:
        table.insert(1, "area_effects", table.pop("area_effects").notna())
    first_areas, *other_areas = (set(_areas(result)) for result in compared.values())
    if any(areas != first_areas for areas in other_areas):
        warn(
            "These results are for different areas, so pm and psd are not alike.", ComparisonWarning
        )
    _add_gains_over_equal_weights(table, baseline)
    results = {name: result for name, result in compared.items() if isinstance(result, Result)}
    if loo:
        table = table.join(loo_columns(results, strict=loo is True))
    table = table.join(_total_ends(results))
    if answer_columns:
        table.attrs[ANSWER_COLUMNS] = list(answer_columns)
    return table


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
    results = {name: Result.of(idata) for name, idata in fits.items()}
    tables = [summarize(result) for result in results.values()]
    rows = compare(results, baseline=baseline, loo=False).set_axis(pd.MultiIndex.from_tuples(keys))
    columns = {
        f"{column}_{weighting}": rows[column].xs(weighting, level=1)
        for column in rows.columns.intersection(["pm", "psd", "rd", "rp"])
        for weighting in data
    }
    table8 = pd.DataFrame(columns).dropna(axis=1, how="all").rename_axis("model")
    return PaperTables(pd.concat(tables, keys=keys, names=["model", "weighting"]), table8, fits)
