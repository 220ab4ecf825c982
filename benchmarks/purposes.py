"""What is each of the paper's models for? Populations that are built to suit its ideas.

    python benchmarks/purposes.py [--populations outliers ...] [--replicates 12]

Each replicate simulates 60,000 people in 20 areas and 64 strata, and draws about 500 volunteers
on their covariates. Each area crowds into a few strata, so their means bear on its own. The
counts by area and covariates are known, so only the models of the outcome differ.
"""

import argparse
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from common import print_table, workers

import smallarea as sa

AREAS, PEOPLE, LEVELS, VOLUNTEERS = 20, 60_000, 8, 500
AREA_SD = 0.1
"""The errors have an SD of about 1, but for the outliers."""
COVARIATES = ["first", "second"]
MODELS = ["crossed", *sa.models.PAPER_MODELS, "unequal_means"]
RUN: dict[str, Any] = {"chains": 2, "cores": 1, "bias": 0, "progressbar": False}

type Outcome = Callable[[np.ndarray, np.ndarray, np.random.Generator], np.ndarray]


def additive(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return 0.2 * first - 0.1 * second


def plain(first: np.ndarray, second: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The control: a linear mean, and normal errors."""
    return rng.normal(additive(first, second))


def outliers(first: np.ndarray, second: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """One error in ten has 7 times the SD."""
    return rng.normal(additive(first, second), np.where(rng.random(len(first)) < 0.1, 7, 1))


def neighbours(first: np.ndarray, second: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """A smooth surface, which is no sum of the two covariates' effects."""
    phases = rng.uniform(0, 2 * np.pi, 2)
    return rng.normal(np.sin(0.7 * first + phases[0]) * np.sin(0.7 * second + phases[1]))


def clusters(first: np.ndarray, second: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Each stratum has one of three means, at random."""
    return rng.normal(rng.choice([-1.5, 0, 1.5], (LEVELS, LEVELS))[first, second])


def skew(first: np.ndarray, second: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The errors are Appendix B's mixture: a narrow bulk, and a wide fifth above it."""
    is_upper = rng.random(len(first)) < 0.2
    errors = rng.normal(np.where(is_upper, 2, 0), np.where(is_upper, 1.2, 0.4))
    return additive(first, second) + errors


POPULATIONS: dict[str, Outcome] = {
    outcome.__name__: outcome for outcome in (plain, outliers, neighbours, clusters, skew)
}


def people(outcome: Outcome, rng: np.random.Generator) -> pd.DataFrame:
    area = np.arange(PEOPLE) % AREAS
    centres = rng.uniform(0, LEVELS, (AREAS, 2))
    first, second = (np.floor(rng.normal(centres[area], 1)).astype(int) % LEVELS).T
    y = outcome(first, second, rng) + rng.normal(0, AREA_SD, AREAS)[area]
    return pd.DataFrame({"area": area, "first": first, "second": second, "y": y})


def replicate(name: str, number: int) -> pd.DataFrame:
    """Each model's mean squared error and coverage over the areas."""
    warnings.simplefilter("ignore")
    rng = np.random.default_rng(number)
    population = people(POPULATIONS[name], rng)
    odds = np.exp(0.1 * population["first"])
    data = sa.prepare(
        population[rng.random(PEOPLE) < VOLUNTEERS * odds / odds.sum()],
        population=population.groupby(["area", *COVARIATES], as_index=False).size(),
        outcome="y",
        area="area",
        covariates=COVARIATES,
        bins={name: list(range(LEVELS + 1)) for name in COVARIATES},
        random_seed=number,
    )
    truth = population.groupby("area")["y"].mean()
    rows = []
    for model in MODELS:
        options = {} if model == "crossed" else {"area_effects": True}
        if model == "unequal_means":
            if name != "skew":
                continue
            options["covariates"] = True
        fit = sa.fit(data, model, random_seed=number, **RUN, **options)
        table = sa.summarize(fit)
        rows.append(
            {
                "model": model,
                "replicate": number,
                "mse": ((table["pm"] - truth) ** 2).mean(),
                "coverage": truth.between(table["hpdi_lower"], table["hpdi_upper"]).mean(),
                "unconverged": fit.attrs["problems"] != "[]",
            }
        )
    return pd.DataFrame(rows)


def scores(records: pd.DataFrame) -> pd.DataFrame:
    """Each RMSE divided by that of `crossed`. Its error allows for their sharing the samples."""
    mse = records.pivot(index="replicate", columns="model", values="mse")
    ratio = np.sqrt(mse.mean() / mse["crossed"].mean())
    relative = mse / mse.mean()
    error = ratio * relative.sub(relative["crossed"], axis=0).sem() / 2
    table = records.groupby("model", sort=False).agg({"coverage": "mean", "unconverged": "sum"})
    table["coverage"] = table["coverage"].map("{:.0%}".format)
    table.insert(0, "ratio", ratio.combine(error, "{:.2f} ± {:.2f}".format))
    table.insert(0, "rmse", np.sqrt(mse.mean()))
    return table.reset_index()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--populations", nargs="+", choices=POPULATIONS, default=list(POPULATIONS))
    parser.add_argument("--replicates", type=int, default=12)
    args = parser.parse_args()
    with workers() as pool:
        for name in args.populations:
            found = pool.map(partial(replicate, name), range(args.replicates))
            print_table(scores(pd.concat(found)).assign(population=name))
