"""The last steps: the sample's strata, its weights, and the strata's neighbours."""

from collections.abc import Mapping
from typing import Any

from ..checking.covariates import design_matrix
from ..checking.inputs import Tables
from ..errors import DataError, warn_unused
from ..notes import NoteKind, Notes
from ..population.reference import Units
from ..weighting import MATCHINGS
from ..weighting.assembly import Weighted, stratify, stratify_and_weight
from ..weighting.neighbors import Graph, given_graph, residual_graph, stratum_residuals
from .frame import Frame


def weighting_target(frame: Frame, method: str) -> Units | None:
    """The rows that weights would be derived from: known counts where they can serve."""
    if frame.population.cells and method not in MATCHINGS and not frame.given_strata:
        return frame.population.cells
    return frame.reference


def weigh(frame: Frame, settings: Mapping[str, Any], notes: Notes) -> tuple[Weighted, str]:
    """The sample's strata and weights, and the name of the weighting."""
    method = settings["weighting"]
    target = weighting_target(frame, method)
    if method not in ("equal", "none") and (frame.has_weights or target is None):
        remedy = "Give one (--reference)."
        if frame.has_weights:
            remedy = "Leave out weights=, or weighting=."
        raise DataError(
            f"weighting={method!r} derives the sample's weights from a reference sample. {remedy}"
        )
    if frame.has_weights:
        if method == "none":
            warn_unused("weighting", "a sample that has no weights of its own")
        notes.add(NoteKind.SAMPLING, "The sample's own weights are used, untrimmed.")
        return stratify(frame.covariates, frame.sample, frame.given_strata, notes), "given"
    if target is None:
        notes.add(
            NoteKind.SAMPLING,
            "With no reference and no weights, the sample is taken as a simple random one.",
        )
        return stratify(frame.covariates, frame.sample, frame.given_strata, notes), "none"
    weighted = stratify_and_weight(
        frame.covariates, frame.sample, target, frame.given_strata, settings, notes
    )
    return weighted, method


def stratum_graph(
    frame: Frame, weighted: Weighted, tables: Tables, morans_i: float, notes: Notes
) -> Graph:
    """The strata's neighbours: the user's list, or else those with like residuals."""
    assert frame.sample.y is not None
    design = design_matrix(frame.covariates, frame.sample.x)
    residuals = stratum_residuals(frame.sample.y, design, weighted.stratum, tables.counts, notes)
    if tables.neighbors is None:
        return residual_graph(residuals, morans_i)
    return given_graph(tables.neighbors, weighted.strata, tables.empty_strata, residuals, notes)
