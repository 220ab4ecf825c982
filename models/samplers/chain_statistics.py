"""R-hat, ESS and the Monte Carlo error of Vehtari and others (2021), for many quantities at once.

They equal ArviZ's, which takes one quantity at a time, and takes longer to import than to run.
"""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft
from scipy.special import ndtri

from ...data.arrays import Array, tied_ranks
from ..cores import Cores, usable_cores

_CHUNK_VALUES = 100_000
_LEAST_DRAWS = 4
_MOST_REMEMBERED = 32


def _split(values: Array) -> Array:
    """From (quantity, chain, draw) to the halves of the chains."""
    half = values.shape[2] // 2
    return np.concatenate([values[..., :half], values[..., -half:]], axis=1)


@cache
def _scores(size: int) -> Array:
    """Blom's normal scores for ranks 1, 1.5, 2 and so on."""
    return ndtri((np.arange(2, 2 * size + 1) / 2 - 3 / 8) / (size + 1 / 4))


def _normal_scores(values: Array) -> Array:
    """Of each quantity's ranks. Ties share their mean rank."""
    lowest, highest = tied_ranks(values.reshape(len(values), -1))
    return _scores(values[0].size).take(lowest + highest - 2).reshape(values.shape)


def _r_hat(values: Array) -> Array:
    draws = values.shape[2]
    between = values.mean(axis=2).var(axis=1, ddof=1)
    return np.sqrt(between / values.var(axis=2, ddof=1).mean(axis=1) + (draws - 1) / draws)


def _autocorrelations(values: Array) -> Array:
    """At every lag, with the chains pooled."""
    draws = values.shape[2]
    means = values.mean(axis=2, keepdims=True)
    padded = next_fast_len(2 * draws, real=True)
    spectrum = rfft(values - means, padded)
    power = (spectrum.real**2 + spectrum.imag**2).mean(axis=1)
    covariances = irfft(power, padded)[:, :draws] / draws
    within = covariances[:, :1]
    pooled = within + means.var(axis=1, ddof=1)
    correlations = 1 - (within * draws / (draws - 1) - covariances) / pooled
    correlations[:, 0] = 1
    return correlations


def _ess(values: Array) -> Array:
    """By Geyer's initial monotone sequence of the sums of pairs of lags."""
    size = values[0].size
    correlations = _autocorrelations(values)
    last = max((values.shape[2] - 3) // 2, 0)
    even = correlations[:, : 2 * last + 1 : 2]
    pairs = even + correlations[:, 1 : 2 * last + 2 : 2]
    is_counted = np.logical_and.accumulate(pairs > 0, axis=1)
    is_counted[:, last] = False
    time = 2 * np.sum(np.minimum.accumulate(pairs, axis=1), axis=1, where=is_counted) - 1
    # The even lag of the pair that ends the sequence steadies the estimate for antithetic chains.
    end = np.arange(len(values)), is_counted.sum(axis=1)
    time += np.where(pairs[end] >= 0, even[end], np.maximum(even[end], 0))
    ess = size / np.maximum(time, 1 / np.log10(size))
    return np.where(np.ptp(values, axis=(1, 2)) < np.finfo(float).resolution, size, ess)


def _rank_r_hat(halves: Array, scores: Array) -> Array:
    """The greater of the bulk's and the tails'."""
    median = np.median(halves, axis=(1, 2), keepdims=True)
    return np.fmax(_r_hat(scores), _r_hat(_normal_scores(np.abs(halves - median))))


def _r_hat_and_ess(values: Array) -> list[Array]:
    halves = _split(values)
    scores = _normal_scores(halves)
    ess = _ess(scores)
    if values.shape[1] > 1:
        return [_rank_r_hat(halves, scores), ess]
    # One chain's halves stand for two chains.
    if halves.shape[2] < _LEAST_DRAWS:
        return [np.full(len(values), np.nan), ess]
    quarters = _split(values[..., : 2 * halves.shape[2]].reshape(halves.shape))
    return [_rank_r_hat(quarters, _normal_scores(quarters)), ess]


def _by_quantity(
    statistics: Callable[[Array], list[Array]], number: int, values: Array, cores: int | None
) -> Array:
    """So many statistics of (chain, draw, ...) values; NaN where they are constant or too few."""
    flat = values.reshape(*values.shape[:2], -1)
    found = np.full((number, flat.shape[2]), np.nan)
    width = max(_CHUNK_VALUES // max(flat.shape[0] * flat.shape[1], 1), 8)

    def fill(start: int) -> None:
        chunk = np.ascontiguousarray(np.moveaxis(flat[..., start : start + width], 2, 0), float)
        with np.errstate(invalid="ignore", divide="ignore"):
            varies = np.flatnonzero(np.ptp(chunk, axis=(1, 2)) > 0)
            if len(varies):
                found[:, start + varies] = statistics(chunk[varies])

    if flat.shape[1] >= _LEAST_DRAWS:
        starts = range(0, flat.shape[2], width)
        list(Cores(min(cores or usable_cores(), len(starts)) or 1).in_threads(fill, starts))
    return found.reshape(number, *values.shape[2:])


@dataclass(frozen=True)
class Mixing:
    """How well the chains of each quantity mix."""

    r_hat: Array
    """Split and rank-normalised."""
    ess: Array
    """Of the bulk."""


_REMEMBERED: dict[tuple[object, ...], Array] = {}


def mixing(values: Array, cores: int | None = None) -> Mixing:
    """Of (chain, draw, ...) values.

    `fit` and then `summarize` ask this of the same draws. So the last answers are kept, under a
    digest of the draws, which a user may have thinned or changed in between.
    """
    values = np.ascontiguousarray(values, float)
    key = values.shape, hashlib.sha1(values.data, usedforsecurity=False).digest()
    found = _REMEMBERED.get(key)
    if found is None:
        found = _REMEMBERED[key] = _by_quantity(_r_hat_and_ess, 2, values, cores)
        for old in list(_REMEMBERED)[:-_MOST_REMEMBERED]:
            _REMEMBERED.pop(old, None)
    return Mixing(*found.copy())


def ess_of_mean(values: Array) -> Array:
    """The effective number of (chain, draw, ...) values, for their mean."""
    return _by_quantity(lambda chunk: [_ess(_split(chunk))], 1, values, None)[0]


def mcse(values: Array) -> Array:
    """The Monte Carlo standard error of their mean."""

    def errors(chunk: Array) -> list[Array]:
        return [chunk.std(axis=(1, 2), ddof=1) / np.sqrt(_ess(_split(chunk)))]

    return _by_quantity(errors, 1, values, None)[0]
