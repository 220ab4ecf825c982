"""What a fit's total error leaves known: its overall level, and whether the areas differ."""

import numpy as np
import pandas as pd

from ..data.arrays import Array
from ..data.guards import ROUNDING
from ..models.estimates.biased import with_bias
from ..models.families.links import LINKS
from ..models.result import AnyFit, Result
from .error_sources import total_error
from .summaries import hpdi

SETTLED_LEVEL = 0.1
"""The greatest `shared_bias_size` of a settled level. A share of a half is then within 5 points."""
ROUGH_LEVEL = 0.3
"""That of a roughly known level. A share of a half is then within 14 points."""


def shares_and_draws(result: Result) -> tuple[Array, Array]:
    """The areas' shares of the population, and the total draws. Both are (draw, area, layer).

    The shares may have one draw, or one layer, for all.
    """
    estimates = result.total_estimates
    assert estimates is not None
    places = pd.Index(result.data.areas).get_indexer(estimates.axes.areas)
    predictor = with_bias(result, result.predictor, None, result.seed) or result.predictor
    sizes = predictor.sizes_by_wave()[:, places]
    draws = estimates.draws.reshape(len(estimates), len(places), -1)
    if sizes.shape[2] > 1:
        sizes = sizes.repeat(draws.shape[2] // sizes.shape[2], axis=2)
    return sizes / sizes.sum(axis=1, keepdims=True), draws


def overall_draws(result: Result) -> Array:
    """The whole population's total draws, as (draw, layer)."""
    shares, draws = shares_and_draws(result)
    return np.einsum("dal,dal->dl", np.broadcast_to(shares, draws.shape), draws)


def _shared_bias_by_wave(result: Result) -> pd.Series:
    group = total_error(result)
    layers = result.estimates.axes.layers
    link = LINKS[group.attrs["link"]](group.attrs["unit"])
    categories = len(layers["category"]) if "category" in layers else 1
    overall = overall_draws(result)
    overall = overall.reshape(len(overall), -1, categories)
    variances = link(overall).var(axis=0)
    weights = link.slope(overall.mean(axis=0)) if "category" in layers else None
    whole_error = np.average(variances, axis=1, weights=weights) ** 0.5
    sizes = np.minimum(group.attrs["shared_bias"] * _unsampled_share(result), whole_error)
    return pd.Series(sizes, layers.get("wave"))


def shared_bias_by_wave(idata: AnyFit) -> pd.Series:
    """The SD in logits of the bias that may remain in each wave's overall estimate.

    It is that of the prior, unless evidence has made the overall estimate surer than that. Neither
    falls as the sample shrinks or as more bias is assumed. Categories count by p(1 - p).
    """
    return Result.of(idata).once(_shared_bias_by_wave).copy()


def shared_bias_size(idata: AnyFit) -> float:
    """That of the worst wave."""
    return float(shared_bias_by_wave(idata).max())


def _unsampled_share(result: Result) -> float:
    if not result.data.size_known:
        return 1.0
    population = np.atleast_2d(result.predictor.sizes()).mean(axis=0).sum()
    return max(1 - result.data.sample_sizes.sum(axis=0).min() / population, 0.0)


def _gaps(result: Result) -> Array:
    """Draws of each estimate less the whole population's."""
    draws = shares_and_draws(result)[1]
    return (draws - overall_draws(result)[:, None]).reshape(len(draws), -1)


def apart_from_the_whole(idata: AnyFit) -> int:
    """How many estimates' own 95% intervals say that they differ from the whole population's."""
    lower, upper = hpdi(_gaps(Result.of(idata)), 0.95)
    return int(((lower > 0) | (upper < 0)).sum())


def areas_differ(idata: AnyFit) -> bool:
    """Whether "no area differs" lies outside a 95% region for all the differences at once.

    The region bounds both the greatest standardised error and their root mean square, so one
    stray area shows, and so do many slight ones.
    """
    return Result.of(idata).once(_areas_differ)


def _areas_differ(result: Result) -> bool:
    gaps = _gaps(result)
    gaps = gaps[:, gaps.std(axis=0) > ROUNDING * np.abs(gaps).max(axis=0)]
    if len(result.estimates.axes.areas) == 1 or not gaps.size:
        return False
    # The first row is the error that the estimates would have if no area differed.
    errors = np.abs(np.vstack([0 * gaps[:1], gaps]) - gaps.mean(axis=0)) / gaps.std(axis=0)
    sizes = np.column_stack([errors.max(axis=1), np.sqrt((errors**2).mean(axis=1))])
    worst = (sizes / np.quantile(sizes[1:], 0.95, axis=0)).max(axis=1)
    return bool(worst[0] > np.quantile(worst[1:], 0.95))
