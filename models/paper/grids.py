"""The grids from which the exact samplers draw their variance ratios and psi."""

import numpy as np
from scipy.special import log_expit

from ...data.arrays import Array

LOG_RATIOS = np.linspace(-30, 25, 111)
PSI_LOGITS = np.linspace(-14, 18, 17)
_LOG_DEPTH = 16.0
"""How far below its peak a log-density still holds mass that matters."""


def log_uniform(logit: Array) -> Array:
    """The density of a uniform variable's logit."""
    return log_expit(logit) + log_expit(-logit)


def narrowed(grid: Array, log_density: Array, points: int) -> Array:
    """A grid over the part of this one that holds the mass. A single point stays as it is."""
    if len(grid) == 1:
        return grid
    held = np.flatnonzero(log_density > log_density.max() - _LOG_DEPTH)
    return np.linspace(grid[max(held[0] - 1, 0)], grid[min(held[-1] + 1, len(grid) - 1)], points)
