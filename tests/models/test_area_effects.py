"""The paper's models with `area_effects=True`: their samplers, their population, and the option."""

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import pytest
from scipy.special import expit, softmax

import smallarea as sa
from smallarea.models.parts.reparameterisations import Stretch
from smallarea.models.result import Result
from support import (
    assert_holds_truth,
    assert_not_too_wide,
    assert_recovered,
    assert_same_posterior,
    car,
    frame,
    moments,
    population,
    prepared,
    quiet_fit,
    ring,
    samples,
    short_fit,
    survey,
    two_component,
)

pytestmark = pytest.mark.filterwarnings("ignore::smallarea.DataWarning")

STRATA_MODELS = sa.models.PAPER_MODELS[1:]
FEW = {"area_effects": True, "draws": 200, "chains": 2}


def simulated(n=900, strata=12, areas=10, p=0.3):
    """Data from the model, with sigma 4, and the areas' effects."""
    units, rng = frame(n, strata, areas), np.random.default_rng(1)
    effects = rng.normal(0, 1.5, areas)
    y = 25 + car(3, 0.7, strata, rng)[units["stratum"]] + effects[units["area"]]
    return survey(units, y + two_component(4 / np.sqrt(units["w"]), p, 0.15, n, rng)), effects


def by_quadrature(data, psis):
    """Posterior means from the outcome's dense covariance, on grids of the ratios and psi."""
    strata, areas = np.eye(len(data.strata))[data.stratum], np.eye(len(data.areas))[data.area]
    adjacency, ones = ring(len(data.strata))[1], np.ones(data.n)
    logs, values = [], []
    grid = np.arange(-9, 7.1, 1)
    for psi in psis:
        precision = np.diag(adjacency.sum(axis=1)) - psi * adjacency
        shape = np.eye(len(adjacency)) if np.isnan(psi) else np.linalg.inv(precision)
        for rho, rho_area in expit(np.dstack(np.meshgrid(grid, grid)).reshape(-1, 2)):
            of_areas = rho_area / (1 - rho_area) * areas
            covariance = np.diag(1 / data.adjusted_weights) + of_areas @ areas.T
            covariance += rho / (1 - rho) * strata @ shape @ strata.T
            inverse = np.linalg.inv(covariance)
            certainty = inverse.sum()
            errors = data.y - ones @ inverse @ data.y / certainty
            squares = errors @ inverse @ errors
            log = np.linalg.slogdet(covariance)[1] + np.log(certainty)
            log += (data.n - 1) * np.log(squares)
            logs.append(np.log(rho * (1 - rho) * rho_area * (1 - rho_area)) - log / 2)
            values.append([rho, rho_area, *(errors @ inverse @ of_areas)])
    rho, rho_area, *effects = softmax(logs) @ values
    return {"rho": rho, "rho_area": rho_area, "area_effect": effects}


@pytest.mark.parametrize("name", ["scott_smith", pytest.param("spatial", marks=pytest.mark.slow)])
def test_exact_draws_match_quadrature(name):
    data = simulated(40, 8, 4, p=1)[0]
    least = 1 / data.neighbors.spectrum()[0][0]
    psis = least + (1 - least) * (np.arange(16) + 0.5) / 16 if name == "spatial" else [np.nan]
    fit = quiet_fit(data, name, area_effects=True)
    for variable, expected in by_quadrature(data, psis).items():
        mean, _, error = moments(fit, variable)
        assert np.all(np.abs(mean - expected) < 4.5 * error), variable


@pytest.mark.slow
def test_hundreds_of_areas_get_a_fine_grid():
    data = simulated(12_000, 12, 600, p=1)[0]
    fit = quiet_fit(data, "scott_smith", **FEW)
    assert_recovered(fit, {"rho_area": 1.5**2 / (1.5**2 + 4**2), "sigma": 4})
    assert len(np.unique(fit["posterior"]["rho_area"])) > 15


@pytest.mark.slow
@pytest.mark.parametrize("name", ["robust_effects", "pitman_yor"])
def test_gibbs_recovers_the_areas(name):
    data, effects = simulated(areas=40)
    fit = quiet_fit(data, name, area_effects=True)
    truth = {"area_effect": effects, "rho_area": 1.5**2 / (1.5**2 + 4**2), "sigma": 4, "p": 0.3}
    assert_recovered(fit, truth)


@pytest.mark.exhaustive
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", STRATA_MODELS)
def test_agrees_with_nuts_on_the_builder(name):
    data = sa.examples.bmi().prepare()
    model = getattr(sa.models, name)(data, area_effects=True)
    drawn = pm.sample(model=model, chains=4, target_accept=0.9, random_seed=1, progressbar=False)
    assert az.rhat(drawn["posterior"]["area_effect"]).max() <= 1.01
    first = sa.predict(model, drawn, random_seed=1)
    second = quiet_fit(data, name, area_effects=True)
    assert_same_posterior(first, second, ["area_mean", "area_effect", "mu", "sigma"])
    (a, _, error_a), (b, _, error_b) = (moments(fit, "rho_area") for fit in (first, second))
    assert abs(a - b) < 4.5 * np.hypot(error_a, error_b)


def test_the_stretch_has_its_jacobian_and_inverse():
    z = pt.dvector("z")
    inputs = map(pt.as_tensor, ([0.6, 0, 0.8], 3.0, [1.0, 2, 3], [0.5, 2, 1.5]))
    inputs = [value.astype(float) for value in inputs]
    value, point = Stretch().backward(z, *inputs), np.array([0.3, -1, 2])

    def at(graph, where=point):
        return graph.eval({z: where}, mode="FAST_COMPILE", on_unused_input="ignore")

    jacobian = [at(value, point + step) - at(value) for step in np.eye(3)]
    assert at(Stretch().log_jac_det(z, *inputs)) == pytest.approx(np.linalg.slogdet(jacobian)[1])
    np.testing.assert_allclose(at(Stretch().forward(value, *inputs)), point, atol=1e-6)


@pytest.fixture(scope="module")
def people():
    return population()


@pytest.fixture(scope="module")
def data(people):
    return prepared(*samples(people))


@pytest.fixture(scope="module")
def fit(data):
    return quiet_fit(data, "scott_smith", **FEW)


def test_intervals_hold_where_the_papers_do_not(people, data, fit):
    truth = people.groupby("area")["y"].mean()
    assert_holds_truth(sa.summarize(fit), truth)
    assert_not_too_wide(sa.summarize(fit), truth)
    with pytest.warns(sa.ModelWarning, match="area_effects=True"):
        published = sa.fit(data, "scott_smith", random_seed=1, progressbar=False)
    with pytest.raises(AssertionError):
        assert_holds_truth(sa.summarize(published), truth)


def test_subgroups_totals_and_quantiles_hold(people, fit):
    by_area = people.groupby("area")["y"]
    assert_holds_truth(sa.indicators(fit, "total"), by_area.sum())
    assert_holds_truth(sa.indicators(fit, "median", draws=50), by_area.median())
    table = sa.indicators(fit, by=["area", "place"])
    assert_holds_truth(table, people.groupby(["area", "place"])["y"].mean())


def test_the_composition_is_that_of_crossed(data, fit):
    fits = fit, short_fit(data)
    ours, theirs = (sa.indicators(each, "total", by=["area", "place"])["pm"] for each in fits)
    np.testing.assert_allclose(ours, theirs, rtol=0.12)
    (a, sd_a, error_a), (b, sd_b, error_b) = (moments(each, "area_size") for each in fits)
    assert np.all(np.abs(a - b) < 4.5 * np.hypot(error_a, error_b))
    assert np.mean(sd_a / sd_b) == pytest.approx(1, abs=0.05)


def test_bhf_gains_only_the_composition(data):
    plain, composed = (quiet_fit(data, "bhf", **FEW | {"area_effects": on}) for on in (False, True))
    for name in ("beta", "nu", "sigma"):
        np.testing.assert_array_equal(plain["posterior"][name], composed["posterior"][name])
    assert (sa.summarize(composed)["psd"] / sa.summarize(plain)["psd"]).mean() > 1.1
    # A power of 1 changes nothing, but has the units simulated in place of summed.
    simulated = quiet_fit(data, "bhf", transform=1.0, **FEW)
    assert_same_posterior(composed, simulated, ["area_mean"])


def test_with_a_census_the_mean_is_the_cells_sum(people):
    sample = samples(people)[0]
    whole = people[people["area"] == 0]
    sample = pd.concat([sample[sample["area"] != 0], whole])
    bins = {"age": [18, 40, 60, 91]}
    data = prepared(sample, population=people.drop(columns="y"), bins=bins)
    fit = quiet_fit(data, "scott_smith", **FEW)
    posterior = fit["posterior"].mean(["chain", "draw"])
    rest = people.drop(sample.index)
    keys = [
        [pd.cut(table["age"], bins["age"], right=False), table["place"]] for table in (sample, rest)
    ]
    stratum = pd.Series(data.stratum, sample.index).groupby(keys[0]).first()
    fitted = posterior["mu"].values[stratum[pd.MultiIndex.from_arrays(keys[1])]]
    fitted += (posterior["area_effect"] + posterior["error_mean"]).values[rest["area"]]
    expected = pd.concat([sample, rest.assign(y=fitted)]).groupby("area")["y"].mean()
    table = sa.summarize(fit)
    assert np.all((table["pm"] - expected).abs() <= 4.5 * table["nse"].fillna(0) + 1e-9)
    assert table["psd"].iloc[0] < 1e-9


@pytest.mark.slow
def test_a_mixture_finds_the_mean_of_a_skewed_outcome(people):
    skewed = people.assign(y=people["y"] / 6 + np.random.default_rng(0).gamma(1, 4, len(people)))
    data = prepared(*samples(skewed))
    published, composed = (
        sa.indicators(short_fit(data, "robust_effects", area_effects=on), by="all").iloc[0]
        for on in (False, True)
    )
    truth = skewed["y"].mean()
    assert truth - published["pm"] > 4 * published["psd"]
    assert abs(truth - composed["pm"]) < 3 * composed["psd"]


def test_an_area_with_no_sample_is_wider(people):
    sample, reference = samples(people)
    data = prepared(sample[sample["area"] != 3], reference, areas=range(40))
    table = sa.summarize(quiet_fit(data, "scott_smith", **FEW))
    assert table["psd"].idxmax() == 3


def test_own_strata_reach_the_cells(people):
    people = people.assign(group=np.arange(len(people)) % 3)
    people["y"] += 20 * people["group"]
    sample = people[np.random.default_rng(0).random(len(people)) < 0.04 + 0.1 * people["group"]]
    reference = people.drop(columns=["y", "area"]).sample(2000, random_state=0).assign(weight=6.0)
    fit = quiet_fit(prepared(sample, reference, strata="group"), "scott_smith", **FEW)
    assert_holds_truth(sa.summarize(fit), people.groupby("area")["y"].mean())

    lacking = prepared(sample, population=people.drop(columns="y"), strata="group")
    with pytest.raises(sa.DataError, match="Name that column in covariates="):
        quiet_fit(lacking, "scott_smith", **FEW)


def test_weights_from_a_reference_beside_a_census(people):
    census = people.drop(columns="y")
    data = prepared(*samples(people), population=census, weighting="unequal")
    table = sa.summarize(quiet_fit(data, "scott_smith", **FEW))
    assert_holds_truth(table, people.groupby("area")["y"].mean())


def test_a_stratum_with_no_volunteers_takes_its_nearest(people):
    sample = samples(people)[0].query("not (age >= 60 and place == 'urban')").assign(w=8.0)
    given = {"population": people.drop(columns="y"), "bins": {"age": [18, 40, 60, 91]}}
    with pytest.warns(sa.DataWarning, match="1 stratum with no volunteers"):
        fit = quiet_fit(prepared(sample, weights="w", **given), "scott_smith", **FEW)
    design = Result.of(fit).specification.design
    ages = design.cells.x[:, 0]
    taken = {Result.of(fit).data.strata[g] for g in design.stratum[ages >= 60]}
    assert not any("18" in label for label in taken)


@pytest.mark.slow
def test_it_is_saved_reported_and_benchmarked(data, fit, tmp_path):
    sa.save(fit, tmp_path / "fit.nc")
    tables = (sa.indicators(each, by="place") for each in (fit, sa.load(tmp_path / "fit.nc")))
    pd.testing.assert_frame_equal(*tables)
    moved = quiet_fit(data, "scott_smith", benchmark=50, **FEW)
    assert sa.indicators(moved, by="all")["pm"].item() == pytest.approx(50)


@pytest.mark.slow
def test_the_report_tells_of_it(fit, tmp_path):
    sa.report(fit, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert "We added a normal effect for each area" in page
    assert "it has no area effect" not in page


def test_options_that_clash(data):
    with pytest.raises(sa.DataError, match="True or False"):
        quiet_fit(data, "spatial", area_effects="yes")
    with pytest.raises(sa.DataError, match="Leave out keep_sample="):
        quiet_fit(data, "bhf", area_effects=True, keep_sample=False)
    with pytest.warns(sa.DataWarning, match="always draws the sizes"):
        short_fit(data, "bhf", area_effects=True, draws=4, random_sizes="population")
    with pytest.warns(sa.DataWarning, match="crossed always has them"):
        short_fit(data, area_effects=True, draws=4, tune=4)


def test_compare_pairs_like_with_like(people):
    fits = {}
    for weighting in ("equal", "unequal"):
        data = prepared(*samples(people), weighting=weighting)
        for on in (False, True):
            fits[f"{weighting} {on}"] = short_fit(data, "scott_smith", area_effects=on, draws=20)
    table = sa.compare(fits, loo=False)
    assert table["area_effects"].tolist() == [False, True, False, True]
    psd = table["psd"].to_numpy()
    np.testing.assert_allclose(table["rp"].iloc[2:], 100 * (psd[2:] / psd[:2] - 1))


@pytest.mark.slow
def test_study_gives_it_to_the_models_that_take_it():
    runs = {"replicates": 2, "draws": 20, "progressbar": False}
    table = sa.study("bmi", ["scott_smith", "sample_mean"], area_effects=True, **runs)
    method = sa.Method("scott_smith", options={"area_effects": True})
    named = sa.study("bmi", {"scott_smith": method, "sample_mean": "sample_mean"}, **runs)
    pd.testing.assert_frame_equal(table, named)
    assert table.loc["scott_smith", "width"] > 1
