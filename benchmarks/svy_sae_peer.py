"""svy-sae's empirical best predictor on the files that census.py writes."""

import json
import sys
import time

import polars as pl
from svy_sae import UnitLevel
from svy_sae.core.enumerations import Indicator

folder, populations, line = sys.argv[1:]
started = time.perf_counter()
result = UnitLevel(pl.read_parquet(f"{folder}/sample.parquet")).ebp(
    y="y",
    x=["x1", "x2", "x3"],
    area="area",
    pop_data=pl.read_parquet(f"{folder}/census.parquet"),
    transformation="log",
    indicators=[Indicator.MEAN, Indicator.POVERTY_HEADCOUNT, Indicator.POVERTY_GAP, Indicator.GINI],
    threshold=float(line),
    n_mc=int(populations),
    rstate=1,
)
seconds = time.perf_counter() - started
rates = {int(p.area): p.pred for p in result.prediction if "count" in str(p.indicator).lower()}
print(json.dumps({"seconds": seconds, "rates": [rates[area] for area in sorted(rates)]}))
