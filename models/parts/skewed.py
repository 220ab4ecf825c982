"""The two-component mixture with unequal means, with parameters for each area."""

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt

from ...data.arrays import Array, group_means
from ...data.errors import DataError, count, some
from ...data.prepared.survey import SurveyData
from ..paper.conjugate import NestedError
from ..paper.scales import LEAST_UNITS, area_powers
from ..paper.ties import least_ratio
from ..specification import Specification, Tensor
from .context import constant, override, prior, snapshot
from .errors import linear_predictor
from .loops import product
from .reparameterisations import Affine, Rotation, combined
from .variables import defined, location, normal_density, positive

_EXCLUDED = -1e10
"""The log share of a component that a unit cannot belong to. -inf would have no gradient."""
_LEAST_VARIATION = 1e-8
"""An eigenvalue of the standardised covariates' products within areas that counts as none."""


def _check_sizes(data: SurveyData) -> None:
    distinct = pd.Series(data.y).groupby(data.area).nunique().reindex(range(len(data.areas)))
    small = np.flatnonzero((data.area_counts < LEAST_UNITS) | (distinct < 4))
    if len(small):
        raise DataError(
            f"unequal_means fits each area alone, and needs {LEAST_UNITS} units with 4 distinct "
            f"values in each. Too small: {count(len(small), 'area')}, "
            f"{some((data.areas[i] for i in small), 12)}. Merge or leave out those areas, or use "
            "crossed, which borrows strength."
        )


def _density(
    value: Tensor,
    upper: Tensor,
    gap: Tensor,
    scale: Tensor,
    root_rho: Tensor,
    log_lower: Tensor,
    log_upper: Tensor,
    power: Tensor,
) -> Tensor:
    low = log_lower - pt.log(root_rho) - ((value - upper + gap) / (scale * root_rho)) ** 2 / 2
    high = log_upper - ((value - upper) / scale) ** 2 / 2
    return power * (pt.logaddexp(low, high) + normal_density(0.0, 0.0, scale))


def _slopes(data: SurveyData, weights: Array) -> tuple[Tensor, Array]:
    """Coefficients that are zero at the mean covariates, and each unit's pilot x'beta."""
    design = data.design()
    regression = NestedError.of(data.y, design, weights, data.area, len(data.areas))
    within = regression.statistics.within[1:, 1:]
    if len(within) == 1 or np.linalg.eigvalsh(within[:-1, :-1])[0] < _LEAST_VARIATION:
        raise DataError(
            "covariates=True needs covariates that all vary within areas. Give such covariates, "
            "or leave out the option."
        )
    b = np.linalg.solve(within[:-1, :-1], within[:-1, -1])
    noise = np.sqrt((within[-1, -1] - b @ within[:-1, -1]) / weights.sum())
    root = np.linalg.cholesky(within[:-1, :-1]).T
    basis = snapshot("slope_basis", regression.scaling[1:, 1:] @ np.linalg.inv(root))
    transform = (
        Rotation(),
        basis,
        snapshot("slope_guess", root @ b),
        snapshot("slope_spread", noise + 0 * b),
    )
    pm.modelcontext(None).add_coord("covariate", data.terms[1:])
    slope = location("slope", transform, dims="covariate")
    intercept = -(snapshot("x_centre", design[:, 1:].mean(axis=0)) * slope).sum()
    beta = pm.Deterministic("beta", pt.concatenate([[intercept], slope]), dims="term")
    return beta, design @ regression.scaling[:, 1:] @ b


def skewed_outcome(data: SurveyData, weighted: bool, covariates: bool) -> Specification:
    """Add Appendix B's parameters, outcome and area means to the model."""
    _check_sizes(data)
    weights = area_powers(data) if weighted else np.ones(data.n)
    areas = len(data.areas)
    beta = None
    fitted = np.zeros(data.n)
    if covariates:
        beta, fitted = _slopes(data, weights)
    rest = data.y - fitted
    means = group_means(data.area, rest, areas, weights)
    squares = (rest - means[data.area]) ** 2
    spread = np.sqrt(group_means(data.area, squares, areas, weights))
    # Ties go by weight, so that row order plays no part.
    order = np.lexsort([weights, rest, data.area])
    rank = np.argsort(order) - (np.cumsum(data.area_counts) - data.area_counts)[data.area]

    p = prior("p", pm.Uniform.dist(0, 0.5), "area")
    bound = np.zeros(areas)
    if override("rho") is None:
        bound = least_ratio(data.y, data.area, spread**2)
    rho = prior("rho", pm.Uniform.dist(snapshot("rho_least", bound, "area"), 1), "area")
    typical = snapshot("spread_guess", spread, "area")
    sigma = positive("sigma", typical / pt.sqrt(p + (1 - p) * rho), 0.2, dims="area")
    gamma = positive("gamma", sigma, 0.5, pm.HalfFlat.dist(), "area")
    variance = sigma**2 * (p + (1 - p) * rho) + p * (1 - p) * gamma**2
    level = snapshot("mean_guess", means, "area") + (1 - p) * gamma
    precision = snapshot("area_weight", np.bincount(data.area, weights), "area") / variance
    # As rho falls, the first component closes on the least values, and takes mu with it.
    held = weights * ((rank < 2) | (rest == rest[order][rank[order] == 0][data.area]))
    held_weight = snapshot("least_weight", np.bincount(data.area, held), "area")
    data_precision = held_weight / (rho * sigma**2)
    lowest = snapshot("least_mean", group_means(data.area, rest, areas, held), "area") + gamma
    level, error = combined(level, precision, data_precision * lowest, data_precision)
    if beta is not None:
        centred = group_means(data.area, data.design(), areas, weights)
        level += snapshot("fit_guess", group_means(data.area, fitted, areas, weights))
        level -= product(snapshot("x_area", centred), beta)
    mu = location("mu", (Affine(), level, error), dims="area")

    upper, upper_mean, names = linear_predictor(data, None, beta, mu)
    area = constant("unit_area", data.area, "unit")
    scale = sigma[area]
    greatest = snapshot("is_greatest", _EXCLUDED * (rank >= data.area_counts[data.area] - 2))
    least = snapshot("is_least", _EXCLUDED * (rank < 2))
    is_upper = pm.Bernoulli.dist(p[area])
    draw = pm.Normal.dist(
        upper - (1 - is_upper) * gamma[area], scale * pt.switch(is_upper, 1, pt.sqrt(rho)[area])
    )
    shares = pt.log1p(-p)[area] + greatest, pt.log(p)[area] + least
    parameters = [upper, gamma[area], scale, pt.sqrt(rho)[area], *shares]
    parameters.append(constant("weight", weights, "unit"))
    y = constant("outcome", data.y, "unit")
    defined("y", draw, _density, parameters, dims="unit", observed=y)
    pm.Deterministic("area_mean", upper_mean - (1 - p) * gamma, dims="area")
    return Specification(
        "linear", "unequal_means", names, False, least_ratio=bound, pseudo_likelihood=weighted
    )
