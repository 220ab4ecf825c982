"""The truth's posterior, from a model's draws and all that is known of their bias."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...data.arrays import Array
from .benchmark import Benchmark
from .conditioning import Covariance, Measurements, Update
from .law import Law, given_previous, prior_law
from .layers import ONE_LAYER, Layers
from .scales import ScalePrior
from .shares import shifted_shares
from .unobserved import Unobserved

SOURCES = ("sampling", "composition", "shared bias", "own bias")


@dataclass(frozen=True)
class Evidence:
    """The bias's prior, and what corrects it."""

    shared: ScalePrior
    area: ScalePrior
    regions: Array
    """A row of zeros and ones for each region."""
    previous: Array | Measurements | None = None
    """With layers, it measures some of them."""
    benchmark: Benchmark | None = None
    reference: Measurements | None = None
    layers: Layers = ONE_LAYER

    @property
    def corrects(self) -> bool:
        """Whether anything moves the estimates."""
        return any(own is not None for own in (self.previous, self.benchmark, self.reference))


@dataclass(frozen=True)
class Shifted:
    """Draws of the areas' means, and the shifts of their unobserved parts that gave them."""

    means: Array
    shift: Array


@dataclass(frozen=True)
class BiasPosterior:
    """The total error is the model's error, plus that in the estimate of the bias."""

    total: Shifted
    corrected: Shifted | None
    """With the bias held at its estimate, unless that is zero."""
    scales: Array
    """Draws of the SDs of each area's own bias, and of the shared one."""
    variances: Array
    """Each area's, on the link's scale, from each of `SOURCES`."""


def _conditioned(
    law: Law,
    update: Update,
    errors: Array,
    composition: Array,
    normals: Array,
    rng: np.random.Generator,
) -> tuple[Law, Array]:
    """Each draw's scales; and its centre, model's error, composition's part of that, and bias."""
    particles, rows = update.resampled(law, rng)
    owner = rng.permutation(len(errors)) % len(particles.sds)
    law, parts = particles.take(owner, owner), np.empty((4, *errors.shape))
    parts[3], own_errors = law.noise(normals, rng), rows.errors(len(errors), rng)
    for k in range(len(particles.sds)):
        gain, at = update.gain(particles.take([k], [k]), rows), owner == k
        drawn = gain.of_composition(composition[at])
        parts[0, at] = gain.centre()
        for part, own, values in ((1, errors, drawn + own_errors[at]), (2, composition, drawn)):
            parts[part, at] = gain.conditioned(own[at] - gain.law.pulled(own[at]), values)
        parts[3, at] = gain.conditioned(parts[3, at], 0.0)
    return law, parts


def _applied(
    survey: Unobserved, shift: Array, evidence: Evidence, rng: np.random.Generator
) -> Shifted:
    benchmark, categories = evidence.benchmark, evidence.layers.categories
    shift = benchmark.met(survey, shift) if benchmark else shift
    if categories:
        return Shifted(shifted_shares(survey, shift, categories, benchmark, rng), shift)
    if benchmark is None:
        return Shifted(survey.shifted(shift, rng).area_means, shift)
    rounded = survey.shifted(shift, rng)
    return Shifted(rounded.moved(benchmark.met(rounded, 0 * shift)), shift)


def _update(
    survey: Unobserved, errors: Array, composition: Array, given: Sequence[Measurements]
) -> Update:
    apart = composition * any(own.of_residuals for own in given)
    return Update(survey, Covariance.of(errors - apart), Covariance.of(apart), given)


def bias_posterior(
    survey: Unobserved, composition: Array, evidence: Evidence, rng: np.random.Generator
) -> BiasPosterior:
    """Give each of the model's draws a bias.

    Args:
        composition: Draws of the part of each area's mean that its covariates give. With a
            reference they must be those of the model's own draws; otherwise a few will do.
    """
    errors, priors = survey.values - survey.values.mean(axis=0), (evidence.shared, evidence.area)
    composition = composition - composition.mean(axis=0)
    if composition.any():
        slopes = survey.tangent(0.0)[1]
        composition /= np.where(slopes > 0, slopes, np.inf)
    law, normals = prior_law(*priors, evidence.regions, len(errors), rng, evidence.layers)
    given = [evidence.reference] if evidence.reference else []
    if evidence.benchmark:
        given.append(evidence.benchmark.measurements(survey.sizes.mean(axis=0)))
    if evidence.corrects:
        composition = np.resize(composition, errors.shape)
    if isinstance(evidence.previous, Measurements):
        given.append(evidence.previous)
    elif evidence.previous is not None:
        previous = survey.link(evidence.previous)
        gaps = survey.area_values() - previous
        law = given_previous(law, *priors, previous, gaps, errors, survey.share, rng)
    if given:
        update = _update(survey, errors, composition, given)
        law, (centre, model, composition, bias) = _conditioned(
            law, update, errors, composition, normals, rng
        )
    elif evidence.corrects:
        centre, bias = -law.pulled(law.gap[None]), law.noise(normals, rng)
        model, composition = (own - law.pulled(own) for own in (errors, composition))
    else:
        centre, model, bias = np.zeros((1, 1)), errors, law.noise(normals, rng)

    estimate = centre.mean(axis=0)
    bias += centre - estimate
    corrected, shift = None, estimate + model - errors
    if evidence.corrects:
        corrected = _applied(survey, shift, evidence, rng)
    if law.scales.any():
        total = _applied(survey, shift + bias, evidence, rng)
    else:
        total = corrected or Shifted(survey.area_means, shift)
    sizes = survey.number.mean(axis=0).reshape(-1, len(evidence.layers)) + 1e-300
    bias = bias.reshape(len(bias), *sizes.shape)
    shared = np.einsum("dal,al->dl", bias, sizes / sizes.sum(axis=0))[:, None]
    of_shared = np.tile(shared.var(axis=0)[0], len(sizes))
    of_model, of_composition = model.var(axis=0), composition.var(axis=0)
    of_composition = np.minimum(of_composition, of_model)
    variances = (
        of_model - of_composition,
        of_composition,
        of_shared,
        (bias - shared).var(axis=0).ravel(),
    )
    by_source = np.array(np.broadcast_arrays(*variances)) * (survey.share > 1e-9)
    return BiasPosterior(total, corrected, law.scales, by_source)
