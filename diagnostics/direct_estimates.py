"""A fit beside each area's direct estimate: Brown's test, and the gain in precision."""

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from ..data.arrays import Array
from ..data.errors import DataError
from ..data.prepared.areas import AreaData
from ..data.prepared.base import Prepared
from ..data.prepared.survey import SurveyData
from ..models.classical.variances import Variances, area_means, domain_means
from ..models.estimates.base import Axes
from ..models.result import AnyFit, Result
from .reliability import is_corrected
from .stacked_outcomes import for_each_outcome

_EXACT_RATIO = 1e-6
"""A model's SD below this share of the direct error is that of an estimate known exactly."""


def _of_units(data: SurveyData) -> tuple[Array, Array, Variances]:
    return data.sample_sizes, *area_means(data)


def _of_areas(data: AreaData) -> tuple[Array, Array, Variances]:
    errors = np.zeros(len(data.y)) if data.standard_error is None else data.standard_error
    variances = errors**2
    is_share = data.y.min() >= 0 and data.y.max() <= 1
    if is_share and data.sample_size is not None and not errors.all():
        # Half an event and half a failure keep a share of 0 or 1 from seeming exact.
        sizes = data.effective_sizes()
        shares = (sizes * data.y + 0.5) / (sizes + 1)
        shares = np.where(data.y % 1 > 0, data.y, shares)
        variances = np.where(errors > 0, variances, shares * (1 - shares) / sizes)
    given = usual = data.by_area(variances, np.nan)
    if data.sample_size is not None:
        usual = data.by_area(np.mean(variances * data.sample_size) / data.sample_size, np.nan)
    return data.area_counts, data.sample_means, Variances(given, usual, given)


def _of_households(data: Prepared) -> tuple[Array, Array, Variances]:
    members = data.y.sum(axis=1)
    kept = members > 0
    shares = data.y[kept] / members[kept, None]
    means, variances = domain_means(
        data.area[kept], len(data.areas), shares, members[kept], np.ones(kept.sum()), None
    )
    return data.sample_sizes, means, variances


def _direct(data: Prepared) -> tuple[Array, Array, Variances]:
    """Sample sizes, direct estimates and their variances."""
    if isinstance(data, SurveyData):
        return _of_units(data)
    if isinstance(data, AreaData):
        return _of_areas(data)
    return _of_households(data)


def _uncorrected(result: Result) -> tuple[Array, Array]:
    """The model's means and SDs before outside figures moved them."""
    group = result.total_error
    if group is None or not is_corrected(result):
        draws = result.estimates.flat
        return draws.mean(axis=0), draws.std(axis=0, ddof=1)
    means = group["uncorrected"]
    return means.values.ravel(), group.get("uncorrected_sd", means * np.nan).values.ravel()


def direct_table(data: Prepared) -> pd.DataFrame:
    """The columns n and direct, and each of `Variances`, with a row for each estimate."""
    counts, direct, variances = _direct(data)
    columns = {"n": counts, "direct": direct, **variances._asdict()}
    index = Axes(data.areas, data.layers).index
    return pd.DataFrame({name: values.ravel() for name, values in columns.items()}, index)


def _comparison(result: Result) -> pd.DataFrame:
    axes = result.estimates.axes
    if tuple(result.data.layers) != tuple(axes.layers):
        raise DataError("This fit's estimates are not split as its data are. Use summarize().")
    direct = direct_table(result.data).reindex(axes.index)
    table = direct[["n", "direct"]].assign(direct_se=direct["smoothed"] ** 0.5)
    table["pm"], table["psd"] = _uncorrected(result)
    error = table["direct_se"].where(table["direct_se"] > 0)
    table["z"] = (table["direct"] - table["pm"]) / np.hypot(error, table["psd"])
    model_error = table["psd"].where(table["psd"] > _EXACT_RATIO * error)
    return table.assign(gain=(error / model_error) ** 2)


@for_each_outcome
def direct_comparison(idata: AnyFit) -> pd.DataFrame:
    """Each area's direct estimate beside the model's, in the rows of `summarize`.

    Both rest on the same sample, so neither column allows for the volunteers' bias.

    Columns:
        n: The sample size.
        direct, direct_se: The weighted mean of the area's own sample and its standard error, or
            those of an area-level table. The weights are taken as fixed. The variance follows any
            clusters and design strata, and is smoothed by that within all areas.
        pm, psd: The model's estimate and SD, before any correction of the volunteers' bias. A
            corrected fit that was saved before format 6 lacks that SD.
        z: direct less pm, over the root of the sum of their variances.
        gain: direct_se squared over psd squared: how many times the sample a direct estimate would
            need to be as precise.
    """
    return Result.of(idata).once(_comparison).copy()


def brown_statistics(table: pd.DataFrame) -> pd.DataFrame:
    """`brown_test`, from the table of `direct_comparison`."""
    has_categories = "category" in table.index.names
    keys = table.index.get_level_values("category") if has_categories else ["all"] * len(table)
    squares = (table["z"] ** 2).groupby(pd.Index(keys, name="category"), sort=False)
    found = pd.DataFrame({"statistic": squares.sum(), "df": squares.count()})
    return found.assign(p_value=chdtrc(found["df"].where(found["df"] > 0), found["statistic"]))


@for_each_outcome
def brown_test(idata: AnyFit) -> pd.DataFrame:
    """The goodness-of-fit test of Brown, Chambers, Heady and Heasman (2001), by category.

    The statistic is the sum of the squared z of `direct_comparison`, over the areas and waves that
    have one. A small p-value says that the model strays from the direct estimates. A large one
    says less: the test is lenient, since the two share their data, and it cannot see their bias.
    """
    return brown_statistics(direct_comparison(idata))
