"""How far each estimate can be relied on, and the few columns that a reader needs."""

import numpy as np
import pandas as pd
import xarray as xr
from scipy.stats import norm

from ..data.arrays import Array
from ..data.prepared.households import HouseholdData
from ..models.compat.accessors import total_error_of
from ..models.estimates.statistics import WITH_THRESHOLD
from ..models.result import data_of
from .findings import SETTLED_LEVEL, shared_bias_by_wave, shared_bias_size

CAUTION_CV = 0.166
UNRELIABLE_CV = 0.333


def has_bias(idata: xr.DataTree) -> bool:
    """Whether the fit allows for any, and has unsampled units for it to reach."""
    group = total_error_of(idata)
    if group is None or not group["variance"].any():
        return False
    return bool(group.attrs["shared_bias"] or group.attrs["area_bias"])


def is_corrected(idata: xr.DataTree) -> bool:
    """Whether outside figures moved a sample of units' estimates."""
    group = total_error_of(idata)
    return group is not None and "correction" in group and bool(group["correction"].any())


def supports_levels(idata: xr.DataTree) -> bool:
    """Unless the bias that all areas share may be large."""
    return not has_bias(idata) or shared_bias_size(idata) <= SETTLED_LEVEL


def estimates_shares(idata: xr.DataTree) -> bool:
    """Whether a fit's means are shares of units."""
    data = data_of(idata)
    return data.is_share or isinstance(data, HouseholdData) or idata.attrs["model"] == "binomial"


def share_rows(idata: xr.DataTree, table: pd.DataFrame) -> Array:
    """Which rows of a table of means or indicators are shares."""
    if "indicator" not in table.index.names:
        return np.full(len(table), estimates_shares(idata))
    names = table.index.get_level_values("indicator")
    return names.str.match(f"({'|'.join(WITH_THRESHOLD)}) ") | (
        (names == "mean") & estimates_shares(idata)
    )


def variation(idata: xr.DataTree, table: pd.DataFrame) -> pd.Series:
    """The coefficient of variation that the 95% total interval implies.

    A share is set against the nearer of 0 and 1, so that either answer gets the same class.
    """
    size = table["pm"].mask(share_rows(idata, table), np.minimum(table["pm"], 1 - table["pm"]))
    sd = table["psd"]
    if has_bias(idata):
        sd = (table["total_upper"] - table["total_lower"]) / (2 * norm.ppf(0.975))
    return sd / np.abs(size)


def reliability_note(has_shares: bool) -> str:
    """What the column of reliability computes, for a reader."""
    note = (
        "Reliability sets the standard error that the interval implies against the estimate. Over "
        f"{UNRELIABLE_CV:.1%} of it is unreliable, and over {CAUTION_CV:.1%} is caution at best. "
    )
    if has_shares:
        return note + "A share above a half is judged by what it leaves: 90% is rated as 10% is."
    return note + "That means little for a mean near zero."


def _has_unsettled_level(idata: xr.DataTree, table: pd.DataFrame) -> Array | bool:
    if not has_bias(idata) or "wave" not in table.index.names or not data_of(idata).waves:
        return not supports_levels(idata)
    sizes = shared_bias_by_wave(idata)[table.index.get_level_values("wave")]
    return sizes.to_numpy() > SETTLED_LEVEL


def reliability(idata: xr.DataTree, table: pd.DataFrame) -> pd.Series:
    """Statistics Canada's classes of that coefficient. None is good if its wave's level is not."""
    cv = variation(idata, table)
    doubted = (cv > CAUTION_CV) | ((cv > 0) & _has_unsettled_level(idata, table))
    flags = np.select([cv > UNRELIABLE_CV, doubted], ["unreliable", "caution"], "good")
    unsampled = np.where(table.get("n", np.nan) == 0, ", no sample", "")
    return pd.Series(np.char.add(flags, unsampled), table.index)


def published_columns(table: pd.DataFrame) -> list[str]:
    """Those of the estimate and its interval, which is the total one where there is one."""
    kind = "total" if "total_lower" in table else "hpdi"
    return ["pm", f"{kind}_lower", f"{kind}_upper"]


def to_publish(table: pd.DataFrame) -> pd.DataFrame:
    """Those columns, as estimate, lower and upper."""
    return table[published_columns(table)].set_axis(["estimate", "lower", "upper"], axis=1)


def headline(idata: xr.DataTree, table: pd.DataFrame) -> pd.DataFrame:
    """Those three, with any sample sizes, and the reliability."""
    sizes = {"n": table["n"]} if "n" in table and table["n"].notna().any() else {}
    return to_publish(table).assign(**sizes, reliability=reliability(idata, table))
