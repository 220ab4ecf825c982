"""Choose a sampler for a model, given by name or as a `pm.Model`, and run it."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass, replace
from importlib import import_module
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from ..data.errors import DataError, check_choice
from .blueprint import BLUEPRINTS
from .catalogue import MODELS, check_data, default_model, find_builder
from .samplers.run import Draws, Run
from .sticks import draw_labels, occupied


@dataclass(frozen=True)
class Plan:
    """A model and its sampler."""

    name: str
    options: dict[str, Any]
    sampler: str
    model: Any = None
    """The user's `pm.Model`, if one was given."""
    rebuildable: bool = True

    def draw(self, data: Any, run: Run) -> Draws:
        """Sample the parameters."""
        if self.sampler == "nuts":
            from .samplers.nuts import sample_nuts

            model = self.model or _call(find_builder(self.name), data, **self.options)
            draws = sample_nuts(model, run)
        else:
            module = import_module(f"{__package__}.samplers.{self.sampler}")
            options = {name: value for name, value in self.options.items() if name != "priors"}
            # On matrices this small, BLAS's threads cost more than they save.
            with threadpool_limits(1):
                draws = _call(getattr(module, self.name), data, run, **options)
        if self.name == "pitman_yor":
            if "label" not in draws.values:
                draws.values["label"] = draw_labels(draws.values, np.random.default_rng(run.seed))
                draws.dims["label"] = ("stratum",)
            draws.values["n_occupied"] = occupied(draws.values["label"])
        return draws

    def rebuilt(self, **changes: Any) -> "Plan":
        """The same plan, to be built afresh on other data."""
        if not self.rebuildable:
            raise DataError(
                "Random sample sizes rebuild the model on resamples, which needs a builder. Pass "
                'your function that takes the data, or use random_sizes="population".'
            )
        return replace(self, model=None, options={**self.options, **changes})


@dataclass(frozen=True)
class OwnPlan(Plan):
    """A plan for the user's own function from data to a `pm.Model`."""

    build: Callable[..., Any] | None = None

    def draw(self, data: Any, run: Run) -> Draws:
        assert self.build is not None
        return Plan.draw(replace(self, model=self.build(data, **self.options)), data, run)


def _call(function: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
    parameters = inspect.signature(function).parameters.values()
    known = [p.name for p in parameters if p.kind is p.KEYWORD_ONLY]
    for name in options:
        check_choice(f"option of {function.__name__}", name, known or ["priors"])
    return function(*arguments, **options)


def make_plan(data: Any, model: Any, sampler: str, options: dict[str, Any]) -> Plan:
    """Check that the model, the data and the sampler go together."""
    check_choice("sampler", sampler, ["auto", "exact", "gibbs", "nuts"])
    default = default_model(data)
    if (
        inspect.isfunction(model)
        and getattr(model, "__name__", "") in MODELS
        and (model is find_builder(model.__name__))
    ):
        model = model.__name__
    if model is None or isinstance(model, str):
        plan = Plan(model or default, options, "nuts")
        check_data(plan.name, data)
    elif hasattr(model, "free_RVs"):
        plan = _plan_for_model(data, model, options)
    elif callable(model):
        plan = OwnPlan("custom", options, "nuts", build=model)
    else:
        raise DataError(f"model is a {type(model).__name__}. Give a model's name or a pm.Model.")
    special = MODELS[plan.name].special if plan.name in MODELS else None
    if plan.options.get("priors") or not plan.rebuildable:
        special = None
    if sampler not in ("auto", "nuts", special):
        able = ", ".join(name for name, entry in MODELS.items() if entry.special == sampler)
        raise DataError(
            f"The {sampler} sampler serves {able}, unchanged and with the default priors. "
            'Use sampler="auto".'
        )
    return replace(plan, sampler=special or "nuts") if sampler != "nuts" else plan


def _plan_for_model(data: Any, model: Any, options: dict[str, Any]) -> Plan:
    if options:
        raise DataError(
            f"{', '.join(options)} cannot change a model that is already built. Give the option "
            "to the builder, or pass the model's name."
        )
    blueprint = BLUEPRINTS.get(model)
    if blueprint is None or blueprint.anatomy.kind == "custom":
        if "area_mean" not in model.named_vars:
            raise DataError(
                "The model has no area means. Make its outcome with the shared parts "
                '(errors.observe), or add pm.Deterministic("area_mean", ..., dims="area").'
            )
        return Plan("custom", {}, "nuts", model, rebuildable=False)
    same = blueprint.data is data or (
        blueprint.data.fingerprint == data.fingerprint and blueprint.data.areas == data.areas
    )
    if not same or any(
        model[k].get_value(borrow=True) is not v for k, v in blueprint.values.items()
    ):
        raise DataError(
            "The model holds other data than fit was given. Build it again on this data; the "
            "compiled code is reused."
        )
    untouched = blueprint.variables == tuple(model.named_vars)
    return Plan(blueprint.name, blueprint.options, "nuts", model, untouched)
