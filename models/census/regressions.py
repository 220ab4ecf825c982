"""Regressions of the households' log ratios on the census's covariates, one for each draw."""

from dataclasses import dataclass

import numpy as np

from ...data.arrays import Array, group_means
from ..paper.conjugate import NestedError
from ..samplers.exact import draw_ratios

QUANTILES = np.linspace(0.1, 0.9, 17)
_HUBER = 2.0
_MOST_STEPS = 30
_TOLERANCE = 1e-3
"""Steps less than this share of the residuals' scale end the iteration."""
_NORMAL_MAD = 0.6745
"""The median absolute value of a standard normal."""
_LEAST_SPREAD = 1e-12
"""Keeps a divisor off zero where the lines fit exactly, or coincide."""


@dataclass(frozen=True)
class Regression:
    """One fit: coefficients for each sampled area, and what is left over."""

    coefficients: Array
    """A row for each sampled area, and a last one for areas with no sample."""
    residuals: Array
    area_sd: float
    """The SD of an unsampled area's own effect."""


def nested_error(y: Array, design: Array, area: Array, rng: np.random.Generator) -> Regression:
    """One exact draw from the Bayesian nested-error regression (section 4.2)."""
    regression = NestedError.of(y, design, np.ones(len(y)), area, area.max() + 1)
    ratio = draw_ratios(regression.statistics, 1, rng, points=80)
    sigma, b, effects = regression.statistics.draw(ratio, rng)
    coefficients = np.tile(regression.coefficients(b), (effects.shape[1] + 1, 1))
    coefficients[:-1, 0] += effects[0]
    residuals = y - (design * coefficients[area]).sum(axis=1)
    return Regression(coefficients, residuals, float(sigma[0] * np.sqrt(ratio[0])))


def m_quantile_lines(y: Array, design: Array, quantiles: Array = QUANTILES) -> Array:
    """Huber M-quantile coefficients for each level, by iteratively reweighted least squares."""
    width = design.shape[1]
    products = (design[:, :, None] * design[:, None, :]).reshape(len(y), -1)
    lines = np.tile(np.linalg.lstsq(design, y)[0], (len(quantiles), 1))
    levels = quantiles[:, None]
    middle = len(y) // 2
    for _ in range(_MOST_STEPS):
        residuals = y - lines @ design.T
        sizes = np.abs(residuals)
        scale = np.partition(sizes, middle, axis=1)[:, [middle]] / _NORMAL_MAD + _LEAST_SPREAD
        tilts = np.where(residuals > 0, levels, 1 - levels)
        weights = tilts / np.maximum(sizes / (_HUBER * scale), 1)
        gram = (weights @ products).reshape(-1, width, width)
        step = np.linalg.solve(gram, ((weights * residuals) @ design)[..., None])[..., 0]
        lines += step
        if np.all(np.abs(step) < _TOLERANCE * scale):
            break
    return lines


def m_quantile(y: Array, design: Array, area: Array, rng: np.random.Generator) -> Regression:
    """Each area takes the line at its households' mean q-score; others the median line (4.1)."""
    lines = m_quantile_lines(y, design)
    fitted = np.sort(design @ lines.T, axis=1)
    below = np.clip((fitted < y[:, None]).sum(axis=1) - 1, 0, len(QUANTILES) - 2)
    low = fitted[np.arange(len(y)), below]
    high = fitted[np.arange(len(y)), below + 1]
    place = below + np.clip((y - low) / np.maximum(high - low, _LEAST_SPREAD), 0, 1)
    places = np.append(group_means(area, place, area.max() + 1), len(QUANTILES) // 2)
    coefficients = np.column_stack(
        [np.interp(places, np.arange(len(lines)), term) for term in lines.T]
    )
    return Regression(coefficients, y - (design * coefficients[area]).sum(axis=1), 0.0)
