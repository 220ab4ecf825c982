"""A multilevel design as a plain `pm.Model`.

Each term's coefficients are reparameterised by their normal posterior under the pilot fit, given
the terms before it. The terms that belong to single areas come last.
"""

from dataclasses import dataclass

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy import sparse

from ...data.arrays import Array, first_rows, row_codes
from ...data.prepared.survey import SurveyData
from ..compat.priors import current_priors
from ..parts.context import constant, length, model_record, open_model, override, register, snapshot
from ..parts.errors import normal_sum
from ..parts.loops import sparse_product
from ..parts.reparameterisations import Affine, Rotation, combined
from ..parts.variables import defined, joint_normal_density, location, normal_density, positive
from ..specification import Priors, Tensor
from ..terms.base import Scale
from .basis import Basis
from .compound import AnyDesign
from .design import MultilevelDesign
from .posterior import SIGMA, Posterior

_NEARLY_CERTAIN = 30.0
"""The logit of a settled row. A greater one would leave the other outcome no finite gradient."""


def _data(name: str, value: Array | float) -> Tensor:
    """Under a name that no term can have."""
    return snapshot(f"data.{name}", value)


def _product(name: str, matrix: sparse.sparray, vector: Tensor) -> Tensor:
    """matrix @ vector, with the matrix held as data."""
    entries = sparse.coo_array(matrix)
    row = _data(f"{name}_row", entries.coords[0].astype(np.int64))
    column = _data(f"{name}_column", entries.coords[1].astype(np.int64))
    values = _data(f"{name}_value", entries.data)
    return sparse_product(_data(f"{name}_rows", entries.shape[0]), row, column, values, vector)


def _scale(name: str, scale: Scale, unit: Tensor, guess: tuple[float, float] | None) -> Tensor:
    """`guess` is the mode and SD of its log, unless it is fixed."""
    size = scale.size * unit
    if guess is None:
        return size
    laws = {"half-normal": pm.HalfNormal.dist(size), "rayleigh": pm.Weibull.dist(2, size * 2**0.5)}
    typical = _data(f"{name}_guess", np.exp(guess[0]))
    return positive(name, typical, _data(f"{name}_spread", guess[1]), laws[scale.law])


def _coefficients(posterior: Posterior, mode: Array, sds: list[Tensor], variance: Tensor) -> Tensor:
    """Add each term's coefficients, and return them all in the design's order."""
    quadratic = posterior.quadratic
    effects = posterior.design.effects
    factor = posterior.factor(mode[None])
    shared = quadratic.shared
    # The shared columns' products and score, with the areas' own terms integrated out.
    reduced = np.tril(quadratic.reduced(factor.local[0], factor.wide[0]))
    reduced = reduced + np.tril(reduced, -1).T
    with_prior = reduced + np.diag(np.append(factor.shared_ridge[0], 0))
    gram = quadratic.gram.tocsr()
    places = np.split(np.arange(quadratic.size), posterior.ends)
    made: dict[int, Tensor] = {}
    for k in sorted(range(len(effects)), key=lambda k: effects[k].owners is not None):
        effect = effects[k]
        name = effect.name
        earlier = np.concatenate([np.zeros(0, int), *(places[j] for j in made)])
        if effect.owners is None:
            stop = len(earlier) + len(places[k])
            block = slice(len(earlier), stop)
            later = slice(stop, len(shared))
            reach = np.linalg.solve(with_prior[later, later], reduced[later, block]).T
            rows = reduced[block] - reach @ reduced[later]
            precision, rotation = np.linalg.eigh(rows[:, block])
            moment = rows[:, -1] @ rotation
            overlap = rotation.T @ rows[:, : len(earlier)]
            transform: tuple[Tensor, ...] = Rotation(), _data(f"{name}_rotation", rotation)
        else:
            precision = gram.diagonal()[places[k]]
            moment = quadratic.moment[places[k]]
            overlap = gram[places[k]][:, earlier]
            transform = (Affine(),)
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
            density = joint_normal_density if joint else normal_density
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
    design = posterior.design
    family = posterior.family
    suffix = design.suffix
    y = design.observed(y)
    offset = np.zeros(len(y)) if design.offset is None else design.offset
    offset = offset + design.certainty(design.sample).clip(-_NEARLY_CERTAIN, _NEARLY_CERTAIN)
    rows = [effect.rows[design.sample] for effect in design.effects]
    # Rows that add the same to the likelihood share a pattern. Normal ones may differ in y.
    if not family.is_gaussian:
        rows.append(y)
    pattern = row_codes(*rows, offset)
    first = first_rows(pattern)
    basis = Basis(design.effects, first)
    centre = _data(f"centre{suffix}", design.centre + offset[first])
    in_tables = _product(f"x{suffix}", basis.values @ basis.input_map(), b)
    predictor = centre + _product(f"pick{suffix}", basis.choice, in_tables)
    predictors = [
        predictor[constant(f"data.unit_pattern{suffix}.{stage}", positions, "unit")]
        for stage, positions in enumerate(np.split(pattern, design.stages))
    ]
    if family.is_gaussian:
        sums = posterior.quadratic
        squares = b * (_product("gram", sums.gram.tocsr(), b) - 2 * _data("moment", sums.moment))
        total = normal_sum(_data("squares", sums.squares) + squares.sum(), sd, sums.count)
    else:
        law = family.distribution(predictor, sd)
        densities = pm.logp(law, _data(f"pattern_y{suffix}", y[first]))
        counts = _data(f"pattern_count{suffix}", np.bincount(pattern, design.weights))
        total = (counts * densities).sum()
    return _Part(predictors, sd, total)


def _part(design: MultilevelDesign, y: Array) -> _Part:
    """Add each term's scale and coefficients."""
    posterior = Posterior(design, y)
    family = design.family
    mode, spreads = posterior.pilot_fit()
    guesses = dict(zip(posterior.names, zip(mode, spreads, strict=True), strict=True))
    unit = _data(f"outcome_scale{design.suffix}", design.unit)
    sds = []
    for effect in design.effects:
        if effect.dim != "area":
            pm.modelcontext(None).add_coord(effect.dim, effect.labels)
        scale = _scale(effect.scale_name, effect.scale, unit, guesses.get(effect.scale_name))
        sds.append(scale * _data(f"{effect.name}_factor", effect.factors))
    guess = guesses.get("sigma", (np.log(posterior.sd), 0.3))
    sd = _scale(family.noise, SIGMA, unit, guess) if family.noise else None
    b = _coefficients(posterior, mode, sds, sd**2 if family.is_gaussian else 1.0)  # type: ignore[operator]
    return _predicted(posterior, y, b, sd)


def _powered_density(value: Tensor, law: Tensor, power: Tensor) -> Tensor:
    return power * pm.logp(law, value)


def multilevel(data: SurveyData, design: AnyDesign, priors: Priors | None) -> pm.Model:
    """Each part's terms, and then the outcome, with its likelihood in sufficient statistics."""
    scale_names = [effect.scale_name for part in design.parts for effect in part.effects]
    first = design.parts[0]
    with open_model(data, current_priors(priors or {}, scale_names)) as model:
        samples = design.samples(data)
        record = model_record()
        parts = [_part(part, sample.y) for part, sample in zip(design.parts, samples, strict=True)]
        predictors = [predictor for part in parts for predictor in part.predictors]
        law = design.distribution(predictors, parts[-1].sd)
        outcome = constant("data.outcome", first.observed(data.y), "unit")
        # Every row reaches the first stage.
        weights = first.weights[: data.n_rows]
        if (weights != 1).any():
            parameters = [law, constant("data.weight", weights, "unit")]
            defined("y", law, _powered_density, parameters, dims="unit", observed=outcome)
        else:
            register(law, "y", "unit", observed=outcome)
        record.sufficient["y"] = sum(part.log_likelihood for part in parts)
        record.specification = design.specification()
    return model
