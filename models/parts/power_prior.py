"""A regression whose prior is the volunteers' likelihood, raised to a power and normalised."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from ...data.arrays import Array
from ...data.prepared.survey import SurveyData
from ..paper.conjugate import NestedError
from ..specification import Tensor
from .context import constant
from .reparameterisations import Rotation
from .variables import location, normal_effects


def _sums(name: str, rows: Array, weights: Array, area: Array | None, areas: int) -> list[Tensor]:
    """For rows [x, y]: their weighted cross-products, each area's sums, and each area's weight."""
    member = np.zeros((areas, len(rows)))
    if area is not None:
        member[area, np.arange(len(rows))] = weights
    parts = {
        "products": (rows.T * weights) @ rows,
        "sums": member @ rows,
        "weight": member.sum(axis=1),
    }
    return [constant(f"{name}_{key}", value) for key, value in parts.items()]


def _factor(parts: list[Tensor], ratio: Tensor) -> Tensor:
    """The Cholesky factor of the cross-products of [x, y], with the area effects integrated out."""
    products, sums, weight = parts
    return pt.linalg.cholesky(products - (sums.T / (weight + 1 / ratio)) @ sums)


def power_prior_effects(
    data: SurveyData, reference_weights: Array, power: Tensor, sigma: Tensor, scale: Tensor
) -> tuple[Tensor, Tensor]:
    """beta and nu, with density L_volunteers^power N(nu; 0, scale^2) / C(power, sigma, scale)."""
    reference = data.reference
    areas = len(data.areas)
    assert reference is not None and reference.y is not None
    regression = NestedError.of(data.y, data.design(), data.adjusted_weights, data.area, areas)
    statistics = regression.statistics
    root = np.sqrt(regression.statistics.gain)
    between = np.column_stack([statistics.c, statistics.t])
    volunteers = {
        "products": statistics.within + between.T @ between,
        "sums": between * root[:, None],
        "weight": statistics.gain,
    }
    prior = [power * constant(f"volunteer_{key}", value) for key, value in volunteers.items()]
    rows = np.column_stack(
        [data.design(reference.x) @ regression.scaling, reference.y - regression.centre]
    )
    area = np.zeros(len(rows), dtype=int) if areas == 1 else reference.area
    likelihood = _sums("reference", rows, reference_weights, area, areas)
    both = [a + b for a, b in zip(prior, likelihood, strict=True)]

    ratio = (scale / sigma) ** 2
    factor = _factor(both, ratio)
    diagonal = pt.diagonal(factor)[:-1]
    # A unit triangle has determinant 1, so the transform's Jacobian stays exact as it moves.
    triangle = pt.linalg.solve_triangular(
        (factor[:-1, :-1] / diagonal).T, pt.eye(diagonal.shape[0]), lower=False
    )
    origin = constant("term_origin", regression.coefficients(0 * statistics.c[0]))
    scaling = constant("term_scaling", regression.scaling)
    inverse = constant("term_inverse", np.linalg.inv(regression.scaling))
    centre = (factor[-1, :-1] + factor[:-1, :-1].T @ (inverse @ origin)) / diagonal
    beta = location("beta", (Rotation(), scaling @ triangle, centre, sigma / diagonal), dims="term")
    contrast = pt.concatenate([-(inverse @ (beta - origin)), [1.0]])
    nu = normal_effects("nu", 0.0, scale, both[1] @ contrast / sigma**2, both[2] / sigma**2, "area")

    products, sums, weight = prior
    squares = contrast @ products @ contrast + (nu * (weight * nu - 2 * (sums @ contrast))).sum()
    pivots = pt.diagonal(_factor(prior, ratio))
    log_constant = (
        -pt.log1p(ratio * weight).sum() / 2
        - pt.log(pivots[:-1] / sigma).sum()
        - (pivots[-1] / sigma) ** 2 / 2
    )
    pm.Potential("power_prior", -squares / (2 * sigma**2) - log_constant)
    return beta, nu
