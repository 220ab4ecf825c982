"""Calibrate prepared data, and derive its weights afresh for a bootstrap."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from ..arrays import Array
from ..checking.covariates import Covariate, design_matrix, design_terms
from ..errors import DataError, Notes, check_choice, count, some
from ..population.reference import Units
from ..prepared.survey import SurveyData
from ..reading.labels import label_key
from . import Pair, derive_weights
from .calibration import DISTANCES, calibrated_weights
from .propensity import class_adjusted

type Distance = Literal["linear", "raking", "bounded"]
type Totals = Mapping[str, float | Mapping[Any, float]]


def _design(data: SurveyData, names: Sequence[str], x: Array) -> Array:
    used = [index for index, c in enumerate(data.covariates) if c.name in names]
    return design_matrix([data.covariates[index] for index in used], x[:, used])


def _number(name: str, value: Any) -> float:
    try:
        return float(value)
    except (TypeError, ValueError):
        raise DataError(f"totals[{name!r}] holds {value!r}. Give a number.") from None


def _level_counts(covariate: Covariate, given: Any) -> list[float]:
    levels = covariate.levels or ()
    counts = {label_key(k): v for k, v in given.items()} if hasattr(given, "items") else {}
    if set(counts) != set(map(label_key, levels)):
        raise DataError(
            f"totals[{covariate.name!r}] must give a count for each of its levels, "
            f"{some(levels, 12)}, and for no other."
        )
    return [_number(covariate.name, counts[label_key(level)]) for level in levels]


def _known_totals(data: SurveyData, totals: Totals) -> Array:
    names = [covariate.name for covariate in data.covariates]
    for name in totals:
        check_choice("covariate in totals=", name, [*names, "population"])
    sizes: list[float] = []
    values: list[float] = []
    if "population" in totals and "population" not in names:
        sizes.append(_number("population", totals["population"]))
    for covariate in (c for c in data.covariates if c.name in totals):
        given = totals[covariate.name]
        if covariate.levels:
            counts = _level_counts(covariate, given)
            sizes.append(sum(counts))
            values += counts[1:]
        elif hasattr(given, "items"):
            raise DataError(
                f"{covariate.name!r} is numeric, so totals= needs its sum. For counts, list it in "
                "categorical=."
            )
        else:
            values.append(_number(covariate.name, given))
    if not sizes:
        raise DataError('totals= lacks the population\'s size. Add it, as in "population": 6194.')
    finite = np.isfinite([*sizes, *values]).all()
    if not (finite and min(sizes) > 0 and np.allclose(sizes, sizes[0], 1e-7)):
        raise DataError(
            "The totals are infeasible: they put the population at "
            f"{' and '.join(f'{size:,.8g}' for size in sizes)}. Give finite totals whose counts "
            "add up to one size."
        )
    return np.array([sizes[0], *values])


def _area_totals(data: SurveyData, names: Sequence[str]) -> Array | None:
    """The totals that a table of area sizes and means implies, if it has all that are needed."""
    sizes, means = data.population.sizes, data.population.means
    if sizes is None or means is None:
        return None
    wanted = design_terms([c for c in data.covariates if c.name in names])
    totals = sizes @ means[:, np.isin(design_terms(data.covariates), wanted)]
    return None if np.isnan(totals).any() else totals


def calibrate(
    data: SurveyData,
    distance: Distance = "raking",
    *,
    totals: Totals | None = None,
    covariates: Sequence[str] | None = None,
    bounds: tuple[float, float] | None = None,
) -> SurveyData:
    """The data with its weights changed as little as will meet totals of the covariates.

    Args:
        distance: "linear" (which can give negative weights), "raking", or "bounded" (the logit
            distance).
        totals: Known totals: a sum for a numeric covariate, counts by level for a categorical one,
            and "population" for the size. By default the population table's or the reference's.
        covariates: Which to calibrate on, when the totals are not given; by default all.
        bounds: For "bounded", the least and greatest ratio of new weight to old.
    """
    check_choice("calibration distance", distance, DISTANCES)
    if (distance == "bounded") != (bounds is not None) or (
        bounds is not None and not (len(bounds) == 2 and 0 <= bounds[0] < 1 < bounds[1] < np.inf)
    ):
        raise DataError('Give "bounded" calibration, and only it, bounds around 1, as in (0.3, 3).')
    known = [covariate.name for covariate in data.covariates]
    if totals is not None and covariates is not None:
        raise DataError(
            "totals= already names the covariates to calibrate on. Give one of the two."
        )
    covariates = [covariates] if isinstance(covariates, str) else covariates
    for name in covariates or ():
        check_choice("covariate to calibrate on", name, known)
    names = [name for name in known if name in (totals or covariates or known)]
    values = _area_totals(data, names) if totals is None else _known_totals(data, totals)
    if values is None and data.target is None:
        raise DataError(
            "Calibration needs totals=, a reference sample, or a population table with the "
            "covariates. Give one."
        )
    start = data.weights
    if not data.size_known and values is not None:
        # Bounds are ratios to weights that already add up to the population.
        start = start * values[0] / start.sum()
    step = {"distance": distance, "covariates": names, "totals": values, "bounds": bounds}
    weights = _apply(data, step, start, None if data.target is None else data.target.weights)

    notes, ratios = Notes(data.notes), weights / start
    exact = values is not None or data.population.cells
    source = "known totals" if exact else "the reference's totals"
    notes.append(
        f"Weights were calibrated ({distance}) to {source} of {some(names, 12) or 'units'}, by "
        f"factors from {ratios.min():.2f} to {ratios.max():.2f}."
    )
    if weights.min() <= 0:
        notes.warn(
            f"Linear calibration left {count(int((weights <= 0).sum()), 'weight')} at or below "
            'zero. direct() can use them, but the models cannot: choose "raking" or "bounded" for '
            "those."
        )
    settings = {"uncalibrated": start, **data.settings}
    settings["calibration"] = (*settings.get("calibration", ()), step)
    return replace(data, weights=weights, size_known=True, settings=settings, notes=tuple(notes))


def _apply(
    data: SurveyData, step: Mapping[str, Any], weights: Array, target_weights: Array | None
) -> Array:
    totals = step["totals"]
    if totals is None:
        assert data.target is not None
        totals = target_weights @ _design(data, step["covariates"], data.target.x)
    design = _design(data, step["covariates"], data.x)
    return calibrated_weights(design, weights, totals, step["distance"], step["bounds"])


def weighting_source(data: SurveyData) -> Units | None:
    """The rows that the weights were derived from, if they were derived."""
    sources = {"population": data.population.cells, "reference": data.reference}
    return sources.get(data.settings.get("weighted_to", ""))


def weighting_pair(data: SurveyData, base: Array, reference_weights: Array | None = None) -> Pair:
    """The sample and its source as the weighting saw them, perhaps with other weights."""
    source = weighting_source(data)
    assert source is not None and data.source_stratum is not None
    redrawn = source is data.reference and reference_weights is not None
    weights = reference_weights if redrawn else source.weights
    assert weights is not None
    return Pair(
        data.covariates, data.x, data.y, data.stratum, base, source.x, weights, data.source_stratum
    )


def refitted_weights(
    data: SurveyData, base: Array, reference_weights: Array | None, rng: np.random.Generator
) -> Array:
    """Every step of the weighting again, with units counted `base` times."""
    source, settings = weighting_source(data), data.settings
    if source is None:
        weights = base * settings.get("uncalibrated", data.weights)
    elif data.weighting == "psa":
        pair = weighting_pair(data, base, reference_weights)
        own, other = pair.designs(settings)
        drawn, classes = pair.reference_weights, settings["propensity_classes"]
        weights = class_adjusted(own, base, other, drawn, classes, drawn / source.weights)
    else:
        pair = weighting_pair(data, base, reference_weights)
        weights = derive_weights(pair, settings, rng, Notes())
    cells = data.population.cells
    for step in data.settings.get("calibration", ()):
        weights = _apply(data, step, weights, cells.weights if cells else reference_weights)
    return weights
