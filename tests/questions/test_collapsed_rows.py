"""Frequencies and trials give what the expanded data give."""

import numpy as np
import pandas as pd
import pytest

import smallarea as sa
from smallarea.data.arrays import respondents
from smallarea.models.builders.crossed import crossed_design
from support import VIEWS, asked, assert_same_posterior, polled, short_fit

PEOPLE, SAMPLE = asked()


def collapsed(*columns, sample=SAMPLE):
    return (
        sample.groupby(["area", "old", *columns], as_index=False)
        .size()
        .rename(columns={"size": "n"})
    )


@pytest.fixture(scope="module")
def fits():
    each = (SAMPLE, {}), (collapsed("y"), {"frequency": "n"})
    return [short_fit(polled(PEOPLE, sample, **given), tune=150) for sample, given in each]


def test_a_binary_fit_is_that_of_the_expanded_data(fits):
    assert_same_posterior(*fits, ["area_mean", "nu", "area_scale"])
    first, second = (sa.summarize(own)[["n", "sample_mean"]] for own in fits)
    pd.testing.assert_frame_equal(first, second)
    first, second = (sa.indicators(own, "total", by="old") for own in fits)
    assert (np.abs(first["pm"] - second["pm"]) < 4.5 * np.hypot(first["nse"], second["nse"])).all()


def test_loo_leaves_out_one_respondent_at_a_time(fits):
    first, second = map(sa.loo, fits)
    assert second.elpd_i.size == len(collapsed("y"))
    assert (second.elpd, second.se, second.p) == pytest.approx(
        (first.elpd, first.se, first.p), abs=1
    )


@pytest.mark.parametrize(
    ("outcome", "given", "family"),
    [
        ("view", {"outcome_levels": VIEWS}, None),
        ("visits", {}, "count"),
        ("rounded", {}, "normal"),
        ("rounded", {}, "hurdle"),
    ],
)
def test_the_design_and_population_are_those_of_the_expanded_data(outcome, given, family):
    sample = SAMPLE.assign(rounded=SAMPLE["spent"].round(-1), age=SAMPLE["years"].round())
    given = given | {
        "outcome": outcome,
        "area": "area",
        "covariates": ["old", "age"],
        "random_seed": 1,
    }
    reference = PEOPLE.assign(age=PEOPLE["years"].round(), w=20)[::20][["area", "old", "age", "w"]]
    rows = collapsed(outcome, "age", sample=sample)
    first, second = (
        crossed_design(sa.prepare(own, reference, reference_weights="w", **given, **more), family)
        for own, more in ((sample, {}), (rows, {"frequency": "n"}))
    )
    np.testing.assert_allclose(first.population.tilts, second.population.tilts, atol=1e-6)
    for one, other in zip(first.parts, second.parts, strict=True):
        assert (one.centre, one.unit) == pytest.approx((other.centre, other.unit))
        np.testing.assert_allclose(one.selection_scale, other.selection_scale, rtol=0.02)
        grams = []
        for part in (one, other):
            x = np.hstack([own.table[own.rows[part.sample]].toarray() for own in part.effects])
            grams.append((x.T * part.weights) @ x)
        np.testing.assert_allclose(*grams, atol=0.01 * len(sample))


def test_trials_are_frequencies_of_yes_and_no():
    rows = SAMPLE.groupby(["area", "old"], as_index=False)["y"].agg(y="sum", tested="size")
    first = polled(PEOPLE, rows, trials="tested")
    second = polled(PEOPLE, collapsed("y"), frequency="n")
    for name in ("y", "frequency", "area", "x", "weights"):
        np.testing.assert_array_equal(getattr(first, name), getattr(second, name))
    assert (first.n, first.rows.max()) == (len(SAMPLE), len(rows) - 1)


def test_a_billion_respondents_need_only_their_rows():
    rows = collapsed("y").eval("n = n * 2_000_000")
    data = sa.prepare(rows, outcome="y", area="area", covariates=["old"], frequency="n")
    table = sa.summarize(short_fit(data, draws=50, tune=100))
    assert table["n"].sum() == 2_000_000 * len(SAMPLE)
    assert table["sample_mean"].tolist() == pytest.approx(
        SAMPLE.groupby("area")["y"].mean().tolist()
    )
    with pytest.raises(sa.DataError, match="bhf needs a row for each of the 1,"):
        sa.fit(data, "bhf")


@pytest.mark.parametrize("weighting", ["equal", "ipw"])
def test_other_methods_expand_the_rows(weighting):
    reference = PEOPLE[::20].drop(columns="y")
    first = polled(PEOPLE, SAMPLE, reference, weighting=weighting)
    second = polled(PEOPLE, collapsed("y"), reference, weighting=weighting, frequency="n")
    assert first.effective_size == pytest.approx(second.effective_size)
    pd.testing.assert_frame_equal(sa.direct(first), sa.direct(second))
    pd.testing.assert_frame_equal(sa.balance(first), sa.balance(second))
    assert_same_posterior(short_fit(first, "bhf"), short_fit(second, "bhf"), ["area_mean"])


@pytest.mark.parametrize(
    ("rows", "given", "message"),
    [
        (collapsed("y").eval("n = n + 0.5"), {"frequency": "n"}, "not a whole number.*weights="),
        (collapsed("y").eval("n = -n"), {"frequency": "n"}, "is negative"),
        (collapsed("y").eval("n = n * 1000"), {"frequency": "n"}, "fewer than the sample's"),
        (collapsed().assign(y=1000), {"trials": "n"}, "exceeds its trials"),
        (collapsed().assign(y=0), {"trials": "n"}, "No trial .* is an event"),
        (collapsed("y"), {"frequency": "n", "weights": "n"}, "another role"),
    ],
)
def test_refusals(rows, given, message):
    with pytest.raises(sa.DataError, match=message):
        polled(PEOPLE, rows, **given)


def test_weights_are_judged_as_each_respondents():
    rows = collapsed("y").assign(w=lambda table: np.where(table["old"], 0.6, 2.0))
    given = {"outcome": "y", "area": "area", "frequency": "n", "weights": "w"}
    assert not sa.prepare(rows, **given).size_known
    assert sa.prepare(rows.eval("w = 10 * w"), **given).weights.sum() == 10 * rows["w"] @ rows["n"]


def test_very_many_respondents_are_thinned_in_proportion():
    frequency = np.append(np.ones(5000, int), 995_000)
    assert np.mean(respondents(frequency) < 5000) == pytest.approx(0.005)


def test_loo_compares_with_a_model_that_expands_the_rows(fits):
    pairs = [{"crossed": own, "bhf": short_fit(sa.data_of(own), "bhf")} for own in fits]
    first, second = (sa.compare(own, loo=True)[["elpd_diff", "diff_se"]] for own in pairs)
    np.testing.assert_allclose(first, second, atol=1.5)


def test_the_checks_of_the_data_count_respondents():
    ages = pd.DataFrame({"y": [*range(18, 95), 99], "n": [20] * 77 + [300]})
    with pytest.warns(sa.DataWarning, match=r"looks like a code .*\(99\)"):
        sa.prepare(ages, outcome="y", frequency="n")
    rows = pd.DataFrame({"y": [0, 0, 1, 1], "other": [0, 1, 0, 1], "n": 50})
    assert (
        sa.prepare(rows, outcome="y", frequency="n", checks={"other": 0.4}).checks[0].known == 0.4
    )
    with pytest.raises(sa.DataError, match="'n' of the reference would be ignored"):
        sa.prepare(rows, rows.assign(w=1000), outcome="y", frequency="n", reference_weights="w")
