"""Words for a table's areas and waves, for a reader who does not know their codes."""

from collections import Counter

import pandas as pd

from ..data.arrays import Label
from ..data.prepared.base import Prepared


def area_names(data: Prepared) -> dict[Label, str]:
    """By label; empty if there are none. A name that several areas have gets the label too."""
    names = data.area_columns.names
    uses = Counter(names)
    return {
        area: name if uses[name] == 1 else f"{name} ({area})"
        for area, name in zip(data.areas, names, strict=False)
    }


def level_names(data: Prepared) -> dict[str, str]:
    """The user's words for the areas and the waves."""
    names = {"area": data.area_name}
    if data.waves:
        names["wave"] = data.waves.name
    return names


def last_wave(table: pd.DataFrame) -> tuple[pd.DataFrame, str]:
    """The last wave's rows, and words that say so."""
    if "wave" not in table.index.names or table.index.nlevels == 1:
        return table, ""
    wave = table.index.unique("wave")[-1]
    return table.xs(wave, level="wave"), f" in the last wave ({wave})"


def _named_level(index: pd.Index, data: Prepared) -> str | None:
    """The level that holds the areas' labels, if any does and they have names."""
    if not data.area_columns.names:
        return None
    for level in index.names:
        if level in ("area", data.area_name) and index.unique(level).isin(data.areas).all():
            return level
    return None


def named_index(index: pd.Index, data: Prepared) -> pd.Index:
    """With the areas' names in place of their labels."""
    level = _named_level(index, data)
    if level is None:
        return index
    return pd.Series(0, index).rename(index=area_names(data), level=level).index


def with_name_column(table: pd.DataFrame, data: Prepared) -> pd.DataFrame:
    """With the areas' names as a first column, "name"."""
    level = _named_level(table.index, data)
    if level is None:
        return table
    names = table.index.get_level_values(level).map(area_names(data))
    column = pd.Series(names, table.index, name="name")
    return pd.concat([column, table], axis=1)
