"""What a fit's total error leaves known: its overall level, and whether the areas differ."""

import numpy as np
import pandas as pd
import xarray as xr

from ..data.arrays import Array
from ..models.compat.accessors import predictor_of, total_error_of
from ..models.families.links import Link, Log, Logit
from ..models.saving.record import flat
from .summaries import hpdi

SETTLED_LEVEL, ROUGH_LEVEL = 0.1, 0.3
"""The greatest `shared_bias_size` of each. A share of a half is then within 5 and 14 points."""

_LINKS = {link.name: link for link in (Link, Log, Logit)}


def shares_and_draws(idata: xr.DataTree) -> tuple[Array, Array]:
    """The areas' shares of the population, and the total draws as (draw, area, layer)."""
    group, model = total_error_of(idata), predictor_of(idata)
    assert group is not None
    places = pd.Index(model.data.areas).get_indexer(group["area"].values.tolist())
    sizes = np.atleast_2d(model.sizes())[:, places]
    draws = flat(group["area_mean"])
    return sizes / sizes.sum(axis=1, keepdims=True), draws.reshape(*draws.shape[:2], -1)


def shared_bias_by_wave(idata: xr.DataTree) -> pd.Series:
    """The SD in logits of the bias that may remain in each wave's overall estimate.

    It is that of the prior, unless evidence has made the overall estimate surer than that. Neither
    falls as the sample shrinks or as more bias is assumed. Categories count by p(1 - p).
    """
    group = total_error_of(idata)
    assert group is not None
    link, (shares, draws) = (
        _LINKS[group.attrs["link"]](group.attrs["unit"]),
        shares_and_draws(idata),
    )
    overall = np.vecmat(shares, draws).reshape(len(draws), -1, group.sizes.get("category", 1))
    variances = link(overall).var(axis=0)
    weights = link.slope(overall.mean(axis=0)) if "category" in group.sizes else None
    whole_error = np.average(variances, axis=1, weights=weights) ** 0.5
    sizes = np.minimum(group.attrs["shared_bias"] * _unsampled_share(idata), whole_error)
    return pd.Series(sizes, group["wave"].values.tolist() if "wave" in group.sizes else None)


def shared_bias_size(idata: xr.DataTree) -> float:
    """That of the worst wave."""
    return float(shared_bias_by_wave(idata).max())


def _unsampled_share(idata: xr.DataTree) -> float:
    model = predictor_of(idata)
    if not model.data.size_known:
        return 1.0
    population = np.atleast_2d(model.sizes()).mean(axis=0).sum()
    return max(1 - model.data.sample_sizes.sum(axis=0).min() / population, 0.0)


def _gaps(idata: xr.DataTree) -> Array:
    """Draws of each estimate less the whole population's."""
    shares, draws = shares_and_draws(idata)
    return (draws - shares[:, None] @ draws).reshape(len(draws), -1)


def apart_from_the_whole(idata: xr.DataTree) -> int:
    """How many estimates' own 95% intervals say that they differ from the whole population's."""
    lower, upper = hpdi(_gaps(idata), 0.95)
    return int(((lower > 0) | (upper < 0)).sum())


def areas_differ(idata: xr.DataTree) -> bool:
    """Whether "no area differs" lies outside a 95% region for all the differences at once.

    The region bounds both the greatest standardised error and their root mean square, so one
    stray area shows, and so do many slight ones.
    """
    gaps = _gaps(idata)
    gaps = gaps[:, gaps.std(axis=0) > 1e-12 * np.abs(gaps).max(axis=0)]
    if idata["posterior"].sizes["area"] == 1 or not gaps.size:
        return False
    # The first row is the error that the estimates would have if no area differed.
    errors = np.abs(np.vstack([0 * gaps[:1], gaps]) - gaps.mean(axis=0)) / gaps.std(axis=0)
    sizes = np.column_stack([errors.max(axis=1), np.sqrt((errors**2).mean(axis=1))])
    worst = (sizes / np.quantile(sizes[1:], 0.95, axis=0)).max(axis=1)
    return bool(worst[0] > np.quantile(worst[1:], 0.95))
