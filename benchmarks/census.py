"""Projection onto 1.7 million households, and census prediction beside svy-sae.

    python benchmarks/census.py [--svy-python PATH]

The path is that of a Python with svy-sae installed.
"""

import argparse
import json
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from common import measured, print_table

import smallarea as sa

POPULATIONS, LINE = 200, 1500.0


def projection(method: Any) -> dict[str, float]:
    example = sa.examples.households(areas=12_000, sampled_areas=320, mean_households=142)
    started = time.perf_counter()
    idata = sa.fit(example.prepare(), draws=250, random_seed=1, progressbar=False)
    fitted = time.perf_counter()
    projected = sa.project(idata, method, draws=250, progressbar=False)
    result = {"households": len(example.census), "areas": projected["posterior"].sizes["area"]}
    return result | {
        "link and fit, s": fitted - started,
        "project, s": time.perf_counter() - fitted,
    }


def write_census(folder: Path, size: int = 50_000, areas: int = 100) -> pd.Series:
    """Write a log-normal census and a sample of it. Returns the true poverty rates."""
    rng = np.random.default_rng(1)
    census = pd.DataFrame(rng.normal(size=(size, 3)), columns=["x1", "x2", "x3"])
    area = rng.integers(areas, size=size)
    y = rng.lognormal(8 + census @ [0.3, -0.2, 0.1] + rng.normal(0, 0.2, areas)[area], 0.5)
    census.assign(area=area).to_parquet(folder / "census.parquet")
    census.assign(area=area, y=y).head(2_000).to_parquet(folder / "sample.parquet")
    return pd.Series(y < LINE).groupby(area).mean()


def prediction(folder: Path) -> dict[str, Any]:
    started = time.perf_counter()
    columns = {"outcome": "y", "area": "area", "covariates": ["x1", "x2", "x3"]}
    data = sa.prepare(folder / "sample.parquet", **columns, population=folder / "census.parquet")
    idata = sa.fit(data, "bhf", transform="log", draws=POPULATIONS, chains=1, random_seed=1)
    with ThreadPoolExecutor(2) as pool:
        wanted = ["mean", "poverty_rate", "poverty_gap", "gini"]
        draws = sa.indicator_draws(idata, wanted, threshold=LINE, executor=pool)
    rates = draws[1].mean(["chain", "draw"]).values.tolist()
    return {"seconds": time.perf_counter() - started, "rates": rates}


def beside_svy_sae(python: str) -> None:
    with tempfile.TemporaryDirectory() as folder:
        truth, rows = write_census(Path(folder)), []
        peer = str(Path(__file__).with_name("svy_sae_peer.py")), folder, POPULATIONS, LINE
        for run in ("first", "second"):
            ours = measured(__file__, "--prediction", folder)
            for name, own in {"smallarea": ours, "svy-sae": measured(*peer, python=python)}.items():
                error = np.sqrt(np.mean((own["rates"] - truth) ** 2))
                row = {"Package": name, "Run": run, "Seconds": own["seconds"], "MB": own["mb"]}
                rows.append(row | {"RMSE of the poverty rate": error})
    print_table(rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--svy-python")
    parser.add_argument("--projection", help=argparse.SUPPRESS)
    parser.add_argument("--prediction", type=Path, help=argparse.SUPPRESS)
    args = parser.parse_args()
    if args.projection:
        print(json.dumps(projection(args.projection)))
    elif args.prediction:
        print(json.dumps(prediction(args.prediction)))
    else:
        if args.svy_python:
            beside_svy_sae(args.svy_python)
        methods = ("nested_error", "m_quantile")
        print_table([{"method": m} | measured(__file__, "--projection", m) for m in methods])
