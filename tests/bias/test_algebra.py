"""The bias model's parts, against dense normal formulas, quadrature and simulation."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate, sparse, stats
from scipy.linalg import block_diag

from smallarea.models.bias.conditioning import Covariance, Gain, Linearised
from smallarea.models.bias.law import Law, prior_law
from smallarea.models.bias.layers import Layers, walk_root
from smallarea.models.bias.previous import FirstWave, given_previous
from smallarea.models.bias.scales import REGIONAL_SHARE, ScalePrior, uniforms
from smallarea.models.bias.stages import ONE_MEAN, Choices, ordinal_covariance
from smallarea.models.families.links import Link, Log, Logit

PLAIN = Layers(ONE_MEAN, np.ones((1, 1)), np.ones((1, 1)))
TIMES, AREAS = np.array([0, 1, 4]), 7
LAYERS = Layers(Choices(np.eye(2), np.arange(3)), walk_root(TIMES, 0.9), walk_root(TIMES, 0.6))


def two_stages(rng, regions=0):
    """A law for one draw of the scales. The second stage has no gap in two areas."""
    has_gap = np.arange(AREAS) >= np.array([[0], [2]])
    slopes = rng.normal(size=(2, AREAS))
    slopes = (slopes - np.average(slopes, 1, has_gap, keepdims=True)) * has_gap
    patterns = np.stack([np.ones((2, AREAS)), slopes], axis=1)
    patterns /= np.linalg.norm(patterns * has_gap[:, None], axis=2, keepdims=True)
    bias, change = rng.uniform(0.05, 1, (2, 1, 2, 3))
    members = np.eye(regions)[:, np.arange(AREAS) % 2] if regions else np.zeros((0, AREAS))
    gap = rng.normal(size=(2, AREAS)) * has_gap
    return Law(LAYERS, patterns, members, has_gap, gap, bias, bias + change)


def noise_covariance(law):
    blocks, factors = law.area_blocks().reshape(-1, 3, 3), law.factors()
    return block_diag(*blocks) + factors.T @ factors


def test_the_law_is_the_dense_normal_given_the_gaps():
    law, apart = two_stages(np.random.default_rng(0)), np.abs(TIMES[:, None] - TIMES)
    means, covariances = [], []
    for stage, (patterns, seen) in enumerate(zip(law.patterns, law.has_gap, strict=True)):
        bias, both = law.variances[0, stage], law.gap_variances[0, stage]
        prior = np.kron(bias[0] * np.eye(AREAS), 0.6**apart)
        prior += np.kron((patterns.T * bias[1:]) @ patterns, 0.9**apart)
        of_gaps = (both[0] * np.eye(AREAS) + (patterns.T * both[1:]) @ patterns)[seen][:, seen]
        with_gaps = prior[:, ::3][:, seen]
        means.append(with_gaps @ np.linalg.solve(of_gaps, law.gap[stage, seen]))
        covariances.append(prior - with_gaps @ np.linalg.solve(of_gaps, with_gaps.T))
    np.testing.assert_allclose(law.pulled(law.gap[None]).ravel(), np.concatenate(means))
    np.testing.assert_allclose(noise_covariance(law), block_diag(*covariances), atol=1e-12)


def test_the_noise_has_the_covariance_that_the_gain_assumes():
    rng, size = np.random.default_rng(0), 40_000
    law = two_stages(rng, regions=2)
    many = law.take(np.zeros((size, 2, 2), int))
    noise = many.noise(rng.normal(size=(size, 2, 2)), rng).reshape(size, -1)
    expected = noise_covariance(law)
    np.testing.assert_allclose(np.cov(noise.T), expected, atol=6 * expected.max() / size**0.5)
    alone = law.area_blocks()[0, 0, 2, 2] / (1 - REGIONAL_SHARE)
    assert alone == pytest.approx(law.variances[0, 0, 0] * (1 - law.area_pulls[0, 0, 0] * 0.6**8))


def test_the_gain_is_that_of_the_dense_normal():
    rng, size = np.random.default_rng(0), 2 * AREAS * 3
    law = two_stages(rng, regions=2)
    # Where a pattern's gaps are pulled as the areas' own are, the blocks are exact too.
    law = replace(law, layers=replace(LAYERS, shared_root=LAYERS.area_root))
    law = replace(
        law, gap_variances=law.variances / 0.4, patterns=law.patterns * law.has_gap[:, None]
    )
    slopes = np.vstack([np.eye(size)[::9] - 0.5 * np.eye(size)[4::9], rng.dirichlet(np.ones(size))])
    residual, variances = np.arange(6) < 5, np.append(rng.uniform(0.1, 1, 5), 1e-9)
    values, shared_error = rng.normal(size=6), 0.1 * residual[:, None]
    rows = Linearised(sparse.csr_array(slopes), residual, values, variances, shared_error)
    roots, factors = rng.normal(0, 0.2, (2, *law.shape, 3)), rng.normal(0, 0.1, (2, 2, size))
    parts = [
        Covariance(r @ r.mT, f.reshape(2, *law.shape)) for r, f in zip(roots, factors, strict=True)
    ]
    sampling, composition = (
        block_diag(*part.blocks.reshape(-1, 3, 3)) + flat.T @ flat
        for part, flat in zip(parts, factors, strict=True)
    )

    kept = law.unpulled(np.eye(size).reshape(size, *law.shape)).reshape(size, size).T
    rest = kept @ sampling @ kept.T + noise_covariance(law)
    reach = slopes @ kept - residual[:, None] * slopes
    cross = rest @ slopes.T + kept @ composition @ reach.T
    spread = slopes @ rest @ slopes.T + reach @ composition @ reach.T
    spread += np.diag(variances) + shared_error @ shared_error.T
    mean, gain = -law.pulled(law.gap[None]).ravel(), Gain(law, rows, *parts)
    expected = mean + cross @ np.linalg.solve(spread, values - slopes @ mean)
    np.testing.assert_allclose(gain.centre().ravel(), expected, atol=1e-7)
    density = stats.multivariate_normal(slopes @ mean, spread).logpdf(values)
    assert gain.log_likelihood() == pytest.approx(density + 3 * np.log(2 * np.pi))


def test_each_answer_and_cut_of_a_scale_has_a_yes_or_nos_bias():
    shares = np.random.default_rng(0).dirichlet(np.ones(11))
    covariance = ordinal_covariance(shares)
    for members in (*np.eye(11), *np.tri(11)):
        share = members @ shares
        assert members @ covariance @ members == pytest.approx(
            (share * (1 - share)) ** 2, abs=1e-12
        )
    np.testing.assert_allclose(ordinal_covariance(shares[::-1]), covariance[::-1, ::-1])


def test_the_prior_has_its_root_mean_square_and_heavy_tails():
    rng, priors = np.random.default_rng(0), (ScalePrior(0.5), ScalePrior(0.2))
    law, normals = prior_law(*priors, np.zeros((0, 50)), PLAIN, 20_000, rng)
    bias = law.noise(normals, rng)[:, 0, :, 0]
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
        by_area = sds[2] * rng.normal(size=(size, 9))
        return rng.normal(0, sds[0]) + rng.normal(0, sds[1]) * previous + by_area

    bias, priors = part(0.4, 0.5, 0.4, 0.2), (ScalePrior(0.5), ScalePrior(0.2))
    gaps = bias + part(0.5, 0.25, 0.1, 0.17)
    law, normals = prior_law(*priors, np.zeros((0, 9)), PLAIN, size, rng)
    survey = FirstWave(previous[None], gaps[:, None], np.ones(9))
    law = given_previous(law, *priors, previous[None], survey, rng)
    drawn = (law.pulled(gaps[:, None]) + law.noise(normals, rng))[:, 0, :, 0]
    # A posterior draw and the truth have one joint law with the data.
    for weights in (np.ones(9), previous, np.eye(9)[4] - np.eye(9)[3]):
        for share in (0, 0.5, 1):
            pair = (np.abs((draws - share * gaps) @ weights) for draws in (drawn, bias))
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
