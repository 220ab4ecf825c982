"""Tables beyond the areas' means: subgroups and indicators, asked for before or after a fit."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..data.arrays import as_list
from ..data.errors import DataError
from ..data.prepared.outcomes import ByOutcome
from ..data.prepared.survey import SurveyData
from ..models.compat.accessors import predictor_of
from ..models.estimates.estimands import estimand_draws
from ..models.estimates.grouping import Key, domains, layer_keys
from ..models.estimates.indicators import Indicator, check_estimand
from ..models.estimates.labels import crossed_index
from .layers import stacked_tables
from .summaries import describe_draws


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
        keys = list(by) if isinstance(by, list | tuple) else [] if by is None else [by]
        if any(isinstance(key, list | tuple) for key in keys):
            lists = [list(key) if isinstance(key, list | tuple) else [key] for key in keys]
        else:
            lists = [keys] if keys else []
        return cls(lists, [] if indicator is None else as_list(indicator), q, threshold)

    @property
    def groupings(self) -> dict[str, list[Key]]:
        """Each table's keys, under a name that any file system takes."""
        stem, found = "indicators" if self.indicator else "estimates", dict[str, list[Key]]()
        for keys in self.by:
            words = "_".join(key if isinstance(key, str) else "group" for key in keys)
            name = f"{stem}_by_" + re.sub(r"\W+", "_", words).strip("_")[:50]
            while name.casefold() in map(str.casefold, found):
                name += "_again"
            found[name] = list(keys)
        return found or ({stem: ["area"]} if self.indicator else {})

    @property
    def names(self) -> list[str]:
        """The tables' names."""
        return list(self.groupings)

    def check(self, data: Any) -> None:
        """Refuse what no fit of these data could give."""
        if isinstance(data, ByOutcome):
            data.mapped(lambda _, own: self.check(own))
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

    def table(self, idata: xr.DataTree, keys: list[Key]) -> pd.DataFrame:
        """That of `indicators`, with each group's sample size and any indicator's name.

        The chains' diagnostics are left out. For many groups they take far longer than the rest.
        """
        asked = self.indicator or "mean"
        found = estimand_draws(idata, asked, by=keys, q=self.q, threshold=self.threshold)
        sizes, each = _sample_sizes(idata, keys, found.index), {}
        for name, own, *total in zip(found.names, *found.kinds, strict=True):
            each[name] = table = describe_draws(own, found.index, 0.95, *total)
            table.insert(0, "n", sizes)
            table.insert(3, "pcv", table["psd"] / table["pm"].abs())
        return stacked_tables(each, "indicator") if self.indicator else each["mean"]


def _sample_sizes(idata: xr.DataTree, keys: list[Key], index: pd.Index) -> np.ndarray:
    model = predictor_of(idata)
    data, groups = model.data, domains(model, layer_keys(model.data, keys)[0])
    counts, labels = data.area_counts, groups.index
    if isinstance(data, SurveyData):
        own = 0 if groups.codes is None else groups.codes[: data.n_rows]
        place = (data.area * groups.width + own) * data.n_waves
        size = len(data.areas) * groups.width * data.n_waves
        counts = np.bincount(place + (data.waves.codes if data.waves else 0), data.counts, size)
        counts = counts.reshape(-1, data.n_waves).astype(int)
        labels = crossed_index(labels, {"wave": data.waves.labels} if data.waves else {})
    sizes = pd.Series((groups.sums(len(data.areas)) @ counts).ravel().astype(counts.dtype), labels)
    if unused := [name for name in labels.names if name not in index.names]:
        sizes = sizes.droplevel(unused) if len(unused) < labels.nlevels else sizes.iloc[0]
    if not isinstance(sizes, pd.Series):
        return np.full(len(index), sizes)
    columns = [index.get_level_values(name) for name in sizes.index.names]
    return sizes.reindex(pd.MultiIndex.from_arrays(columns) if columns[1:] else columns[0]).values
