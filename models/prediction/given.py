"""For a model that gives its own `area_mean`, and was not made of the shared parts."""

from dataclasses import dataclass

from .base import Predictor


@dataclass(frozen=True)
class GivenMeans(Predictor):
    """Nothing is predicted, and nothing is known of single units."""

    predicts = False
    why_no_loo = "its outcome was not made by the shared parts"

    @property
    def keeps_sample(self) -> bool:
        return False

    @property
    def may_give_shares(self) -> bool:
        return self.data.is_binary
