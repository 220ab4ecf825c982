"""The steps of `prepare` that turn checked columns into strata and weights."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..arrays import Array, Label, sorted_rows
from ..checking.covariates import Covariate
from ..errors import DataError, some, warn_unused
from ..limits import MAX_STRATA
from ..notes import NoteKind, Notes
from ..population.known import Population
from ..population.reference import Units
from ..reading import Table, align_labels
from .methods import MATCHINGS, Pair, derive_weights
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
            NoteKind.SAMPLING,
            f"In {name!r}, {some(labels[i] for i in lone)} occurs in the sample or the reference "
            "but not in both. Check that they spell the strata alike.",
        )
    return Cells(labels, codes)


def stratify(
    covariates: tuple[Covariate, ...], sample: Units, cells: Cells | None, notes: Notes
) -> Weighted:
    """Strata for a sample that has its weights already."""
    cells = cells or cross(covariates, [sample.x], sample.counts.sum(), notes)
    kept, stratum = np.unique(cells.codes[0], return_inverse=True)
    return Weighted(tuple(cells.labels[cell] for cell in kept), stratum, sample.weights)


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
    cells = cells or cross(covariates, [sample.x, target.x], sample.counts.sum(), notes)
    own = sorted_rows(cells.codes[0], sample.area, sample.y, *sample.x.T)
    other = sorted_rows(cells.codes[1], target.weights, *target.x.T)
    rng = np.random.default_rng(settings["random_seed"])
    strata, (stratum, target_stratum) = complete_strata(
        replace(cells, codes=[cells.codes[0][own], cells.codes[1][other]]),
        covariates,
        [sample.x[own], target.x[other]],
        rng,
        notes,
        # A donated row would take all its respondents with it.
        donate=target.design is not None and sample.frequency is None,
    )
    pair = Pair(
        covariates,
        sample.x[own],
        sample.y[own],
        stratum,
        sample.counts[own] * 1.0,
        target.x[other],
        target.weights[other],
        target_stratum,
    )
    back = np.empty_like(own)
    back[own] = np.arange(len(own))
    weights = derive_weights(pair, settings, rng, notes)
    return Weighted(strata, stratum[back], weights[back], target_stratum[np.argsort(other)])


def weigh(
    covariates: tuple[Covariate, ...],
    sample: Units,
    has_weights: bool,
    reference: Units | None,
    known: Population,
    cells: Cells | None,
    settings: dict[str, Any],
    notes: Notes,
) -> tuple[Weighted, str]:
    """The sample's strata and weights, and the name of the weighting."""
    method = settings["weighting"]
    target = known.cells if method not in MATCHINGS and known.cells and not cells else reference
    if method not in ("equal", "none") and (has_weights or target is None):
        raise DataError(
            f"weighting={method!r} derives the sample's weights from a reference sample. "
            + ("Leave out weights=, or weighting=." if has_weights else "Give one (--reference).")
        )
    if has_weights:
        if method == "none":
            warn_unused("weighting", "a sample that has no weights of its own")
        notes.add(NoteKind.SAMPLING, "The sample's own weights are used, untrimmed.")
        return stratify(covariates, sample, cells, notes), "given"
    if target:
        settings["weighted_to"] = "reference" if target is reference else "population"
        return stratify_and_weight(covariates, sample, target, cells, settings, notes), method
    notes.add(
        NoteKind.SAMPLING,
        "With no reference and no weights, the sample is taken as a simple random one.",
    )
    return stratify(covariates, sample, cells, notes), "none"
