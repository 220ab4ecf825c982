"""A million volunteers, 20,000 reference rows, 3,000 areas and 200 strata.

    python benchmarks/scale.py [weightings] [levels] [fit [binary]]

Each weighting is timed beside a tenth of the rows. `levels` times matching on 20,000 rows with a
covariate of 500 levels, beside one of 50. `fit` times the default model beside a tenth of the
rows and a tenth of the areas, and `binary` adds a yes-or-no outcome.
"""

import json
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from common import measured, print_table

import smallarea as sa
from smallarea.data.weighting import WEIGHTINGS

AREAS, ROWS = 3_000, (100_000, 1_000_000)


def simulated(rows: int, areas: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    rng = np.random.default_rng(1)

    def people(size: int, age: np.ndarray | float) -> pd.DataFrame:
        columns = {"age": np.clip(rng.normal(age, 17, size), 18, 95).round(1)}
        columns["sex"] = rng.choice(["female", "male"], size)
        return pd.DataFrame(columns | {"group": rng.choice(list("abcde"), size)})

    area = rng.choice(areas, rows, p=rng.dirichlet(np.full(areas, 2)))
    sample = people(rows, 52 + rng.normal(0, 3, areas)[area]).assign(area=area)
    mean = (
        26
        + np.sin(sample["age"] / 20)
        + (sample["sex"] == "male")
        + rng.normal(0, 0.7, areas)[area]
    )
    reference = people(rows // 50, 47).assign(weight=rng.uniform(2_000, 8_000, rows // 50))
    return sample.assign(y=rng.normal(mean, 4)), reference


def task(weighting: str, rows: int, areas: int, stage: str) -> dict[str, float]:
    sample, reference = simulated(rows, areas)
    if stage == "binary":
        sample["y"] = sample["y"] > 28
    prepare, started = sa.prepare, time.perf_counter()
    data = prepare(
        sample,
        reference,
        outcome="y",
        area="area",
        covariates=["age", "sex", "group"],
        bins={"age": 20},
        reference_weights="weight",
        weighting=weighting,
        random_seed=1,
    )
    result = {"prepare": time.perf_counter() - started, "strata": len(data.strata)}
    if stage != "prepare":
        started = time.perf_counter()
        idata = sa.fit(data, random_seed=1, progressbar=False)
        result["fit"] = time.perf_counter() - started
        result["problems"] = len(json.loads(idata.attrs["problems"]))
        result["least ESS"] = sa.summarize(idata)["ess"].min()
        result["of scales"] = sa.summarize_parameters(idata)["ess"].min()
    if stage == "report":
        with tempfile.TemporaryDirectory() as folder:
            started, path = time.perf_counter(), Path(folder) / "report.html"
            result["report, MB"] = sa.report(idata, path).stat().st_size / 1e6
            result["report"] = time.perf_counter() - started
    return result


def levels_task(levels: int) -> dict[str, float]:
    rng = np.random.default_rng(1)

    def people(size: int) -> pd.DataFrame:
        columns = {"group": rng.integers(levels, size=size), "age": rng.integers(18, 90, size)}
        return pd.DataFrame(columns | {"sex": rng.choice(["female", "male"], size)})

    sample = people(20_000).assign(y=rng.normal(size=20_000))
    reference = people(4_000).assign(weight=rng.uniform(100, 900, 4_000))
    prepare, started = sa.prepare, time.process_time()
    prepare(
        sample,
        reference,
        outcome="y",
        covariates=["group", "age", "sex"],
        categorical=["group"],
        reference_weights="weight",
        weighting="unequal",
        random_seed=1,
    )
    return {"cpu": time.process_time() - started}


def quickest(weighting: str, rows: int) -> dict[str, float]:
    """The best of three, since a run of under a second is at the mercy of other processes."""
    runs = [measured(__file__, "task", weighting, rows, AREAS, "prepare") for _ in range(3)]
    return min(runs, key=lambda run: run["prepare"])


def main(parts: list[str]) -> None:
    if "weightings" in parts:
        rows = []
        for weighting in WEIGHTINGS:
            small, large = (quickest(weighting, n) for n in ROWS)
            row = {"Weighting": f"`{weighting}`", "Seconds": large["prepare"], "MB": large["mb"]}
            row["Time over a tenth's"] = large["prepare"] / small["prepare"]
            rows.append(row | {"Memory over a tenth's": large["mb"] / small["mb"]})
        print_table(rows)
    if "levels" in parts:
        few, many = (measured(__file__, "task", n)["cpu"] for n in (50, 500))
        print_table([{"CPU seconds, 50 levels": few, "500 levels": many, "Ratio": many / few}])
    if "fit" in parts:
        cases = [(ROWS[1], AREAS, "report"), (ROWS[0], AREAS, "fit"), (ROWS[1], AREAS // 10, "fit")]
        cases += [(ROWS[1], AREAS, "binary")] * ("binary" in parts)
        names = "rows", "areas", "run"
        runs = [(case, measured(__file__, "task", "equal", *case)) for case in cases]
        print_table([dict(zip(names, case, strict=True)) | run for case, run in runs])


if __name__ == "__main__":
    if sys.argv[1:2] == ["task"] and len(sys.argv) == 3:
        print(json.dumps(levels_task(int(sys.argv[2]))))
    elif sys.argv[1:2] == ["task"]:
        print(json.dumps(task(sys.argv[2], int(sys.argv[3]), int(sys.argv[4]), sys.argv[5])))
    else:
        main(sys.argv[1:] or ["weightings", "levels", "fit"])
