"""Strong covariates lower the default bias, and answers with several rivals change more."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, logit

import smallarea as sa
from smallarea.models.bias.remaining import Explained
from smallarea.models.result import Result
from support import short_fit

AREAS = 10


def poll(loyalty, bias=0.0, known="cells"):
    """Half voted yes last time, and so many vote as they did. A yes joins by exp(bias) more."""
    rows = pd.MultiIndex.from_product(
        [range(AREAS), ["a", "b"], [0, 1]], names=["area", "past", "y"]
    )
    sample = rows.to_frame(index=False)
    chance = np.where((sample["past"] == "a") == sample["y"], loyalty, 1 - loyalty)
    sample["n"] = np.round(2000 * chance * np.exp(bias * sample["y"]))
    cells = sample[sample["y"] == 0].assign(size=1e7)[["area", "past", "size"]]
    populations = {
        "cells": cells,
        "overall": cells.groupby("past", as_index=False)["size"].sum(),
        "nothing": None,
    }
    given = {"outcome": "y", "frequency": "n", "area": "area", "covariates": ["past"]}
    return sa.prepare(sample, **given, population=populations[known])


def fitted(data, **options):
    return short_fit(data, draws=50, tune=50, **options)


def scales(idata):
    return tuple(idata["total_error"].attrs[name] for name in ("shared_bias", "area_bias"))


def test_what_the_covariates_explain_is_the_closed_form():
    explained = Explained.of(Result.of(fitted(poll(0.9, bias=0.4))).predictor)
    chances = expit(logit(np.array([0.9, 0.1])) + 0.4)
    adjusted = chances.mean()
    r_squared = chances.var() / (adjusted * (1 - adjusted))
    assert explained.r_squared.item() == pytest.approx(r_squared, abs=0.01)
    assert explained.adjustment.item() == pytest.approx(0.4 - logit(adjusted), abs=0.02)


def test_past_vote_lowers_the_default_unless_it_shows_a_large_bias():
    assert scales(fitted(poll(0.6))) == pytest.approx((0.5, 0.2))
    assert scales(fitted(poll(0.85)))[0] < 0.2
    biased = fitted(poll(0.85, bias=1.2))
    whole = sa.indicators(biased, by="all").iloc[0]
    assert scales(biased)[0] == pytest.approx(0.5)
    assert whole["total_lower"] < 0.5 < whole["pm"] - 0.1


def test_it_lowers_only_the_default_and_only_where_its_mix_is_known():
    assert scales(fitted(poll(0.85), bias=0.5)) == pytest.approx((0.5, 0.2))
    assert scales(fitted(poll(0.85, known="nothing"))) == pytest.approx((0.5, 0.2))
    shared, area = scales(fitted(poll(0.85, known="overall")))
    assert shared < 0.2
    assert area == pytest.approx(0.2)


def test_an_answer_with_rivals_is_shrunk_less_to_its_previous_share():
    rows = pd.MultiIndex.from_product([range(AREAS), list("abc")], names=["area", "vote"])
    sample = pd.Series([5000, 3000, 2000] * AREAS, rows, name="n").reset_index()
    table = pd.DataFrame({"area": range(AREAS), "before": np.linspace(0.38, 0.42, AREAS)})
    given = {"frequency": "n", "area": "area", "area_table": table, "previous": "before"}
    of_three = sa.prepare(sample, outcome="vote", event="a", **given)
    of_two = sa.prepare(sample.assign(vote=sample["vote"] == "a"), outcome="vote", **given)
    three, two, told = (
        sa.summarize(idata)["pm"].mean()
        for idata in (fitted(of_three), fitted(of_two), fitted(of_two, change=(0.6, 0.35)))
    )
    assert 0.4 < two < 0.435 < 0.445 < three < 0.5
    assert told == pytest.approx(three, abs=0.005)


@pytest.mark.parametrize("change", [0, -1, "large", (0.2, 0.1, 0.1)])
def test_a_wrong_change_is_refused(change):
    with (
        pytest.warns(sa.DataWarning, match="change= has no effect"),
        pytest.raises(sa.DataError, match="Give the typical size in logits of the real change"),
    ):
        fitted(poll(0.6), change=change)
