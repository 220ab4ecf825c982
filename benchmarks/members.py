"""The coverage of among=, for a share and for a mean, under simulated selection.

python benchmarks/members.py [replicates]

Each replicate has a new population of 40 areas, in which about a third are members. Older people
belong more, have higher outcomes, and volunteer more. Under "covariates" nothing else decides who
volunteers, and the fit has bias=0. Under "hidden", membership and the outcome do too, by amounts
that are drawn with the default sizes of the bias, and the fit has its defaults.
"""

import sys
import warnings

import numpy as np
import pandas as pd
from common import print_table
from numpy.random import Generator

import smallarea as sa

AREAS = 40
PEOPLE = 200_000
VOLUNTEERS = 4_000


def population(rng: Generator) -> pd.DataFrame:
    area = rng.integers(AREAS, size=PEOPLE)
    age = rng.binomial(3, rng.uniform(0.3, 0.7, AREAS)[area])
    male = rng.random(PEOPLE) < 0.5
    member = rng.logistic(0.8 * age + 0.3 * male + rng.normal(0, 0.3, AREAS)[area]) > 2.2
    level = 0.6 * age - 0.2 * male + rng.normal(0, 0.3, AREAS)[area]
    people = pd.DataFrame({"area": area, "age": age, "male": male, "member": member})
    people["share"] = np.where(member, rng.logistic(level) > 0.5, np.nan)
    people["mean"] = np.where(member, rng.normal(50 + 5 * level, 10), np.nan)
    return people


def volunteers(people: pd.DataFrame, outcome: str, selection: str, rng: Generator) -> pd.DataFrame:
    odds = np.exp(0.4 * people["age"] - 0.3 * people["male"])
    if selection == "hidden":
        on_member, on_outcome = rng.normal(0, 0.5, (2, 1)) + rng.normal(0, 0.2, (2, AREAS))
        values = people[outcome] - people[outcome].mean()
        if outcome == "mean":
            # A tilt of so much moves a normal mean by 0.55 SDs, which is a logit.
            values *= 0.55 / values.std()
        area = people["area"]
        odds *= np.exp(on_member[area] * people["member"] + on_outcome[area] * values.fillna(0))
    return people[rng.random(PEOPLE) < VOLUNTEERS * odds / odds.sum()]


def covered(table: pd.DataFrame, truth: pd.Series) -> float:
    return truth.set_axis(table.index).between(table["total_lower"], table["total_upper"]).mean()


def replicate(outcome: str, selection: str, seed: int) -> dict[str, float]:
    rng = np.random.default_rng(seed)
    people = population(rng)
    data = sa.prepare(
        volunteers(people, outcome, selection, rng),
        outcome=outcome,
        among="member",
        area="area",
        covariates=["age", "male"],
        categorical=["age"],
        population=people.groupby(["area", "age", "male"], as_index=False).size(),
        random_seed=seed,
    )
    bias = 0 if selection == "covariates" else None
    idata = sa.fit(data, bias=bias, draws=250, tune=150, random_seed=seed, progressbar=False)
    by_area = people.groupby("area")
    found = {
        "Areas": (sa.summarize(idata), by_area[outcome].mean()),
        "Totals": (sa.indicators(idata, "total"), by_area[outcome].sum()),
        "Ages": (sa.indicators(idata, by="age"), people.groupby("age")[outcome].mean()),
        "Membership": (sa.summarize(idata["membership"]), by_area["member"].mean()),
    }
    return {name: covered(*pair) for name, pair in found.items()}


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    replicates = int(sys.argv[1]) if len(sys.argv) > 1 else 30
    rows = []
    for selection in ("covariates", "hidden"):
        for outcome in ("share", "mean"):
            found = pd.DataFrame(
                [replicate(outcome, selection, seed) for seed in range(replicates)]
            )
            error = found["Areas"].std() / np.sqrt(replicates)
            rows.append({"Selection": selection, "Of": outcome, **found.mean(), "Areas' SE": error})
            print(rows[-1], file=sys.stderr)
    print_table(rows)
