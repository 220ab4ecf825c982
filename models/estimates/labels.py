"""The row labels of tables of estimates."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ...data.arrays import Array, Label


def ordered_index(columns: Sequence[Any], names: Sequence[Hashable]) -> pd.Index:
    """Levels in order of appearance keep a MultiIndex sorted, so that pandas can slice it."""
    if len(columns) == 1:
        return pd.Index(list(columns[0]), name=names[0], tupleize_cols=False)
    factors = [pd.factorize(pd.Series(list(column)), use_na_sentinel=False) for column in columns]
    codes, levels = zip(*factors, strict=True)
    return pd.MultiIndex(levels, codes, names=names)


def crossed_index(index: pd.Index, layers: Mapping[str, Sequence[Label]]) -> pd.Index:
    """Each row once for each combination of the layers' labels."""
    if not layers:
        return index
    shape = len(index), *map(len, layers.values())
    row, *places = np.indices(shape).reshape(len(shape), -1)
    columns = [index.get_level_values(level)[row] for level in range(index.nlevels)]
    for labels, place in zip(layers.values(), places, strict=True):
        columns.append(np.array(labels, object)[place])
    return ordered_index(columns, [*index.names, *layers])


def reordered(index: pd.Index, names: Sequence[Hashable]) -> tuple[pd.Index, Array]:
    """With only these levels, and sorted by them in turn. Also the rows' earlier positions."""
    columns = [index.get_level_values(name) for name in names]
    codes = [index.codes[index.names.index(name)] for name in names]
    order = np.lexsort(codes[::-1])
    return ordered_index([column[order] for column in columns], names), order
