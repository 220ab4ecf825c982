"""The interpolated precision, against dense algebra and against the sampler without it."""

import arviz as az
import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import smallarea as sa
from smallarea.models.builders.crossed import crossed_design
from smallarea.models.multilevel import basis, design, interpolation
from smallarea.models.multilevel.posterior import Posterior
from smallarea.models.multilevel.roots import ArrowRoot
from support import assert_same_posterior, quiet_fit, ring

AREAS = 40


def mapped(is_binary=False, waves=1):
    rng = np.random.default_rng(0)
    area = rng.choice(AREAS, 500, p=rng.dirichlet(np.ones(AREAS)))
    sample = pd.DataFrame({"area": area, "old": rng.random(500) < 0.4})
    sample["day"] = rng.integers(waves, size=500)
    mean = np.sin(area / 4) + 0.8 * sample["old"] + rng.normal(0, 0.3, AREAS)[area]
    sample["y"] = rng.random(500) < expit(mean) if is_binary else rng.normal(mean, 1.5)
    cells = pd.DataFrame({"area": np.arange(2 * AREAS) // 2, "old": [False, True] * AREAS})
    return sa.prepare(
        sample,
        population=cells.assign(size=1000),
        outcome="y",
        area="area",
        covariates=["old"],
        wave="day" if waves > 1 else None,
        area_neighbors=ring(AREAS)[0],
        random_seed=1,
    )


def as_if_large(monkeypatch, has_arrow):
    """With nodes so far apart that the interpolation's error is plain to see."""
    monkeypatch.setattr("smallarea.models.multilevel.posterior.is_worthwhile", lambda *_: True)
    monkeypatch.setattr(interpolation, "_TOLERANCE", 10.0)
    monkeypatch.setattr(interpolation, "_LEAST_LARGE_WIDTH", 30 if has_arrow else 1000)
    monkeypatch.setattr(basis, "_MOST_WRITTEN_OUT", 100)
    monkeypatch.setattr(design, "_LEAST_DENSE_WIDTH", 30)


@pytest.mark.parametrize("waves", [1, 3, 10])
@pytest.mark.parametrize("has_arrow", [False, True])
def test_with_its_gap_it_is_the_exact_joint_density(monkeypatch, has_arrow, waves):
    as_if_large(monkeypatch, has_arrow)
    data = mapped(waves=waves)
    posterior = Posterior(made := crossed_design(data), data.y)
    mode = posterior.pilot_fit()[0]
    posterior.interpolate_about(mode[None])
    x = np.hstack([effect.table[effect.rows[: data.n]].toarray() for effect in made.effects])
    quadratic, rng = posterior.quadratic, np.random.default_rng(1)
    units = np.vstack([np.zeros(quadratic.width), np.eye(quadratic.width)])
    differences, gaps = [], []
    for scales in rng.normal(mode, 0.4, (3, len(mode))):
        log_sds, log_sigma = posterior._log_sds((scales - posterior.log_sizes)[None])
        factor = posterior.interpolation.factor(log_sds, log_sigma)
        assert isinstance(factor.shared[0], ArrowRoot) == has_arrow
        z = rng.standard_normal((1, quadratic.width))
        b, gap = posterior.interpolation.coefficients(factor, z)
        found = np.vstack([quadratic.coefficients(factor, unit[None]) for unit in units])
        root = found[1:] - found[0]
        np.testing.assert_allclose(quadratic.gradient_in_z(factor, b)[0], root @ b[0], atol=1e-8)
        errors = (data.y - made.centre - x @ b[0]) / np.exp(log_sigma)
        standard = b[0] / np.exp(log_sds[0])
        joint = -(errors @ errors + standard @ standard) / 2 - data.n * log_sigma - log_sds.sum()
        claimed = factor.log_marginal + gap - (z**2).sum() / 2
        differences.append(claimed - joint - np.linalg.slogdet(root)[1])
        gaps.append(gap)
    np.testing.assert_allclose(differences, 0, atol=1e-5)
    assert np.abs(gaps).max() > 1e-3


@pytest.mark.slow
@pytest.mark.parametrize("is_binary", [False, pytest.param(True, marks=pytest.mark.exhaustive)])
def test_the_draws_are_those_of_the_exact_factor(monkeypatch, is_binary):
    data = mapped(is_binary)
    exact = quiet_fit(data)
    as_if_large(monkeypatch, has_arrow=True)
    interpolated = quiet_fit(data, random_seed=2)
    assert_same_posterior(exact, interpolated, ["area_mean", "area_scale", "beta"])
    # A rare second mode near zero makes the SD of the map's scale noisy.
    scales = [fit["posterior"]["map_scale"] for fit in (exact, interpolated)]
    for method, statistic in (("mean", np.mean), ("sd", np.std)):
        first, second = (statistic(scale.values) for scale in scales)
        error = np.hypot(*(az.mcse(scale, method=method).item() for scale in scales))
        assert abs(first - second) <= 4.5 * error, method
