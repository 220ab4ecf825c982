"""Section 5.2: random sample sizes in the strata, by refitting on resamples."""

from dataclasses import replace
from typing import Any

import numpy as np

from ...data.arrays import Array
from ...data.checking.covariates import independent_columns
from ...data.errors import DataError
from ...data.prepared.survey import SurveyData
from ..builders.crossed import crossed_design
from ..multilevel.design import MultilevelDesign
from ..paper.sticks import settle
from ..prediction.surrogate import redrawn_sizes
from .plan import Plan
from .progress import progress
from .run import Draws, Run

_MOST_TRIES = 200


class Resampler:
    """What a model holds fixed over the resamples: here, nothing."""

    design: MultilevelDesign | None = None

    def __init__(self, data: SurveyData, options: dict[str, Any]) -> None:
        self.data = data

    def options(self, rows: Array) -> dict[str, Any]:
        """The model's options that change for the resample of these rows of `data`."""
        return {}


class OneDesign(Resampler):
    """The terms and the population are those of the whole sample."""

    design: MultilevelDesign

    def __init__(self, data: SurveyData, options: dict[str, Any]) -> None:
        design = crossed_design(data, **options)
        if not isinstance(design, MultilevelDesign):
            raise DataError("Random sample sizes are not available for a hurdle. Leave them out.")
        self.data, self.design = data, design

    def options(self, rows: Array) -> dict[str, Any]:
        return {"design": self.design.take(rows)}


class OneThetaPrior(Resampler):
    """The prior of theta is set once, and any units that set it are not resampled."""

    def __init__(self, data: SurveyData, options: dict[str, Any]) -> None:
        sticks = settle(data, options.get("n_clusters"), options.get("theta_prior"))
        self.data = sticks.sample
        self.theta_prior = sticks.theta_mean, sticks.theta_sd

    def options(self, rows: Array) -> dict[str, Any]:
        return {"theta_prior": self.theta_prior}


def resampled_rows(data: SurveyData, rng: np.random.Generator) -> Array:
    """Draw each stratum's sample size t; keep t of its units, or all and some repeats."""
    counts = np.bincount(data.stratum)
    wanted = redrawn_sizes(counts, 1, rng)[0].astype(int)
    strata = np.split(np.lexsort([data.y, data.stratum]), np.cumsum(counts)[:-1])
    kept = [
        np.append(rng.permutation(rows)[:size], rng.choice(rows, max(size - len(rows), 0)))
        for rows, size in zip(strata, wanted, strict=True)
    ]
    return np.concatenate(kept)


def _full_rank_rows(data: SurveyData, rng: np.random.Generator) -> Array:
    design = data.design()
    for _ in range(_MOST_TRIES):
        rows = resampled_rows(data, rng)
        if len(independent_columns(design[rows])) == design.shape[1]:
            return rows
    raise DataError("Resamples keep losing a rare level of a covariate. Merge the rare levels.")


def _pooled(parts: list[dict[str, Array]], chains: int, order: Array) -> dict[str, Array]:
    """Each chain's draws from all the resamples, in this order."""
    pooled = {}
    for name, first in parts[0].items():
        shape = first.shape[1:]
        by_chain = np.concatenate(
            [part[name].reshape(chains, -1, *shape) for part in parts], axis=1
        )
        pooled[name] = by_chain[:, order].reshape(-1, *shape)
    return pooled


def draw_over_resamples(
    plan: Plan, data: SurveyData, run: Run, resamples: int
) -> tuple[Draws, Array]:
    """Draws pooled over resamples, and the order that puts a chain back as it was sampled."""
    rng = np.random.default_rng([run.seed, 52])
    resampler = plan.model.load_resampler()(data, plan.sampler_options)
    if plan.options.get("transform") == "box-cox":
        raise DataError("Resamples must share one scale. Give the Box-Cox power as transform=.")
    lengths = [len(part) for part in np.array_split(range(run.draws), resamples)]
    parts = []
    with progress("Resampling", resamples, run.progressbar) as tick:
        for draws in lengths:
            rows = _full_rank_rows(resampler.data, rng)
            again = plan.rebuilt(**resampler.options(rows))
            short = replace(run, draws=draws, seed=int(rng.integers(2**31)), progressbar=False)
            try:
                parts.append(again.draw(resampler.data.take(rows), short))
            except DataError as error:
                raise DataError(f"In a resample for random_sizes=: {error}") from error
            tick()
    # In random order, so that any stretch of a chain stands for all the resamples.
    order = rng.permutation(run.draws)
    source = np.repeat(np.arange(resamples), lengths)[order]
    stats = _pooled([part.stats for part in parts], run.chains, order)
    pooled = replace(
        parts[0],
        values=_pooled([part.values for part in parts], run.chains, order),
        specification=replace(parts[0].specification, design=resampler.design),
        stats=stats | {"resample": np.tile(source, run.chains)},
    )
    return pooled, np.argsort(order)
