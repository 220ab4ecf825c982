"""One chain of the blocked Gibbs sampler for `pitman_yor`, compiled with Numba.

Appendix A's sampler updates each layer given the next, and needs long thinning. Here the units'
components are summed out of the update of (sigma, p, gamma); every normal layer is integrated
out of the updates of the scales and psi; and the labels are summed out of a move of the sticks.
"""

from math import exp, lgamma, log, log1p, sqrt
from typing import NamedTuple

import numpy as np
from numba import njit
from numpy.random import Generator

from ...data.arrays import Array
from ..caches import cached

compiled = cached(njit, nogil=True, error_model="numpy")


class Problem(NamedTuple):
    """The data and the fixed priors."""

    y: Array
    weights: Array
    stratum: Array
    spectrum: Array
    root: Array
    theta_mean: float
    theta_sd: float
    log_sigma_mean: float
    log_sigma_precision: float
    """0 gives the paper's prior, 1/sigma^2."""


class State(NamedTuple):
    """A chain's position, changed in place."""

    errors: Array
    """The log of the errors' total SD, and the logits of 2p and gamma."""
    scales: Array
    """The logs of the three layers' variances, and the logit of psi within its range."""
    deltas: Array
    theta: Array
    stick: Array
    atom: Array
    phi: Array
    mu: Array
    label: Array


@compiled
def _expit(x: float) -> float:
    return 1 / (1 + exp(-x))


@compiled
def _log_logistic(x: float) -> float:
    """The density of a uniform variable's logit."""
    return -abs(x) - 2 * log1p(exp(-abs(x)))


@compiled
def _error_law(errors: Array) -> tuple[float, float, float]:
    p, gamma = _expit(errors[1]) / 2, _expit(errors[2])
    return exp(2 * errors[0]) / (p + (1 - p) * gamma), p, gamma


@compiled
def _error_target(problem: Problem, errors: Array, scales: Array, squares: Array) -> float:
    variance, p, gamma = _error_law(errors)
    odds, rate = (1 - p) / (p * sqrt(gamma)), (1 - 1 / gamma) / (2 * variance)
    total, product = len(squares) * (log(p) - log(variance) / 2), 1.0
    for square in squares:
        total -= square / (2 * variance)
        product *= 1 + odds * exp(rate * square)
        if product > 1e200:  # One logarithm serves many units.
            total, product = total + log(product), 1.0
    total += log(product) + _log_logistic(errors[1]) + _log_logistic(errors[2])
    for k in range(3):
        total += _log_logistic(scales[k] - log(variance))
    return (
        total - problem.log_sigma_precision * (log(variance) / 2 - problem.log_sigma_mean) ** 2 / 2
    )


@compiled
def _update_errors(
    problem: Problem, state: State, steps: Array, rng: Generator
) -> tuple[Array, Array]:
    """Move (sigma, p, gamma), draw the components, and give each stratum's mean and variance."""
    squares, errors, trial = np.empty(len(problem.y)), state.errors, np.empty(3)
    for j, g in enumerate(problem.stratum):
        squares[j] = problem.weights[j] * (problem.y[j] - state.mu[g]) ** 2
    current = _error_target(problem, errors, state.scales, squares)
    for _ in range(3):
        a, b, c = rng.standard_normal(), rng.standard_normal(), rng.standard_normal()
        for k in range(3):
            trial[k] = errors[k] + steps[k, 0] * a + steps[k, 1] * b + steps[k, 2] * c
        proposed = _error_target(problem, trial, state.scales, squares)
        if log(rng.random()) < proposed - current:
            current, errors[0], errors[1], errors[2] = proposed, trial[0], trial[1], trial[2]
    variance, p, gamma = _error_law(errors)
    odds, rate = (1 - p) / (p * sqrt(gamma)), (1 - 1 / gamma) / (2 * variance)
    precision, total = np.zeros(len(state.mu)), np.zeros(len(state.mu))
    for j, g in enumerate(problem.stratum):
        is_wide = rng.random() * (1 + odds * exp(rate * squares[j])) < 1
        own = problem.weights[j] / (variance if is_wide else gamma * variance)
        precision[g] += own
        total[g] += own * problem.y[j]
    return total / precision, 1 / precision


@compiled
def _car_root(problem: Problem, logit: float) -> Array:
    least = 1 / problem.spectrum[0]
    psi = least + (1 - least) * _expit(logit)
    return problem.root / np.sqrt(1 - psi * problem.spectrum)


@compiled
def _marginal(
    problem: Problem, scales: Array, car: Array, label: Array, means: Array, noise: Array
) -> tuple[float, Array]:
    """The stratum means' log-density with every normal layer integrated out, and its factor."""
    size, first, third = len(means), exp(scales[0]), exp(scales[2])
    covariance = np.empty((size, size))
    for g in range(size):
        for h in range(size):
            covariance[g, h] = (
                first * car[g, h] + third * (label[g] == label[h]) + problem.theta_sd**2
            )
        covariance[g, g] += exp(scales[1]) + noise[g] + 1e-12 * covariance[g, g]
    factor = np.linalg.cholesky(covariance)
    white, total = _forward(factor, means - problem.theta_mean), 0.0
    for g in range(size):
        total -= white[g] ** 2 / 2 + log(factor[g, g])
    return total, factor


@compiled
def _forward(factor: Array, vector: Array) -> Array:
    for g in range(len(vector)):
        vector[g] /= factor[g, g]
        for h in range(g + 1, len(vector)):
            vector[h] -= factor[h, g] * vector[g]
    return vector


@compiled
def _update_layers(
    problem: Problem, state: State, means: Array, noise: Array, steps: Array, rng: Generator
) -> None:
    """Move the scales and psi, then draw theta, phi and the atoms together."""
    scales, size, log_variance = state.scales, len(means), log(_error_law(state.errors)[0])
    root = _car_root(problem, scales[3])
    car = root @ root.T
    current, factor = _marginal(problem, scales, car, state.label, means, noise)
    for k in range(5):
        trial, priors = scales.copy(), 0.0
        if k < 4:
            trial[k] += steps[k] * rng.standard_normal()
        else:
            # Trade variance between the spatial and the independent layer, keeping their sum.
            offset = log(np.trace(car) / size)
            total = log(exp(scales[0] + offset) + exp(scales[1]))
            odds = scales[0] + offset - scales[1] + 3 * rng.standard_normal()
            trial[0], trial[1] = total - log1p(exp(-odds)) - offset, total - log1p(exp(odds))
        for j in range(4):
            origin = log_variance if j < 3 else 0.0
            priors += _log_logistic(trial[j] - origin) - _log_logistic(scales[j] - origin)
        if abs(trial[3]) > 25:
            continue
        new_root = _car_root(problem, trial[3]) if k == 3 else root
        new_car = new_root @ new_root.T if k == 3 else car
        proposed, new_factor = _marginal(problem, trial, new_car, state.label, means, noise)
        if log(rng.random()) < proposed - current + priors:
            current, factor, root, car = proposed, new_factor, new_root, new_car
            for j in range(4):
                scales[j] = trial[j]

    # A draw from the prior, corrected by the data's distance from what it predicts.
    theta = problem.theta_mean + problem.theta_sd * rng.standard_normal()
    spatial, gap = root @ rng.normal(0.0, exp(scales[0] / 2), size), np.empty(size)
    for s in range(len(state.atom)):
        state.atom[s] = exp(scales[2] / 2) * rng.standard_normal()
    for g in range(size):
        gap[g] = means[g] - theta - spatial[g] - state.atom[state.label[g]]
        gap[g] -= sqrt(exp(scales[1]) + noise[g]) * rng.standard_normal()
    gap = _forward(factor, gap)
    for g in range(size - 1, -1, -1):
        for h in range(g + 1, size):
            gap[g] -= factor[h, g] * gap[h]
        gap[g] /= factor[g, g]
    state.theta[0] = theta + problem.theta_sd**2 * gap.sum()
    correction = car @ gap
    for g in range(size):
        state.phi[g] = state.theta[0] + spatial[g] + exp(scales[0]) * correction[g]
        state.atom[state.label[g]] += exp(scales[2]) * gap[g]


@compiled
def _draw_sticks(stick: Array, delta1: float, delta2: float, counts: Array, rng: Generator) -> None:
    left, later = 1.0, counts.sum()
    for s in range(len(stick) - 1):
        later -= counts[s]
        taken = rng.standard_gamma(1 - delta1 + counts[s])
        kept = rng.standard_gamma((1 - delta2) / delta2 + s * delta1 + later)
        stick[s], left = left * taken / (taken + kept), left * kept / (taken + kept)
    stick[-1] = left


@compiled
def _log_chance_of_counts(counts: Array, delta1: float, delta2: float) -> float:
    total, later = 0.0, counts.sum()
    for s in range(len(counts) - 1):
        if later == 0:
            break
        later -= counts[s]
        a, b = 1 - delta1, (1 - delta2) / delta2 + s * delta1
        total += lgamma(a + counts[s]) + lgamma(b + later) - lgamma(a + b + counts[s] + later)
        total -= lgamma(a) + lgamma(b) - lgamma(a + b)
    return total


@compiled
def _log_mixture(fits: Array, stick: Array) -> float:
    total = 0.0
    for value in fits @ stick:
        total += log(value + 1e-300)
    return total


@compiled
def _update_labels(state: State, means: Array, noise: Array, rng: Generator) -> Array:
    """Move the sticks with the labels summed out, then draw the labels and mu."""
    size, clusters, variance = len(means), len(state.stick), exp(state.scales[1])
    fits, counts, trial = np.empty((size, clusters)), np.zeros(clusters), np.empty(clusters)
    for g in range(size):
        for s in range(clusters):
            fits[g, s] = exp(
                -((means[g] - state.phi[g] - state.atom[s]) ** 2) / (variance + noise[g]) / 2
            )
    current = _log_mixture(fits, state.stick)
    for _ in range(6):
        delta1, delta2 = rng.random() / 2, (1 + rng.random()) / 2
        _draw_sticks(trial, delta1, delta2, counts, rng)
        proposed = _log_mixture(fits, trial)
        if log(rng.random()) < proposed - current:
            current, state.deltas[0], state.deltas[1] = proposed, delta1, delta2
            for s in range(clusters):
                state.stick[s] = trial[s]
    totals = fits @ state.stick
    for g in range(size):
        s, rest = 0, rng.random() * totals[g] - fits[g, 0] * state.stick[0]
        while rest > 0 and s < clusters - 1:
            s += 1
            rest -= fits[g, s] * state.stick[s]
        state.label[g] = s
        counts[s] += 1
        centre, share = state.phi[g] + state.atom[s], variance / (variance + noise[g])
        state.mu[g] = (
            centre + share * (means[g] - centre) + sqrt(share * noise[g]) * rng.standard_normal()
        )
    return counts


@compiled
def _update_sticks(state: State, counts: Array, rng: Generator) -> None:
    """With the sticks integrated out, move the deltas and swap labels; then draw the sticks."""
    deltas, clusters = state.deltas, len(counts)
    current = _log_chance_of_counts(counts, deltas[0], deltas[1])
    for _ in range(3):
        delta1, delta2 = rng.random() / 2, (1 + rng.random()) / 2
        proposed = _log_chance_of_counts(counts, delta1, delta2)
        if log(rng.random()) < proposed - current:
            current, deltas[0], deltas[1] = proposed, delta1, delta2
        s = int((clusters - 1) * rng.random() ** 3)
        counts[s], counts[s + 1] = counts[s + 1], counts[s]
        proposed = _log_chance_of_counts(counts, deltas[0], deltas[1])
        if log(rng.random()) < proposed - current:
            current, state.atom[s], state.atom[s + 1] = proposed, state.atom[s + 1], state.atom[s]
            for g, own in enumerate(state.label):
                if own == s or own == s + 1:
                    state.label[g] = 2 * s + 1 - own
        else:
            counts[s], counts[s + 1] = counts[s + 1], counts[s]
    _draw_sticks(state.stick, deltas[0], deltas[1], counts, rng)


@compiled
def advance(
    problem: Problem,
    state: State,
    error_steps: Array,
    scale_steps: Array,
    sweeps: int,
    rng: Generator,
) -> None:
    """Run the chain on for some sweeps."""
    for _ in range(sweeps):
        means, noise = _update_errors(problem, state, error_steps, rng)
        _update_layers(problem, state, means, noise, scale_steps, rng)
        _update_sticks(state, _update_labels(state, means, noise, rng), rng)
