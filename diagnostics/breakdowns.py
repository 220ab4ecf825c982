"""Tables beyond the areas' means: subgroups and indicators, asked for before or after a fit."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..data.arrays import Array, as_list
from ..data.errors import DataError, silenced
from ..data.prepared.base import Prepared
from ..data.prepared.outcomes import ByOutcome
from ..data.prepared.survey import SurveyData
from ..models.estimates.domain_draws import typical_sizes
from ..models.estimates.estimands import estimand_draws, opened_for_groups
from ..models.estimates.grouping import Domains, Key, domains, key_names, layer_keys
from ..models.estimates.indicators import Indicator, check_estimand
from ..models.estimates.labels import crossed_index
from ..models.estimates.standard import Standard, Standardize, standard_names
from ..models.result import AnyFit, Result
from .estimands import IndicatorDraws
from .stacked_outcomes import stacked_tables

STANDARDIZED = "standardized"
"""The name of the table of the areas' standardised rates."""


@dataclass(frozen=True)
class Breakdowns:
    """A table for each list of keys in `by`. Indicators with no `by` are by area.

    With a standard, they are all standardised, and one is by area.
    """

    by: Sequence[Sequence[Key]] = ()
    indicator: Sequence[Indicator] = ()
    q: float | Sequence[float] | None = None
    threshold: float | None = None
    standardize: Standardize = None

    @classmethod
    def of(
        cls,
        by: Any = None,
        indicator: Any = None,
        q: Any = None,
        threshold: float | None = None,
        standardize: Standardize = None,
    ) -> "Breakdowns":
        """`by` is one grouping, as `indicators` takes it, or a list of lists."""
        indicators = [] if indicator is None else as_list(indicator)
        return cls(_lists_of_keys(by), indicators, q, threshold, standardize)

    def standard_for(self, keys: Sequence[Key]) -> Standardize:
        """A table by one of the standard's own covariates stays crude."""
        if self.standardize is None or set(standard_names(self.standardize)) & set(key_names(keys)):
            return None
        return self.standardize

    def holds_crude_means(self, keys: Sequence[Key]) -> bool:
        """Whether the table by these keys has what the estimates have."""
        return not self.indicator and self.standard_for(keys) is None

    @property
    def groupings(self) -> dict[str, list[Key]]:
        """Each table's keys, under a name that any file system takes."""
        found: dict[str, list[Key]] = {}
        if self.standardize is not None:
            found[STANDARDIZED] = ["area"]
        elif self.indicator and not self.by:
            found["indicators"] = ["area"]
        for keys in self.by:
            stem = "indicators" if self.indicator else "estimates"
            if self.standard_for(keys) is not None:
                stem = STANDARDIZED
            name = f"{stem}_by_" + re.sub(r"\W+", "_", "_".join(key_names(keys))).strip("_")[:50]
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
        Standard.of(data, self.standardize)
        for keys in self.groupings.values():
            asked = self.indicator or "mean"
            check_estimand(data, asked, keys, self.q, self.threshold, self.standard_for(keys))
            if clash := {"indicator", "outcome", "fit"} & set(key_names(keys)):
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
        found = estimand_draws(
            result,
            asked,
            by=keys,
            q=self.q,
            threshold=self.threshold,
            standardize=self.standard_for(keys),
        )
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


def _groups(result: Result, keys: list[Key]) -> Domains:
    with silenced(ours_only=True):  # The table's estimates have given any warning.
        return domains(result.predictor, layer_keys(result.data, keys)[0])


def population_sizes(result: Result, keys: list[Key], index: pd.Index) -> Array:
    """The units behind each row of a table by these keys."""
    result = opened_for_groups(result, None)
    groups = _groups(result, keys)
    waves = {"wave": result.data.waves.labels} if result.data.waves else {}
    sizes = typical_sizes(result.predictor, groups).ravel()
    return _in_rows(pd.Series(sizes, crossed_index(groups.index, waves)), index)


def _sample_sizes(result: Result, keys: list[Key]) -> pd.Series:
    """By group, and by any wave."""
    data = result.data
    groups = _groups(result, keys)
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
