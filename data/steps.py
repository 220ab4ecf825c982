"""The steps of `prepare`, from opened tables to one outcome's `SurveyData`."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .arrays import Array, Label
from .checking.area_columns import read_area_columns, with_area_level_covariates
from .checking.arguments import Columns, check_needs
from .checking.both_outcomes import read_both_outcomes
from .checking.collapsed import expanded, with_frequencies
from .checking.covariates import Bins, Covariate, design_matrix, read_covariates, with_bins
from .checking.inputs import Missing, Tables, check_columns, keep_usable_rows
from .checking.labelling import Areas, read_areas
from .checking.missing_codes import checked_amounts
from .checking.ordering import Orders, with_orders
from .checking.outcome import Event
from .checking.questions import read_check, read_previous
from .checking.waves import Waves, answers_in_waves, read_waves
from .errors import Held, silenced, warn
from .maps import Outlines
from .maps.given import GivenMap
from .notes import NoteKind, Notes
from .population.borrowed_means import with_volunteer_means
from .population.known import Population
from .population.margins import with_margins
from .population.reference import Units, read_design, refuse_relative_weights
from .population.size import Size, find_size, scale_factor
from .population.tables import in_units, poststratify, read_counts, read_population
from .prepared.base import note_aliased_terms
from .prepared.survey import SurveyData
from .reading.labels import TRUTH, label_key
from .weighting.assembly import given_cells, weigh
from .weighting.neighbors import given_graph, residual_graph, stratum_residuals
from .weighting.reweighting import Distance, calibrate
from .weighting.strata import Cells
from .weighting.totals import read_totals


@dataclass(frozen=True)
class Question:
    """The arguments that belong to one outcome."""

    columns: Columns
    event: Event
    levels: Sequence[Label] | None
    previous: dict[Any, str]


@dataclass(frozen=True)
class _Frame:
    """What the outcome plays no part in."""

    covariates: tuple[Covariate, ...]
    cells: Cells | None
    sample: Units
    reference: Units | None
    known: Population
    size_known: bool


@dataclass(frozen=True)
class Steps:
    """The tables, and the checked arguments that all outcomes share."""

    tables: Tables
    opening_notes: Notes
    settings: dict[str, Any]
    missing: Missing
    areas: Sequence[Label] | None
    categorical: Sequence[str]
    bins: Bins
    orders: Orders
    wave_order: list[Any] | None
    checks: dict[str, float | None]
    reference_design: tuple[Any, Any, Any, Any]
    calibration: Distance | None
    calibration_options: dict[str, Any]
    map: GivenMap | None
    is_shared: bool
    """Whether there are several outcomes."""
    done: dict[Any, tuple[Any, list[str], list[Held]]] = field(default_factory=dict)
    """Results with their notes and warnings, which outcomes with the same rows share."""

    def _once[T](self, step: str, tables: Tables, notes: Notes, work: Callable[[], T]) -> T:
        assert tables.kept_rows is not None
        key = step, tables.kept_rows.tobytes(), tables.counts.tobytes()
        if key in self.done:
            notes.extend(self.done[key][1])
        elif not self.is_shared:
            return work()
        else:
            with silenced(ours_only=True) as held:
                start, result = len(notes), work()
            self.done[key] = result, notes[start:], held
        for message in self.done[key][2]:
            warn(message, message.category)
        return self.done[key][0]

    def _usable(self, columns: Columns, notes: Notes) -> tuple[Tables, Columns, bool]:
        """The rows that count, and whether the reference serves as the sample."""
        tables, outcome = self.tables, columns.outcome
        elsewhere = tables.reference and tables.reference.has(outcome)
        borrows = bool(elsewhere and not tables.sample.has(outcome) and not tables.population)
        if borrows:
            check_needs(
                "outcome in the sample",
                False,
                area_table=tables.area_table,
                area_covariates=list(columns.area_covariates),
                nested_in=list(columns.nested_in),
                previous=list(columns.previous),
                area_names=columns.area_names,
                ordered=list(self.orders),
                checks=list(self.checks),
                **{k: getattr(columns, k) for k in ("wave", "frequency", "trials", "exposure")},
            )
            tables, columns = with_volunteer_means(
                tables, columns, self.categorical, self.missing, notes
            )
        else:
            columns = with_area_level_covariates(tables, columns, notes)
            tables = check_columns(tables, columns, notes)
        tables = with_frequencies(
            keep_usable_rows(tables, columns, self.missing, notes), columns, notes
        )
        if (method := self.settings["weighting"]) not in ("equal", "none"):
            tables = expanded(tables, f"weighting={method!r}", notes)
        return tables, columns, borrows

    def prepared(self, question: Question) -> SurveyData:
        """All the steps, for one outcome."""
        notes, settings = Notes(self.opening_notes), dict(self.settings)
        tables, columns, borrows = self._usable(question.columns, notes)
        steps = replace(self, categorical=(), done={}) if borrows else self
        settings |= {"volunteer_means": True} if borrows else {}
        places, outlines = steps._once(
            "areas", tables, notes, lambda: self._areas(tables, columns.area, notes)
        )
        outcome = read_both_outcomes(tables, columns, question.event, question.levels, notes)
        answers, waves, own_area = outcome.answers, None, places.codes["sample"]
        if columns.wave:
            waves = read_waves(tables, columns.wave, self.wave_order, len(places.labels), notes)
            answers = answers_in_waves(answers, waves, columns.outcome, notes)
        is_partial = answers is not None and np.isnan(answers).any()
        checks = tuple(read_check(*check, tables, notes) for check in self.checks.items())
        frame = steps._once(
            "frame", tables, notes, lambda: steps._frame(tables, columns, places, waves, notes)
        )
        by_area, earlier = read_area_columns(
            tables, columns, places.labels, own_area, steps.categorical, notes
        )
        previous = read_previous(question.previous, earlier, outcome, places.labels, notes)
        settings |= {"previous": ", ".join(map(str, earlier))} if earlier else {}
        if outcome.is_binary and tables.events is None:
            own_labels = tables.sample.labels(columns.outcome)
            truths = np.array([TRUTH.get(label_key(label), -1) for label in own_labels.values])
            is_same = np.array_equal(truths[own_labels.codes], outcome.y)
            settings |= {} if is_same else {"recoded": True}
        used, x, cells = frame.covariates, frame.sample.x, frame.cells
        own = replace(frame.sample, y=outcome.y)
        survey = frame.reference and replace(frame.reference, y=None if is_partial else answers)
        weighted, method = weigh(
            used, own, bool(columns.weights), survey, frame.known, cells, settings, notes
        )
        residuals = stratum_residuals(
            outcome.y, design_matrix(used, x), weighted.stratum, tables.counts, notes
        )
        if tables.neighbors is None:
            graph = residual_graph(residuals, settings["morans_i"])
        else:
            graph = given_graph(
                tables.neighbors, weighted.strata, tables.empty_strata, residuals, notes
            )
        note_aliased_terms(used, x, notes)
        assert tables.kept_rows is not None
        data = SurveyData(
            outcome_name=str(columns.outcome),
            area_name=str(columns.area or "area"),
            y=outcome.y,
            area=own_area,
            areas=places.labels,
            covariates=used,
            x=x,
            stratum=weighted.stratum,
            strata=weighted.strata,
            weights=weighted.weights,
            weighting=method,
            size_known=frame.size_known,
            neighbors=graph,
            rows=tables.kept_rows,
            reference=survey,
            population=frame.known,
            area_neighbors=places.graph,
            given_stratum=cells.codes[0] if cells else None,
            source_stratum=weighted.source_stratum,
            settings=settings,
            notes=tuple(notes),
            area_columns=by_area,
            previous=previous,
            checks=checks,
            partial_answers=answers if is_partial else None,
            frequency=tables.frequency,
            exposure=outcome.exposure,
            categories=outcome.categories,
            is_ordinal=outcome.is_ordinal,
            waves=waves,
            outlines=outlines,
        )
        if self.calibration is None:
            return data
        return calibrate(data, self.calibration, **self.calibration_options)

    def _areas(
        self, tables: Tables, name: str | None, notes: Notes
    ) -> tuple[Areas, Outlines | None]:
        places = read_areas(tables, name, self.areas, notes)
        if self.map is None:
            return places, None
        outlines, graph = self.map.for_areas(places.labels, notes)
        return replace(places, graph=graph or places.graph), outlines

    def _covariates(
        self, tables: Tables, names: Sequence[str], notes: Notes
    ) -> tuple[tuple[Covariate, ...], dict[str, Array]]:
        having = {"sample": tables.sample}
        if tables.reference:
            having["reference"] = tables.reference
        by_unit_or_cell = tables.population_kind != "areas" and not tables.margins
        if tables.population and by_unit_or_cell and all(map(tables.population.has, names)):
            having["population"] = tables.population
        listed = list(having.values())
        covariates, matrices = read_covariates(
            names, listed, self.categorical, notes, numeric=self.bins
        )
        binned = with_bins(covariates, listed, matrices, self.bins, notes)
        ordered = with_orders(binned, self.orders, tables.sample, notes)
        return ordered, dict(zip(having, matrices, strict=True))

    def _frame(
        self, tables: Tables, columns: Columns, places: Areas, waves: Waves | None, notes: Notes
    ) -> _Frame:
        used, matrices = self._covariates(tables, columns.covariates, notes)
        both = [table for table in (tables.sample, tables.reference) if table]
        cells = given_cells(columns.strata, both, notes) if columns.strata else None
        weights, survey = tables.counts * 1.0, None
        if columns.weights:
            weights *= checked_amounts(tables.sample, columns.weights, "a weight", notes)
        own = Units(matrices["sample"], weights, places.codes["sample"], frequency=tables.frequency)
        if tables.reference and columns.reference_weights:
            weights = checked_amounts(
                tables.reference, columns.reference_weights, "a weight", notes
            )
            survey = Units(
                matrices["reference"],
                weights,
                places.codes.get("reference"),
                None,
                cells.codes[1] if cells and len(cells.codes) > 1 else None,
                read_design(tables.reference, weights, *self.reference_design, notes),
            )
        totals = self.calibration_options["totals"]
        sampled = own.counts.sum() // (len(waves.labels) if waves else 1)
        stated = None if totals is None else read_totals(used, totals, sampled).size
        own, survey, known, size = _on_one_scale(
            tables, columns, places, waves, own, survey, stated, used, matrices, notes
        )
        size_known = size is not None and size.source is not None
        if not size_known:
            notes.add(
                NoteKind.POPULATION,
                "Nothing gives the population's size, so it is taken as infinite.",
            )
        if tables.margins and size is not None:
            known = with_margins(
                known, size.units, tables, columns.area, places, used, own, survey, notes
            )
        return _Frame(used, cells, own, survey, known, size_known)


def _most_at_once(own: Units, areas: int, waves: Waves | None) -> Array:
    """Each area's respondents in its fullest wave."""
    assert own.area is not None
    places = own.area + areas * (waves.codes if waves else 0)
    counts = np.bincount(places, own.frequency, areas * (len(waves.labels) if waves else 1))
    return counts.reshape(-1, areas).max(axis=0).astype(int)


def _in_one_wave(units: Units, waves: int, whose: str, notes: Notes) -> Units:
    """Weights and respondents for the average wave, so that the weights sum to one population."""
    if waves <= 1:
        return units
    notes.add(
        NoteKind.SAMPLING,
        f"The {whose}'s weights are taken to stand for the population in each wave.",
    )
    return replace(units.scaled(1 / waves), frequency=units.counts / waves)


def _on_one_scale(
    tables: Tables,
    columns: Columns,
    places: Areas,
    waves: Waves | None,
    own: Units,
    reference: Units | None,
    stated: float | None,
    covariates: Sequence[Covariate],
    matrices: dict[str, Array],
    notes: Notes,
) -> tuple[Units, Units | None, Population, Size | None]:
    """Both samples and the population's figures, in units of the population, and its size."""
    by_area = _most_at_once(own, len(places.labels), waves)
    sampled = int(by_area.sum())
    counts = read_counts(tables, places, columns.covariates, sampled, notes)
    frequency = own.frequency
    if waves and columns.weights:
        own = _in_one_wave(own, len(waves.labels), "sample", notes)
    is_dated = waves and tables.reference and tables.reference.has(waves.name)
    if is_dated and tables.reference and reference:
        times = tables.reference.column(columns.wave or "").nunique()
        reference = _in_one_wave(reference, times, "reference", notes)
    weighted = (reference, own if columns.weights else None)
    source = "the population table" if tables.population_count else "the census"
    counted = Size(counts.values.sum(), source) if counts and not counts.shares else None
    if counts and not counted:
        totals = [
            np.nansum(own.numbers(tables.population_count or ""))
            for own in tables.margins
            if not own.has(columns.area)
        ]
        counted = next((Size(own, source) for own in totals if own > max(102, sampled)), None)
    size = find_size(counted, stated, *weighted, counts is not None, sampled, notes)
    if reference is not None and size is None:
        assert tables.reference and columns.reference_weights
        refuse_relative_weights(
            tables.reference, columns.reference_weights, reference.weights, sampled
        )
    known = Population()
    if counts is not None and size is not None:
        units = in_units(counts, size, places, [own for own in weighted if own], notes)
        known = read_population(tables, places, units, covariates, matrices, by_area, notes)
        is_partial = tables.population_kind == "counts" and known.cells is None
        if reference is not None and is_partial and not tables.margins:
            reference = poststratify(reference, tables, units, covariates, notes)
    if reference is not None:
        reference = reference.scaled(scale_factor(reference, size, "reference", sampled, notes))
    if columns.weights:
        sizes = known.sizes
        covered = (
            1 if sizes is None else sizes[np.unique(places.codes["sample"])].sum() / sizes.sum()
        )
        own = own.scaled(scale_factor(own, size, "sample", sampled, notes, covered))
    elif size is not None:
        own = own.scaled(size.units / own.weights.sum())
    reference = reference and replace(reference, frequency=None)
    return replace(own, frequency=frequency), reference, known, size
