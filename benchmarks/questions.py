"""Each kind of question under simulated selection, from populations that no family here describes.

python benchmarks/questions.py [--replicates 10] [--cases ordinal count ...]
"""

import argparse
import warnings
from typing import Any

import numpy as np
import pandas as pd
from common import print_table
from numpy.random import Generator
from scipy.special import expit

import smallarea as sa

AREAS, PEOPLE, VOLUNTEERS, REFERENCE = 30, 60_000, 1_500, 1_000
DAYS = 0, 7, 14, 21, 35, 42, 49, 77
COVARIATES = ["age", "educ", "urban"]
CASES = "ordinal", "categorical", "count", "hurdle", "waves", "margins"


def population(rng: Generator) -> pd.DataFrame:
    """Areas that differ in their mix of people."""
    area = rng.choice(AREAS, PEOPLE, p=rng.dirichlet(np.full(AREAS, 4)))
    age = np.digitize(rng.normal(rng.normal(0, 0.3, AREAS)[area]), [-0.7, 0, 0.7])
    urban = rng.random(PEOPLE) < rng.uniform(0.2, 0.8, AREAS)[area]
    educ = np.digitize(
        rng.normal(0.5 * urban - 0.2 * age + rng.normal(0, 0.3, AREAS)[area]), [-0.5, 0.5]
    )
    return pd.DataFrame({"area": area, "age": age, "educ": educ, "urban": urban * 1})


def _score(people: pd.DataFrame, rng: Generator) -> np.ndarray:
    effects = rng.normal(0, 0.3, 4)[people["age"]] + rng.normal(0, 0.3) * people["urban"]
    effects += 0.35 * (people["educ"] - 1) + 0.15 * people["urban"] * (people["age"] == 0)
    return effects.to_numpy() + 0.2 * rng.standard_t(6, AREAS)[people["area"]]


def answers(case: str, people: pd.DataFrame, rng: Generator) -> pd.DataFrame:
    """The people with an outcome; for waves, with one on each day."""
    score = _score(people, rng)
    if case == "ordinal":
        return people.assign(y=np.digitize(rng.normal(score), [-1.2, -0.4, 0.3, 1.3]))
    if case == "categorical":
        utilities = np.column_stack([score, -score, _score(people, rng) - 0.7, 0 * score - 1])
        return people.assign(y=np.array(list("abcd"))[rng.gumbel(utilities).argmax(axis=1)])
    if case == "count":
        return people.assign(y=rng.poisson(rng.lognormal(score - 0.5, 0.6)))
    if case == "hurdle":
        spends = rng.normal(score) > 0
        return people.assign(y=spends * rng.gamma(1.5, 40 * np.exp(0.5 * _score(people, rng))))
    if case == "margins":
        return people.assign(y=rng.logistic(score) > 0)
    slopes, waves = rng.normal(0, 0.005, (2, AREAS))[:, people["area"]], []
    for day in DAYS:
        trend = 0.4 * np.sin(day / 20) + slopes[0] * (day - 35) + 20 * slopes[1] * np.cos(day / 12)
        waves.append(people.assign(day=day, y=rng.random(PEOPLE) < expit(score + trend)))
    return pd.concat(waves, ignore_index=True)


def scores(case: str, replicate: int) -> dict[str, float]:
    """Even replicates have a table of counts, and odd ones a reference sample."""
    rng = np.random.default_rng([replicate, *case.encode()])
    people = population(rng)
    asked = answers(case, people, rng)
    odds = np.exp(0.6 * asked["educ"] + 0.25 * asked["age"] - 0.3 * asked["urban"])
    odds *= rng.lognormal(0, 0.4, AREAS)[asked["area"]]
    number = VOLUNTEERS * (3 if case == "waves" else 1)
    sample = asked[rng.random(len(asked)) < number * odds / odds.sum()]
    given: dict[str, Any] = {"wave": "day"} if case == "waves" else {}
    given |= {"outcome_levels": range(5)} if case == "ordinal" else {}
    if replicate % 2:
        reference = people.sample(REFERENCE, random_state=rng).assign(weight=PEOPLE / REFERENCE)
        given |= {"reference": reference, "reference_weights": "weight"}
    keys = [["area", "educ"], ["area", "urban"], ["age"]] if case == "margins" else []
    keys = keys or [["area"] if replicate % 2 else ["area", *COVARIATES]]
    tables = [people.groupby(own, as_index=False).size() for own in keys]
    data = sa.prepare(
        sample,
        population=tables if tables[1:] else tables[0],
        outcome="y",
        area="area",
        covariates=COVARIATES,
        categorical=COVARIATES,
        random_seed=1,
        **given,
    )
    family = case if case in ("count", "hurdle") else None
    table = sa.summarize(sa.fit(data, family=family, random_seed=replicate, progressbar=False))
    truth = asked.groupby(["area", *["day"] * (case == "waves")])["y"]
    truth = truth.value_counts(normalize=True) if data.categories else truth.mean()
    truth, seen = truth.reindex(table.index, fill_value=0), table["n"] > 0
    return {
        "hpdi coverage": truth.between(table["hpdi_lower"], table["hpdi_upper"]).mean(),
        "Total coverage": truth.between(table["total_lower"], table["total_upper"]).mean(),
        **{name: ((table[name] - truth)[seen] ** 2).mean() for name in ("pm", "sample_mean")},
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=10)
    parser.add_argument("--cases", nargs="+", choices=CASES, default=CASES)
    args, rows = parser.parse_args(), []
    warnings.simplefilter("ignore", sa.DataWarning)
    for name in args.cases:
        means = pd.DataFrame([scores(name, k) for k in range(args.replicates)]).mean()
        ratio = (means.pop("pm") / means.pop("sample_mean")) ** 0.5
        rows.append({"Case": name, **means.map("{:.1%}".format), "RMSE over the sample's": ratio})
    print_table(rows)
