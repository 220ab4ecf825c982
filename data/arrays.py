"""Array types and the grouping helpers that the whole package uses."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .errors import DataError

type Array = NDArray[Any]
type Label = str | int
type Seed = int | np.random.Generator | None

_CHUNK_VALUES = 500_000


def row_codes(*columns: Array) -> Array:
    """Number the distinct rows 0, 1, ... in sorted order, so that row order plays no part."""
    codes = np.zeros(len(columns[0]), dtype=np.int64)
    for column in columns:
        values, inverse = np.unique(column, return_inverse=True)
        if codes.max(initial=0) > 2**62 // max(len(values), 1):
            codes = np.unique(codes, return_inverse=True)[1]
        codes = codes * len(values) + inverse
    return np.unique(codes, return_inverse=True)[1]


def first_rows(codes: Array) -> Array:
    """One row for each code."""
    return np.unique(codes, return_index=True)[1]


def joined(parts: Iterable[Mapping[str, Array]], rows: int) -> dict[str, Array]:
    """Each name's parts end to end, which have so many rows in all. No part is held once copied."""
    whole: dict[str, Array] = {}
    start = 0
    for part in parts:
        stop = start
        for name, values in part.items():
            if name not in whole:
                whole[name] = np.empty((rows, *values.shape[1:]), values.dtype)
            stop = start + len(values)
            whole[name][start:stop] = values
        start = stop
    return whole


def tied_ranks(values: Array) -> tuple[Array, Array]:
    """Each value's lowest and highest rank among its ties, from 1 for the least in its row."""
    rows, size = values.shape
    order = (values.argsort(axis=1) + size * np.arange(rows)[:, None]).ravel()
    ordered = values.ravel()[order]
    is_first = np.append(True, ordered[1:] != ordered[:-1])
    is_first[::size] = True
    firsts = np.flatnonzero(is_first)
    ties = np.diff(firsts, append=len(order))
    below = (firsts % size).astype(np.int32)
    lowest, highest = np.empty((2, len(order)), np.int32)
    lowest[order] = (below + 1).repeat(ties)
    highest[order] = (below + ties).repeat(ties)
    return lowest.reshape(values.shape), highest.reshape(values.shape)


def column_sds(values: Array) -> Array:
    """`values.std(axis=0, ddof=1)`, without a second array of their size."""
    mean = values.mean(axis=0)
    step = max(_CHUNK_VALUES // max(mean.size, 1), 1)
    chunks = (values[start : start + step] for start in range(0, len(values), step))
    return np.sqrt(sum(((chunk - mean) ** 2).sum(axis=0) for chunk in chunks) / (len(values) - 1))


def sorted_rows(groups: Array, *keys: Array) -> Array:
    """The order of `np.lexsort([*keys, groups])`. Group by group, the keys stay in the cache."""
    order = np.argsort(groups.astype(np.min_scalar_type(groups.max(initial=0))), kind="stable")
    parts = np.split(order, np.flatnonzero(np.diff(groups[order])) + 1)
    return np.concatenate([rows[np.lexsort([key[rows] for key in keys])] for rows in parts])


def group_sums(codes: Array, values: Array, size: int) -> Array:
    """Sum a vector, or each column of a matrix, by group."""
    if values.ndim == 1:
        return np.bincount(codes, values, size)
    from scipy import sparse

    rows = np.arange(len(codes) + 1)
    return sparse.csc_array((np.ones(len(codes)), codes, rows), (size, len(codes))) @ values


def group_means(codes: Array, values: Array, size: int, weights: Array | None = None) -> Array:
    """Weighted means by group; NaN for an empty group."""
    weights = np.ones(len(codes)) if weights is None else weights
    totals = np.bincount(codes, weights, size)
    return (group_sums(codes, (values.T * weights).T, size).T / np.where(totals, totals, np.nan)).T


def respondents(frequency: Array | None, most: int = 200_000) -> Array | slice:
    """Each row once for each respondent. Past `most`, a systematic sample of that many."""
    if frequency is None:
        return slice(None)
    ends = np.floor(np.cumsum(frequency) * min(most / max(frequency.sum(), 1), 1.0) + 0.5)
    return np.repeat(np.arange(len(frequency)), np.diff(ends, prepend=0).astype(int))


def weighted_sd(values: Array, weights: Array | None) -> float:
    """The SD of values that occur so often."""
    gaps = values - np.average(values, weights=weights)
    return float(np.sqrt(np.average(gaps**2, weights=weights)))


def spread_over(answered: Array, values: Array) -> Array:
    """The values in the rows that answered, and NaN in the others."""
    result = np.full(len(answered), np.nan)
    result[answered] = values
    return result


def effective_size(weights: Array, frequency: Array | int = 1) -> float:
    """Kish's effective sample size, (sum W)^2 / sum W^2. So many units share each weight."""
    return float(weights.sum() ** 2 / (weights**2 / frequency).sum())


def resolve_seed(seed: Seed) -> int:
    """A whole-number seed that can be recorded and given again."""
    seed = checked_seed(seed)
    if isinstance(seed, int | np.integer):
        return int(seed)
    return int(np.random.default_rng(seed).integers(2**31))


def checked_seed(seed: Seed) -> Seed:
    """A seed that NumPy will take."""
    try:
        np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise DataError(f"The seed is {seed!r}. Give a whole number of 0 or more.") from None
    return seed


def as_list(given: Any) -> list[Any]:
    """One value or several, as a list. A text is one value."""
    many = isinstance(given, Iterable) and not isinstance(given, str | bytes)
    return list(given) if many else [given]
