"""`Plan`: what `model=` and `sampler=` stand for, whether a name, a function or a `pm.Model`."""

import inspect
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from threadpoolctl import threadpool_limits

from ...data.errors import DataError, check_choice, check_switch, warn_unused
from ...data.prepared.base import Prepared, check_prepared
from ...data.prepared.survey import SurveyData
from ..caches import import_pytensor, keeping_code
from ..catalogue import (
    MODELS,
    USERS_MODEL,
    default_model,
    find_model,
    model_built_by,
    recorded_model,
)
from ..model import COMPOSED, NUTS, Builder, Model, Sampler
from ..prediction import Predictor, predictor_class
from ..specification import RECORDS, Specification, specification_of
from .built import check_gives_area_means, check_holds, is_pymc_model
from .run import Draws, Run

if TYPE_CHECKING:
    import pymc as pm

type ModelChoice = str | pm.Model | Builder | None


@dataclass(frozen=True)
class Plan:
    """A model with its options, and the sampler that will draw from it."""

    model: Model
    options: dict[str, Any]
    sampler: Sampler = NUTS
    pymc_model: "pm.Model | None" = None
    """The user's, or the one that `built` made for NUTS."""
    is_rebuildable: bool = True
    """Whether the model's builder would make `pymc_model` again."""

    @classmethod
    def checked(
        cls, data: Prepared, model: ModelChoice, sampler: str, options: dict[str, Any]
    ) -> "Plan":
        """Check that the model, the data and the sampler go together."""
        own_samplers = {each.name for known in MODELS.values() for each in known.samplers}
        check_choice("sampler", sampler, ["auto", *sorted(own_samplers), NUTS.name])
        plan = _for_choice(data, model, options)
        return replace(plan, sampler=_chosen_sampler(plan, data, sampler))

    @property
    def specification(self) -> Specification:
        """How the draws will make the outcome. Before there is a `pm.Model`, only its kind."""
        if self.pymc_model is not None:
            return specification_of(self.pymc_model)
        if self.model.takes_area_effects and self.options.get("area_effects"):
            return Specification(COMPOSED)
        return Specification(self.model.prediction)

    @property
    def effects(self) -> set[str]:
        """Whether a linear model's means are by "stratum", or by "term" of a regression."""
        if self.pymc_model is not None:
            return set(self.specification.effects)
        return {"term"} if self.model.is_regression else {"stratum"}

    @property
    def predictor(self) -> type[Predictor]:
        """The class that will predict from the draws."""
        return predictor_class(self.specification)

    @property
    def builder_options(self) -> dict[str, Any]:
        """The options, with any that the user's function gave to a builder that it called."""
        if self.pymc_model not in RECORDS:
            return self.options
        return RECORDS[self.pymc_model].options | self.options

    @property
    def sampler_options(self) -> dict[str, Any]:
        """The options for a model's own sampler, which has only the default priors."""
        return {name: value for name, value in self.options.items() if name != "priors"}

    def built(self, data: Prepared) -> "Plan":
        """The plan with its options checked and, for NUTS, its `pm.Model` at hand."""
        if self.sampler.load is not None:
            draw = self.sampler.load()
            # A sampler that names no options takes those of the builder.
            _check_options(
                self.model.builder if option_names(draw) is None else draw, self.sampler_options
            )
            return self
        if self.pymc_model is not None:
            return self
        import_pytensor()
        _check_options(self.model.builder, self.options)
        pymc_model = self.model.builder(data, **self.options)
        check_gives_area_means(pymc_model, data)
        return replace(self, pymc_model=pymc_model)

    def draw(self, data: Prepared, run: Run) -> Draws:
        """Sample the parameters."""
        plan = self.built(data)
        with keeping_code():
            if plan.sampler.load is None:
                from .nuts import sample_nuts

                return sample_nuts(plan.pymc_model, run)
            # On matrices this small, BLAS's threads cost more than they save.
            with threadpool_limits(1):
                return plan.sampler.load()(data, run, **plan.sampler_options)

    def rebuilt(self, **changes: Any) -> "Plan":
        """The same plan, to be built afresh on other data."""
        if not self.is_rebuildable:
            raise DataError(
                "Random sample sizes rebuild the model on resamples, which needs a builder. Pass "
                'your function that takes the data, or use random_sizes="population".'
            )
        return replace(self, pymc_model=None, options=self.options | changes)


def option_names(function: Callable[..., Any]) -> list[str] | None:
    """The options that a builder or a sampler takes after the data; None if it takes any."""
    parameters = list(inspect.signature(function).parameters.values())[1:]
    if any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters):
        return None
    return [parameter.name for parameter in parameters if parameter.annotation is not Run]


def _check_options(function: Callable[..., Any], options: Iterable[str]) -> None:
    known = option_names(function)
    if known is None:
        return
    name = getattr(function, "__name__", "the model's function")
    for option in options:
        if not known:
            raise DataError(f"{name} has no options, and was given {option}=. Leave it out.")
        check_choice(f"option of {name}", option, known)


def _for_choice(data: Prepared, choice: ModelChoice, options: dict[str, Any]) -> Plan:
    check_prepared(data)
    if is_pymc_model(choice):
        return _for_pymc_model(data, choice, options)
    if choice is None or isinstance(choice, str):
        model = find_model(choice) if choice else default_model(data)
    elif not callable(choice):
        raise DataError(f"model is a {type(choice).__name__}. Give a model's name or a pm.Model.")
    elif stock := model_built_by(choice):
        model = stock
    else:
        return Plan(replace(USERS_MODEL, load_builder=lambda: choice), options)
    model.check(data)
    return Plan(model, _with_checked_area_effects(model, options))


def _with_checked_area_effects(model: Model, options: dict[str, Any]) -> dict[str, Any]:
    """A loop over models may give the option to one that always has such effects."""
    if "area_effects" not in options:
        return options
    check_switch("area_effects", options["area_effects"])
    if model.takes_area_effects:
        return options
    warn_unused("area_effects", f"the paper's models, and {model.name} always has them")
    return {name: value for name, value in options.items() if name != "area_effects"}


def _for_pymc_model(data: Prepared, pymc_model: "pm.Model", options: dict[str, Any]) -> Plan:
    if options:
        raise DataError(
            f"{', '.join(options)} cannot change a model that is already built. Give the option "
            "to the builder, or pass the model's name."
        )
    check_gives_area_means(pymc_model, data)
    if not predictor_class(specification_of(pymc_model)).predicts:
        return Plan(USERS_MODEL, {}, NUTS, pymc_model, is_rebuildable=False)
    check_holds(pymc_model, data)
    record = RECORDS[pymc_model]
    is_untouched = record.variables == tuple(pymc_model.named_vars)
    return Plan(recorded_model(record.name), record.options, NUTS, pymc_model, is_untouched)


def _chosen_sampler(plan: Plan, data: Prepared, name: str) -> Sampler:
    """The model's own sampler serves it only as it is written, with the default priors."""
    is_as_written = plan.is_rebuildable and not plan.options.get("priors")
    usable = [*plan.model.samplers, NUTS] if is_as_written else [NUTS]
    if name == "auto":
        return next(sampler for sampler in usable if _is_quick(sampler, data))
    for sampler in usable:
        if sampler.name == name:
            return sampler
    served = [
        model.name
        for model in MODELS.values()
        if any(sampler.name == name for sampler in model.samplers)
    ]
    raise DataError(
        f"The {name} sampler serves {', '.join(served)}, unchanged and with the default priors. "
        'Use sampler="auto".'
    )


def _is_quick(sampler: Sampler, data: Prepared) -> bool:
    if sampler.most_strata is None or not isinstance(data, SurveyData):
        return True
    return len(data.strata) <= sampler.most_strata
