"""A simulated household survey and census, in the shape of Nandram's from Nepal."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import softmax

from ..prepared.households import HouseholdData, prepare_households

HEALTH = ["excellent", "good", "poor"]
_LINKING = ["members", "young_share", "migrant", "temporary_house", "owner"]


@dataclass(frozen=True, repr=False)
class HouseholdExample:
    """A survey, the census behind it, and every area's true proportions."""

    survey: pd.DataFrame
    census: pd.DataFrame
    truth: pd.DataFrame
    arguments: dict[str, Any]

    def prepare(self, **changes: Any) -> HouseholdData:
        """Prepare and link the two tables, with any arguments changed."""
        return prepare_households(self.survey, self.census, **{**self.arguments, **changes})

    def __repr__(self) -> str:
        return "Health by ward (simulated; no real people): a household survey and a census."


def households(
    random_seed: int = 1, *, areas: int = 300, sampled_areas: int = 100, mean_households: int = 140
) -> HouseholdExample:
    """Simulated health of household members. The survey has 12 households in each sampled ward.

    The categories' log odds are linear in the covariates, with normal ward and household effects.
    Neither multinomial model is therefore exactly right.
    """
    rng = np.random.default_rng(random_seed)
    ward = np.repeat(
        np.arange(areas), 12 + rng.poisson(rng.gamma(6, (mean_households - 12) / 6, areas))
    )
    size = len(ward)
    members = 1 + rng.poisson(4.7, len(ward))
    gas = np.round(rng.beta(2, 5, areas), 3)[ward]
    census = pd.DataFrame(
        {
            "ward": ward + 1,
            "members": members,
            "young_share": np.round(rng.binomial(members - 1, 0.25) / members, 3),
            "migrant": rng.binomial(1, 0.15, size),
            "temporary_house": rng.binomial(1, 0.7 - 0.6 * gas),
            "owner": rng.binomial(1, 0.9, size),
            "gas_share": gas,
        }
    )
    ease = (
        1.5 * gas
        + 0.8 * census["young_share"]
        - 0.4 * census["temporary_house"]
        + 0.2 * census["migrant"]
    )
    logits = np.array([0.0, 0.0, -2.3]) + np.outer(ease, [1, 0, -0.5])
    logits += rng.normal(0, 0.25, (areas, 3))[ward] + rng.normal(0, 0.5, (size, 3))
    counts = pd.DataFrame(rng.multinomial(members, softmax(logits, axis=1)), columns=HEALTH)
    rank = pd.Series(rng.random(size)).groupby(ward).rank()
    chosen = np.isin(ward, rng.choice(areas, sampled_areas, replace=False)) & (rank <= 12)
    totals = counts.groupby(census["ward"]).sum()
    arguments = {"area": "ward", "counts": HEALTH, "covariates": [*_LINKING, "gas_share"]}
    return HouseholdExample(
        census[["ward", *_LINKING]].join(counts)[chosen].reset_index(drop=True),
        census,
        totals.div(totals.sum(axis=1), axis=0).rename_axis(index="area", columns="category"),
        {**arguments, "members": "members", "random_seed": 1},
    )
