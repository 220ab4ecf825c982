"""The time of a fit with waves, against that of the same respondents with their waves ignored.

python benchmarks/waves.py [--areas 50] [--waves 50] [--respondents 100000]
"""

import argparse
import time
from itertools import product

import numpy as np
import pandas as pd
from common import print_table
from scipy.special import expit

import smallarea as sa

LEVELS = {"age": range(4), "sex": range(2), "educ": range(3)}


def survey(areas: int, waves: int, respondents: int) -> tuple[pd.DataFrame, ...]:
    """A sample, its population's cells, and each area's true share in each wave."""
    rng = np.random.default_rng(0)
    cells = pd.DataFrame(product(range(areas), *LEVELS.values()), columns=["area", *LEVELS])
    cells["size"] = (rng.lognormal(9, 0.7, areas)[cells["area"]] * rng.gamma(4, 1, len(cells))) // 1
    walks = rng.normal(0, 0.1, waves).cumsum() + rng.normal(0, 0.04, (areas, waves)).cumsum(axis=1)
    units = 0.3 * cells["age"] - 0.2 * cells["sex"] + 0.25 * cells["educ"] - 0.6
    levels = rng.normal(0, 0.3, (areas, 1)) + walks
    chances = expit(units.to_numpy()[:, None] + levels[cells["area"]])
    odds = cells["size"] * np.exp(0.3 * cells["age"] + 0.4 * cells["educ"])
    cell, week = (
        rng.choice(len(cells), respondents, p=odds / odds.sum()),
        rng.integers(waves, size=respondents),
    )
    sample = cells.drop(columns="size").iloc[cell].reset_index(drop=True)
    sample = sample.assign(week=week, y=rng.random(respondents) < chances[cell, week])
    shares = cells["size"] / cells.groupby("area")["size"].transform("sum")
    return sample, cells, pd.DataFrame(chances).mul(shares, axis=0).groupby(cells["area"]).sum()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    for name, default in (("areas", 50), ("waves", 50), ("respondents", 100_000)):
        parser.add_argument(f"--{name}", type=int, default=default)
    sample, cells, truth = survey(**vars(parser.parse_args()))
    columns = {"outcome": "y", "area": "area", "covariates": [*LEVELS], "categorical": [*LEVELS]}
    rows = []
    for wave in (None, "week"):
        started = time.perf_counter()
        data = sa.prepare(sample, population=cells, wave=wave, **columns, random_seed=1)
        idata = sa.fit(data, random_seed=1, progressbar=False)
        seconds, table = time.perf_counter() - started, sa.summarize(idata)
        true = truth.stack().to_numpy() if wave else truth.mean(axis=1).to_numpy()
        rows.append(
            {
                "Waves": "modelled" if wave else "ignored",
                "Estimates": len(table),
                "Seconds": seconds,
                "Ratio": seconds / (rows[0]["Seconds"] if rows else seconds),
                "Least ESS": table["ess"].min(),
                "hpdi coverage": (
                    (table["hpdi_lower"] < true) & (true < table["hpdi_upper"])
                ).mean(),
            }
        )
    print_table(rows)
