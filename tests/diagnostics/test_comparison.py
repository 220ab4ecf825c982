"""`compare`, LOO and the paper's tables."""

import arviz as az
import numpy as np
import pytest
from scipy.stats import bernoulli, gmean

import smallarea as sa
from smallarea.diagnostics.formatting import as_text
from support import asked, frame, polled, quiet_fit, short_fit, survey

BMI = sa.examples.bmi()
DATA = {weighting: BMI.prepare(weighting=weighting) for weighting in ("equal", "unequal")}


@pytest.fixture(scope="module")
def fits():
    return {weighting: quiet_fit(data, "spatial", draws=250) for weighting, data in DATA.items()}


def test_rd_and_rp_follow_equation_9(fits):
    equal, unequal = (sa.summarize(idata) for idata in fits.values())
    row = sa.compare(fits, baseline=25, loo=False).loc["unequal"]
    nearer = (equal["pm"].mean() - unequal["pm"].mean()) / (equal["pm"].mean() - 25)
    assert row["rd"] == pytest.approx(100 * nearer)
    assert row["rp"] == pytest.approx(100 * (gmean(unequal["psd"]) / gmean(equal["psd"]) - 1))


@pytest.mark.filterwarnings("ignore:.*Pareto k")
def test_loo_does_not_cross_weightings(fits):
    with pytest.raises(sa.DataError, match="same data under the same weights"):
        sa.compare(fits, loo=True)
    with pytest.warns(sa.ComparisonWarning, match="within each loo_group"):
        table = sa.compare(fits)
    assert table["loo_group"].tolist() == [1, 2]
    assert table["elpd_diff"].tolist() == [0, 0]


def test_loo_is_arvizs_and_picks_the_true_model():
    units = frame(400, 10)
    data = survey(units, np.random.default_rng(1).normal(3 * units["x"], 1 / np.sqrt(units["w"])))
    fits = {name: quiet_fit(data, name, log_likelihood=True) for name in ("bhf", "scott_smith")}
    table, theirs = sa.compare(fits), az.compare(fits, round_to="none")
    assert table["elpd"].idxmax() == "bhf"
    np.testing.assert_allclose(table["elpd"], theirs["elpd"][table.index])
    np.testing.assert_allclose(table["diff_se"], theirs["dse"][table.index], rtol=1e-5)


def test_results_for_different_areas_bring_a_warning(fits):
    with pytest.warns(sa.ComparisonWarning, match="different areas"):
        sa.compare({"a": fits["equal"], "b": sa.direct(DATA["equal"], by="all")}, loo=False)


def test_an_outlier_brings_a_pareto_warning():
    units = frame(120, 10)
    y = np.random.default_rng(1).normal(size=120) + 40 * (units.index == 0)
    with pytest.warns(sa.ComparisonWarning, match="Pareto k above 0.70 for 1 unit"):
        table = sa.compare({"bhf": quiet_fit(survey(units, y), "bhf")})
    assert table["bad_k"].item() == 1


@pytest.mark.filterwarnings("ignore:.*Pareto k")
def test_estimators_stand_beside_models(fits):
    weighted = sa.direct(DATA["equal"])
    table = sa.compare({"spatial": fits["equal"], "direct": weighted})
    assert table.loc["direct", "pm"] == pytest.approx(weighted["estimate"].mean())
    assert table["elpd"].isna().tolist() == [False, True]


@pytest.mark.filterwarnings("ignore::smallarea.ModelWarning")
def test_the_papers_tables(fits):
    tables = sa.paper_tables(DATA, ["bhf", "spatial"], baseline=25, draws=250, random_seed=1)
    assert tables.estimates.loc["spatial"].loc["unequal"].equals(sa.summarize(fits["unequal"]))
    rd = sa.compare(fits, baseline=25, loo=False).loc["unequal", "rd"]
    assert tables.table8.loc["spatial", "rd_unequal"] == pytest.approx(rd)


def test_weights_leave_every_fit_on_one_scale():
    """Rural people are oversampled, so only the fit without that covariate has uneven powers."""
    rng = np.random.default_rng(0)
    units = frame(1500).assign(rural=rng.random(1500) < 0.5)
    units["weight"] = np.where(units["rural"], 100, 500)
    units["y"] = rng.random(1500) < np.where(units["rural"], 0.5, 0.2)
    given = {"outcome": "y", "area": "area", "weights": "weight", "random_seed": 1}
    fits = {
        name: short_fit(sa.prepare(units, covariates=covariates, **given), tune=100)
        for name, covariates in (("without", []), ("with", ["rural"]))
    }
    table = sa.compare(fits)
    chances = {
        "without": np.average(units["y"], weights=units["weight"]),
        "with": units.groupby("rural")["y"].transform("mean"),
    }
    for name, chance in chances.items():
        # The scores at the estimates; each fit has under 10 parameters to pay for.
        expected = bernoulli.logpmf(units["y"], chance).sum()
        assert table.loc[name, "elpd"] == pytest.approx(expected, abs=10)
    assert table.loc["without", "elpd_diff"] < -4 * table.loc["without", "diff_se"]


def test_categories_are_compared_answer_by_answer():
    people, sample = asked()
    idata = short_fit(polled(people, sample, outcome="party"), draws=50, tune=30)
    table = sa.compare({"fit": idata}, loo=False)
    row = table.iloc[0]
    means = sa.summarize(idata).groupby("category").mean()
    assert row["category"] == sample["party"].mode().item()
    columns = ["pm", "total_lower", "total_upper"]
    np.testing.assert_allclose(row[columns].astype(float), means.loc[row["category"], columns])
    np.testing.assert_allclose(row["pm_" + means.index].astype(float), means["pm"])
    (shown,) = as_text(table.filter(like="pm_")).to_numpy()
    assert {len(cell.lstrip("0.")) for cell in shown[1:]} == {4}
    both = sa.compare({"fit": idata, "table": sa.summarize(idata)}, loo=False).filter(like="pm")
    np.testing.assert_allclose(both.loc["table"], both.loc["fit"])
