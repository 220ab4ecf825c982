"""The first steps: which rows count, and the area that each is in."""

from dataclasses import dataclass, replace

from ..checking.area_columns import with_area_level_covariates
from ..checking.arguments import Columns, check_needs
from ..checking.collapsed import expanded, with_frequencies
from ..checking.inputs import Tables, check_columns, keep_usable_rows
from ..checking.labelling import Areas, read_areas
from ..checking.waves import Waves
from ..errors import DataError
from ..maps import Outlines
from ..notes import Notes
from ..population.borrowed_means import with_volunteer_means
from .options import Options
from .population_rows import with_population_checked


@dataclass(frozen=True, kw_only=True)
class Rows:
    """The rows that count, with their areas and waves."""

    tables: Tables
    columns: Columns
    areas: Areas
    waves: Waves | None

    @property
    def n_waves(self) -> int:
        """One, if there are none."""
        return len(self.waves.labels) if self.waves else 1


def only_reference_has(outcome: str, tables: Tables) -> bool:
    """Whether the reference must serve as the sample."""
    if not tables.reference or not tables.reference.has(outcome):
        return False
    return not tables.sample.has(outcome) and not tables.population


def reference_as_sample(
    tables: Tables, columns: Columns, options: Options, notes: Notes
) -> tuple[Tables, Columns]:
    """The reference in the sample's place, beside the volunteers' covariate means by area."""
    check_needs(
        "outcome in the sample",
        False,
        area_table=tables.area_table,
        area_covariates=list(columns.area_covariates),
        nested_in=list(columns.nested_in),
        previous=list(columns.previous),
        area_names=columns.area_names,
        ordered=list(options.coding.orders),
        checks=list(options.checks),
        wave=columns.wave,
        frequency=columns.frequency,
        trials=columns.trials,
        exposure=columns.exposure,
        among=columns.among,
        seats=columns.seats,
        available=list(columns.available),
    )
    return with_volunteer_means(tables, columns, options.coding.categorical, options.missing, notes)


def settle_columns(tables: Tables, columns: Columns, notes: Notes) -> tuple[Tables, Columns]:
    """Find which covariates describe areas, and refuse the columns that the tables lack."""
    columns = with_area_level_covariates(tables, columns, notes)
    if columns.among is not None:
        lacking = tables.sample.lacks([*columns.of_sample, columns.among])
        if lacking:
            raise DataError(lacking)
    return check_columns(tables, columns.of_everyone, notes), columns


def keep_rows(tables: Tables, columns: Columns, options: Options, notes: Notes) -> Tables:
    """The complete rows that count, with how many respondents each stands for."""
    tables = with_population_checked(tables, columns, options, notes)
    tables = keep_usable_rows(tables, columns, options.missing, notes)
    tables = with_frequencies(tables, columns, notes)
    method = options.settings["weighting"]
    if method not in ("equal", "none"):
        tables = expanded(tables, f"weighting={method!r}", notes)
    return tables


def find_areas(
    tables: Tables, columns: Columns, options: Options, notes: Notes
) -> tuple[Areas, Outlines | None]:
    """The areas of all the tables, with their outlines and neighbours if there is a map."""
    areas = read_areas(tables, columns.area, options.extra_areas, notes)
    if options.map is None:
        return areas, None
    outlines, graph = options.map.for_areas(areas.labels, notes)
    return replace(areas, graph=graph or areas.graph), outlines
