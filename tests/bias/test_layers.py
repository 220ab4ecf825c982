"""The bias in waves, categories and subgroups."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.special import expit, logit

import smallarea as sa
from smallarea.models.bias.benchmark import Benchmark
from smallarea.models.bias.layers import Layers
from smallarea.models.bias.overshoot import overshoots
from smallarea.models.bias.posterior import BiasModel
from smallarea.models.bias.previous import PreviousValues
from smallarea.models.bias.scales import ScalePrior
from smallarea.models.bias.stages import Choices
from smallarea.models.bias.unobserved import Unobserved
from smallarea.models.families.links import Logit
from smallarea.models.terms import Linear
from support import (
    VIEWS,
    asked,
    assert_covers,
    assert_holds_truth,
    polled,
    repeated,
    rmse,
    short_fit,
    width,
)

SIZE = 50_000


def counted(shares, rng, each=100, **given):
    """A poll with these shares of (area, wave, answer)."""
    areas, waves, answers = shares.shape
    levels = range(areas), range(waves), list("abcd")[:answers]
    index = pd.MultiIndex.from_product(levels, names=["area", "day", "y"])
    rows = pd.Series(rng.multinomial(each, shares).ravel(), index, name="n").reset_index()
    given |= {"population": pd.DataFrame({"area": range(areas), "size": SIZE}), "random_seed": 1}
    given["wave"] = "day" if waves > 1 else None
    return sa.prepare(rows.query("n > 0"), outcome="y", area="area", frequency="n", **given)


def three_answers(logits):
    return expit(logits)[..., None] * [1, -0.6, -0.4] + [0, 0.6, 0.4]


@pytest.mark.parametrize("layers", ["categories", "waves"])
def test_previous_values_mend_a_poll_that_flattens_many_areas(layers):
    rng, areas = np.random.default_rng(0), 200
    before = rng.normal(0, 0.8, areas)
    truth = rng.normal(before, 0.17)
    shares = three_answers(rng.normal(truth - 0.4 * before, 0.2)[:, None])
    table = pd.DataFrame(three_answers(before), columns=list("abc")).assign(area=range(areas))
    if layers == "waves":
        data = counted(shares.repeat(2, axis=1), rng, area_table=table, event="a", previous="a")
    else:
        data = counted(shares, rng, area_table=table, previous=dict(zip("abc", "abc", strict=True)))
    idata = short_fit(data, draws=150, tune=100)
    found = sa.summarize(idata).xs(0 if layers == "waves" else "a", level=1)
    assert found["pm"].mean() == pytest.approx(expit(truth).mean(), abs=0.015)
    assert np.polyfit(truth, logit(found["pm"]), 1)[0] == pytest.approx(0.95, abs=0.1)
    gaps = sa.contrasts(idata).xs(0 if layers == "waves" else "a", level=1)
    true_gaps = pd.Series(expit(truth) - expit(truth).mean())
    assert_holds_truth(gaps, true_gaps, "total")
    assert idata.attrs["cautions"] == "[]"
    if layers == "waves":
        # The default allows for a shared change that these data lack, so it is a seventh too wide.
        gaps = sa.contrasts(short_fit(data, draws=150, tune=100, change=(0.01, 0.17))).xs(
            0, level=1
        )
    assert_covers(gaps, true_gaps, "total")


def test_with_no_bias_previous_shares_only_predict():
    """So they count once."""
    rng = np.random.default_rng(0)
    before = rng.normal(0, 0.5, 30)
    table = pd.DataFrame({"area": range(30), "a": expit(before)})
    shares = three_answers(rng.normal(before, 0.17)[:, None].repeat(2, axis=1))
    data = counted(shares, rng, area_table=table, previous={"a": "a"})
    idata = short_fit(data, bias=0, draws=30, tune=30)
    means, group = idata["posterior"]["area_mean"], idata["total_error"]
    np.testing.assert_allclose(means.mean(["chain", "draw"]), group["uncorrected"], atol=1e-9)
    np.testing.assert_allclose(means.std(["chain", "draw"], ddof=1), group["uncorrected_sd"])


def test_a_previous_share_predicts_an_ordinal_answer():
    people, sample = asked(areas=40, size=40_000, volunteers=600)
    truth = people.groupby("area")["view"].value_counts(normalize=True)
    given = {"outcome": "view", "outcome_levels": VIEWS}
    earlier = {"area_table": truth.unstack().reset_index(), "previous": {k: k for k in VIEWS}}
    without, with_previous = (
        sa.summarize(
            short_fit(polled(people, sample, **given, **more), bias=0, draws=100, tune=100)
        )
        for more in ({}, earlier)
    )
    truth = truth.reindex(without.index)
    assert rmse(with_previous["pm"], truth) < 0.8 * rmse(without["pm"], truth)


@pytest.mark.parametrize("stands_now", [False, True])
@pytest.mark.parametrize("event", [None, "c"])
def test_a_party_may_have_had_no_votes(event, stands_now):
    rng = np.random.default_rng(0)
    before = np.array([[0.3, 0.25, 0.45]] * 6 + [[0.55, 0.45, 0]] * 23 + [[1, 0, 0]])
    now = 0.9 * before + [0, 0, 0.1] if stands_now else before
    table = pd.DataFrame(before, columns=list("abc")).assign(area=range(30))
    previous = event or dict(zip("abc", "abc", strict=True))
    data = counted(now[:, None], rng, area_table=table, previous=previous, event=event)
    assert "'c' is 0 or 1 in 24 areas" in " ".join(data.notes)
    np.testing.assert_array_equal(data.previous, before[:, 2] if event else before)
    found = sa.summarize(short_fit(data, draws=150, tune=150))
    found = found if event else found.xs("c", level="category")
    assert found["pm"][:6].mean() == pytest.approx(now[0, 2], abs=0.05)
    assert found["pm"][6:].mean() == pytest.approx(now[6, 2], abs=0.03 if stands_now else 0.005)


def test_a_new_party_has_a_previous_share_of_zero_everywhere():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"area": range(20), "a": np.linspace(0.4, 0.7, 20), "c": 0})
    table["b"] = 1 - table["a"]
    now = table[list("abc")].to_numpy() * 0.9 + [0, 0, 0.1]
    data = counted(now[:, None], rng, area_table=table, previous={k: k for k in "abc"})
    found = sa.summarize(short_fit(data, draws=100, tune=100))["pm"].unstack()
    np.testing.assert_allclose(found.mean(), now.mean(axis=0), atol=0.05)


def test_a_check_keeps_its_terms_under_waves():
    """The check follows a term that no main effect can stand for, and the volunteers skew on it."""
    people, every, _ = repeated(days=(0, 7))
    rng = np.random.default_rng(1)
    people["job"] = rng.choice(list("uvwxyz"), len(people))
    every["job"] = np.tile(people["job"], 2)
    is_odd = (every["area"] + every["job"].map(ord)) % 6 < 3
    every["other"] = rng.random(len(every)) < 0.1 + 0.8 * is_odd
    sample = every[rng.random(len(every)) < np.where(is_odd, 0.05, 0.2)]
    cells = people.groupby(["area", "job"], as_index=False).size()
    given = {"wave": "day", "covariates": ["job"], "checks": {"other": every["other"].mean()}}
    data = polled(people, sample, population=cells, **given)
    terms = {"interactions": [("area", "job"), ("wave", "job")], "terms": [Linear("day")]}
    without, with_terms = (
        sa.summarize_checks(short_fit(data, draws=20, tune=20, **options)).loc["other"]
        for options in ({}, terms)
    )
    assert without["bias"] < -3 * without["bias_se"]
    # The term's effects are shrunk, which leaves a little.
    assert abs(with_terms["bias"]) < abs(without["bias"]) / 3


@pytest.fixture(scope="module")
def by_past_vote():
    rng, chances = np.random.default_rng(0), {"left": 0.93, "none": 0.45, "right": 0.07}
    cells = pd.MultiIndex.from_product([range(8), chances], names=["area", "past"]).to_frame(False)
    rows = cells.assign(n=80, y=rng.binomial(80, cells["past"].map(chances)))
    given = {"outcome": "y", "trials": "n", "area": "area", "covariates": ["past"]}
    return sa.prepare(rows, population=cells.assign(size=1e6), **given, random_seed=1)


def test_subgroups_share_one_shift_of_their_logits(by_past_vote):
    idata = short_fit(by_past_vote, bias=(0.5, 0), tune=100)
    model, total = (
        logit(sa.indicator_draws(idata, by=["area", "past"], total_error=t).values) for t in (0, 1)
    )
    shifts = (total - model).reshape(-1, 8, 3)
    # A million units leave a little noise of their own.
    assert np.median(np.ptp(shifts, axis=2)) < 0.02
    assert np.ptp(shifts, axis=2).max() < 0.15
    assert shifts.std() > 0.5


def test_simulated_units_get_their_subgroups_bias(by_past_vote):
    idata = short_fit(by_past_vote, benchmark=0.35, tune=100)
    table = sa.indicators(idata, ["mean", "share_above"], threshold=0.5, by="past", draws=40)
    means, simulated = table.loc["mean"], table.loc["share_above 0.5"]
    np.testing.assert_allclose(simulated["pm"], means["pm"], atol=0.005)
    np.testing.assert_allclose(width(simulated), width(means), atol=0.02)


def overshot(corrected, previous=(0.5, 0.4, 0.1), known=None):
    """What the guard says of a survey of 45%, 40% and 15%, once it is corrected to these."""
    layers = Layers(Choices(np.eye(2), np.arange(3)), np.eye(1), np.eye(1), ("a", "b", "c"))
    noise = np.random.default_rng(0).normal(0, 0.003, (200, 12))
    means = np.tile([0.45, 0.4, 0.15], 4) + noise
    survey = Unobserved.of(means, np.full(12, SIZE), np.zeros(12), None, Logit(), layers)
    evidence = BiasModel(ScalePrior(0.5), ScalePrior(0.2), np.zeros((0, 4)))
    evidence = replace(
        evidence, previous=PreviousValues(np.tile(previous, (4, 1)), np.zeros((2, 4)))
    )
    if known is not None:
        members = sparse.csr_array(np.tile([[0.0, 0, 1]], 4))
        evidence = replace(evidence, benchmark=Benchmark(members, np.array([known]), np.zeros(1)))
    return " ".join(overshoots(survey, evidence, np.tile(corrected, 4) + noise))


def test_a_correction_beyond_the_survey_and_all_the_evidence_is_cautioned():
    assert overshot([0.48, 0.4, 0.12]) == ""
    assert overshot([0.52, 0.385, 0.095]) == ""
    text = overshot([0.53, 0.44, 0.03])
    assert text.startswith("In c: The correction moved the overall estimate from 0.15 to 0.0")
    assert "0.1 to 0.15" in text
    assert overshot([0.53, 0.44, 0.03], known=0.03) == ""
    # An answer with no figure of its own may make room for the others.
    assert overshot([0.6, 0.29, 0.11], previous=(0.6, np.nan, np.nan)) == ""


def test_the_guard_speaks_through_the_fit():
    """One vast area agrees with its previous share, and is dragged along by many small ones."""
    rng, before = np.random.default_rng(0), np.full(12, 0.5)
    shares = expit(np.append(0, rng.normal(1.2, 0.8, 11)))
    rows = pd.DataFrame({"area": range(12), "n": 5000, "y": rng.binomial(5000, shares)})
    table = pd.DataFrame({"area": range(12), "size": [1e9] + [1e5] * 11, "before": before})
    given = {"outcome": "y", "trials": "n", "area": "area", "previous": "before"}
    data = sa.prepare(rows, population=table, **given, random_seed=1)
    idata = short_fit(data, bias=(1, 0.02), draws=50, tune=50)
    assert "well outside the range of the survey and all the evidence" in idata.attrs["cautions"]
