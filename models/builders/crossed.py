"""The default model: covariates, strata, areas, and the areas' uncertain make-up."""

from numbers import Real

import pymc as pm

from ...data.errors import DataError
from ...data.prepared.survey import SurveyData
from ..blueprint import Priors, builder
from ..design.crossed import CrossedDesign, Family, crossed_design
from ..parts import survey_model
from ..parts.composition import area_composition
from ..parts.crossed import (
    area_effects,
    area_variety,
    crossed_outcome,
    departure_scale,
    shared_effects,
    working_model,
)


@builder
def crossed(
    data: SurveyData,
    *,
    family: Family | None = None,
    departure: float = 0.05,
    design: CrossedDesign | None = None,
    priors: Priors | None = None,
) -> pm.Model:
    """For unit j of area i, in cell g of the crossed covariates and class k of the score s:

        eta_j   = x_j' beta + smooths(x_j) + stratum_effect_g + nu_i + slope_i s_j
        y_j     ~ N(eta_j, sigma^2 / v_k), or log y_j likewise, or Bernoulli(expit(eta_j))
        nu_i    ~ Student-t(2 + tails, link tilt_i + area_turnout log n_i, area_scale n_i^-variety)
        n_i.    ~ Multinomial(softmax(alpha_k + tilt_i z_k + bend_i z_k^2))

    The tilt and the bend follow n_i too, and with a map nu has BYM2's spatial part.
    The score is a rough first fit of y on the covariates, and v_k its residual precision in
    class k. z_k is the class's normal score. The other effects are normal, with half-normal scales.

    `fit` then draws the classes' sizes from the reference sample, shares them among the areas,
    and predicts the units that did not volunteer. That step gives `area_mean`, so `pm.sample`
    alone does not. Derived weights serve only to estimate the areas' sizes.

    It assumes that, given covariates and area, volunteers are like the rest; see `sensitivity`.

    Args:
        family: "normal", "lognormal" or "binary". By default a two-valued outcome is binary and
            any other normal, which estimates the mean of a skewed outcome too.
        departure: In each area, the units that did not volunteer depart from the volunteers by a
            normal amount with this share of the errors' SD, times n_i^-variety. It widens the
            intervals and leaves the estimates alone.
        design: Columns and classes to use in place of deriving them, as when resampling.
    """
    if not (isinstance(departure, Real) and 0 <= departure <= 10):
        raise DataError(
            f"departure is {departure!r}. Give a share of the errors' SD, such as 0.05."
        )
    design = design or crossed_design(data, family)
    with survey_model(data, priors) as model:
        work = working_model(data, design)
        variety = area_variety(data)
        tilt = area_composition(data, design, variety)
        coefficients = shared_effects(work)
        crossed_outcome(work, coefficients, area_effects(work, coefficients, tilt, variety))
        departure_scale(work, departure)
    return model
