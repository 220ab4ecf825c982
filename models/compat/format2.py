"""Fits before format 3 had no total error. It is drawn from their seed, at the default bias."""

import json
from dataclasses import replace

import xarray as xr

from ...data.prepared.survey import SurveyData
from ..estimates.base import Estimates
from ..prediction import predictor_for
from ..saving.record import flat, saved_contents


def migrated(idata: xr.DataTree) -> xr.DataTree:
    """A copy in format 3. Its estimates stay as they were, so a reference's outcome is not used."""
    # Imported here, since every other fit opens without the samplers that these bring.
    from ..bias.benchmark import Benchmark
    from ..bias.evidence import Evidence, default_bias
    from ..bias.scales import checked_bias
    from ..bias.total_error import total_error

    upgraded = idata.copy()
    upgraded.attrs = {**idata.attrs, "smallarea_format": 3}
    data, specification = saved_contents(idata)
    posterior = idata["posterior"].to_dataset()
    means = posterior["area_mean"]
    estimates = Estimates.of(means)
    if not isinstance(data, SurveyData) or estimates.axes.layers:
        return upgraded
    settings = json.loads(idata.attrs["settings"])
    benchmark = None
    if settings.get("benchmark") is not None:
        benchmark = Benchmark.overall(float(settings["benchmark"]), len(data.areas))
    bias = checked_bias(None, default_bias(data))
    evidence = Evidence(bias, benchmark=benchmark, uses_reference=False)
    draws = {str(name): flat(values) for name, values in posterior.items()}
    predictor = replace(predictor_for(data, specification, draws), follows_rows=True)
    found = total_error(estimates, predictor, evidence, settings, idata.attrs["random_seed"])
    group = found.group.drop_vars("correction", errors="ignore")
    upgraded["total_error"] = group.assign_coords(chain=means["chain"], draw=means["draw"])
    return upgraded
