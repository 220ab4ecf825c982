"""`validate`: score a fit against a truth that has come in since."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..data.arrays import Array, group_means
from ..data.errors import DataError, check_probability, count, is_number, some, warn, warn_unused
from ..data.guards import NEGLIGIBLE
from ..data.notes import Notes
from ..data.prepared.base import Prepared
from ..data.reading import NaValues, ReadOptions, Source, check_tables, open_table
from ..models.estimates.estimands import estimand_draws
from ..models.estimates.grouping import Grouping
from ..models.estimates.indicators import Indicator
from ..models.result import AnyFit, Result
from .differences import rows_of
from .estimands import IndicatorDraws
from .formatting import as_text
from .naming import level_names
from .summaries import covers, interval_scores

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, repr=False)
class Validation:
    """How a fit did. Print it, or call `plot`."""

    scores: pd.DataFrame
    """Means over the areas. The rows are "total", "hpdi" for the intervals that leave out the
    bias, and "differences" for each area less the mean of them all, by the total error."""
    areas: pd.DataFrame
    """Each area's estimate and intervals, with its truth, its error and whether it is covered."""
    label: str
    prob: float

    def plot(self) -> "Figure":
        """Each estimate and its intervals against the truth."""
        from .plots.results import against_truth

        return against_truth(self.areas, label=self.label, prob=self.prob)

    def __repr__(self) -> str:
        title = f"{self.label}: {count(len(self.areas), 'estimate')}, {self.prob:.0%} intervals"
        return f"{title}\n{as_text(self.scores).to_string(index=False)}"


def _pairs(
    truth: Any, keys: list[str], column: str, options: ReadOptions
) -> list[tuple[Any, float]]:
    """Each label with its value."""
    if isinstance(truth, Mapping | pd.Series):
        pairs = [(label, np.nan if pd.isna(value) else value) for label, value in truth.items()]
        # Only NaN differs from itself.
        if wrong := [value for _, value in pairs if not (is_number(value) or value != value)]:
            raise DataError(f"The truth has {some(wrong)}. Give a number for each label.")
        return pairs
    if isinstance(truth, pd.DataFrame) and any(truth.index.names):
        truth = truth.reset_index(allow_duplicates=True)
    notes = Notes()
    table = open_table(truth, "table of true values", [*keys, column], options, notes)
    check_tables([(table, [*keys, column])], notes)
    table = table.complete(keys, None, notes)
    known = ~table.is_missing(column)
    values = np.full(len(table), np.nan)
    values[known] = table.take(known).numbers(column)
    columns = [np.array(coded.values, object)[coded.codes] for coded in map(table.labels, keys)]
    labels = zip(*columns, strict=True) if len(columns) > 1 else columns[0]
    return list(zip(labels, values, strict=True))


def _matched(pairs: list[tuple[Any, float]], index: pd.Index, data: Prepared) -> pd.Series:
    """The truth in the table's rows. Whatever is left out is told."""
    labels = [label for label, _ in pairs]
    values = np.array([value for _, value in pairs], float)
    rows = rows_of(labels, index, data) if labels else np.zeros(0, int)
    if not ((rows >= 0) & ~np.isnan(values)).any():
        raise DataError(
            f"The truth has no value for any of {some(index)}. It is labelled {some(labels)}."
        )
    twice = np.flatnonzero(np.bincount(rows[rows >= 0]) > 1)
    if len(twice):
        raise DataError(f"The truth has several values for {some(index[twice])}. Give each one.")
    if extra := [label for label, row in zip(labels, rows, strict=True) if row < 0]:
        warn(f"The fit has no estimate for {some(extra)}, so their truth is not used.")
    truth = pd.Series(np.nan, index, name="truth")
    truth.iloc[rows[rows >= 0]] = values[rows >= 0]
    if truth.isna().any():
        warn(f"The truth has no value for {some(index[truth.isna()])}, left out of the scores.")
    return truth


def _centred(values: Array, layer: Array) -> Array:
    """Less their mean, along the last axis, in each wave and category."""
    flat = values.reshape(-1, len(layer)).T
    return (flat - group_means(layer, flat, layer.max() + 1)[layer]).T.reshape(values.shape)


def _scores(table: pd.DataFrame, truth: Any, kind: str, prob: float) -> dict[str, float]:
    ends = {"pm": "estimate", f"{kind}_lower": "lower", f"{kind}_upper": "upper"}
    rows = table.rename(columns=ends).assign(truth=truth)
    scores = interval_scores(rows, prob)
    mae = (rows["estimate"] - rows["truth"]).abs().mean()
    rmse = scores.pop("mse") ** 0.5
    # Categories' errors cancel, but for rounding.
    if abs(scores["bias"]) <= NEGLIGIBLE * mae:
        scores["bias"] = 0.0
    return {"mae": mae, "rmse": rmse, **scores}


def _validation(
    draws: IndicatorDraws, truth: pd.Series, layer: Array, label: str, prob: float
) -> Validation:
    """Of the rows whose truth is known."""
    table = draws.described(truth.index, prob)
    kinds = ["hpdi"] if draws.total_draws is None else ["total", "hpdi"]
    widest = kinds[0]
    scores = {kind: _scores(table, truth, kind, prob) for kind in kinds}
    if len(truth) > len(set(layer)):
        gaps = draws.mapped(lambda values: _centred(values, layer)).described(truth.index, prob)
        scores["differences"] = _scores(gaps, _centred(truth.to_numpy(), layer), widest, prob)
        scores["differences"]["bias"] = 0
    areas = table.drop(columns="psd").assign(truth=truth)
    covered = covers(areas[f"{widest}_lower"], areas[f"{widest}_upper"], truth)
    areas = areas.assign(error=areas["pm"] - truth, covered=covered)
    return Validation(pd.DataFrame(scores).T.rename_axis("intervals"), areas, label, prob)


def validate(
    idata: AnyFit,
    truth: Source | pd.Series | Mapping[Any, float] | float,
    indicator: Indicator = "mean",
    *,
    by: Grouping = "area",
    column: str | None = None,
    prob: float = 0.95,
    na_values: NaValues | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    **options: Any,
) -> Validation:
    """The estimates' error and bias, and their intervals' coverage, width and interval score.

    The interval score is the width plus 2 / (1 - prob) times any miss; lower is better.

    Args:
        truth: True values by area; or a table or file with the areas' column and the outcome's.
            A single estimate takes a number. Waves need their column too, and categories one named
            "category".
        indicator: One indicator, as in `indicators`.
        by: The groups that the truth is for, as in `indicators`.
        column: The table's column of true values, if it is not named as the outcome is.
        na_values, encoding, decimal, sheet: How a file is read, as in `prepare`.
        **options: Passed to `indicators`.
    """
    result = Result.of(idata)
    check_probability(prob)
    data = result.data
    found = estimand_draws(result, indicator, by=by, **options)
    if len(found.names) > 1:
        raise DataError(f"validate takes one indicator, and was given {some(found.names)}.")
    columns = level_names(data)
    keys = [columns.get(name, name) for name in found.index.names]
    reading = ReadOptions(encoding, decimal, sheet, na_values)
    if is_number(truth) and len(found.index) == 1:
        truth = dict.fromkeys(found.index, truth)
    if isinstance(truth, pd.Series):
        names = [columns.get(name, name) for name in truth.index.names]
        if names != keys and sorted(map(str, names)) == sorted(keys):
            truth = truth.reorder_levels([names.index(key) for key in keys])
    if hasattr(truth, "items") and not isinstance(truth, pd.DataFrame):
        given = {"column": column, "na_values": na_values, "encoding": encoding}
        for name, value in (given | {"decimal": decimal, "sheet": sheet}).items():
            if value is not None:
                warn_unused(name, "a table or file of true values")
    values = _matched(_pairs(truth, keys, column or data.outcome_name, reading), found.index, data)
    known = values.notna().to_numpy()
    if data.is_share and indicator == "mean" and not values[known].between(0, 1).all():
        raise DataError(
            f"The truth runs from {values.min():g} to {values.max():g}, and the estimates are "
            "shares. Give proportions between 0 and 1: divide percentages by 100."
        )
    label = data.outcome_name if indicator == "mean" else f"{found.names[0]} of {data.outcome_name}"
    draws = IndicatorDraws.of(found).rows(known)
    return _validation(draws, values[known], found.layer[known], label, prob)
