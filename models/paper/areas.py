"""What `area_effects=True` means for the paper's models, whichever sampler draws them."""

from dataclasses import replace

import numpy as np

from ...data.arrays import Array
from ...data.prepared.survey import SurveyData
from ..model import COMPOSED
from ..specification import Specification
from .pilot import normal_pilot

AREA_EFFECT = "area_effect"
AREA_RHO = "rho_area"
_BACKFITS = 20


def composed(specification: Specification) -> Specification:
    """The same model, predicted over the population of `crossed`."""
    return replace(specification, kind=COMPOSED)


def strata_specification(data: SurveyData, errors: str, area_effects: bool) -> Specification:
    """That of a model of the strata, with this kind of errors.

    With area effects the population's cells do the work of derived weights. On the variances, those
    would only let a few units decide each area's effect. The user's own weights may know more.
    """
    if not area_effects:
        return Specification("linear", errors, {"stratum": "mu"})
    is_weighted = data.weighting == "given" or data.target is None
    return Specification(COMPOSED, errors, {"stratum": "mu", "area": AREA_EFFECT}, is_weighted)


def additive_fit(data: SurveyData, weights: Array) -> tuple[Array, Array, Array]:
    """A pilot: the strata's means, the areas' shrunken effects, and their means of what is left."""
    areas = len(data.areas)
    effects = np.zeros(areas)
    for _ in range(_BACKFITS):
        strata = normal_pilot(data.y - effects[data.area], weights, data.stratum, len(data.strata))
        left = normal_pilot(data.y - strata.means[data.stratum], weights, data.area, areas)
        sampled = left.weights > 0
        noise = left.variance / left.weights[sampled]
        between = max(np.mean(left.means[sampled] ** 2 - noise), noise.min())
        effects[sampled] = left.means[sampled] * between / (between + noise)
    return strata.means, effects, left.means
