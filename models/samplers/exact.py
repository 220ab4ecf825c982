"""The paper's "random samplers": independent draws by composition, with nothing to compile.

rho, and psi, are drawn from a fine grid that is laid over their posterior's mass. Everything else
then has a standard conditional distribution.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import expit, log_expit, logsumexp, softmax

from ...data.arrays import Array
from ...data.errors import DataError, check_choice
from ...data.prepared.survey import SurveyData
from ..paper.conjugate import NestedError, SufficientStatistics
from ..paper.scales import area_regression, bhf_specification
from ..specification import Specification
from .run import Draws, Run

_STRATA = Specification("linear", effects={"stratum": "mu"})
_LOG_RATIOS = np.linspace(-30, 25, 111)
_LOG_DEPTH = 16.0
"""How far below its peak a log-density still holds mass that matters."""
_LEAST_STIFFNESS = 1e-15
"""Over the greatest. Near psi = 1, rounding can take the least eigenvalue below zero."""


def _log_uniform(logit: Array) -> Array:
    """The density of a uniform variable's logit."""
    return log_expit(logit) + log_expit(-logit)


def _narrowed(grid: Array, log_density: Array, points: int) -> Array:
    """A grid over the part of this one that holds the mass."""
    held = np.flatnonzero(log_density > log_density.max() - _LOG_DEPTH)
    return np.linspace(grid[max(held[0] - 1, 0)], grid[min(held[-1] + 1, len(grid) - 1)], points)


def draw_ratios(
    statistics: SufficientStatistics,
    size: int,
    rng: np.random.Generator,
    log_prior: Callable[[Array], Array] = _log_uniform,
    points: int = 400,
) -> Array:
    """Draws of rho / (1 - rho), given the prior density of its logarithm."""
    coarse = statistics.log_marginal(np.exp(_LOG_RATIOS)) + log_prior(_LOG_RATIOS)
    grid = _narrowed(_LOG_RATIOS, coarse, points)
    chances = softmax(statistics.log_marginal(np.exp(grid)) + log_prior(grid))
    return np.exp(rng.choice(grid, size, p=chances))


def bhf(
    data: SurveyData,
    run: Run,
    *,
    weighted: bool | None = None,
    transform: str | float | None = None,
    shift: float = 0.0,
    uniform_on: str = "rho",
    keep_sample: bool = True,
    areas_from: str = "sample",
) -> Draws:
    """Independent draws from the posterior of `bhf`."""
    check_choice("uniform_on", uniform_on, ["rho", "ratio"])
    if uniform_on == "ratio" and np.sum(data.area_counts > 0) < 4:
        raise DataError("A flat prior on the ratio needs 4 sampled areas. Leave out uniform_on=.")
    specification = bhf_specification(data, weighted, transform, shift, keep_sample, areas_from)
    rng = np.random.default_rng(run.seed)
    regression = area_regression(data, specification)
    log_prior = _log_uniform if uniform_on == "rho" else np.positive
    ratios = draw_ratios(regression.statistics, run.chains * run.draws, rng, log_prior)
    sigma, b, nu = regression.statistics.draw(ratios, rng)
    values = {"sigma": sigma, "rho": ratios / (1 + ratios), "beta": regression.coefficients(b)}
    return Draws({**values, "nu": nu}, {"beta": ("term",), "nu": ("area",)}, specification)


def _stratum_regression(data: SurveyData) -> NestedError:
    ones = np.ones((data.n, 1))
    return NestedError.of(data.y, ones, data.adjusted_weights, data.stratum, len(data.strata))


def scott_smith(data: SurveyData, run: Run) -> Draws:
    """Independent draws from the posterior of `scott_smith`."""
    rng = np.random.default_rng(run.seed)
    regression = _stratum_regression(data)
    ratios = draw_ratios(regression.statistics, run.chains * run.draws, rng)
    sigma, b, effects = regression.statistics.draw(ratios, rng)
    theta = regression.coefficients(b)
    values = {"sigma": sigma, "rho": ratios / (1 + ratios), "theta": theta[:, 0]}
    return Draws({**values, "mu": theta + effects}, {"mu": ("stratum",)}, _STRATA)


def spatial(data: SurveyData, run: Run) -> Draws:
    """Independent draws from the posterior of `spatial`."""
    rng = np.random.default_rng(run.seed)
    regression = _stratum_regression(data)
    flat = regression.statistics
    root = np.sqrt(regression.statistics.gain)
    adjacency = data.neighbors.adjacency()
    least = 1 / data.neighbors.spectrum()[0][0]

    def rotated(logit: float) -> tuple[float, SufficientStatistics, Array]:
        psi = least + (1 - least) * expit(logit)
        precision = np.diag(data.neighbors.degrees) - psi * adjacency
        stiffness, basis = np.linalg.eigh(precision / np.outer(root, root))
        gain = 1 / np.maximum(stiffness, _LEAST_STIFFNESS * stiffness[-1])
        statistics = SufficientStatistics(
            basis.T @ flat.t, basis.T @ flat.c, gain, flat.within, flat.n
        )
        return psi, statistics, basis * np.sqrt(gain) / root[:, None]

    def log_joint(logits: Array, log_ratios: Array) -> Array:
        rows = [rotated(logit)[1].log_marginal(np.exp(log_ratios)) for logit in logits]
        return np.array(rows) + _log_uniform(logits)[:, None] + _log_uniform(log_ratios)

    logits = np.linspace(-14, 18, 17)
    coarse = log_joint(logits, _LOG_RATIOS)
    logits = _narrowed(logits, logsumexp(coarse, axis=1), 96)
    log_ratios = _narrowed(_LOG_RATIOS, logsumexp(coarse, axis=0), 120)
    size = run.chains * run.draws
    chances = softmax(log_joint(logits, log_ratios))
    row, column = np.unravel_index(rng.choice(chances.size, size, p=chances.ravel()), chances.shape)
    ratios = np.exp(log_ratios[column])
    psi, sigma, theta = np.empty((3, size))
    mu = np.empty((size, len(root)))
    for index in np.unique(row):
        chosen = row == index
        psi[chosen], statistics, to_strata = rotated(logits[index])
        sigma[chosen], b, effects = statistics.draw(ratios[chosen], rng)
        theta[chosen] = regression.coefficients(b)[:, 0]
        mu[chosen] = theta[chosen, None] + effects @ to_strata.T
    values = {"sigma": sigma, "rho": ratios / (1 + ratios), "psi": psi, "theta": theta, "mu": mu}
    return Draws(values, {"mu": ("stratum",)}, _STRATA)
