"""How the default model's time and memory grow, on simulated polls with a known population.

    python benchmarks/growth.py [tenfold] [map] [memory] [waves]

`tenfold` multiplies the rows, areas, cells, waves and answers by ten, one at a time. `map` fits
3,000 areas with and without a map, and 20,000 with one. `memory` sets the estimate that `check`
prints beside the peak. `waves` goes from 40 waves to the limit of 400. Each run is a whole process
that prepares, fits and summarises.
"""

import json
import sys
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from common import measured, print_table
from scipy.special import softmax

import smallarea as sa
from smallarea.models.arguments import Arguments
from smallarea.models.memory import needed
from smallarea.models.request import Request

GRID_WIDTH = 50


@dataclass(frozen=True)
class Case:
    rows: int = 20_000
    areas: int = 200
    cells: int = 40
    """In each area: two sexes by groups."""
    waves: int = 1
    answers: int = 2
    has_map: bool = False
    evidence: str = ""


def simulated(case: Case) -> tuple[sa.SurveyData, dict[str, Any]]:
    """The prepared data, and the arguments of `fit`. The areas lie on a grid."""
    rng = np.random.default_rng(1)
    groups = case.cells // 2
    sizes = {"area": case.areas, "sex": 2, "group": groups}
    cells = pd.MultiIndex.from_product(map(range, sizes.values()), names=sizes).to_frame(
        index=False
    )
    sample = cells.sample(case.rows, replace=True, random_state=1).reset_index(drop=True)
    sample["wave"] = rng.integers(case.waves, size=case.rows)
    row, column = np.divmod(np.arange(case.areas), GRID_WIDTH)
    smooth = (np.sin(row / 8) + np.cos(column / 8))[:, None] * np.linspace(0, 0.4, case.answers)
    of_areas = smooth + rng.normal(0, 0.2, (case.areas, case.answers))
    utilities = of_areas[sample["area"]]
    for name, levels, sd in (("sex", 2, 0.2), ("group", groups, 0.3), ("wave", case.waves, 0.1)):
        utilities += rng.normal(0, sd, (levels, case.answers))[sample[name]]
    answer = rng.gumbel(utilities).argmax(axis=1)
    sample["y"] = answer == 1 if case.answers == 2 else [f"answer {k}" for k in answer]
    given: dict[str, Any] = {"wave": "wave" if case.waves > 1 else None}
    if case.has_map:
        pairs = [(a, a + 1) for a in range(case.areas - 1) if (a + 1) % GRID_WIDTH]
        pairs += [(a, a + GRID_WIDTH) for a in range(case.areas - GRID_WIDTH)]
        given["area_neighbors"] = pd.DataFrame(pairs)
    if case.evidence == "previous":
        table = pd.DataFrame({"area": range(case.areas), "before": softmax(of_areas, 1)[:, 1]})
        given |= {"area_table": table, "previous": "before"}
    data = sa.prepare(
        sample,
        population=cells.assign(size=10_000),
        outcome="y",
        area="area",
        covariates=["sex", "group"],
        categorical=["sex", "group"],
        random_seed=1,
        **given,
    )
    return data, {"benchmark": sample["y"].mean()} if case.evidence == "benchmark" else {}


def task(case: Case) -> dict[str, float]:
    data, arguments = simulated(case)
    said = needed([Request.checked(data, Arguments(**arguments)).footprint])
    idata = sa.fit(data, random_seed=1, progressbar=False, **arguments)
    converged = idata.attrs["problems"] == "[]"
    return {"said": said / 2**20, "ess": sa.summarize(idata)["ess"].min(), "converged": converged}


def run(case: Case) -> dict[str, Any]:
    found = measured(__file__, json.dumps(asdict(case)))
    print(case, found, file=sys.stderr)
    return found


def compared(name: str, small: dict[str, Any], large: dict[str, Any]) -> dict[str, Any]:
    return {
        "From, to": name,
        "Seconds": large["wall"],
        "Times as long": large["wall"] / small["wall"],
        "Peak MB": large["mb"],
        "Times the memory": large["mb"] / small["mb"],
    }


def tenfold() -> None:
    base, in_waves = Case(), Case(areas=50, waves=10)
    of_base, rows = run(base), []
    for name in ("rows", "areas", "cells", "answers"):
        size = getattr(base, name)
        large = run(replace(base, **{name: 10 * size}))
        rows.append(compared(f"{size:,} {name}, {10 * size:,}", of_base, large))
    rows.append(compared("10 waves, 100", run(in_waves), run(replace(in_waves, waves=100))))
    print_table(rows)


def with_a_map() -> None:
    rows = []
    for cells in (8, 60):
        plain = Case(rows=45_000, areas=3_000, cells=cells)
        name = f"3,000 areas of {cells} cells, with a map"
        rows.append(compared(name, run(plain), run(replace(plain, has_map=True))))
    large = run(Case(rows=100_000, areas=20_000, cells=8, has_map=True))
    name = "20,000 areas of 8 cells with a map"
    print_table([*rows, {"From, to": name, "Seconds": large["wall"], "Peak MB": large["mb"]}])


def memory() -> None:
    many = Case(areas=3_000, cells=8)
    cases = {
        "3,000 areas": many,
        "With previous values": replace(many, evidence="previous"),
        "With a benchmark": replace(many, evidence="benchmark"),
        "1,000 areas by 5 answers": replace(many, areas=1_000, answers=5),
    }
    runs = {name: run(case) for name, case in cases.items()}
    print_table(
        [{"Fit": k, "Estimate, MB": v["said"], "Peak MB": v["mb"]} for k, v in runs.items()]
    )


def most_waves() -> None:
    few = Case(areas=50, cells=8, waves=40)
    print_table([compared("40 waves, 400", run(few), run(replace(few, waves=400)))])


PARTS = {"tenfold": tenfold, "map": with_a_map, "memory": memory, "waves": most_waves}

if __name__ == "__main__":
    if sys.argv[1:] and sys.argv[1].startswith("{"):
        print(json.dumps(task(Case(**json.loads(sys.argv[1])))))
    else:
        for part in sys.argv[1:] or PARTS:
            PARTS[part]()
