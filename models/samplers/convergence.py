"""Whether the chains can be trusted, in plain words."""

from collections.abc import Mapping

import numpy as np

from ...data.arrays import Array
from ...data.errors import count
from ..model import Sampler
from .chain_statistics import mixing

MOST_R_HAT = 1.01
LEAST_ESS = 400
MOST_DIVERGENT = 0.001


class ConvergenceWarning(UserWarning):
    """The sampler's draws may not represent the posterior."""


def convergence_problems(
    watched: Mapping[str, Array],
    diverging: Array | None,
    sampler: Sampler,
    cores: int | None = None,
) -> list[str]:
    """Sentences on what is wrong with draws of shape (chain, draw, ...); none if all is well."""
    chains, draws = next(iter(watched.values())).shape[:2]
    longer = "Run longer, with more draws= and tune= (--draws, --tune)."
    if chains * draws < LEAST_ESS:
        return [f"There are {chains * draws} draws; intervals need {LEAST_ESS}. {longer}"]
    if sampler.is_independent:
        return []
    problems = []
    found = {name: mixing(values, cores) for name, values in watched.items()}
    r_hats = {name: np.nanmax(mixed.r_hat, initial=1) for name, mixed in found.items()}
    worst = max(r_hats, key=lambda name: r_hats[name])
    if r_hats[worst] > MOST_R_HAT:
        problems.append(
            f"The chains disagree: R-hat is {r_hats[worst]:.3f} for {worst}, and should be at "
            f"most {MOST_R_HAT}. {longer}"
        )
    sizes = {name: np.nanmin(mixed.ess, initial=1e9) for name, mixed in found.items()}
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
