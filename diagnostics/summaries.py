"""The paper's posterior summaries, through ArviZ."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from arviz_stats.base import array_stats

from ..data.arrays import Array, group_means
from ..data.errors import DataError, check_probability, warn
from ..models.compat.accessors import scalar_parameters, total_error_of
from ..models.estimates.labels import crossed_index
from ..models.prediction.cautions import ModelWarning
from ..models.result import data_of
from ..models.samplers.convergence import chain_statistic
from ..models.saving.record import check_fit, flat
from .layers import for_each_outcome
from .stationarity import geweke, geweke_limit

TOTAL_ENDS = ["total_lower", "total_upper"]
_COLUMNS = ["pm", "psd", "nse", "pcv", "hpdi_lower", "hpdi_upper", "ess", "r_hat", "geweke_z"]
_COLUMNS += TOTAL_ENDS


def hpdi(draws: Array, prob: float) -> Array:
    """The highest posterior density interval of each column, as (2, columns)."""
    return array_stats.hdi(np.ascontiguousarray(draws.T), prob).T


def describe_draws(
    values: Array, index: pd.Index, prob: float = 0.95, total: Array | None = None
) -> pd.DataFrame:
    """The mean, SD and intervals of draws of shape (chain, draw, quantity).

    `total` has those with the total error. Their interval is made to hold the model's own, which
    noise could outdo where the bias adds little.
    """
    check_probability(prob)
    pooled = values.reshape(-1, values.shape[2])
    lower, upper = hpdi(pooled, prob)
    columns = {"pm": pooled.mean(axis=0), "psd": pooled.std(axis=0, ddof=1)}
    columns |= {"hpdi_lower": lower, "hpdi_upper": upper}
    if total is not None:
        ends = hpdi(total.reshape(-1, total.shape[2]), prob)
        columns["total_lower"] = np.minimum(lower, ends[0])
        columns["total_upper"] = np.maximum(upper, ends[1])
    return pd.DataFrame(columns, index)


def summarize_draws(
    values: Array, index: pd.Index, prob: float = 0.95, total: Array | None = None
) -> pd.DataFrame:
    """The same with the chains' diagnostics, which take far longer."""
    table = describe_draws(values, index, prob, total)
    table = table.assign(
        nse=np.nan_to_num(chain_statistic("mcse", values)),
        pcv=table["psd"] / table["pm"].abs(),
        ess=chain_statistic("ess", values),
        r_hat=chain_statistic("rhat", values),
        geweke_z=geweke(values),
    )
    table.attrs["geweke_limit"] = geweke_limit(len(values))
    return table.filter(_COLUMNS)


def covers(lower: pd.Series, upper: pd.Series, truth: pd.Series) -> pd.Series:
    """A wholly sampled area is known exactly, but for rounding."""
    return np.maximum(lower - truth, truth - upper) <= 1e-9 * truth.abs()


def interval_scores(table: pd.DataFrame, prob: float) -> dict[str, float]:
    """Means over rows of estimate, lower, upper and truth; for intervals, those with one."""
    error, bounded = table["estimate"] - table["truth"], table.dropna(subset=["lower", "upper"])
    lower, upper, truth = bounded["lower"], bounded["upper"], bounded["truth"]
    miss = (lower - truth).clip(0) + (truth - upper).clip(0)
    covered = covers(lower, upper, truth)
    scores = {"bias": error, "mse": error**2, "coverage": covered, "width": upper - lower}
    scores["interval_score"] = upper - lower + 2 / (1 - prob) * miss
    return {name: float(values.mean()) for name, values in scores.items()}


def area_index(means: Any) -> pd.Index:
    """The row labels for a variable with an area dim, and perhaps a wave and a category."""
    dims = [str(dim) for dim in means.dims if dim not in ("chain", "draw")]
    index = pd.Index(means[dims[0]].values.tolist(), name=dims[0])
    return crossed_index(index, {dim: means[dim].values.tolist() for dim in dims[1:]})


def by_estimate(variable: Any) -> Array:
    """Draws as (chain, draw, estimate), in the order of `area_index`."""
    return variable.values.reshape(*variable.shape[:2], -1)


@for_each_outcome
def summarize(idata: xr.DataTree, prob: float = 0.95) -> pd.DataFrame:
    """A row for each area, and within it for each wave and category. Several outcomes come first.

    Columns:
        n, sample_mean: The area's sample size and plain mean. If any area has no sample, a last
            column `sampled` flags it.
        pm, psd: The posterior mean and standard deviation.
        nse: The numerical (Monte Carlo) standard error of pm.
        pcv: psd / |pm|.
        hpdi_lower, hpdi_upper: The highest posterior density interval of probability `prob`.
            It leaves out what is unknown of the volunteers' bias.
        ess, r_hat, geweke_z: The bulk effective sample size, the rank-normalised R-hat, and the
            worst chain's Geweke z. It should lie within `attrs["geweke_limit"]` of zero, which
            allows for the number of chains: 3 for one, and 3.4 for four.
        total_lower, total_upper: For a sample of units, the interval that allows for that bias
            too. Publish this one.

    It takes the result of `pm.sample` too, with a warning: those draws have not been through
    `predict`, so a builder's `area_mean` is then the model's mean, not the finite population's.
    """
    if "posterior" not in getattr(idata, "children", ()) or "area_mean" not in idata["posterior"]:
        raise DataError(
            "There are no area means here. Pass the result of fit() or load(), or for a sampler's "
            "own draws that of predict(model, idata)."
        )
    means = idata["posterior"]["area_mean"].transpose("chain", "draw", "area", ...)
    values, group = by_estimate(means), total_error_of(idata)
    total = None if group is None else by_estimate(group["area_mean"])
    table = summarize_draws(values, area_index(means), prob, total)
    if "prepared_data" not in idata.children:
        warn(
            "These draws have not been through predict. A builder's own area_mean is the "
            "superpopulation's mean, not the finite population's, so its intervals are too narrow, "
            "most of all where an area has no sample. Use summarize(predict(model, idata)).",
            ModelWarning,
        )
        return table
    if "sample_stats" in idata.children and "resample" in idata["sample_stats"]:
        source = flat(idata["sample_stats"]["resample"])
        each = group_means(source, flat(means), source.max() + 1)
        table["nse"] = np.maximum(table["nse"], each.std(axis=0, ddof=1) / np.sqrt(len(each)))
    data = data_of(idata)
    known = {"area": data.areas, **getattr(data, "layers", {})}
    if len(known) > 1 and tuple(known) != means.dims[2:]:
        return table
    chosen = np.ix_(
        *(pd.Index(known[dim]).get_indexer(means[dim].values.tolist()) for dim in known)
    )
    sizes = (data.sample_sizes if len(known) > 1 else data.area_counts)[chosen].ravel()
    table.insert(0, "n", np.repeat(sizes, len(table) // len(sizes)))
    table.insert(1, "sample_mean", data.sample_means[chosen].ravel())
    return table.assign(sampled=table["n"] != 0) if (table["n"] == 0).any() else table


@for_each_outcome
def summarize_parameters(idata: xr.DataTree, prob: float = 0.95) -> pd.DataFrame:
    """The same summaries for each of the model's scalar parameters."""
    scalars = scalar_parameters(idata)
    if not scalars:
        return pd.DataFrame()
    values = np.stack(list(scalars.values()), axis=2).astype(float)
    return summarize_draws(values, pd.Index(list(scalars), name="parameter"), prob)


@for_each_outcome
def geweke_by_chain(idata: xr.DataTree) -> pd.DataFrame:
    """Geweke's z for each of the rows of `summarize`, with a column for each chain."""
    check_fit(idata)
    means = idata["posterior"]["area_mean"].transpose("chain", "draw", "area", ...)
    chains = pd.Index(means["chain"].values, name="chain")
    return pd.DataFrame(geweke(by_estimate(means), by_chain=True).T, area_index(means), chains)


def co_clustering(idata: xr.DataTree) -> pd.DataFrame:
    """For a `pitman_yor` fit, the posterior probability that two strata share a cluster."""
    if "label" not in idata["posterior"]:
        raise DataError("This fit has no clusters. Fit the model pitman_yor.")
    labels = idata["posterior"]["label"]
    draws, index = flat(labels), area_index(labels)
    shares = [(draws == column[:, None]).mean(axis=0) for column in draws.T]
    return pd.DataFrame(shares, index, index)
