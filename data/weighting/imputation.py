"""Double mass imputation: outcomes to the reference, then weights back to the sample."""

from collections.abc import Callable

import numpy as np
from scipy.special import expit

from ..arrays import Array
from .logistic import membership_logits
from .nearest import nearest_donors

type Features = Callable[[Array, Array], tuple[Array, Array]]


def by_covariates(sample: Array, reference: Array) -> tuple[Array, Array]:
    """Match on the covariates themselves (section 3 of the paper)."""
    return sample, reference


def by_propensity(sample: Array, reference: Array) -> tuple[Array, Array]:
    """Match on the propensity score (section 5.1)."""
    own, other = (np.round(expit(logits), 12) for logits in membership_logits(sample, reference))
    return own[:, None], other[:, None]


def imputed_weights(
    sample: Array,
    y: Array,
    reference: Array,
    reference_weights: Array,
    features: Features,
    rng: np.random.Generator,
) -> Array:
    """For each sampled unit, the weight of its match in the reference."""
    own, other = features(sample, reference)
    imputed_y = y[nearest_donors(other, own, rng)]
    own, other = features(np.column_stack([sample, y]), np.column_stack([reference, imputed_y]))
    return reference_weights[nearest_donors(own, other, rng)]


def trim(weights: Array, fence: float) -> tuple[Array, float]:
    """Cap weights at Q3 + fence * IQR. Returns them and the cap."""
    low, high = np.quantile(weights, [0.25, 0.75])
    cap = float(high + fence * (high - low))
    return np.minimum(weights, cap), cap


def scale_to_sizes(weights: Array, stratum: Array, sizes: Array) -> Array:
    """Rescale weights to sum to each stratum's size."""
    return weights * (sizes / np.bincount(stratum, weights, len(sizes)))[stratum]
