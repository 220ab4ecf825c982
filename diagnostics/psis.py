"""Pareto-smoothed importance weights (Vehtari and others, 2024), for many units at once.

They equal ArviZ's, which takes one unit at a time.
"""

import math

import numpy as np
from scipy.special import exprel, softmax

from ..data.arrays import Array

_PRIOR_DRAWS = 10
"""The shape is shrunk towards 0.5, as if by so many more draws in the tail."""
_LEAST_TAIL = 5


def _generalised_pareto(excesses: Array) -> tuple[Array, Array]:
    """Each rising row's shape and scale, by the posterior mean of Zhang and Stephens (2009)."""
    size = excesses.shape[1]
    nodes = 30 + math.isqrt(size)
    quartile = excesses[:, [int(size / 4 - 0.5)]]
    quartile[quartile <= excesses[:, :1]] = np.nan
    rates = 1 / excesses[:, -1:] + (1 - np.sqrt(nodes / (np.arange(nodes) + 0.5))) / (3 * quartile)
    shapes = np.column_stack([np.log(1 - rate[:, None] * excesses).mean(1) for rate in rates.T])
    rate = np.vecdot(rates, softmax(size * (np.log(-rates / shapes) - shapes), axis=1))
    shape = np.log1p(-rate[:, None] * excesses).mean(axis=1)
    return (size * shape + _PRIOR_DRAWS / 2) / (size + _PRIOR_DRAWS), -shape / rate


def smoothed(log_ratios: Array, efficiency: float) -> tuple[Array, Array]:
    """Log weights that sum to 1 in each row of (unit, draw), and each unit's Pareto k.

    A unit whose tail is mostly ties has no k, and keeps its plain weights.

    Args:
        efficiency: The effective share of the draws.
    """
    draws = log_ratios.shape[1]
    tail = int(3 * math.sqrt(draws / efficiency) if draws * efficiency > 225 else draws / 5)
    tail = max(tail, _LEAST_TAIL)
    log_weights = log_ratios - log_ratios.max(axis=1, keepdims=True)
    units = np.arange(len(log_weights))[:, None]
    places = log_weights.argpartition(-tail - 1, axis=1)[:, -tail - 1 :]
    places = places[units, log_weights[units, places].argsort(axis=1)]
    ratios = np.exp(log_weights[units, places])
    cutoff = ratios[:, :1]
    with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
        shape, scale = _generalised_pareto(ratios[:, 1:] - cutoff)
        exponential = -np.log1p(-(np.arange(tail) + 0.5) / tail)
        quantiles = cutoff + scale[:, None] * exponential * exprel(shape[:, None] * exponential)
        fits = np.isfinite(shape)
        log_weights[units[fits], places[fits, 1:]] = np.log(quantiles[fits]).clip(max=0)
    log_weights -= np.log(np.exp(log_weights).sum(axis=1, keepdims=True))
    return log_weights, shape
