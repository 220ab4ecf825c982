"""`prepare`: from the user's tables to `SurveyData`."""

from collections.abc import Iterable, Mapping, Sequence
from numbers import Real
from typing import Any, Literal

import numpy as np

from .arrays import Array, Label, Seed, resolve_seed
from .checking.covariates import Bins, Covariate, design_matrix, read_covariates, with_bins
from .checking.inputs import Columns, Tables, open_tables, read_areas
from .checking.outcome import read_outcome
from .errors import DataError, Notes, check_choice, count
from .population.borrowed_means import with_volunteer_means
from .population.known import Population
from .population.reference import Units, read_design, read_reference_weights
from .prepared.base import note_aliased_terms
from .prepared.survey import SurveyData
from .reading import ReadOptions, Source, open_table
from .weighting import LINKS, MATCHINGS, WEIGHTINGS
from .weighting.assembly import (
    Weighted,
    given_cells,
    poststratify,
    read_population,
    stratify,
    stratify_and_weight,
)
from .weighting.neighbors import given_graph, residual_graph, stratum_residuals
from .weighting.reweighting import Distance, Totals, calibrate
from .weighting.strata import Cells

_NORMALISED = 1.001
"""Weights with a mean up to this say nothing of the population's size."""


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
    areas: Sequence[Label] | None = None,
    area_neighbors: Source | None = None,
    reference_area: str | bool = True,
    reference_strata: str | Sequence[str] | None = None,
    reference_clusters: str | None = None,
    replicate_weights: Sequence[str] | None = None,
    replicate_scale: float | None = None,
    missing: Literal["refuse", "drop"] = "refuse",
    na_values: Sequence[str | float] | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    random_seed: Seed = None,
) -> SurveyData:
    """Check the data, and give the sample its strata, weights and neighbour graph.

    Args:
        sample: The units with the outcome: a pandas or Polars frame, or a file.
        reference: A probability sample with the same covariates, and weights.
        outcome: The column to estimate. A two-valued one gives proportions. If only the
            reference has it, the reference becomes the sample, and the volunteers give `bhf` each
            area's covariate means.
        area: The column of areas. None makes one area, "all".
        covariates: Columns that both samples have.
        reference_weights: The reference's weights, which sum to the population's size.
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
        weights: A column of the sample's own weights, used untrimmed.
        strata: A column of the user's own strata.
        neighbors: Two columns of stratum labels, in place of the derived graph.
        population: A row per area (area, "size", covariate means); a row per cell (covariates,
            "size", and the area if known); or a census with a row per unit.
        areas: More areas to estimate, though they have no sample.
        area_neighbors: Two columns of area labels that touch on the map.
        reference_area: The reference's area column. True uses `area` if the reference has it.
        reference_strata: The column or columns of the reference's design strata.
        reference_clusters: The column of its primary sampling units.
        replicate_weights: Its replicate weight columns, in place of strata and clusters.
        replicate_scale: The factor on the sum of squared replicate deviations.
        missing: "refuse" rows with a missing value, or "drop" and report them.
        na_values: The texts or codes that mean missing, in place of NA, N/A, NaN, NULL and ".".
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
    covariates = _names(covariates)
    categorical = _names(categorical)
    bins = _checked_bins(bins, covariates, categorical)
    settings = _settings(
        weighting, trim, morans_i, link, propensity_classes, propensity_covariates, covariates
    )
    settings["random_seed"] = resolve_seed(random_seed)
    if calibration is None and any(v is not None for v in (totals, calibration_covariates, bounds)):
        raise DataError('Totals and bounds need a distance, such as calibration="raking".')
    replicate_weights = _names(replicate_weights)
    reference_strata = _names(reference_strata)
    notes = Notes()
    options = ReadOptions(
        encoding, decimal, sheet, None if na_values is None else _names(na_values)
    )
    columns = Columns(outcome, area, covariates, weights, strata, reference_weights, reference_area)

    wanted = [name for name in (outcome, area, *covariates, weights, strata) if name]
    sample = open_table(sample, "sample", wanted, options, notes)
    if reference is not None and not sample.has(outcome):
        reference = open_table(reference, "reference", [outcome, *covariates], options, notes)
        if reference.has(outcome) and population is None:
            sample, population, covariates = with_volunteer_means(
                sample, reference, columns, categorical, missing, notes
            )
            reference = None
            weights = reference_weights
            columns = Columns(outcome, area, covariates, weights)
            categorical = []
            settings["volunteer_means"] = True
    tables = open_tables(sample, reference, population, columns, missing, options, notes)
    if area_neighbors is not None:
        area_neighbors = open_table(area_neighbors, "list of area neighbours", (), options, notes)
    places = read_areas(tables, area, areas, area_neighbors, notes)
    y, *reference_y = _outcomes(tables, outcome, event, notes)
    used, matrices = _covariates(tables, covariates, categorical, bins, notes)
    x = matrices["sample"]
    own_area = places.codes["sample"]
    both = [table for table in (tables.sample, tables.reference) if table]
    cells = given_cells(strata, both, notes) if strata else None
    known = read_population(tables, places, used, matrices.get("population"), notes)

    survey = None
    if tables.reference:
        design_weights = read_reference_weights(tables.reference, reference_weights, len(y))
        design = reference_strata, reference_clusters, replicate_weights, replicate_scale
        survey = Units(
            matrices["reference"],
            design_weights,
            places.codes.get("reference"),
            reference_y[0] if reference_y else None,
            cells.codes[1] if cells and len(cells.codes) > 1 else None,
            read_design(tables.reference, design_weights, *design, notes),
        )
        if tables.population_kind == "counts" and known.cells is None:
            survey = poststratify(survey, tables, used, notes)
    elif reference_strata or reference_clusters or replicate_weights:
        if "volunteer_means" in settings:
            raise DataError(
                f"Only the reference has {outcome!r}, so it serves as the sample, with its weights "
                "alone. Leave out its strata, clusters and replicate weights."
            )
        raise DataError("A reference design is set, but there is no reference sample. Give one.")

    own = Units(x, tables.sample.weights(weights) if weights else np.ones(len(y)), own_area, y)
    weighted, method = _weight(used, own, bool(weights), survey, known, cells, settings, notes)
    residuals = stratum_residuals(y, design_matrix(used, x), weighted.stratum, notes)
    if neighbors is None:
        graph = residual_graph(residuals, morans_i)
    else:
        edges = open_table(neighbors, "list of neighbours", (), options, notes)
        graph = given_graph(edges, weighted.strata, residuals, notes)
    size_known = bool(survey or tables.population or weighted.weights.mean() > _NORMALISED)
    if not size_known:
        notes.append("Nothing gives the population's size, so it is taken as infinite.")
    note_aliased_terms(used, x, notes)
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
    )
    if calibration is None:
        return data
    return calibrate(
        data, calibration, totals=totals, covariates=calibration_covariates, bounds=bounds
    )


def _names(names: str | Iterable[object] | None) -> list[str]:
    if names is None:
        return []
    many = isinstance(names, Iterable) and not isinstance(names, str)
    return [str(name) for name in names] if many else [str(names)]


def _checked_bins(bins: Bins | None, covariates: Sequence[str], categorical: Sequence[str]) -> Bins:
    if bins is not None and not isinstance(bins, Mapping):
        raise DataError(f'bins is {bins!r}. Give them by covariate, as in bins={{"age": 5}}.')
    named = {str(name): given for name, given in (bins or {}).items()}
    for name in (*categorical, *named):
        check_choice("covariate in bins= or categorical=", name, covariates)
    return named


def _settings(
    weighting: str,
    trim: float | None,
    morans_i: float,
    link: str,
    propensity_classes: int,
    propensity_covariates: Sequence[str] | None,
    covariates: Sequence[str],
) -> dict[str, Any]:
    """The checked settings of the weighting and the graph, as a saved fit records them."""
    check_choice("weighting", weighting, WEIGHTINGS)
    check_choice("link", link, LINKS)
    if trim is not None and not (isinstance(trim, Real) and 0 <= trim < np.inf):
        raise DataError(f"trim is {trim!r}. Give a number of IQRs from 0 up, or None.")
    if not (isinstance(morans_i, Real) and np.isfinite(morans_i)):
        raise DataError(f"morans_i is {morans_i!r}. Give a number, such as 0.5.")
    if not (isinstance(propensity_classes, int | np.integer) and propensity_classes > 1):
        raise DataError(f"propensity_classes is {propensity_classes!r}. Give 2 or more.")
    chosen = None if propensity_covariates is None else _names(propensity_covariates)
    for name in chosen or ():
        check_choice("covariate in propensity_covariates=", name, covariates)
    return {
        "weighting": weighting,
        "trim": trim,
        "morans_i": morans_i,
        "link": link,
        "propensity_classes": propensity_classes,
        "propensity_covariates": chosen,
    }


def _outcomes(tables: Tables, name: str, event: Label | None, notes: Notes) -> list[Array]:
    """The sample's outcome, and the reference's if it has one in every row."""
    having = [tables.sample]
    if tables.reference and tables.reference.has(name):
        if gaps := int(tables.reference.is_missing(name).sum()):
            notes.append(f"The reference's {name!r} is missing in {count(gaps, 'row')}: not used.")
        else:
            having.append(tables.reference)
    return read_outcome(name, having, event, notes)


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


def _weight(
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
        notes.append("The sample's own weights are used, untrimmed.")
        weights = _on_population_scale(sample.weights, reference, known, notes)
        return stratify(covariates, sample.x, cells, weights, notes), "given"
    if target:
        settings["weighted_to"] = "reference" if target is reference else "population"
        return stratify_and_weight(covariates, sample, target, cells, settings, notes), method
    notes.append("With no reference and no weights, the sample is taken as a simple random one.")
    each = 1.0 if known.sizes is None else known.sizes.sum() / len(sample.weights)
    return stratify(covariates, sample.x, cells, sample.weights * each, notes), "none"


def _on_population_scale(
    weights: Array, reference: Units | None, known: Population, notes: Notes
) -> Array:
    """Weights that average 1 would make the sample its own population, if a size is known."""
    target = known.cells or reference
    sizes = target.weights if known.sizes is None and target else known.sizes
    if sizes is None or weights.mean() > _NORMALISED or sizes.sum() <= _NORMALISED * weights.sum():
        return weights
    notes.append(f"They were scaled to sum to the population's size, {sizes.sum():,.0f}.")
    return weights * (sizes.sum() / weights.sum())
