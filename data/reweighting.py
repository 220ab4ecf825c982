"""Calibrate prepared data, and derive its weights afresh for a bootstrap."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from .arrays import Array
from .covariates import Covariate, design_matrix
from .errors import DataError, Notes, check_choice, count, some
from .reading.labels import label_key
from .reference import Units
from .survey import SurveyData
from .weighting import Pair, derive_weights
from .weighting.calibration import DISTANCES, calibrated_weights

type Distance = Literal["linear", "raking", "bounded"]
type Totals = Mapping[str, float | Mapping[Any, float]]


def _design(data: SurveyData, names: Sequence[str], x: Array) -> Array:
    used = [index for index, c in enumerate(data.covariates) if c.name in names]
    return design_matrix([data.covariates[index] for index in used], x[:, used])


def _level_counts(covariate: Covariate, given: Any) -> list[float]:
    levels = covariate.levels or ()
    counts = {label_key(k): v for k, v in given.items()} if hasattr(given, "items") else {}
    if set(counts) != set(map(label_key, levels)):
        raise DataError(
            f"totals[{covariate.name!r}] must give a count for each of its levels, {some(levels, 12)}, "
            "and for no other."
        )
    return [float(counts[label_key(level)]) for level in levels]


def _known_totals(data: SurveyData, totals: Totals) -> Array:
    names = [covariate.name for covariate in data.covariates]
    for name in totals:
        check_choice("covariate in totals=", name, [*names, "population"])
    sizes, values = [], []
    if "population" in totals and "population" not in names:
        sizes.append(float(totals["population"]))  # type: ignore[arg-type]
    for covariate in (c for c in data.covariates if c.name in totals):
        given = totals[covariate.name]
        if covariate.levels:
            counts = _level_counts(covariate, given)
            sizes, values = [*sizes, sum(counts)], values + counts[1:]
        elif isinstance(given, Mapping):
            raise DataError(
                f"{covariate.name!r} is numeric, so totals= needs its sum. For counts, list it in "
                "categorical=."
            )
        else:
            values.append(float(given))
    if not sizes:
        raise DataError('totals= lacks the population\'s size. Add it, as in "population": 6194.')
    if not (
        np.isfinite([*sizes, *values]).all()
        and min(sizes) > 0
        and np.allclose(sizes, sizes[0], 1e-7)
    ):
        raise DataError(
            f"The totals are infeasible: they put the population at {some(f'{s:,.6g}' for s in sizes)}. "
            "Give finite totals whose counts add up to one size."
        )
    return np.array([sizes[0], *values])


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
    for name in covariates or ():
        check_choice("covariate to calibrate on", name, known)
    if totals is None and data.target is None:
        raise DataError("Calibration needs totals=, a reference sample or a population table.")
    names = [name for name in known if name in (totals or covariates or known)]
    values = None if totals is None else _known_totals(data, totals)
    step = {"distance": distance, "covariates": names, "totals": values, "bounds": bounds}
    weights = _apply(data, step, data.weights, None if data.target is None else data.target.weights)

    notes, ratios = Notes(data.notes), weights / data.weights
    source = "known totals" if totals or data.population.cells else "the reference's totals"
    notes.append(
        f"Weights were calibrated ({distance}) to {source} of {some(names, 12) or 'units'}, by "
        f"factors from {ratios.min():.2f} to {ratios.max():.2f}."
    )
    if weights.min() <= 0:
        notes.warn(
            f"Linear calibration left {count(int((weights <= 0).sum()), 'weight')} at or below zero. "
            'direct() can use them, but the models cannot: choose "raking" or "bounded" for those.'
        )
    settings = {"uncalibrated": data.weights, **data.settings}
    settings["calibration"] = (*settings.get("calibration", ()), step)
    return replace(data, weights=weights, size_known=True, settings=settings, notes=tuple(notes))


def _apply(
    data: SurveyData, step: Mapping[str, Any], weights: Array, target_weights: Array | None
) -> Array:
    totals = step["totals"]
    if totals is None:
        assert data.target is not None
        totals = target_weights @ _design(data, step["covariates"], data.target.x)
    if not data.size_known:
        weights = weights * totals[0] / weights.sum()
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
    if weighting_source(data) is None:
        weights = base * data.settings.get("uncalibrated", data.weights)
    else:
        weights = derive_weights(
            weighting_pair(data, base, reference_weights), data.settings, rng, Notes()
        )
    cells = data.population.cells
    for step in data.settings.get("calibration", ()):
        weights = _apply(data, step, weights, cells.weights if cells else reference_weights)
    return weights
