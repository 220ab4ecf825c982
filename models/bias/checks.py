"""Check questions: the bias that they keep after the default model's adjustment."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from ...data.arrays import Array
from ...data.checking.questions import Check
from ...data.errors import silenced
from ...data.prepared.survey import SurveyData
from ..prediction import Predictor, predictor_for
from ..samplers.collapsed import crossed
from ..samplers.run import Run
from .reference import WorkingModel, regression_estimates
from .scales import AREA

_DRAWS = 100
"""In each of four chains: enough for a mean and an SD."""
_MOST_NOISE = 2 * AREA
"""A noisier area tells less of the areas' scale than a small error in its variance would."""


@dataclass(frozen=True)
class CheckResult:
    """A check question's adjusted mean beside the population's."""

    name: str
    sample_mean: float
    estimate: float
    truth: float
    se: float
    """Of the estimate less the truth."""
    bias: float
    """That gap in logits, among the units that were not sampled."""
    bias_se: float
    area_biases: Array
    """Less their mean, in the areas where the reference can measure them."""
    area_variances: Array


def _fitted(data: SurveyData, check: Check, options: Mapping[str, Any], seed: int) -> Predictor:
    own = replace(data, y=check.answers, previous=None, checks=())
    own = own.take(np.flatnonzero(~np.isnan(check.answers)))
    # The outcome's own fit has given any warning about the terms.
    with silenced(), threadpool_limits(1):
        draws = crossed(own, Run(_DRAWS, 4, _DRAWS, 1, 0.9, seed, False), **options)
    model = predictor_for(own, draws.specification, draws.values)
    return replace(model, draws=draws.values | model.predict(np.random.default_rng([seed, 1])))


def _in_logits(model: Predictor, found: Array, truth: Array, se: Array) -> tuple[Array, Array]:
    """The gap and its standard error. A share's are taken half a standard error from 0 and 1."""
    link, (low, high) = model.link, model.link.bounds
    found, truth = (np.clip(own, low + se / 2, high - se / 2) for own in (found, truth))
    apart = np.abs(found - truth) > 1e-3 * se
    ends = np.where(apart, found, found + 1e-3 * se), np.where(apart, truth, found - 1e-3 * se)
    slope = (link(ends[0]) - link(ends[1])) / (ends[0] - ends[1] + 1e-300)
    return link(found) - link(truth), slope * se


def measured(data: SurveyData, check: Check, options: Mapping[str, Any], seed: int) -> CheckResult:
    """Fit `crossed` to a check question, with these options."""
    model = _fitted(data, check, options, seed)
    means, own = model.draws["area_mean"], model.data
    sizes = np.broadcast_to(model.sizes(), means.shape)
    overall, typical = np.average(means, 1, sizes), sizes.mean(axis=0)
    unsampled = max(1 - own.n / typical.sum(), 0.05)
    truth: Any = check.known
    variance, biases, errors = overall.var(), np.zeros(0), np.zeros(0)
    if (answers := check.reference_answers) is not None:
        working = WorkingModel.of(own)
        fitted = model.population_means(working)
        # The drawn composition is the reference's own, and cancels from the gap.
        steady = means - (fitted - fitted.mean(axis=0))
        whole, parts = (
            regression_estimates(own, answers, working, fitted, typical, model.link, by_area)
            for by_area in (False, True)
        )
        truth = whole.values.item()
        variance = np.average(means - fitted, 1, sizes).var()
        variance += (whole.variances * model.link.variance(whole.values)).item()
        found = parts.weights @ steady.T
        level = model.link.moved(found.mean(axis=1), model.link(truth) - model.link(overall.mean()))
        se = np.sqrt(found.var(axis=1) + parts.variances * model.link.variance(level))
        biases, errors = _in_logits(model, found.mean(axis=1), parts.values, se)
        # The noise is judged where the area is expected to lie, so that it cannot follow the gap.
        errors = _in_logits(model, level, level, se)[1]
        biases, errors = biases[errors < _MOST_NOISE], errors[errors < _MOST_NOISE]
        if len(biases) > 1:
            biases = (biases - biases.mean()) * np.sqrt(len(biases) / (len(biases) - 1))
        else:
            biases = errors = np.zeros(0)
    bias, error = _in_logits(model, overall.mean(), truth, np.sqrt(variance))
    overall_figures = own.y.mean(), overall.mean(), truth, np.sqrt(variance)
    figures = map(float, (*overall_figures, bias / unsampled, error / unsampled))
    return CheckResult(check.name, *figures, biases / unsampled, (errors / unsampled) ** 2)  # type: ignore[call-arg, arg-type]
