"""A collapsed Gibbs sampler for multilevel models, in NumPy: nothing is compiled.

Under a quadratic log-likelihood the coefficients are normal given the scales, b = m + L z, and can
be integrated out. So the scales move on their marginal posterior, by Crank-Nicolson steps in a
learnt copula, and z is drawn afresh. For normal errors that is all. For other families the
quadratic is an approximation, and two exact steps correct it: the scales' move is accepted by the
change in the remainder at fixed z (delayed acceptance; Christen and Fox, 2005), and z moves by
Hamiltonian Monte Carlo with its normal part solved exactly (Shahbaba and others, 2014). A count's
dispersion moves by Metropolis steps of its own. The parts of a compound family are sampled in turn.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...data.arrays import Array
from ...data.guards import TINY
from ...data.prepared.survey import SurveyData
from ..builders import crossed as builder
from ..multilevel.compound import AnyDesign
from ..multilevel.design import MultilevelDesign
from ..multilevel.gaussian import Factor
from ..multilevel.posterior import Posterior
from .copula import Copula, proposal
from .progress import progress
from .run import Draws, Run

_WINDOWS = 0.1, 0.25, 0.45, 0.8, 1.0
_AUTOCORRELATION = 0.25
"""The most that a kept draw should have with the last."""
_STICKY = 0.65
"""With more than this from one draw to the next, 4,000 draws often fail the test of R-hat."""
_MANY_SCALES = 16
_STICKY_AMONG_MANY = 0.4
"""The same where so many scales must all pass it."""
_MOST_TRIES = 12
_MOST_SWEEPS = 4
_MOST_LEAPS = 16
_LEAST_TO_LEARN_FROM = 100
_NOISE_STEPS = 5
_LEAST_NOISE = 1e-9
"""Keeps a proposed dispersion off zero, where its shape would be infinite."""
_CORRELATION_RANGE = 1e-3, 0.99
"""Keeps the log of an estimated autocorrelation finite and below zero."""


class Chains:
    """All the chains, which move together to share the cost of each NumPy call."""

    def __init__(self, posterior: Posterior, number: int, rng: np.random.Generator) -> None:
        self.posterior = posterior
        self.rng = rng
        self.exact = posterior.family.is_gaussian
        mode, sds = posterior.pilot_fit()
        self.z = rng.standard_normal((number, posterior.quadratic.width))
        self.step = 0.8
        self.tries = 2
        self.sweeps = 1
        self.leaps = 1
        self.diverging = np.zeros(number, dtype=bool)
        self.sd = np.full(number, posterior.sd)
        self.sd_step = 0.2 * posterior.sd
        start = mode + sds * rng.uniform(-2, 2, (number, len(mode)))
        self.restart(Copula.through(mode, sds[:, None], np.eye(len(mode))), start)

    def restart(self, copula: Copula, scales: Array) -> None:
        """Go on from these scales, with another copula or quadratic."""
        self.copula = copula
        self.white = copula.white(scales)
        self.scales, self.factor = self._weighed(self.white)
        self.b = self.posterior.quadratic.coefficients(self.factor, self.z)
        if not self.exact:
            self.b, self.value, self.gradient = self._remainder(self.factor, self.z)

    def _weighed(self, white: Array) -> tuple[Array, Factor]:
        scales, log_jacobian = self.copula.at(white)
        factor = self.posterior.factor(scales)
        factor.log_marginal += log_jacobian
        return scales, factor

    def _remainder(self, factor: Factor, z: Array) -> tuple[Array, Array, Array]:
        b = self.posterior.quadratic.coefficients(factor, z)
        value, gradient = self.posterior.remainder(b, self.sd[:, None])
        return b, value, self.posterior.quadratic.gradient_in_z(factor, gradient)

    def _accepts(self, log_ratio: Array) -> Array:
        return log_ratio > -self.rng.standard_exponential(len(log_ratio))

    def _keep(self, where: Array, **proposed: Array) -> None:
        for name, values in proposed.items():
            np.copyto(getattr(self, name).T, values.T, where=where)

    def move_scales(self, tried: list[Array] | None = None) -> None:
        """In warm-up, `tried` collects each step's scales, and the steps' size adapts."""
        old_factor = self.factor
        old_white = self.white.copy()
        old_scales = self.scales.copy()
        for _ in range(self.tries):
            white, hastings = proposal(self.white, self.step, self.rng)
            scales, factor = self._weighed(white)
            accepted = self._accepts(factor.log_marginal - self.factor.log_marginal + hastings)
            self.factor = self.factor.merged(factor, accepted)
            self._keep(accepted, white=white, scales=scales)
            if tried is not None:
                tried.append(self.scales.copy())
                self.step = min(self.step * np.exp(0.1 * (accepted.mean() - 0.35)), 1.0)
        if not self.exact:
            b, value, gradient = self._remainder(self.factor, self.z)
            accepted = self._accepts(value - self.value)
            self._keep(accepted, b=b, value=value, gradient=gradient)
            self.factor = self.factor.merged(old_factor, ~accepted)
            self._keep(~accepted, white=old_white, scales=old_scales)

    def move_noise(self, adapts: bool = False) -> None:
        """A random walk reflected at zero, where a log scale would have a long tail."""
        posterior = self.posterior
        if not posterior.is_dispersed:
            return
        predictor = (posterior.basis @ self.b.T).T
        density = posterior.noise_density(predictor, self.sd)
        for _ in range(_NOISE_STEPS):
            sd = np.abs(self.rng.normal(self.sd, self.sd_step)) + _LEAST_NOISE
            proposed = posterior.noise_density(predictor, sd)
            accepted = self._accepts(proposed - density)
            density = np.where(accepted, proposed, density)
            self._keep(accepted, sd=sd)
            if adapts:
                self.sd_step *= np.exp(0.2 * (accepted.mean() - 0.44))
        self.b, self.value, self.gradient = self._remainder(self.factor, self.z)

    def move_coefficients(self) -> float:
        """A quarter turn: for a normal posterior, a fresh draw. Returns the share accepted."""
        speed = self.rng.standard_normal(self.z.shape)
        if self.exact:
            self.b = self.posterior.quadratic.coefficients(self.factor, speed)
            return 1.0
        # Turning a little further overrelaxes, which outweighs the correlation from rejections.
        angle = self.rng.uniform(0.48, 0.68) * np.pi / self.leaps
        z = self.z
        gradient = self.gradient
        energy = (np.vecdot(z, z) + np.vecdot(speed, speed)) / 2 - self.value
        for _ in range(self.leaps):
            speed = speed + angle / 2 * gradient
            z, speed = (
                np.cos(angle) * z + np.sin(angle) * speed,
                np.cos(angle) * speed - np.sin(angle) * z,
            )
            b, value, gradient = self._remainder(self.factor, z)
            speed += angle / 2 * gradient
        error = (np.vecdot(z, z) + np.vecdot(speed, speed)) / 2 - value - energy
        self.diverging |= ~(error < 1000)
        accepted = self._accepts(-error)
        self._keep(accepted, z=z, b=b, value=value, gradient=gradient)
        return float(accepted.mean())


def _slowest_autocorrelation(steps: list[Array], lag: int) -> float:
    """That of the scale which moves least, from its values as (step, chain, scale)."""
    values = np.array(steps)
    jumps = np.mean((values[lag:] - values[:-lag]) ** 2, axis=(0, 1))
    correlation = 1 - (jumps / (2 * values.var(axis=(0, 1)) + TINY)).min(initial=1)
    return float(np.clip(correlation, *_CORRELATION_RANGE))


def _tries(tried: list[Array]) -> int:
    """How many such steps make the slowest scale forget where it was."""
    needed = 2.0
    for lag in (1, 3):
        steps = lag * np.log(_AUTOCORRELATION) / np.log(_slowest_autocorrelation(tried, lag))
        needed = max(needed, steps - 0.2)
    return min(int(np.ceil(needed)), _MOST_TRIES)


@dataclass
class _Window:
    """What the chains did in a stretch of warm-up, step by step."""

    tried: list[Array] = field(default_factory=list)
    """The scales after each of a step's tries."""
    scales: list[Array] = field(default_factory=list)
    b: list[Array] = field(default_factory=list)
    rates: list[float] = field(default_factory=list)
    """The share of the coefficients' moves that was accepted."""
    noise: list[float] = field(default_factory=list)


def _adapted_leaps(leaps: int, rate: float) -> int:
    if rate < 0.7:
        return min(leaps + 1 + leaps // 3, _MOST_LEAPS)
    if rate > 0.95:
        return max(leaps - 1, 1)
    return leaps


def _run_window(chains: Chains, steps: int, tick: Callable[[], None]) -> _Window:
    """Move the chains, and adapt their steps' sizes."""
    window = _Window()
    for step in range(1, steps + 1):
        chains.move_scales(window.tried)
        window.rates.append(chains.move_coefficients())
        chains.move_noise(adapts=True)
        window.noise.append(chains.sd.mean())
        if step % 10 == 0:
            chains.leaps = _adapted_leaps(chains.leaps, float(np.mean(window.rates[-10:])))
        window.scales.append(chains.scales.copy())
        window.b.append(chains.b.copy())
        tick()
    return window


def _learn_proposals(chains: Chains, window: _Window) -> None:
    """Fit the quadratic and the copula to the later part of a window."""
    if not chains.exact:
        posterior = chains.posterior
        start = len(window.b) // 4
        b = np.concatenate(window.b[start:])
        posterior.sd = np.mean(window.noise[start:])
        most = int(np.clip(20_000_000 // len(posterior.weights), 16, 256))
        stride = math.ceil(len(b) / most)
        posterior.expand_about(posterior.basis @ b[::stride].T)
    scales = np.concatenate(window.tried[len(window.tried) // 5 :])
    copula = chains.copula
    if scales.size and len(scales) >= _LEAST_TO_LEARN_FROM:
        copula = Copula.of(scales)
    chains.restart(copula, chains.scales)


def _learn_effort(chains: Chains, window: _Window, sticky: float) -> None:
    """Settle how many tries and sweeps a draw gets."""
    chains.tries = _tries(window.tried)
    if not chains.exact:
        # Under delayed acceptance more tries cannot make up for a poor quadratic.
        kept = (np.diff(window.scales, axis=0) != 0).sum()
        proposed = (np.diff(window.tried[1::2], axis=0) != 0).sum()
        rate = min((kept + 1) / (proposed + 1), np.mean(window.rates))
        # With a respondent or two in each area, the areas' scale is slow even at a good rate.
        slowest = np.log(sticky) / np.log(_slowest_autocorrelation(window.scales, 1))
        sweeps = max(round(0.8 / max(rate, 0.1)), math.ceil(slowest))
        chains.sweeps = int(np.clip(sweeps, 1, _MOST_SWEEPS))


def _warm_up(chains: Chains, steps: int, sticky: float, tick: Callable[[], None]) -> None:
    """Learn the copula and the quadratic, and then how much work a draw needs."""
    done = 0
    for share in _WINDOWS:
        length = round(share * steps) - done
        window = _run_window(chains, length, tick)
        done += length
        if length * len(chains.z) < _LEAST_TO_LEARN_FROM // 2 or length < 10:
            continue
        if share < 1:
            _learn_proposals(chains, window)
        else:
            _learn_effort(chains, window, sticky)


def _sample_part(
    design: MultilevelDesign,
    y: Array,
    run: Run,
    sticky: float,
    rng: np.random.Generator,
    tick: Callable[[], None],
) -> tuple[dict[str, Array], Array]:
    """Draws of each term's coefficients and scale, and which of them diverged."""
    posterior = Posterior(design, y)
    chains = Chains(posterior, run.chains, rng)
    shape = (run.chains, run.draws)
    b = np.empty((*shape, posterior.quadratic.size))
    scales = np.empty((*shape, len(posterior.names)))
    noise = np.empty(shape)
    diverging = np.empty(shape, dtype=bool)
    _warm_up(chains, run.tune, sticky, tick)
    for draw in range(run.draws):
        chains.diverging[:] = False
        for _ in range(chains.sweeps):
            chains.move_scales()
            chains.move_coefficients()
            chains.move_noise()
        b[:, draw] = chains.b
        scales[:, draw] = chains.scales
        noise[:, draw] = chains.sd
        diverging[:, draw] = chains.diverging
        tick()
    parts = np.split(b.reshape(noise.size, -1), posterior.ends, axis=1)
    values: dict[str, Array] = {
        effect.name: draws for effect, draws in zip(design.effects, parts, strict=True)
    }
    for k, name in enumerate(posterior.names):
        values[name] = np.exp(scales[..., k]).ravel()
    if posterior.is_dispersed:
        values[str(design.family.noise)] = noise.ravel()
    return values, diverging.ravel()


def sample_design(design: AnyDesign, data: SurveyData, run: Run) -> Draws:
    """Draws of all the parts' parameters."""
    rng = np.random.default_rng(run.seed)
    steps = (run.tune + run.draws) * len(design.parts)
    effects = [effect for part in design.parts for effect in part.effects]
    unknown_scales = sum(effect.scale.law != "fixed" for effect in effects)
    sticky = _STICKY_AMONG_MANY if unknown_scales >= _MANY_SCALES else _STICKY
    with (
        progress("Sampling", steps, run.progressbar) as tick,
        np.errstate(over="ignore", invalid="ignore"),
    ):
        found = [
            _sample_part(part, sample.y, run, sticky, rng, tick)
            for part, sample in zip(design.parts, design.samples(data), strict=True)
        ]
    return Draws(
        {name: draws for values, _ in found for name, draws in values.items()},
        {effect.name: (effect.dim,) for effect in effects},
        design.specification(),
        {effect.dim: effect.labels for effect in effects if effect.dim != "area"},
        {"diverging": np.any([diverging for _, diverging in found], axis=0)},
    )


def crossed(data: SurveyData, run: Run, **options: Any) -> Draws:
    """The default model."""
    return sample_design(builder.crossed_design(data, **options), data, run)
