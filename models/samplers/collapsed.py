"""A collapsed Gibbs sampler for multilevel models, in NumPy: nothing is compiled.

Under a quadratic log-likelihood the coefficients are normal given the scales, b = m + L z, and can
be integrated out. So the scales move on their marginal posterior, by Crank-Nicolson steps in a
learnt copula, and z is drawn afresh. For normal errors that is all. For other families the
quadratic is an approximation, and two exact steps correct it: the scales' move is accepted by the
change in the remainder at fixed z (delayed acceptance; Christen and Fox, 2005), and z moves by
Hamiltonian Monte Carlo with its normal part solved exactly (Shahbaba and others, 2014). A count's
dispersion moves by Metropolis steps of its own. A compound family's parts are independent.
"""

import math
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ...data.arrays import Array
from ...data.prepared.survey import SurveyData
from ..builders import crossed as builder
from ..cores import Cores
from ..multilevel.compound import AnyDesign
from ..multilevel.design import MultilevelDesign
from ..multilevel.posterior import Posterior
from .chains import Chains, State, Tuning
from .progress import progress
from .run import Draws, Run
from .warm_up import warm_up

_STICKY = 0.65
"""With more than this from one draw to the next, 4,000 draws often fail the test of R-hat."""
_MANY_SCALES = 16
_STICKY_AMONG_MANY = 0.4
"""The same where so many scales must all pass it."""
_WORK_IN_PAIRS = 1_500
_WORK_ALONE = 60_000
"""In rows visited in a sweep. With less, the calls cost more than the arithmetic."""
_DIVERGING = "(diverging)"
"""No term can have this name."""


def _work(posterior: Posterior) -> float:
    """Roughly what one chain's step costs, in rows visited."""
    quadratic = posterior.quadratic
    rows = 0 if posterior.family.is_gaussian else len(posterior.weights)
    shared = len(quadratic.shared)
    return rows + quadratic.size * (2 + shared / 50) + shared**3 / 1000


def _groups(posterior: Posterior, chains: int, parts: int) -> list[int]:
    """How many chains move together in each group.

    A group has its own random numbers. So its size follows the model, and never the cores.
    """
    size = chains
    if _work(posterior) > _WORK_ALONE:
        size = 1
    elif _work(posterior) > _WORK_IN_PAIRS * parts**2:
        size = 2
    return [len(group) for group in np.array_split(range(chains), math.ceil(chains / size))]


@dataclass(frozen=True)
class _Group:
    """Some of one part's chains, after warm-up."""

    posterior: Posterior
    tuning: Tuning
    state: State

    @property
    def work(self) -> float:
        """That of a draw."""
        steps = self.tuning.sweeps * (self.tuning.tries + self.tuning.leaps + 1)
        return steps * (_WORK_IN_PAIRS + len(self.state.z) * _work(self.posterior))


def _draw(draws: int, group: _Group, cores: Cores) -> dict[str, Array]:
    """One group's draws by name, with its chains end to end."""
    posterior, tuning, state = group.posterior, group.tuning, group.state
    shape = len(state.z), draws
    effects = posterior.design.effects
    coefficients = [np.empty((*shape, len(effect.labels))) for effect in effects]
    scales = np.empty((*shape, len(posterior.names)))
    noise = np.empty(shape)
    diverging = np.empty(shape, dtype=bool)
    with np.errstate(over="ignore", invalid="ignore"):
        chains = Chains(posterior, tuning, state)
        for draw in range(draws):
            chains.diverging[:] = False
            for _ in range(tuning.sweeps):
                chains.move_scales()
                chains.move_coefficients()
                chains.move_noise()
            for values, span in zip(coefficients, posterior.basis.coefficients, strict=True):
                values[:, draw] = chains.b[:, span]
            scales[:, draw] = chains.scales
            noise[:, draw] = chains.sd
            diverging[:, draw] = chains.diverging
            cores.tick(len(state.z))
    found: dict[str, Array] = {
        effect.name: values.reshape(noise.size, -1)
        for effect, values in zip(effects, coefficients, strict=True)
    }
    for k, name in enumerate(posterior.names):
        found[name] = np.exp(scales[..., k]).ravel()
    if posterior.is_dispersed:
        found[str(posterior.family.noise)] = noise.ravel()
    return found | {_DIVERGING: diverging.ravel()}


def sample_design(design: AnyDesign, data: SurveyData, run: Run) -> Draws:
    """Draws of all the parts' parameters."""
    effects = [effect for part in design.parts for effect in part.effects]
    unknown_scales = sum(effect.scale.law != "fixed" for effect in effects)
    sticky = _STICKY_AMONG_MANY if unknown_scales >= _MANY_SCALES else _STICKY

    def warmed_up(
        given: tuple[MultilevelDesign, SurveyData, np.random.Generator], cores: Cores
    ) -> list[_Group]:
        part, sample, rng = given
        posterior = Posterior(part, sample.y)
        sizes = _groups(posterior, run.chains, len(design.parts))
        with np.errstate(over="ignore", invalid="ignore"):
            tuning, states = warm_up(posterior, sizes, run.tune, sticky, rng, cores)
        return [_Group(posterior, tuning, state) for state in states]

    streams = np.random.default_rng(run.seed).spawn(len(design.parts))
    parts = list(zip(design.parts, design.samples(data), streams, strict=True))
    steps = (run.tune + run.draws) * run.chains * len(parts)
    with progress("Sampling", steps, run.progressbar) as tick:
        cores = Cores(run.usable, tick)
        by_part = cores.map(warmed_up, parts)
        groups = [group for part in by_part for group in part]
        found = iter(cores.map(partial(_draw, run.draws), groups, lambda group: group.work))
    values: dict[str, Array] = {}
    diverging = np.zeros(run.chains * run.draws, dtype=bool)
    for part in by_part:
        drawn = [next(found) for _ in part]
        # Each name's pieces are let go as it is joined.
        for name in list(drawn[0]):
            values[name] = np.concatenate([group.pop(name) for group in drawn])
        diverging |= values.pop(_DIVERGING)
    return Draws(
        values,
        {effect.name: (effect.dim,) for effect in effects},
        design.specification(),
        {effect.dim: effect.labels for effect in effects if effect.dim != "area"},
        {"diverging": diverging},
    )


def crossed(data: SurveyData, run: Run, **options: Any) -> Draws:
    """The default model."""
    return sample_design(builder.crossed_design(data, **options), data, run)
