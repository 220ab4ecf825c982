"""The collapsed sampler's warm-up: it learns the proposals, and then how much work a draw needs.

It runs in windows, and all the chains' draws are pooled at the end of each. `tune` is the most
steps that it takes. It ends sooner once a long enough window shows that the proposals are good.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...data.arrays import Array
from ...data.guards import TINY
from ..cores import Cores
from ..multilevel.posterior import Posterior
from .chains import Chains, State, Tuning
from .copula import Copula
from .tilt import Tilt

_WINDOWS = 0.05, 0.14, 0.3, 0.55, 1.0
"""Where they end, as shares of `tune`."""
_LEAST_WINDOWS = 3
_LEAST_STEPS = 10
_LEAST_TO_LEARN_FROM = 50
_LEAST_TO_JUDGE_BY = 300
"""Both in steps times chains."""
_GOOD_ACCEPTANCE = 0.6
"""Of the scales' proposals. Some are long steps on purpose, so 0.8 is about the most."""
_GOOD_DELAYED_ACCEPTANCE = 0.88
"""With less, a `Tilt` is learnt, and the quadratic then stays as it is."""
_POOR_DELAYED_ACCEPTANCE = 0.8
_STICKY_IN_SPELLS = 0.4
"""With less acceptance, chains stick for spells that no window shows, so each draw gets more."""
_AUTOCORRELATION = 1 / 3
"""The most that a kept draw should have with the last: 4,000 draws are then worth 2,000."""
_MOST_TRIES = 12
_MOST_SWEEPS = 4
_MOST_LEAPS = 16
_EXPANSION_DRAWS = 64
"""The quadratic's error has 1/64 more variance than with all the draws there could be."""
_MOST_PREDICTORS = 20_000_000
_CORRELATION_RANGE = 1e-3, 0.99
"""Keeps the log of an estimated autocorrelation finite and below zero."""


@dataclass(frozen=True)
class _Window:
    """What some chains did in a stretch of warm-up. Arrays are by step and then by chain."""

    states: list[State]
    tuning: Tuning
    tried: Array
    """The scales after each of a step's tries."""
    scales: Array
    b: Array
    """At a few of the later steps."""
    accepted: Array
    """Whether the coefficients' move was."""
    noise: Array
    changes: Array
    """In the remainder, that each step's proposed scales would make."""

    @classmethod
    def pooled(cls, groups: Sequence["_Window"]) -> "_Window":
        """Those of all the groups, with the steps' sizes that suit them all."""
        tunings = [group.tuning for group in groups]
        tuning = replace(
            tunings[0],
            step=float(np.mean([tuning.step for tuning in tunings])),
            sd_step=float(np.mean([tuning.sd_step for tuning in tunings])),
        )
        names = "tried", "scales", "b", "accepted", "noise", "changes"
        arrays = [np.concatenate([getattr(g, name) for g in groups], axis=1) for name in names]
        tuning.leaps = math.floor(np.mean([tuning.leaps for tuning in tunings]) + 0.5)
        return cls([state for group in groups for state in group.states], tuning, *arrays)

    @property
    def delayed_acceptance(self) -> float:
        """The share of the scales' moves that the remainder let stand."""
        tries = self.tuning.tries
        kept = (np.diff(self.scales, axis=0) != 0).sum()
        proposed = (np.diff(self.tried[tries - 1 :: tries], axis=0) != 0).sum()
        return (kept + 1) / (proposed + 1)

    @property
    def has_good_proposals(self) -> bool:
        """Whether most of the scales' proposals were accepted, though they went far."""
        if self.accepted.size < _LEAST_TO_JUDGE_BY:
            return False
        if not self.tried.size:
            return True
        if self.tuning.tilt is None and self.delayed_acceptance < _GOOD_DELAYED_ACCEPTANCE:
            return False
        acceptance = (np.diff(self.tried, axis=0) != 0).any(axis=2).mean()
        return bool(acceptance * self.tuning.step > _GOOD_ACCEPTANCE)


def _adapted_leaps(leaps: int, rate: float) -> int:
    if rate < 0.7:
        return min(leaps + 1 + leaps // 3, _MOST_LEAPS)
    if rate > 0.95:
        return max(leaps - 1, 1)
    return leaps


def _run_window(
    posterior: Posterior, tuning: Tuning, steps: int, kept: int, state: State, cores: Cores
) -> _Window:
    """Move one group, and adapt its steps' sizes. The coefficients are kept at so many steps."""
    tried: list[Array] = []
    scales, b, accepted, noise, changes = [], [], [], [], []
    kept_steps = set(np.linspace(steps, steps // 4 + 1, kept).astype(int))
    judged_at = 0
    with np.errstate(over="ignore", invalid="ignore"):
        chains = Chains(posterior, tuning, state)
        for step in range(1, steps + 1):
            changes.append(chains.move_scales(tried))
            accepted.append(chains.move_coefficients())
            chains.move_noise(adapts=True)
            recent = np.array(accepted[judged_at:])
            # Ten steps show leaps that mostly fail. It takes forty moves to tell finer rates.
            if recent.size >= 40 or (len(recent) >= 10 and recent.mean() < 0.3):
                chains.tuning.leaps = _adapted_leaps(chains.tuning.leaps, recent.mean())
                judged_at = step
            scales.append(chains.scales)
            noise.append(chains.sd)
            if step in kept_steps:
                b.append(chains.b)
            cores.tick(len(state.z))
    arrays = map(np.array, (tried, scales, b, accepted, noise, changes))
    return _Window([chains.state], chains.tuning, *arrays)


def _slowest_autocorrelation(values: Array) -> float:
    """From one step to the next, for the scale that moves least. Values are (step, chain, scale).

    A chain that sticks now and then shows it at a longer lag, beyond its standard error.
    """
    error = (len(values) * values.shape[1]) ** -0.5
    found = []
    for lag, allowance in ((1, 0.0), (3, error)):
        jumps = np.mean((values[lag:] - values[:-lag]) ** 2, axis=(0, 1))
        correlation = 1 - (jumps / (2 * values.var(axis=(0, 1)) + TINY)).min(initial=1)
        found.append(max(correlation - allowance, 0) ** (1 / lag))
    return float(np.clip(max(found), *_CORRELATION_RANGE))


def _effort(window: _Window, sticky: float, is_exact: bool) -> Tuning:
    """The fewest sweeps and tries after which the slowest scale forgets where it was."""
    by_try = _slowest_autocorrelation(window.tried)
    needed = math.ceil(np.log(_AUTOCORRELATION) / np.log(by_try) - 0.2)
    most_tries = int(np.clip(needed, 2, _MOST_TRIES))
    if is_exact:
        return replace(window.tuning, tries=most_tries)
    # Under delayed acceptance more tries cannot make up for a poor quadratic.
    tries = window.tuning.tries
    rate = min(window.delayed_acceptance, window.accepted.mean())
    least_sweeps = int(np.clip(round(0.8 / max(rate, 0.1)), 1, _MOST_SWEEPS))
    # With a respondent or two in each area, the areas' scale is slow even at a good rate.
    if window.delayed_acceptance < _POOR_DELAYED_ACCEPTANCE:
        sticky = min(sticky, _STICKY_IN_SPELLS)
    passed = min((1 - _slowest_autocorrelation(window.scales)) / (1 - by_try**tries), 1)
    for sweeps in range(least_sweeps, _MOST_SWEEPS + 1):
        for tries in range(max(math.ceil(most_tries / sweeps), 2), most_tries + 1):
            if (1 - passed * (1 - by_try**tries)) ** sweeps <= sticky:
                return replace(window.tuning, tries=tries, sweeps=sweeps)
    return replace(window.tuning, tries=most_tries, sweeps=_MOST_SWEEPS)


def _tilt(window: _Window) -> Tilt:
    tries = window.tuning.tries
    moves = window.scales[:-1], window.tried[2 * tries - 1 :: tries], window.changes[1:]
    return Tilt.of(*map(np.concatenate, moves))


def _expand(posterior: Posterior, window: _Window, scales: Array) -> None:
    """Fit the quadratic to a window's draws."""
    if not posterior.family.is_gaussian:
        posterior.sd = window.noise[len(window.noise) // 4 :].mean()
        posterior.expand_about(posterior.basis @ np.concatenate(window.b).T)
    posterior.interpolate_about(scales)


def _lengths(steps: int, chains: int) -> list[int]:
    """The windows'. One that would be too short to learn from is joined to the next."""
    lengths: list[int] = []
    for share in _WINDOWS:
        length = round(share * steps) - sum(lengths)
        if share == 1 or (length >= _LEAST_STEPS and length * chains >= _LEAST_TO_LEARN_FROM):
            lengths.append(length)
    return lengths


def _started(
    posterior: Posterior, groups: Sequence[int], rng: np.random.Generator
) -> tuple[Tuning, list[State]]:
    """The chains start up to 2 SDs from the mode of Laplace's approximation."""
    mode, sds = posterior.pilot_fit(may_interpolate=True)
    posterior.interpolate_about(mode + np.outer([-1, 1], sds))
    states = [
        State(
            mode + sds * stream.uniform(-2, 2, (chains, len(mode))),
            stream.standard_normal((chains, posterior.quadratic.width)),
            np.full(chains, posterior.sd),
            stream,
        )
        for chains, stream in zip(groups, rng.spawn(len(groups)), strict=True)
    ]
    copula = Copula.through(mode, sds[:, None], np.eye(len(mode)))
    return Tuning(copula, sd_step=0.2 * posterior.sd), states


def warm_up(
    posterior: Posterior,
    groups: Sequence[int],
    steps: int,
    sticky: float,
    rng: np.random.Generator,
    cores: Cores,
) -> tuple[Tuning, list[State]]:
    """Start groups of so many chains each, and fit the posterior's quadratic to their draws.

    Args:
        sticky: The greatest autocorrelation that a scale's kept draws should have.
    """
    tuning, states = _started(posterior, groups, rng)
    chains = sum(groups)
    draws = np.clip(_MOST_PREDICTORS // len(posterior.weights), 16, _EXPANSION_DRAWS)
    lengths = _lengths(steps, chains)
    for number, length in enumerate(lengths, 1):
        run = partial(_run_window, posterior, tuning, length, math.ceil(draws / chains))
        window = _Window.pooled(cores.map(run, states))
        tuning, states = window.tuning, window.states
        if length < _LEAST_STEPS or length * chains < _LEAST_TO_LEARN_FROM:
            break
        is_last = number == len(lengths) or (number >= _LEAST_WINDOWS and window.has_good_proposals)
        if is_last:
            tuning = _effort(window, sticky, posterior.is_exact)
        # The first steps of a window still show the last one's faults.
        scales = np.concatenate(window.tried[0 if is_last else len(window.tried) // 5 :])
        if scales.size:
            tuning = replace(tuning, copula=Copula.of(scales))
        if is_last:
            cores.tick(sum(lengths[number:]) * chains)
            break
        if number >= _LEAST_WINDOWS and window.delayed_acceptance < _GOOD_DELAYED_ACCEPTANCE:
            tuning = replace(tuning, tilt=_tilt(window))
        if tuning.tilt is None:
            _expand(posterior, window, scales)
    return tuning, states
