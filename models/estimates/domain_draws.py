"""Draws of the indicators in some domains, wave by wave."""

from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass

import numpy as np

from ...data.arrays import Array
from ..population.poststratify import poststratify, summed
from ..prediction.base import Predictor, check_room
from .grouping import Domains
from .simulation import simulated
from .statistics import Statistic

_WAVE_SEED_STEP = 1_000_003
_TYPICAL_DRAWS = 100


@dataclass(frozen=True)
class Wanted:
    """The indicators, and how they are drawn."""

    sums: list[str]
    statistics: dict[str, Statistic]
    added: Array | None
    """The categories to add up, if any."""
    seed: int
    executor: Executor | None


@dataclass(frozen=True)
class _Wave:
    """One wave's predictor and seed, with draws of each domain's size and total."""

    predictor: Predictor
    seed: int
    sizes: Array
    totals: Array
    """As (draw, domain, category), with one category if the fit has none."""


@dataclass(frozen=True)
class DomainDraws:
    """Each kind of draws is a predictor's: the model's, and then any with the bias drawn."""

    groups: Domains
    wanted: Wanted
    kinds: list[list[_Wave]]

    @classmethod
    def of(cls, predictors: Sequence[Predictor], groups: Domains, wanted: Wanted) -> "DomainDraws":
        """Draw the sizes and the totals."""
        needs_sizes = "total" in wanted.sums
        kinds = [_waves(predictor, groups, needs_sizes, wanted.seed) for predictor in predictors]
        return cls(groups, wanted, kinds)

    @property
    def sizes(self) -> list[Array]:
        """Each wave's draws of the domains' sizes, if they have subgroups."""
        return [wave.sizes for wave in self.kinds[0]]

    def values(self, rows: Array) -> list[Array]:
        """Each kind's, for some domains, as (indicator, draw, domain, wave, category)."""
        groups = self.groups.take(rows)
        found = []
        for waves in self.kinds:
            by_wave = [[*self._sums(wave, rows), *self._statistics(wave, groups)] for wave in waves]
            found.append(np.stack([np.stack(values) for values in by_wave], axis=3))
        return found

    def _sums(self, wave: _Wave, rows: Array) -> list[Array]:
        """Means and totals, each as (draw, domain, category)."""
        sizes, totals = wave.sizes[:, rows, None], wave.totals[:, rows]
        if self.wanted.added is not None:
            totals = totals[..., self.wanted.added].sum(axis=-1, keepdims=True)
        return [totals if name == "total" else totals / sizes for name in self.wanted.sums]

    def _statistics(self, wave: _Wave, groups: Domains) -> list[Array]:
        """The other indicators, likewise."""
        statistics = list(self.wanted.statistics.values())
        if not statistics:
            return []
        found = simulated(wave.predictor, groups, statistics, wave.seed, self.wanted.executor)
        return list(found[..., None])


def typical_sizes(predictor: Predictor, groups: Domains) -> Array:
    """The domains' numbers of units, as (domain, wave)."""
    waves = _waves(predictor.thinned(_TYPICAL_DRAWS).ready(), groups, needs_sizes=True, seed=0)
    return np.column_stack([wave.sizes.mean(axis=0) for wave in waves])


def _waves(predictor: Predictor, groups: Domains, needs_sizes: bool, seed: int) -> list[_Wave]:
    waves = []
    for number, of_wave in enumerate(predictor.waves()):
        # Each wave's unsampled units are drawn afresh.
        wave_seed = seed + _WAVE_SEED_STEP * number
        sizes, totals = _sizes_and_totals(of_wave, groups, needs_sizes, wave_seed)
        waves.append(_Wave(of_wave, wave_seed, sizes, totals.reshape(*totals.shape[:2], -1)))
    return waves


def _sizes_and_totals(
    predictor: Predictor, groups: Domains, needs_sizes: bool, seed: int
) -> tuple[Array, Array]:
    """Each domain's size and total; or 1 and its mean, where it is one area."""
    means = predictor.draws["area_mean"]
    if groups.subgroups is None and not needs_sizes and max(map(len, groups.areas)) == 1:
        return np.ones((1, len(groups.areas))), means[:, np.concatenate(groups.areas)]
    sums = groups.sums(means.shape[1])
    if groups.codes is not None:
        check_room(len(predictor) // 4, 4, sums.shape[0])
        return poststratify(predictor, groups.codes, sums, np.random.default_rng([seed, 2]))
    sizes = np.broadcast_to(predictor.sizes(), means.shape[:2])
    return summed(sums, sizes), summed(sums, (sizes.T * means.T).T)
