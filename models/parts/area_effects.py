"""An effect for each area, beside the strata's: the part that `area_effects=True` adds."""

from dataclasses import replace

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from ...data.arrays import Array
from ...data.prepared.survey import SurveyData
from ..paper.areas import AREA_EFFECT, AREA_RHO, additive_fit
from ..specification import Tensor
from .context import length, snapshot
from .likelihood import StratumLikelihood
from .reparameterisations import Stretch
from .variables import defined, effect_scale, joint_normal_density


def area_tier(
    data: SurveyData, weights: Array, sigma: Tensor, evidence: StratumLikelihood
) -> tuple[Tensor, StratumLikelihood]:
    """area_effect_i ~ N(0, rho_area / (1 - rho_area) sigma^2), and what is left for the strata."""
    stratum_means, area_guess, area_means = additive_fit(data, weights)
    area_weights = np.bincount(data.area, weights, len(data.areas))
    shares = area_weights / area_weights.sum()
    efficiency = evidence.weights.sum() / weights.sum()

    scale = effect_scale(AREA_RHO, sigma)
    precision = snapshot("area_weight", efficiency * area_weights, "area") / evidence.variance
    variance = 1 / (precision + scale**-2)
    kept = precision * variance
    means = snapshot("area_guess", area_means, "area")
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

    level = (snapshot("area_share", shares, "area") * effect).sum()
    left = replace(evidence, means=stratum_means + shares @ area_guess)
    return effect, left.through(0.0, level)
