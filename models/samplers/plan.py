"""Choose a sampler for a model, given by name or as a `pm.Model`, and run it."""

import inspect
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from importlib import import_module
from typing import Any

from threadpoolctl import threadpool_limits

from ...data.errors import DataError, check_choice, some
from ...data.prepared.survey import SurveyData
from ..caches import import_pytensor, keeping_code
from ..catalogue import MODELS, check_data, default_model, find_builder
from ..families import as_the_family_reads
from ..specification import RECORDS
from .run import Draws, Run


@dataclass(frozen=True)
class Plan:
    """A model and its sampler."""

    name: str
    options: dict[str, Any]
    sampler: str
    model: Any = None
    """The user's `pm.Model`, if one was given."""
    rebuildable: bool = True
    build: Callable[..., Any] | None = None
    """The user's own function from data to a `pm.Model`, if one was given."""

    @property
    def kind(self) -> str:
        """How a plan that is `built` will predict, as in `Specification`."""
        if self.sampler != "nuts":
            return "multilevel" if self.name == "crossed" else "linear"
        return RECORDS[self.model].specification.kind if self.model in RECORDS else "custom"

    @property
    def builder_options(self) -> dict[str, Any]:
        """The options, with any that the user's function gave to a builder that it called."""
        record = RECORDS.get(self.model) if self.model is not None else None
        return (record.options if record else {}) | self.options

    def built(self, data: Any) -> "Plan":
        """The plan with its options checked and, for NUTS, its model at hand."""
        if self.sampler != "nuts":
            takes = find_builder(self.name) if self.kind == "multilevel" else self._own_sampler()
            _check_options(takes, [name for name in self.options if name != "priors"])
            return self
        if self.model is not None:
            return self
        import_pytensor()
        build = self.build or find_builder(self.name)
        _check_options(build, self.options)
        model = build(data, **self.options)
        _check_model(data, model)
        return replace(self, model=model)

    def _own_sampler(self) -> Callable[..., Draws]:
        module = MODELS[self.name].module or self.sampler
        return getattr(import_module(f"{__package__}.{module}"), self.name)

    def draw(self, data: Any, run: Run) -> Draws:
        """Sample the parameters."""
        model = self.built(data).model
        with keeping_code():
            if self.sampler == "nuts":
                from .nuts import sample_nuts

                return sample_nuts(model, run)
            options = {name: value for name, value in self.options.items() if name != "priors"}
            # On matrices this small, BLAS's threads cost more than they save.
            with threadpool_limits(1):
                return self._own_sampler()(data, run, **options)

    def rebuilt(self, **changes: Any) -> "Plan":
        """The same plan, to be built afresh on other data."""
        if not self.rebuildable:
            raise DataError(
                "Random sample sizes rebuild the model on resamples, which needs a builder. Pass "
                'your function that takes the data, or use random_sizes="population".'
            )
        return replace(self, model=None, options={**self.options, **changes})


def option_names(function: Callable[..., Any]) -> list[str] | None:
    """The options that a builder takes after the data; None if it takes any."""
    parameters = list(inspect.signature(function).parameters.values())[1:]
    if any(p.kind is p.VAR_KEYWORD for p in parameters):
        return None
    return [p.name for p in parameters if p.annotation is not Run]


def _check_options(function: Callable[..., Any], options: Iterable[str]) -> None:
    known, name = option_names(function), getattr(function, "__name__", "the model's function")
    for option in options if known is not None else ():
        if not known:
            raise DataError(f"{name} has no options, and was given {option}=. Leave it out.")
        check_choice(f"option of {name}", option, known)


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
        plan = Plan("custom", options, "nuts", build=model)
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
    most = MODELS[plan.name].most_strata if special else None
    if sampler == "auto" and most is not None and len(data.strata) > most:
        return plan
    return replace(plan, sampler=special or "nuts") if sampler != "nuts" else plan


def _check_model(data: Any, model: Any) -> None:
    """Refuse a model that would give no area means."""
    if not hasattr(model, "free_RVs"):
        raise DataError(f"The function gave a {type(model).__name__}. Have it return its pm.Model.")
    if model in RECORDS and RECORDS[model].specification.kind != "custom":
        return
    drawn = [variable.name for variable in (*model.free_RVs, *model.deterministics)]
    if "area_mean" not in drawn or model.named_vars_to_dims.get("area_mean", ())[:1] != ("area",):
        raise DataError(
            "The model has no area means. Make its outcome with the shared parts "
            '(errors.observe), or add pm.Deterministic("area_mean", ..., dims="area").'
        )
    labels = model.coords.get("area")
    if labels is not None and not set(labels) <= set(data.areas):
        raise DataError(
            f"The model's areas ({some(labels)}) are not the data's ({some(data.areas)}). Build "
            "it with coords=data.coords."
        )


def _plan_for_model(data: Any, model: Any, options: dict[str, Any]) -> Plan:
    if options:
        raise DataError(
            f"{', '.join(options)} cannot change a model that is already built. Give the option "
            "to the builder, or pass the model's name."
        )
    _check_model(data, model)
    record = RECORDS.get(model)
    if record is None or record.specification.kind == "custom":
        return Plan("custom", {}, "nuts", model, rebuildable=False)
    if isinstance(data, SurveyData) and record.data is not data:
        is_crossed = record.specification.kind == "multilevel"
        family = record.specification.errors
        data = as_the_family_reads(data, family) if is_crossed else data.plain(record.name)
    same = record.data is data or (
        record.data.fingerprint == data.fingerprint and record.data.areas == data.areas
    )
    if not same or any(model[k].get_value(borrow=True) is not v for k, v in record.values.items()):
        raise DataError(
            "The model holds other data than fit was given. Build it again on this data; the "
            "compiled code is reused."
        )
    untouched = record.variables == tuple(model.named_vars)
    return Plan(record.name, record.options, "nuts", model, untouched)
