"""Whether the chains can be trusted, in plain words."""

from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from ...data.arrays import Array
from ...data.errors import count
from ..model import Sampler
from .run import usable_cores

MOST_R_HAT = 1.01
LEAST_ESS = 400
MOST_DIVERGENT = 0.001


class ConvergenceWarning(UserWarning):
    """The sampler's draws may not represent the posterior."""


def chain_statistic(name: str, values: Array, **options: object) -> Array:
    """ArviZ's "rhat", "ess" or "mcse" of (chain, draw, ...) values; NaN where they are constant."""
    from .autocovariance import ThreadSafeStatistics

    statistic = getattr(ThreadSafeStatistics(), name)
    flat = values.reshape(*values.shape[:2], -1)
    if name == "rhat" and len(flat) == 1:
        # ArviZ wants two chains; the halves of one can still be compared.
        flat = flat[0, : flat.shape[1] // 2 * 2].reshape(2, -1, flat.shape[2])
    varies = np.flatnonzero((np.ptp(flat, axis=(0, 1)) > 0) & (flat.shape[1] >= 4))
    result = np.full(flat.shape[2], np.nan)

    def fill(columns: Array) -> None:
        by_quantity = np.ascontiguousarray(np.moveaxis(flat, 2, 0)[columns], dtype=float)
        with np.errstate(invalid="ignore", divide="ignore"):
            result[columns] = statistic(by_quantity, **options)

    with ThreadPoolExecutor(usable_cores()) as pool:
        list(pool.map(fill, [varies[start : start + 200] for start in range(0, len(varies), 200)]))
    return result.reshape(values.shape[2:])


def convergence_problems(
    watched: Mapping[str, Array], diverging: Array | None, sampler: Sampler
) -> list[str]:
    """Sentences on what is wrong with draws of shape (chain, draw, ...); none if all is well."""
    chains, draws = next(iter(watched.values())).shape[:2]
    longer = "Run longer, with more draws= and tune= (--draws, --tune)."
    if chains * draws < LEAST_ESS:
        return [f"There are {chains * draws} draws; intervals need {LEAST_ESS}. {longer}"]
    if sampler.is_independent:
        return []
    problems = []
    r_hats = {k: np.nanmax(chain_statistic("rhat", v), initial=1) for k, v in watched.items()}
    worst = max(r_hats, key=lambda name: r_hats[name])
    if r_hats[worst] > MOST_R_HAT:
        problems.append(
            f"The chains disagree: R-hat is {r_hats[worst]:.3f} for {worst}, and should be at "
            f"most {MOST_R_HAT}. {longer}"
        )
    sizes = {k: np.nanmin(chain_statistic("ess", v), initial=1e9) for k, v in watched.items()}
    worst = min(sizes, key=lambda name: sizes[name])
    if sizes[worst] < LEAST_ESS:
        problems.append(
            f"The draws of {worst} are worth {sizes[worst]:.0f} independent ones; intervals need "
            f"{LEAST_ESS}. {longer}"
        )
    if diverging is not None and diverging.mean() > MOST_DIVERGENT:
        problems.append(
            f"{count(int(diverging.sum()), 'draw')} of {diverging.size:,} diverged, so part of the "
            f"posterior may be missed. {sampler.divergence_remedy}"
        )
    return problems
