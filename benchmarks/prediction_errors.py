"""Sumca against Prasad and Rao's MSE on the milk data, and against the true MSE in simulation.

Each figure is followed by its Monte Carlo error. MSEs are averaged over the areas or groups.
"""

import argparse
import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import pandas as pd
from common import print_table

import smallarea as sa

SAMPLED, AREAS, AREA_SIZE, GROUPS = 50, 55, 40, 50
COUNTS = np.tile([2, 3, 5, 7, 8], SAMPLED // 5)
VARIANCES = np.geomspace(0.25, 4, SAMPLED)

type Draw = Callable[[np.random.Generator], tuple[sa.SurveyData | sa.AreaData, np.ndarray]]


def ratio(top: np.ndarray, bottom: np.ndarray) -> str:
    """The ratio of two means over the same samples, with its error by the delta method."""
    value = top.mean() / bottom.mean()
    error = np.std(top - value * bottom, ddof=1) / np.sqrt(len(top)) / bottom.mean()
    return f"{value:.3f} ± {error:.3f}"


def area_level(
    rng: np.random.Generator, square: float = 0, shift: float = 0
) -> tuple[sa.AreaData, np.ndarray]:
    """Fay and Herriot's model, plus an unfitted square, or a shift of the noisier half."""
    x = rng.normal(size=AREAS)
    variances = np.append(VARIANCES, np.full(AREAS - SAMPLED, np.nan))
    truth = rng.normal(1 + x + square * x**2 + shift * (variances > 1))
    y = truth + np.sqrt(variances) * rng.normal(size=AREAS)
    table = pd.DataFrame({"area": range(AREAS), "x": x, "y": y, "se": np.sqrt(variances)})
    data = sa.prepare_areas(table, area="area", estimate="y", standard_error="se", covariates=["x"])
    return data, truth


def unit_level(rng: np.random.Generator, square: float = 0) -> tuple[sa.SurveyData, np.ndarray]:
    """A sample of a finite nested-error population, plus a square that is not fitted."""
    x = rng.normal(rng.normal(size=(AREAS, 1)), size=(AREAS, AREA_SIZE))
    y = rng.normal(1 + x + square * x**2 + rng.normal(0, np.sqrt(0.5), (AREAS, 1)))
    taken = np.nonzero(np.arange(AREA_SIZE) < COUNTS[:, None])
    sample = pd.DataFrame({"area": taken[0], "x": x[taken], "y": y[taken]})
    areas = pd.DataFrame({"area": range(AREAS), "size": AREA_SIZE, "x": x.mean(axis=1)})
    data = sa.prepare(sample, outcome="y", area="area", covariates=["x"], population=areas)
    return data, y.mean(axis=1)


OBP: dict[str, Draw] = {
    "Areas, right regression": area_level,
    "Areas, a square left out": partial(area_level, square=0.5),
    "Areas, the noisier half shifted": partial(area_level, shift=2),
    "Units, right regression": unit_level,
    "Units, a square left out": partial(unit_level, square=0.25),
}
CLASSIFIED = {
    "5 rows from a training area": (5, 1.0, True, 0.0),
    "5 rows from a new area": (5, 1.0, False, 0.0),
    "5 rows from a new area, 3 SDs higher": (5, 1.0, False, 3.0),
    "1 row from a training area": (1, 1.0, True, 0.0),
    "1 row, area variance 0.25": (1, 0.25, True, 0.0),
}
"""A group's rows, the area variance, whether its area is a training one, and that area's shift."""


def milk(seeds: int) -> Iterator[dict[str, str]]:
    """Sumca over the analytic MSE, at the default number of replicates."""
    data = sa.examples.milk()
    for method in ("reml", "ml"):
        analytic = sa.eblup(data, method)["mse"].to_numpy()
        runs = [sa.eblup(data, method, mse="sumca", random_seed=s)["mse"] for s in range(seeds)]
        ratios = np.array(runs) / analytic
        means = ratios.mean(axis=1)
        yield {
            "Milk": method,
            "Sumca / analytic": ratio(means, np.ones(seeds)),
            "By seed": f"{means.min():.3f} to {means.max():.3f}",
            "By area, seed 0": f"{ratios[0].min():.3f} to {ratios[0].max():.3f}",
        }


def obp(draw: Draw, samples: int, replicates: int, rng: np.random.Generator) -> dict[str, str]:
    """The OBP's estimated MSEs over its true one, and that over the EBLUP's."""
    rows = []
    for _ in range(samples):
        data, truth = draw(rng)
        sumca, bootstrap = (
            sa.eblup(data, "obp", mse=kind, replicates=replicates, random_seed=rng.integers(2**31))
            for kind in ("sumca", "bootstrap")
        )
        errors = [(own["estimate"] - truth) ** 2 for own in (sumca, sa.eblup(data))]
        rows.append([own.mean() for own in (sumca["mse"], bootstrap["mse"], *errors)])
    by_sumca, by_bootstrap, true, eblups = np.transpose(rows)
    return {
        "Sumca / true": ratio(by_sumca, true),
        "Bootstrap / true": ratio(by_bootstrap, true),
        "True / EBLUP's": ratio(true, eblups),
    }


def units(effects: np.ndarray, area: np.ndarray, rng: np.random.Generator) -> pd.DataFrame:
    """Rows of the nested-error model, with their mixed effects."""
    x = rng.normal(size=len(area))
    truth = 1 + x + effects[area]
    return pd.DataFrame({"label": area, "x": x, "y": rng.normal(truth), "truth": truth})


def classified(
    scenario: tuple[int, float, bool, float],
    samples: int,
    replicates: int,
    rng: np.random.Generator,
) -> dict[str, str]:
    """Sumca over the true MSE, and that over the regression prediction's."""
    (size, variance, matched, shift), rows = scenario, []
    for _ in range(samples):
        effects = rng.normal(0, np.sqrt(variance), SAMPLED)
        training = units(effects, np.repeat(range(SAMPLED), COUNTS), rng)
        own = rng.choice(effects, GROUPS) if matched else rng.normal(0, np.sqrt(variance), GROUPS)
        new = units(own + shift, np.repeat(range(GROUPS), size), rng)
        data = sa.prepare(training, outcome="y", area="label", covariates=["x"])
        table = sa.classified_prediction(
            data, new, group="label", replicates=replicates, random_seed=rng.integers(2**31)
        )
        truth = new.groupby("label")["truth"].mean()
        errors = [(table[name] - truth) ** 2 for name in ("estimate", "regression")]
        rows.append([own.mean() for own in (table["mse"], *errors)])
    by_sumca, true, regression = np.transpose(rows)
    return {"Sumca / true": ratio(by_sumca, true), "True / regression's": ratio(true, regression)}


def speed(areas: int, rows: int, rng: np.random.Generator) -> dict[str, float]:
    """The time to classify single rows, at the default number of replicates."""
    effects = rng.normal(size=areas)
    training = units(effects, np.repeat(range(areas), 5), rng)
    data = sa.prepare(training, outcome="y", area="label", covariates=["x"])
    new, started = units(effects, rng.integers(areas, size=rows), rng), time.process_time()
    sa.classified_prediction(data, new)
    return {"Areas": areas, "New rows": rows, "Seconds": time.process_time() - started}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parts = ["milk", "obp", "classified", "speed"]
    parser.add_argument("--parts", nargs="+", choices=parts, default=parts)
    parser.add_argument("--samples", type=int, default=200)
    parser.add_argument("--replicates", type=int, default=30)
    parser.add_argument("--seed", type=int, default=1)
    args = parser.parse_args()
    warnings.simplefilter("ignore", sa.DataWarning)

    if "milk" in args.parts:
        print_table(list(milk(10)))
    for part, scenarios, run in (("obp", OBP, obp), ("classified", CLASSIFIED, classified)):
        if part in args.parts:
            rows = []
            for number, (name, scenario) in enumerate(scenarios.items()):
                rng = np.random.default_rng([args.seed, number])
                rows.append({"Scenario": name} | run(scenario, args.samples, args.replicates, rng))
            print_table(rows)
    if "speed" in args.parts:
        print_table([speed(2000, 5000, np.random.default_rng(args.seed))])


if __name__ == "__main__":
    main()
