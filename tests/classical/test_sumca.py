"""Sumca for the EBLUP and the OBP, against dense algebra, Prasad and Rao's MSE and simulation."""

import numpy as np
import pandas as pd
import pytest

import smallarea as sa
from smallarea.data.errors import silenced
from smallarea.models.classical.area_level import AreaLevel
from smallarea.models.classical.sumca import sumca
from smallarea.models.classical.unit_level import UnitLevel

close = np.testing.assert_allclose


def units(rng, areas=12):
    """Areas of 6 units, of which the first is sampled in full and the last not at all."""
    x = rng.normal(rng.normal(size=(areas, 1)), size=(areas, 6))
    y = rng.normal(5 + x + rng.normal(size=(areas, 1)))
    taken = np.arange(6) < np.array([6, *np.resize([1, 2, 4], areas - 2), 0])[:, None]
    sample = pd.DataFrame({"area": np.nonzero(taken)[0], "x": x[taken], "y": y[taken]})
    known = pd.DataFrame({"area": range(areas), "size": 6, "x": x.mean(axis=1)})
    data = sa.prepare(sample, outcome="y", area="area", covariates=["x"], population=known)
    return data, y.mean(axis=1), x.ravel(), taken.ravel()


def estimates(rng, areas=12):
    """Direct estimates for all areas but the last."""
    x, se = rng.normal(size=areas), np.append(np.resize([0.5, 1, 1.5], areas - 1), np.nan)
    truth = rng.normal(5 + x)
    table = pd.DataFrame({"area": range(areas), "x": x, "se": se})
    table["y"] = truth + se * rng.normal(size=areas)
    data = sa.prepare_areas(table, area="area", estimate="y", standard_error="se", covariates=["x"])
    return data, truth, x, se


def given(y, seen, targets, mean, covariance):
    """The mean and variance of `targets @ v` for a normal vector v, given that `seen @ v` is y."""
    cross = targets @ covariance @ seen.T
    gain = np.linalg.solve(seen @ covariance @ seen.T, cross.T).T
    spread = targets @ covariance @ targets.T - gain @ cross.T
    return targets @ mean + gain @ (y - seen @ mean), np.diag(spread)


def dense_units(rng):
    data, _, x, taken = units(rng)
    z = np.repeat(np.eye(12), 6, axis=0)

    def moments(y, phi):
        covariance = phi.area_variance * z @ z.T + phi.error_variance * np.eye(72)
        mean = phi.coefficients[0] + phi.coefficients[1] * x
        return given(y, np.eye(72)[taken], z.T / 6, mean, covariance)

    return data, UnitLevel.of(data), moments


def dense_areas(rng):
    data, _, x, se = estimates(rng)

    def moments(y, phi):
        mean = np.append(phi.coefficients[0] + phi.coefficients[1] * x, np.zeros(11))
        covariance = np.diag(np.append(np.full(12, phi.area_variance), se[:11] ** 2))
        return given(y, np.hstack([np.eye(11, 12), np.eye(11)]), np.eye(12, 23), mean, covariance)

    return data, AreaLevel.of(data), moments


@pytest.mark.parametrize("method", ["reml", "ml", "obp"])
@pytest.mark.parametrize("dense", [dense_units, dense_areas])
def test_equation_22_by_dense_algebra(dense, method):
    data, model, moments = dense(np.random.default_rng(2))

    def a(sample, phi):
        predictor = sample.obp() if method == "obp" else sample.eblup(method == "reml")
        mean, variance = moments(sample.y, phi)
        return predictor.means**2 - 2 * predictor.means * mean + mean**2 + variance

    phi, rng = model.eblup(method != "ml"), np.random.default_rng(7)
    samples = [model.simulate(phi, rng)[0] for _ in range(8)]
    bias = [a(sample, phi) - a(sample, sample.eblup(method != "ml")) for sample in samples]
    table = sa.eblup(data, method, mse="sumca", replicates=8, random_seed=7)
    close(table["mse"], a(model, phi) + np.mean(bias, axis=0), atol=1e-10)
    close(table["estimate"], sa.eblup(data, method, replicates=2)["estimate"])


@pytest.mark.slow
def test_milk_is_within_a_tenth_of_prasad_and_rao():
    milk = sa.examples.milk()
    ratios = sa.eblup(milk, mse="sumca")["mse"] / sa.eblup(milk)["mse"]
    assert ratios.mean() == pytest.approx(1, abs=0.1)


def test_the_bootstrap_of_an_eblup_is_its_mean_squared_error_in_simulated_samples():
    milk, rng = sa.examples.milk(), np.random.default_rng(3)
    model = AreaLevel.of(milk)
    samples = [model.simulate(model.eblup(False), rng) for _ in range(3)]
    expected = np.mean(
        [(sample.eblup(False).means - truth) ** 2 for sample, truth in samples], axis=0
    )
    close(sa.eblup(milk, "ml", mse="bootstrap", replicates=3, random_seed=3)["mse"], expected)


def test_only_values_that_are_not_positive_fall_back():
    pairs = [(np.array([1.0, 1, 0]), np.array([2.0, 9, 0])), (np.array([3.0, 3, 0]),) * 2]
    with pytest.warns(sa.DataWarning, match="not positive for 1 area,"):
        close(sumca(np.array([1.0, 1, 0]), pairs, 1.0, "area"), [0.5, 2, 0])


def test_a_zero_area_variance_gives_the_bootstraps_error():
    table = pd.DataFrame({"area": range(30), "y": [1, 2, 3] * 10, "se": 5})
    data = sa.prepare_areas(table, area="area", estimate="y", standard_error="se")
    with silenced() as held:
        found = sa.eblup(data, mse="sumca", replicates=40)["mse"]
        bootstrap = sa.eblup(data, mse="bootstrap", replicates=40)["mse"]
    assert "Sumca does not hold at an area variance of 0" in held[0]
    close(found, bootstrap)


def test_the_choice_is_recorded_or_refused():
    milk = sa.examples.milk()
    assert sa.eblup(milk).attrs["mse"] == "analytic"
    assert sa.eblup(milk, "obp", replicates=2).attrs["mse"] == "bootstrap"
    assert sa.eblup(milk, mse="Sumca", replicates=5).attrs["mse"] == "sumca"
    with pytest.raises(sa.DataError, match="Did you mean 'sumca'"):
        sa.eblup(milk, mse="sumka")
    with pytest.raises(sa.DataError, match="no analytic MSE"):
        sa.eblup(milk, "obp", mse="analytic")


@pytest.mark.slow
@pytest.mark.parametrize("draw", [units, estimates])
def test_the_obps_sumca_is_unbiased_in_simulation(draw):
    rng, gaps = np.random.default_rng(1), []
    for seed in range(80):
        with silenced():
            data, truth, *_ = draw(rng, 50)
            table = sa.eblup(data, "obp", mse="sumca", replicates=4, random_seed=seed)
        gaps.append(np.mean(table["mse"] - (table["estimate"] - truth) ** 2))
    assert abs(np.mean(gaps)) < 3 * np.std(gaps) / np.sqrt(len(gaps))
