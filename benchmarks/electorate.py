"""Propensity score adjustment and calibration on Ferri-Garcia and Rueda's (2018) electorate.

Prints each method's bias and SD, in percentage points, under three missing-data mechanisms.
"""

import argparse
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

import smallarea as sa

PARTIES = {"party1": "MCAR", "party2": "MAR", "party3": "NMAR"}
SITUATIONS = {
    1: (["age", "education"], "gender"),
    2: (["age", "education"], "nationality"),
    3: (["age", "nationality"], "education"),
    4: (["age", "nationality"], "gender"),
}
"""The paper's choices of the propensity's covariates and of the calibration's."""


def methods(situations: Sequence[int], known: pd.DataFrame | None) -> dict[str, sa.Method]:
    """The methods of these situations, calibrated to a known population or to the reference."""
    weightings: dict[str, dict[str, Any]] = {"Unadjusted": {"weighting": "none", "covariates": []}}
    for number in situations:
        covariates, margin = SITUATIONS[number]
        names = ", ".join(covariates)
        psa = {"weighting": "psa", "covariates": covariates, "propensity_covariates": covariates}
        step: dict[str, Any] = {"calibration": "linear", "covariates": [margin]}
        if known is None:
            step["calibration_covariates"] = [margin]
        else:
            step["totals"] = {margin: known[margin].value_counts().to_dict()}
        both = {"covariates": [*covariates, margin]}
        weightings[f"Calibration ({margin})"] = {"weighting": "none", **step}
        weightings[f"PSA ({names})"] = psa
        weightings[f"PSA by odds ({names})"] = psa | {"weighting": "psa_odds"}
        weightings[f"PSA ({names}), calibration ({margin})"] = psa | step | both
    # Intervals are not scored, so the least bootstrap will do.
    return {k: sa.Method("weighted", v, {"replicates": 2}) for k, v in weightings.items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--situations", type=int, nargs="+", choices=SITUATIONS, default=[*SITUATIONS]
    )
    parser.add_argument("--known-totals", action="store_true", help="not the reference's")
    parser.add_argument("--volunteers", type=int, default=2000)
    parser.add_argument("--replicates", type=int, default=60)
    parser.add_argument("--seed", type=int, default=1)
    args = parser.parse_args()

    known = sa.examples.electorate().population if args.known_totals else None
    columns, errors = {}, []
    for party, mechanism in PARTIES.items():
        scores = 100 * sa.study(
            "electorate",
            methods(args.situations, known),
            outcome=party,
            sampling=sa.Sampling(args.volunteers, 500, tilt=0, eligible="internet"),
            replicates=args.replicates,
            random_seed=args.seed,
            progressbar=False,
        )
        columns[f"{mechanism} bias"] = scores["bias"]
        columns[f"{mechanism} SD"] = np.sqrt(scores["rmse"] ** 2 - scores["bias"] ** 2)
        errors.append(scores["bias_mcse"].max())

    print("| Method | " + " | ".join(columns) + " |")
    print("|---" + "|---:" * len(columns) + "|")
    for label, row in pd.DataFrame(columns).iterrows():
        print(f"| {label} | " + " | ".join(f"{value:.2f}" for value in row) + " |")
    print(f"\nThe Monte Carlo error of a bias is at most {max(errors):.2f}.")


if __name__ == "__main__":
    main()
