"""From draws of the parameters to a whole fit: the step that `fit` and `predict` share."""

import json
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from ..data.arrays import Array, group_means
from ..data.errors import check_switch, warn, warn_unused
from ..data.prepared.survey import SurveyData
from . import arguments
from .bias.benchmark import Benchmark
from .bias.benchmark_arguments import Known, checked_benchmark
from .bias.layers import Persistence, checked_persistence
from .bias.scales import Bias, checked_bias
from .bias.total_error import default_bias, total_error
from .paper.sticks import CLUSTER_PARAMETERS, draw_labels, occupied
from .prediction import pointwise, predictor_for
from .prediction.cautions import ModelWarning, cautions
from .samplers.convergence import ConvergenceWarning, convergence_problems
from .samplers.plan import Plan
from .samplers.run import Draws, usable_cores
from .saving.constants import constant_data
from .saving.record import assemble

_UNCHECKED = (
    "These draws come with no sampler's statistics, as an approximation's do. R-hat cannot tell "
    "whether they match the posterior, and ADVI's intervals are often too narrow. Check them "
    "against fit or pm.sample."
)


@dataclass(frozen=True)
class Estimation:
    """A built plan, its data, and the checked arguments that bear on what follows the sampling."""

    plan: Plan
    data: Any
    random_sizes: str
    benchmark: Benchmark | None
    bias: tuple[float, float]
    persistence: tuple[float, float]
    log_likelihood: bool
    benchmark_settings: dict[str, Any]

    @classmethod
    def checked(
        cls,
        plan: Plan,
        data: Any,
        random_sizes: str,
        outside: dict[str, Known | str],
        bias: Bias,
        persistence: Persistence,
        log_likelihood: bool,
    ) -> "Estimation":
        """`outside` has benchmark, benchmark_se and benchmark_by."""
        check_switch("log_likelihood", log_likelihood)
        if persistence is not None and not getattr(data, "waves", None):
            warn_unused("persistence", "data with waves")
            persistence = None
        correlations = checked_persistence(persistence)
        # What the user's own function makes of the data shows only once it is built.
        plan = plan.built(data) if plan.build else plan
        data = arguments.data_for(plan, data, random_sizes)
        is_share = data.is_share or plan.name == "binomial"
        known = checked_benchmark(data, is_share, *outside.values())  # type: ignore[arg-type]
        scales = checked_bias(bias, default_bias(data))
        if any(scales) and not isinstance(data, SurveyData):
            warn_unused("bias", "a sample of units, from prepare")
            scales = 0.0, 0.0
        arguments.check_positive_means(plan, data, known.values if known else None)
        plan = plan.built(data)
        arguments.check_random_sizes(plan, data, random_sizes)
        arguments.check_layers(plan, data, known is not None)
        arguments.warn_of_unused_columns(plan, data)
        given = {name: _by_label(own) for name, own in outside.items() if own is not None}
        return cls(plan, data, random_sizes, known, scales, correlations, log_likelihood, given)

    def check_room(self, draws: int, chains: int) -> None:
        """Refuse a pointwise log-likelihood that cannot be had."""
        if self.log_likelihood:
            arguments.check_log_likelihood(self.plan, self.data, draws, chains)

    def whole_fit(
        self,
        result: Draws,
        sampling: dict[str, Any],
        cores: int | None = None,
        order: Array | None = None,
    ) -> xr.DataTree:
        """Predict the areas' means, allow for the bias, and warn of what is wrong.

        Args:
            sampling: The settings of the run: its sampler, random_seed and chains at least.
            order: For draws pooled over resamples, that in which a chain was sampled.
        """
        plan, data, seed, chains = self.plan, self.data, sampling["random_seed"], sampling["chains"]
        _add_clusters(result, plan.builder_options.get("min_clusters", 1), seed)
        scalars = [name for name, values in result.values.items() if values.ndim == 1]
        predictor = predictor_for(
            data, result.specification, dict(result.values), cores or usable_cores()
        )
        predicted = predictor.predict(
            np.random.default_rng([seed, 1]), self.random_sizes in ("population", "both")
        )
        result.values |= predicted
        layers = data.layers if (of_units := isinstance(data, SurveyData)) else {}
        for name, values in predicted.items():
            if name.startswith(("area_mean", "area_size", "selection_bias")):
                result.dims[name] = ("area", *(layers or ["category"]))[: values.ndim - 1]
        found = cautions(predictor, result.values["area_mean"])
        found += [_UNCHECKED] * (sampling["sampler"] == "unchecked")
        watched = {name: _by_chain(result, name, chains, order) for name in ("area_mean", *scalars)}
        problems = convergence_problems(watched, result.stats.get("diverging"), sampling["sampler"])

        total, is_flat = None, not layers and result.values["area_mean"].ndim == 2
        is_layered = bool(layers) and result.specification.kind == "multilevel"
        if is_layered or ((of_units or self.benchmark) and is_flat):
            total = total_error(
                replace(predictor, draws=dict(result.values)),
                result.coords.get("area", data.areas),
                chains,
                self.bias,
                self.benchmark,
                plan.builder_options,
                seed,
                persistence=self.persistence,
            )
            result.values["area_mean"] = total.area_mean
            found += total.cautions

        settings = {"model": plan.name, **sampling, "random_sizes": self.random_sizes}
        settings |= {"bias": self.bias} if of_units else {}
        settings |= {"persistence": self.persistence} if "wave" in layers else {}
        settings |= self.benchmark_settings | _described(plan.builder_options)
        idata = assemble(data, result, chains, settings)
        if total and of_units:
            idata["total_error"] = total.group
        if plan.model is not None:
            idata["constant_data"] = constant_data(plan.model)
        idata.attrs |= {"problems": json.dumps(problems), "cautions": json.dumps(found)}
        for problem in problems:
            warn(f"{plan.name}: {problem}", ConvergenceWarning)
        for caution in found:
            warn(f"{plan.name}: {caution}", ModelWarning)
        return pointwise.log_likelihood(idata) if self.log_likelihood else idata


def _add_clusters(result: Draws, min_clusters: int, seed: int) -> None:
    if result.values.keys() >= CLUSTER_PARAMETERS:
        if "label" not in result.values:
            rng = np.random.default_rng(seed)
            result.values["label"] = draw_labels(result.values, min_clusters, rng)
            result.dims["label"] = ("stratum",)
        result.values["n_occupied"] = occupied(result.values["label"])


def _by_label(given: Any) -> Any:
    return {str(k): v for k, v in given.items()} if hasattr(given, "items") else given


def _described(options: dict[str, Any]) -> dict[str, Any]:
    """The builder's options as they can be saved."""
    shown = {name: value for name, value in options.items() if name not in ("priors", "design")}
    if options.get("priors"):
        from pymc.printing import str_for_dist

        shown["priors"] = {
            name: getattr(given, "__name__", "function") if callable(given) else str_for_dist(given)
            for name, given in options["priors"].items()
        }
    return shown


def _by_chain(result: Draws, name: str, chains: int, order: Array | None) -> Array:
    """Draws as (chain, draw, ...). Pooled ones go back in order, less each resample's mean."""
    values = result.values[name]
    if order is not None:
        source, flat = result.stats["resample"], values.reshape(len(values), -1)
        values = flat - group_means(source, flat, source.max() + 1)[source]
    values = values.reshape(chains, -1, *values.shape[1:])
    return values if order is None else values[:, order]
