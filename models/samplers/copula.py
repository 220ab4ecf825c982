"""Metropolis proposals for a few scales, through a Gaussian copula that is learnt in warm-up."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from ...data.arrays import Array

_STEP, _REACH, _FITTED = 0.5, 6.0, 2.0
_KNOTS = np.arange(-_REACH, _REACH + _STEP, _STEP)
_MIDDLES = _KNOTS[1:] - _STEP / 2


@dataclass(frozen=True)
class Copula:
    """Maps correlated normal scores to the scales, each by a rising piecewise-linear function."""

    values: Array
    """(scales, knots)."""
    root: Array
    """The Cholesky factor of the scores' correlation."""

    @classmethod
    def through(cls, medians: Array, slopes: Array, correlation: Array) -> "Copula":
        """With tails that are stretched, since a chain sticks wherever proposals are too rare."""
        rises = _STEP * slopes * 1.6 ** np.maximum(np.abs(_MIDDLES) - _FITTED + _STEP / 2, 0)
        values = np.cumulative_sum(rises, axis=1, include_initial=True)
        return cls(
            values + (medians - values[:, len(_KNOTS) // 2])[:, None],
            np.linalg.cholesky(correlation),
        )

    @classmethod
    def of(cls, draws: Array) -> "Copula":
        """Fitted to draws, with a quartic for each quantile function."""
        size, series = draws.shape[1], np.polynomial.polynomial
        scores = ndtri((np.arange(len(draws)) + 0.5) / len(draws))
        inner = np.abs(scores) < _FITTED + _STEP
        curves = series.polyfit(scores[inner], np.sort(draws, axis=0)[inner], 4)
        slopes = series.polyval(_MIDDLES.clip(-_FITTED, _FITTED), series.polyder(curves))
        slopes = np.maximum(slopes, 0.15 * draws.std(axis=0)[:, None] + 1e-9)
        ranked = scores[draws.argsort(axis=0).argsort(axis=0)]
        return cls.through(
            curves[0], slopes, 0.95 * ranked.T @ ranked / len(draws) + 0.05 * np.eye(size)
        )

    def at(self, white: Array) -> tuple[Array, Array]:
        """The scales at rows of independent normal values, and minus the copula's log-density."""
        scores, own = white @ self.root.T, np.arange(len(self.values))
        piece = ((scores + _REACH) // _STEP).clip(0, len(_KNOTS) - 2).astype(int)
        low = self.values[own, piece]
        slope = (self.values[own, piece + 1] - low) / _STEP
        return low + slope * (scores - _KNOTS[piece]), (np.log(slope) + white**2 / 2).sum(axis=1)

    def white(self, scales: Array) -> Array:
        """The inverse of `at`, within the knots."""
        scores = [
            np.interp(own, values, _KNOTS)
            for own, values in zip(scales.T, self.values, strict=True)
        ]
        return np.linalg.solve(self.root, np.reshape(scores, scales.T.shape)).T
