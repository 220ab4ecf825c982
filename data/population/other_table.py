"""Another table of counts, read in the terms of data that were prepared already."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ..arrays import Array, Label
from ..checking.covariates import Covariate
from ..checking.missing_codes import checked_amounts, checked_numbers
from ..errors import DataError, check_choice, count, some, warn
from ..notes import Notes
from ..prepared.base import Prepared
from ..prepared.survey import SurveyData
from ..reading import ReadOptions, Source, Table, align_labels, check_tables, open_table
from ..reading.labels import found_among, positions_among
from .bands import is_age
from .scope import Cells, bands_as_numbers, in_sampled_bands, within_bins
from .shape import SIZE, count_column, with_whole_counts
from .total_rows import dimensions_of, total_rows


@dataclass(frozen=True)
class Coded:
    """A column as positions among its labels."""

    codes: Array
    labels: Sequence[Label]


@dataclass(frozen=True)
class OtherTable:
    """Its rows. An area or a level that the data lack has a code past the last of theirs."""

    area: Array
    x: Array | None
    """None if it has no covariate, so that a row is like its whole area."""
    sizes: Array | None
    """None if it has only fractions."""
    fractions: Array
    keys: list[Coded]
    """For each key of by=."""


def read_other_table(
    source: Source,
    data: Prepared,
    by: Sequence[str],
    population_count: str | None,
    fraction: str | None,
    options: ReadOptions,
) -> OtherTable:
    """Warns of the areas and levels that the data lack."""
    notes = Notes()
    covariates = data.covariates if isinstance(data, SurveyData) else ()
    names = [covariate.name for covariate in covariates]
    optional = [*names, *by, population_count or SIZE]
    wanted = [data.area_name] if len(data.areas) > 1 else []
    table = open_table(source, "table of counts", wanted, options, notes, optional=optional)
    counts = count_column(table, population_count, names)
    if not any(map(table.has, names)):
        covariates, names = (), []
    if counts is None and (names or not fraction):
        raise DataError(
            f"The {table.role} has no column {SIZE!r}. Name its counts with population_count= "
            "(--population-count). A crosswalk with no covariates may have only fraction=."
        )
    check_tables([(table, [*wanted, *names, *filter(None, (counts, fraction))])], notes)
    for key in by:
        if not table.has(key):
            larger = [column.name for column, _ in data.area_columns.items() if column.levels]
            check_choice(
                "grouping", key, list(dict.fromkeys(["area", "all", *table.names, *larger]))
            )
    if counts:
        table = _in_the_datas_terms(
            with_whole_counts(table, counts, notes), data, by, counts, notes
        )
    table = table.complete([*wanted, *names, *filter(table.has, by)], None, notes)
    area = Coded(np.zeros(len(table), int), data.areas)
    if wanted:
        area = _among(table, data.area_name, data.areas, "area", notes)
    columns = {covariate.name: _values(table, covariate, notes) for covariate in covariates}
    x = None
    if columns or not data.covariates:
        x = np.array([values for values, _ in columns.values()], float).reshape(-1, len(table)).T
    classes = {name: coded for name, (_, coded) in columns.items()}
    return OtherTable(
        area=area.codes,
        x=x,
        sizes=checked_amounts(table, counts, "a count", notes) if counts else None,
        fractions=_fractions(table, fraction),
        keys=[classes.get(key) or _key(key, table, data, area, notes) for key in by],
    )


def _in_the_datas_terms(
    table: Table, data: Prepared, by: Sequence[str], counts: str, notes: Notes
) -> Table:
    """Without totals, and with its bands as the sample has them."""
    covariates = [
        (c, x) for c, x in zip(data.covariates, data.x.T, strict=True) if table.has(c.name)
    ]
    known: dict[str, Sequence[Label]] = {
        key: table.labels(key).values for key in by if table.has(key)
    }
    known |= {
        covariate.name: covariate.levels or np.unique(x).tolist() for covariate, x in covariates
    }
    if table.has(data.area_name) and len(data.areas) > 1:
        _check_some_match(table, data.area_name, data.areas)
        known[data.area_name] = data.areas
    cells = Cells(table, counts)
    if not cells.people.any():
        raise DataError(f"Column {counts!r} of the {table.role} counts nobody. Check the column.")
    is_total = total_rows(table, dimensions_of(table, known, counts), cells.people, notes)[0]
    cells = replace(cells, table=table.take(~is_total))
    for covariate, sampled in covariates:
        name = covariate.name
        if covariate.levels:
            cells = in_sampled_bands(cells, name, covariate.levels, len(sampled), notes)
            continue
        if not pd.api.types.is_numeric_dtype(cells.table.column(name)):
            cells = bands_as_numbers(cells, name, sampled, None, notes)[0]
        if is_age(name) and covariate.edges:
            cells = within_bins(cells, name, covariate.edges, notes)
    return cells.table


def _check_some_match(table: Table, name: str, known: Sequence[Label]) -> None:
    labels = table.labels(name).values
    if not found_among(labels, known).any():
        raise DataError(
            f"Column {name!r} of the {table.role} has {some(labels, 3)}, and the fit has "
            f"{some(known, 3)}. Label them alike."
        )


def _among(table: Table, name: str, known: Sequence[Label], what: str, notes: Notes) -> Coded:
    """The known labels, and then the table's others."""
    _check_some_match(table, name, known)
    labels, (codes,) = align_labels(name, [table.labels(name)], notes)
    places = positions_among(labels, known)
    unseen = [label for label, place in zip(labels, places, strict=True) if place < 0]
    if unseen:
        warn(
            f"The model never saw {count(len(unseen), what)} of {name!r}: {some(unseen)}. Each is "
            f"predicted as a random one of the fit's, with wide intervals. If it is misspelt, "
            "correct it; to estimate it better, fit again with it in population=."
        )
    places[places < 0] = len(known) + np.arange(len(unseen))
    return Coded(places[codes], [*known, *unseen])


def _values(table: Table, covariate: Covariate, notes: Notes) -> tuple[Array, Coded]:
    """A covariate's column of x, and its levels or bins in their order."""
    name = covariate.name
    if covariate.levels:
        levels = _among(table, name, covariate.levels, "level", notes)
        ranks = np.arange(len(levels.labels))
        ranks[: len(covariate.ranks)] = covariate.ranks
        return levels.codes, Coded(
            ranks[levels.codes], [levels.labels[k] for k in np.argsort(ranks)]
        )
    values = checked_numbers(table, name, notes, "The fit takes it as a number.")
    low, high = covariate.edges[0], covariate.edges[-1]
    beyond = (values < low) | (values > high)
    if beyond.any():
        problem = f"lies outside {low:g} to {high:g}, which the model never saw,"
        warn(f"{table.describe(name, beyond, problem)}. Their predictions are extrapolated.")
    return values, Coded(covariate.classify(values), covariate.classes)


def _fractions(table: Table, name: str | None) -> Array:
    if name is None:
        return np.ones(len(table))
    fractions = table.amounts(name, "a fraction")
    is_over = fractions > 1.001
    if is_over.any():
        table.refuse(name, is_over, "is over 1", "Divide percentages by 100.")
    return fractions


def _key(key: str, table: Table, data: Prepared, area: Coded, notes: Notes) -> Coded:
    """One that is no covariate."""
    if key in ("area", data.area_name):
        return area
    if table.has(key):
        labels, (codes,) = align_labels(key, [table.labels(key)], notes)
        return Coded(codes, labels)
    if key == "all":
        return Coded(np.zeros(len(table), int), ["all"])
    if len(area.labels) > len(data.areas):
        raise DataError(f"The fit has no {key!r} for a new area. Add that column to the table.")
    column, values = next(pair for pair in data.area_columns.items() if pair[0].name == key)
    return Coded(values[area.codes].astype(int), column.levels)
