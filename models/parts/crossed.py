"""The effects and the outcome of `crossed`."""

from dataclasses import dataclass

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from ...data.arrays import first_rows, row_codes
from ...data.prepared.survey import SurveyData
from ..blueprint import Anatomy, Tensor
from ..design.crossed import COEFFICIENT_SD, CrossedDesign, outcome_fit, shared_part, turnout
from ..design.normals import Rough
from .blocks import Block, area_information, area_pulls, coefficient_blocks
from .context import blueprint, constant, prior
from .errors import normal_sum
from .guides import Guide, combined
from .maps import spatial_part
from .variables import defined, location, normal_effects, positive


@dataclass(frozen=True)
class Working:
    """The design, its rough fit, and the error scale that the guides use."""

    data: SurveyData
    design: CrossedDesign
    rough: Rough
    unit: Tensor
    size: Tensor
    """The outcome's SD, which the priors follow; for a binary one, on the latent logistic scale."""
    sigma: Tensor
    typical: float
    """The rough error variance over unit^2."""
    noise: Tensor
    """What a departure is a share of: sigma, or for a binary outcome a stand-in for it."""

    def scale(self, name: str, spread: float, dims: str | None = None) -> Tensor:
        """A standard deviation, half-normal with this multiple of the outcome's."""
        default = pm.HalfNormal.dist(spread * self.size)
        return positive(name, 0.2 * spread * self.size, 0.5, default, dims)


def working_model(data: SurveyData, design: CrossedDesign) -> Working:
    """Add sigma, unless the outcome is binary."""
    rough, unit = outcome_fit(data, design), constant("outcome_scale", design.scale)
    if design.family == "binary":
        signal = shared_part(design, design.sample, rough.coefficients).std()
        size = constant("latent_scale", np.sqrt(signal**2 + np.pi**2 / 3))
        # There is no error SD to go by, and areas depart most where the covariates matter most.
        noise = constant("latent_noise", 1.5 * signal)
        return Working(data, design, rough, unit, size, pt.constant(1.0), 1.0, noise)
    normals = rough.normals
    explained = rough.coefficients @ normals.moment + (rough.effects * normals.area_moment).sum()
    typical = max((normals.squares - explained) / data.n, 1e-4)
    guess = unit * constant("sigma_guess", typical**0.5)
    sigma = positive(
        "sigma", guess, constant("sigma_spread", data.n**-0.5), pm.HalfNormal.dist(2 * unit)
    )
    return Working(data, design, rough, unit, unit, sigma, typical, sigma)


def shared_effects(work: Working) -> Tensor:
    """Linear terms, smooths and stratum effects, as one vector of coefficients."""
    model, columns, cells = pm.modelcontext(None), work.design.columns, work.design.cells
    model.add_coord("column", columns.terms)
    blocks = [
        Block("beta", "column", COEFFICIENT_SD * work.unit, np.zeros(len(columns.terms)), True)
    ]
    if columns.smooths:
        model.add_coord("curve", [columns.covariates[s.column].name for s in columns.smooths])
        model.add_coord("knot", np.arange(len(columns.owners)))
        scale = work.scale("smooth_scale", 0.5, "curve")[constant("knot_curve", columns.owners)]
        blocks.append(Block("smooth", "knot", scale, columns.owners))
    if cells:
        model.add_coord("cell", cells)
        blocks.append(
            Block("stratum_effect", "cell", work.scale("stratum_scale", 0.25), np.zeros(len(cells)))
        )
    return coefficient_blocks(blocks, work.rough, work.unit, work.sigma**2, work.typical)


def _student_density(value: Tensor, centre: Tensor, scale: Tensor, df: Tensor) -> Tensor:
    constants = pt.gammaln((df + 1) / 2) - pt.gammaln(df / 2) - pt.log(np.pi * df) / 2
    return constants - pt.log(scale) - (df + 1) / 2 * pt.log1p(((value - centre) / scale) ** 2 / df)


def _usually_small(name: str, scale: Tensor) -> Tensor:
    """A coefficient that adds little noise where the data say nothing, and is else free."""
    return location(name, (Guide(), 0.0, scale), pm.StudentT.dist(3, mu=0, sigma=scale))


def departure_scale(work: Working, departure: float) -> None:
    """How far an area's other units may lie from its volunteers. No data inform this."""
    if len(work.data.areas) > 1:
        share = constant("departure_share", float(departure))
        pm.Deterministic("departure_scale", share * work.noise)


def area_variety(data: SurveyData) -> Tensor:
    """The factor on each area's scales. Small areas tend to differ more than large ones do."""
    if len(data.areas) == 1:
        return 1.0
    decay = location("variety", (Guide(), 0.25, 0.15), pm.Normal.dist(0.25, 0.15))
    return pt.exp(-decay * constant("turnout", turnout(data), "area"))


def area_effects(
    work: Working, coefficients: Tensor, tilt: Tensor, variety: Tensor
) -> list[Tensor]:
    """Each area's heavy-tailed level, then its slope on the score. One area needs neither."""
    if len(work.data.areas) == 1:
        return []
    variance, gram = work.sigma**2, work.rough.normals.area_gram
    pulls = [pull / variance for pull in area_pulls("area", work.rough, coefficients, work.unit)]
    information, *others = (part / variance for part in area_information("area", work.rough))
    # Real areas always differ, so this prior, unlike a half-normal, falls to nothing at zero.
    scale = positive("area_scale", 0.2 * work.size, 0.5, pm.Gamma.dist(1.5, 2.25 / work.size))
    scale, slopes = scale * variety, []
    trend = _usually_small("area_turnout", 0.03 * work.size)
    centre = trend * constant("turnout", turnout(work.data), "area")
    df = 2 + prior("tails", pm.Gamma.dist(2, 0.2))
    if tilt is not None:
        link = _usually_small("link", work.size / 10)
        centre += link * tilt
    if others:
        both, own = others
        level, spread = combined(centre, scale**-2, pulls[0], information)
        own -= (both * spread) ** 2
        slope_scale = positive("slope_scale", work.size / 15, 0.5, pm.Gamma.dist(3, 15 / work.size))
        free = normal_effects("free_slope", 0.0, slope_scale, pulls[1] - both * level, own, "area")
        # A slope common to all areas would count the score's own fit to the data twice.
        common = (constant("slope_weight", gram[:, 1, 1] / gram[:, 1, 1].sum()) * free).sum()
        slopes = [pm.Deterministic("slope", free - common, dims="area")]
        pulls[0] -= both * slopes[0]
    spatial, scale = spatial_part(
        work.data.area_neighbors, scale, pulls[0] - information * centre, information
    )
    centre = centre + spatial
    guide = Guide(), *combined(centre, (df - 1) / (df * scale**2), pulls[0], information)
    draw = pm.StudentT.dist(df, mu=centre, sigma=scale)
    return [defined("nu", draw, _student_density, [centre, scale, df], guide, dims="area"), *slopes]


def crossed_outcome(work: Working, coefficients: Tensor, effects: list[Tensor]) -> None:
    """Observe the outcome, and record its likelihood in sufficient statistics."""
    data, design, rows = work.data, work.design, work.design.sample
    y = constant("outcome", design.response(data.y), "unit")
    if design.family == "binary":
        pattern = row_codes(data.area, rows.cell, *rows.x.T)
        predictor = _predictor(work, coefficients, effects, first_rows(pattern))
        chosen = predictor[constant("unit_pattern", pattern, "unit")]
        pm.Bernoulli("y", logit_p=chosen, observed=y, dims="unit")
        events = constant("pattern_events", np.bincount(pattern, data.y))
        trials = constant("pattern_trials", np.bincount(pattern) * 1.0)
        blueprint().shortcuts["y"] = (
            events * predictor - trials * pt.log(1 + pt.exp(predictor))
        ).sum()
    else:
        spread = constant("unit_spread", design.precision[rows.member] ** -0.5, "unit")
        predictor = _predictor(work, coefficients, effects, np.arange(data.n))
        pm.Normal("y", predictor, work.sigma * spread, observed=y, dims="unit")
        blueprint().shortcuts["y"] = normal_sum(
            _squares(work, coefficients, effects), work.sigma, data.n
        )
    blueprint().anatomy = Anatomy("crossed", design.family, weighted=False, design=design)


def _predictor(
    work: Working, coefficients: Tensor, effects: list[Tensor], index: np.ndarray
) -> Tensor:
    rows = work.design.sample.take(index)
    dense = constant("x", work.design.columns.matrix(rows.x))
    by_cell = pt.concatenate([coefficients[dense.shape[1] :], [0.0]])[
        constant("row_cell", rows.cell)
    ]
    total = (
        constant("centre", work.design.centre) + dense @ coefficients[: dense.shape[1]] + by_cell
    )
    for effect, column in zip(effects, (1.0, constant("score", rows.score)), strict=False):
        total += effect[constant("row_area", work.data.area[index])] * column
    return total


def _squares(work: Working, b: Tensor, effects: list[Tensor]) -> Tensor:
    normals, unit = work.rough.normals, work.unit
    total = unit**2 * constant("squares", normals.squares)
    total += (
        b * (constant("gram", normals.gram) @ b - 2 * unit * constant("moment", normals.moment))
    ).sum()
    for i, (effect, pull) in enumerate(
        zip(effects, area_pulls("area", work.rough, b, unit), strict=False)
    ):
        total -= 2 * (effect * pull).sum()
        for j, other in enumerate(effects):
            product = constant(f"area_gram{min(i, j)}{max(i, j)}", normals.area_gram[:, i, j])
            total += (effect * product * other).sum()
    return total
