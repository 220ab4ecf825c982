"""An effect for each area, beside the strata's: the part that `area_effects=True` adds."""

from dataclasses import replace

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from ..paper.areas import AREA_EFFECT, AREA_RHO, additive_fit, composed
from ..paper.scales import unit_weights
from .context import derived, length
from .effects import effect_scale
from .errors import Errors
from .reparameterisations import Stretch
from .variables import defined, joint_normal_density


def with_area_effects(errors: Errors) -> Errors:
    """Add area_effect_i ~ N(0, rho_area / (1 - rho_area) sigma^2) to the outcome's mean.

    Call it before the strata's effects are made. The population is then that of `crossed`.
    """
    data, evidence = errors.data, errors.evidence
    weights = unit_weights(data, errors.specification.weighted)
    stratum_means, area_guess, area_means = additive_fit(data, weights)
    area_weights = np.bincount(data.area, weights, len(data.areas))
    shares = area_weights / area_weights.sum()
    efficiency = evidence.weights.sum() / weights.sum()

    scale = effect_scale(AREA_RHO, errors.sigma)
    precision = derived("area_weight", efficiency * area_weights, "area") / evidence.variance
    variance = 1 / (precision + scale**-2)
    kept = precision * variance
    means = derived("area_guess", area_means, "area")
    centre = kept * (means - (kept * means).sum() / kept.sum())
    # The strata's level is flat, so the data say nothing of the areas' common level.
    direction = precision * pt.sqrt(variance)
    norm = (direction**2).sum()
    stretch = pt.sqrt(1 + norm * scale**2 / kept.sum())
    transform = Stretch(), direction / pt.sqrt(norm), stretch, centre, pt.sqrt(variance)
    draw = pm.Normal.dist(0, scale, size=(length("area"),))
    effect = defined(
        AREA_EFFECT, draw, joint_normal_density, [0.0, scale], transform, dims="area", joint=True
    )

    level = (derived("area_share", shares, "area") * effect).sum()
    evidence = replace(evidence, means=stratum_means + shares @ area_guess).through(0.0, level)
    specification = composed(errors.specification)
    return replace(errors, specification=specification, evidence=evidence, area=effect)
