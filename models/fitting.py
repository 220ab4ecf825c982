"""`fit`: sample a model, predict the areas' means, and check the result."""

import inspect
from collections.abc import Iterable, Mapping
from types import SimpleNamespace
from typing import Any, Literal

from ..data.arrays import Seed, resolve_seed
from ..data.errors import DataError, check_choice, check_count, silenced, some, warn, warn_unused
from ..data.prepared.outcomes import ByOutcome, is_by_outcome, value_for_outcome
from . import arguments
from .bias.benchmark_arguments import Known, checked_benchmark
from .bias.layers import Persistence
from .bias.scales import Bias, checked_bias
from .catalogue import MODELS, Entry, check_data, default_model, find_builder
from .estimation import Estimation
from .families import as_the_family_reads, family_name
from .paper.resampling import draw_over_resamples
from .samplers.plan import make_plan, option_names
from .samplers.run import Run
from .specification import Priors

_OF_ONE_OUTCOME = "benchmark", "benchmark_se", "benchmark_by"


def fit(
    data: Any,
    model: Any = None,
    *,
    draws: int = 1000,
    chains: int = 4,
    tune: int = 500,
    cores: int | None = None,
    sampler: Literal["auto", "exact", "gibbs", "nuts"] = "auto",
    target_accept: float | None = None,
    priors: Priors | None = None,
    random_sizes: Literal["population", "sample", "both"] | bool = False,
    resamples: int = 20,
    benchmark: Known = None,
    benchmark_se: Known = None,
    benchmark_by: str | None = None,
    bias: Bias = None,
    persistence: Persistence = None,
    log_likelihood: bool = False,
    random_seed: Seed = None,
    progressbar: bool = True,
    **options: Any,
) -> Any:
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
            tuples of any larger area, wave and category.
        benchmark_se: Its standard error, or a mapping like it. By default it is exact.
        benchmark_by: The column that has its labels, if several do.
        bias: The typical size, in logits, of the volunteers' bias that all areas share: 0.5 by
            default, and 0 for a probability sample. For a continuous outcome a logit is 0.55 SDs.
            Each area's own bias is 0.2, or this if it is less; a pair sets both.
        persistence: With waves, the correlation of the shared bias from one to the next, and that
            of each area's own: (0.99, 0.88) by default. One number sets both.
        log_likelihood: Whether to store the pointwise log-likelihood.
        random_seed: The same seed gives the same draws. It is recorded in the result.
        progressbar: Whether to show progress.
        **options: The builder's options, such as family= or n_clusters=.

    Returns:
        An ArviZ DataTree, with `posterior["area_mean"]` in the outcome's units. For a sample of
        units, `total_error["area_mean"]` has the draws that allow for the volunteers' bias too.

    Warns:
        ConvergenceWarning: If the chains cannot be trusted.
        ModelWarning: If the data contradict the model.
    """
    given = {name: value for name, value in locals().items() if name not in ("data", "options")}
    given |= options | {"random_seed": resolve_seed(random_seed)}
    if isinstance(data, ByOutcome):
        each = arguments_by_outcome(data, given)
        return data.mapped(lambda outcome, own: fit(own, **each[outcome]))
    estimation, run = checked_run(data, given)
    plan, data = estimation.plan, estimation.data
    sampling = {"sampler": plan.sampler, "random_seed": run.seed, "draws": draws, "chains": chains}
    sampling |= {"tune": tune}
    sampling |= {"target_accept": run.target_accept} if plan.sampler == "nuts" else {}
    if estimation.random_sizes in ("sample", "both"):
        result, order = draw_over_resamples(plan, data, run, resamples)
        sampling["resamples"] = min(resamples, draws // 4)
        return estimation.whole_fit(result, sampling, cores, order)
    return estimation.whole_fit(plan.draw(data, run), sampling, cores)


_DEFAULTS = {
    name: own.default
    for name, own in inspect.signature(fit).parameters.items()
    if own.default is not own.empty
}
"""The arguments of `fit`. Any other is an option of the model."""


def checked_run(data: Any, given: Mapping[str, Any]) -> tuple[Estimation, Run]:
    """What `fit` does with these arguments and one outcome, before it samples."""
    options = {name: value for name, value in given.items() if name not in _DEFAULTS}
    own = SimpleNamespace(**_DEFAULTS | dict(given))
    model, bias, persistence = own.model, own.bias, own.persistence
    sizes = arguments.sizes_to_redraw(own.random_sizes)
    arguments.check_priors(own.priors)
    check_count("resamples", own.resamples, 2)
    if bias is not None and inspect.isfunction(model) and "bias" in (option_names(model) or ()):
        # A user's builder may have had this option before `fit` did.
        options, bias = options | {"bias": bias}, None
        warn("bias= was given to your model's function, which names it; fit takes its default.")
    takes = (option_names(model) or ["persistence"]) if inspect.isfunction(model) else ()
    if persistence is not None and "persistence" in takes and not getattr(data, "waves", None):
        options, persistence = options | {"persistence": persistence}, None
    options |= {"priors": own.priors} if own.priors else {}
    plan = make_plan(data, model, own.sampler, options)
    entry = MODELS.get(plan.name, Entry("custom", target_accept=0.9))
    accept = entry.target_accept if own.target_accept is None else own.target_accept
    seed = resolve_seed(own.random_seed)
    run = Run(own.draws, own.chains, own.tune, own.cores, accept, seed, own.progressbar, entry.thin)
    outside = {name: getattr(own, name) for name in _OF_ONE_OUTCOME}
    estimation = Estimation.checked(
        plan, data, sizes, outside, bias, persistence, own.log_likelihood
    )
    estimation.check_room(own.draws, own.chains)
    if own.target_accept is not None and (plan := estimation.plan).sampler != "nuts":
        warn_unused("target_accept", f"NUTS, and {plan.name} has its {plan.sampler} sampler")
    if own.resamples != _DEFAULTS["resamples"] and sizes not in ("sample", "both"):
        warn_unused("resamples", 'random_sizes="sample" or "both"')
    return estimation, run


def arguments_by_outcome(data: ByOutcome[Any], given: Mapping[str, Any]) -> ByOutcome[Any]:
    """Each outcome's arguments of `fit`. What is wrong with any of them is refused first."""
    for name in _OF_ONE_OUTCOME if len(data) > 1 else ():
        if given.get(name) is not None and not is_by_outcome(given[name], data):
            raise DataError(
                f"{name}= belongs to one outcome. Say which, as in {name}="
                f"{{OUTCOME: ...}} (--{name.replace('_', '-')} OUTCOME=VALUE)."
            )

    for name in ("family", "bias", "persistence", "model"):
        if hasattr(given.get(name), "keys") and not is_by_outcome(given[name], data):
            raise DataError(f"{name}= names {some(given[name])}. The outcomes are {some(data)}.")

    def checked(outcome: str, own: Any) -> dict[str, Any]:
        chosen = {
            name: value_for_outcome(name, value, outcome, data) for name, value in given.items()
        }
        chosen = {name: value for name, value in chosen.items() if value is not None}
        if (model := chosen.get("model", default_model(own))) == "crossed":
            own = as_the_family_reads(own, chosen.get("family"))
            family_name(own, chosen.get("family"))
        elif isinstance(model, str):
            check_data(model, own)
        with silenced():  # The fit gives any warning.
            checked_benchmark(own, own.is_share, *map(chosen.get, _OF_ONE_OUTCOME))
        checked_bias(chosen.get("bias"))
        # With one seed, two outcomes' biases would seem to cancel from their difference.
        return chosen | {"random_seed": given["random_seed"] + list(data).index(outcome)}

    return data.mapped(checked)


def check_fit_options(model: str, options: Iterable[str]) -> None:
    """Refuse a name that is no argument of `fit` for this model, before the first of many fits."""
    own = [p.name for p in inspect.signature(fit).parameters.values() if p.kind is p.KEYWORD_ONLY]
    if others := [name for name in options if name not in own]:
        known = [*own, *(option_names(find_builder(model)) or ())]
        for name in others:
            check_choice(f"option of fit or of {model}", name, list(dict.fromkeys(known)))
