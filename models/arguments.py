"""Checks of what `fit` is asked for, so that no refusal comes after the sampling."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..data.errors import DataError, check_choice, is_number, warn, warn_unused
from ..data.prepared.areas import AreaData
from ..data.prepared.households import HouseholdData
from ..data.prepared.survey import SurveyData
from .prediction.pointwise import check_room
from .samplers.plan import Plan


def sizes_to_redraw(random_sizes: object) -> str:
    """Which sizes are random: "none", "population", "sample" or "both"."""
    if random_sizes is None or isinstance(random_sizes, bool | np.bool_):
        return "both" if random_sizes else "none"
    check_choice("value of random_sizes", random_sizes, ["none", "population", "sample", "both"])
    return str(random_sizes)


def check_priors(priors: object) -> None:
    """Refuse priors that are not given by name."""
    if not (priors is None or isinstance(priors, Mapping)):
        raise DataError(
            f"priors is a {type(priors).__name__}. Give them by parameter, as in "
            'priors={"sigma": pm.HalfNormal.dist(10)}.'
        )


def check_random_sizes(plan: Plan, data: Any, sizes: str) -> None:
    """Random sizes need strata, and a model that predicts from them."""
    if sizes != "none" and not isinstance(data, SurveyData):
        raise DataError("Random sizes need a sample of units. Leave out random_sizes=.")
    if sizes not in ("population", "both"):
        return
    if plan.kind == "custom":
        raise DataError("This model does not predict from strata. Leave out random_sizes=.")
    if plan.options.get("transform") is not None:
        raise DataError(
            "Random population sizes are not available on a transformed scale. Leave out "
            'transform=, or use random_sizes="sample".'
        )
    if plan.kind == "multilevel" and sizes == "population":
        warn_unused("random_sizes", "the paper's models; crossed always draws the sizes")


def check_benchmark(plan: Plan, data: Any, benchmark: float) -> None:
    """A benchmark is one mean, in the outcome's units, of areas whose sizes are known."""
    if isinstance(data, HouseholdData):
        raise DataError("A benchmark is one mean, and these are categories. Leave out benchmark=.")
    share = data.is_binary or plan.name == "binomial"
    if not is_number(benchmark) or (share and not 0 < benchmark < 1):
        remedy = "a proportion between 0 and 1" if share else "a number"
        raise DataError(f"benchmark is {benchmark!r}. Give the population's mean, {remedy}.")
    if isinstance(data, AreaData) and data.sizes is None:
        raise DataError("A benchmark needs the areas' sizes. Give size= to prepare_areas.")
    if not data.y.min() <= benchmark <= data.y.max():
        warn(
            f"benchmark is {benchmark:g}, and {data.outcome_name!r} runs from {data.y.min():g} to "
            f"{data.y.max():g}. Check that it is a mean, in the same units."
        )


def check_log_likelihood(plan: Plan, data: Any, draws: int, chains: int) -> None:
    """The pointwise log-likelihood needs the shared parts, and room."""
    if plan.kind == "custom":
        raise DataError(
            "log_likelihood= needs a model whose outcome was made by the shared parts, as with "
            "errors.observe(...). Leave it out."
        )
    check_room(draws, chains, data.y.size)


def warn_of_unused_columns(plan: Plan, data: Any) -> None:
    """Only a multilevel model has terms for the areas' own columns."""
    if isinstance(data, SurveyData) and plan.name != "custom" and plan.kind != "multilevel":
        if data.area_columns.covariates:
            warn_unused("area_covariates", f"crossed, and not {plan.name}")
        if data.area_columns.nested_in:
            warn_unused("nested_in", f"crossed and by=, and not the fit of {plan.name}")
