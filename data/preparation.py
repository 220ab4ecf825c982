"""`prepare`: from the user's tables to `SurveyData`."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Literal

import numpy as np

from .arrays import Array, Label, Seed, resolve_seed
from .checking.area_columns import read_area_columns, with_area_level_covariates
from .checking.arguments import (
    Columns,
    as_names,
    check_column_names,
    check_needs,
    checked_bins,
    weighting_settings,
)
from .checking.covariates import Bins, Covariate, design_matrix, read_covariates, with_bins
from .checking.inputs import Tables, check_columns, keep_usable_rows, open_tables
from .checking.labelling import Areas, read_areas
from .checking.missing_codes import checked_amounts
from .checking.ordering import Ordered, checked_orders, with_orders
from .checking.outcome import read_both_outcomes
from .checking.questions import Checks, checked_checks, checked_previous, read_check
from .errors import DataError, Notes, check_choice, warn_unused
from .population.borrowed_means import with_volunteer_means
from .population.known import Population
from .population.reference import Units, read_design, refuse_relative_weights
from .population.size import Size, find_size, scale_factor
from .population.tables import in_units, poststratify, read_counts, read_population
from .prepared.base import note_aliased_terms
from .prepared.survey import SurveyData
from .reading import NaValues, ReadOptions, Source
from .weighting.assembly import given_cells, weigh
from .weighting.neighbors import given_graph, residual_graph, stratum_residuals
from .weighting.reweighting import Distance, calibrate
from .weighting.totals import Totals, read_totals


def prepare(
    sample: Source,
    reference: Source | None = None,
    *,
    outcome: str,
    area: str | None = None,
    covariates: Sequence[str] = (),
    reference_weights: str | None = None,
    weighting: str = "equal",
    bins: Bins | None = None,
    categorical: Sequence[str] = (),
    event: Label | None = None,
    trim: float | None = 1.5,
    morans_i: float = 0.5,
    link: Literal["logit", "probit", "cloglog"] = "logit",
    propensity_classes: int = 5,
    propensity_covariates: Sequence[str] | None = None,
    calibration: Distance | None = None,
    totals: Totals | None = None,
    calibration_covariates: Sequence[str] | None = None,
    bounds: tuple[float, float] | None = None,
    weights: str | None = None,
    strata: str | None = None,
    neighbors: Source | None = None,
    population: Source | None = None,
    population_count: str | None = None,
    areas: Sequence[Label] | None = None,
    area_neighbors: Source | None = None,
    area_table: Source | None = None,
    area_covariates: Sequence[str] = (),
    nested_in: Sequence[str] = (),
    previous: str | None = None,
    ordered: Ordered = (),
    checks: Checks = (),
    reference_area: str | bool = True,
    reference_strata: str | Sequence[str] | None = None,
    reference_clusters: str | None = None,
    replicate_weights: Sequence[str] | None = None,
    replicate_scale: float | None = None,
    missing: Literal["refuse", "drop"] = "refuse",
    na_values: NaValues | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    random_seed: Seed = None,
) -> SurveyData:
    """Check the data, and give the sample its strata, weights and neighbour graph.

    Args:
        sample: The units with the outcome: a pandas or Polars frame, or a file.
        reference: A probability sample with the same covariates, and weights. If it has the
            outcome too, the default model corrects the volunteers' bias by it.
        outcome: The column to estimate. A two-valued one gives proportions. If only the
            reference has it, the reference becomes the sample, and the volunteers give `bhf` each
            area's covariate means.
        area: The column of areas. None makes one area, "all".
        covariates: Columns that both samples have.
        reference_weights: The reference's weights, which sum to the population's size unless
            `population` or `totals` gives it.
        weighting: "equal" within strata; "unequal" or "matched", by double mass imputation;
            "ipw" or "ipw_calibrated", inverse propensities; "psa" or "psa_odds", propensity score
            adjustment by classes or by inverse odds; or "none".
        bins: Edges or a count for each numeric covariate; chosen from quantiles if left out.
        categorical: Covariates whose numbers are labels.
        event: The outcome value whose share is wanted.
        trim: Imputed weights are capped at Q3 + trim * IQR. None leaves them as they are.
        morans_i: The least Moran's I that the neighbour graph should reach.
        link: The link of "ipw" and "ipw_calibrated".
        propensity_classes: The number of classes of "psa".
        propensity_covariates: The covariates that matching or a propensity uses; by default all.
        calibration: Then calibrate the weights: "linear", "raking" or "bounded". See `calibrate`.
        totals: Known totals to calibrate to; by default the reference's.
        calibration_covariates: The covariates to calibrate on; by default all.
        bounds: The limits of "bounded" calibration, as ratios of new weight to old.
        weights: A column of the sample's own weights, used untrimmed. Rows of weight 0, here or
            in the reference, are left out.
        strata: A column of the user's own strata.
        neighbors: Two columns of stratum labels, in place of the derived graph.
        population: A row per area (area, "size", covariate means); a row per cell (covariates,
            "size", and the area if known); or a census with a row per unit.
        population_count: Its column of counts, shares or percentages, if that is not "size".
        areas: More areas to estimate, though they have no sample.
        area_neighbors: Two columns of area labels that touch on the map.
        area_table: A row per area, with the columns that the next three name. Without it they
            are sought in the population table and then the sample.
        area_covariates: Predictors measured on the areas, such as their mean incomes.
        nested_in: The larger areas that each area lies in, smallest first.
        previous: The outcome's own known mean or share at an earlier time. It corrects the bias.
        ordered: Covariates whose levels have an order, or a mapping from each to its levels in
            order. Ordered factors need not be named.
        checks: Other questions of the sample that the reference has too, or a mapping from each to
            its known mean or share. Their bias sets the scale of the outcome's.
        reference_area: The reference's area column. True uses `area` if the reference has it.
        reference_strata: The column or columns of the reference's design strata.
        reference_clusters: The column of its primary sampling units.
        replicate_weights: Its replicate weight columns, in place of strata and clusters.
        replicate_scale: The factor on the sum of squared replicate deviations.
        missing: "refuse" rows with a missing value, or "drop" and report them.
        na_values: The codes that mean missing, by column, as in {"income": [-9, 99]}. A plain
            list is for every column, and takes the place of NA, N/A, NaN, NULL and ".".
        encoding: The code page of text files that are not Unicode.
        decimal: The decimal mark, "." or ",", where a file leaves it unclear.
        sheet: The sheet of a workbook that has several that fit.
        random_seed: Seeds donation and the breaking of ties.

    Returns:
        Frozen data for the model builders. Print it to see what was done.

    Raises:
        DataError: For input that cannot be used, with the cause and the remedy.
    """
    check_choice("value of missing", missing, ["refuse", "drop"])
    covariates, categorical = as_names(covariates), as_names(categorical)
    area_covariates, nested_in = as_names(area_covariates), as_names(nested_in)
    orders, known_values = checked_orders(ordered, covariates), checked_checks(checks)
    own_kinds = [name for name in categorical if name in covariates or name not in area_covariates]
    bins = checked_bins(bins, covariates, own_kinds)
    categorical += orders
    settings = weighting_settings(
        weighting, trim, morans_i, link, propensity_classes, propensity_covariates, covariates
    )
    settings["random_seed"] = resolve_seed(random_seed)
    if calibration is None and any(v is not None for v in (totals, calibration_covariates, bounds)):
        raise DataError('Totals and bounds need a distance, such as calibration="raking".')
    if neighbors is not None and morans_i != 0.5:
        warn_unused("morans_i", "the graph that is derived when neighbors= is left out")
    check_column_names(reference_clusters=reference_clusters)
    replicate_weights, reference_strata = as_names(replicate_weights), as_names(reference_strata)
    design = [*reference_strata, *as_names(reference_clusters), *replicate_weights]
    columns = Columns(
        outcome,
        area,
        covariates,
        weights,
        strata,
        reference_weights,
        reference_area,
        design,
        population_count,
        area_covariates,
        nested_in,
        previous,
        list(known_values),
    )
    named_area = reference_area if isinstance(reference_area, str) else None
    check_needs(
        "reference sample",
        reference is not None,
        reference_weights=reference_weights,
        reference_area=named_area,
        reference_strata=reference_strata,
        reference_clusters=reference_clusters,
        replicate_weights=replicate_weights,
    )
    check_needs(
        "area=",
        area is not None,
        reference_area=named_area,
        area_table=area_table,
        area_covariates=area_covariates,
        nested_in=nested_in,
        previous=previous,
    )
    check_needs("replicate_weights=", bool(replicate_weights), replicate_scale=replicate_scale)
    check_needs("population table", population is not None, population_count=population_count)
    if reference is not None and reference_weights is None:
        raise DataError(
            "The reference sample needs its weights. Name their column with reference_weights= "
            "(--reference-weights), or pass a census as population= (--population)."
        )

    notes, options = Notes(), ReadOptions(encoding, decimal, sheet, na_values)
    sources = {"sample": sample, "reference": reference, "population": population}
    sources |= {"neighbors": neighbors, "area_neighbors": area_neighbors, "area_table": area_table}
    tables = open_tables(sources, columns, options, notes)
    elsewhere = (
        tables.reference and tables.reference.has(outcome) and not tables.sample.has(outcome)
    )
    if elsewhere and population is None:
        check_needs(
            "outcome in the sample",
            False,
            area_table=area_table,
            area_covariates=area_covariates,
            nested_in=nested_in,
            previous=previous,
            ordered=list(orders),
            checks=list(known_values),
        )
        tables, columns = with_volunteer_means(tables, columns, categorical, missing, notes)
        categorical, settings["volunteer_means"] = [], True
    else:
        columns = with_area_level_covariates(tables, columns, notes)
        tables = check_columns(tables, columns, notes)
    tables = keep_usable_rows(tables, columns, missing, notes)
    places = read_areas(tables, area, areas, notes)
    y, answers = read_both_outcomes(outcome, tables.sample, tables.reference, event, notes)
    is_partial = answers is not None and np.isnan(answers).any()
    questions = tuple(read_check(*check, tables, notes) for check in known_values.items())
    used, matrices = _covariates(tables, columns.covariates, categorical, bins, notes)
    used = with_orders(used, orders, tables.sample, notes)
    x, own_area = matrices["sample"], places.codes["sample"]
    by_area, before = read_area_columns(
        tables, columns, places.labels, own_area, categorical, notes
    )
    if before is not None:
        settings["previous"] = str(previous)
        before = checked_previous(str(previous), before, y, places.labels, notes)
    both = [table for table in (tables.sample, tables.reference) if table]
    cells = given_cells(strata, both, notes) if strata else None

    own, survey = Units(x, np.ones(len(y)), own_area, y), None
    if columns.weights:
        own = replace(
            own, weights=checked_amounts(tables.sample, columns.weights, "a weight", notes)
        )
    if tables.reference and reference_weights:
        design_weights = checked_amounts(tables.reference, reference_weights, "a weight", notes)
        given = reference_strata, reference_clusters, replicate_weights, replicate_scale
        survey = Units(
            matrices["reference"],
            design_weights,
            places.codes.get("reference"),
            None if is_partial else answers,
            cells.codes[1] if cells and len(cells.codes) > 1 else None,
            read_design(tables.reference, design_weights, *given, notes),
        )
    stated = None if totals is None else read_totals(used, totals, len(y)).size
    own, survey, known, size = _on_one_scale(
        tables, columns, places, own, survey, stated, used, matrices, notes
    )
    size_known = size is not None and size.source is not None
    if not size_known:
        notes.append("Nothing gives the population's size, so it is taken as infinite.")

    weighted, method = weigh(
        used, own, bool(columns.weights), survey, known, cells, settings, notes
    )
    residuals = stratum_residuals(y, design_matrix(used, x), weighted.stratum, notes)
    if tables.neighbors is None:
        graph = residual_graph(residuals, morans_i)
    else:
        graph = given_graph(
            tables.neighbors, weighted.strata, tables.empty_strata, residuals, notes
        )
    note_aliased_terms(used, x, notes)
    assert tables.kept_rows is not None
    data = SurveyData(
        outcome_name=str(outcome),
        area_name=str(area or "area"),
        y=y,
        area=own_area,
        areas=places.labels,
        covariates=used,
        x=x,
        stratum=weighted.stratum,
        strata=weighted.strata,
        weights=weighted.weights,
        weighting=method,
        size_known=size_known,
        neighbors=graph,
        rows=tables.kept_rows,
        reference=survey,
        population=known,
        area_neighbors=places.graph,
        given_stratum=cells.codes[0] if cells else None,
        source_stratum=weighted.source_stratum,
        settings=settings,
        notes=tuple(notes),
        area_columns=by_area,
        previous=before,
        checks=questions,
        partial_answers=answers if is_partial else None,
    )
    if calibration is None:
        return data
    return calibrate(
        data, calibration, totals=totals, covariates=calibration_covariates, bounds=bounds
    )


def _covariates(
    tables: Tables, names: Sequence[str], categorical: Sequence[str], bins: Bins, notes: Notes
) -> tuple[tuple[Covariate, ...], dict[str, Array]]:
    having = {"sample": tables.sample}
    if tables.reference:
        having["reference"] = tables.reference
    by_unit_or_cell = tables.population_kind != "areas"
    if tables.population and by_unit_or_cell and all(map(tables.population.has, names)):
        having["population"] = tables.population
    covariates, matrices = read_covariates(
        names, list(having.values()), categorical, notes, numeric=bins
    )
    binned = with_bins(covariates, list(having.values()), matrices, bins, notes)
    return binned, dict(zip(having, matrices, strict=True))


def _on_one_scale(
    tables: Tables,
    columns: Columns,
    places: Areas,
    own: Units,
    reference: Units | None,
    stated: float | None,
    covariates: Sequence[Covariate],
    matrices: dict[str, Array],
    notes: Notes,
) -> tuple[Units, Units | None, Population, Size | None]:
    """Both samples and the population's figures, in units of the population, and its size."""
    counts, sampled = read_counts(tables, places, columns.covariates, notes), len(own.weights)
    weighted = (reference, own if columns.weights else None)
    source = "the population table" if tables.population_count else "the census"
    counted = Size(counts.values.sum(), source) if counts and not counts.shares else None
    size = find_size(counted, stated, *weighted, counts is not None, sampled, notes)
    if reference is not None and size is None:
        assert tables.reference and columns.reference_weights
        refuse_relative_weights(
            tables.reference, columns.reference_weights, reference.weights, sampled
        )
    known = Population()
    if counts is not None and size is not None:
        units = in_units(counts, size, places, [own for own in weighted if own], notes)
        known = read_population(tables, places, units, covariates, matrices, notes)
        if reference is not None and tables.population_kind == "counts" and known.cells is None:
            reference = poststratify(reference, tables, units, covariates, notes)
    if reference is not None:
        reference = reference.scaled(
            scale_factor(reference.weights, size, "reference", sampled, notes)
        )
    if columns.weights:
        sizes = known.sizes
        covered = (
            1 if sizes is None else sizes[np.unique(places.codes["sample"])].sum() / sizes.sum()
        )
        own = own.scaled(scale_factor(own.weights, size, "sample", sampled, notes, covered))
    elif size is not None:
        own = own.scaled(size.units / sampled)
    return own, reference, known, size
