"""The keys of `priors=` that the default model had in the first release."""

from collections.abc import Sequence

from ...data.errors import warn
from ..specification import Priors

_COMPOSITION = "the composition model, which is fitted apart and takes no priors"
_RETIRED = {
    "tails": "normal area effects, with the scale area_scale",
    "variety": "a fixed scale exponent; area_scale sets the areas' spread",
    "link": "area_covariates= in prepare",
    "area_turnout": "area_covariates= in prepare",
    "spatial_share": "map_scale, beside area_scale",
    "smooth_scale": "a scale for each spline, such as smooth_age_scale",
    **dict.fromkeys(
        ("tilt_turnout", "bend_turnout", "tilt_scale", "bend_scale", "reference_tilt_scale"),
        _COMPOSITION,
    ),
    "slope_scale": 'interactions=[("area", covariate)], which gives each area a slope',
    "stratum_scale": "the covariates' own terms, since this model has no cell effects",
}
"""The keys of `priors=` in the first release, and what has replaced them."""


def current_priors(given: Priors, scale_names: Sequence[str]) -> Priors:
    """The priors under today's names, for a model that has these scales."""
    priors = dict(given)
    # The one key "smooth_scale" became a key "smooth_<column>_scale" for each spline.
    successors = [name for name in scale_names if name.startswith("smooth_")]
    if successors and "smooth_scale" in priors:
        shared = priors.pop("smooth_scale")
        priors = dict.fromkeys(successors, shared) | priors
    retired = [name for name in priors if name in _RETIRED and name not in scale_names]
    for name in retired:
        warn(f"priors[{name!r}] is not used. It was replaced by {_RETIRED[name]}.")
        del priors[name]
    return priors
