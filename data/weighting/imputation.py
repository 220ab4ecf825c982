"""Double mass imputation: outcomes to the reference, then weights back to the sample."""

from collections.abc import Callable

import numpy as np
from scipy.special import expit

from ..arrays import Array
from .logistic import membership_logits
from .nearest import nearest_donors

type MatchOn = Callable[[Array, Array], tuple[Array, Array]]
"""From the sample's and the reference's columns to the points between which distance is taken."""


def by_covariates(sample: Array, reference: Array) -> tuple[Array, Array]:
    """Match on the covariates themselves (section 3 of the paper)."""
    return sample, reference


def by_propensity(sample: Array, reference: Array) -> tuple[Array, Array]:
    """Match on the propensity score (section 5.1)."""
    sample_scores, reference_scores = (
        np.round(expit(logits), 12) for logits in membership_logits(sample, reference)
    )
    return sample_scores[:, None], reference_scores[:, None]


def imputed_weights(
    sample: Array,
    y: Array,
    reference: Array,
    reference_weights: Array,
    match_on: MatchOn,
    rng: np.random.Generator,
) -> Array:
    """For each sampled unit, the weight of its match in the reference."""
    sample_points, reference_points = match_on(sample, reference)
    imputed_y = y[nearest_donors(reference_points, sample_points, rng)]
    sample_points, reference_points = match_on(
        np.column_stack([sample, y]), np.column_stack([reference, imputed_y])
    )
    return reference_weights[nearest_donors(sample_points, reference_points, rng)]


def trim(weights: Array, fence: float) -> tuple[Array, float]:
    """Cap weights at Q3 + fence * IQR. Returns them and the cap."""
    low, high = np.quantile(weights, [0.25, 0.75])
    cap = float(high + fence * (high - low))
    return np.minimum(weights, cap), cap


def scale_to_sizes(weights: Array, stratum: Array, sizes: Array) -> Array:
    """Rescale weights to sum to each stratum's size."""
    return weights * (sizes / np.bincount(stratum, weights, len(sizes)))[stratum]
