"""Do the intervals hold? Repeated sampling from known populations.

python benchmarks/intervals.py models area_effects departures binary beyond integrated households
"""

import argparse
import warnings
from typing import Any

import numpy as np
import pandas as pd
from common import print_table, workers

import smallarea as sa

SHORT: dict[str, Any] = {"draws": 500, "chains": 1, "tune": 300, "progressbar": False}
SCHOOLS = {"outcome": "score", "area": "county", "covariates": ["meals", "level"]}
SCHOOLS_DRAWS = {"robust": 1500, "spatial_robust": 1500, "robust_effects": 1500, "pitman_yor": 4000}
"""In each of 4 chains. The mixtures converge slowly there."""


def rows_of(table: pd.DataFrame, **labels: str) -> pd.DataFrame:
    shown = table[["bias", "rmse", "interval_score", "unconverged"]].copy()
    coverage = table["coverage"].combine(table["coverage_mcse"], "{:.1%} ± {:.1%}".format)
    shown.insert(0, "coverage", coverage)
    return pd.concat([pd.DataFrame(labels, range(len(table))), shown.reset_index()], axis=1)


def _scored(population: str, methods: dict[str, Any], replicates: int, **options: Any) -> None:
    options |= {"replicates": replicates, "cores": 1, "progressbar": False}
    with workers() as pool:
        table = sa.study(population, methods, executor=pool, **options)
    print_table(rows_of(table, population=population))


def _papers(population: str) -> dict[str, Any]:
    """`unequal_means` refuses the schools, where some counties have one volunteer."""
    names = [*sa.models.PAPER_MODELS, *(["unequal_means"] if population == "bmi" else [])]
    return {name: sa.Method(name, options={"chains": 2}) for name in names}


def models(replicates: int) -> None:
    """Every model of a sample with no outcome in the reference."""
    others = {name: name for name in ("crossed", "weighted", "sample_mean")}
    longer = {name: sa.Method(name, options={"draws": n}) for name, n in SCHOOLS_DRAWS.items()}
    _scored("schools", _papers("schools") | longer | others, replicates)
    _scored("bmi", _papers("bmi") | others, replicates)


def area_effects(replicates: int) -> None:
    """The paper's models with that option, on the same samples."""
    for population in ("schools", "bmi"):
        _scored(population, _papers(population), replicates, area_effects=True)


def departures(replicates: int) -> None:
    """`bhf` at its defaults, and with the options that follow the paper more closely."""
    methods = {
        "Defaults": sa.Method("bhf"),
        'areas_from="reference"': sa.Method("bhf", options={"areas_from": "reference"}),
        'weighting="matched"': sa.Method.parse("bhf:matched"),
        'weighting="matched_overall"': sa.Method.parse("bhf:matched_overall"),
    }
    options = {"sampling": sa.Sampling(reference_has_area=True), "replicates": replicates}
    for population in ("schools", "bmi"):
        table = sa.study(population, methods, **options, **SHORT)
        print_table(rows_of(table, population=population))


def binary(replicates: int) -> None:
    """Schools that score 700 or more."""
    schools = sa.examples.schools().population
    schools["score"] = schools["score"] >= 700
    table = sa.study(schools, ["crossed"], **SCHOOLS, replicates=replicates, progressbar=False)
    print_table(rows_of(table))


def beyond(replicates: int) -> None:
    """Areas with no volunteers, and the 85th percentile."""
    options = {"sampling": sa.Sampling(held_out=10), "quantile": 0.85, "replicates": replicates}
    print_table(rows_of(sa.study("schools", ["crossed"], **options, progressbar=False)))


def integrated(replicates: int) -> None:
    """Both samples have the outcome, and the volunteers are more and more biased."""
    people, rows = sa.examples.bmi().population, []
    columns: dict[str, Any] = {
        "outcome": "bmi",
        "area": "county",
        "covariates": ["age", "race", "sex"],
    }
    for tilt in (0, 0.25, 0.5):
        sampling = sa.Sampling(
            outcome_tilt=tilt, reference_has_area=True, reference_has_outcome=True
        )
        options = {"sampling": sampling, "replicates": replicates}
        table = sa.study("bmi", ["integrated", "reference_mean"], **options, progressbar=False)
        discounts = []
        for seed in range(10):
            pair = sampling.draw(people, **columns, rng=np.random.default_rng(seed))
            data = sa.prepare(*pair, **columns, reference_weights="reference weight", random_seed=1)
            idata = sa.fit(data, "integrated", random_seed=seed, **SHORT)
            discounts.append(idata["posterior"]["discount"].mean().item())
        rows.append(
            rows_of(table, outcome_tilt=str(tilt)).assign(discount=[np.mean(discounts), np.nan])
        )
    print_table(pd.concat(rows))


def households(replicates: int) -> None:
    """The multinomial models and their projections, on a new simulated census each time."""
    records = []
    for seed in range(replicates):
        example = sa.examples.households(seed, areas=150, sampled_areas=75)
        for model in ("multinomial_dirichlet", "multinomial_dirichlet_dirichlet"):
            idata = sa.fit(example.prepare(), model, random_seed=seed, **SHORT)
            results = {"none": idata}
            for method in ("nested_error", "m_quantile"):
                for name, flag in ((method, False), (f"{method}, as published", True)):
                    results[name] = sa.project(idata, method, as_published=flag, progressbar=False)
            for name, result in results.items():
                table = sa.summarize(result)
                truth = example.truth.stack()[table.index]
                scores = {"model": model, "projection": name, "sampled": table["n"] > 0}
                scores["unconverged"] = idata.attrs["problems"] != "[]"
                scores["coverage"] = truth.between(table["hpdi_lower"], table["hpdi_upper"])
                records.append(pd.DataFrame(scores | {"rmse": (table["pm"] - truth) ** 2}))
    table = pd.concat(records).groupby(["model", "projection", "sampled"], sort=False).mean()
    table = table.assign(coverage=table["coverage"].map("{:.1%}".format), rmse=table["rmse"] ** 0.5)
    table["unconverged"] = (table["unconverged"] * replicates).round().astype(int)
    print_table(table.reset_index())


if __name__ == "__main__":
    every = models, area_effects, departures, binary, beyond, integrated, households
    parts = {part.__name__: part for part in every}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="+", choices=parts)
    parser.add_argument("--replicates", type=int, default=30)
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    for name in args.parts:
        parts[name](args.replicates)
