"""A multilevel design as a plain `pm.Model`.

Each term's coefficients are reparameterised by their normal posterior under the pilot fit, given
the terms before it. The terms that belong to single areas come last.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy import sparse

from ...data.arrays import Array, first_rows, row_codes
from ...data.errors import warn
from ...data.prepared.survey import SurveyData
from ..parts.context import constant, length, model_record, open_model, override, register
from ..parts.errors import normal_sum
from ..parts.reparameterisations import Affine, Rotation, combined
from ..parts.variables import defined, location, normal_density, positive
from ..specification import Priors, Tensor
from ..terms.base import Scale
from .compound import AnyDesign
from .design import Basis, Effect, MultilevelDesign
from .posterior import SIGMA, Posterior

_COMPOSITION = "the composition model, which is fitted apart and takes no priors"
_RETIRED = {
    "tails": "normal area effects, with the scale area_scale",
    "variety": "a fixed scale exponent; area_scale sets the areas' spread",
    "link": "area_covariates= in prepare",
    "area_turnout": "area_covariates= in prepare",
    "spatial_share": "map_scale, beside area_scale",
    "smooth_scale": "a scale for each spline, such as smooth_age_scale",
    **dict.fromkeys(
        ("tilt_turnout", "bend_turnout", "tilt_scale", "bend_scale", "reference_tilt_scale"),
        _COMPOSITION,
    ),
    "slope_scale": 'interactions=[("area", covariate)], which gives each area a slope',
    "stratum_scale": "the covariates' own terms, since this model has no cell effects",
}
"""The keys of `priors=` in the first release, and what has replaced them."""


def _data(name: str, value: Array | float, dims: str | None = None) -> Tensor:
    """Under a name that no term can have."""
    return constant(f"data.{name}", value, dims)


def _current(priors: Priors, effects: Sequence[Effect]) -> Priors:
    """The priors under today's names."""
    names, priors = [effect.scale_name for effect in effects], dict(priors)
    splines = [name for name in names if name.startswith("smooth_")]
    if splines and "smooth_scale" in priors:
        priors = dict.fromkeys(splines, priors.pop("smooth_scale")) | priors
    for name in [name for name in priors if name in _RETIRED and name not in names]:
        warn(f"priors[{name!r}] is not used. It was replaced by {_RETIRED[name]}.")
        del priors[name]
    return priors


def _product(name: str, matrix: sparse.sparray, vector: Tensor) -> Tensor:
    """matrix @ vector, with the matrix held as data."""
    entries = sparse.coo_array(matrix)
    row, column = (
        _data(f"{name}_{axis}", own.astype(np.int64))
        for axis, own in zip(("row", "column"), entries.coords, strict=True)
    )
    values = _data(f"{name}_value", entries.data) * vector[column]
    return pt.zeros((_data(f"{name}_rows", entries.shape[0]),))[row].inc(values)


def _scale(name: str, scale: Scale, unit: Tensor, guess: tuple[float, float] | None) -> Tensor:
    """`guess` is the mode and SD of its log, unless it is fixed."""
    size = scale.size * unit
    if guess is None:
        return size
    laws = {"half-normal": pm.HalfNormal.dist(size), "rayleigh": pm.Weibull.dist(2, size * 2**0.5)}
    typical = _data(f"{name}_guess", np.exp(guess[0]))
    return positive(name, typical, _data(f"{name}_spread", guess[1]), laws[scale.law])


def _joint_density(value: Tensor, mean: Tensor, scale: Tensor) -> Tensor:
    return normal_density(value, mean, scale).sum()


def _coefficients(posterior: Posterior, mode: Array, sds: list[Tensor], variance: Tensor) -> Tensor:
    """Add each term's coefficients, and return them all in the design's order."""
    quadratic, effects = posterior.quadratic, posterior.design.effects
    factor, shared = posterior.factor(mode[None]), quadratic.shared
    # The shared columns' products and score, with the areas' own terms integrated out.
    reduced = np.tril(quadratic.reduced(factor.cross[0], factor.wide[0]))
    reduced, with_prior = reduced + np.tril(reduced, -1).T, factor.shared[0] @ factor.shared[0].T
    places = np.split(np.arange(quadratic.size), posterior.ends)
    made: dict[int, Tensor] = {}
    for k in sorted(range(len(effects)), key=lambda k: effects[k].owners is not None):
        effect, name = effects[k], effects[k].name
        earlier = np.concatenate([np.zeros(0, int), *(places[j] for j in made)])
        if effect.owners is None:
            stop = len(earlier) + len(places[k])
            own, later = slice(len(earlier), stop), slice(stop, len(shared))
            reach = np.linalg.solve(with_prior[later, later], reduced[later, own]).T
            rows = reduced[own] - reach @ reduced[later]
            precision, rotation = np.linalg.eigh(rows[:, own])
            moment, overlap = rows[:, -1] @ rotation, rotation.T @ rows[:, : len(earlier)]
            transform: tuple[Tensor, ...] = Rotation(), _data(f"{name}_rotation", rotation)
        else:
            precision, moment = quadratic.gram.diagonal()[places[k]], quadratic.moment[places[k]]
            overlap, transform = quadratic.gram[places[k]][:, earlier], (Affine(),)
        score = _data(f"{name}_score", moment)
        if made:
            score -= _product(f"{name}_overlap", overlap, pt.concatenate(list(made.values())))
        precision = _data(f"{name}_precision", precision.clip(0))
        transform += combined(0.0, sds[k] ** -2, score / variance, precision / variance)
        if effect.scale.law == "fixed" and override(name) is not None:
            made[k] = location(name, transform, dims=effect.dim)
        else:
            draw = pm.Normal.dist(0, sds[k], size=(length(effect.dim),))
            joint = effect.owners is None
            density = _joint_density if joint else normal_density
            made[k] = defined(
                name, draw, density, [0.0, sds[k]], transform, dims=effect.dim, joint=joint
            )
    return pt.concatenate([made[k] for k in range(len(effects))])


@dataclass(frozen=True)
class _Part:
    """What one part of a design adds to the model."""

    predictors: list[Tensor]
    """At each row of the sample, for each of its stages."""
    sd: Tensor | None
    log_likelihood: Tensor
    """From sufficient statistics."""


def _predicted(posterior: Posterior, y: Array, b: Tensor, sd: Tensor | None) -> _Part:
    design, family, own = posterior.design, posterior.family, posterior.design.suffix
    rows, y = [effect.rows[design.sample] for effect in design.effects], design.observed(y)
    offset = np.zeros(len(y)) if design.offset is None else design.offset
    pattern = row_codes(*rows, y * (not family.is_gaussian), offset)
    basis = Basis(design.effects, first := first_rows(pattern))
    predictor = _data(f"centre{own}", design.centre + offset[first]) + _product(
        f"pick{own}", basis.choice, _product(f"x{own}", basis.tables, b)
    )
    predictors = [
        predictor[_data(f"unit_pattern{own}.{stage}", positions, "unit")]
        for stage, positions in enumerate(np.split(pattern, design.stages))
    ]
    if family.is_gaussian:
        sums = posterior.quadratic
        squares = b * (_product("gram", sums.gram, b) - 2 * _data("moment", sums.moment))
        total = normal_sum(_data("squares", sums.squares) + squares.sum(), sd, sums.count)
    else:
        each = pm.logp(family.distribution(predictor, sd), _data(f"pattern_y{own}", y[first]))
        total = (_data(f"pattern_count{own}", np.bincount(pattern, design.weights)) * each).sum()
    return _Part(predictors, sd, total)


def _part(design: MultilevelDesign, y: Array) -> _Part:
    """Add each term's scale and coefficients."""
    posterior, family = Posterior(design, y), design.family
    mode, spreads = posterior.pilot_fit()
    guesses = dict(zip(posterior.names, zip(mode, spreads, strict=True), strict=True))
    unit, sds = _data(f"outcome_scale{design.suffix}", design.unit), []
    for own in design.effects:
        if own.dim != "area":
            pm.modelcontext(None).add_coord(own.dim, own.labels)
        scale = _scale(own.scale_name, own.scale, unit, guesses.get(own.scale_name))
        sds.append(scale * _data(f"{own.name}_factor", own.factors))
    guess = guesses.get("sigma", (np.log(posterior.sd), 0.3))
    sd = _scale(family.noise, SIGMA, unit, guess) if family.noise else None
    b = _coefficients(posterior, mode, sds, sd**2 if family.is_gaussian else 1.0)  # type: ignore[operator]
    return _predicted(posterior, y, b, sd)


def _powered_density(value: Tensor, law: Tensor, power: Tensor) -> Tensor:
    return power * pm.logp(law, value)


def multilevel(data: SurveyData, design: AnyDesign, priors: Priors | None) -> pm.Model:
    """Each part's terms, and then the outcome, with its likelihood in sufficient statistics."""
    effects, first = [own for part in design.parts for own in part.effects], design.parts[0]
    with open_model(data, _current(priors or {}, effects)) as model:
        samples, record = design.samples(data), model_record()
        parts = [_part(part, own.y) for part, own in zip(design.parts, samples, strict=True)]
        predictors = [own for part in parts for own in part.predictors]
        law = design.distribution(predictors, parts[-1].sd)
        outcome = _data("outcome", first.observed(data.y), "unit")
        # Every row reaches the first stage.
        if ((weights := first.weights[: data.n_rows]) != 1).any():
            parameters = [law, _data("weight", weights, "unit")]
            defined("y", law, _powered_density, parameters, dims="unit", observed=outcome)
        else:
            register(law, "y", "unit", observed=outcome)
        record.sufficient["y"] = sum(part.log_likelihood for part in parts)
        record.specification = design.specification()
    return model
