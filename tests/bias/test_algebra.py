"""The bias model's parts, against dense normal formulas, quadrature and simulation."""

import numpy as np
import pytest
from scipy import integrate, sparse, stats

from smallarea.models.bias.conditioning import Covariance, Gain, Linearised
from smallarea.models.bias.law import Law, given_previous, prior_law
from smallarea.models.bias.scales import REGIONAL_SHARE, ScalePrior, uniforms
from smallarea.models.families.links import Link, Log, Logit


def test_the_gain_is_that_of_the_dense_normal():
    rng, areas = np.random.default_rng(0), 7
    patterns = np.linalg.qr(np.column_stack([np.ones(areas), rng.normal(size=areas)]))[0].T
    regions = np.eye(2)[:, np.arange(areas) % 2]
    # With equal pulls the diagonal parts are exact too.
    pulls, sds = np.full((1, 3), 0.4), np.array([[0.2, 1.1, 0.3]])
    law = Law(patterns, regions, rng.normal(size=areas), pulls, sds, sds[:, :2])
    slopes = np.vstack([np.eye(areas)[:5], rng.dirichlet(np.ones(areas))])
    residual, variances = np.arange(6) < 5, np.append(rng.uniform(0.1, 1, 5), 1e-9)
    held = sparse.csr_array(slopes)
    rows = Linearised(held, residual, rng.normal(size=6), variances, 0.1 * residual[:, None], held)
    parts = [
        Covariance(rng.uniform(0.01, 0.1, areas), rng.normal(0, 0.1, (2, areas))) for _ in "ab"
    ]
    sampling, composition = (np.diag(own.own) + own.factors.T @ own.factors for own in parts)

    bias = 0.2**2 * ((1 - REGIONAL_SHARE) * np.eye(areas) + REGIONAL_SHARE * regions.T @ regions)
    bias += (patterns.T * sds[0, 1:] ** 2) @ patterns
    reach = (0.6 - residual)[:, None] * slopes
    cross = (0.36 * sampling + bias) @ slopes.T + 0.6 * composition @ reach.T
    spread = slopes @ (0.36 * sampling + bias) @ slopes.T + reach @ composition @ reach.T
    spread += np.diag(variances) + 0.01 * np.outer(residual, residual)
    mean, gain = -0.4 * law.gap, Gain(law, rows, *parts)
    expected = mean + cross @ np.linalg.solve(spread, rows.values - slopes @ mean)
    np.testing.assert_allclose(gain.centre(), expected, atol=1e-7)
    density = stats.multivariate_normal(slopes @ mean, spread).logpdf(rows.values)
    assert gain.log_likelihood() == pytest.approx(density + 3 * np.log(2 * np.pi))


def test_the_prior_has_its_root_mean_square_and_heavy_tails():
    rng = np.random.default_rng(0)
    law, normals = prior_law(ScalePrior(0.5), ScalePrior(0.2), np.zeros((0, 50)), 20_000, rng)
    bias = law.noise(normals, rng)
    shared = bias.mean(axis=1)
    assert shared.std() == pytest.approx(np.sqrt(0.25 + 0.04 / 50), rel=0.03)
    assert (bias[:, 0] - bias[:, 1]).std() == pytest.approx(0.2 * 2**0.5, rel=0.04)
    # A normal's share beyond 3 SDs is 0.0027. This is the normal-lognormal's.
    tail = stats.lognorm(0.5, scale=np.exp(-0.25)).expect(lambda sd: 2 * stats.norm.sf(3 / sd))
    assert (np.abs(shared) > 1.5).mean() == pytest.approx(tail, abs=4 * np.sqrt(tail / 20_000))


def test_a_check_updates_the_scale_as_bayes_rule_does():
    def integral(power):
        def density(question, survey):
            sd = 0.5 * np.exp(0.4 * survey + 0.3 * question - 0.25)
            normals = np.exp(-(survey**2 + question**2 + 1.2**2 / (sd**2 + 0.01)) / 2)
            return np.exp(0.4 * survey - 0.16) ** power * normals / np.sqrt(sd**2 + 0.01)

        return integrate.dblquad(density, -7, 7, -7, 7, epsrel=1e-5)[0]

    updated = ScalePrior(0.5).updated(np.array([1.2]), np.array([0.01]))
    expected = 0.5 * np.sqrt(integral(2) / integral(0))
    assert updated.current_rms() == pytest.approx(expected, rel=1e-3)
    drawn = updated.draw(*uniforms(20_000, 2, np.random.default_rng(0)).T)
    assert np.sqrt(np.mean(drawn**2)) == pytest.approx(expected, rel=0.02)


def test_given_previous_values_the_truths_ranks_are_uniform():
    """Each draw is a survey of its own from the prior, so each truth has one posterior draw."""
    rng, size, previous = np.random.default_rng(0), 3000, np.linspace(-1, 1, 9)

    def part(spread, *scales):
        sds = [
            rms * rng.lognormal(-(spread**2) - 0.09, np.hypot(spread, 0.3), (size, 1))
            for rms in scales
        ]
        own = sds[2] * rng.normal(size=(size, 9))
        return rng.normal(0, sds[0]) + rng.normal(0, sds[1]) * previous + own

    bias, priors = part(0.4, 0.5, 0.4, 0.2), (ScalePrior(0.5), ScalePrior(0.2))
    gaps = bias + part(0.5, 0.25, 0.1, 0.17)
    law = prior_law(*priors, np.zeros((0, 9)), size, rng)[0]
    law = given_previous(law, *priors, previous, 0 * previous, gaps, np.ones(9), rng)
    drawn = law.pulled(gaps) + law.noise(rng.normal(size=(size, 2)), rng)
    # A posterior draw and the truth have one joint law with the data.
    for weights in (np.ones(9), previous, np.eye(9)[4] - np.eye(9)[3]):
        for share in (0, 0.5, 1):
            pair = (np.abs((own - share * gaps) @ weights) for own in (drawn, bias))
            assert stats.ks_2samp(*pair).pvalue > 0.001


LINKS = {link.name: link for link in (Link, Log, Logit)}


@pytest.mark.parametrize("name", LINKS)
def test_moved_units_have_the_moved_mean(name):
    rng = np.random.default_rng(0)
    values = (
        (rng.random((2, 50_000)) < 0.3) * 1.0
        if name == "logit"
        else rng.lognormal(size=(2, 50_000))
    )
    link, shift = LINKS[name].of(values[0]), np.array([[-0.7], [0.9]])
    means = link.moved_units(values, shift, rng).mean(axis=1, keepdims=True)
    gaps = link(means) - link(values.mean(axis=1, keepdims=True))
    np.testing.assert_allclose(gaps, shift, atol=0.04 if name == "logit" else 1e-9)
