"""Normal errors, on the outcome's own scale or on the log scale."""

import numpy as np

from ...data.arrays import Array, weighted_sd
from ...data.guards import TINY
from ...data.prepared.survey import SurveyData
from ..paper.scales import require_positive
from ..specification import Tensor
from .base import Family
from .links import Log


class Normal(Family):
    """y ~ N(predictor, sd^2)."""

    description = "linear"
    is_gaussian = True
    is_linear = True
    noise = "sigma"

    def centre_and_unit(self, y: Array, weights: Array) -> tuple[float, float]:
        response = self.response(y)
        return np.average(response, weights=weights), weighted_sd(response, weights)

    def distribution(self, predictor: Tensor, sd: Tensor) -> Tensor:
        import pymc as pm

        return pm.Normal.dist(predictor, sd)

    def log_density(self, y: Array, predictor: Array, sd: Array) -> Array:
        return -(((y - predictor) / sd) ** 2) / 2 - np.log(sd * np.sqrt(2 * np.pi))

    def derivatives(
        self, response: Array, predictor: Array, sd: Array | float = 1.0
    ) -> tuple[Array, Array, Array]:
        return (response - predictor / 2) * predictor, response - predictor, np.ones_like(predictor)

    def moments(self, predictor: Array, sd: Array, log_smear: Array) -> tuple[Array, Array]:
        return predictor, sd**2

    def outcome(self, noisy_predictor: Array, rng: np.random.Generator) -> Array:
        return noisy_predictor

    def mean_of(
        self, number: Array, mean: Array, variance: Array, rng: np.random.Generator
    ) -> Array:
        return rng.normal(mean, np.sqrt(variance / number))


class LogNormal(Normal):
    """log y ~ N(predictor, sd^2). The mean is Duan's smearing estimate."""

    description = "log-linear"
    is_linear = False
    link = Log

    def check(self, data: SurveyData) -> None:
        require_positive(
            data, 0, 'Use family="normal", which allows for skew, or "hurdle" for zeros.'
        )

    def response(self, y: Array) -> Array:
        return np.log(y)

    def centre_and_unit(self, y: Array, weights: Array) -> tuple[float, float]:
        centre, unit = super().centre_and_unit(y, weights)
        # Under wider priors on the scales, an unsampled area's posterior mean would be infinite.
        return centre, min(unit, 1.0)

    def distribution(self, predictor: Tensor, sd: Tensor) -> Tensor:
        import pymc as pm

        return pm.LogNormal.dist(predictor, sd)

    def log_density(self, y: Array, predictor: Array, sd: Array) -> Array:
        return super().log_density(np.log(y), predictor, sd) - np.log(y)

    def moments(self, predictor: Array, sd: Array, log_smear: Array) -> tuple[Array, Array]:
        mean = np.exp(predictor + log_smear)
        return mean, mean**2 * np.expm1(sd**2)

    def outcome(self, noisy_predictor: Array, rng: np.random.Generator) -> Array:
        return np.exp(noisy_predictor)

    def mean_of(
        self, number: Array, mean: Array, variance: Array, rng: np.random.Generator
    ) -> Array:
        shape = (number * mean**2 + TINY) / (variance + TINY)
        return mean * rng.standard_gamma(shape) / shape
