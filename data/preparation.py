"""`prepare`: from the user's tables to `SurveyData`."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal

from .arrays import Label, Seed, as_list, resolve_seed
from .checking.arguments import (
    Columns,
    as_names,
    check_column_names,
    check_needs,
    checked_bins,
    weighting_settings,
)
from .checking.covariates import Bins
from .checking.inputs import open_tables
from .checking.ordering import Ordered, checked_orders
from .checking.outcome import Event
from .checking.questions import Checks, Previous, checked_checks, previous_columns
from .errors import DataError, check_choice, warn_unused
from .maps import MapSource
from .maps.given import open_map
from .notes import Notes
from .prepared.outcomes import ByOutcome, value_for_outcome
from .reading import NaValues, ReadOptions, Source
from .steps import Question, Steps
from .weighting.reweighting import Distance
from .weighting.totals import Totals


def prepare(
    sample: Source,
    reference: Source | None = None,
    *,
    outcome: str | Sequence[str],
    area: str | None = None,
    covariates: Sequence[str] = (),
    reference_weights: str | None = None,
    weighting: str = "equal",
    bins: Bins | None = None,
    categorical: Sequence[str] = (),
    event: Event | Mapping[str, Event] = None,
    outcome_levels: Sequence[Label] | Mapping[str, Sequence[Label]] | None = None,
    frequency: str | None = None,
    trials: str | Mapping[str, str] | None = None,
    exposure: str | Mapping[str, str] | None = None,
    wave: str | None = None,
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
    population: Source | Sequence[Source] | None = None,
    population_count: str | None = None,
    areas: Sequence[Label] | None = None,
    area_neighbors: Source | Literal[False] | None = None,
    map: MapSource | None = None,
    map_key: str | None = None,
    area_table: Source | None = None,
    area_covariates: Sequence[str] = (),
    nested_in: Sequence[str] = (),
    previous: Previous = None,
    area_names: str | None = None,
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
) -> Any:
    """Check the data, and give the sample its strata, weights and neighbour graph.

    Args:
        sample: The units with the outcome: a pandas or Polars frame, or a file.
        reference: A probability sample with the same covariates, and weights. If it has the
            outcome too, the default model corrects the volunteers' bias by it.
        outcome: The column to estimate. A two-valued one gives proportions, and one with more
            answers in words gives the share of each. If only the reference has it, the reference
            becomes the sample, and the volunteers give `bhf` each area's covariate means. With a
            list of columns, `event`, `outcome_levels`, `trials`, `exposure` and `previous` may be
            mappings by outcome.
        area: The column of areas. None makes one area, "all".
        covariates: Columns that both samples have.
        reference_weights: The reference's weights, which sum to the population's size unless
            `population` or `totals` gives it.
        weighting: "equal" within strata; "unequal", "matched" or "matched_overall", by double mass
            imputation; "ipw" or "ipw_calibrated", inverse propensities; "psa" or "psa_odds",
            propensity score adjustment by classes or by inverse odds; or "none".
        bins: Edges or a count for each numeric covariate; chosen from quantiles if left out.
        categorical: Covariates whose numbers are labels.
        event: The outcome value whose share is wanted, or a list of values.
        outcome_levels: An ordinal outcome's answers, from the lowest to the highest. An ordered
            factor of words needs none.
        frequency: A column of how many respondents each row stands for.
        trials: A column of how many respondents the outcome counts events among.
        exposure: A column of the time or people that a count is for. The estimates are rates.
        wave: A column of numbers, dates or ordered labels: when each row was collected.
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
            "size", and the area if known); or a census with a row per unit. Or a list of margins,
            each with some of the covariates, "size", and the area if known.
        population_count: Its column of counts, shares or percentages, if that is not "size".
        areas: More areas to estimate, though they have no sample.
        area_neighbors: Two columns of area labels that touch, in place of those that `map` gives.
            False keeps the map for the picture only.
        map: The areas' outlines: a GeoJSON file or mapping, a shapefile (.shp or .zip) or a
            GeoDataFrame. It gives the neighbours, and is kept for plots and the report.
        map_key: The map's property, or "id", that holds each area's label. By default, the one
            that names the areas.
        area_table: A row per area, with the columns that the next four name. Without it they
            are sought in the population table and then the sample.
        area_covariates: Predictors measured on the areas, such as their mean incomes.
        nested_in: The larger areas that each area lies in, smallest first.
        previous: The outcome's own known mean or share at an earlier time. It corrects the bias.
            For categories, a mapping from each to its column.
        area_names: The areas' names, where their labels are codes. Reports and plots show them.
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
        Frozen `SurveyData` for the model builders. Print it to see what was done. A list of
        outcomes gives a `ByOutcome` of them.

    Raises:
        DataError: For input that cannot be used, with the cause and the remedy.
    """
    check_choice("value of missing", missing, ["refuse", "drop"])
    covariates, categorical = as_names(covariates), as_names(categorical)
    area_covariates, nested_in = as_names(area_covariates), as_names(nested_in)
    orders, known_values = (
        checked_orders(ordered, covariates + as_names(wave)),
        checked_checks(checks),
    )
    wave_order = orders.pop(str(wave), None)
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
    is_several = isinstance(outcome, list | tuple)
    names: list[Any] = as_list(outcome) if is_several else [outcome]
    if not names or len({str(name) for name in names}) < len(names):
        raise DataError(f"outcome is {outcome!r}. List each column to estimate once.")
    columns = Columns(
        names[0],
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
        checks=list(known_values),
        wave=wave,
        frequency=frequency,
        area_names=area_names,
    )
    by_outcome = {"event": event, "outcome_levels": outcome_levels, "previous": previous}
    by_outcome |= {"trials": trials, "exposure": exposure}
    questions = _questions(names, is_several, columns, by_outcome)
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
        area_names=area_names,
    )
    check_needs("replicate_weights=", bool(replicate_weights), replicate_scale=replicate_scale)
    check_needs("population table", population is not None, population_count=population_count)
    if reference is not None and reference_weights is None:
        raise DataError(
            "The reference sample needs its weights. Name their column with reference_weights= "
            "(--reference-weights), or pass a census as population= (--population)."
        )

    notes, options = Notes(), ReadOptions(encoding, decimal, sheet, na_values)
    given_map, area_neighbors = open_map(map, map_key, area_neighbors, encoding, notes)
    check_needs("area=", area is not None, map=given_map)
    sources = {"sample": sample, "reference": reference, "population": population}
    sources |= {"neighbors": neighbors, "area_neighbors": area_neighbors, "area_table": area_table}
    tables = open_tables(sources, [own.columns for own in questions.values()], options, notes)
    steps = Steps(
        tables,
        notes,
        settings,
        missing,
        areas,
        categorical,
        bins,
        orders,
        wave_order,
        known_values,
        (reference_strata, reference_clusters, replicate_weights, replicate_scale),
        calibration,
        {"totals": totals, "covariates": calibration_covariates, "bounds": bounds},
        given_map,
        is_several,
    )
    if is_several:
        return questions.mapped(lambda _, question: steps.prepared(question))
    return steps.prepared(*questions.values())


def _questions(
    names: list[Any], is_several: bool, columns: Columns, given: dict[str, Any]
) -> ByOutcome[Question]:
    """Each outcome with its own share of the arguments."""
    outcomes = ByOutcome({str(name): name for name in names})
    if len(names) > 1 and isinstance(given["previous"], str):
        raise DataError(
            f"previous= is one outcome's earlier value. Say whose, as in previous={{{names[0]!r}: "
            f"{given['previous']!r}}} (--previous OUTCOME=COLUMN)."
        )

    def question(name: str, column: Any) -> Question:
        own = {
            k: value_for_outcome(k, v, name, outcomes) if is_several else v
            for k, v in given.items()
        }
        for argument in ("event", "outcome_levels"):
            if isinstance(own[argument], Mapping):
                raise DataError(
                    f"{argument}= is a mapping, and names none of a list of outcomes. Give it the "
                    "answers themselves."
                )
        previous = previous_columns(own["previous"])
        per = {"trials": own["trials"], "exposure": own["exposure"]}
        named = replace(columns, outcome=column, previous=list(previous.values()), **per)
        return Question(named, own["event"], own["outcome_levels"], previous)

    return ByOutcome({name: question(name, column) for name, column in outcomes.items()})
