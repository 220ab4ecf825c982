"""`contrasts`: differences between areas or subgroups, from which a shared bias cancels."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.stats import rankdata

from ..data.arrays import Array
from ..data.errors import DataError, check_probability, is_number, silenced, some, warn_unused
from ..data.reading.labels import positions_among
from .estimands import Indicator, estimand_draws
from .grouping import Grouping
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


def _pair(between: Any, index: pd.Index) -> tuple[int, int]:
    if not (isinstance(between, tuple | list) and len(between) == 2):
        raise DataError(f"between is {between!r}. Give two labels, as in {tuple(index[:2])}.")
    rows = rows_of(list(between), index)
    if unknown := [label for label, row in zip(between, rows, strict=True) if row < 0]:
        raise DataError(f"between= names {some(unknown)}, and the groups are {some(index)}.")
    if rows[0] == rows[1]:
        raise DataError(f"between= names {some(between[:1])} twice. Give two different groups.")
    return rows[0], rows[1]


def _ranked(table: pd.DataFrame, draws: Array, prob: float) -> pd.DataFrame:
    """From 1 for the highest. An interval takes in all the places of a tie."""
    pooled = draws.reshape(-1, len(table))
    best, worst = (rankdata(-pooled, method, axis=1) for method in ("min", "max"))
    return table.assign(
        rank=rankdata(-table["pm"], "min").astype(int),
        rank_lower=np.quantile(best, (1 - prob) / 2, 0, method="lower").astype(int),
        rank_upper=np.quantile(worst, (1 + prob) / 2, 0, method="higher").astype(int),
    )


def _less_the_whole(
    levels: list[Array], idata: xr.DataTree, indicator: Indicator, **options: Any
) -> list[Array]:
    with silenced():  # The groups' own draws have given any warning.
        whole = estimand_draws(idata, indicator, by="all", **options)
    return [own - other[0] for own, other in zip(levels, whole.kinds, strict=True)]


def area_contrasts(idata: xr.DataTree) -> pd.DataFrame:
    """`contrasts` at its defaults, without the chains' diagnostics."""
    found = estimand_draws(idata)
    levels = [own[0] for own in found.kinds]
    gaps = _less_the_whole(levels, idata, "mean")
    table = describe_draws(gaps[0], found.index, 0.95, *gaps[1:])
    return _ranked(table.assign(p_higher=(gaps[-1] > 0).mean(axis=(0, 1))), levels[-1], 0.95)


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
    columns allow for the total error.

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
    found = estimand_draws(idata, indicator, by=by, **options)
    if len(found.names) > 1:
        raise DataError(f"contrasts takes one indicator, and was given {some(found.names)}.")
    levels, index = [own[0] for own in found.kinds], found.index
    if between is None:
        gaps = _less_the_whole(levels, idata, indicator, **options)
    else:
        first, second = _pair(between, index)
        gaps = [own[..., [first]] - own[..., [second]] for own in levels]
        index = pd.MultiIndex.from_tuples(
            [(index[first], index[second])], names=["first", "second"]
        )
    table = summarize_draws(gaps[0], index, prob, *gaps[1:])
    table["p_higher"] = (gaps[-1] > margin).mean(axis=(0, 1))
    if between is not None:
        if exceeds is not None:
            warn_unused("exceeds", "each group's own value; margin= serves a difference")
        return table
    if exceeds is not None:
        table["p_exceeds"] = (levels[-1] > exceeds).mean(axis=(0, 1))
    return _ranked(table, levels[-1], prob)
