"""What the reference's outcome and the previous values measure, in every wave and category."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from ...data.arrays import Array
from ...data.prepared.survey import SurveyData
from ..families.links import Link
from ..prediction import Predictor
from .conditioning import Measurements
from .law import AREA_CHANGE, SHARED_CHANGE
from .reference import WorkingModel, regression_estimates

_COMPOSITION_DRAWS = 200


def _in_layer(own: Measurements, layer: int, layers: int) -> Measurements:
    place = sparse.csr_array(np.eye(1, layers, layer))
    return replace(own, weights=sparse.csr_array(sparse.kron(own.weights, place)))


def _with_one_redundant(own: Measurements, categories: int) -> Measurements:
    """Shares that sum to 1 tell as much as one fewer independent ones would."""
    factor = categories / (categories - 1) if categories else 1.0
    return replace(
        own, variances=factor * own.variances, shared_error=factor**0.5 * own.shared_error
    )


def _as_binary(model: Predictor, category: int) -> Predictor:
    if not model.data.categories:
        return model
    draws = {**model.draws, "area_mean": model.draws["area_mean"][..., category]}
    return replace(model, data=model.data.in_category(category), draws=draws)


def composition_and_reference(
    model: Predictor, use_reference: bool
) -> tuple[Array, Measurements | None]:
    """Draws of the part of each estimate that covariates give, and the reference's estimates."""
    data, size = model.data, len(model.data.categories)
    is_measured = use_reference and data.reference_answers is not None
    drawn = model if is_measured else model.thinned(_COMPOSITION_DRAWS)
    first, waves = (drawn.ready() if size else drawn).waves()[0], model.waves()
    composition, found = [], []
    for k in range(max(size, 1)):
        working = WorkingModel.of(data.in_category(k) if size else data)
        composition.append(first.population_means(working))
        for number, wave in enumerate(waves if is_measured else ()):
            own = _as_binary(wave, k)
            answers = own.data.reference_answers
            if answers is not None and np.nanstd(np.append(answers, own.data.y)) > 0:
                estimates = regression_estimates(own, answers, working, composition[-1])
                layer = number * max(size, 1) + k, len(waves) * max(size, 1)
                found.append(_in_layer(_with_one_redundant(estimates, size), *layer))
    by_layer = np.tile(np.stack(composition, axis=2), len(waves))
    return by_layer.reshape(len(by_layer), -1), Measurements.joined(found) if found else None


def previous_measurements(data: SurveyData, link: Link, layers: int) -> Measurements:
    """The previous values as estimates of the first wave's, whose errors are the real change."""
    assert data.previous is not None
    values, found = data.previous.reshape(len(data.areas), -1).T, []
    complete = len(data.categories) * (not np.isnan(values).any())
    for layer, own in enumerate(values):
        if not np.isnan(own).any():
            slopes = (link.moved(own, 1e-3) - link.moved(own, -1e-3)) / 2e-3
            each = sparse.eye_array(len(own), format="csr")
            rows = Measurements(each, own, (AREA_CHANGE * slopes) ** 2, SHARED_CHANGE * slopes)
            found.append(_in_layer(_with_one_redundant(rows, complete), layer, layers))
    return Measurements.joined(found)
