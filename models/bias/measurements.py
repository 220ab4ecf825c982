"""What the reference's outcome measures, in every wave and category."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from ...data.arrays import Array
from ..prediction import Predictor
from .conditioning import Measurements
from .reference import WorkingModel, regression_estimates

_COMPOSITION_DRAWS = 200


def _in_layer(own: Measurements, layer: int, layers: int) -> Measurements:
    place = sparse.csr_array(np.eye(1, layers, layer))
    return replace(own, weights=sparse.csr_array(sparse.kron(own.weights, place)))


def _as_binary(model: Predictor, category: int) -> Predictor:
    if not model.data.categories:
        return model
    draws = {**model.draws, "area_mean": model.draws["area_mean"][..., category]}
    return replace(model, data=model.units.in_category(category), draws=draws)


def composition_and_reference(
    model: Predictor, use_reference: bool
) -> tuple[Array, Measurements | None]:
    """Draws of the part of each estimate that covariates give, and the reference's estimates."""
    data, size = model.units, len(model.data.categories)
    is_measured = use_reference and data.reference_answers is not None
    drawn = model if is_measured else model.thinned(_COMPOSITION_DRAWS)
    first, waves = (drawn.ready() if size else drawn).waves()[0], model.waves()
    composition, found = [], []
    for k in range(max(size, 1)):
        working = WorkingModel.of(data.in_category(k) if size else data)
        composition.append(first.population_means(working))
        for number, wave in enumerate(waves if is_measured else ()):
            own = _as_binary(wave, k)
            answers = own.units.reference_answers
            if answers is not None and np.nanstd(np.append(answers, own.data.y)) > 0:
                estimates = regression_estimates(own, answers, working, composition[-1])
                layer = number * max(size, 1) + k, len(waves) * max(size, 1)
                found.append(_in_layer(estimates, *layer))
    by_layer = np.tile(np.stack(composition, axis=2), len(waves))
    return by_layer.reshape(len(by_layer), -1), Measurements.joined(found) if found else None
