"""`StratumLikelihood`, by which each tier of effects is reparameterised."""

from dataclasses import dataclass, replace

from ...data.arrays import Array
from ..specification import Tensor
from .context import snapshot


@dataclass(frozen=True)
class StratumLikelihood:
    """Roughly what the data say of each stratum's mean: N(means, variance / weights + extra)."""

    means: Array
    weights: Array
    variance: Tensor
    extra: Tensor = 0.0
    """The variance of any tier of effects that lies between."""
    offset: Tensor = 0.0
    """The mean of that tier."""

    def through(self, variance: Tensor, mean: Tensor = 0.0) -> "StratumLikelihood":
        """What the data say of the tier above one with this variance and mean."""
        return replace(self, extra=self.extra + variance, offset=self.offset + mean)

    def terms(self) -> tuple[Tensor, Tensor]:
        """Each stratum's pilot mean and its precision."""
        weights = snapshot("stratum_weight", self.weights, "stratum")
        precision = weights / (self.variance + self.extra * weights)
        return snapshot("stratum_guess", self.means, "stratum") - self.offset, precision
