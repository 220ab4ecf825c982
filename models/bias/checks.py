"""Check questions: the bias that they keep after the default model's adjustment."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from ...data.arrays import Array
from ...data.checking.questions import Check
from ...data.checking.waves import Waves
from ...data.errors import silenced
from ...data.prepared.survey import SurveyData
from ..families.links import Link
from ..prediction import Predictor, predictor_for
from ..samplers.collapsed import crossed
from ..samplers.run import Run
from .conditioning import Measurements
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


def _in_one_wave(data: SurveyData, check: Check) -> tuple[SurveyData, Check]:
    """The fullest wave that the reference has too, if it has any: a population holds only one."""
    assert data.waves is not None
    sizes = np.bincount(data.waves.codes, data.counts * ~np.isnan(check.answers))
    answers, theirs = check.reference_answers, data.waves.reference_codes
    shared = np.zeros(len(sizes), bool)
    if answers is not None and theirs is not None:
        shared = np.isin(np.arange(len(sizes)), theirs[~np.isnan(answers)]) & (sizes > 0)
    wave = int(np.argmax(sizes * shared if shared.any() else sizes))
    if answers is not None and shared.any():
        answers = np.where(theirs == wave, answers, np.nan)
    rows, alone = data.waves.codes == wave, data.in_wave(wave)
    # It stays a wave, so that terms which name the waves' column can be built.
    labels, codes = data.waves.labels[wave : wave + 1], np.zeros(alone.n_rows, int)
    weights = alone.weights * data.weights.sum() / alone.weights.sum()
    alone = replace(
        alone, weights=weights, waves=Waves(data.waves.name, labels, np.zeros(1), codes)
    )
    return alone, replace(check.take(rows), reference_answers=answers)


def _fitted(data: SurveyData, check: Check, options: Mapping[str, Any], seed: int) -> Predictor:
    own = replace(data, y=check.answers, previous=None, checks=(), categories=(), exposure=None)
    own = own.take(np.flatnonzero(~np.isnan(check.answers)))
    # The outcome's own fit has given any warning about the terms.
    with silenced(), threadpool_limits(1):
        draws = crossed(own, Run(_DRAWS, 4, _DRAWS, 1, 0.9, seed, False), **options)
    model = predictor_for(own, draws.specification, draws.values)
    predicted = model.predict(np.random.default_rng([seed, 1]))
    return replace(model, draws=draws.values | predicted).waves()[0]


def _in_logits(link: Link, found: Any, truth: Any, se: Any) -> tuple[Array, Array]:
    """The gap, and its standard error by the chord between the two.

    A share is kept half a standard error from 0 and 1.
    """
    low, high = link.bounds
    found, truth = (np.clip(own, low + se / 2, high - se / 2) for own in (found, truth))
    top, bottom = np.maximum(found, truth) + 1e-3 * se, np.minimum(found, truth)
    return link(found) - link(truth), se * (link(top) - link(bottom)) / (top - bottom + 1e-300)


def _area_biases(link: Link, means: Array, given: Measurements, bias: Any) -> tuple[Array, Array]:
    """The gaps less their mean, and their standard errors, where those are small."""
    found = given.weights @ means.T
    # The noise is judged where the area is expected to lie, so that it cannot follow the gap.
    level = link.moved(found.mean(axis=1), -bias)
    se = np.sqrt(found.var(axis=1) + given.variances * link.variance(level))
    biases = _in_logits(link, found.mean(axis=1), given.values, se)[0]
    errors = _in_logits(link, level, level, se)[1]
    if (size := (kept := errors < _MOST_NOISE).sum()) < 2:
        return np.zeros(0), np.zeros(0)
    return (biases - biases[kept].mean())[kept] * np.sqrt(size / (size - 1)), errors[kept]


def measured(data: SurveyData, check: Check, options: Mapping[str, Any], seed: int) -> CheckResult:
    """Fit `crossed` to a check question, with these options."""
    data, check = _in_one_wave(data, check) if data.waves else (data, check)
    model = _fitted(data, check, options, seed)
    means, own, link = model.draws["area_mean"], model.units, model.link
    sizes = np.broadcast_to(model.sizes(), means.shape)
    overall, typical = np.average(means, 1, sizes), sizes.mean(axis=0)
    truth, variance, by_area = check.known or 0.0, overall.var(), None
    if (answers := check.reference_answers) is not None:
        working = WorkingModel.of(own)
        fitted = model.population_means(working)
        whole, by_area = (
            regression_estimates(model, answers, working, fitted, split) for split in (False, True)
        )
        # The drawn composition is the reference's own, and cancels from the gap.
        truth, variance = whole.values.item(), np.average(means - fitted, 1, sizes).var()
        variance += (whole.variances * link.variance(whole.values)).item()
        means = means - (fitted - fitted.mean(axis=0))
    bias, error = _in_logits(link, overall.mean(), truth, np.sqrt(variance))
    biases, errors = _area_biases(link, means, by_area, bias) if by_area else np.zeros((2, 0))
    unsampled = max(1 - own.n / typical.sum(), 0.05)
    return CheckResult(
        name=check.name,
        sample_mean=np.average(own.y, weights=own.frequency),
        estimate=overall.mean(),
        truth=truth,
        se=np.sqrt(variance),
        bias=float(bias / unsampled),
        bias_se=float(error / unsampled),
        area_biases=biases / unsampled,
        area_variances=(errors / unsampled) ** 2,
    )
