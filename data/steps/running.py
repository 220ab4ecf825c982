"""The steps in their order, for one outcome."""

from dataclasses import replace

import numpy as np

from ..checking.area_columns import read_area_columns
from ..checking.both_outcomes import read_both_outcomes
from ..checking.inputs import Tables
from ..checking.outcome import is_recoded
from ..checking.questions import read_check, read_previous
from ..checking.waves import answers_in_waves, read_waves
from ..notes import Notes
from ..prepared.base import note_aliased_terms
from ..prepared.survey import SurveyData
from ..weighting.reweighting import calibrate
from .frame import Frame, read_frame
from .options import Calibration, Options, Question
from .rows import (
    Rows,
    find_areas,
    keep_rows,
    only_reference_has,
    reference_as_sample,
    settle_columns,
)
from .scaling import with_population
from .sharing import SharedSteps
from .weights import stratum_graph, weigh, weighting_target


def run_steps(
    tables: Tables, question: Question, options: Options, shared: SharedSteps, notes: Notes
) -> SurveyData:
    """One outcome's data. `notes` are those from opening the tables, and are left as they are."""
    notes = Notes(notes)
    settings = dict(options.settings)

    # The rows that count, and their areas.
    if only_reference_has(question.columns.outcome, tables):
        tables, columns = reference_as_sample(tables, question.columns, options, notes)
        settings["volunteer_means"] = True
        # The covariates are now numbers, and the rows are not those of any other outcome.
        options = replace(options, coding=replace(options.coding, categorical=()))
        shared = SharedSteps(has_several_outcomes=False)
    else:
        tables, columns = settle_columns(tables, question.columns, notes)
    tables = keep_rows(tables, columns, options, notes)
    areas, outlines = shared.once(
        "areas", tables, notes, lambda: find_areas(tables, columns, options, notes)
    )

    # What was answered, and when.
    outcome = read_both_outcomes(tables, columns, question.event, question.levels, notes)
    answers = outcome.answers
    waves = None
    if columns.wave:
        waves = read_waves(tables, columns.wave, options.wave_order, len(areas.labels), notes)
        answers = answers_in_waves(answers, waves, columns.outcome, notes)
    checks = tuple(read_check(name, known, tables, notes) for name, known in options.checks.items())

    # The covariates, and the population that both samples stand for.
    rows = Rows(tables=tables, columns=columns, areas=areas, waves=waves)
    frame = shared.once("frame", tables, notes, lambda: _scaled_frame(rows, options, notes))
    frame = frame.with_outcome(outcome.y, answers)

    # What is known of each area.
    area_columns, earlier = read_area_columns(
        tables, columns, areas, options.coding.categorical, notes
    )
    previous = read_previous(question.previous, earlier, outcome, areas.labels, notes)
    if earlier:
        settings["previous"] = ", ".join(map(str, earlier))
    if tables.events is None and is_recoded(outcome, tables.sample, columns.outcome):
        settings["recoded"] = True

    # Strata, weights and neighbours.
    weighted, weighting = weigh(frame, settings, notes)
    target = weighting_target(frame, settings["weighting"])
    if target is not None and not frame.has_weights:
        settings["weighted_to"] = "reference" if target is frame.reference else "population"
    neighbors = stratum_graph(frame, weighted, tables, settings["morans_i"], notes)
    note_aliased_terms(frame.covariates, frame.sample.x, notes)

    assert tables.kept_rows is not None
    is_partial = answers is not None and np.isnan(answers).any()
    data = SurveyData(
        outcome_name=str(columns.outcome),
        area_name=str(columns.area or "area"),
        y=outcome.y,
        area=areas.codes["sample"],
        areas=areas.labels,
        covariates=frame.covariates,
        x=frame.sample.x,
        stratum=weighted.stratum,
        strata=weighted.strata,
        weights=weighted.weights,
        weighting=weighting,
        size_known=frame.size_known,
        neighbors=neighbors,
        rows=tables.kept_rows,
        reference=frame.reference,
        population=frame.population,
        area_neighbors=areas.graph,
        given_stratum=frame.given_strata.codes[0] if frame.given_strata else None,
        source_stratum=weighted.source_stratum,
        settings=settings,
        notes=tuple(notes),
        area_columns=area_columns,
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
    return _calibrated(data, options.calibration)


def _scaled_frame(rows: Rows, options: Options, notes: Notes) -> Frame:
    frame, matrices = read_frame(rows, options, notes)
    return with_population(frame, rows, matrices, options.calibration.totals, notes)


def _calibrated(data: SurveyData, calibration: Calibration) -> SurveyData:
    if calibration.distance is None:
        return data
    return calibrate(
        data,
        calibration.distance,
        totals=calibration.totals,
        covariates=calibration.covariates,
        bounds=calibration.bounds,
    )
