"""Statistics of simulated units, for the indicators that are no sum over cells."""

from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial

import numpy as np

from ...data.arrays import Array
from ...data.guards import TINY
from ..population.poststratify import sizes_and_shifts
from ..prediction import Predictor
from ..prediction.base import Within, check_room
from .grouping import Domains
from .statistics import Statistic

_LEAST_UNITS = 1_000
_UNITS_PER_SAMPLED = 25
_MOST_UNITS = 200_000
_BATCHES = 16


@dataclass(frozen=True)
class _Task:
    """One domain, with draws for each of its areas."""

    key: int
    areas: Array
    sizes: Array
    shifts: Array | None
    """What a bias adds to the link of its unsampled units' mean."""
    within: Within


def _simulate(
    predictor: Predictor, wanted: Sequence[Statistic], seed: int, batch: Sequence[_Task]
) -> Array:
    """Each statistic in each domain of a batch, as (statistic, draw, domain)."""
    results: list[Array] = []
    sampled = predictor.data.area_counts
    for task in batch:
        rng = np.random.default_rng([seed, task.key])
        areas = task.areas
        # So many units that their own noise is a few percent of the posterior variance.
        most = int(np.clip(_UNITS_PER_SAMPLED * sampled[areas].sum(), _LEAST_UNITS, _MOST_UNITS))
        parts, done = [], 0
        for chunk in predictor.chunks(min(most, int(task.sizes.max() * len(areas)))):
            draws = slice(done, done + len(chunk))
            done += len(chunk)
            sizes = task.sizes[draws]
            total = sizes.sum(axis=1, keepdims=True)
            ends = np.cumsum(sizes * (total.clip(1, most) / total), axis=1)
            ends = np.floor(ends + rng.uniform(1e-6, 1 - 1e-6, (len(chunk), 1))).astype(int)
            blocks = []
            for place, number in enumerate(np.diff(ends, prepend=0).T):
                if number.any():
                    size = sizes[:, place] + TINY
                    shift = None if task.shifts is None else task.shifts[draws, place]
                    units = chunk.area_units(areas[place], size, number, rng, task.within, shift)
                    units[np.arange(number.max()) >= number[:, None]] = np.inf
                    blocks.append(units)
            values = np.sort(blocks[0] if len(blocks) == 1 else np.hstack(blocks), axis=1)
            parts.append([statistic(values, ends[:, -1]) for statistic in wanted])
        results.append(np.concatenate(parts, axis=1))
    return np.stack(results, axis=2)


def _tasks(predictor: Predictor, groups: Domains) -> list[_Task]:
    if groups.codes is not None:
        check_room(len(predictor) // 4, 4, len(predictor.data.areas) * groups.width)
        sizes, shifts = sizes_and_shifts(predictor, groups.codes, groups.width)
    else:
        sizes = np.broadcast_to(predictor.sizes(), predictor.draws["area_mean"].shape)[..., None]
        shifts = predictor.draws.get("shift", np.zeros((0, 0)))[..., None]
    return [
        _Task(
            key,
            areas,
            sizes[:, areas, subgroup],
            shifts[:, areas, subgroup] if "shift" in predictor.draws else None,
            partial(groups.subgroups.holds, subgroup) if groups.subgroups else None,
        )
        for key, (areas, subgroup) in enumerate(zip(groups.areas, groups.subgroup, strict=True))
    ]


def simulated(
    predictor: Predictor,
    groups: Domains,
    wanted: list[Statistic],
    seed: int,
    executor: Executor | None,
) -> Array:
    """Each statistic in each domain, as (statistic, draw, domain)."""
    tasks = _tasks(predictor, groups)
    step = -(-len(groups.index) // _BATCHES)
    batches = [tasks[start : start + step] for start in range(0, len(tasks), step)]
    work = partial(_simulate, predictor, wanted, seed)
    done = executor.map(work, batches) if executor else map(work, batches)
    return np.concatenate(list(done), axis=2)
