"""Geweke's test of whether each chain has settled."""

import numpy as np
from scipy.special import ndtr, ndtri

from ..data.arrays import Array
from ..data.errors import DataError, check_count, check_probability, check_switch
from ..models.samplers.chain_statistics import mcse


def _variance_of_mean(chains: Array) -> Array:
    return np.stack([mcse(chain[None]) ** 2 for chain in chains])


def geweke(values: Array, first: float = 0.1, last: float = 0.5, by_chain: bool = False) -> Array:
    """Geweke's z for draws of shape (chain, draw, ...), or for one chain.

    In each chain, the mean of the first 10% is compared with that of the last 50%, over their
    Monte Carlo errors. The result is the z that is furthest from zero; set it against
    `geweke_limit`.

    Args:
        by_chain: Whether to give every chain's z, along the first axis.
    """
    check_probability(first, "first", 0.1)
    check_probability(last, "last", 0.5)
    check_switch("by_chain", by_chain)
    try:
        values = np.atleast_2d(np.asarray(values, dtype=float))
    except (TypeError, ValueError):
        raise DataError("geweke takes an array of draws. For a fit, use geweke_by_chain.") from None
    length = values.shape[1]
    early = values[:, : max(int(first * length), 2)]
    late = values[:, length - max(int(last * length), 2) :]
    gap = early.mean(axis=1) - late.mean(axis=1)
    variance = _variance_of_mean(early) + _variance_of_mean(late)
    z = gap / np.sqrt(variance)
    worst = np.nan_to_num(np.abs(z), nan=-1).argmax(axis=0, keepdims=True)
    return z if by_chain else np.take_along_axis(z, worst, axis=0)[0]


def geweke_limit(chains: int) -> float:
    """What the worst of so many settled chains passes as seldom as one chain passes 3 (Šidák)."""
    check_count("chains", chains, 1)
    return float(-ndtri((1 - (1 - 2 * ndtr(-3)) ** (1 / chains)) / 2))
