"""The steps in their order, for one outcome."""

from dataclasses import replace

import numpy as np

from ..checking.area_columns import read_area_columns
from ..checking.both_outcomes import read_both_outcomes
from ..checking.inputs import Tables
from ..checking.labelling import Areas
from ..checking.membership import read_membership
from ..checking.outcome import is_recoded
from ..checking.questions import read_check
from ..checking.sample_design import read_sample_design
from ..checking.waves import answers_in_waves, read_waves
from ..notes import Notes
from ..prepared.base import note_aliased_terms
from ..prepared.survey import SurveyData
from ..weighting.reweighting import calibrate
from .answers import Answers, read_answers_by_area, read_previous_membership
from .frame import Frame, read_frame
from .members import among_members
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
    question = replace(question, columns=columns)
    # With among=, every row is first taken as one of a survey of who belongs.
    columns = columns.of_everyone
    tables = keep_rows(tables, columns, options, notes)
    areas, outlines = shared.once(
        "areas", tables, notes, lambda: find_areas(tables, columns, options, notes)
    )

    # What was answered, and when.
    found = _everyones_answers(question, tables, areas, notes)
    if not found.kept.all():
        tables = tables.take(found.kept)
        areas = replace(areas, codes=areas.codes | {"sample": areas.codes["sample"][found.kept]})
    outcome = found.outcome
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
    area_columns = read_area_columns(tables, columns, areas, options.coding.categorical, notes)
    is_coded = tables.events is None and not columns.is_membership
    if is_coded and is_recoded(outcome, tables.sample, columns.outcome):
        settings["recoded"] = True

    # Strata, weights and neighbours.
    sample_design = read_sample_design(tables, columns, areas.codes["sample"], notes)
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
        checks=checks,
        partial_answers=answers if is_partial else None,
        frequency=tables.frequency,
        exposure=outcome.exposure,
        categories=outcome.categories,
        is_ordinal=outcome.is_ordinal,
        waves=waves,
        outlines=outlines,
        is_probability=outcome.is_probability,
        sample_design=sample_design,
    )
    data = _calibrated(found.given_to(data), options.calibration)
    if question.columns.among is None:
        return data
    return among_members(data, question, tables, areas, options.missing)


def _everyones_answers(question: Question, tables: Tables, areas: Areas, notes: Notes) -> Answers:
    """To the outcome, or with among= to the question of who belongs."""
    columns = question.columns
    if columns.among is not None:
        outcome = read_membership(columns.among, tables, notes)
        return read_previous_membership(outcome, question.of_everyone, tables, areas, notes)
    outcome = read_both_outcomes(tables, columns, question.event, question.levels, notes)
    return read_answers_by_area(outcome, question, tables, areas, notes)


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
