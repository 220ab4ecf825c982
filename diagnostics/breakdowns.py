"""Tables beyond the areas' means: subgroups and indicators, asked for before or after a fit."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..data.arrays import Array, as_list
from ..data.errors import DataError
from ..data.prepared.base import Prepared
from ..data.prepared.outcomes import ByOutcome
from ..data.prepared.survey import SurveyData
from ..models.estimates.estimands import estimand_draws
from ..models.estimates.grouping import Key, domains, layer_keys
from ..models.estimates.indicators import Indicator, check_estimand
from ..models.estimates.labels import crossed_index
from ..models.result import AnyFit, Result
from .estimands import IndicatorDraws
from .stacked_outcomes import stacked_tables


@dataclass(frozen=True)
class Breakdowns:
    """A table for each list of keys in `by`. Indicators with no `by` are by area."""

    by: Sequence[Sequence[Key]] = ()
    indicator: Sequence[Indicator] = ()
    q: float | Sequence[float] | None = None
    threshold: float | None = None

    @classmethod
    def of(cls, by: Any, indicator: Any, q: Any, threshold: float | None) -> "Breakdowns":
        """`by` is one grouping, as `indicators` takes it, or a list of lists."""
        lists = _lists_of_keys(by)
        return cls(lists, [] if indicator is None else as_list(indicator), q, threshold)

    @property
    def groupings(self) -> dict[str, list[Key]]:
        """Each table's keys, under a name that any file system takes."""
        stem = "indicators" if self.indicator else "estimates"
        if self.indicator and not self.by:
            return {stem: ["area"]}
        found: dict[str, list[Key]] = {}
        for keys in self.by:
            words = "_".join(key if isinstance(key, str) else "group" for key in keys)
            name = f"{stem}_by_" + re.sub(r"\W+", "_", words).strip("_")[:50]
            while name.casefold() in map(str.casefold, found):
                name += "_again"
            found[name] = list(keys)
        return found

    @property
    def names(self) -> list[str]:
        """The tables' names."""
        return list(self.groupings)

    def check(self, data: Prepared | ByOutcome[Any]) -> None:
        """Refuse what no fit of these data could give."""
        if isinstance(data, ByOutcome):
            data.mapped(lambda _, of_outcome: self.check(of_outcome))
            return
        if not self.indicator and (self.q is not None or self.threshold is not None):
            raise DataError(
                "q= and threshold= belong to an indicator. Name it with indicator= (--indicator), "
                "such as quantile or share_above."
            )
        for keys in self.groupings.values():
            check_estimand(data, self.indicator or "mean", keys, self.q, self.threshold)
            if clash := {"indicator", "outcome", "fit"} & {k for k in keys if isinstance(k, str)}:
                raise DataError(
                    f"by= has a column named {clash.pop()!r}, as a level of the table can be. "
                    "Rename it."
                )

    def table(self, idata: AnyFit, keys: list[Key]) -> pd.DataFrame:
        """That of `indicators`, with each group's sample size and any indicator's name.

        The chains' diagnostics are left out. For many groups they take far longer than the rest.
        """
        result = Result.of(idata)
        asked = self.indicator or "mean"
        found = estimand_draws(result, asked, by=keys, q=self.q, threshold=self.threshold)
        sizes = _in_rows(_sample_sizes(result, keys), found.index)
        tables = {}
        for place, name in enumerate(found.names):
            table = IndicatorDraws.of(found, place).described(found.index)
            table.insert(0, "n", sizes)
            table.insert(3, "pcv", table["psd"] / table["pm"].abs())
            tables[name] = table
        return stacked_tables(tables, "indicator") if self.indicator else tables["mean"]


def _lists_of_keys(by: Any) -> list[list[Key]]:
    if by is None:
        return []
    if not isinstance(by, list | tuple):
        return [[by]]
    if any(isinstance(key, list | tuple) for key in by):
        return [list(key) if isinstance(key, list | tuple) else [key] for key in by]
    return [list(by)] if by else []


def _sample_sizes(result: Result, keys: list[Key]) -> pd.Series:
    """By group, and by any wave."""
    data = result.data
    groups = domains(result.predictor, layer_keys(data, keys)[0])
    counts = data.area_counts
    labels = groups.index
    if isinstance(data, SurveyData):
        subgroup = 0 if groups.codes is None else groups.codes[: data.n_rows]
        place = (data.area * groups.width + subgroup) * data.n_waves
        if data.waves:
            place = place + data.waves.codes
            labels = crossed_index(labels, {"wave": data.waves.labels})
        size = len(data.areas) * groups.width * data.n_waves
        counts = np.bincount(place, data.counts, size).reshape(-1, data.n_waves).astype(int)
    return pd.Series((groups.sums(len(data.areas)) @ counts).ravel().astype(counts.dtype), labels)


def _in_rows(sizes: pd.Series, index: pd.Index) -> Array:
    """The size for each row of a table, which may have more levels or fewer."""
    unused = [name for name in sizes.index.names if name not in index.names]
    if len(unused) == sizes.index.nlevels:
        return np.full(len(index), sizes.iloc[0])
    if unused:
        sizes = sizes.droplevel(unused)
    columns = [index.get_level_values(name) for name in sizes.index.names]
    rows = pd.MultiIndex.from_arrays(columns) if len(columns) > 1 else columns[0]
    return sizes.reindex(rows).to_numpy()
