"""The default model: multilevel regression and poststratification."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from ...data.arrays import as_list
from ...data.errors import DataError, is_number, warn_unused
from ...data.prepared.survey import SurveyData
from ..caches import import_pytensor
from ..families import ALL_FAMILIES, COMPOUND_FAMILIES, as_the_family_reads, family_name
from ..multilevel.cells import AREA, CELL, PREVIOUS, SCORE, STAGE, WAVE, Cells, unit_covariates
from ..multilevel.compound import AnyDesign, CompoundDesign, grouped, stacked, with_suffixes
from ..multilevel.design import MultilevelDesign, tabulated
from ..multilevel.pilot import PilotFit, likelihood_weights
from ..population.choice import population_of
from ..population.estimated import log_sample_sizes
from ..specification import Priors, builder
from ..terms import Icar, Iid, Interaction, Linear, RandomWalk, Scale, Spline, Term
from ..terms.interaction import Interactions, interaction_terms
from ..terms.previous import PreviousBound, previous_varies, with_previous

if TYPE_CHECKING:
    import pymc as pm

SELECTION_BIAS = 0.05
SCALE_EXPONENT = 0.2
"""Small areas differ more than large ones: their SDs go as the sample size to minus this power."""


@builder
def crossed(
    data: SurveyData,
    *,
    family: str | None = None,
    interactions: Interactions = (),
    terms: Sequence[Term] = (),
    selection_bias: float = SELECTION_BIAS,
    departure: float | None = None,
    design: AnyDesign | None = None,
    priors: Priors | None = None,
) -> "pm.Model":
    """For unit j of area i, in cell g of the crossed covariates, with prognostic score s_j:

        eta_j = x_j' beta + splines(x_j) + random walks(x_j) + stratum_effect_g
                + z_i' area_beta + larger areas' effects + nu_i + slope_i s_j + map_i
                + wave_t + area_wave_it
        y_j   ~ N(eta_j, sigma^2), or log y_j likewise, or Bernoulli(expit(eta_j)), or
                negative binomial with mean exposure_j exp(eta_j)
        nu_i  ~ N(0, (area_scale n_i^-0.2)^2), with n_i relative to the typical area's

    The score is a pilot fit of y on the covariates. The other effects are normal too, and
    those of wave t are random walks. Categories and hurdles are several such models, in stages.

    `fit`, or `predict` after `pm.sample`, gives `area_mean` by predicting the units that did not
    volunteer, cell by cell. It takes the volunteers to be like the rest, given covariates and area,
    and then allows for their bias. Any previous value is one of the z.

    Args:
        family: "normal", "lognormal", "binary", "count", "hurdle", "ordinal" or "categorical". By
            default it follows the data: numbers with no exposure are normal, which estimates the
            mean of a skewed outcome too.
        interactions: Pairs, or longer tuples, of covariates, area covariates, larger areas,
            "area" and "wave", as in [("region", "educ")].
        terms: More terms, from `smallarea.models.terms` or your own.
        selection_bias: In each area, the units that did not volunteer differ from the volunteers
            by a normal amount with this share of the errors' SD, times n_i^-0.2. It widens the
            intervals and leaves the estimates alone.
        departure: An alias of `selection_bias`.
        design: The terms and population to use in place of deriving them, as when resampling.
    """
    import_pytensor()
    from ..multilevel.model import multilevel

    data = as_the_family_reads(data, family)
    bias = {"selection_bias": selection_bias, "departure": departure}
    design = crossed_design(data, family, interactions, terms, design=design, **bias)
    return multilevel(data, design, priors)


def crossed_design(
    data: SurveyData,
    family: str | None = None,
    interactions: Interactions = (),
    terms: Sequence[Term] = (),
    *,
    selection_bias: float | None = SELECTION_BIAS,
    departure: float | None = None,
    design: AnyDesign | None = None,
) -> AnyDesign:
    """The model's terms, tabulated at the sample and the population."""
    if departure is not None and selection_bias != SELECTION_BIAS:
        raise DataError("departure= is an alias of selection_bias=. Give only one of them.")
    bias = selection_bias if departure is None else departure
    if not (bias is not None and is_number(bias) and 0 <= bias <= 10):
        name = "selection_bias" if departure is None else "departure"
        raise DataError(f"{name} is {bias!r}. Give a share of the errors' SD, such as 0.05.")
    if design:
        return design
    name, by_area, several = family_name(data, family), data.area_columns, len(data.areas) > 1
    covariates, population = unit_covariates(data), population_of(data)
    factors, powers = np.exp(-SCALE_EXPONENT * log_sample_sizes(data)), likelihood_weights(data)
    names, is_noisy = [own.name for own in covariates], False

    def part(rows: SurveyData, family: str, stages: Sequence[str] = ()) -> MultilevelDesign:
        nonlocal is_noisy
        cells = Cells.of(rows, population, covariates, stages)
        predictors, waves = [own.name for own in by_area.covariates], bool(data.waves)
        of_previous = []
        if rows.previous is not None:
            cells = with_previous(cells, rows.previous, ALL_FAMILIES[name].link_of(data))
            of_previous.append(PreviousBound())
        if previous_varies(cells):
            predictors.append(PREVIOUS)
        of_units = [
            Linear([own.name for own in covariates if not own.ranks], name="beta", intercept=True),
            *(Spline(own.name) for own in covariates if not own.levels),
            *(RandomWalk(own.name) for own in covariates if own.ranks),
            *[Iid(CELL, name="stratum_effect", scale=Scale(0.25))] * (CELL in cells.variables),
        ]
        of_areas = [
            Linear(predictors, name="area_beta", scale=Scale(1, "fixed")),
            *of_previous,
            *[Linear(STAGE, name="threshold")] * bool(stages),
            *[RandomWalk(WAVE, name="wave_step", scale=Scale(1))] * waves,
            *(Iid(own.name) for own in by_area.nested_in),
            *[Iid(AREA, name="nu", scale=Scale(0.5, "rayleigh"), factors=factors)] * several,
        ]
        pilot = PilotFit.of(rows, family, population, powers, cells, of_units, of_areas)
        # Previous values predict the first wave, so the areas' own walks start from there.
        area_walk = RandomWalk(WAVE, from_first=data.previous is not None)
        others = [
            *[Interaction(AREA, SCORE, name="slope", scale=Scale(0.2))]
            * (several and pilot.varies),
            *([Icar(data.area_neighbors)] if data.area_neighbors else []),
            *[Interaction(AREA, area_walk, name="area_wave_step")] * (several and waves),
            *[Interaction(STAGE, Linear(names), name="stage_beta")] * bool(stages and names),
            *[Interaction(AREA, STAGE, name="stage_nu")] * bool(stages and several),
            *interaction_terms(interactions),
            *as_list(terms or ()),
        ]
        effects = tabulated(others, cells.with_score(pilot.score), pilot.design.effects)
        is_noisy |= pilot.noise > 1e-9 * pilot.design.unit
        scale = bias * pilot.noise * factors * several
        return replace(pilot.design, effects=effects, selection_scale=scale)

    if compound := COMPOUND_FAMILIES.get(name):
        order = compound.order(data)
        groups = grouped(compound, compound.stages(data, order))
        parts = [
            part(stacked(data, own), own[0].family_name, [s.label for s in own] * (len(own) > 1))
            for own in groups
        ]
        parts = with_suffixes(parts, [own[0].label for own in groups])
        design = CompoundDesign(name, tuple(parts), order)
    else:
        design = part(data, name)
    if bias not in (0, SELECTION_BIAS) and not (several and is_noisy):
        warn_unused("selection_bias", "several areas and, for a binary outcome, covariates")
    return design
