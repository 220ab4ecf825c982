"""Regression coefficients with normal area effects."""

import numpy as np
import pytensor.tensor as pt
from scipy.linalg import eigh

from ...data.weighting.neighbors import Graph
from ..paper.conjugate import NestedError
from ..specification import Tensor
from .context import snapshot
from .loops import product
from .maps import spatial_part
from .reparameterisations import Rotation
from .variables import location, normal_effects


def nested_effects(
    regression: NestedError, sigma: Tensor, scale: Tensor, graph: Graph | None = None
) -> tuple[Tensor, Tensor, Tensor]:
    """Flat beta, nu_i ~ N(0, scale^2), and the weighted sum of squared errors that they leave."""
    statistics = regression.statistics
    gain = snapshot("area_weight", regression.statistics.gain, "area")
    ratio = max(statistics.best_ratio(), 0.5 / statistics.gain.mean())
    precision, mean, _ = (part[0] for part in statistics.solve(np.array([ratio])))
    # This basis parts what is learnt within areas from what depends on the areas' scale.
    inside, basis = eigh(statistics.within[:-1, :-1], precision)
    loadings = snapshot("term_between", (statistics.c @ basis).T ** 2)
    between = product(loadings, 1 / (sigma**2 + scale**2 * gain))
    spread = 1 / pt.sqrt(snapshot("term_within", inside.clip(0)) / sigma**2 + between)
    to_beta = regression.scaling @ basis
    centre = snapshot("term_guess", np.linalg.solve(to_beta, regression.coefficients(mean)))
    beta = location(
        "beta", (Rotation(), snapshot("term_basis", to_beta), centre, spread), dims="term"
    )

    origin = snapshot("term_origin", regression.coefficients(0 * mean))
    b = product(snapshot("term_scaling", np.linalg.inv(regression.scaling)), beta - origin)
    gaps = snapshot("area_outcome", statistics.t) - product(snapshot("area_terms", statistics.c), b)
    seen = pt.sqrt(gain) * gaps / sigma**2, gain / sigma**2
    nu = normal_effects("nu", *spatial_part(graph, scale, *seen), *seen, "area")
    contrast = pt.concatenate([b, [-1.0]])
    within = (contrast * product(snapshot("within", statistics.within), contrast)).sum()
    return beta, nu, within + ((gaps - pt.sqrt(gain) * nu) ** 2).sum()
