"""Each area's make-up: counts by score class, tilted to one end and bent about the middle."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from ...data.arrays import Array
from ...data.prepared.survey import SurveyData
from ..blueprint import Tensor
from ..design.crossed import CrossedDesign, turnout
from ..design.normals import tilt_fit
from .blocks import Block, area_information, area_pulls, coefficient_blocks
from .context import blueprint, constant
from .guides import Guide, combined
from .variables import location, normal_effects, positive


def _by_turnout(name: str, data: SurveyData) -> Tensor:
    """A trend in the areas' sample sizes."""
    trend = location(name, (Guide(), 0.0, 0.2), pm.Normal.dist(0, 0.5))
    return trend * constant("turnout", turnout(data), "area")


def _tilted_counts(
    data: SurveyData,
    prefix: str,
    counts: Array,
    shapes: Array,
    spread: float,
    variety: Tensor,
    base: Tensor = 0.0,
    bend: Tensor = None,
) -> tuple[Tensor, Tensor]:
    """counts[i] ~ Multinomial(softmax(alpha + shapes @ [tilt_i, bend_i])), tilts around `base`."""
    rough = tilt_fit(counts, shapes)
    scale = positive(f"{prefix}tilt_scale", 0.3, 0.5, pm.Gamma.dist(4, 6 / spread)) * variety
    block = Block(f"{prefix}alpha", "class", pt.constant(3.0), np.zeros(len(shapes)))
    alpha = coefficient_blocks([block], rough, 1.0, 1.0)
    pulls = area_pulls(f"{prefix}tilt", rough, alpha, 1.0)
    information, both, own = area_information(f"{prefix}tilt", rough)
    if bend is None:
        level, width = combined(base, scale**-2, pulls[0], information)
        bend_scale = positive("bend_scale", 0.2, 0.5, pm.HalfNormal.dist(0.5))
        pull, own = pulls[1] - both * level, own - (both * width) ** 2
        bend = normal_effects(
            "bend", _by_turnout("bend_turnout", data), bend_scale, pull, own, "area"
        )
    tilt = normal_effects(f"{prefix}tilt", base, scale, pulls[0] - both * bend, information, "area")

    effects = pt.stack([tilt, bend], axis=1)
    leaning = effects @ constant("class_shapes", shapes.T)
    totals = constant(f"{prefix}area_count", counts.sum(axis=1), "area")
    observed = constant(f"{prefix}class_count", counts.astype(int), ("area", "class"))
    name, chance = f"{prefix}composition", pt.special.softmax(alpha + leaning, axis=1)
    pm.Multinomial(name, totals, chance, observed=observed, dims=("area", "class"))
    seen = (constant(f"{prefix}class_total", counts.sum(axis=0)) * alpha).sum()
    seen += (constant(f"{prefix}shape_total", counts @ shapes) * effects).sum()
    # As a product, the softmax's denominator costs one pass over the areas and classes.
    blueprint().shortcuts[name] = seen - (totals * pt.log(pt.exp(leaning) @ pt.exp(alpha))).sum()
    return tilt, bend


def area_composition(data: SurveyData, design: CrossedDesign, variety: Tensor) -> Tensor:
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
    base = _by_turnout("tilt_turnout", data)
    tilt, bend = _tilted_counts(data, "", counts, design.shapes, 1.0, variety, base)
    if target is None or target.area is None:
        return tilt
    counts = design.class_counts(design.target, target.area, areas)
    return _tilted_counts(data, "reference_", counts, design.shapes, 0.3, 1.0, tilt, bend)[0]
