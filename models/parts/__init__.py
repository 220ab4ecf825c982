"""The parts that builders are made of, and that your own model can use."""

from ..caches import import_pytensor
from ..compat.names import old_names

import_pytensor()

# ruff: noqa: E402
from .context import constant, prior, survey_model
from .effects import car_effects, iid_effects, two_component_effects
from .errors import Errors, normal_errors, two_component_errors
from .variables import effect_scale

__getattr__ = old_names(__name__)

__all__ = [
    "Errors",
    "Evidence",
    "car_effects",
    "constant",
    "effect_scale",
    "iid_effects",
    "normal_errors",
    "prior",
    "survey_model",
    "two_component_effects",
    "two_component_errors",
]
