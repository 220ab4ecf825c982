"""From draws of the parameters to draws of the finite population."""

from collections.abc import Mapping
from typing import Any

from ...data.arrays import Array
from ..specification import Specification
from .areas import AreaPredictor
from .base import Predictor
from .households import HouseholdPredictor
from .integrated import IntegratedPredictor
from .multilevel import MultilevelPredictor
from .surrogate import LinearSurrogate

__all__ = ["Predictor", "predictor_for"]

_KINDS: dict[str, type[Predictor]] = {
    "custom": Predictor,
    "linear": LinearSurrogate,
    "multilevel": MultilevelPredictor,
    "integrated": IntegratedPredictor,
    "areas": AreaPredictor,
    "households": HouseholdPredictor,
    "projected": Predictor,
}


def predictor_for(
    data: Any, specification: Specification, draws: Mapping[str, Array], threads: int = 1
) -> Predictor:
    """The predictor for a model of this specification."""
    return _KINDS[specification.kind](data, specification, draws, threads=threads)
