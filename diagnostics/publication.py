"""Every table of a run, made once for the report, the workbook and the command line."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import cached_property, partial
from typing import Any

import pandas as pd
import xarray as xr

from ..data.errors import DataError, Held, silenced, warn_once_each
from ..data.prepared.base import Prepared
from ..data.prepared.outcomes import ByOutcome
from ..models.estimates.indicators import Indicator
from ..models.result import AnyFit, Result
from .breakdowns import Breakdowns
from .differences import area_contrasts, changes
from .elections import Race, is_election, seats
from .naming import with_name_column
from .reliability import has_bias, reliability
from .reporting.legend import legend
from .reporting.verdict import Verdict, verdict
from .stacked_outcomes import opened, stacked_tables
from .summaries import summarize

type ByFit = dict[str, pd.DataFrame]


class Publication:
    """The tables of one fit, of several outcomes' fits, or of fits that are compared."""

    def __init__(self, fits: Mapping[str, AnyFit], breakdowns: Breakdowns | None = None) -> None:
        self.fits = opened(fits)
        self.breakdowns = breakdowns or Breakdowns()
        self.cautions: dict[str, list[Held]] = {}
        """What the making of each breakdown warned of."""

    @property
    def is_by_outcome(self) -> bool:
        """Whether the fits are those of several outcomes."""
        return isinstance(self.fits, ByOutcome)

    @property
    def first(self) -> Result:
        """The fit whose areas and waves give their names to all."""
        return next(iter(self.fits.values()))

    @cached_property
    def featured(self) -> Mapping[str, Result]:
        """The fits that get further tables: every outcome's, or the first of a comparison."""
        return self.fits if self.is_by_outcome else dict(list(self.fits.items())[:1])

    def joined(self, tables: ByFit) -> pd.DataFrame:
        """The featured fits' tables as one."""
        return stacked_tables(tables) if self.is_by_outcome else next(iter(tables.values()))

    def _each(self, make: Callable[[Result], pd.DataFrame | None]) -> ByFit:
        if isinstance(self.fits, ByOutcome):
            made = dict(self.fits.mapped(lambda _, result: make(result)))
        else:
            made = {name: make(result) for name, result in self.featured.items()}
        return {name: table for name, table in made.items() if table is not None}

    def _where_possible(self, make: Callable[[Result], pd.DataFrame | None]) -> ByFit:
        """A table that nobody asked for is left out where a fit cannot give it."""

        def tried(result: Result) -> pd.DataFrame | None:
            with suppress(DataError), silenced(ours_only=True):
                return make(result)
            return None

        return self._each(tried)

    @cached_property
    def summaries(self) -> ByFit:
        """Each fit's `summarize`."""
        return {name: summarize(result) for name, result in self.fits.items()}

    @cached_property
    def verdict(self) -> Verdict:
        """What the estimates can be used for."""
        return verdict(self.fits, self.summaries)

    @cached_property
    def asked(self) -> dict[str, ByFit]:
        """The breakdowns, by name."""
        self._each(lambda result: self.breakdowns.check(result.data))
        groupings = self.breakdowns.groupings
        found = {}
        for name, keys in groupings.items():
            with silenced(ours_only=True) as self.cautions[name]:
                found[name] = self._each(partial(self.breakdowns.table, keys=keys))
        warn_once_each(message for name in groupings for message in self.cautions[name])
        return found

    @cached_property
    def overall(self) -> ByFit:
        """The whole population's estimate, for the fits that know the areas' shares of it."""
        return self._where_possible(partial(_by_areas, key="all"))

    @cached_property
    def larger_areas(self) -> dict[str, ByFit]:
        """By each column of `nested_in`, largest first, unless it was asked for."""
        names = [column.name for column in reversed(self.first.data.area_columns.nested_in)]
        asked = [] if self.breakdowns.indicator else self.breakdowns.groupings.values()
        alone = [keys[0] for keys in asked if len(keys) == 1 and isinstance(keys[0], str)]
        return {
            name: self._where_possible(partial(_by_areas, key=name))
            for name in names
            if name not in alone
        }

    @cached_property
    def differences(self) -> ByFit:
        """Each area less the whole population, where a shared bias makes that worth giving."""
        return self._where_possible(_differences)

    @cached_property
    def changes(self) -> ByFit:
        """Each area's change into the last wave."""
        return self._where_possible(changes)

    @cached_property
    def seats(self) -> ByFit:
        """Those that each party wins, in an election."""
        return self._each(lambda result: seats(result) if is_election(result.data) else None)

    @cached_property
    def winners(self) -> ByFit:
        """Each party's chance and lead in each area, in an election."""
        return self._each(_winners)

    @cached_property
    def membership(self) -> ByFit:
        """With among=, the share of each area that belongs."""
        return self._each(_membership)

    @property
    def file_names(self) -> list[str]:
        """The tables besides the estimates that get a file of their own."""
        featured = [result.data for result in self.featured.values()]
        return [*self.breakdowns.names, *unasked_tables(featured)]

    def _finished(self, tables: ByFit, is_rated: bool) -> pd.DataFrame:
        finished = {}
        for name, table in tables.items():
            result = self.fits[name]
            if is_rated:
                table = table.assign(reliability=reliability(result, table))
            finished[name] = with_name_column(table, result.data)
        return self.joined(finished)

    def _by_name(self, rates_levels: bool) -> dict[str, pd.DataFrame]:
        levels = {"estimates": self.summaries, **self.asked, "overall": self.overall}
        levels |= {f"by_{column}": tables for column, tables in self.larger_areas.items()}
        unrated = {"differences": self.differences, "changes": self.changes}
        unrated |= {"seats": self.seats, "winners": self.winners, "membership": self.membership}
        return {
            name: self._finished(tables, is_rated=rates_levels and name in levels)
            for name, tables in (levels | unrated).items()
            if tables
        }

    @cached_property
    def tables(self) -> dict[str, pd.DataFrame]:
        """All of them by name, with any outcomes stacked."""
        return self._by_name(rates_levels=False)

    @cached_property
    def workbook(self) -> dict[str, pd.DataFrame]:
        """The same with their reliability and "notes", since a workbook travels alone."""
        found = self._by_name(rates_levels=True)
        return found | {"notes": legend(self.verdict, found.values())}


def unasked_tables(outcomes: Sequence[Prepared]) -> list[str]:
    """The names of those that are made for an election, or for members, with no `by`."""
    names = []
    if any(map(is_election, outcomes)):
        names += ["seats", "winners"]
    if any(data.membership is not None for data in outcomes):
        names.append("membership")
    return names


def _winners(result: Result) -> pd.DataFrame | None:
    if not is_election(result.data):
        return None
    return Race.of(result).winners(0.95, with_diagnostics=False)


def _membership(result: Result) -> pd.DataFrame | None:
    return None if result.membership is None else summarize(result.membership)


def _by_areas(result: Result, key: str) -> pd.DataFrame | None:
    return Breakdowns().table(result, [key]) if len(result.data.areas) > 1 else None


def _differences(result: Result) -> pd.DataFrame | None:
    return area_contrasts(result) if has_bias(result) and len(result.data.areas) > 1 else None


def tables(
    idata: AnyFit | ByOutcome[xr.DataTree],
    *,
    by: Any = None,
    indicator: Indicator | Sequence[Indicator] | None = None,
    q: float | Sequence[float] | None = None,
    threshold: float | None = None,
) -> dict[str, pd.DataFrame]:
    """The report's tables by name, unrounded. `export` writes them as one workbook.

    They are "estimates", as from `summarize`; those asked for, as from `indicators`; and where
    the fit has them, "overall", the larger areas, "differences", "changes", "seats", "winners" and
    "membership". The last, "notes", has the verdict and what each column means.

    Args:
        by: The keys of one more table, as in ["area", "educ"]; or a list of such lists.
        indicator: What those tables hold, if not means. With no `by` they are by area.
        q: As in `indicators`.
        threshold: As in `indicators`.
    """
    fits: Mapping[str, AnyFit] = idata if isinstance(idata, ByOutcome) else {"fit": idata}
    return Publication(fits, Breakdowns.of(by, indicator, q, threshold)).workbook
