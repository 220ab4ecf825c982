"""`predict`: a whole fit, from draws that the user sampled."""

from typing import Any, Literal

import xarray as xr

from ..data.arrays import Seed, resolve_seed
from ..data.errors import DataError, check_count
from . import arguments
from .bias.benchmark_arguments import Known
from .bias.layers import Persistence
from .bias.scales import Bias
from .estimation import Estimation
from .samplers.external import external_draws
from .samplers.plan import make_plan
from .specification import RECORDS


def predict(
    model: Any,
    idata: Any,
    *,
    data: Any = None,
    random_sizes: Literal["population"] | bool = False,
    benchmark: Known = None,
    benchmark_se: Known = None,
    benchmark_by: str | None = None,
    bias: Bias = None,
    persistence: Persistence = None,
    log_likelihood: bool = False,
    cores: int | None = None,
    random_seed: Seed = None,
) -> xr.DataTree:
    """Draw each area's finite-population mean from any sampler's draws of a model.

    `fit` is sampling followed by this, and the result serves wherever one of `fit` does.

    Args:
        model: The `pm.Model` that was sampled.
        idata: Its draws, from `pm.sample`, `nutpie.sample` or `pm.fit(...).sample`. They are left
            as they are.
        data: The prepared data. It is needed only if no builder or `survey_model` made the model.
        random_sizes: "population" redraws the strata's population sizes. Random sample sizes need
            new sampling, and so `fit`.
        benchmark, benchmark_se, benchmark_by, bias, persistence, log_likelihood: As in `fit`.
        cores: How many threads predict at once.
        random_seed: For the prediction. It is recorded in the result.

    Warns:
        ConvergenceWarning: If the chains cannot be trusted.
        ModelWarning: If the data contradict the model, or the draws are an approximation's.
    """
    if not hasattr(model, "free_RVs"):
        raise DataError(
            f"model is a {type(model).__name__}. Give the pm.Model and then its draws, as in "
            "predict(model, pm.sample(model=model))."
        )
    if data is None and model not in RECORDS:
        raise DataError(
            "This model does not know its prepared data. Give it, as in predict(model, idata, "
            "data=data)."
        )
    sizes, seed = arguments.sizes_to_redraw(random_sizes), resolve_seed(random_seed)
    if sizes in ("sample", "both"):
        raise DataError(
            'Random sample sizes need new sampling. Use fit, or random_sizes="population".'
        )
    if cores is not None:
        check_count("cores", cores, 1)
    data = RECORDS[model].data if data is None else data
    outside = {"benchmark": benchmark, "benchmark_se": benchmark_se, "benchmark_by": benchmark_by}
    estimation = Estimation.checked(
        make_plan(data, model, "nuts", {}), data, sizes, outside, bias, persistence, log_likelihood
    )
    result, sampling = external_draws(model, idata)
    estimation.check_room(sampling["draws"], sampling["chains"])
    return estimation.whole_fit(result, sampling | {"random_seed": seed}, cores)
