"""Propensity weights, against SciPy's optimisers and closed forms."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize, root
from scipy.special import expit, ndtr

import smallarea as sa

LINKS = {"logit": expit, "probit": ndtr, "cloglog": lambda t: -np.expm1(-np.exp(t))}


@pytest.fixture(scope="module")
def schools():
    return sa.examples.schools()


@pytest.fixture(scope="module")
def arrays(schools):
    def design(table):
        levels = pd.get_dummies(table["level"]).to_numpy(float)
        return np.column_stack([levels, table["meals"] / 50 - 1])

    reference = schools.reference
    return design(schools.sample), design(reference), reference["weight"].to_numpy()


def argmin(loss):
    return minimize(loss, np.full(4, -0.5), jac="3-point", options={"gtol": 1e-8}).x


def membership(sample_x, reference_x, weights):
    """Coefficients of the log odds of being a volunteer."""
    return argmin(
        lambda b: np.logaddexp(0, -sample_x @ b).sum() + weights @ np.logaddexp(0, reference_x @ b)
    )


@pytest.mark.parametrize("link", LINKS)
def test_ipw_maximises_the_pseudo_likelihood(schools, arrays, link):
    sample_x, reference_x, d = arrays

    def loss(theta):
        here, there = LINKS[link](sample_x @ theta), LINKS[link](reference_x @ theta)
        return -(np.log(here / (1 - here)).sum() + d @ np.log1p(-there)) / len(sample_x)

    expected = 1 / LINKS[link](sample_x @ argmin(loss))
    np.testing.assert_allclose(schools.prepare(weighting="ipw", link=link).weights, expected, 1e-5)


@pytest.mark.parametrize("link", LINKS)
def test_calibrated_ipw_solves_its_equations(schools, arrays, link):
    sample_x, reference_x, d = arrays
    theta = root(
        lambda t: 1 / LINKS[link](sample_x @ t) @ sample_x - d @ reference_x,
        np.full(4, -0.5),
        tol=1e-12,
    )
    weights = schools.prepare(weighting="ipw_calibrated", link=link).weights
    np.testing.assert_allclose(weights, 1 / LINKS[link](sample_x @ theta.x), 1e-7)


@pytest.mark.parametrize("weighting", ["ipw", "ipw_calibrated", "psa_odds"])
def test_a_saturated_model_is_poststratification(schools, weighting):
    sizes = schools.reference.groupby("level")["weight"].sum()
    expected = schools.sample["level"].map(sizes / schools.sample["level"].value_counts())
    data = schools.prepare(weighting=weighting, propensity_covariates=["level"])
    np.testing.assert_allclose(data.weights, expected)


@pytest.mark.parametrize("classes", [3, 5])
def test_psa_gives_each_class_its_share_of_the_reference(schools, arrays, classes):
    sample_x, reference_x, d = arrays
    scores = np.round(
        np.vstack([sample_x, reference_x]) @ membership(sample_x, reference_x, np.ones(len(d))), 8
    )
    ranked = np.sort(scores)
    cuts = [ranked[-(-len(scores) * k // classes) - 1] for k in range(1, classes)]
    here, there = np.split((scores[:, None] > cuts).sum(axis=1), [len(sample_x)])
    expected = [d[there == k].sum() / np.sum(here == k) for k in here]
    data = schools.prepare(weighting="psa", propensity_classes=classes)
    np.testing.assert_allclose(data.weights, expected)


def test_psa_odds_are_the_inverse_odds(schools, arrays):
    sample_x, reference_x, d = arrays
    chance = expit(sample_x @ membership(sample_x, reference_x, d / d.mean()))
    odds = (1 - chance) / chance
    weights = schools.prepare(weighting="psa_odds").weights
    np.testing.assert_allclose(weights, odds * d.sum() / odds.sum(), 1e-5)


@pytest.mark.parametrize("weighting", ["ipw", "ipw_calibrated", "psa", "psa_odds"])
def test_weights_ignore_row_order_and_units(schools, weighting):
    sample, reference = (
        table.assign(meals=table["meals"] * 1e6 + 1e9)[::-1]
        for table in (schools.sample, schools.reference)
    )
    data = sa.prepare(sample, reference, **schools.arguments, weighting=weighting, random_seed=1)
    np.testing.assert_allclose(data.weights[::-1], schools.prepare(weighting=weighting).weights)


def prepare(sample_x, reference_x, weight=50.0, **options):
    sample = pd.DataFrame({"x": sample_x, "y": np.sin(np.arange(len(sample_x)))})
    reference = pd.DataFrame({"x": reference_x, "w": weight})
    options |= {"covariates": ["x"], "reference_weights": "w", "random_seed": 1}
    return sa.prepare(sample, reference, outcome="y", **options)


@pytest.mark.filterwarnings("ignore:link= has no effect")
@pytest.mark.parametrize("link", LINKS)
@pytest.mark.parametrize("weighting", ["ipw", "ipw_calibrated", "psa", "psa_odds"])
def test_separation_is_refused(weighting, link):
    with pytest.raises(sa.DataError, match="did not converge.*separate"):
        prepare(
            np.linspace(0, 1, 100),
            np.linspace(2, 3, 50),
            bins={"x": 1},
            weighting=weighting,
            link=link,
        )


@pytest.mark.filterwarnings("ignore::smallarea.DataWarning")
@pytest.mark.parametrize("link", LINKS)
@pytest.mark.parametrize("weighting", ["ipw", "ipw_calibrated", "psa", "psa_odds"])
@pytest.mark.parametrize("lacking", [0, 1])
def test_a_level_in_one_sample_only_is_refused(lacking, weighting, link):
    tables = [list("ab" * 50 + "c" * 5)] * 2
    tables[lacking] = list("ab" * 50)
    with pytest.raises(sa.DataError, match="did not converge.*separate"):
        prepare(*tables, weighting=weighting, link=link)


@pytest.mark.parametrize("link", LINKS)
@pytest.mark.parametrize("weighting", ["ipw", "ipw_calibrated"])
def test_more_volunteers_than_people_in_a_group_is_refused(weighting, link):
    with pytest.raises(sa.DataError, match="outnumbers the population"):
        prepare(
            list("a" * 80 + "b" * 20),
            list("a" * 5 + "b" * 95),
            10.0,
            weighting=weighting,
            link=link,
        )


def test_a_class_without_reference_units_is_refused():
    sample_x, reference_x = np.linspace(0, 3, 300), np.linspace(0, 1, 50)
    with pytest.raises(sa.DataError, match="units of one sample only"):
        prepare(sample_x, reference_x, bins={"x": 1}, weighting="psa")
