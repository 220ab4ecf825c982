"""`validate`: score a fit against a truth that has come in since."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from ..data.arrays import Array, group_means
from ..data.errors import DataError, check_probability, count, is_number, some, warn, warn_unused
from ..data.notes import Notes
from ..data.reading import NaValues, ReadOptions, Source, check_tables, open_table
from ..models.estimates.estimands import estimand_draws
from ..models.estimates.grouping import Grouping
from ..models.estimates.indicators import Indicator
from ..models.result import data_of
from ..models.saving.record import check_fit
from .differences import rows_of
from .formatting import as_text
from .summaries import covers, describe_draws, interval_scores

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
        if wrong := [v for _, v in pairs if not (is_number(v) or v != v)]:
            raise DataError(f"The truth has {some(wrong)}. Give a number for each label.")
        return pairs
    if isinstance(truth, pd.DataFrame) and any(truth.index.names):
        truth = truth.reset_index(allow_duplicates=True)
    notes = Notes()
    table = open_table(truth, "table of true values", [*keys, column], options, notes)
    check_tables([(table, [*keys, column])], notes)
    table = table.complete(keys, None, notes)
    known, values = ~table.is_missing(column), np.full(len(table), np.nan)
    values[known] = table.take(known).numbers(column)
    labels = [np.array(own.values, object)[own.codes] for own in map(table.labels, keys)]
    return list(zip(zip(*labels, strict=True) if keys[1:] else labels[0], values, strict=True))


def _matched(pairs: list[tuple[Any, float]], index: pd.Index) -> pd.Series:
    """The truth in the table's rows. Whatever is left out is told."""
    labels, values = [label for label, _ in pairs], np.array([value for _, value in pairs], float)
    rows = rows_of(labels, index) if labels else np.zeros(0, int)
    if not ((rows >= 0) & ~np.isnan(values)).any():
        raise DataError(
            f"The truth has no value for any of {some(index)}. It is labelled {some(labels)}."
        )
    if len(twice := np.flatnonzero(np.bincount(rows[rows >= 0]) > 1)):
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
    own = table.rename(columns=ends).assign(truth=truth)
    scores = interval_scores(own, prob)
    errors = {
        "mae": (own["estimate"] - own["truth"]).abs().mean(),
        "rmse": scores.pop("mse") ** 0.5,
    }
    # Categories' errors cancel, but for rounding.
    return errors | scores | {"bias": scores["bias"] * (abs(scores["bias"]) > 1e-9 * errors["mae"])}


def validate(
    idata: xr.DataTree,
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
    check_fit(idata)
    check_probability(prob)
    data, found = data_of(idata), estimand_draws(idata, indicator, by=by, **options)
    if len(found.names) > 1:
        raise DataError(f"validate takes one indicator, and was given {some(found.names)}.")
    columns = {"area": data.area_name} | (
        {"wave": data.waves.name} if getattr(data, "waves", None) else {}
    )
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
    values = _matched(_pairs(truth, keys, column or data.outcome_name, reading), found.index)
    known = values.notna().to_numpy()
    if data.is_share and indicator == "mean" and not values[known].between(0, 1).all():
        raise DataError(
            f"The truth runs from {values.min():g} to {values.max():g}, and the estimates are "
            "shares. Give proportions between 0 and 1: divide percentages by 100."
        )
    values, draws = values[known], [own[0][..., known] for own in found.kinds]
    table, widest = describe_draws(draws[0], values.index, prob, *draws[1:]), "hpdi"
    scores = {"hpdi": _scores(table, values, "hpdi", prob)}
    if len(draws) > 1:
        widest, scores = "total", {"total": _scores(table, values, "total", prob)} | scores
    if len(values) > len(set(layer := found.layer[known])):
        gaps = [_centred(own, layer) for own in draws]
        centred = describe_draws(gaps[0], values.index, prob, *gaps[1:])
        scores["differences"] = _scores(
            centred, _centred(values.to_numpy(), layer), widest, prob
        ) | {"bias": 0}
    areas = table.filter(regex="^pm$|_lower$|_upper$").assign(truth=values)
    covered = covers(areas[f"{widest}_lower"], areas[f"{widest}_upper"], values)
    areas = areas.assign(error=areas["pm"] - values, covered=covered)
    label = data.outcome_name if indicator == "mean" else f"{found.names[0]} of {data.outcome_name}"
    return Validation(pd.DataFrame(scores).T.rename_axis("intervals"), areas, label, prob)
