"""From checked columns to the sample's strata and weights."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..arrays import Array, Label, sorted_rows
from ..checking.covariates import Covariate
from ..errors import DataError, some
from ..limits import MAX_STRATA
from ..notes import NoteKind, Notes
from ..population.reference import Units
from ..reading import Table, align_labels
from .methods import Pair, derive_weights
from .strata import Partition, complete_strata, cross


@dataclass(frozen=True)
class Weighted:
    """The sample's strata and weights."""

    strata: tuple[Label, ...]
    stratum: Array
    weights: Array
    source_stratum: Array | None = None


def given_partition(name: str, tables: Sequence[Table], notes: Notes) -> Partition:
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
    return Partition(labels, codes)


def stratify(
    covariates: tuple[Covariate, ...], sample: Units, partition: Partition | None, notes: Notes
) -> Weighted:
    """Strata for a sample that has its weights already."""
    partition = partition or cross(covariates, [sample.x], sample.counts.sum(), notes)
    kept, stratum = np.unique(partition.codes[0], return_inverse=True)
    return Weighted(tuple(partition.labels[cell] for cell in kept), stratum, sample.weights)


def stratify_and_weight(
    covariates: tuple[Covariate, ...],
    sample: Units,
    target: Units,
    partition: Partition | None,
    settings: Mapping[str, Any],
    notes: Notes,
) -> Weighted:
    """Complete strata and weights, which do not depend on the order of either table's rows."""
    assert sample.y is not None and sample.area is not None
    partition = partition or cross(covariates, [sample.x, target.x], sample.counts.sum(), notes)
    sample_order = sorted_rows(partition.codes[0], sample.area, sample.y, *sample.x.T)
    target_order = sorted_rows(partition.codes[1], target.weights, *target.x.T)
    rng = np.random.default_rng(settings["random_seed"])
    strata, (stratum, target_stratum) = complete_strata(
        replace(
            partition, codes=[partition.codes[0][sample_order], partition.codes[1][target_order]]
        ),
        covariates,
        [sample.x[sample_order], target.x[target_order]],
        rng,
        notes,
        # A donated row would take all its respondents with it.
        donate=target.design is not None and sample.frequency is None,
    )
    pair = Pair(
        covariates,
        sample.x[sample_order],
        sample.y[sample_order],
        stratum,
        sample.counts[sample_order] * 1.0,
        target.x[target_order],
        target.weights[target_order],
        target_stratum,
    )
    back = np.empty_like(sample_order)
    back[sample_order] = np.arange(len(sample_order))
    weights = derive_weights(pair, settings, rng, notes)
    return Weighted(strata, stratum[back], weights[back], target_stratum[np.argsort(target_order)])
