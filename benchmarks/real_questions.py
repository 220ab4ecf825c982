"""Categories, collapsed rows, waves and margins on real surveys, each fitted once at the defaults.

python benchmarks/real_questions.py FOLDER [london pew digest vaccine abortion]

FOLDER is that of polls.py. An error is the mean absolute one, in points.
"""

import argparse
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from common import print_table
from scipy.special import expit, logit

import smallarea as sa

type Figures = dict[str, float]


def fitted(sample: Any, benchmark: Any = None, **columns: Any) -> Any:
    data = sa.prepare(sample, area="area", random_seed=1, **columns)
    return sa.fit(data, benchmark=benchmark, random_seed=1, progressbar=False)


def error(estimates: pd.Series, truth: pd.Series) -> float:
    return 100 * (estimates - truth.reindex(estimates.index)).abs().mean()


def scored(name: str, table: pd.DataFrame, truth: pd.Series) -> Figures:
    held = truth.reindex(table.index).between(table["total_lower"], table["total_upper"])
    return {
        f"{name}: error": error(table["pm"], truth),
        f"{name}: total coverage, %": 100 * held.mean(),
        f"{name}: width": 100 * (table["total_upper"] - table["total_lower"]).mean(),
    }


def london(folder: Path) -> Figures:
    sample, truth = (
        pd.read_csv(folder / "sample.csv"),
        pd.read_csv(folder / "truth.csv", index_col=0),
    )
    columns = {"population": folder / "population.csv", "covariates": ["age", "sex", "educ", "eth"]}
    votes = truth.filter(regex="^n_").rename(columns=lambda name: name[2:])
    shares, idata = votes.div(votes.sum(axis=1), axis=0), fitted(sample, outcome="vote", **columns)
    draws, table = idata["posterior"]["area_mean"], sa.summarize(idata)
    figures = scored("Seven answers", table, shares.stack())
    for party in ("Lab", "Con"):
        voters = draws.sel(category=party) / (1 - draws.sel(category="DNV"))
        own = sa.summarize(fitted(sample, outcome=party.lower(), missing="drop", **columns))
        event = sa.summarize(fitted(sample, outcome="vote", event=party, **columns))
        figures |= {
            f"{party} among voters": error(
                voters.mean(["chain", "draw"]).to_series(), truth[party.lower()]
            ),
            f"{party} among voters, binary": error(own["pm"], truth[party.lower()]),
            f"{party} among all": error(table["pm"][:, party], shares[party]),
            f"{party} among all, binary": error(event["pm"], shares[party]),
        }
    return figures


def pew(folder: Path) -> Figures:
    columns: dict[str, Any] = {"covariates": ["age", "sex", "educ"], "reference_weights": "weight"}
    sample = pd.read_csv(folder / "sample.csv.gz").dropna(subset=["income", *columns["covariates"]])
    reference, truth = (
        pd.read_csv(folder / "reference.csv"),
        pd.read_csv(folder / "truth.csv", index_col=0),
    )
    truth = truth.filter(regex="income").rename(columns=lambda name: int(name[-1])).stack()
    columns |= {"outcome": "income", "outcome_levels": range(1, 6)}
    few, blind, figures = sample.sample(3000, random_state=1), reference.drop(columns="income"), {}
    for name, own, other in (
        ("Income, 3,000", few, blind),
        ("Income, all", sample, blind),
        ("Income, 3,000 and the reference's", few, reference),
    ):
        figures |= scored(name, sa.summarize(fitted(own, reference=other, **columns)), truth)
    return figures


def digest(folder: Path) -> Figures:
    columns = {"population": folder / "population.csv", "covariates": ["vote1932"]}
    seconds = {}
    # The first fit of a process pays for the imports, so each is timed twice.
    for name, frequency in [("sample", None), ("counts", "n")] * 2:
        started = time.perf_counter()
        fitted(folder / f"{name}.csv", outcome="roosevelt", frequency=frequency, **columns)
        seconds[f"Seconds, {name}"] = time.perf_counter() - started
    return seconds | {"Ratio": seconds["Seconds, counts"] / seconds["Seconds, sample"]}


def vaccine(folder: Path) -> Figures:
    counts, population = (pd.read_csv(folder / f"{name}.csv") for name in ("counts", "population"))
    truth = pd.read_csv(folder / "truth.csv", index_col=[0, 1])["vaccinated"]
    sizes = population.set_index("area")["size"] / population["size"].sum()
    national = sizes @ truth.unstack()
    columns = {"population": population, "outcome": "vaccinated", "wave": "wave", "frequency": "n"}
    idata = fitted(counts, national, **columns)
    table = sa.summarize(idata)
    shifted = table["sample_mean"].unstack()
    for _ in range(30):
        shifted = expit(logit(shifted) + logit(national) - logit(sizes @ shifted))
    figures = scored("Benchmarked", table, truth)
    figures["The survey's shares, shifted: error"] = error(shifted.stack(), truth)
    figures |= scored("Weeks 11 to 19", sa.changes(idata, start=11), truth[:, 19] - truth[:, 11])
    few = counts.assign(n=np.random.default_rng(1).binomial(counts["n"], 0.01))
    gaps = sa.summarize(fitted(few, **columns))[["pm", "sample_mean"]].sub(
        table["sample_mean"], axis=0
    )
    rmse = 100 * gaps.pow(2).mean() ** 0.5
    return figures | {"From 1%: RMSE": rmse["pm"], "From 1%, direct: RMSE": rmse["sample_mean"]}


def abortion(folder: Path) -> Figures:
    cells, covariates = pd.read_csv(folder / "population.csv"), ["age", "sex", "eth", "educ"]
    margins = [cells.groupby(["area", name], as_index=False)["size"].sum() for name in covariates]
    columns = {"outcome": "abortion", "covariates": covariates}
    first, second = (
        sa.summarize(fitted(folder / "sample.csv", population=own, **columns))["pm"]
        for own in (cells, margins)
    )
    return {"The greatest move with margins": 100 * (first - second).abs().max()}


SURVEYS: dict[str, Callable[[Path], Figures]] = {
    own.__name__: own for own in (london, pew, digest, vaccine, abortion)
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("surveys", nargs="*", choices=SURVEYS)
    args = parser.parse_args()
    warnings.simplefilter("ignore", sa.DataWarning)
    print_table(
        [
            {"Survey": name, "Figure": figure, "Value": value}
            for name in args.surveys or SURVEYS
            for figure, value in SURVEYS[name](args.folder / name).items()
        ]
    )
