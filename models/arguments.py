"""Checks of what `fit` is asked for, so that no refusal comes after the sampling."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..data.arrays import Array
from ..data.errors import DataError, check_choice, warn, warn_unused
from ..data.prepared.survey import SurveyData
from .families import as_the_family_reads
from .population.weighted import area_census, known_design_means, stand_ins
from .prediction.pointwise import check_room
from .samplers.plan import Plan
from .specification import RECORDS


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


def data_for(plan: Plan, data: Any, sizes: str) -> Any:
    """The data as the model takes it. Only crossed has waves, categories and collapsed rows."""
    if not isinstance(data, SurveyData):
        return data
    if sizes in ("sample", "both"):
        return as_the_family_reads(data, _family(plan)).plain("random_sizes=")
    if plan.name == "crossed" or (plan.model is not None and plan.kind == "multilevel"):
        return as_the_family_reads(data, _family(plan))
    # The user's own model may well be made from crossed, or know of the waves.
    return data if plan.name == "custom" else data.plain(plan.name)


def _family(plan: Plan) -> Any:
    if plan.model is not None and plan.kind == "multilevel":
        return RECORDS[plan.model].specification.errors
    return plan.options.get("family") if plan.name == "crossed" else None


def check_layers(plan: Plan, data: Any, has_benchmark: bool) -> None:
    """The bias of waves and categories is drawn from a multilevel model's prediction."""
    if getattr(data, "layers", None) and plan.kind != "multilevel":
        told = "With waves or categories, only a model that is made from crossed has"
        if has_benchmark:
            raise DataError(f"{told} a benchmark. Leave it out, or add your terms to crossed.")
        warn(f"{told} total intervals. This one's leave out the volunteers' bias.")


def check_random_sizes(plan: Plan, data: Any, sizes: str) -> None:
    """Random sizes need strata, and a model that predicts from them."""
    if sizes != "none" and not isinstance(data, SurveyData):
        raise DataError("Random sizes need a sample of units. Leave out random_sizes=.")
    if sizes not in ("population", "both"):
        return
    if plan.kind == "custom":
        raise DataError("This model does not predict from strata. Leave out random_sizes=.")
    if stand_ins(data, plan.builder_options.get("areas_from", "sample"))[1] is None:
        raise DataError(
            "The weights were not derived from the reference, so its units are in no strata. "
            "Leave out random_sizes= or areas_from=."
        )
    if sizes == "both":
        return
    if plan.kind == "multilevel":
        warn_unused("random_sizes", "the paper's models; crossed always draws the sizes")
    elif not _follows_the_strata(plan, data):
        warn_unused("random_sizes", "a model whose areas' means follow their mix of strata")


def _follows_the_strata(plan: Plan, data: SurveyData) -> bool:
    """A regression does not, if it has no covariates or the population table gives theirs."""
    effects = {"term"} if plan.name == "bhf" else {"stratum"}
    if plan.model is not None:
        effects = set(RECORDS[plan.model].specification.effects)
    if "stratum" in effects or "term" not in effects:
        return "stratum" in effects and len(data.strata) > 1
    # Under a transform, known means do not settle the covariates' spread.
    is_curved = plan.builder_options.get("transform") is not None and area_census(data) is None
    is_open = is_curved or np.isnan(known_design_means(data)).any()
    return bool(is_open) and len(data.terms) > 1 and len(data.strata) > 1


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


def check_positive_means(plan: Plan, data: Any, benchmarks: Array | None) -> None:
    """On the log scale, the known means need logs too."""
    has_zeros = plan.builder_options.get("family") in ("count", "hurdle")
    has_zeros |= getattr(data, "exposure", None) is not None
    if not (
        has_zeros
        or plan.builder_options.get("family") == "lognormal"
        or plan.builder_options.get("transform")
    ):
        return
    for name, values in (("previous", getattr(data, "previous", None)), ("benchmark", benchmarks)):
        if values is not None and values.min() <= 0 and (has_zeros or data.y.min() > 0):
            raise DataError(
                f"{name}= has the value {values.min():g}, and the outcome is modelled as positive. "
                "Give positive means, in the outcome's own units."
            )
