"""Total intervals, where nothing measures the bias."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy.special import logit

import smallarea as sa
from support import opt_in, polled, short_fit, width

PEOPLE, SAMPLE = opt_in(tilt=0.6)
ENDS = ["total_lower", "total_upper"]


@pytest.fixture(scope="module")
def fit():
    return short_fit(polled(PEOPLE, SAMPLE))


def test_total_intervals_hold_a_truth_that_the_models_own_miss(fit):
    table, truth = sa.summarize(fit), PEOPLE.groupby("area")["y"].mean()
    assert truth.between(table["hpdi_lower"], table["hpdi_upper"]).mean() < 0.4
    assert truth.between(table["total_lower"], table["total_upper"]).all()
    assert width(table).between(0.3, 0.55).all()
    ends = sa.compare({"fit": fit}, loo=False)[ENDS].iloc[0]
    np.testing.assert_allclose(ends, table[ENDS].mean())


def test_bias_leaves_the_models_own_draws_alone_and_zero_adds_nothing(fit):
    unbiased = short_fit(polled(PEOPLE, SAMPLE), bias=0)
    assert unbiased["posterior"].equals(fit["posterior"])
    for table in (
        sa.summarize(unbiased),
        sa.indicators(unbiased, by="old"),
        sa.contrasts(unbiased),
    ):
        np.testing.assert_array_equal(table[ENDS], table[["hpdi_lower", "hpdi_upper"]])


@pytest.mark.filterwarnings("ignore:The residuals are skewed")
@pytest.mark.parametrize(
    ("outcome", "model", "options", "link"),
    [
        ("y", "crossed", {}, logit),
        ("amount", "crossed", {}, lambda mean: mean / (0.55 * SAMPLE["amount"].std())),
        ("amount", "crossed", {"family": "lognormal"}, None),
        ("amount", "bhf", {"transform": "log"}, None),
        ("amount", "scott_smith", {}, lambda mean: mean / (0.55 * SAMPLE["amount"].std())),
    ],
)
def test_the_scales_are_those_asked_for_on_each_link(outcome, model, options, link):
    link = link or (lambda mean: np.log(mean) / (0.55 * np.log(SAMPLE["amount"]).std()))
    data = polled(PEOPLE, SAMPLE, outcome=outcome)
    idata = short_fit(data, model, bias=(0.3, 0.1), tune=50, draws=500, **options)
    shift = link(idata["total_error"]["area_mean"]) - link(idata["posterior"]["area_mean"])
    unsampled = 1 - len(SAMPLE) / len(PEOPLE)
    assert shift.mean("area").std() == pytest.approx(0.3 * unsampled, rel=0.1)
    assert shift.var("area", ddof=1).mean() ** 0.5 == pytest.approx(0.1 * unsampled, rel=0.1)
    if outcome == "amount":
        table = sa.indicators(idata, "median", by="all", draws=40)
        assert width(table).item() > 3 * width(table, "hpdi").item()


def test_only_the_unobserved_part_is_biased():
    people = PEOPLE[PEOPLE["area"] < 3].head(1200)
    share = np.array([1, 0.5, 0.1])[people["area"]]
    sample = people[np.random.default_rng(0).random(1200) < share]
    idata = short_fit(polled(people, sample, outcome="amount"), bias=(0.5, 0), draws=50, tune=50)
    added = (idata["total_error"]["area_mean"] - idata["posterior"]["area_mean"]).std(
        ("chain", "draw")
    )
    unsampled = 1 - sample.groupby("area").size() / people.groupby("area").size()
    np.testing.assert_allclose(added / added[2], unsampled / unsampled[2], atol=1e-9)


def test_subgroups_have_their_own_bias_and_still_add_up(fit):
    parts, whole = (
        sa.indicator_draws(fit, "total", by=by, total_error=True)
        for by in (["area", "old"], "area")
    )
    np.testing.assert_allclose(parts.groupby("area").sum(), whole, rtol=1e-9)
    means = (
        logit(sa.indicator_draws(fit, by="old", total_error=is_total)) for is_total in (False, True)
    )
    modelled, total = (float(values.diff("old").var()) for values in means)
    assert np.sqrt(total - modelled) == pytest.approx(0.2 * 2**0.5, rel=0.25)


def test_a_model_of_some_areas_gets_total_intervals():
    with pm.Model(coords={"area": [3, 1]}) as model:
        pm.Beta("area_mean", 400, 400, dims="area")
    idata = short_fit(polled(PEOPLE, SAMPLE), model)
    table = sa.summarize(idata)
    assert table.index.tolist() == [3, 1]
    assert width(table).between(0.4, 0.6).all()
    with pytest.raises(sa.DataError, match="lack some of the data's areas: 0, 2"):
        sa.contrasts(idata)


def test_areas_in_another_order_keep_their_own_estimates(fit):
    turned = fit.copy()
    turned["posterior"] = fit["posterior"].to_dataset().isel(area=slice(None, None, -1))
    pd.testing.assert_frame_equal(sa.contrasts(turned), sa.contrasts(fit))


def test_a_builders_own_option_named_bias_still_reaches_it():
    def shifted(data, bias=0.0):
        with pm.Model(coords={"area": data.areas}) as model:
            pm.Normal("area_mean", pm.Data("centre", bias), 0.01, dims="area")
        return model

    with pytest.warns(sa.DataWarning, match="given to your model's function"):
        idata = short_fit(polled(PEOPLE, SAMPLE, outcome="amount"), shifted, bias=40.0)
    np.testing.assert_allclose(sa.summarize(idata)["pm"], 40, atol=0.01)


def test_a_part_of_a_fit_keeps_its_total_error(fit):
    part = fit.copy()
    part["posterior"] = fit["posterior"].to_dataset().sel(area=[5, 2])
    pd.testing.assert_frame_equal(sa.summarize(part), sa.summarize(fit).loc[[5, 2]])


def test_the_budget_divides_the_variance(fit):
    budget = sa.error_budget(fit)
    modelled, total = (
        logit(fit[k]["area_mean"]).var(("chain", "draw")) for k in ("posterior", "total_error")
    )
    np.testing.assert_allclose(budget.sum(axis=1), 1)
    np.testing.assert_allclose(budget["sampling"], modelled / total, rtol=0.2)
    assert (budget["composition"] == 0).all()
    assert (budget["shared bias"] / budget["own bias"]).mean() == pytest.approx(
        0.25 / 0.04, rel=0.3
    )


def test_a_small_reference_shows_in_the_budget_as_composition():
    people = PEOPLE.assign(amount=PEOPLE["amount"] + 100 * PEOPLE["old"])
    reference = people[["old"]].sample(100, random_state=0)
    data = polled(people, people.loc[SAMPLE.index], reference, outcome="amount", population=None)
    budget = sa.error_budget(short_fit(data, bias=0, draws=100, tune=100))
    assert budget["composition"].between(0.8, 1).all()
