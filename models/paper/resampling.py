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
from ..prediction.surrogate import redrawn_sizes
from ..samplers.plan import Plan
from ..samplers.progress import progress
from ..samplers.run import Draws, Run
from .sticks import settle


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
    for _ in range(200):
        rows = resampled_rows(data, rng)
        if len(independent_columns(design[rows])) == design.shape[1]:
            return rows
    raise DataError("Resamples keep losing a rare level of a covariate. Merge the rare levels.")


def draw_over_resamples(
    plan: Plan, data: SurveyData, run: Run, resamples: int
) -> tuple[Draws, Array]:
    """Draws pooled over resamples, and the order that puts a chain back as it was sampled."""
    rng, changes, design = np.random.default_rng([run.seed, 52]), dict[str, Any](), None
    if plan.name == "crossed":
        design = crossed_design(data, **{k: v for k, v in plan.options.items() if k != "priors"})
        if not isinstance(design, MultilevelDesign):
            raise DataError("Random sample sizes are not available for a hurdle. Leave them out.")
    if plan.name == "pitman_yor":
        sticks = settle(data, plan.options.get("n_clusters"), plan.options.get("theta_prior"))
        changes["theta_prior"], data = (sticks.theta_mean, sticks.theta_sd), sticks.sample
    if plan.options.get("transform") == "box-cox":
        raise DataError("Resamples must share one scale. Give the Box-Cox power as transform=.")
    lengths = [
        len(p) for p in np.array_split(range(run.draws), max(min(resamples, run.draws // 4), 1))
    ]
    parts = []
    with progress("Resampling", len(lengths), run.progressbar) as tick:
        for draws in lengths:
            rows = _full_rank_rows(data, rng)
            if isinstance(design, MultilevelDesign):
                changes["design"] = design.take(rows)
            short = replace(run, draws=draws, seed=int(rng.integers(2**31)), progressbar=False)
            again = plan.rebuilt(**changes)
            try:
                parts.append(again.draw(data.take(rows), short))
            except DataError as error:
                raise DataError(f"In a resample for random_sizes=: {error}") from error
            tick()
    # In random order, so that any stretch of a chain stands for all the resamples.
    order = rng.permutation(run.draws)

    def pooled(group: str) -> dict[str, Array]:
        result = {}
        for name, first in getattr(parts[0], group).items():
            chains = [
                getattr(p, group)[name].reshape(run.chains, -1, *first.shape[1:]) for p in parts
            ]
            result[name] = np.concatenate(chains, axis=1)[:, order].reshape(-1, *first.shape[1:])
        return result

    source = np.repeat(np.arange(len(lengths)), lengths)[order]
    specification = replace(parts[0].specification, design=design)
    stats = pooled("stats") | {"resample": np.tile(source, run.chains)}
    result = Draws(pooled("values"), parts[0].dims, specification, parts[0].coords, stats)
    return result, np.argsort(order)
