"""Deville and Sarndal's (1992) calibration: the nearest weights that meet known totals."""

from collections.abc import Sequence

import numpy as np
from scipy.special import expit

from ..arrays import Array
from ..checking.covariates import whitening
from ..errors import DataError
from .logistic import solve_score

DISTANCES = ("linear", "raking", "bounded")
_MET = 1e-7
"""The relative gap within which a total is met."""


def _factors(u: Array, distance: str, bounds: Sequence[float] | None) -> tuple[Array, Array]:
    """g(u), the ratio of new weight to old, and its derivative."""
    if distance == "linear":
        return 1 + u, np.ones(len(u))
    if distance == "raking":
        return np.exp(u), np.exp(u)
    assert bounds is not None
    low, high = bounds
    rate = (high - low) / ((1 - low) * (high - 1))
    share = expit(rate * u + np.log((1 - low) / (high - 1)))
    return low + (high - low) * share, (high - low) * rate * share * (1 - share)


def calibrated_weights(
    design: Array, weights: Array, totals: Array, distance: str, bounds: Sequence[float] | None
) -> Array:
    """Weights w g(x'lambda) whose totals of the design's columns are these.

    The design's first column is the intercept.
    """
    centre = design.mean(axis=0)
    whiten = whitening(design)
    whiten = whiten[:, whiten.any(axis=0)]
    columns = np.column_stack([design[:, 0], (design - centre) @ whiten])
    wanted = np.append(totals[0], (totals - totals[0] * centre) @ whiten)

    def score(multipliers: Array) -> tuple[Array, Array]:
        ratio, slope = _factors(columns @ multipliers, distance, bounds)
        return wanted - (weights * ratio) @ columns, (columns.T * (weights * slope)) @ columns

    remedy = "Widen the bounds" if distance == "bounded" else "Check their units"
    remedy += " (a numeric covariate takes its sum, not its mean)"
    failure = (
        f"The totals are infeasible: no {distance} weights of this sample meet them. {remedy}, "
        "merge levels that the sample lacks, or calibrate on fewer covariates."
    )
    start = np.zeros(len(wanted))
    start[0] = np.log(totals[0] / weights.sum()) if distance == "raking" else 0
    result = weights * _factors(columns @ solve_score(score, start, failure), distance, bounds)[0]
    # The solver never sees a column that is constant or collinear in the sample.
    if np.any(np.abs(result @ design - totals) > _MET * (np.abs(result) @ np.abs(design))):
        raise DataError(failure)
    return result
