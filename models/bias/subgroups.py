"""How an area's bias reaches its subgroups: as one shift of all their links, beside their own."""

import numpy as np

from ...data.arrays import Array
from ...data.guards import TINY
from ..families.links import Link
from ..prediction.base import Predictor

_MOST_STEPS = 30
_TOLERANCE = 1e-7
"""On the link's scale. An area's shift is kept in single precision, so no more is known of it."""
_LEAST_SLOPE = 1e-3
"""Keeps Newton's step finite where every subgroup is near a bound."""


def _with_mean(link: Link, values: Array, weights: Array, wanted: Array) -> Array:
    """The means at these links plus one shift, which Newton's method finds for their average."""
    weights = weights / (weights.sum(axis=-1, keepdims=True) + TINY)
    for _ in range(_MOST_STEPS):
        means = link.inverse(values)
        average = np.vecdot(weights, means)
        miss = link(wanted) - link(average)
        if np.abs(miss).max() < _TOLERANCE:
            break
        # Subgroups that differ move their average's link by less than their own.
        slope = np.vecdot(weights, link.slope(means)) / (link.slope(average) + TINY)
        reach = np.abs(miss) + link.longest_step
        values = values + (miss / np.maximum(slope, _LEAST_SLOPE)).clip(-reach, reach)[..., None]
    return means


def biased_subgroups(predictor: Predictor, means: Array, shares: Array) -> Array:
    """Expected means of (draw, area, subgroup, any category), moved as their areas are.

    Args:
        shares: Each subgroup's part of its area's unsampled units.
    """
    if "shift" not in predictor.draws:
        return means
    link = predictor.link
    stages = predictor.bias_stages
    estimates = means.reshape(*means.shape[:3], stages.estimates)
    shift = predictor.draws["shift"].reshape(len(means), -1, stages.estimates)
    whole_areas = link.moved(np.vecmat(shares, estimates), shift)[:, :, None]
    wanted = stages.split(stages.balanced(whole_areas))[:, :, 0]
    values = link(stages.split(estimates))
    if "subgroup_shift" in predictor.draws:
        values = values + predictor.draws["subgroup_shift"][:, None]
    moved = np.zeros(values.shape)
    reaching = shares
    for stage in range(len(stages)):
        moved[..., stage] = _with_mean(link, values[..., stage], reaching, wanted[..., stage])
        reaching = reaching * (1 - stages.with_settled(moved)[..., stage])
    return stages.joined(moved).reshape(means.shape)
