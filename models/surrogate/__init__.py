"""Surrogate sampling: from draws of the parameters to draws of the finite population."""

from collections.abc import Mapping
from typing import Any

from ...data.arrays import Array
from ..blueprint import Anatomy
from .areas import AreaSurrogate
from .base import Surrogate
from .crossed import CrossedSurrogate
from .households import HouseholdSurrogate
from .integrated import IntegratedSurrogate
from .linear import LinearSurrogate

__all__ = ["Surrogate", "surrogate"]

_KINDS: dict[str, type[Surrogate]] = {
    "custom": Surrogate,
    "linear": LinearSurrogate,
    "crossed": CrossedSurrogate,
    "integrated": IntegratedSurrogate,
    "areas": AreaSurrogate,
    "households": HouseholdSurrogate,
    "projected": Surrogate,
}


def surrogate(data: Any, anatomy: Anatomy, draws: Mapping[str, Array]) -> Surrogate:
    """The surrogate sampler for a model of this anatomy."""
    return _KINDS[anatomy.kind](data, anatomy, draws)
