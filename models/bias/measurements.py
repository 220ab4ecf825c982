"""What the reference's outcome measures, in every wave and category."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from ...data.arrays import Array
from ..prediction import Predictor
from .conditioning import Measurements
from .reference import WorkingModel, regression_estimates

_COMPOSITION_DRAWS = 200


def _in_layer(measurements: Measurements, layer: int, layers: int) -> Measurements:
    place = sparse.csr_array(np.eye(1, layers, layer))
    return replace(measurements, weights=sparse.csr_array(sparse.kron(measurements.weights, place)))


def _as_binary(predictor: Predictor, category: int) -> Predictor:
    if not predictor.data.categories:
        return predictor
    draws = {**predictor.draws, "area_mean": predictor.draws["area_mean"][..., category]}
    return replace(predictor, data=predictor.units.in_category(category), draws=draws)


def _reference_estimates(
    predictor: Predictor, working: WorkingModel, fitted: Array
) -> Measurements | None:
    """In one wave and category, if the reference has answers and the outcome varies."""
    answers = predictor.units.reference_answers
    if answers is not None and np.nanstd(np.append(answers, predictor.data.y)) > 0:
        return regression_estimates(predictor, answers, working, fitted)
    return None


def composition_and_reference(
    predictor: Predictor, use_reference: bool
) -> tuple[Array, Measurements | None]:
    """Draws of the part of each estimate that covariates give, and the reference's estimates."""
    data = predictor.units
    is_measured = use_reference and data.reference_answers is not None
    drawn = predictor if is_measured else predictor.thinned(_COMPOSITION_DRAWS)
    if data.categories:
        drawn = drawn.ready()
    first_wave = drawn.waves()[0]
    waves = predictor.waves()
    categories = max(len(data.categories), 1)

    composition = []
    found = []
    for category in range(categories):
        working = WorkingModel.of(data.in_category(category) if data.categories else data)
        fitted = first_wave.population_means(working)
        composition.append(fitted)
        if not is_measured:
            continue
        for number, wave in enumerate(waves):
            estimates = _reference_estimates(_as_binary(wave, category), working, fitted)
            if estimates is not None:
                layer = number * categories + category
                found.append(_in_layer(estimates, layer, len(waves) * categories))
    by_layer = np.tile(np.stack(composition, axis=2), len(waves))
    reference = Measurements.joined(found) if found else None
    return by_layer.reshape(len(by_layer), -1), reference
