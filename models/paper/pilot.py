"""Pilot fits, which start the samplers and shape the reparameterisations, and change no result."""

from dataclasses import dataclass

import numpy as np

from ...data.arrays import Array


@dataclass(frozen=True)
class Pilot:
    """Group means, each with precision weight / variance."""

    means: Array
    weights: Array
    variance: float
    p: float = 0.25
    gamma: float = 1.0


def normal_pilot(y: Array, weights: Array, group: Array, size: int) -> Pilot:
    """Weighted group means, and the variance within groups."""
    totals = np.bincount(group, weights, size)
    means = np.bincount(group, weights * y, size) / np.where(totals > 0, totals, 1)
    overall = np.mean(weights * (y - np.average(y, weights=weights)) ** 2)
    within = weights @ (y - means[group]) ** 2
    return Pilot(means, totals, float((within + overall) / (len(y) - np.sum(totals > 0) + 1)))


def two_component_pilot(y: Array, weights: Array, group: Array, size: int) -> Pilot:
    """A few EM steps for the two-component errors, and the precision that they give a mean."""
    start = normal_pilot(y, weights, group, size)
    means = start.means
    p = 0.25
    gamma = 0.3
    wide = 2 * start.variance
    for _ in range(25):
        squares = weights * (y - means[group]) ** 2
        odds = (1 - p) / (p * np.sqrt(gamma)) * np.exp(-squares / wide * (1 / gamma - 1) / 2)
        is_wide = 1 / (1 + odds)
        p = float(np.clip(is_wide.mean(), 0.02, 0.48))
        wide = (is_wide @ squares + start.variance) / (is_wide.sum() + 1)
        narrow = ((1 - is_wide) @ squares + start.variance) / (np.sum(1 - is_wide) + 1)
        gamma = float(np.clip(narrow / wide, 0.01, 0.95))
        precision = is_wide + (1 - is_wide) / gamma
        means = normal_pilot(y, weights * precision, group, size).means
    variance = wide * (p + (1 - p) * gamma)
    efficiency = max(variance * np.mean(squares * precision**2) / wide**2, 1.0)
    return Pilot(means, start.weights * efficiency, variance, p, gamma)
