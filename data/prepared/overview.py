"""The main facts of `SurveyData`, as its printed form and a report show them."""

from typing import TYPE_CHECKING

import numpy as np

from ..errors import count
from ..maps.given import describe_map
from ..notes import NoteKind, of_kind
from ..population.reference import Design

if TYPE_CHECKING:
    from .survey import SurveyData


def survey_overview(data: "SurveyData") -> dict[str, str]:
    """A line of text under each title that applies."""
    facts = {"Sample": _sample(data)}
    if data.membership:
        facts["Among"] = _among(data.membership)
    if data.sample_design is not None:
        facts["Design"] = describe_design(data.sample_design)
    facts["Areas"] = _areas(data)
    facts |= describe_map(data.outlines, data.area_neighbors)
    if waves := data.waves:
        span = f"from {waves.labels[0]} to {waves.labels[-1]}"
        facts["Waves"] = f"{data.n_waves:,} by {waves.name!r}, {span}"
    if data.reference:
        facts["Reference"] = count(len(data.reference.weights), "unit")
        if data.size_known:
            facts["Reference"] += f" standing for {data.reference.weights.sum():,.0f}"
        if data.reference_answers is not None:
            facts["Reference"] += ", with the outcome"
    facts["Population"] = _population(data.everyone)
    facts["Covariates"] = ", ".join(covariate.name for covariate in data.covariates) or "none"
    for title, columns in (
        ("By area", data.area_columns.covariates),
        ("Nested in", data.area_columns.nested_in),
        ("Checks", data.checks),
    ):
        if columns:
            facts[title] = ", ".join(column.name for column in columns)
    if "previous" in data.settings:
        facts["Previous"] = data.settings["previous"]
    if data.area_columns.seats is not None:
        facts["Seats"] = f"{data.area_columns.seats.sum():,}"
    return facts | _weighting(data.everyone)


def describe_design(design: Design) -> str:
    """As in "98 clusters in 49 strata"."""
    parts = []
    if design.clusters is not None:
        parts.append(count(len(np.unique(design.clusters)), "cluster"))
    if design.strata is not None:
        parts.append(count(len(np.unique(design.strata)), "stratum", "strata"))
    return " in ".join(parts)


def _population(data: "SurveyData") -> str:
    total = data.population.total
    if not data.size_known:
        size = "of unknown size"
    elif total:
        size = count(round(total), "unit")
    else:
        weights = data.reference.weights if data.reference else data.weights
        size = f"{count(round(weights.sum()), 'unit')}, from the weights"
    left_out = [note.facts["what"] for note in of_kind(data.notes, NoteKind.LEFT_OUT)]
    if left_out:
        return f"{size}; left out: {'; '.join(left_out)}"
    return f"{size}; nothing left out" if data.size_known else size


def _among(everyone: "SurveyData") -> str:
    share = np.average(everyone.y, weights=everyone.frequency)
    text = f"{everyone.outcome_name!r}, {share:.0%} of {count(everyone.n, 'respondent')}"
    if "previous" in everyone.settings:
        text += f", previous from {everyone.settings['previous']}"
    return text


def _weighting(data: "SurveyData") -> dict[str, str]:
    facts = {}
    sampled = np.bincount(data.stratum, data.frequency).astype(int)
    facts["Strata"] = f"{len(data.strata):,}, with {sampled.min():,} to {sampled.max():,} units"
    facts["Weights"] = _weights(data)
    graph = data.neighbors
    if graph.morans_i is not None:
        origin = "given" if graph.threshold is None else f"threshold {graph.threshold:.3g}"
        facts["Neighbours"] = (
            f"{count(len(graph.edges), 'pair')} of strata ({origin}), "
            f"Moran's I {graph.morans_i:.2f}"
        )
    return facts


def _sample(data: "SurveyData") -> str:
    text = count(data.n, "unit")
    if data.frequency is not None:
        text += f" in {count(data.n_rows, 'row')}"
    text += f", outcome {data.outcome_name!r}"
    if data.is_binary:
        text += " (binary)"
    if data.categories:
        kind = "ordered levels" if data.is_ordinal else "categories"
        text += f" ({len(data.categories)} {kind})"
    return text


def _areas(data: "SurveyData") -> str:
    if len(data.areas) == 1:
        return f"one, {data.areas[0]!r}"
    counts = data.area_counts
    return (
        f"{len(data.areas):,} by {data.area_name!r}, with {counts.min():,} to {counts.max():,} "
        "sampled units"
    )


def _weights(data: "SurveyData") -> str:
    method = "equal within strata" if data.weighting == "equal" else data.weighting
    weights = data.weights / data.counts
    if data.size_known:
        scale = f", sum {data.weights.sum():,.0f}"
    else:
        weights = weights / (data.weights.sum() / data.n)
        scale = " times their mean"
    return (
        f"{method}, {weights.min():,.1f} to {weights.max():,.1f}{scale}; "
        f"effective sample size {data.effective_size:,.0f} "
        f"(design effect {data.n / data.effective_size:.2f})"
    )
