"""The default model's sampler, against dense algebra, quadrature and NUTS on the builder."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit, softmax

import smallarea as sa
from smallarea.models.builders.crossed import crossed_design
from smallarea.models.multilevel.posterior import Posterior
from support import assert_same_posterior, moments, population, prepared, quiet_fit, ring, samples

PEOPLE = population(areas=12, size=4000)
SAMPLE, REFERENCE = samples(PEOPLE, volunteers=400)


def test_the_marginal_likelihood_and_mean_are_those_of_dense_algebra():
    data = prepared(SAMPLE, REFERENCE)
    design = crossed_design(data, interactions=[("area", "place")])
    posterior, gaps = Posterior(design, data.y), []
    x = np.hstack([own.table[own.rows[: data.n]].toarray() for own in design.effects])
    for logs in np.random.default_rng(0).normal(0.5, 1, (3, len(posterior.names))):
        scales = dict(zip(posterior.names, np.exp(logs), strict=True))
        sds = [scales.get(e.scale_name, 2.5 * design.unit) * e.factors for e in design.effects]
        cross = np.concatenate(sds)[:, None] ** 2 * x.T
        covariance = x @ cross + scales["sigma"] ** 2 * np.eye(data.n)
        expected = stats.multivariate_normal.logpdf(data.y - design.centre, cov=covariance)
        laws = [stats.rayleigh if name == "area_scale" else stats.halfnorm for name in scales]
        for law, log, size in zip(laws, logs, posterior.log_sizes, strict=True):
            expected += law.logpdf(np.exp(log - size)) + log
        gaps.append(posterior.factor(logs[None]).log_marginal[0] - expected)
        mean = cross @ np.linalg.solve(covariance, data.y - design.centre)
        np.testing.assert_allclose(posterior.mean(logs), mean, atol=1e-5)
    np.testing.assert_allclose(gaps, gaps[0], atol=1e-4)


@pytest.mark.slow
def test_a_skewed_posterior_is_that_of_quadrature():
    """Two events in two areas, where no normal approximation holds."""
    sample = pd.DataFrame({"area": np.arange(60) // 30, "y": np.arange(60) < 2})
    idata = quiet_fit(sa.prepare(sample, outcome="y", area="area", random_seed=1), draws=2500)
    z = np.linspace(-5, 5, 61)
    level, first, second, scale = np.meshgrid(
        2.5 * z, z, z, np.linspace(0.02, 2.5, 50), sparse=True
    )
    centre = np.log(2.5 / 58.5) + level
    log = stats.binom.logpmf(2, 30, expit(centre + scale * first))
    log = log + stats.binom.logpmf(0, 30, expit(centre + scale * second))
    log += stats.rayleigh.logpdf(scale, scale=0.5) - ((level / 2.5) ** 2 + first**2 + second**2) / 2
    weights = softmax(log)
    for name, values in {"beta": level, "area_scale": scale}.items():
        mean, sd, error = moments(idata, name)
        expected = (weights * values).sum()
        assert abs(mean - expected) < 4 * error
        assert sd == pytest.approx((weights * (values - expected) ** 2).sum() ** 0.5, rel=0.06)


@pytest.mark.slow
@pytest.mark.parametrize("binary", [pytest.param(False, marks=pytest.mark.exhaustive), True])
def test_it_agrees_with_nuts(binary):
    sample = SAMPLE.assign(y=SAMPLE["y"] > 60 if binary else SAMPLE["y"])
    sample["w"] = np.random.default_rng(0).uniform(5, 15, len(sample))
    data = prepared(sample, weights="w", area_neighbors=ring(12)[0])
    ours, nuts = (quiet_fit(data, sampler=sampler) for sampler in ("gibbs", "nuts"))
    names = set(ours["posterior"].data_vars) - {"selection_bias", "area_size"}
    assert_same_posterior(ours, nuts, sorted(names))


def test_the_literary_digest_converges(outside):
    folder = outside / "polls/digest"
    data = sa.prepare(
        pd.read_csv(next(folder.glob("sample.*"))),
        population=folder / "population.csv",
        outcome="roosevelt",
        area="area",
        covariates=["vote1932"],
        random_seed=1,
    )
    assert sa.summarize_parameters(quiet_fit(data))["ess"].min() > 400
