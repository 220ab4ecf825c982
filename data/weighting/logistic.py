"""Newton's method for propensity models, with clear errors when there is no solution."""

from collections.abc import Callable

import numpy as np
from scipy.special import expit

from ..arrays import Array
from ..checking.covariates import whitening
from ..errors import DataError

_LAST_STEP = 1e-9
"""Newton's method has converged once no coefficient moves by more."""
_LEAST_SHARE = 1e-12
"""Keeps the starting logit finite."""


def orthonormal(design: Array) -> Array:
    """An intercept and uncorrelated unit-variance columns that span the same space."""
    columns = (design - design.mean(axis=0)) @ whitening(design)
    return np.column_stack([np.ones(len(design)), columns[:, columns.any(axis=0)]])


def solve_score(score: Callable[[Array], tuple[Array, Array]], start: Array, failure: str) -> Array:
    """The root of a score, which returns its value and the negative of its Jacobian.

    Under separation the steps never shrink, so convergence is judged on the step.
    """
    point = start
    with np.errstate(all="ignore"):
        value, information = score(point)
        for _ in range(100):
            try:
                step = np.linalg.solve(information, value)
            except np.linalg.LinAlgError:
                break
            if np.abs(step).max() < _LAST_STEP:
                return point + step
            size = np.linalg.norm(value)
            for _ in range(30):
                value, information = score(point + step)
                if np.linalg.norm(value) < size:
                    break
                step /= 2
            else:
                break
            point = point + step
    raise DataError(failure)


def logistic(
    design: Array, successes: Array, trials: Array | float, failure: str, ridge: float = 0.0
) -> Array:
    """Coefficients of a binomial logistic regression whose first column is the intercept."""
    penalty = np.append(0, np.full(design.shape[1] - 1, ridge))

    def score(beta: Array) -> tuple[Array, Array]:
        chance = expit(design @ beta)
        value = design.T @ (successes - trials * chance) - penalty * beta
        return value, (design.T * (trials * chance * (1 - chance))) @ design + np.diag(penalty)

    start = np.zeros(design.shape[1])
    share = np.clip(
        successes.sum() / np.sum(trials * np.ones(len(design))), _LEAST_SHARE, 1 - _LEAST_SHARE
    )
    start[0] = np.log(share / (1 - share))
    return solve_score(score, start, failure)


def membership_logits(
    sample: Array, reference: Array, counts: Array | None = None
) -> tuple[Array, Array]:
    """Log odds of being in the sample and not the reference, fitted on the two stacked.

    `counts` is how often each stacked row counts, in a bootstrap.
    """
    design = orthonormal(np.vstack([sample, reference]))
    member = np.arange(len(design)) < len(sample)
    failure = (
        "The propensity model did not converge: the covariates separate the sample from the "
        "reference. Merge levels that only one of them has, or use fewer covariates."
    )
    trials = np.ones(len(design)) if counts is None else counts
    logits = design @ logistic(design, member * trials, trials, failure)
    return logits[member], logits[~member]
