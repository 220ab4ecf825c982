"""What is known of the population: area sizes and means, cell counts, or a census."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from ..arrays import Array, Label, first_rows, row_codes
from ..checking.covariates import Covariate
from ..errors import DataError, Notes, count, some
from ..reading import Table
from .reference import Units

SIZE = "size"

type Kind = Literal["areas", "counts", "census"]


@dataclass(frozen=True)
class Population:
    """Known population figures; any may be absent."""

    sizes: Array | None = None
    """The size of each area."""
    means: Array | None = None
    """Each area's mean of each design column; NaN where unknown."""
    cells: Units | None = None
    """Exact counts by covariate pattern, and by area if `cells.area` is set."""


def population_kind(table: Table, area: str | None, covariates: Sequence[str]) -> Kind:
    """A row per area, a row per cell with its count, or a row per unit."""
    # A covariate may itself be called "size"; then the table can only be a census.
    if not table.has(SIZE) or any(name.strip().casefold() == SIZE for name in covariates):
        return "census"
    one_each = len(table) == 1
    if area is not None and table.has(area):
        one_each = not table.column(area).duplicated().any()
    return "areas" if one_each else "counts"


def collapse(x: Array, counts: Array, area: Array | None) -> Units:
    """Exact counts with one row for each distinct area and covariate pattern."""
    x, area, counts = x[counts > 0], None if area is None else area[counts > 0], counts[counts > 0]
    codes = row_codes(np.zeros(len(x)) if area is None else area, *x.T)
    rows = first_rows(codes)
    return Units(x[rows], np.bincount(codes, counts), None if area is None else area[rows])


def area_sizes(
    table: Table, area: Array, counts: Array, areas: Sequence[Label], sampled: Array
) -> Array:
    """Each area's size, checked against the number sampled in it."""
    sizes = np.bincount(area, counts, len(areas))
    absent = np.flatnonzero(sizes == 0)
    if len(absent):
        raise DataError(
            f"The {table.role} has no units for {count(len(absent), 'area')}: "
            f"{some(areas[i] for i in absent.tolist())}. Add them, or check that the tables "
            "label areas alike."
        )
    total = int(np.argmax(sizes))
    # Among a handful of areas, one can equal the rest by chance.
    suspect = len(sizes) > 5 or "total" in str(areas[total]).casefold()
    if suspect and not sampled[total] and np.isclose(2 * sizes[total], sizes.sum(), 1e-4):
        raise DataError(
            f"In the {table.role}, {areas[total]!r} has no sample and is as large as the other "
            "areas together, so it looks like their total. Remove it."
        )
    crowded = np.flatnonzero(sampled > sizes + 1e-9)
    if len(crowded):
        cases = "; ".join(f"{areas[i]!r}: {sampled[i]} of {sizes[i]:g}" for i in crowded[:5])
        raise DataError(
            f"In {count(len(crowded), 'area')} more units were sampled than the {table.role} "
            f"holds ({cases}). Give sizes in units, not thousands, and check for duplicated rows. "
            f"A table with a row for each area needs a {SIZE!r} column."
        )
    return sizes


def _means(table: Table, name: str, are_shares: bool, notes: Notes) -> Array:
    means = table.complete([name], None, notes).numbers(name)
    outside = (means < 0) | (means > 1)
    if are_shares and outside.any():
        remedy = "Give each area's share, not a percentage or a count."
        table.refuse(name, outside, "lies outside 0 to 1", remedy)
    return means


def area_means(
    table: Table, area: Array, covariates: Sequence[Covariate], notes: Notes
) -> Array | None:
    """Known design means by area. A level's share is a column named like sex[male]."""
    columns, unknown = [np.ones(len(table))], []
    for covariate in covariates:
        names = [f"{covariate.name}[{level}]" for level in covariate.levels[1:]]
        if covariate.levels == ("0", "1") and not table.has(names[0]):
            names = [covariate.name]
        names = names if covariate.levels else [covariate.name]
        if all(table.has(name) for name in names):
            columns += [_means(table, name, bool(covariate.levels), notes) for name in names]
        else:
            columns += [np.full(len(table), np.nan) for _ in names]
            unknown += names
    means = np.column_stack(columns)[np.argsort(area)]
    if np.isnan(means[:, 1:]).all():
        notes.append(f"The {table.role} gives area sizes; it has no covariate means.")
        return None
    if unknown:
        notes.warn(f"The {table.role} has no means of {some(unknown)}; the samples stand in.")
    return means
