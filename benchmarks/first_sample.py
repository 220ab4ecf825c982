"""The time of a first `pm.sample` on each builder, from empty caches, beside a textbook model's.

    python benchmarks/first_sample.py [--models bhf robust ...] [--area-effects] [--repeats 3]

The data are the BMI example's. The textbook model is `scott_smith` as plain_pymc.py writes it.
Each figure is the median of the repeats.
"""

import argparse
import json
import tempfile
import time

import pandas as pd
from common import measured, print_table

import smallarea as sa

TEXTBOOK = "textbook"
MODELS = [*sa.models.PAPER_MODELS, "unequal_means", "crossed"]


def sampled(name: str, area_effects: bool) -> dict[str, float]:
    """Build the model and sample it at PyMC's defaults. Imports are left out of the clock."""
    import arviz as az
    import nutpie  # noqa: F401
    import pymc as pm
    from plain_pymc import plain_model

    data = sa.examples.bmi().prepare()
    options = {"area_effects": True} if area_effects else {}
    started = time.perf_counter()
    if name == TEXTBOOK:
        model = plain_model("scott_smith", data)
    else:
        model = getattr(sa.models, name)(data, **options)
    idata = pm.sample(model=model, random_seed=1, progressbar=False)
    seconds = time.perf_counter() - started
    posterior = idata["posterior"]
    return {
        "seconds": seconds,
        "sampling": posterior.attrs["sampling_time"],
        "ess": float(az.ess(posterior).to_dataset().min().to_array().min()),
        "divergent": int(idata["sample_stats"]["diverging"].sum()),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", nargs="+", default=MODELS)
    parser.add_argument("--area-effects", action="store_true")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--task", help=argparse.SUPPRESS)
    args = parser.parse_args()
    if args.task:
        print(json.dumps(sampled(args.task, args.area_effects)))
        return

    flags = ["--area-effects"] if args.area_effects else []
    runs = []
    # The models take turns, so that a slow spell of the machine does not fall on one alone.
    for _ in range(args.repeats):
        for name in [TEXTBOOK, *args.models]:
            with tempfile.TemporaryDirectory() as cache:
                runs.append(
                    measured(__file__, "--task", name, *flags, cache=cache) | {"name": name}
                )
    medians = pd.DataFrame(runs).groupby("name", sort=False).median()
    print_table(
        [
            {
                "Model": name if name == TEXTBOOK else f"`{name}`",
                "Seconds": result["seconds"],
                "Times the textbook's": result["seconds"] / medians.loc[TEXTBOOK, "seconds"],
                "Of which sampling, s": result["sampling"],
                "Least ESS": result["ess"],
                "Divergent": result["divergent"],
            }
            for name, result in medians.iterrows()
        ]
    )


if __name__ == "__main__":
    main()
