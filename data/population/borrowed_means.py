"""Scenario 3 of the paper's Table 1: only the reference sample has the outcome.

The reference becomes the sample, and the volunteers give each area's covariate means.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from ..arrays import group_means
from ..checking.covariates import design_matrix, design_terms, read_covariates
from ..checking.inputs import Columns, Missing
from ..errors import DataError, Notes, some
from ..reading import Table, align_labels
from .known import SIZE


def with_volunteer_means(
    volunteers: Table,
    reference: Table,
    columns: Columns,
    categorical: Sequence[str],
    missing: Missing,
    notes: Notes,
) -> tuple[Table, pd.DataFrame, list[str]]:
    """The reference with numeric covariates, a table of area means, and the covariates' names."""
    area, weights = columns.area, columns.reference_weights
    if not (area and weights and columns.covariates):
        raise DataError(
            f"Only the reference has {columns.outcome!r}, so the sample can only give the areas' "
            "covariate means. That needs area=, covariates= and reference_weights=."
        )
    shared = [name for name in columns.covariates if reference.has(name)]
    volunteers = volunteers.complete([area, *columns.covariates], missing, notes)
    reference = reference.complete([area, columns.outcome, weights, *shared], missing, notes)
    labels, (own, other) = align_labels(
        area, [volunteers.labels(area), reference.labels(area)], notes
    )
    if len(absent := np.setdiff1d(other, own)):
        raise DataError(
            f"The sample gives no covariate means for {some(labels[i] for i in absent)}: it has no "
            "units there. Merge those areas, or leave them out of the reference."
        )
    means, units = {}, {}
    for name in columns.covariates:
        tables = [volunteers, reference] if name in shared else [volunteers]
        covariates, matrices = read_covariates([name], tables, categorical, notes)
        designs = [design_matrix(covariates, matrix)[:, 1:] for matrix in matrices]
        for index, term in enumerate(design_terms(covariates)[1:]):
            term = f"{term} (mean)" if term.casefold() == SIZE else term
            means[term] = group_means(own, designs[0][:, index], len(labels))
            units[term] = designs[1][:, index] if name in shared else means[term][other]
    # An area's size comes from the weights, or without any from its share of the volunteers.
    weight = reference.weights(weights)
    sizes = np.bincount(other, weight, len(labels))
    counts = np.bincount(other, minlength=len(labels))
    sizes = np.where(counts, np.maximum(sizes, counts), np.bincount(own) * weight.sum() / len(own))
    notes.warn(
        f"Only the reference has {columns.outcome!r}, so it serves as the sample. The volunteers' "
        "covariate means are taken as the areas' own; any bias in them carries over."
    )
    kept = {name: reference.column(name) for name in (area, columns.outcome, weights)}
    named = {k: reference.value_labels.get(str(column.name), {}) for k, column in kept.items()}
    sample = replace(reference, frame=pd.DataFrame(kept | units), value_labels=named)
    return sample, pd.DataFrame({area: labels, SIZE: np.maximum(sizes, 1), **means}), list(means)
