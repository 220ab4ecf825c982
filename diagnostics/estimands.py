"""Totals, quantiles, poverty measures and the user's own statistics, for any grouping."""

from collections.abc import Sequence
from concurrent.futures import Executor
from typing import Any

import pandas as pd
import xarray as xr

from ..data.arrays import Seed
from ..data.checking.outcome import Event
from ..data.errors import check_probability, check_switch
from ..models.estimates.estimands import estimand_draws
from ..models.estimates.grouping import Grouping
from ..models.estimates.indicators import Indicator
from .layers import for_each_outcome
from .summaries import summarize_draws


def indicator_draws(
    idata: xr.DataTree,
    indicator: Indicator | Sequence[Indicator] = "mean",
    *,
    by: Grouping = "area",
    q: float | Sequence[float] | None = None,
    threshold: float | None = None,
    event: Event = None,
    draws: int | None = None,
    executor: Executor | None = None,
    random_seed: Seed = None,
    total_error: bool = False,
) -> xr.DataArray:
    """The draws behind `indicators`, with dims (indicator, chain, draw, area).

    With a covariate or a larger area in `by`, the last dim has its name. With several keys it is
    "domain", and has a MultiIndex.

    Args:
        total_error: Whether to give the draws that allow for the volunteers' bias too.
    """
    check_switch("total_error", total_error)
    options: dict[str, Any] = {"by": by, "q": q, "threshold": threshold, "draws": draws}
    options |= {"event": event, "executor": executor, "random_seed": random_seed}
    found = estimand_draws(idata, indicator, **options)
    names, values, index = found.names, found.kinds[-1 if total_error else 0], found.index
    dims = ["indicator", "chain", "draw", "domain"]
    index = index.set_names([f"{name}_" if name in dims else name for name in index.names])
    if isinstance(index, pd.MultiIndex):
        coords = xr.Coordinates.from_pandas_multiindex(index, "domain")
    else:
        dims[-1], coords = index.name, xr.Coordinates({index.name: index.tolist()})
    return xr.DataArray(values, coords, dims).assign_coords(indicator=names)


@for_each_outcome
def indicators(
    idata: xr.DataTree,
    indicator: Indicator | Sequence[Indicator] = "mean",
    *,
    prob: float = 0.95,
    **options: Any,
) -> pd.DataFrame:
    """Estimates beyond the area mean, with the columns of `summarize`.

    For each posterior draw a population is simulated and the statistic is taken from it. One
    indicator gives a row for each area; several give rows by (indicator, area).

    Args:
        indicator: "mean", "total", "median", "quantile", "share_above", "share_below",
            "poverty_rate", "poverty_gap", "gini"; a function of an array of outcomes; or a list.
            A large area is stood for by an evenly drawn part of it, so a function should not
            depend on the array's length.
        prob: The intervals' probability.
        by: "area"; "all" for the whole population; a covariate, by its levels or bins; a column
            of `nested_in`; a mapping from area to group; or a list of these, for a MultiIndex.
            Subgroups add up to their area in every draw. Any "wave" and "category" come last,
            unless they are listed.
        q: The level or levels for "quantile", such as [0.85, 0.95].
        threshold: For the shares and the poverty measures. The poverty line is by default 60% of
            the weighted sample median, and is shown in the indicator's name.
        event: For a fit with categories, the answers whose joint share is wanted.
        draws: Draws to use from each chain; by default 1,000 in all where units are simulated.
        executor: Any `concurrent.futures` executor to share the areas; the result is the same.
        random_seed: By default the fit's own.
    """
    check_probability(prob)
    found = estimand_draws(idata, indicator, **options)
    names, kinds = found.names, zip(*found.kinds, strict=True)
    tables = [summarize_draws(own, found.index, prob, *total) for own, *total in kinds]
    table = tables[0] if len(tables) == 1 else pd.concat(tables, keys=names, names=["indicator"])
    table.attrs["indicators"] = names
    return table
