"""The default model on real self-selected samples whose true area values are known.

python benchmarks/polls.py FOLDER [plain areas previous benchmark checks both] [--others]

FOLDER has a folder for each survey, with its sample, its population or reference, areas.csv and
truth.csv. The manual names the sources; their licences do not let them be shipped.
"""

import argparse
import sys
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from common import print_table
from scipy.special import logit

import smallarea as sa

STEPS = ("plain", "areas", "previous", "benchmark", "checks", "both")
PEW = ("owns_home", "employed", "veteran", "born_abroad", "volunteered", "tablet", "owns_gun")
STATIONS = "section_type station_type registered pc1 pc2"


@dataclass(frozen=True)
class Poll:
    survey: str
    outcome: str
    covariates: str
    previous: str | None = None
    respondents: int | None = None


TWELVE = [
    Poll("london", "lab", "age sex educ eth", "lab_2012"),
    Poll("london", "con", "age sex educ eth", "con_2012"),
    Poll("georgia", "clinton2p", "age sex educ", "obama2p_2012"),
    Poll("digest", "roosevelt", "vote1932", "roosevelt2p_1932"),
    Poll("turnout", "voted", "age sex eth educ", "turnout_2012", 5000),
    *(Poll("pew", question, "age sex educ", None, 3000) for question in PEW),
]
OTHERS = [
    Poll("london", "lab2p", "age sex educ eth", "lab2p_2012"),
    Poll("london", "turnout", "age sex educ eth", "turnout_2012"),
    Poll("mexico", "amlo_share", STATIONS),
    Poll("mexico", "total_votes", STATIONS),
]


def arguments(poll: Poll, step: str, tables: dict[str, pd.DataFrame]) -> dict[str, Any]:
    """What `prepare` is told at each step. Every later step has the areas' regions too."""
    given: dict[str, Any] = {"population": tables.get("population")}
    if (reference := tables.get("reference")) is not None:
        if step == "both":
            few = reference.sample(500, random_state=1)
            reference = few.assign(
                weight=few["weight"] * reference["weight"].sum() / few["weight"].sum()
            )
        else:
            reference = reference.drop(columns=poll.outcome, errors="ignore")
        given = {"reference": reference, "reference_weights": "weight"}
    if step != "plain":
        given |= {"area_table": tables["areas"], "nested_in": {"region"} & set(tables["areas"])}
        given |= {"area_covariates" if step == "areas" else "previous": poll.previous}
    return given | ({"checks": [q for q in PEW if q != poll.outcome]} if step == "checks" else {})


def scored(folder: Path, poll: Poll, step: str) -> dict[str, Any]:
    tables = {p.name.split(".")[0]: pd.read_csv(p) for p in (folder / poll.survey).glob("*.csv*")}
    columns = {"outcome": poll.outcome, "area": "area", "covariates": poll.covariates.split()}
    sample = tables["sample"].dropna(subset=[poll.outcome, *columns["covariates"]])
    sample = sample.sample(poll.respondents, random_state=1) if poll.respondents else sample
    data = sa.prepare(sample, **columns, **arguments(poll, step, tables), random_seed=1)
    counts = tables.get("reference", tables.get("population")).rename(columns={"weight": "size"})
    sizes = counts.assign(size=counts.get("size", 1)).groupby("area")["size"].sum()
    truth = tables["truth"].set_index("area")[poll.outcome][list(data.areas)]
    overall = np.average(truth, weights=sizes[truth.index])
    known = overall if step == "benchmark" else None
    idata = sa.fit(data, benchmark=known, random_seed=1, progressbar=False)
    scores, gaps = sa.validate(idata, truth).scores, sa.contrasts(idata)
    unit, total = 100 if truth.max() <= 1 else 1, scores.loc["total"]
    row = {"Step": step, "Poll": f"{poll.survey} {poll.outcome}", "Error": unit * total["mae"]}
    row |= {"Coverage": total["coverage"], "Width": unit * total["width"]}
    row |= {"Score": unit * total["interval_score"], "hpdi": scores.loc["hpdi", "coverage"]}
    row["Contrasts"] = (truth - overall).between(gaps["total_lower"], gaps["total_upper"]).mean()
    if step == "plain":
        draws = idata["posterior"]["area_mean"].values.reshape(-1, len(truth))
        link = logit if data.is_binary else lambda mean: mean / (0.55 * data.y.std())
        errors = link(draws) - link(truth.to_numpy())
        own = errors - errors.mean(axis=1, keepdims=True)
        spare = own.mean(axis=0).var(ddof=1) - own.var(axis=0).mean()
        row |= {"Shared bias": round(errors.mean(), 2), "Own bias": round(max(spare, 0) ** 0.5, 2)}
    return row


def applies(poll: Poll, step: str) -> bool:
    is_pew = poll.survey == "pew"
    return bool({"previous": poll.previous, "checks": is_pew, "both": is_pew}.get(step, True))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("steps", nargs="*", choices=STEPS)
    parser.add_argument("--others", action="store_true", help="Four more, in place of the twelve.")
    args = parser.parse_args()
    warnings.simplefilter("ignore", sa.DataWarning)
    rows = []
    for step in args.steps or STEPS:
        for poll in (own for own in (OTHERS if args.others else TWELVE) if applies(own, step)):
            rows.append(scored(args.folder, poll, step))
            print(rows[-1], file=sys.stderr)
    print_table(rows)
    means = pd.DataFrame(rows).groupby("Step", sort=False).mean(numeric_only=True)
    print_table(means.drop(columns=["Shared bias", "Own bias"], errors="ignore").reset_index())
