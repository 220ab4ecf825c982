"""Differences between areas, subgroups or waves, from which a shared bias cancels."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.stats import rankdata

from ..data.arrays import Array
from ..data.errors import DataError, check_probability, is_number, silenced, some, warn_unused
from ..data.reading.labels import positions_among
from ..models.estimates.estimands import Estimands, estimand_draws
from ..models.estimates.grouping import Grouping
from ..models.estimates.indicators import Indicator
from ..models.estimates.labels import ordered_index
from ..models.result import data_of
from .layers import for_each_outcome
from .summaries import describe_draws, summarize_draws


def rows_of(labels: list[Any], index: pd.Index) -> Array:
    """Each label's row in a table, in any spelling, or -1. A MultiIndex takes tuples."""
    keys = [own if isinstance(own, tuple) else (own,) for own in labels]
    if wrong := [own for own, key in zip(labels, keys, strict=True) if len(key) != index.nlevels]:
        raise DataError(f"{some(wrong)} must have a label for each of {some(index.names)}.")
    own, given = [], []
    for level in range(index.nlevels):
        codes, known = pd.factorize(index.get_level_values(level), use_na_sentinel=False)
        own.append(codes)
        given.append(positions_among([key[level] for key in keys], known.tolist()))
    return pd.MultiIndex.from_arrays(own).get_indexer(pd.MultiIndex.from_arrays(given))


def _pairs(between: Any, index: pd.Index, levels: list[str]) -> tuple[Array, Array, pd.Index]:
    """The rows of two labels in these levels, and the labels that they have in the others."""
    others = [name for name in index.names if name not in levels]
    own = index.droplevel(others) if others else index
    groups = own.unique()
    if not (isinstance(between, tuple | list) and len(between) == 2):
        raise DataError(f"between is {between!r}. Give two labels, as in {tuple(groups[:2])}.")
    rows = rows_of(list(between), groups)
    if unknown := [label for label, row in zip(between, rows, strict=True) if row < 0]:
        raise DataError(f"between= names {some(unknown)}, and the groups are {some(groups)}.")
    if rows[0] == rows[1]:
        raise DataError(f"between= names {some(between[:1])} twice. Give two different groups.")
    first, second = (np.flatnonzero(groups.get_indexer(own) == row) for row in rows)
    columns = [[groups[row]] * len(first) for row in rows]
    columns += [index.get_level_values(name)[first] for name in others]
    return first, second, ordered_index(columns, ["first", "second", *others])


def _ranked(table: pd.DataFrame, draws: Array, layer: Array, prob: float) -> pd.DataFrame:
    """From 1 for the highest in its wave and category. An interval takes in all of a tie."""
    ranks = np.empty((3, len(table)), int)
    for rows in (layer == own for own in np.unique(layer)):
        pooled = draws[..., rows].reshape(-1, rows.sum())
        best, worst = (rankdata(-pooled, method, axis=1) for method in ("min", "max"))
        ranks[0, rows] = rankdata(-table["pm"][rows], "min")
        ranks[1, rows] = np.quantile(best, (1 - prob) / 2, 0, method="lower")
        ranks[2, rows] = np.quantile(worst, (1 + prob) / 2, 0, method="higher")
    return table.assign(rank=ranks[0], rank_lower=ranks[1], rank_upper=ranks[2])


def _less_the_whole(
    found: Estimands, idata: xr.DataTree, indicator: Indicator, **options: Any
) -> list[Array]:
    with silenced():  # The groups' own draws have given any warning.
        whole = estimand_draws(idata, indicator, by="all", **options)
    pairs = zip(found.kinds, whole.kinds, strict=True)
    return [own[0] - other[0][..., found.layer] for own, other in pairs]


def area_contrasts(idata: xr.DataTree) -> pd.DataFrame:
    """`contrasts` at its defaults, without the chains' diagnostics."""
    found = estimand_draws(idata)
    gaps = _less_the_whole(found, idata, "mean")
    table = describe_draws(gaps[0], found.index, 0.95, *gaps[1:])
    table = table.assign(p_higher=(gaps[-1] > 0).mean(axis=(0, 1)))
    return _ranked(table, found.kinds[-1][0], found.layer, 0.95)


def _of_one_indicator(idata: xr.DataTree, indicator: Indicator, **options: Any) -> Estimands:
    found = estimand_draws(idata, indicator, **options)
    if len(found.names) > 1:
        raise DataError(f"A difference takes one indicator, and was given {some(found.names)}.")
    return found


@for_each_outcome
def changes(
    idata: xr.DataTree,
    indicator: Indicator = "mean",
    *,
    start: Any = None,
    end: Any = None,
    by: Grouping = "area",
    prob: float = 0.95,
    **options: Any,
) -> pd.DataFrame:
    """Each area's or subgroup's change between two waves, in the columns of `summarize`.

    Most of the volunteers' bias persists from wave to wave, and cancels. `p_higher` is the
    probability of a rise, allowing for the rest.

    Args:
        indicator: One indicator, as in `indicators`.
        start: The wave that the change is from; by default the one before `end`.
        end: The wave that it is to; by default the last.
        by: The groups, as in `indicators`.
        **options: Passed to `indicators`.
    """
    check_probability(prob)
    if not (waves := getattr(data_of(idata), "waves", None)):
        raise DataError("This fit has no waves. Name their column with wave= in prepare.")

    def place(name: str, label: Any, default: int) -> int:
        found = default if label is None else positions_among([label], waves.labels)[0]
        if found < 0:
            problem = "No wave comes before end=" if label is None else f"{name} is {label!r}"
            raise DataError(f"{problem}. Choose from the waves {some(waves.labels, 8)}.")
        return found

    last = place("end", end, len(waves.labels) - 1)
    if (first := place("start", start, last - 1)) == last:
        raise DataError("start= and end= are the same wave. Give two different ones.")
    found = _of_one_indicator(idata, indicator, by=by, **options)
    later, earlier, index = _pairs((waves.labels[last], waves.labels[first]), found.index, ["wave"])
    index = index.droplevel([0, 1]) if index.nlevels > 2 else pd.Index(["all"], name="area")
    gaps = [own[0][..., later] - own[0][..., earlier] for own in found.kinds]
    table = summarize_draws(gaps[0], index, prob, *gaps[1:])
    table.attrs |= {"start": waves.labels[first], "end": waves.labels[last]}
    return table.assign(p_higher=(gaps[-1] > 0).mean(axis=(0, 1)))


@for_each_outcome
def contrasts(
    idata: xr.DataTree,
    indicator: Indicator = "mean",
    *,
    by: Grouping = "area",
    between: tuple[Any, Any] | None = None,
    margin: float = 0.0,
    exceeds: float | None = None,
    prob: float = 0.95,
    **options: Any,
) -> pd.DataFrame:
    """Each area or subgroup less the whole population, in the columns of `summarize`.

    The bias that all areas share cancels, so these are what volunteers can best tell. The further
    columns allow for the total error. Groups are compared within each wave and category.

    Columns:
        p_higher: The probability that the difference is above `margin`.
        p_exceeds: The probability that the group's own value is above `exceeds`, if that is given.
        rank, rank_lower, rank_upper: The estimate's rank, from 1 for the highest, and an interval
            for the true one.

    Args:
        indicator: One indicator, as in `indicators`.
        by: The groups, as in `indicators`.
        between: Two groups, for one row: the first less the second. With several keys in `by`,
            each is a tuple.
        **options: Passed to `indicators`, such as q= or threshold=.
    """
    check_probability(prob)
    for name, value in (("margin", margin), ("exceeds", 0 if exceeds is None else exceeds)):
        if not is_number(value):
            raise DataError(f"{name} is {value!r}. Give a number, in the estimates' units.")
    if indicator == "total" and between is None:
        raise DataError(
            "A group's total less the whole's says little. Give between=, or use means."
        )
    if options.get("threshold") is not None and indicator == "mean":
        raise DataError(
            "threshold= is the line of an indicator such as share_above. For the probability that "
            "a mean is above a value give exceeds=, and for a difference, margin=."
        )
    found = _of_one_indicator(idata, indicator, by=by, **options)
    levels, index = [own[0] for own in found.kinds], found.index
    if between is None:
        gaps = _less_the_whole(found, idata, indicator, **options)
    else:
        first, second, index = _pairs(between, index, found.asked)
        gaps = [own[..., first] - own[..., second] for own in levels]
    table = summarize_draws(gaps[0], index, prob, *gaps[1:])
    table["p_higher"] = (gaps[-1] > margin).mean(axis=(0, 1))
    if between is not None:
        if exceeds is not None:
            warn_unused("exceeds", "each group's own value; margin= serves a difference")
        return table
    if exceeds is not None:
        table["p_exceeds"] = (levels[-1] > exceeds).mean(axis=(0, 1))
    return _ranked(table, levels[-1], found.layer, prob)
