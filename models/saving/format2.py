"""Fits before format 3 had no total error. It is drawn from their seed, at the default bias."""

import xarray as xr

from ...data.prepared.survey import SurveyData
from ..prediction import Predictor


def migrated(idata: xr.DataTree, model: Predictor, settings: dict) -> xr.DataTree:
    """A copy in format 3. Its estimates stay as they were, so a reference's outcome is not used."""
    from ..bias.benchmark import Benchmark
    from ..bias.scales import checked_bias
    from ..bias.total_error import default_bias, total_error

    result, means = idata.copy(), idata["posterior"].to_dataset()["area_mean"]
    result.attrs = {**idata.attrs, "smallarea_format": 3}
    if not isinstance(model.data, SurveyData) or means.ndim != 3:
        return result
    known = settings.get("benchmark")
    found = total_error(
        model,
        list(means.indexes["area"]),
        means.sizes["chain"],
        checked_bias(None, default_bias(model.data)),
        None if known is None else Benchmark.overall(float(known), len(model.data.areas)),
        settings,
        idata.attrs["random_seed"],
        use_reference=False,
    )
    group = found.group.drop_vars("correction", errors="ignore")
    result["total_error"] = group.assign_coords(chain=means["chain"], draw=means["draw"])
    return result
