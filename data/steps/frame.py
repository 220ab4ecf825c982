"""The covariates, given strata and weights of both samples, in which the outcome has no part."""

from dataclasses import dataclass, field, replace

import numpy as np

from ..arrays import Array
from ..checking.covariates import Covariate, read_covariates, with_bins
from ..checking.levels import Counted
from ..checking.missing_codes import checked_amounts
from ..checking.ordering import with_orders
from ..notes import Notes
from ..population.known import Population
from ..population.reference import Units, read_design
from ..weighting.assembly import given_partition
from ..weighting.strata import Partition
from .options import Coding, Options
from .rows import Rows


@dataclass(frozen=True, kw_only=True)
class Frame:
    """Both samples on the same covariates, and what is known of their population."""

    covariates: tuple[Covariate, ...]
    given_strata: Partition | None
    sample: Units
    has_weights: bool
    """Whether the sample came with weights."""
    reference: Units | None
    population: Population = field(default_factory=Population)
    size_known: bool = False

    def with_outcome(self, y: Array, answers: Array | None) -> "Frame":
        """With the sample's outcome, and the reference's if every row of it answered."""
        reference = self.reference
        if reference is not None and answers is not None and not np.isnan(answers).any():
            reference = replace(reference, y=answers)
        return replace(self, sample=replace(self.sample, y=y), reference=reference)


def read_frame(rows: Rows, options: Options, notes: Notes) -> tuple[Frame, dict[str, Array]]:
    """The samples with their weights as given, and the covariates of each table that has them."""
    tables = rows.tables
    covariates, matrices = _read_covariates(rows, options.coding, notes)
    given_strata = None
    if rows.columns.strata:
        samples = [table for table in (tables.sample, tables.reference) if table]
        given_strata = given_partition(rows.columns.strata, samples, notes)
    frame = Frame(
        covariates=covariates,
        given_strata=given_strata,
        sample=_sample(rows, matrices["sample"], notes),
        has_weights=bool(rows.columns.weights),
        reference=_reference(rows, matrices, given_strata, options, notes),
    )
    return frame, matrices


def _read_covariates(
    rows: Rows, coding: Coding, notes: Notes
) -> tuple[tuple[Covariate, ...], dict[str, Array]]:
    tables = rows.tables
    names = rows.columns.covariates
    having = {"sample": tables.sample}
    if tables.reference:
        having["reference"] = tables.reference
    by_unit_or_cell = tables.population_kind != "areas" and not tables.margins
    if tables.population and by_unit_or_cell and all(map(tables.population.has, names)):
        having["population"] = tables.population
    listed = list(having.values())
    bins = {**tables.band_edges, **coding.bins}
    amounts = {"reference": rows.columns.reference_weights, "population": tables.population_count}
    counted = [Counted.of(table, amounts.get(role)) for role, table in having.items()]
    counted += [
        Counted.of(margin, tables.population_count, is_margin=True) for margin in tables.margins
    ]
    covariates, matrices = read_covariates(
        names, listed, coding.categorical, notes, numeric=bins, counted=counted
    )
    binned = with_bins(covariates, listed, matrices, bins, notes)
    ordered = with_orders(binned, coding.orders, tables.sample, notes)
    return ordered, dict(zip(having, matrices, strict=True))


def _sample(rows: Rows, x: Array, notes: Notes) -> Units:
    tables = rows.tables
    weights = tables.counts * 1.0
    if rows.columns.weights:
        weights *= checked_amounts(tables.sample, rows.columns.weights, "a weight", notes)
    return Units(x, weights, area=rows.areas.codes["sample"], frequency=tables.frequency)


def _reference(
    rows: Rows,
    matrices: dict[str, Array],
    given_strata: Partition | None,
    options: Options,
    notes: Notes,
) -> Units | None:
    table = rows.tables.reference
    if not table or not rows.columns.reference_weights:
        return None
    weights = checked_amounts(table, rows.columns.reference_weights, "a weight", notes)
    given_stratum = None
    if given_strata and len(given_strata.codes) > 1:
        given_stratum = given_strata.codes[1]
    return Units(
        matrices["reference"],
        weights,
        area=rows.areas.codes.get("reference"),
        given_stratum=given_stratum,
        design=read_design(table, weights, options.design, notes),
    )
