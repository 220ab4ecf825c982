"""What every family must do: its NumPy functions must all describe its PyMC distribution."""

import numpy as np
import pymc as pm
import pytest
from scipy import stats

from smallarea.models.families import FAMILIES

pytestmark = pytest.mark.parametrize("family", FAMILIES.values(), ids=FAMILIES)
PREDICTOR, SD, MANY = np.array([-1.2, 0.1, 0.8]), np.array(0.6), 40_000


def outcomes(family, size):
    rng = np.random.default_rng(0)
    return family.outcome(
        family.noisy(np.tile(PREDICTOR, (size, 1)), SD * bool(family.noise), rng), rng
    )


def moments(family):
    return np.broadcast_arrays(*family.moments(PREDICTOR, SD, SD**2 / 2))


def assert_moments(values, mean, variance):
    assert np.all(np.abs(values.mean(axis=0) - mean) < 4 * stats.sem(values))
    squares = (values - mean) ** 2
    assert np.all(np.abs(squares.mean(axis=0) - variance) < 4 * stats.sem(squares))


def test_its_log_density_is_that_of_its_distribution(family):
    y = outcomes(family, 5)
    expected = pm.logp(family.distribution(PREDICTOR, SD), y).eval(mode="FAST_COMPILE")
    np.testing.assert_allclose(family.log_density(y, PREDICTOR, SD), expected)


def test_its_derivatives_are_those_of_its_log_density(family):
    y, step = outcomes(family, 5), 1e-4
    points = [PREDICTOR + k * step for k in (-1, 0, 1)]
    low, middle, high = (family.log_density(y, point, np.array(1.0)) for point in points)
    below, (value, score, precision), _ = (
        family.derivatives(family.response(y), p) for p in points
    )
    np.testing.assert_allclose(value - below[0], middle - low, atol=1e-10)
    np.testing.assert_allclose(score, (high - low) / (2 * step), atol=1e-6)
    np.testing.assert_allclose(precision + 0 * y, (2 * middle - low - high) / step**2, atol=1e-5)


def test_its_derivatives_are_linear_in_the_response(family):
    response = family.response(outcomes(family, 50))
    each, pooled = (
        family.derivatives(values, PREDICTOR) for values in (response, response.mean(axis=0))
    )
    for one, other in zip(each, pooled, strict=True):
        np.testing.assert_allclose((one + 0 * response).mean(axis=0), other)


def test_its_outcomes_have_its_moments_and_bounds(family):
    y, (mean, variance) = outcomes(family, MANY), moments(family)
    assert_moments(y, mean, variance)
    assert family.link.bounds[0] <= y.min() < y.max() <= family.link.bounds[1]
    assert np.array_equal(mean, PREDICTOR) == family.is_linear


def test_a_mean_of_outcomes_has_the_right_noise(family):
    (mean, variance), number = moments(family), np.full((MANY, 3), 7.0)
    means = family.mean_of(number, mean + 0 * number, variance, np.random.default_rng(1))
    assert_moments(means, mean, variance / 7)
    assert family.link.bounds[0] <= means.min() < means.max() <= family.link.bounds[1]
