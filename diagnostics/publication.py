"""Every table of a run, made once for the report, the workbook and the command line."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import pandas as pd
import xarray as xr

from ..data.errors import DataError, Held, silenced, warn_once_each
from ..data.prepared.outcomes import ByOutcome
from ..models.compat.accessors import current
from ..models.estimates.indicators import Indicator
from ..models.result import data_of
from .breakdowns import Breakdowns
from .differences import area_contrasts, changes
from .layers import stacked_tables
from .naming import with_name_column
from .reliability import has_bias, reliability
from .reporting.legend import legend
from .reporting.verdict import Verdict, verdict
from .summaries import summarize

type ByFit = dict[str, pd.DataFrame]


@dataclass(frozen=True)
class Publication:
    """The tables of one fit, of several outcomes' fits, or of fits that are compared."""

    fits: Mapping[str, xr.DataTree]
    breakdowns: Breakdowns = field(default_factory=Breakdowns)
    cautions: dict[str, list[Held]] = field(default_factory=dict, init=False)
    """What the making of each breakdown warned of."""

    @cached_property
    def featured(self) -> Mapping[str, xr.DataTree]:
        """The fits that get further tables: every outcome's, or the first of a comparison."""
        is_by_outcome = isinstance(self.fits, ByOutcome)
        return self.fits if is_by_outcome else dict(list(self.fits.items())[:1])

    def _each(self, make: Callable[[xr.DataTree], pd.DataFrame | None]) -> ByFit:
        if isinstance(self.fits, ByOutcome):
            made = dict(self.fits.mapped(lambda _, idata: make(idata)))
        else:
            made = {name: make(idata) for name, idata in self.featured.items()}
        return {name: table for name, table in made.items() if table is not None}

    def _where_possible(self, make: Callable[[xr.DataTree], pd.DataFrame | None]) -> ByFit:
        """A table that nobody asked for is left out where a fit cannot give it."""

        def tried(idata: xr.DataTree) -> pd.DataFrame | None:
            with suppress(DataError), silenced(ours_only=True):
                return make(idata)
            return None

        return self._each(tried)

    @cached_property
    def summaries(self) -> ByFit:
        """Each fit's `summarize`."""
        return {name: summarize(idata) for name, idata in self.fits.items()}

    @cached_property
    def verdict(self) -> Verdict:
        """What the estimates can be used for."""
        return verdict(self.fits, self.summaries)

    @cached_property
    def asked(self) -> dict[str, ByFit]:
        """The breakdowns, by name."""
        self._each(lambda idata: self.breakdowns.check(data_of(idata)))
        found, groupings = {}, self.breakdowns.groupings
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
        columns = getattr(data_of(next(iter(self.fits.values()))), "area_columns", None)
        names = [own.name for own in reversed(columns.nested_in)] if columns else []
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

    def _by_name(self, finish: Callable[[xr.DataTree, pd.DataFrame], pd.DataFrame]) -> ByFit:
        levels = {"estimates": self.summaries, **self.asked, "overall": self.overall}
        levels |= {f"by_{name}": own for name, own in self.larger_areas.items()}
        found = {}
        for name, own in (
            levels | {"differences": self.differences, "changes": self.changes}
        ).items():
            own = {k: finish(self.fits[k], t) if name in levels else t for k, t in own.items()}
            own = {k: with_name_column(table, data_of(self.fits[k])) for k, table in own.items()}
            if own:
                is_stacked = isinstance(self.fits, ByOutcome)
                found[name] = stacked_tables(own) if is_stacked else next(iter(own.values()))
        return found

    @cached_property
    def tables(self) -> dict[str, pd.DataFrame]:
        """All of them by name, with any outcomes stacked."""
        return self._by_name(lambda _, table: table)

    @cached_property
    def workbook(self) -> dict[str, pd.DataFrame]:
        """The same with their reliability and "notes", since a workbook travels alone."""
        found = self._by_name(lambda idata, own: own.assign(reliability=reliability(idata, own)))
        return found | {"notes": legend(self.verdict, found.values())}


def _by_areas(idata: xr.DataTree, key: str) -> pd.DataFrame | None:
    return Breakdowns().table(idata, [key]) if len(data_of(idata).areas) > 1 else None


def _differences(idata: xr.DataTree) -> pd.DataFrame | None:
    return area_contrasts(idata) if has_bias(idata) and len(data_of(idata).areas) > 1 else None


def tables(
    idata: xr.DataTree | ByOutcome[xr.DataTree],
    *,
    by: Any = None,
    indicator: Indicator | Sequence[Indicator] | None = None,
    q: float | Sequence[float] | None = None,
    threshold: float | None = None,
) -> dict[str, pd.DataFrame]:
    """The report's tables by name, unrounded. `export` writes them as one workbook.

    They are "estimates", as from `summarize`; those asked for, as from `indicators`; and where
    the fit has them, "overall", the larger areas, "differences" and "changes". The last,
    "notes", has the verdict and what each column means.

    Args:
        by: The keys of one more table, as in ["area", "educ"]; or a list of such lists.
        indicator: What those tables hold, if not means. With no `by` they are by area.
        q: As in `indicators`.
        threshold: As in `indicators`.
    """
    fits = idata if isinstance(idata, ByOutcome) else {"fit": current(idata)}
    return Publication(fits, Breakdowns.of(by, indicator, q, threshold)).workbook
