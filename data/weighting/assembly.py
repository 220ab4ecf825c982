"""The steps of `prepare` that turn checked columns into strata, weights and known totals."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..arrays import Array, Label, row_codes, sorted_rows
from ..checking.covariates import Covariate
from ..checking.inputs import Areas, Tables
from ..errors import DataError, Notes, count, some
from ..limits import MAX_STRATA
from ..population.known import SIZE, Population, area_means, area_sizes, collapse
from ..population.reference import Units
from ..reading import Table, align_labels
from . import Pair, derive_weights
from .strata import Cells, complete_strata, cross


@dataclass(frozen=True)
class Weighted:
    """The sample's strata and weights."""

    strata: tuple[Label, ...]
    stratum: Array
    weights: Array
    source_stratum: Array | None = None


def given_cells(name: str, tables: Sequence[Table], notes: Notes) -> Cells:
    """The user's own strata, in each table that has their column."""
    columns = [table.labels(name) for table in tables if table.has(name)]
    if len(columns[0].values) > MAX_STRATA:
        raise DataError(
            f"Column {name!r} of the {tables[0].role} has {len(columns[0].values):,} distinct "
            f"labels; the limit is {MAX_STRATA:,} strata. Check that it is not an ID column."
        )
    labels, codes = align_labels(name, columns, notes)
    lone = np.setxor1d(codes[0], codes[-1])
    if 0 < len(lone) < len(labels):
        notes.warn(
            f"In {name!r}, {some(labels[i] for i in lone)} occurs in the sample or the reference "
            "but not in both. Check that they spell the strata alike."
        )
    return Cells(labels, codes)


def stratify(
    covariates: tuple[Covariate, ...], x: Array, cells: Cells | None, weights: Array, notes: Notes
) -> Weighted:
    """Strata for a sample that has its weights already."""
    cells = cells or cross(covariates, [x], notes)
    kept, stratum = np.unique(cells.codes[0], return_inverse=True)
    return Weighted(tuple(cells.labels[cell] for cell in kept), stratum, weights)


def stratify_and_weight(
    covariates: tuple[Covariate, ...],
    sample: Units,
    target: Units,
    cells: Cells | None,
    settings: Mapping[str, Any],
    notes: Notes,
) -> Weighted:
    """Complete strata and weights, which do not depend on the order of either table's rows."""
    assert sample.y is not None and sample.area is not None
    cells = cells or cross(covariates, [sample.x, target.x], notes)
    own = sorted_rows(cells.codes[0], sample.area, sample.y, *sample.x.T)
    other = sorted_rows(cells.codes[1], target.weights, *target.x.T)
    rng = np.random.default_rng(settings["random_seed"])
    strata, (stratum, target_stratum) = complete_strata(
        replace(cells, codes=[cells.codes[0][own], cells.codes[1][other]]),
        covariates,
        [sample.x[own], target.x[other]],
        rng,
        notes,
        donate=target.design is not None,
    )
    pair = Pair(
        covariates,
        sample.x[own],
        sample.y[own],
        stratum,
        np.ones(len(own)),
        target.x[other],
        target.weights[other],
        target_stratum,
    )
    back = np.empty_like(own)
    back[own] = np.arange(len(own))
    weights = derive_weights(pair, settings, rng, notes)
    return Weighted(strata, stratum[back], weights[back], target_stratum[np.argsort(other)])


def read_population(
    tables: Tables,
    areas: Areas,
    covariates: Sequence[Covariate],
    x: Array | None,
    notes: Notes,
) -> Population:
    """Known figures from the population table. `x` is its covariates, if it has them all."""
    table = tables.population
    area = areas.codes.get("population")
    if table is None:
        return Population()
    census = tables.population_kind == "census"
    counts = np.ones(len(table)) if census else table.weights(SIZE, allow_zero=True)
    sampled = np.bincount(areas.codes["sample"], minlength=len(areas.labels))
    sizes = None if area is None else area_sizes(table, area, counts, areas.labels, sampled)
    if counts.sum() < sampled.sum():
        raise DataError(
            f"The {table.role} counts {counts.sum():,.6g} units, fewer than the sample's "
            f"{sampled.sum():,}. Give counts in a column {SIZE!r}, not shares or thousands."
        )
    if tables.population_kind == "areas":
        assert area is not None
        if len(area) > len(areas.labels):
            raise DataError(f"The {table.role} spells an area in two ways. Give it one row.")
        return Population(sizes, area_means(table, area, covariates, notes))
    if not census:
        _note_repeated_cells(table, area, covariates, notes)
    if x is None:
        return Population(sizes)
    what = "a census" if census else "known counts by cell"
    notes.append(
        f"The {table.role} is read as {what}{'' if area is None else ', with areas'}: "
        f"{counts.sum():,.0f} units."
    )
    return Population(sizes, cells=collapse(x, counts, area))


def _note_repeated_cells(
    table: Table, area: Array | None, covariates: Sequence[Covariate], notes: Notes
) -> None:
    """A repeated cell may be a doubled row, or a census with a column that is called "size"."""
    columns = [table.labels(c.name).codes for c in covariates if table.has(c.name)]
    cell = row_codes(np.zeros(len(table)) if area is None else area, *columns)
    if repeats := len(table) - int(cell.max()) - 1:
        hint = " If it has areas, name their column as the sample does." if area is None else ""
        notes.warn(
            f"The {table.role} repeats an area or cell in {count(repeats, 'row')}, and their "
            f"sizes were added. If it has a row for each unit, rename its column {SIZE!r}.{hint}"
        )


def poststratify(
    reference: Units, tables: Tables, covariates: Sequence[Covariate], notes: Notes
) -> Units:
    """Scale the reference weights to known counts on some of the covariates."""
    assert tables.population and tables.reference
    table, known = tables.population, [c for c in covariates if tables.population.has(c.name)]
    columns = [np.zeros(len(table) + len(reference.weights))]
    for covariate in known:
        name = covariate.name
        if covariate.levels:
            both = align_labels(name, [table.labels(name), tables.reference.labels(name)], Notes())
            columns.append(np.concatenate(both[1]))
        else:
            values = np.concatenate([table.numbers(name), tables.reference.numbers(name)])
            columns.append(covariate.classify(values))
    cell, own = np.split(row_codes(*columns), [len(table)])
    size = max(cell.max(), own.max()) + 1
    counts = np.bincount(cell, table.weights(SIZE, allow_zero=True), size)
    estimated = np.bincount(own, reference.weights, size)
    names = some(c.name for c in known) or "the total"
    if np.any((counts > 0) != (estimated > 0)):
        raise DataError(
            f"The {table.role} and the reference do not have the same cells of {names}. Merge "
            "rare levels, and match the bins to the table's classes. If it has a row for each "
            "area, name its area column as the sample does."
        )
    factor = (counts / np.where(estimated, estimated, 1))[own]
    notes.append(f"The reference weights were scaled to the known counts by {names}.")
    design = reference.design
    if design and design.replicates is not None:
        design = replace(design, replicates=design.replicates * factor[:, None])
    return replace(reference, weights=reference.weights * factor, design=design)
