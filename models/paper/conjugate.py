"""The algebra of a normal regression with one tier of effects.

The formulas are those of Appendix A of Nandram's paper on linking a survey to a census, written
for any tier whose effects are independent in some basis. They serve the exact samplers, the
reparameterisations of `bhf`, and REML.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize_scalar

from ...data.arrays import Array, group_sums
from ...data.errors import DataError
from ...data.guards import ROUNDING

_LEAST_RESIDUAL = 1e-14
"""As a share of the whole sum of squares. Rounding can take a perfect fit's below zero."""


@dataclass(frozen=True)
class SufficientStatistics:
    """t_k = c_k' b + sqrt(gain_k) e_k + noise, with e_k ~ N(0, ratio sigma^2).

    `within` holds the cross-products of [x, y] that the effects do not touch.
    """

    t: Array
    c: Array
    gain: Array
    within: Array
    n: int

    def solve(self, ratios: Array) -> tuple[Array, Array, Array]:
        """For each ratio: the precision of b times sigma^2, its mean, and the residual sum."""
        rows = np.column_stack([self.c, self.t])
        shrunk = 1 / (1 + np.outer(ratios, self.gain))
        between = np.stack([shrunk @ (rows * column[:, None]) for column in rows.T], axis=1)
        products = self.within + between
        precision = products[:, :-1, :-1]
        score = products[:, :-1, -1]
        mean = np.linalg.solve(precision, score[..., None])[..., 0]
        residual = products[:, -1, -1] - (mean * score).sum(axis=1)
        return precision, mean, np.maximum(residual, _LEAST_RESIDUAL * products[:, -1, -1])

    def log_marginal(self, ratios: Array, restricted: bool = True) -> Array:
        """The log-likelihood of each ratio up to a constant: REML's, or else ML's profile.

        REML's is also the marginal likelihood under the prior 1/sigma^2.
        """
        precision, _, residual = self.solve(ratios)
        value = -np.log1p(np.outer(ratios, self.gain)).sum(axis=1) / 2
        if not restricted:
            return value - self.n / 2 * np.log(residual)
        freedom = self.n - self.c.shape[1]
        return value - np.linalg.slogdet(precision)[1] / 2 - freedom / 2 * np.log(residual)

    def best_ratio(self, restricted: bool = True) -> float:
        """The REML or ML estimate of the variance ratio."""
        return maximise_ratio(lambda ratios: self.log_marginal(ratios, restricted))

    def draw(self, ratios: Array, rng: np.random.Generator) -> tuple[Array, Array, Array]:
        """One draw of sigma, b and the effects for each ratio."""
        distinct, which = np.unique(ratios, return_inverse=True)
        precision, mean, residual = self.solve(distinct)
        sigma = np.sqrt(residual[which] / rng.chisquare(self.n - mean.shape[1], len(ratios)))
        noise = rng.standard_normal((len(ratios), mean.shape[1])) * sigma[:, None]
        roots = np.linalg.inv(np.linalg.cholesky(precision))
        b = mean[which] + sum(z[:, None] * roots[which, row] for row, z in enumerate(noise.T))
        share = ratios[:, None] / (1 + ratios[:, None] * self.gain)
        effects = share * np.sqrt(self.gain) * (self.t - b @ self.c.T)
        return sigma, b, effects + sigma[:, None] * np.sqrt(share) * rng.normal(size=share.shape)


def maximise_ratio(objective: Callable[[Array], Array], typical: float = 1.0) -> float:
    """The best non-negative value of a variance or ratio: on a grid, then refined."""
    grid = np.append(0, typical * np.exp(np.linspace(-14, 10, 49)))
    best = int(np.argmax(objective(grid)))
    if best == 0:
        return 0.0
    bounds = grid[best - 1], grid[min(best + 1, len(grid) - 1)]
    options = {"xatol": ROUNDING * grid[best]}
    found = minimize_scalar(lambda r: -objective(np.array([r]))[0], None, bounds, options=options)
    return float(found.x)


@dataclass(frozen=True)
class NestedError:
    """A weighted regression with group effects, on a standardised design."""

    statistics: SufficientStatistics
    scaling: Array
    """beta = scaling @ b, with `centre` added to the intercept."""
    centre: float

    @classmethod
    def of(cls, y: Array, design: Array, weights: Array, group: Array, size: int) -> "NestedError":
        """The sufficient statistics. The design's first column is the intercept."""
        if len(y) <= design.shape[1] + 1:
            raise DataError(
                f"The sample has {len(y)} units for {design.shape[1]} regression terms. Use "
                "fewer covariates, or more units."
            )
        spread = np.append(1, design[:, 1:].std(axis=0))
        scaling = np.diag(1 / spread)
        scaling[0, 1:] = -design[:, 1:].mean(axis=0) / spread[1:]
        rows = np.column_stack([design @ scaling, y - y.mean()])
        totals = np.bincount(group, weights, size)
        means = group_sums(group, rows * weights[:, None], size)
        means /= np.where(totals > 0, totals, 1)[:, None]
        rows -= means[group]
        scaled = means * np.sqrt(totals)[:, None]
        within = (rows.T * weights) @ rows
        statistics = SufficientStatistics(scaled[:, -1], scaled[:, :-1], totals, within, len(y))
        return cls(statistics, scaling, float(y.mean()))

    def coefficients(self, b: Array) -> Array:
        """Coefficients in the data's own units."""
        return b @ self.scaling.T + self.centre * np.eye(len(self.scaling))[0]
