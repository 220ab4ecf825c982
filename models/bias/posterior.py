"""The truth's posterior, from a model's draws and all that is known of their bias."""

from dataclasses import dataclass, replace

import numpy as np

from ...data.arrays import Array
from ...data.guards import NEGLIGIBLE, TINY
from .benchmark import Benchmark
from .change import TWO_SIDED, Change
from .conditioning import Covariance, Measurements, Update
from .law import Law, prior_law
from .previous import FirstWave, PreviousValues, given_previous
from .scales import ALL, Remaining, ScalePrior
from .unobserved import Unobserved

SOURCES = ("sampling", "composition", "shared bias", "own bias")


@dataclass(frozen=True)
class BiasModel:
    """The bias's prior, and what corrects it."""

    shared: ScalePrior
    area: ScalePrior
    regions: Array
    """A row of zeros and ones for each region."""
    previous: PreviousValues | None = None
    benchmark: Benchmark | None = None
    reference: Measurements | None = None
    change: Change = TWO_SIDED
    remaining: Remaining = ALL

    @property
    def corrects(self) -> bool:
        """Whether anything moves the estimates."""
        return any(given is not None for given in (self.previous, self.benchmark, self.reference))

    def measurements(self, sizes: Array) -> list[Measurements]:
        """The evidence that measures weighted means of the estimates, for areas of these sizes."""
        given = [self.reference] if self.reference else []
        if self.benchmark:
            given.append(self.benchmark.measurements(sizes))
        return given


@dataclass(frozen=True)
class Shifted:
    """Draws of the estimates, and what was added to the link of each one's unobserved part."""

    means: Array
    shift: Array


@dataclass(frozen=True)
class BiasPosterior:
    """The total error is the model's error, plus that in the estimate of the bias."""

    total: Shifted
    corrected: Shifted | None
    """With the bias held at its estimate, unless that is zero."""
    scales: Array
    """Draws of the SDs of each area's own bias and of the shared one, as (draw, stage, 2)."""
    variances: Array
    """Each estimate's, on the link's scale, from each of `SOURCES`."""


@dataclass(frozen=True)
class _Parts:
    """Draws of the truth about the survey's mean, in the form of a bias."""

    centre: Array
    model_error: Array
    """What is left of the model's error."""
    composition: Array
    """The part of that which the composition gives."""
    bias: Array


def _unconditioned(law: Law, errors: Array, composition: Array, noise: Array) -> _Parts:
    centre = -law.pulled(law.gap[None]) if law.has_gap.any() else np.zeros((1, *law.shape))
    return _Parts(centre, law.unpulled(errors), law.unpulled(composition), noise)


def _conditioned(
    law: Law,
    update: Update,
    errors: Array,
    composition: Array,
    first_steps: Array,
    rng: np.random.Generator,
) -> tuple[Law, _Parts]:
    """Each draw's scales and parts, given the measurements too."""
    particles, rows = update.resampled(law, rng)
    # Each particle's index, in the form that `Law.take` reads.
    indices = np.arange(len(particles))[:, None, None] * np.ones(particles.scales.shape, int)
    particle_of_draw = rng.permutation(len(errors)) % len(particles)
    law = particles.take(indices[particle_of_draw])
    centre, model_error, of_composition = np.empty((3, *errors.shape))
    bias = law.noise(first_steps, rng)
    measurement_errors = rows.errors(len(errors), rng)
    for particle in range(len(particles)):
        gain = update.gain(particles.take(indices[[particle]]), rows)
        draws = particle_of_draw == particle
        drawn = gain.of_composition(composition[draws])
        centre[draws] = gain.centre()
        model_error[draws] = gain.conditioned(
            gain.law.unpulled(errors[draws]), drawn + measurement_errors[draws]
        )
        of_composition[draws] = gain.conditioned(gain.law.unpulled(composition[draws]), drawn)
        bias[draws] = gain.conditioned(bias[draws], 0.0)
    return law, _Parts(centre, model_error, of_composition, bias)


def _applied(
    unobserved: Unobserved, shift: Array, benchmark: Benchmark | None, rng: np.random.Generator
) -> Shifted:
    if benchmark is None:
        return Shifted(unobserved.shifted(shift, rng).area_means, unobserved.link_shift(shift))
    shift = benchmark.met(unobserved, shift)
    rounded = unobserved.shifted(shift, rng)
    return Shifted(rounded.moved(benchmark.met(rounded, 0 * shift)), unobserved.link_shift(shift))


def _composition_errors(unobserved: Unobserved, composition: Array, errors: Array) -> Array:
    """Draws of what the covariates give each estimate, as a part of the model's errors."""
    composition = unobserved.layers.by_area(composition - composition.mean(axis=0))
    if not composition.any():
        return np.zeros((1, *errors.shape[1:]))
    to_stages = np.linalg.pinv(unobserved.slopes(np.zeros((1, *errors.shape[1:]))))
    composition = np.moveaxis(np.matvec(to_stages, composition), -1, 1)
    # They come from a straight line, which overstates them where a share is near 0 or 1.
    return composition * np.minimum(errors.std(axis=0) / (composition.std(axis=0) + TINY), 1)


def _variances(unobserved: Unobserved, parts: _Parts, estimate: Array) -> Array:
    slopes = unobserved.link_slopes(estimate)
    layers = unobserved.layers
    model_error, composition, bias = (
        np.einsum("awks,dsaw->dawk", slopes, draws)
        for draws in (parts.model_error, parts.composition, parts.bias)
    )
    sizes = layers.by_area(unobserved.number.mean(axis=0)) + TINY
    shared = np.einsum("dawk,awk->dwk", bias, sizes / sizes.sum(axis=0))[:, None]
    of_model = model_error.var(axis=0)
    of_composition = np.minimum(composition.var(axis=0), of_model)
    by_source = np.broadcast_arrays(
        of_model - of_composition, of_composition, shared.var(axis=0), (bias - shared).var(axis=0)
    )
    return layers.flat(np.array(by_source)) * (unobserved.share > NEGLIGIBLE)


def bias_posterior(
    unobserved: Unobserved,
    composition: Array,
    bias_model: BiasModel,
    rng: np.random.Generator,
    with_total_sizes: Unobserved | None = None,
) -> BiasPosterior:
    """Give each of the model's draws a bias.

    Args:
        composition: Draws of the part of each estimate that its covariates give. With a
            reference they must be those of the model's own draws; otherwise a few will do.
        with_total_sizes: The same draws, if the areas' sizes have a bias of their own.
    """
    errors = unobserved.errors()
    layers = unobserved.layers
    priors = bias_model.shared, bias_model.area
    remaining = bias_model.remaining
    composition = _composition_errors(unobserved, composition, errors)
    law, first_steps = prior_law(*priors, bias_model.regions, layers, len(errors), rng, remaining)
    if bias_model.corrects:
        composition = np.resize(composition, errors.shape)
    if bias_model.previous is not None:
        shares = layers.by_area(unobserved.share)[:, 0, 0]
        first_wave = FirstWave(unobserved.area_values()[..., 0], errors[..., 0], shares)
        previous = bias_model.previous.values
        law = given_previous(law, *priors, previous, first_wave, rng, bias_model.change, remaining)
    given = bias_model.measurements(unobserved.sizes.mean(axis=0))
    if given:
        apart = composition if bias_model.reference else 0 * composition
        update = Update(unobserved, Covariance.of(errors - apart), Covariance.of(apart), given)
        law, parts = _conditioned(law, update, errors, composition, first_steps, rng)
    else:
        parts = _unconditioned(law, errors, composition, law.noise(first_steps, rng))

    estimate = parts.centre.mean(axis=0)
    parts = replace(parts, bias=parts.bias + (parts.centre - estimate))
    shift = estimate + parts.model_error - errors
    corrected = None
    if bias_model.corrects:
        corrected = _applied(unobserved, shift, bias_model.benchmark, rng)
    resized = with_total_sizes or unobserved
    if law.scales.any() or not np.array_equal(resized.sizes, unobserved.sizes):
        total = _applied(resized, shift + parts.bias, bias_model.benchmark, rng)
    else:
        total = corrected or Shifted(unobserved.area_means, np.zeros(unobserved.means.shape))
    return BiasPosterior(total, corrected, law.scales, _variances(unobserved, parts, estimate))
