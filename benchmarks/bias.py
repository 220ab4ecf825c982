"""Total intervals on simulated surveys, with and without six check questions.

python benchmarks/bias.py [--replicates 30]

Volunteering depends on the covariates and, in the biased survey, on a trait that moves answers.
"""

import argparse
import warnings
from typing import Any

import numpy as np
import pandas as pd
from common import print_table
from scipy.special import expit

import smallarea as sa

QUESTIONS = [f"q{number}" for number in range(6)]
AREAS, PEOPLE, VOLUNTEERS, REFERENCE = 20, 200_000, 3_000, 1_000


def population(rng: np.random.Generator) -> pd.DataFrame:
    people = pd.DataFrame({"area": rng.integers(AREAS, size=PEOPLE)})
    people["age"] = rng.choice(["young", "middle", "old"], PEOPLE)
    people["degree"] = rng.random(PEOPLE) < rng.uniform(0.2, 0.5, AREAS)[people["area"]]
    people["trait"], old = rng.normal(size=PEOPLE), people["age"] == "old"
    for name in ("y", *QUESTIONS):
        level, *slopes = rng.normal(0, 0.6, 4)
        odds = level + np.column_stack([old, people["degree"], people["trait"]]) @ slopes
        people[name] = rng.random(PEOPLE) < expit(odds + rng.normal(0, 0.3, AREAS)[people["area"]])
    return people


def replicate(number: int, tilt: float) -> list[dict[str, Any]]:
    rng = np.random.default_rng(number)
    people = population(rng)
    odds = np.exp(0.8 * (people["age"] == "old") + people["degree"] + tilt * people["trait"])
    sample = people[rng.random(PEOPLE) < VOLUNTEERS * odds / odds.sum()]
    reference = people.sample(REFERENCE, random_state=rng).drop(columns="y")
    cases = {
        "none": (),
        "known values": people[QUESTIONS].mean().to_dict(),
        "from the reference": QUESTIONS,
    }
    rows = []
    for name, checks in cases.items():
        data = sa.prepare(
            sample,
            reference.assign(weight=PEOPLE / REFERENCE),
            outcome="y",
            area="area",
            covariates=["age", "degree"],
            reference_weights="weight",
            checks=checks,
            random_seed=number,
        )
        idata = sa.fit(data, draws=500, random_seed=number, progressbar=False)
        scores = sa.validate(idata, people.groupby("area")["y"].mean()).scores.loc["total"]
        row = {"Survey": "biased" if tilt else "unbiased", "Checks": name}
        rows.append(row | {"Coverage": scores["coverage"], "Width": 100 * scores["width"]})
    return [row | {"Ratio": row["Width"] / rows[0]["Width"]} for row in rows]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=30)
    warnings.simplefilter("ignore")
    numbers = range(parser.parse_args().replicates)
    table = pd.DataFrame([row for tilt in (0, 0.8) for k in numbers for row in replicate(k, tilt)])
    groups = table.groupby(["Survey", "Checks"], sort=False)
    more = {"Greatest ratio": groups["Ratio"].max(), "Coverage's error": groups["Coverage"].sem()}
    print_table(groups.mean().assign(**more).reset_index())
