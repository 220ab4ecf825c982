"""The rules of release: how estimates are rated, and which are suppressed."""

import json
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..data.arrays import Array, as_list
from ..data.errors import DataError, check_count, is_number
from ..data.prepared.base import Prepared
from ..models.estimates.grouping import Key
from ..models.result import Result
from .breakdowns import population_sizes
from .reliability import CV_LIMITS, Limits, reliability, variation

_SUPPRESSED = "suppressed: "
_ATTRIBUTE = "release"
_NOT_FIGURES = "n", "sampled", "reliability"


@dataclass(frozen=True)
class Rules:
    """`tables` documents each."""

    min_sample: int | None = None
    min_population: float | None = None
    max_cv: float | None = None
    cv_limits: Limits = CV_LIMITS

    @classmethod
    def checked(
        cls,
        min_sample: int | None = None,
        min_population: float | None = None,
        max_cv: float | None = None,
        cv_limits: Any = None,
    ) -> "Rules":
        """From the user's arguments."""
        if min_sample is not None:
            check_count("min_sample", min_sample, 0)
        if min_population is not None and not (is_number(min_population) and min_population >= 0):
            raise DataError(f"min_population is {min_population!r}. Give a number of units.")
        if max_cv is not None and not _is_coefficient(max_cv):
            raise DataError(f"max_cv is {max_cv!r}. Give a ratio, as 0.3 for 30%.")
        limits = as_list(CV_LIMITS if cv_limits is None else cv_limits)
        if len(limits) != 2 or not all(map(_is_coefficient, limits)) or limits[0] > limits[1]:
            raise DataError(
                f"cv_limits is {cv_limits!r}. Give the ratios above which an estimate is rated "
                "caution and unreliable, as in (0.2, 0.3)."
            )
        return cls(min_sample, min_population, max_cv, (limits[0], limits[1]))

    @classmethod
    def of(cls, fits: Iterable[Result], **given: Any) -> "Rules":
        """Those that are given, and for the others any that the fits were released with."""
        rules: dict[str, Any] = {}
        for found in [given, *(json.loads(fit.tree.attrs.get(_ATTRIBUTE, "{}")) for fit in fits)]:
            rules = {name: value for name, value in found.items() if value is not None} | rules
        return cls.checked(**rules)

    def record_in(self, fit: xr.DataTree) -> None:
        """So that no later report of it shows what this one suppressed."""
        if self != Rules():
            fit.attrs[_ATTRIBUTE] = json.dumps(asdict(self))

    @property
    def may_suppress(self) -> bool:
        """Whether any of them does more than rate."""
        return bool(self.min_sample or self.min_population or self.max_cv)

    def check(self, data: Prepared) -> None:
        """Refuse a rule that these data cannot be held to."""
        if self.min_sample and np.isnan(data.area_counts).any():
            raise DataError("min_sample= needs the areas' sample sizes. Name them in sample_size=.")
        if self.min_population and not data.size_known:
            raise DataError(
                "min_population= needs the population's sizes. Give population=, or for a table "
                "of direct estimates, size=."
            )

    def applied(
        self, result: Result, table: pd.DataFrame, keys: list[Key], inherited: Array | str = ""
    ) -> pd.DataFrame:
        """A table of estimates by these keys, rated, and blank where a rule or `inherited` says."""
        self.check(result.data)
        failures = {}
        if self.min_sample:
            failures[f"sample under {self.min_sample:,}"] = table.get("n", 0) < self.min_sample
        if self.min_population:
            sizes = population_sizes(result, keys, table.index).round()
            failures[f"population under {self.min_population:,.10g}"] = sizes < self.min_population
        if self.max_cv:
            reason = f"coefficient of variation over {100 * self.max_cv:g}%"
            failures[reason] = variation(result, table) > self.max_cv
        reasons = np.full(len(table), inherited, dtype=object)
        for reason, fails in reversed(failures.items()):
            reasons = np.where(fails, _SUPPRESSED + reason, reasons)
        return blanked(
            table.assign(reliability=reliability(result, table, self.cv_limits)), reasons
        )


def _is_coefficient(value: Any) -> bool:
    """A greater one is surely a percentage."""
    return is_number(value) and 0 < value <= 2


def blanked(table: pd.DataFrame, reasons: Array) -> pd.DataFrame:
    """Without the figures of the rows that have a reason, which stands as their reliability."""
    is_blank = reasons != ""
    if not is_blank.any():
        return table
    figures = {name: table[name].mask(is_blank) for name in table if name not in _NOT_FIGURES}
    return table.assign(
        **figures, reliability=np.where(is_blank, reasons, table.get("reliability", ""))
    )


def is_suppressed(table: pd.DataFrame) -> Array:
    """Which of a table's rows are."""
    if "reliability" not in table:
        return np.zeros(len(table), bool)
    return table["reliability"].str.startswith(_SUPPRESSED).to_numpy(bool)


def released(table: pd.DataFrame) -> pd.DataFrame:
    """The other rows."""
    return table[~is_suppressed(table)]


def reasons_for(index: pd.Index, estimates: pd.DataFrame, levels: Mapping[str, str]) -> Array:
    """For each row, why any of the estimates that share its labels is suppressed; or else "".

    Args:
        levels: The estimates' levels to match, each with its name in the index.
    """
    withheld = estimates.loc[is_suppressed(estimates), "reliability"]
    shared = {ours: theirs for ours, theirs in levels.items() if ours in withheld.index.names}
    labels = zip(*map(withheld.index.get_level_values, shared), strict=True)
    reasons = dict(zip(labels, withheld, strict=True))
    rows = zip(*map(index.get_level_values, shared.values()), strict=True)
    return np.array([reasons.get(row, "") for row in rows], dtype=object)


def suppression_note(estimates: pd.DataFrame) -> str:
    """How many of them are suppressed and why, for a reader; or nothing."""
    reasons = estimates.loc[is_suppressed(estimates), "reliability"].str.removeprefix(_SUPPRESSED)
    if not len(reasons):
        return ""
    listed = "; ".join(
        f"{number:,} for a {reason}" for reason, number in reasons.value_counts().items()
    )
    return (
        f"Of the areas' {len(estimates):,} estimates, {len(reasons):,} are suppressed: {listed}. "
        "They still count in the figures for larger areas."
    )
