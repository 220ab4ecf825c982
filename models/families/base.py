"""`Family`: the outcome's law, given its predictor."""

from abc import ABC, abstractmethod

import numpy as np

from ...data.arrays import Array
from ...data.prepared.survey import SurveyData
from ..specification import Tensor
from .links import Link


class Family(ABC):
    """A law in PyMC for the builder, and in NumPy for all that must not wait for a compiler."""

    is_gaussian = False
    """Whether the response is the predictor plus normal errors. Only then is `sd` of use."""
    is_linear = False
    """Whether the mean is the predictor itself."""
    link: type[Link] = Link
    """The scale on which a mean is biased. It has the outcome's bounds."""

    def check(self, data: SurveyData) -> None:  # noqa: B027
        """Refuse an outcome that cannot have this law."""

    def response(self, y: Array) -> Array:
        """The outcome on the scale that is modelled."""
        return y

    @abstractmethod
    def centre_and_unit(self, y: Array) -> tuple[float, float]:
        """The predictor's typical level, and the size that the priors follow."""

    @abstractmethod
    def distribution(self, predictor: Tensor, sd: Tensor) -> Tensor:
        """The outcome's PyMC distribution."""

    @abstractmethod
    def log_density(self, y: Array, predictor: Array, sd: Array) -> Array:
        """Its log-density, in the outcome's units."""

    @abstractmethod
    def derivatives(self, response: Array, predictor: Array) -> tuple[Array, Array, Array]:
        """At sd 1, the log-density up to a constant, its score and its precision.

        They must be linear in the response, since units that share a predictor are averaged.
        """

    @abstractmethod
    def moments(self, predictor: Array, sd: Array, log_smear: Array) -> tuple[Array, Array]:
        """The outcome's mean and variance. `log_smear` is log mean exp(error)."""

    @abstractmethod
    def outcome(self, noisy_predictor: Array, rng: np.random.Generator) -> Array:
        """Outcomes, given the predictor with any errors added."""

    @abstractmethod
    def mean_of(
        self, number: Array, mean: Array, variance: Array, rng: np.random.Generator
    ) -> Array:
        """The mean of so many outcomes, each with these moments."""
