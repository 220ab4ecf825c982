"""Each area's make-up: counts by score class, tilted towards high or low scores."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from ...data.arrays import Array
from ...data.survey import SurveyData
from ..blueprint import Tensor
from ..design.crossed import CrossedDesign
from ..design.normals import tilt_fit
from .blocks import Block, area_pulls, coefficient_blocks
from .context import blueprint, constant
from .variables import normal_effects, positive


def _tilted_counts(
    prefix: str, counts: Array, position: Array, base: Tensor, spread: float
) -> Tensor:
    """counts[i] ~ Multinomial(softmax(alpha + tilt_i position)), tilt_i ~ N(base_i, scale^2)."""
    rough = tilt_fit(counts, position)
    scale = positive(f"{prefix}tilt_scale", 0.3, 0.5, pm.HalfNormal.dist(spread))
    block = Block(f"{prefix}alpha", "class", pt.constant(3.0), np.zeros(len(position)))
    alpha = coefficient_blocks([block], rough, 1.0, 1.0)
    (pull,) = area_pulls(f"{prefix}tilt", rough, alpha, 1.0)
    information = constant(f"{prefix}tilt_information", rough.normals.area_gram[:, 0, 0])
    tilt = normal_effects(f"{prefix}tilt", base, scale, pull, information, "area")

    logits = alpha + tilt[:, None] * constant("position", position, "class")
    totals = constant(f"{prefix}area_count", counts.sum(axis=1), "area")
    observed = constant(f"{prefix}class_count", counts.astype(int), ("area", "class"))
    name, chance = f"{prefix}composition", pt.special.softmax(logits, axis=1)
    pm.Multinomial(name, totals, chance, observed=observed, dims=("area", "class"))
    blueprint().shortcuts[name] = (
        (constant(f"{prefix}class_total", counts.sum(axis=0)) * alpha).sum()
        + (constant(f"{prefix}position_total", counts @ position) * tilt).sum()
        - (totals * pt.log(pt.exp(logits).sum(axis=1))).sum()
    )
    return tilt


def area_composition(data: SurveyData, design: CrossedDesign) -> Tensor:
    """The population's tilt in each area, or None where the make-up needs no model.

    The volunteers give each area's tilt. A reference with areas corrects it, for places where
    volunteering depends on the covariates in their own way.
    """
    areas, target = len(data.areas), data.target
    known = target is not None and target.design is None and target.area is not None
    if design.classes == 1 or areas == 1 or known:
        return None
    pm.modelcontext(None).add_coord("class", np.arange(design.classes))
    counts = design.class_counts(design.sample, data.area, areas)
    tilt = _tilted_counts("", counts, design.position, 0.0, 1.0)
    if target is None or target.area is None:
        return tilt
    counts = design.class_counts(design.target, target.area, areas)
    return _tilted_counts("reference_", counts, design.position, tilt, 0.3)
