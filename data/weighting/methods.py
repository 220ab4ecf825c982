"""The weightings that `prepare` offers, by name."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array
from ..covariates import Covariate, design_matrix
from ..errors import Notes, count
from .imputation import by_covariates, by_propensity, imputed_weights, scale_to_sizes, trim

_MATCHINGS = {
    "unequal": (by_covariates, "Mahalanobis distance"),
    "matched": (by_propensity, "propensity score"),
}
WEIGHTINGS = ("equal", *_MATCHINGS)


@dataclass(frozen=True)
class Pair:
    """A sample and its reference, on the same covariates and strata."""

    covariates: tuple[Covariate, ...]
    x: Array
    y: Array
    stratum: Array
    reference_x: Array
    reference_weights: Array
    reference_stratum: Array

    def designs(self) -> tuple[Array, Array]:
        """The design matrices of the sample and of the reference."""
        return design_matrix(self.covariates, self.x), design_matrix(
            self.covariates, self.reference_x
        )


def derive_weights(
    pair: Pair, settings: Mapping[str, Any], rng: np.random.Generator, notes: Notes
) -> Array:
    """Weights for the sample by the method that the settings name."""
    method = settings["weighting"]
    sizes = np.bincount(pair.reference_stratum, pair.reference_weights)
    if method == "equal":
        notes.append("Weights are equal within each stratum: its size over its sample count.")
        return scale_to_sizes(np.ones(len(pair.y)), pair.stratum, sizes)
    features, distance = _MATCHINGS[method]
    sample, reference = pair.designs()
    weights = imputed_weights(sample, pair.y, reference, pair.reference_weights, features, rng)
    notes.append(f"Weights come from double mass imputation, matching on {distance}.")
    if settings["trim"] is not None:
        capped, cap = trim(weights, settings["trim"])
        notes.append(
            f"{count(int((capped < weights).sum()), 'weight')} trimmed to {cap:,.1f} "
            f"(Q3 + {settings['trim']:g} IQR)."
        )
        weights = capped
    notes.append("Weights were calibrated to the stratum sizes.")
    return scale_to_sizes(weights, pair.stratum, sizes)
