"""Simulation-based calibration: the true parameters' ranks among the draws should be uniform.

python benchmarks/calibration.py [--replicates 100] [--models bhf robust ...]
"""

import argparse
import sys
import warnings
from typing import Any

import numpy as np
import pandas as pd
from common import print_table
from scipy import stats
from simulators import SIMULATORS

import smallarea as sa

DRAWS, THINNING = 396, 4


def ranks(name: str, replicate: int) -> dict[str, float]:
    """Each scalar's rank, and that of the first element of each vector, as a uniform value."""
    rng = np.random.default_rng([replicate, *name.encode()])
    while True:
        try:
            case = SIMULATORS[name](rng)
            break
        except sa.DataError:
            continue  # Choosing on the data alone leaves the ranks uniform.
    options = {"draws": DRAWS, "tune": 300, "chains": 1, "random_seed": replicate}
    posterior = sa.fit(case.data, name.split(":")[0], progressbar=False, **options, **case.options)[
        "posterior"
    ]
    result = {}
    for key, truth in case.truth.items():
        draws = posterior[key].values.reshape(DRAWS, -1)[::THINNING, 0]
        result[key] = (np.sum(draws < np.ravel(truth)[0]) + rng.random()) / (len(draws) + 1)
    return result


def calibration(name: str, replicates: int) -> dict[str, Any]:
    table = pd.DataFrame([ranks(name, replicate) for replicate in range(replicates)])
    # The distance from the middle is uniform too, and shows intervals that are too wide or narrow.
    both = pd.concat([table, (2 * table - 1).abs().add_suffix(" (spread)")], axis=1)
    p = both.apply(lambda column: stats.kstest(column, "uniform").pvalue)
    return {
        "Model": f"`{name}`",
        "Quantities": table.shape[1],
        "In 90% intervals": f"{((table - 0.5).abs() < 0.45).to_numpy().mean():.1%}",
        "Least p, adjusted": min(p.min() * len(p), 1.0),
        "For": p.idxmin(),
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=100)
    parser.add_argument("--models", nargs="+", choices=SIMULATORS, default=list(SIMULATORS))
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    rows = []
    for model in args.models:
        rows.append(calibration(model, args.replicates))
        print(rows[-1], file=sys.stderr)
    print_table(rows)
