"""From draws of the parameters to draws of the finite population."""

from collections.abc import Mapping

from ...data.arrays import Array
from ...data.prepared.base import Prepared
from ..model import COMPOSED
from ..specification import Specification
from .areas import AreaPredictor
from .base import Predictor
from .composed import ComposedSurrogate
from .given import GivenMeans
from .households import HouseholdPredictor
from .integrated import IntegratedPredictor
from .multilevel import MultilevelPredictor
from .surrogate import LinearSurrogate

__all__ = ["Predictor", "predictor_class", "predictor_for"]

PREDICTORS: dict[str, type[Predictor]] = {
    "custom": GivenMeans,
    "linear": LinearSurrogate,
    COMPOSED: ComposedSurrogate,
    "multilevel": MultilevelPredictor,
    "integrated": IntegratedPredictor,
    "areas": AreaPredictor,
    "households": HouseholdPredictor,
    "projected": GivenMeans,
}
"""By the `Specification.kind` that a fit is saved with."""


def predictor_class(specification: Specification) -> type[Predictor]:
    """The class that predicts from a model of this specification."""
    return PREDICTORS[specification.kind]


def predictor_for(
    data: Prepared, specification: Specification, draws: Mapping[str, Array], threads: int = 1
) -> Predictor:
    """The predictor of these draws."""
    return predictor_class(specification)(data, specification, draws, threads=threads)
