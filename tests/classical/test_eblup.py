"""EBLUPs and the observed best predictor, against published values and dense algebra."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize

import smallarea as sa
from smallarea.data.examples.example import bundled
from smallarea.models.classical.area_level import AreaLevel
from smallarea.models.classical.unit_level import UnitLevel

close = np.testing.assert_allclose


def test_corn_by_reml():
    table = sa.eblup(sa.examples.crops())
    close(list(table.attrs["coefficients"].values()), [17.96398, 0.3663352, -0.0303638], 1e-6)
    close([table.attrs["area_variance"], table.attrs["error_variance"]], [63.3149, 297.7128], 1e-6)
    close(table["estimate"][:3], [122.5825, 123.5274, 113.0343], 1e-6)


def test_corn_by_ml():
    # lme4 1.1-31: lmer(corn ~ corn_pixels + soybean_pixels + (1 | county), crops, REML = FALSE)
    found = sa.eblup(sa.examples.crops(), "ML").attrs
    close(list(found["coefficients"].values()), [18.08888389, 0.3656565974, -0.0301686652], 1e-6)
    close([found["area_variance"], found["error_variance"]], [47.79558785, 280.23113048], 1e-6)


def test_corn_posterior_matches_hbsae():
    idata = sa.fit(
        sa.examples.crops(), "bhf", uniform_on="ratio", draws=5000, random_seed=1, progressbar=False
    )
    draws = idata.posterior["area_mean"].to_numpy().reshape(-1, 12)[:, :3]
    mean, sd, root = draws.mean(axis=0), draws.std(axis=0), np.sqrt(len(draws))
    sd_error = ((draws - mean) ** 2).std(axis=0) / (2 * sd * root)
    assert np.all(np.abs(mean - [124.58, 125.10, 108.64]) < 3.5 * sd / root + 0.005)
    assert np.all(np.abs(sd - [10.63, 10.46, 11.26]) < 3.5 * sd_error + 0.005)


def test_milk():
    table = sa.eblup(sa.examples.milk())
    assert table.attrs["area_variance"] == pytest.approx(0.01855022, rel=1e-5)
    close(table["estimate"][:3], [1.021970, 1.047602, 1.067951], rtol=0, atol=1e-6)
    close(table["mse"][:3], [0.0134602, 0.0053729, 0.0057020], rtol=0, atol=1e-7)


@pytest.fixture(scope="module")
def survey():
    """40 sampled areas, and one without a sample."""
    rng = np.random.default_rng(4)
    counts = np.tile([2, 3, 5, 8], 10)
    areas = pd.DataFrame({"area": range(41), "size": 40, "x": rng.normal(size=41)})
    area = np.repeat(range(40), counts)
    x = areas["x"].to_numpy()[area] + rng.normal(size=len(area))
    y = 5 + x + rng.normal(0, 0.8, 40)[area] + rng.normal(size=len(area))
    return pd.DataFrame({"area": area, "x": x, "y": y}), areas


def prepare(sample, areas):
    return sa.prepare(sample, outcome="y", area="area", covariates=["x"], population=areas)


@pytest.mark.parametrize("method", ["reml", "ml"])
def test_unit_mse_matches_the_general_mixed_model_formula(survey, method):
    sample, areas = survey
    table = sa.eblup(prepare(*survey), method)
    theta = np.array([table.attrs["area_variance"], table.attrs["error_variance"]])
    z = 1.0 * (sample["area"].to_numpy()[:, None] == np.arange(41))
    x = np.column_stack([np.ones(len(z)), sample["x"]])
    known, parts = np.column_stack([np.ones(41), areas["x"]]), [z @ z.T, np.eye(len(z))]
    rest = 1 - z.sum(axis=0) / 40

    def blup(theta):
        """The weights on the residuals, and the MSE with known parameters."""
        gains = theta[0] * np.linalg.solve(np.tensordot(theta, parts, 1), z)
        g1 = rest**2 * theta[0] * (1 - (gains * z).sum(axis=0)) + rest * theta[1] / 40
        return z / 40 + rest * gains, g1

    v = np.tensordot(theta, parts, 1)
    inverse, (weights, g1) = np.linalg.inv(v), blup(theta)
    covariance, gaps = np.linalg.inv(x.T @ inverse @ x), known - weights.T @ x
    spread = np.linalg.inv(
        [[np.trace(inverse @ a @ inverse @ b) / 2 for a in parts] for b in parts]
    )
    moved = [blup(theta + 1e-6 * unit) for unit in np.eye(2)]
    slopes = np.array([pair[0] - weights for pair in moved]) / 1e-6
    g3 = np.einsum("ab,aij,bij->j", spread, slopes, v @ slopes)
    mse = g1 + ((gaps @ covariance) * gaps).sum(axis=1) + 2 * g3
    if method == "ml":
        bias = [np.trace(covariance @ x.T @ inverse @ part @ inverse @ x) for part in parts]
        mse += spread @ bias / 2 @ np.array([pair[1] - g1 for pair in moved]) / 1e-6
    beta = covariance @ x.T @ inverse @ sample["y"].to_numpy()
    close(table["estimate"], known @ beta + weights.T @ (sample["y"].to_numpy() - x @ beta))
    close(table["mse"], mse, 1e-5)


@pytest.mark.parametrize("restricted", [True, False])
@pytest.mark.parametrize("level", ["unit", "area"])
def test_mse_matches_simulation(survey, level, restricted):
    model = UnitLevel.of(prepare(*survey)) if level == "unit" else AreaLevel.of(sa.examples.milk())
    world, rng, ratios = model.eblup(True), np.random.default_rng(1), []
    for _ in range(100):
        sample, truth = model.simulate(world, rng)
        fit = sample.eblup(restricted)
        ratios.append([sample.mse(fit, restricted).mean(), np.mean((fit.means - truth) ** 2)])
    gaps = np.diff(ratios).ravel()
    assert abs(gaps.mean()) < 3 * gaps.std() / np.sqrt(len(gaps))


def search(loss, start):
    options = {"xatol": 1e-9, "fatol": 1e-13, "maxfev": 20_000, "maxiter": 20_000}
    return minimize(loss, start, method="Nelder-Mead", options=options).x


def test_unit_obp_minimises_equation_14(survey):
    sample, areas = survey
    centre = sample["y"].mean()
    groups = sample.assign(y=sample["y"] - centre).groupby("area")
    n, (x, y), known = groups.size().to_numpy(), groups.mean().to_numpy().T, areas["x"].to_numpy()
    squares = groups["y"].apply(lambda v: np.mean(v**2)).to_numpy()
    mu2 = squares - 39 / 40 * groups["y"].var().to_numpy()

    def predict(p):
        trust = n / 40 + (1 - n / 40) * n * np.exp(p[2]) / (1 + n * np.exp(p[2]))
        fixed = p[0] + p[1] * known[:40]
        means = fixed + trust * (y - p[0] - p[1] * x)
        return means, np.sum(means**2 - 2 * (1 - trust) * fixed * y + (1 - 2 * trust) * mu2)

    best = search(lambda p: predict(p)[1], [0, 1, 0])
    means = predict(best)[0] + centre
    table = sa.eblup(prepare(*survey), "obp", replicates=2)
    close(table["estimate"][:40], means, 1e-6)
    # The unsampled area lies on the line through the middle of the others.
    close(table["estimate"][40], means.mean() + best[1] * (known[40] - known[:40].mean()), 1e-6)


def test_area_obp_minimises_the_observed_mspe():
    milk = bundled("milk.csv")
    x = pd.get_dummies(milk["major_area"]).to_numpy(float)
    y, d = milk["expenditure"].to_numpy(), milk["standard_error"].to_numpy() ** 2

    def predict(p):
        trust = np.exp(p[4]) / (np.exp(p[4]) + d)
        means = x @ p[:4] + trust * (y - x @ p[:4])
        return means, np.sum((means - y) ** 2 + d * (2 * trust - 1))  # Equation 15 of Rao (2024).

    best = search(lambda p: predict(p)[1], [1, 1, 1, 1, -4])
    table = sa.eblup(sa.examples.milk(), "obp", replicates=2)
    close(table["estimate"], predict(best)[0], 1e-5)
    assert table.attrs["area_variance"] == pytest.approx(np.exp(best[4]), rel=1e-4)


def test_obp_beats_the_eblup_under_a_wrong_regression():
    # The precise areas, which REML follows, lie apart from the noisy ones, which need the help.
    rng, noisy, gains = np.random.default_rng(1), np.arange(60) % 2, []
    model = AreaLevel(np.zeros(60), 0.05 + 2 * noisy, np.arange(60), np.ones((60, 1)), np.eye(1))
    for _ in range(40):
        truth = rng.normal(2 * noisy, 0.3)
        sample = replace(model, y=rng.normal(truth, np.sqrt(model.variances)))
        gains.append(
            np.mean((sample.eblup(True).means - truth) ** 2 - (sample.obp().means - truth) ** 2)
        )
    assert np.mean(gains) > 3 * np.std(gains) / np.sqrt(len(gains))


def test_obp_mse_is_somewhat_above_the_eblups_under_the_model():
    milk = sa.examples.milk()
    ratio = sa.eblup(milk, "obp", replicates=100)["mse"].mean() / sa.eblup(milk)["mse"].mean()
    assert 1 < ratio < 1.5


def test_obp_without_a_minimum_borrows_the_ratio():
    with pytest.warns(sa.DataWarning, match="variance ratio from REML"):
        table = sa.eblup(sa.examples.crops(), "obp", replicates=2)
    assert table.attrs["area_variance"] == pytest.approx(63.3149)


def test_an_area_without_an_estimate_gets_the_regression():
    milk = bundled("milk.csv")
    milk.loc[0, ["expenditure", "standard_error"]] = np.nan
    table = sa.eblup(
        sa.prepare_areas(milk, area="area", estimate="expenditure", standard_error="standard_error")
    )
    variance = table.attrs["area_variance"]
    weights = 1 / (variance + milk["standard_error"][1:] ** 2)
    mean = np.average(milk["expenditure"][1:], weights=weights)
    close(table.iloc[0], [mean, variance + 1 / weights.sum()])


def test_a_zero_area_variance_is_reported():
    table = pd.DataFrame({"area": range(6), "y": [1, 2, 3, 1, 2, 3], "se": 5})
    with pytest.warns(sa.DataWarning, match="estimated at 0"):
        result = sa.eblup(sa.prepare_areas(table, area="area", estimate="y", standard_error="se"))
    close(result["estimate"], 2)


def test_unknown_covariate_means_are_reported(survey):
    with pytest.warns(sa.DataWarning, match="means are not given"):
        sa.eblup(prepare(survey[0], None))


def test_refusals(survey):
    with pytest.raises(sa.DataError, match="2 sampled areas"):
        sa.eblup(sa.prepare(survey[0], outcome="y"))
    with pytest.raises(sa.DataError, match="more sampled areas"):
        sa.eblup(prepare(survey[0].query("area in (2, 3)"), survey[1]), "obp")
    with pytest.raises(sa.DataError, match="reml, ml, obp"):
        sa.eblup(sa.examples.milk(), "moments")
    with pytest.raises(sa.DataError, match="2 or more"):
        sa.eblup(sa.examples.milk(), "obp", replicates=0)
    with pytest.raises(sa.DataError, match="prepare_areas"):
        sa.eblup(survey[0])
