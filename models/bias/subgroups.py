"""How an area's bias reaches its subgroups: as one shift of all their links, beside their own."""

import numpy as np

from ...data.arrays import Array
from ..families.links import Link
from ..prediction.base import Predictor

_MOST_STEPS = 30


def _with_mean(link: Link, values: Array, weights: Array, wanted: Array) -> Array:
    """The means at these links plus one shift, which Newton's method finds for their average."""
    weights = weights / (weights.sum(axis=-1, keepdims=True) + 1e-300)
    for _ in range(_MOST_STEPS):
        means = link.inverse(values)
        average = np.vecdot(weights, means)
        miss = link(wanted) - link(average)
        if np.abs(miss).max() < 1e-7:
            break
        # Subgroups that differ move their average's link by less than their own.
        slope = np.vecdot(weights, link.slope(means)) / (link.slope(average) + 1e-300)
        reach = np.abs(miss) + link.longest_step
        values = values + (miss / np.maximum(slope, 1e-3)).clip(-reach, reach)[..., None]
    return means


def biased_subgroups(model: Predictor, means: Array, shares: Array) -> Array:
    """Expected means of (draw, area, subgroup, any category), moved as their areas are.

    Args:
        shares: Each subgroup's part of its area's unsampled units.
    """
    if "shift" not in model.draws:
        return means
    link, stages, draws = model.link, model.stages, len(means)
    estimates = means.reshape(*means.shape[:3], stages.estimates)
    shift = model.draws["shift"].reshape(draws, -1, stages.estimates)
    wanted = stages.split(stages.balanced(link.moved(np.vecmat(shares, estimates), shift)))
    values = link(stages.split(estimates))
    if "subgroup_shift" in model.draws:
        values = values + model.draws["subgroup_shift"][:, None]
    moved, reaching = np.empty(values.shape), shares
    for stage in range(len(stages)):
        moved[..., stage] = _with_mean(link, values[..., stage], reaching, wanted[..., stage])
        reaching = reaching * (1 - moved[..., stage])
    return stages.joined(moved).reshape(means.shape)
