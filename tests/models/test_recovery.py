"""On data simulated from each of the paper's models, the known parameters come back."""

import numpy as np
import pytest

import smallarea as sa
from support import (
    assert_recovered,
    assert_same_posterior,
    car,
    frame,
    plain_survey,
    quiet_fit,
    short_fit,
    survey,
    two_component,
)

STRATA = 40
UNITS = frame(2000, STRATA, areas=12)
NORMAL = {"sigma": 4, "rho": 0.3, "theta": 25}
ROBUST = NORMAL | {"p": 0.25, "gamma": 0.1}
SCALE = 4 * np.sqrt(0.3 / 0.7)


def errors(rng, p=1.0, gamma=1.0):
    return two_component(4 / np.sqrt(UNITS["w"]), p, gamma, len(UNITS), rng)


def test_bhf():
    rng = np.random.default_rng(1)
    nu = rng.normal(0, SCALE, 12)
    data = survey(UNITS, 25 + 2 * UNITS["x"] + nu[UNITS["area"]] + errors(rng))
    assert_recovered(quiet_fit(data, "bhf"), {"sigma": 4, "rho": 0.3, "beta": [25, 2], "nu": nu})


@pytest.mark.parametrize("name", ["scott_smith", "robust", "spatial", "spatial_robust"])
def test_strata_models(name):
    rng, truth = np.random.default_rng(2), ROBUST if "robust" in name else NORMAL
    mu = 25 + (car(SCALE, 0.6, STRATA, rng) if "spatial" in name else rng.normal(0, SCALE, STRATA))
    y = mu[UNITS["stratum"]] + errors(rng, truth.get("p", 1), truth.get("gamma", 1))
    sizes = UNITS.pivot_table("weight", "area", "stratum", "sum", fill_value=0)
    truth = truth | {"area_mean": (sizes @ mu / sizes.sum(axis=1)).to_numpy()}
    truth |= {"psi": 0.6} if "spatial" in name else {}
    assert_recovered(quiet_fit(survey(UNITS, y), name), truth)


def test_robust_effects():
    rng = np.random.default_rng(3)
    mu = 25 + car(SCALE, 0.6, STRATA, rng) + two_component(SCALE, 0.25, 0.3, STRATA, rng)
    data = survey(UNITS, mu[UNITS["stratum"]] + errors(rng, 0.25, 0.1))
    truth = {name: ROBUST[name] for name in ("sigma", "theta", "p", "gamma")}
    truth |= {"rho1": 0.3, "rho2": 0.3, "q": 0.25, "gamma1": 0.3, "psi": 0.6, "mu": mu}
    assert_recovered(short_fit(data, "robust_effects", draws=500), truth, sds=4)


@pytest.fixture(scope="module")
def planted():
    rng = np.random.default_rng(4)
    cluster = rng.permutation(STRATA) % 3
    mu = 25 + np.array([-9, 0, 9])[cluster] + car(0.3, 0.5, STRATA, rng)
    return survey(UNITS, mu[UNITS["stratum"]] + errors(rng, 0.25, 0.1)), cluster, mu


@pytest.mark.slow
def test_pitman_yor_finds_three_planted_clusters(planted):
    data, cluster, mu = planted
    idata = quiet_fit(data, "pitman_yor", theta_prior=(25, 2))
    assert_recovered(idata, {"sigma": 4, "p": 0.25, "gamma": 0.1, "mu": mu}, sds=4)
    assert np.bincount(idata["posterior"]["n_occupied"].values.ravel()).argmax() == 3
    together = sa.co_clustering(idata).to_numpy()
    np.testing.assert_array_equal(together > 0.5, cluster[:, None] == cluster)


@pytest.mark.slow
def test_pitman_yor_warns_of_a_heavy_last_stick(planted):
    with pytest.warns(sa.ModelWarning, match="Raise n_clusters"):
        sa.fit(planted[0], "pitman_yor", n_clusters=3, random_seed=1, progressbar=False)


@pytest.mark.slow
def test_unequal_means_recovers_a_skewed_mean_that_robust_misses():
    rng, units = np.random.default_rng(5), frame(1200, 5, areas=1)
    high = rng.random(len(units)) < 0.3
    y = rng.normal(np.where(high, 34, 24), np.where(high, 5, 2))
    data = survey(units, y)
    truth = {"area_mean": 27, "mu": 34, "gamma": 10, "p": 0.3, "sigma": 5, "rho": 0.16}
    assert_recovered(quiet_fit(data, "unequal_means"), truth)
    assert sa.summarize(short_fit(data, "robust"))["hpdi_upper"].item() < 26


@pytest.mark.exhaustive
def test_unequal_means_with_covariates_in_several_areas():
    rng, units = np.random.default_rng(6), frame(1500, 5, areas=3)
    high = rng.random(len(units)) < 0.3
    y = 2 * units["x"] + 3 * units["area"] + rng.normal(np.where(high, 34, 24), 2 + 3 * high)
    idata = quiet_fit(survey(units, y), "unequal_means", covariates=True, weighted=False)
    assert_recovered(idata, {"slope": 2, "gamma": 10, "mu": [34, 37, 40]})


def test_unequal_means_names_an_area_that_is_too_small():
    units = frame(100, 5, areas=2)
    units["area"] = np.where(units.index < 3, "Alpine", units["area"].astype(str))
    with pytest.raises(sa.DataError, match="Too small: 1 area, 'Alpine'"):
        sa.fit(survey(units, units["x"] ** 2), "unequal_means")


@pytest.mark.parametrize(
    ("name", "parameters"),
    [
        pytest.param("bhf", ["beta", "nu"], marks=pytest.mark.slow),
        ("scott_smith", ["theta", "mu"]),
        pytest.param("spatial", ["theta", "psi", "mu"], marks=pytest.mark.slow),
    ],
)
def test_exact_samplers_agree_with_nuts(name, parameters):
    data = plain_survey()
    exact, nuts = (quiet_fit(data, name, sampler=s, draws=2500) for s in ("exact", "nuts"))
    assert_same_posterior(exact, nuts, ["area_mean", "sigma", "rho", *parameters])


@pytest.mark.exhaustive
def test_gibbs_agrees_with_nuts():
    data, options = plain_survey(400, 10), {"n_clusters": 4, "theta_prior": (25, 2), "chains": 4}
    gibbs = quiet_fit(data, "pitman_yor", **options)
    nuts = short_fit(data, "pitman_yor", sampler="nuts", draws=1500, tune=700, **options)
    names = ["area_mean", "mu", "sigma", "p", "gamma", "rho1", "rho2", "rho3", "psi", "theta"]
    assert_same_posterior(gibbs, nuts, [*names, "delta1", "delta2"])


@pytest.mark.exhaustive
def test_gibbs_agrees_with_nuts_on_robust_effects():
    units, rng = frame(400, 10), np.random.default_rng(0)
    mu = 25 + car(1, 0.6, 10, rng) + 8 * (np.arange(10) == 3)
    data = survey(units, mu[units["stratum"]] + two_component(4, 0.3, 0.15, 400, rng))
    gibbs = quiet_fit(data, "robust_effects")
    nuts = short_fit(data, "robust_effects", sampler="nuts", draws=1000, tune=500, chains=4)
    names = ["area_mean", "mu", "sigma", "p", "gamma", "q", "gamma1", "rho1", "rho2", "psi"]
    assert_same_posterior(gibbs, nuts, names)
