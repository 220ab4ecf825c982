"""`prepare_areas`, the area-level builders, and `bhf` on known populations."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit, softmax

import smallarea as sa
from support import assert_covers, assert_recovered, moments, population, quiet_fit, rmse


def direct_estimates(seed=0, size=60):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame({"area": range(size), "x": rng.normal(size=size)})
    table["se"] = rng.uniform(0.5, 2, size)
    table["theta"] = 10 + 2 * table["x"] + rng.normal(size=size)
    return table.assign(y=rng.normal(table["theta"], table["se"]))


def prepare(table, **changes):
    arguments = {"area": "area", "estimate": "y", "standard_error": "se", "covariates": ["x"]}
    return sa.prepare_areas(table, **arguments | changes)


def test_fay_herriot_matches_integration_over_its_one_variance():
    data = sa.examples.milk()
    x, y, variances = data.design(), data.y, data.standard_error**2
    scales, logs, means = np.linspace(0.002, 0.5, 400), [], []
    for scale in scales:
        weights = 1 / (scale**2 + variances)
        precision = (x.T * weights) @ x
        residuals = y - x @ np.linalg.solve(precision, (weights * y) @ x)
        fit = np.log(weights).sum() - np.linalg.slogdet(precision)[1] - weights @ residuals**2
        logs.append(fit / 2 + stats.halfnorm.logpdf(scale, scale=2.5 * y.std()))
        means.append(y - variances * weights * residuals)
    idata = quiet_fit(data)
    mean, _, error = moments(idata, "area_mean")
    assert idata.attrs["model"] == "fay_herriot"
    assert np.all(np.abs(mean - softmax(logs) @ np.array(means)) < 4.5 * error)


def test_an_area_with_no_estimate_is_predicted():
    table = direct_estimates()
    table.loc[:4, ["y", "se"]] = np.nan
    idata = quiet_fit(prepare(table.sample(frac=1, random_state=0)))
    summary = sa.summarize(idata)
    assert summary["sampled"].tolist() == [False] * 5 + [True] * 55
    assert_covers(summary, table["theta"])
    assert_recovered(idata, {"beta": [10, 2], "area_scale": 1})
    assert sa.loo(idata).n_data_points == 55


@pytest.mark.slow
def test_a_map_helps_where_neighbours_are_alike():
    table = direct_estimates()
    # Along a row of areas, the intrinsic CAR is a random walk.
    walk = np.random.default_rng(0).normal(0, 0.8, 60).cumsum()
    truth = 10 + 2 * table["x"] + walk
    table["y"] += truth - table["theta"]
    edges = pd.DataFrame({"a": range(59), "b": range(1, 60)})
    data = prepare(table, area_neighbors=edges)
    spatial, plain = (sa.summarize(quiet_fit(data, spatial=flag)) for flag in (True, False))
    assert_covers(spatial, truth)
    assert rmse(spatial["pm"], truth) < 0.8 * rmse(plain["pm"], truth)


@pytest.mark.slow
def test_binomial_recovers_proportions_even_from_estimates_of_zero():
    rng, table = np.random.default_rng(1), direct_estimates()
    truth = expit(-2 + 0.7 * table["x"] + rng.normal(0, 0.4, 60))
    table["n"] = rng.integers(8, 80, 60)
    table["y"] = rng.binomial(table["n"], truth) / table["n"]
    table["se"] = np.sqrt(table["y"] * (1 - table["y"]) / table["n"])
    assert (table["y"] == 0).any()
    data = prepare(table, sample_size="n")
    np.testing.assert_allclose(data.effective_sizes(), table["n"])
    idata = quiet_fit(data, "binomial")
    assert_recovered(idata, {"beta": [-2, 0.7], "area_scale": 0.4})
    assert_covers(sa.summarize(idata), truth)
    assert sa.summarize(idata)["hpdi_lower"].min() > 0


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda t: t.assign(area=t["area"] // 2), "repeats an area"),
        (lambda t: t.assign(se=-t["se"]), "'se' .* is negative"),
        (lambda t: t.assign(se=t["se"].mask(t.index == 3)), "'se' .* is missing in 1 row"),
        (lambda t: t.assign(se=t["se"].mask(t.index == 3, 0)), "standard error is 0 for 3"),
        (lambda t: t.assign(x=t["x"].mask(t.index < 2)), "'x' .* is missing in 2 rows"),
        (lambda t: t.assign(y=1.0), "not all the same"),
    ],
)
def test_refusals(change, message):
    with pytest.raises(sa.DataError, match=message):
        sa.fit(prepare(change(direct_estimates())))


def test_binomial_refuses_percentages():
    with pytest.raises(sa.DataError, match="Divide percentages"):
        sa.fit(prepare(direct_estimates()), "binomial")


PEOPLE = population()
UNITS = {"outcome": "y", "area": "area", "covariates": ["age", "place"], "random_seed": 1}


@pytest.mark.parametrize("transform", [None, "log"])
def test_a_wholly_sampled_area_is_known_exactly(transform):
    sample = PEOPLE[(PEOPLE["area"] == 0) | (PEOPLE.index % 10 == 0)]
    data = sa.prepare(sample, population=PEOPLE, **UNITS)
    idata = quiet_fit(data, "bhf", transform=transform, draws=100)
    table, whole = sa.summarize(idata), PEOPLE.loc[PEOPLE["area"] == 0, "y"]
    assert table.loc[0, "pm"] == pytest.approx(whole.mean())
    assert table.loc[0, "psd"] < 1e-9
    assert sa.indicators(idata, "median").loc[0, "pm"] == pytest.approx(whole.median())


@pytest.mark.parametrize("transform", ["log", "box-cox"])
def test_a_census_gives_every_indicator_in_every_area(transform):
    rng = np.random.default_rng(0)
    centre = 6 + PEOPLE["age"] / 40 + rng.normal(0, 0.2, 40)[PEOPLE["area"]]
    people = PEOPLE.assign(y=rng.lognormal(centre, 0.5))
    sample = people[(people["area"] >= 5) & (people.index % 8 == 0)]
    data = sa.prepare(sample, population=people.drop(columns="y"), **UNITS)
    idata, by_area = quiet_fit(data, "bhf", transform=transform, draws=100), people.groupby("area")
    assert_covers(sa.summarize(idata), by_area["y"].mean())
    assert_covers(sa.indicators(idata, "quantile", q=0.9), by_area["y"].quantile(0.9))
    poor = sa.indicators(idata, "poverty_rate", threshold=900)
    assert_covers(poor, (people["y"] < 900).groupby(people["area"]).mean())
    with ThreadPoolExecutor(2) as pool:
        shared = sa.indicators(idata, "poverty_rate", threshold=900, executor=pool)
    pd.testing.assert_frame_equal(shared, poor)
