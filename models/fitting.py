"""`fit`: sample a model, predict the areas' means, and check the result."""

from collections.abc import Mapping
from typing import Any, Literal, overload

import xarray as xr

from ..data.arrays import Seed
from ..data.prepared.base import Prepared
from ..data.prepared.outcomes import ByOutcome
from ..data.prepared.survey import SurveyData
from .arguments import Arguments
from .bias.benchmark_arguments import Known
from .bias.change import GivenChange
from .bias.layers import Persistence
from .bias.scales import Bias
from .finishing import finish
from .request import Request
from .samplers.plan import ModelChoice
from .specification import Priors


@overload
def fit(data: Prepared, model: ModelChoice = None, **arguments: Any) -> xr.DataTree: ...
@overload
def fit(
    data: ByOutcome[SurveyData],
    model: ModelChoice | Mapping[str, ModelChoice] = None,
    **arguments: Any,
) -> ByOutcome[xr.DataTree]: ...
def fit(
    data: Prepared | ByOutcome[SurveyData],
    model: ModelChoice | Mapping[str, ModelChoice] = None,
    *,
    draws: int = Arguments.draws,
    chains: int = Arguments.chains,
    tune: int = Arguments.tune,
    cores: int | None = None,
    sampler: Literal["auto", "exact", "gibbs", "nuts"] = "auto",
    target_accept: float | None = None,
    priors: Priors | None = None,
    random_sizes: Literal["population", "sample", "both"] | bool = False,
    resamples: int = Arguments.resamples,
    benchmark: Known = None,
    benchmark_se: Known = None,
    benchmark_by: str | None = None,
    bias: Bias = None,
    persistence: Persistence = None,
    change: GivenChange = None,
    log_likelihood: bool = False,
    random_seed: Seed = None,
    progressbar: bool = True,
    **options: Any,
) -> xr.DataTree | ByOutcome[xr.DataTree]:
    """Fit a model, and draw each area's finite-population mean: sampling, and then `predict`.

    Args:
        data: The result of `prepare`. With several outcomes, any argument but the seed may be a
            mapping by outcome, and the result is a `ByOutcome` of fits.
        model: A model's name, a `pm.Model` built on this data, or a function that builds one.
            The default is "crossed".
        draws: Draws kept from each chain.
        chains: The number of chains.
        tune: Tuning steps in each chain.
        cores: How many chains run at once; by default as many as there are processors.
        sampler: "auto" takes the model's exact or Gibbs sampler if it has one and the priors are
            the defaults, and otherwise NUTS.
        target_accept: NUTS's acceptance target; each model has its own default.
        priors: Priors by parameter name, such as {"sigma": pm.HalfNormal.dist(10)}.
        random_sizes: Treat the strata's "population" sizes, their "sample" sizes, or "both"
            (True) as random, as in section 5.2 of Nandram (2024).
        resamples: How many refits stand for the random sample sizes.
        benchmark: The known mean of the whole population, or a mapping from larger areas of
            `nested_in` to theirs. With waves or categories it is a mapping from those, or from
            tuples of any larger area, wave and category. With among=, membership's goes by the
            name of its column.
        benchmark_se: Its standard error, or a mapping like it. By default it is exact.
        benchmark_by: The column that has its labels, if several do.
        bias: The typical size, in logits, of the volunteers' bias that all areas share: 0.5 by
            default, and 0 for a probability sample, whose units are taken as independent unless
            `prepare` was given their clusters. For a continuous outcome a logit is 0.55 SDs.
            Each area's own bias is 0.2, or this if it is less; a pair sets both. The default is
            (0.25, 0.15) for a vote among several parties, and either is lowered where covariates
            such as past vote explain much. With among=, this and the next two may be mappings by
            the columns of the outcome and of membership.
        persistence: With waves, the correlation of the shared bias from one to the next, and that
            of each area's own: (0.99, 0.88) by default. One number sets both.
        change: With previous values, the typical size in logits of the real change that all areas
            share, and of each area's own: (0.25, 0.17) by default, and (0.6, 0.35) for one answer
            among several with no order. One number sets the first.
        log_likelihood: Whether to store the pointwise log-likelihood.
        random_seed: The same seed gives the same draws. It is recorded in the result.
        progressbar: Whether to show progress.
        **options: The builder's options, such as family= or n_clusters=.

    Returns:
        An ArviZ DataTree, with `posterior["area_mean"]` in the outcome's units. For a sample of
        units, `total_error["area_mean"]` has the draws that allow for the volunteers' bias too.
        With among=, `idata["membership"]` is a whole fit of who belongs.

    Warns:
        ConvergenceWarning: If the chains cannot be trusted.
        ModelWarning: If the data contradict the model.
    """
    arguments = Arguments(
        model=model,
        draws=draws,
        chains=chains,
        tune=tune,
        cores=cores,
        sampler=sampler,
        target_accept=target_accept,
        priors=priors,
        random_sizes=random_sizes,
        resamples=resamples,
        benchmark=benchmark,
        benchmark_se=benchmark_se,
        benchmark_by=benchmark_by,
        bias=bias,
        persistence=persistence,
        change=change,
        log_likelihood=log_likelihood,
        random_seed=random_seed,
        progressbar=progressbar,
        options=options,
    )
    if isinstance(data, ByOutcome):
        each = arguments.by_outcome(data)
        return data.mapped(lambda outcome, prepared: fit_one(prepared, each[outcome]))
    return fit_one(data, arguments)


def fit_one(data: Prepared, arguments: Arguments) -> xr.DataTree:
    """The fit of one outcome."""
    request = Request.checked(data, arguments)
    return finish(request, request.sample())
