"""Scenario 3: only the reference has the outcome, and the volunteers give the covariate means."""

import numpy as np
import pandas as pd
import pytest

import smallarea as sa


@pytest.fixture(scope="module")
def world():
    rng, area = np.random.default_rng(1), np.arange(30_000) % 30
    x = rng.normal(size=30)[area] + rng.normal(size=len(area))
    kind = rng.integers(2, size=len(area))
    y = 3 * x + kind + rng.normal(0, 0.5, 30)[area] + rng.normal(size=len(area))
    population = pd.DataFrame({"area": area, "x": x, "kind": np.array(["a", "b"])[kind], "y": y})
    volunteers = population.drop(columns="y").sample(9000, random_state=rng)
    reference = population.query("area > 0").groupby("area").sample(5, random_state=rng)
    return volunteers, reference.assign(w=200.0), population.groupby("area")["y"].mean()


def prepare(volunteers, reference, **options):
    given = {"outcome": "y", "area": "area", "covariates": ["x", "kind"], "reference_weights": "w"}
    return sa.prepare(volunteers, reference, **given | options)


def borrowed(*tables, **options):
    with pytest.warns(sa.DataWarning, match="serves as the sample"):
        return prepare(*tables, **options)


def test_it_is_the_reference_with_a_table_of_the_volunteers_means(world):
    volunteers, reference, _ = world
    means = volunteers.assign(kind=volunteers["kind"] == "b").groupby("area").mean()
    means = means.rename(columns={"kind": "kind[b]"}).assign(size=1000).reset_index()
    by_hand = prepare(reference, None, reference_weights=None, weights="w", population=means)
    data = borrowed(volunteers, reference)
    np.testing.assert_array_equal(data.weights, reference["w"])
    ours, expected = sa.eblup(data), sa.eblup(by_hand)
    np.testing.assert_allclose(ours["estimate"], expected["estimate"], 1e-6)
    np.testing.assert_allclose(ours["mse"][1:], expected["mse"][1:], 1e-6)


@pytest.mark.parametrize(("lacks", "share"), [([], 0.4), (["x", "kind"], 0.9)])
def test_bhf_beats_the_reference_alone(world, lacks, share):
    volunteers, reference, truth = world
    data = borrowed(volunteers, reference.drop(columns=lacks))
    idata = sa.fit(data, "bhf", draws=200, random_seed=1, progressbar=False)
    errors = idata.posterior["area_mean"].mean(["chain", "draw"]).to_numpy() - truth
    alone = reference.groupby("area")["y"].mean() - truth
    assert errors.notna().all()
    assert np.sqrt(np.mean(errors**2)) < share * np.sqrt(np.mean(alone**2))


def test_a_covariate_that_the_reference_lacks_is_an_area_covariate(world):
    volunteers, reference, _ = world
    data = borrowed(volunteers, reference.drop(columns="x"))
    expected = reference["area"].map(volunteers.groupby("area")["x"].mean())
    np.testing.assert_allclose(data.design()[:, data.terms.index("x")], expected)


def test_a_covariate_may_be_called_size(world):
    tables = [table.rename(columns={"x": "size"}) for table in world[:2]]
    data = borrowed(*tables, covariates=["size", "kind"])
    np.testing.assert_allclose(sa.eblup(data), sa.eblup(borrowed(*world[:2])))


def test_refusals(world):
    volunteers, reference, _ = world
    with pytest.raises(sa.DataError, match="no covariate means for 7"):
        prepare(volunteers.query("area != 7"), reference)
    with pytest.raises(sa.DataError, match="needs area=, covariates="):
        prepare(volunteers, reference, covariates=[])
