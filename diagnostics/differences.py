"""Differences between areas, subgroups or waves, from which a shared bias cancels."""

from typing import Any

import numpy as np
import pandas as pd

from ..data.arrays import Array, tied_ranks
from ..data.checking.waves import Waves
from ..data.errors import DataError, check_probability, is_number, silenced, some, warn_unused
from ..data.prepared.base import Prepared
from ..data.reading.labels import positions_among, with_codes
from ..models.estimates.estimands import Estimands
from ..models.estimates.grouping import Grouping
from ..models.estimates.indicators import Indicator
from ..models.estimates.labels import ordered_index
from ..models.result import AnyFit, Result
from .estimands import IndicatorDraws, shared_draws
from .stacked_outcomes import for_each_outcome

_CHUNK_VALUES = 100_000


def rows_of(labels: list[Any], index: pd.Index, data: Prepared) -> Array:
    """Each label's row in a table, in any spelling, or -1. A MultiIndex takes tuples."""
    keys = [label if isinstance(label, tuple) else (label,) for label in labels]
    wrong = [label for label, key in zip(labels, keys, strict=True) if len(key) != index.nlevels]
    if wrong:
        raise DataError(f"{some(wrong)} must have a label for each of {some(index.names)}.")
    table_codes = []
    given_codes = []
    for level in range(index.nlevels):
        codes, known = pd.factorize(index.get_level_values(level), use_na_sentinel=False)
        table_codes.append(codes)
        coded = with_codes(known.tolist(), data.labels_of(index.names[level]))
        given_codes.append(positions_among([key[level] for key in keys], coded))
    rows = pd.MultiIndex.from_arrays(table_codes)
    return rows.get_indexer(pd.MultiIndex.from_arrays(given_codes))


def _pairs(
    between: Any, index: pd.Index, levels: list[str], data: Prepared
) -> tuple[Array, Array, pd.Index]:
    """The rows of two labels in these levels, and the labels that they have in the others."""
    others = [name for name in index.names if name not in levels]
    group_of_row = index.droplevel(others) if others else index
    groups = group_of_row.unique()
    if not (isinstance(between, tuple | list) and len(between) == 2):
        raise DataError(f"between is {between!r}. Give two labels, as in {tuple(groups[:2])}.")
    rows = rows_of(list(between), groups, data)
    if unknown := [label for label, row in zip(between, rows, strict=True) if row < 0]:
        raise DataError(f"between= names {some(unknown)}, and the groups are {some(groups)}.")
    if rows[0] == rows[1]:
        raise DataError(f"between= names {some(between[:1])} twice. Give two different groups.")
    first, second = (np.flatnonzero(groups.get_indexer(group_of_row) == row) for row in rows)
    columns = [[groups[row]] * len(first) for row in rows]
    columns += [index.get_level_values(name)[first] for name in others]
    return first, second, ordered_index(columns, ["first", "second", *others])


def _ranked(table: pd.DataFrame, draws: Array, layer: Array, prob: float) -> pd.DataFrame:
    """From 1 for the highest in its wave and category. An interval takes in all of a tie."""
    ranks = np.empty((3, len(table)), int)
    for number in np.unique(layer):
        rows = layer == number
        pooled = draws[..., rows].reshape(-1, rows.sum())
        best, worst = np.empty((2, *pooled.shape), np.int32)
        step = max(_CHUNK_VALUES // pooled.shape[1], 1)
        for start in range(0, len(pooled), step):
            some_draws = slice(start, start + step)
            best[some_draws], worst[some_draws] = tied_ranks(-pooled[some_draws])
        ranks[0, rows] = tied_ranks(-table["pm"].to_numpy()[None, rows])[0]
        ranks[1, rows] = np.quantile(best, (1 - prob) / 2, 0, method="lower")
        ranks[2, rows] = np.quantile(worst, (1 + prob) / 2, 0, method="higher")
    return table.assign(rank=ranks[0], rank_lower=ranks[1], rank_upper=ranks[2])


def _less_the_whole(
    found: Estimands, result: Result, indicator: Indicator, **options: Any
) -> IndicatorDraws:
    with silenced():  # The groups' own draws have given any warning.
        whole = shared_draws(result, indicator, by="all", **options)
    return IndicatorDraws.of(found) - IndicatorDraws.of(whole).rows(found.layer)


def _chance_above(values: IndicatorDraws, limit: float) -> Array:
    return (values.widest > limit).mean(axis=(0, 1))


def area_contrasts(result: Result, unranked: pd.Index | None = None) -> pd.DataFrame:
    """`contrasts` at its defaults, without the chains' diagnostics.

    A gap in the ranks would show where a suppressed estimate lies, so the `unranked` leave none.
    """
    found = shared_draws(result)
    gaps = _less_the_whole(found, result, "mean")
    table = gaps.described(found.index).assign(p_higher=_chance_above(gaps, 0))
    layer = (
        found.layer if unranked is None else np.where(table.index.isin(unranked), -1, found.layer)
    )
    return _ranked(table, found.widest[0], layer, 0.95)


def _of_one_indicator(result: Result, indicator: Indicator, **options: Any) -> Estimands:
    found = shared_draws(result, indicator, **options)
    if len(found.names) > 1:
        raise DataError(f"A difference takes one indicator, and was given {some(found.names)}.")
    return found


def _wave_place(waves: Waves, argument: str, label: Any, default: int) -> int:
    place = default if label is None else positions_among([label], waves.labels)[0]
    if place < 0:
        problem = "No wave comes before end=" if label is None else f"{argument} is {label!r}"
        raise DataError(f"{problem}. Choose from the waves {some(waves.labels, 8)}.")
    return place


@for_each_outcome
def changes(
    idata: AnyFit,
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
    result = Result.of(idata)
    waves = result.data.waves
    if not waves:
        raise DataError("This fit has no waves. Name their column with wave= in prepare.")
    last = _wave_place(waves, "end", end, len(waves.labels) - 1)
    first = _wave_place(waves, "start", start, last - 1)
    if first == last:
        raise DataError("start= and end= are the same wave. Give two different ones.")
    found = _of_one_indicator(result, indicator, by=by, **options)
    later, earlier, index = _pairs(
        (waves.labels[last], waves.labels[first]), found.index, ["wave"], result.data
    )
    index = index.droplevel([0, 1]) if index.nlevels > 2 else pd.Index(["all"], name="area")
    levels = IndicatorDraws.of(found)
    gaps = levels.rows(later) - levels.rows(earlier)
    table = gaps.summarized(index, prob)
    table.attrs |= {"start": waves.labels[first], "end": waves.labels[last]}
    return table.assign(p_higher=_chance_above(gaps, 0))


@for_each_outcome
def contrasts(
    idata: AnyFit,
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
        **options: Passed to `indicators`, such as q=, threshold= or standardize=.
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
    result = Result.of(idata)
    found = _of_one_indicator(result, indicator, by=by, **options)
    levels = IndicatorDraws.of(found)
    if between is None:
        index = found.index
        gaps = _less_the_whole(found, result, indicator, **options)
    else:
        first, second, index = _pairs(between, found.index, found.asked, result.data)
        gaps = levels.rows(first) - levels.rows(second)
    table = gaps.summarized(index, prob)
    table["p_higher"] = _chance_above(gaps, margin)
    if between is not None:
        if exceeds is not None:
            warn_unused("exceeds", "each group's own value; margin= serves a difference")
        return table
    if exceeds is not None:
        table["p_exceeds"] = _chance_above(levels, exceeds)
    return _ranked(table, levels.widest, found.layer, prob)
