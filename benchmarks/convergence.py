"""The three hard models at default settings, over five seeds.

    python benchmarks/convergence.py [--outside FOLDER]

The folder is that of speed.py.
"""

import argparse
import warnings
from pathlib import Path

import pandas as pd
from common import print_table
from speed import complete

import smallarea as sa


def schools(least: int) -> sa.SurveyData:
    """The counties with at least this many volunteers."""
    example = sa.examples.schools()
    kept = example.sample.groupby("county").filter(lambda rows: len(rows) >= least)
    return sa.prepare(kept, example.reference, **example.arguments, random_seed=1)


def worst(data: sa.SurveyData, model: str, seed: int) -> dict[str, float]:
    idata = sa.fit(data, model, random_seed=seed, progressbar=False)
    areas, scalars = sa.summarize(idata), sa.summarize_parameters(idata)
    diverging = idata["sample_stats"]["diverging"].mean() if "sample_stats" in idata.children else 0
    r_hat = pd.concat([areas, scalars])["r_hat"].max()
    return {"r_hat": r_hat, "ess": areas["ess"].min(), "diverging": float(diverging)}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--outside", type=Path)
    parser.add_argument(
        "--models", nargs="+", default=["robust_effects", "pitman_yor", "unequal_means"]
    )
    parser.add_argument("--data", nargs="+", default=["BMI", "schools"])
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    rows = []
    for model in args.models:
        least = 6 if model == "unequal_means" else 1
        for name in args.data:
            data = schools(least) if name == "schools" else complete(args.outside)
            runs = pd.DataFrame([worst(data, model, seed) for seed in range(1, 6)])
            row = {
                "Model": f"`{model}`",
                "Data": name,
                "Greatest R-hat": f"{runs['r_hat'].max():.4f}",
            }
            rows.append(
                row
                | {
                    "Least ESS": runs["ess"].min(),
                    "Most divergent": f"{runs['diverging'].max():.2%}",
                }
            )
    print_table(rows)
