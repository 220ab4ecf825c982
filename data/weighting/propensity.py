"""Propensity weights: Chen, Li and Wu's (2020) two forms, and propensity score adjustment."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import log_expit, log_ndtr

from ..arrays import Array
from ..errors import DataError
from .logistic import logistic, membership_logits, orthonormal, solve_score

type Logs = tuple[Array, Array, Array]

LINKS: dict[str, Callable[[Array], Logs]] = {
    # Each gives the logs of pi, of 1 - pi and of pi's derivative.
    "logit": lambda t: (log_expit(t), log_expit(-t), log_expit(t) + log_expit(-t)),
    "probit": lambda t: (log_ndtr(t), log_ndtr(-t), -(t**2 + np.log(2 * np.pi)) / 2),
    "cloglog": lambda t: (np.log(-np.expm1(-np.exp(t))), -np.exp(t), t - np.exp(t)),
}
_STEP = 1e-5
"""The step of a central difference."""
_LEAST_ODDS = 1e-12
"""Under the logit link, odds closer to 0 than this show that the samples are separated."""
_FAILURE = (
    "The propensity model did not converge. Either the covariates separate the two samples, or in "
    "some group the sample outnumbers the population that the reference estimates. Merge rare "
    "levels, use fewer covariates (propensity_covariates=), or use weighting='equal'."
)


@dataclass(frozen=True)
class Propensity:
    """The root of sum_sample a(x) x = sum_reference d c(x) x, and the parts of its sandwich."""

    weights: Array
    sample_scores: Array
    """a x for each sampled unit."""
    reference_scores: Array
    """c x for each reference unit."""
    weight_slopes: Array
    """The derivative of each weight by the coefficients."""
    information: Array


def inverse_propensities(
    sample: Array, base: Array, reference: Array, weights: Array, link: str, calibrated: bool
) -> Propensity:
    """Fit by pseudo-likelihood, or so that the weighted totals match the reference's."""
    sample_x, reference_x = np.split(orthonormal(np.vstack([sample, reference])), [len(sample)])

    def factors(eta: Array) -> Array:
        """1 / pi, a and c."""
        inside, outside, slope = LINKS[link](eta)
        if calibrated:
            return np.exp([-inside, -inside, 0 * eta])
        return np.exp([-inside, slope - inside - outside, slope - outside])

    def slopes(eta: Array) -> Array:
        return (factors(eta + _STEP) - factors(eta - _STEP)) / (2 * _STEP)

    def score(theta: Array) -> tuple[Array, Array]:
        here = sample_x @ theta
        there = reference_x @ theta
        value = (base * factors(here)[1]) @ sample_x - (weights * factors(there)[2]) @ reference_x
        information = (reference_x.T * (weights * slopes(there)[2])) @ reference_x
        return value, information - (sample_x.T * (base * slopes(here)[1])) @ sample_x

    grid = np.linspace(-20, 2, 441)
    start = np.zeros(sample_x.shape[1])
    start[0] = np.interp(np.log(base.sum() / weights.sum()), LINKS[link](grid)[0], grid)
    theta = solve_score(score, start, _FAILURE)
    inverse, a, _ = factors(sample_x @ theta)
    with np.errstate(divide="ignore"):
        c = factors(reference_x @ theta)[2]
    least = _LEAST_ODDS if link == "logit" else 0.0
    if min(inverse.min() - 1, c.min()) < least:
        raise DataError(_FAILURE)
    change = slopes(sample_x @ theta)[0]
    return Propensity(
        base * inverse,
        sample_x * a[:, None],
        reference_x * c[:, None],
        sample_x * change[:, None],
        score(theta)[1],
    )


def class_adjusted(
    sample: Array,
    base: Array,
    reference: Array,
    weights: Array,
    classes: int,
    reference_base: Array | None = None,
) -> Array:
    """Lee and Valliant (2009): each propensity class gets its share of the reference's weight.

    The score and its classes are unweighted, so a bootstrap's counts come apart from the weights.
    """
    times = np.append(base, np.ones(len(weights)) if reference_base is None else reference_base)
    sample_logits, reference_logits = (
        np.round(logits, 9) for logits in membership_logits(sample, reference, times)
    )
    levels = np.arange(1, classes) / classes
    cuts = np.quantile(
        np.append(sample_logits, reference_logits), levels, weights=times, method="inverted_cdf"
    )
    member = np.searchsorted(cuts, sample_logits)
    reference_member = np.searchsorted(cuts, reference_logits)
    sizes = np.bincount(reference_member, weights, classes)
    counts = np.bincount(member, base, classes)
    if np.any((sizes > 0) != (counts > 0)):
        raise DataError(
            f"Of {classes} propensity classes, some hold units of one sample only. Use fewer "
            "(propensity_classes=), or weighting='psa_odds'."
        )
    return base * sizes[member] / counts[member]


def inverse_odds(sample: Array, base: Array, reference: Array, weights: Array) -> Array:
    """Schonlau and Couper (2017): (1 - p) / p, scaled to the population's size.

    The reference's relative weights enter the fit; without them the odds would lead to the
    reference sample's composition and not the population's.
    """
    design = orthonormal(np.vstack([sample, reference]))
    trials = np.append(base, weights / weights.mean())
    member = np.arange(len(design)) < len(sample)
    odds = base * np.exp(-design[member] @ logistic(design, member * trials, trials, _FAILURE))
    return odds * weights.sum() / odds.sum()
