"""The models that `fit` knows by name. Nothing here imports PyMC."""

from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module
from typing import Any

from ..data.errors import DataError, check_choice
from .caches import import_pytensor


@dataclass(frozen=True)
class Entry:
    """A model's description, and how it is best sampled."""

    summary: str
    special: str | None = None
    """Its own sampler, "exact" or "gibbs", if it has one."""
    target_accept: float = 0.85
    data: str = "SurveyData"
    mixture: bool = False
    """Whether its errors are a mixture, which needs a continuous outcome."""
    thin: int = 1
    """NUTS steps for each kept draw."""
    module: str | None = None
    """Where its own sampler lies, if not under that sampler's name."""
    most_strata: int | None = None
    """The most strata for which its own sampler is quicker than NUTS."""


MODELS = {
    "crossed": Entry(
        "multilevel regression and poststratification", "gibbs", 0.95, module="collapsed"
    ),
    "bhf": Entry("linear in the covariates, with area effects", "exact"),
    "scott_smith": Entry("independent stratum means", "exact"),
    "robust": Entry("independent stratum means, two-component errors", mixture=True),
    "spatial": Entry("neighbouring strata alike", "exact"),
    "spatial_robust": Entry("neighbouring strata alike, two-component errors", mixture=True),
    "robust_effects": Entry(
        "two-component errors and stratum effects",
        "gibbs",
        0.92,
        mixture=True,
        thin=2,
        most_strata=150,
    ),
    "pitman_yor": Entry("two-component errors, clustered strata", "gibbs", 0.95, mixture=True),
    "unequal_means": Entry("a skewed mixture in each area", None, 0.95, mixture=True, thin=2),
    "integrated": Entry("both samples' outcomes, the volunteers' discounted", None, 0.9, thin=2),
    "fay_herriot": Entry("direct estimates with known errors", None, 0.9, "AreaData"),
    "binomial": Entry("direct proportions, on the logit scale", None, 0.9, "AreaData"),
    "multinomial_dirichlet": Entry("category shares by area", data="HouseholdData"),
    "multinomial_dirichlet_dirichlet": Entry(
        "category shares by area and household", None, 0.9, "HouseholdData"
    ),
}
PAPER_MODELS = (
    "bhf",
    "scott_smith",
    "robust",
    "spatial",
    "spatial_robust",
    "robust_effects",
    "pitman_yor",
)
"""The models of Nandram's (2024) Tables 3 to 8."""

_MADE_BY = {
    "SurveyData": "prepare",
    "AreaData": "prepare_areas",
    "HouseholdData": "prepare_households",
}
_DEFAULTS = {
    "SurveyData": "crossed",
    "AreaData": "fay_herriot",
    "HouseholdData": "multinomial_dirichlet_dirichlet",
}


def default_model(data: object) -> str:
    """The model that `fit` uses for this kind of data when none is named."""
    if type(data).__name__ not in _DEFAULTS:
        raise DataError(
            f"The data is a {type(data).__name__}. Pass the result of prepare(), which reads "
            "and checks your tables."
        )
    if getattr(data, "settings", {}).get("volunteer_means"):
        return "bhf"
    return _DEFAULTS[type(data).__name__]


def check_data(name: str, data: Any) -> None:
    """Refuse an unknown model, or data that the model cannot take."""
    check_choice("model", name, MODELS)
    entry = MODELS[name]
    if type(data).__name__ != entry.data:
        raise DataError(
            f"Model {name!r} needs the result of {_MADE_BY[entry.data]}(), and was given a "
            f"{type(data).__name__}."
        )
    if entry.data == "SurveyData" and name != "crossed":
        data.check_plain(name)
    if entry.data == "SurveyData" and data.weights.min() <= 0:
        raise DataError(
            "Linear calibration left weights at or below zero, which no model can take. Calibrate "
            'with "raking" or "bounded".'
        )
    if entry.mixture and data.is_binary:
        raise DataError(
            f"Model {name!r} needs a continuous outcome, and {data.outcome_name!r} is binary. "
            "Use the default model, crossed."
        )
    if name in ("spatial", "spatial_robust", "robust_effects", "pitman_yor") and (
        len(data.strata) < 2
    ):
        raise DataError(
            f"Model {name!r} links neighbouring strata, and the data has one stratum. Give "
            "covariates or strata=, or use bhf or crossed."
        )


def find_builder(name: str) -> Callable[..., Any]:
    """The builder of this name."""
    if MODELS[name].module is None:
        # The others import PyMC at once, which fails obscurely if it has no cache folder.
        import_pytensor()
    return getattr(import_module(f"{__package__}.builders.{name}"), name)
