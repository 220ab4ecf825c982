"""Pointwise log-likelihood and predictive draws, made on request."""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from ...data.arrays import Array, Seed, checked_seed
from ...data.errors import DataError, check_count
from ..saving.record import predictor_of, thinned
from . import Predictor

_MOST_VALUES = 400_000_000


def check_room(draws: int, chains: int, values: int) -> None:
    """Refuse more pointwise draws than fit in memory."""
    if draws * chains * values > _MOST_VALUES:
        raise DataError(
            f"{draws * chains:,} draws of {values:,} values would not fit in memory. Keep fewer "
            f"draws in each chain with draws={_MOST_VALUES // values // chains}."
        )


def _with_group(
    idata: xr.DataTree, group: str, draws: int | None, compute: Callable[[Predictor], Array]
) -> xr.DataTree:
    idata = thinned(idata, draws)
    observed, model = idata["observed_data"]["y"], predictor_of(idata)
    chains, length = idata["posterior"].sizes["chain"], idata["posterior"].sizes["draw"]
    check_room(length, chains, observed.size)
    values = np.concatenate([compute(chunk) for chunk in model.chunks(observed.size)])
    dims = ("chain", "draw", *observed.dims)[: values.ndim + 1]
    coords = {dim: idata["posterior"][dim].values for dim in dims[:2]} | dict(observed.coords)
    result = idata.copy()
    result[group] = xr.Dataset({"y": (dims, values.reshape(chains, -1, *values.shape[1:]))}, coords)
    return result


def log_likelihood(idata: xr.DataTree, *, draws: int | None = None) -> xr.DataTree:
    """A copy of the fit with the group `log_likelihood`, as `az.loo` needs.

    Args:
        draws: Thin each chain to this many draws first.
    """
    return _with_group(idata, "log_likelihood", draws, lambda model: model.log_likelihood())


def posterior_predictive(
    idata: xr.DataTree, *, draws: int | None = None, random_seed: Seed = None
) -> xr.DataTree:
    """A copy of the fit with the group `posterior_predictive`: the sample's outcomes, redrawn.

    Args:
        draws: Thin each chain to this many draws first.
        random_seed: By default the fit's own.
    """
    rng = np.random.default_rng(
        idata.attrs.get("random_seed") if random_seed is None else checked_seed(random_seed)
    )
    return _with_group(idata, "posterior_predictive", draws, lambda model: model.replicate(rng))


def prior_predictive(model: Any, *, draws: int = 500, random_seed: Seed = None) -> xr.DataTree:
    """Draws of a model's parameters and outcome from its priors, which must all be proper."""
    if not hasattr(model, "free_RVs"):
        raise DataError(
            f"model is a {type(model).__name__}. Give a built one, as in sa.models.crossed(data)."
        )
    check_count("draws", draws, 1)
    import pymc as pm
    from pytensor.graph.traversal import ancestors

    def is_flat(variable: Any) -> bool:
        others = [other for other in model.free_RVs if other is not variable]
        nodes = (v.owner for v in ancestors([variable], others) if v.owner and v not in others)
        return any(getattr(node.op, "name", None) in ("flat", "half_flat") for node in nodes)

    improper = [variable.name for variable in model.free_RVs if is_flat(variable)]
    if improper:
        raise DataError(
            f"Nothing can be drawn from the flat priors of {', '.join(improper)}. Give the "
            f"builder proper ones, as in priors={{{improper[0]!r}: pm.LogNormal.dist(0, 1)}}."
        )
    return pm.sample_prior_predictive(draws, model=model, random_seed=random_seed)
