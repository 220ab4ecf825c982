"""Find the population's size, and put both samples and the known figures on its scale."""

from dataclasses import replace

import numpy as np

from ..arrays import Array
from ..notes import NoteKind, Notes
from ..population.known import Population
from ..population.margins import with_margins
from ..population.reference import Units, refuse_relative_weights
from ..population.size import MOST_PERCENT, Size, find_size, scale_factor
from ..population.tables import Counts, in_units, poststratify, read_counts, read_population
from ..weighting.totals import Totals, read_totals
from .frame import Frame
from .rows import Rows


def with_population(
    frame: Frame, rows: Rows, matrices: dict[str, Array], totals: Totals | None, notes: Notes
) -> Frame:
    """The frame with the population's figures, and with everything in its units.

    Args:
        matrices: The covariates of each table that has them all.
        totals: The totals to calibrate to, which may state the size.
    """
    tables = rows.tables
    stated = _stated_size(totals, frame, rows)
    by_area = _most_at_once(frame.sample, rows)
    sampled = int(by_area.sum())
    counts = read_counts(tables, rows.areas, rows.columns.covariates, sampled, notes)
    sample, reference = _in_average_wave(frame, rows, notes)

    weighted = {}
    if reference is not None:
        weighted["reference"] = reference
    if frame.has_weights:
        weighted["sample"] = sample
    size = _counted_size(counts, rows, sampled)
    if size is None:
        size = find_size(stated, weighted, sampled, notes, has_shares=counts is not None)
    if reference is not None and size is None:
        assert tables.reference and rows.columns.reference_weights
        refuse_relative_weights(
            tables.reference, rows.columns.reference_weights, reference.weights, sampled
        )

    population = Population()
    if counts is not None and size is not None:
        units = in_units(counts, size, rows.areas, list(weighted.values()), notes)
        population = read_population(
            tables, rows.areas, units, frame.covariates, matrices, by_area, notes
        )
        lacks_covariates = tables.population_kind == "counts" and population.cells is None
        if reference is not None and lacks_covariates and not tables.margins:
            reference = poststratify(reference, tables, units, frame.covariates, notes)

    if reference is not None:
        reference = reference.scaled(scale_factor(reference, size, "reference", sampled, notes))
        reference = replace(reference, frequency=None)
    if frame.has_weights:
        covered = _share_in_sampled_areas(population, rows)
        sample = sample.scaled(scale_factor(sample, size, "sample", sampled, notes, covered))
    elif size is not None:
        sample = sample.scaled(size.units / sample.weights.sum())
    sample = replace(sample, frequency=frame.sample.frequency)

    size_known = size is not None and size.source is not None
    if not size_known:
        notes.add(
            NoteKind.POPULATION, "Nothing gives the population's size, so it is taken as infinite."
        )
    if tables.margins and size is not None:
        population = with_margins(
            population,
            total=size.units,
            tables=tables,
            area=rows.columns.area,
            areas=rows.areas,
            covariates=frame.covariates,
            sample=sample,
            reference=reference,
            notes=notes,
        )
    return replace(
        frame, sample=sample, reference=reference, population=population, size_known=size_known
    )


def _stated_size(totals: Totals | None, frame: Frame, rows: Rows) -> float | None:
    if totals is None:
        return None
    return read_totals(frame.covariates, totals, frame.sample.counts.sum() // rows.n_waves).size


def _most_at_once(sample: Units, rows: Rows) -> Array:
    """Each area's respondents in its fullest wave."""
    assert sample.area is not None
    n_areas = len(rows.areas.labels)
    places = sample.area + n_areas * (rows.waves.codes if rows.waves else 0)
    counts = np.bincount(places, sample.frequency, n_areas * rows.n_waves)
    return counts.reshape(-1, n_areas).max(axis=0).astype(int)


def _in_average_wave(frame: Frame, rows: Rows, notes: Notes) -> tuple[Units, Units | None]:
    """The sample and the reference, with weights that sum to one population."""
    sample = frame.sample
    reference = frame.reference
    if rows.waves is None:
        return sample, reference
    if frame.has_weights:
        sample = _per_wave(sample, rows.n_waves, "sample", notes)
    table = rows.tables.reference
    if reference is not None and table and table.has(rows.waves.name):
        n_waves = table.column(rows.waves.name).nunique()
        reference = _per_wave(reference, n_waves, "reference", notes)
    return sample, reference


def _per_wave(units: Units, n_waves: int, whose: str, notes: Notes) -> Units:
    if n_waves <= 1:
        return units
    notes.add(
        NoteKind.SAMPLING,
        f"The {whose}'s weights are taken to stand for the population in each wave.",
    )
    return replace(units.scaled(1 / n_waves), frequency=units.counts / n_waves)


def _counted_size(counts: Counts | None, rows: Rows, sampled: int) -> Size | None:
    """The size from the population table or, if that holds shares, from an overall margin."""
    if counts is None:
        return None
    tables = rows.tables
    source = "the population table" if tables.population_count else "the census"
    if not counts.shares:
        return Size(counts.values.sum(), source)
    totals = [
        np.nansum(margin.numbers(tables.population_count or ""))
        for margin in tables.margins
        if not margin.has(rows.columns.area)
    ]
    for total in totals:
        if total > max(MOST_PERCENT, sampled):
            return Size(total, source)
    return None


def _share_in_sampled_areas(population: Population, rows: Rows) -> float:
    sizes = population.sizes
    if sizes is None:
        return 1
    return sizes[np.unique(rows.areas.codes["sample"])].sum() / sizes.sum()
