"""The moves of the collapsed Gibbs sampler, for a group of chains that share each NumPy call."""

import copy
from dataclasses import dataclass

import numpy as np

from ...data.arrays import Array
from ..multilevel.gaussian import Factor
from ..multilevel.posterior import Posterior
from .copula import Copula, proposal
from .tilt import Tilt

_NOISE_STEPS = 5
_LEAST_NOISE = 1e-9
"""Keeps a proposed dispersion off zero, where its shape would be infinite."""


@dataclass
class Tuning:
    """What warm-up learns."""

    copula: Copula
    sd_step: float
    """Of the random walk of a count's dispersion."""
    step: float = 0.8
    """Of the scales' proposals. At 1 they are independent of the last."""
    tries: int = 2
    """Proposals of the scales in a sweep."""
    leaps: int = 1
    """Leapfrog steps of the coefficients in a sweep."""
    sweeps: int = 1
    """In a draw."""
    tilt: Tilt | None = None


@dataclass(frozen=True)
class State:
    """Where a group of chains stands, with a row for each."""

    scales: Array
    z: Array
    sd: Array
    rng: np.random.Generator


class Chains:
    """A group in motion. The tuning and the state that it starts from are left as they were."""

    def __init__(self, posterior: Posterior, tuning: Tuning, state: State) -> None:
        self.posterior = posterior
        self.tuning = copy.copy(tuning)
        self.rng = copy.deepcopy(state.rng)
        self.z = state.z.copy()
        self.sd = state.sd.copy()
        self.diverging = np.zeros(len(self.z), dtype=bool)
        self.white = tuning.copula.white(state.scales)
        self.scales, self.factor = self._weighed(self.white)
        self.b, self.value, self.gradient = posterior.remainder(self.factor, self.z, self.sd)

    @property
    def state(self) -> State:
        """From which another stretch can go on."""
        return State(self.scales, self.z, self.sd, self.rng)

    def _weighed(self, white: Array) -> tuple[Array, Factor]:
        scales, log_jacobian = self.tuning.copula.at(white)
        factor = self.posterior.factor(scales)
        factor.log_marginal += log_jacobian + self._tilt(scales)
        return scales, factor

    def _tilt(self, scales: Array) -> Array | float:
        return 0.0 if self.tuning.tilt is None else self.tuning.tilt(scales)

    def _accepts(self, log_ratio: Array) -> Array:
        return log_ratio > -self.rng.standard_exponential(len(log_ratio))

    def _keep(self, where: Array, **proposed: Array) -> None:
        """No array is changed in place, so any that was handed out stays as it is."""
        taken = where.tolist()
        if not any(taken):
            return
        for name, values in proposed.items():
            if not all(taken):
                values = np.where(where, values.T, getattr(self, name).T).T
            setattr(self, name, values)

    def move_scales(self, tried: list[Array] | None = None) -> Array:
        """Returns the change in the remainder that the proposed move would make.

        In warm-up, `tried` collects each step's scales, and the steps' size adapts.
        """
        tuning = self.tuning
        old_factor, old_white, old_scales = self.factor, self.white, self.scales
        for _ in range(tuning.tries):
            white, hastings = proposal(self.white, tuning.step, self.rng)
            scales, factor = self._weighed(white)
            accepted = self._accepts(factor.log_marginal - self.factor.log_marginal + hastings)
            self.factor = self.factor.merged(factor, accepted)
            self._keep(accepted, white=white, scales=scales)
            if tried is not None:
                tried.append(self.scales)
                tuning.step = min(tuning.step * np.exp(0.1 * (accepted.mean() - 0.35)), 1.0)
        if self.posterior.is_exact or self.factor is old_factor:
            return np.zeros(len(self.z))
        b, value, gradient = self.posterior.remainder(self.factor, self.z, self.sd)
        change = value - self.value
        accepted = self._accepts(change - self._tilt(self.scales) + self._tilt(old_scales))
        self._keep(accepted, b=b, value=value, gradient=gradient)
        self.factor = self.factor.merged(old_factor, ~accepted)
        self._keep(~accepted, white=old_white, scales=old_scales)
        return change

    def move_noise(self, adapts: bool = False) -> None:
        """A random walk reflected at zero, where a log scale would have a long tail."""
        posterior = self.posterior
        if not posterior.is_dispersed:
            return
        predictor = (posterior.basis @ self.b.T).T
        density = posterior.noise_density(predictor, self.sd)
        for _ in range(_NOISE_STEPS):
            sd = np.abs(self.rng.normal(self.sd, self.tuning.sd_step)) + _LEAST_NOISE
            proposed = posterior.noise_density(predictor, sd)
            accepted = self._accepts(proposed - density)
            density = np.where(accepted, proposed, density)
            self._keep(accepted, sd=sd)
            if adapts:
                self.tuning.sd_step *= np.exp(0.2 * (accepted.mean() - 0.44))
        self.b, self.value, self.gradient = posterior.remainder(self.factor, self.z, self.sd)

    def move_coefficients(self) -> Array:
        """A quarter turn: for a normal posterior, a fresh draw. Returns which were accepted."""
        speed = self.rng.standard_normal(self.z.shape)
        if self.posterior.is_exact:
            self.z = speed
            self.b = self.posterior.quadratic.coefficients(self.factor, speed)
            return np.ones(len(speed), dtype=bool)
        leaps = self.tuning.leaps
        # Turning a little further overrelaxes, which outweighs the correlation from rejections.
        angle = self.rng.uniform(0.48, 0.68) * np.pi / leaps
        cosine, sine = np.cos(angle), np.sin(angle)
        z = self.z
        gradient = self.gradient
        energy = (np.vecdot(z, z) + np.vecdot(speed, speed)) / 2 - self.value
        for _ in range(leaps):
            speed += angle / 2 * gradient
            z, speed = cosine * z + sine * speed, cosine * speed - sine * z
            b, value, gradient = self.posterior.remainder(self.factor, z, self.sd)
            speed += angle / 2 * gradient
        error = (np.vecdot(z, z) + np.vecdot(speed, speed)) / 2 - value - energy
        self.diverging |= ~(error < 1000)
        accepted = self._accepts(-error)
        self._keep(accepted, z=z, b=b, value=value, gradient=gradient)
        return accepted
