"""Standard errors against repeated sampling from a known population, and against the bootstrap."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import smallarea as sa

SIZE, SAMPLES, REPLICATES = 20_000, 50, 150
FORMULAS = {
    "weighted": {},
    "imputed": {"method": "imputed"},
    "nearest": {"method": "imputed", "imputation": "nearest"},
    "doubly_robust": {"method": "doubly_robust"},
}


@pytest.fixture(scope="module")
def population():
    rng = np.random.default_rng(1000)
    x = rng.uniform(-1.7, 1.7, SIZE)
    return pd.DataFrame({"x": x, "y": 2 * x + rng.normal(size=SIZE)})


def draw(population, seed, **options):
    rng = np.random.default_rng(seed)
    sample = population[rng.random(SIZE) < expit(-3.8 + 0.5 * population["x"])]
    reference = population[["x"]].sample(200, random_state=rng).assign(w=SIZE / 200)
    options = {"outcome": "y", "covariates": ["x"], "random_seed": seed, **options}
    return sa.prepare(sample, reference, reference_weights="w", **options)


@pytest.fixture(scope="module")
def samples(population):
    return [draw(population, seed, weighting="ipw") for seed in range(SAMPLES)]


@pytest.mark.parametrize("name", FORMULAS)
def test_formulas_match_repeated_sampling(population, samples, name):
    table = pd.concat([sa.direct(data, **FORMULAS[name]) for data in samples])
    spread = table["estimate"].std()
    assert abs(table["estimate"].mean() - population["y"].mean()) < 3 * spread / np.sqrt(SAMPLES)
    assert table["se"].mean() == pytest.approx(spread, rel=3 / np.sqrt(2 * SAMPLES))


@pytest.mark.parametrize(
    ("options", "method"),
    [
        ({"weighting": "equal"}, "weighted"),
        ({"weighting": "ipw", "link": "probit"}, "weighted"),
        ({"weighting": "ipw_calibrated", "link": "cloglog"}, "weighted"),
        ({"weighting": "none"}, "imputed"),
        ({"weighting": "ipw"}, "doubly_robust"),
    ],
)
def test_formulas_match_the_bootstrap(population, options, method):
    data = draw(population, 0, **options)
    analytic, bootstrap = (
        sa.direct(data, method, variance=variance, replicates=REPLICATES)["se"].item()
        for variance in ("analytic", "bootstrap")
    )
    assert bootstrap == pytest.approx(analytic, rel=3 / np.sqrt(2 * REPLICATES))


def test_the_psa_bootstrap_moves_the_classes_with_the_reference(population):
    # With two classes and no noise, where the cut falls is a large part of the variance.
    exact = population.assign(y=population["x"])
    samples = [draw(exact, s, weighting="psa", propensity_classes=2) for s in range(SAMPLES)]
    spread = np.std([np.average(data.y, weights=data.weights) for data in samples], ddof=1)
    errors = [sa.direct(data, replicates=30)["se"].item() for data in samples[:10]]
    assert np.mean(errors) == pytest.approx(spread, rel=3 * np.sqrt(1 / (2 * SAMPLES) + 1 / 600))


def test_either_model_is_enough_for_the_doubly_robust_mean(population):
    curved = population.assign(
        linear=population["y"], y=np.exp(1.5 * population["x"]), z=np.sin(np.arange(SIZE))
    )
    rng = np.random.default_rng(2)
    sample = curved[rng.random(SIZE) < expit(-1 + curved["x"])]

    def z_score(outcome, method, propensity):
        data = sa.prepare(
            sample,
            population=curved[["x", "z"]],
            outcome=outcome,
            covariates=["x", "z"],
            weighting="ipw",
            propensity_covariates=propensity,
            bins={"x": 2, "z": 1},
        )
        row = sa.direct(data, method).loc["all"]
        return abs(row["estimate"] - curved[outcome].mean()) / row["se"]

    assert z_score("y", "doubly_robust", ["x"]) < 3 < z_score("y", "imputed", ["x"])
    assert z_score("linear", "doubly_robust", ["z"]) < 3 < z_score("linear", "weighted", ["z"])
