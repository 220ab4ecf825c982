"""Estimates for any grouping: they hold the truth, and add up."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import smallarea as sa
from support import assert_covers, population, prepared, samples, short_fit

PEOPLE = population(areas=20, size=8000)
SAMPLE, REFERENCE = samples(PEOPLE, volunteers=1000)
CELLS = PEOPLE.groupby(["area", "age", "place"]).size().rename("size").reset_index()
REGIONS = pd.DataFrame({"area": range(20), "region": ["west", "east"] * 10})
OPTIONS = {"area_table": REGIONS, "nested_in": ["region"], "bins": {"age": [18, 40, 60, 90]}}


@pytest.fixture(scope="module")
def fit():
    return short_fit(prepared(SAMPLE, REFERENCE, **OPTIONS))


def test_subgroups_hold_the_truth(fit):
    table = sa.indicators(fit, ["mean", "total", "median"], by=["area", "place"], draws=150)
    assert table.index.names == ["indicator", "area", "place"]
    for name, statistic in {"mean": "mean", "total": "sum", "median": "median"}.items():
        assert_covers(table.loc[name], PEOPLE.groupby(["area", "place"])["y"].agg(statistic))
    direct = SAMPLE.groupby(["area", "place"])["y"].sem()
    assert table.loc["mean", "psd"].mean() < direct.mean()


def test_keys_come_in_the_order_asked_for(fit):
    table = sa.indicators(fit, by=["age", "region"])
    ages = ["[18, 40)", "[40, 60)", "[60, 90]"]
    assert table.index.tolist() == [(age, region) for age in ages for region in ("east", "west")]
    truth = PEOPLE.groupby([np.digitize(PEOPLE["age"], [40, 60]), 1 - PEOPLE["area"] % 2])["y"]
    assert np.all(np.abs(table["pm"] - truth.mean().values) < 3.5 * table["psd"])
    swapped = sa.indicators(fit, by=["region", "age"]).swaplevel().loc[table.index]
    np.testing.assert_allclose(swapped["pm"], table["pm"])


def test_a_larger_area_is_the_mapping_of_its_areas(fit):
    mapping = REGIONS.set_index("area")["region"]
    named, mapped = (sa.indicators(fit, by=by) for by in ("region", mapping))
    pd.testing.assert_frame_equal(named, mapped.sort_index(), check_names=False)
    assert sa.sensitivity(fit, [1], by="region")["pm"].tolist() == pytest.approx(named["pm"])
    assert sa.indicators(fit, by=[mapping, "place"]).index.names == ["group", "place"]


CASES = {
    "reference": (SAMPLE, {"reference": REFERENCE}, {}),
    "cells": (SAMPLE, {"population": CELLS}, {}),
    "lognormal": (SAMPLE, {"reference": REFERENCE}, {"family": "lognormal"}),
    "binary": (SAMPLE.assign(y=SAMPLE["y"] > 64), {"population": CELLS}, {}),
    "benchmark": (SAMPLE.assign(y=SAMPLE["y"] > 64), {"reference": REFERENCE}, {"benchmark": 0.3}),
    "bhf": (SAMPLE, {"population": CELLS}, {"model": "bhf"}),
    "spatial": (SAMPLE, {"population": CELLS}, {"model": "spatial"}),
}


@pytest.mark.filterwarnings("ignore:The population has nobody", "ignore::smallarea.ModelWarning")
@pytest.mark.parametrize(("sample", "tables", "options"), CASES.values(), ids=CASES)
def test_subgroups_add_up_to_their_area_in_every_draw(sample, tables, options):
    idata = short_fit(prepared(sample, **tables, bins=OPTIONS["bins"]), **options, draws=30)
    parts = sa.indicator_draws(idata, ["total", "mean"], by=["area", "place", "age"])
    total, mean = (parts.sel(indicator=name, drop=True) for name in ("total", "mean"))
    whole = sa.indicator_draws(idata, "total")[0]
    np.testing.assert_allclose(total.groupby("area").sum(), whole, rtol=1e-9, atol=1e-9)
    by_place = sa.indicator_draws(idata, "total", by="place")[0]
    np.testing.assert_allclose(by_place.sum("place"), whole.sum("area"), rtol=1e-9)
    if sample["y"].dtype == bool:
        assert -1e-9 <= mean.min() < mean.max() <= 1 + 1e-9
    if options.get("model") != "spatial" and "population" in tables:
        sizes = PEOPLE.groupby(["area", "place", np.digitize(PEOPLE["age"], [40, 60])]).size()
        np.testing.assert_allclose(total, mean * sizes.values, rtol=1e-7, atol=1e-7)


def test_an_empty_group_is_named_and_one_sampled_whole_is_exact():
    gone, whole = ((PEOPLE["area"] == a) & (PEOPLE["place"] == "urban") for a in (3, 4))
    people = PEOPLE[~gone]
    sample = people[whole[~gone] | (people.index % 8 == 0)]
    idata = short_fit(prepared(sample, population=people[["area", "age", "place"]]), draws=30)
    with pytest.warns(sa.DataWarning, match=r"nobody in 1 group.*\(3, 'urban'\)"):
        table = sa.indicators(idata, ["mean", "median"], by=["area", "place"])
    assert len(table) == 2 * 39
    exact = table.xs((4, "urban"), level=[1, 2])
    assert exact["pm"].tolist() == pytest.approx(PEOPLE.loc[whole, "y"].agg(["mean", "median"]))


def test_an_executor_changes_nothing(fit):
    options = {"by": ["region", "place"], "draws": 10}
    with ThreadPoolExecutor(2) as pool:
        shared = sa.indicators(fit, "gini", executor=pool, **options)
    pd.testing.assert_frame_equal(shared, sa.indicators(fit, "gini", **options))


@pytest.mark.parametrize(
    ("by", "message"),
    [
        ("plaice", "Did you mean 'place'"),
        ([], "Choose from: area, all"),
        (["area", 3], "Unknown grouping"),
        (["place", "place"], "each grouping once"),
        ({}, "maps no area"),
    ],
)
def test_a_bad_grouping_is_refused(fit, by, message):
    with pytest.raises(sa.DataError, match=message):
        sa.indicators(fit, by=by)


@pytest.mark.filterwarnings("ignore:The reference.s weights sum to")
def test_a_group_that_is_empty_in_some_draws_is_kept():
    people = population(areas=20, size=400)
    sample = people[(people.index % 4 > 0) & ((people["area"] > 0) | (people["place"] == "rural"))]
    reference = people.loc[::2, ["age", "place"]].assign(weight=2.0)
    idata = short_fit(prepared(sample, reference, areas=range(21)), draws=100)
    assert (idata["posterior"]["area_size"][..., :20] == sample.groupby("area").size().values).any()
    table = sa.indicators(idata, ["mean", "median"], by=["area", "place"])
    assert len(table) == 2 * 21 * 2
    assert table[["hpdi_lower", "hpdi_upper"]].stack().between(10, 90).all()


def test_a_model_that_cannot_tell_subgroups_apart_says_so():
    data = prepared(SAMPLE.assign(band=SAMPLE["age"] // 20), weights=None, strata="band")
    with pytest.warns(sa.ModelWarning, match="too little difference between the subgroups"):
        sa.indicators(short_fit(data, "scott_smith"), by="place")


def test_known_means_set_the_subgroups_sizes_or_the_model_says_that_they_do_not():
    people = PEOPLE.assign(urban=(PEOPLE["place"] == "urban") * 1.0)
    means = people.groupby("area").agg(urban=("urban", "mean"), size=("y", "size")).reset_index()
    sample = people[people.index % np.where(people["urban"], 4, 12) == 0]
    data = prepared(sample, population=means, covariates=["urban"])
    totals = sa.indicators(short_fit(data), "total", by="urban")["pm"]
    np.testing.assert_allclose(totals, people.groupby("urban")["y"].sum(), rtol=0.03)
    with pytest.warns(sa.ModelWarning, match="not by the known means"):
        sa.indicators(short_fit(data, "bhf"), "total", by="urban")


@pytest.mark.parametrize("by", ["region", ["region", "area"]])
def test_sensitivity_is_drawn_for_any_groups_of_areas(fit, by):
    table = sa.sensitivity(fit, [0.5, 1, 2], by=by)
    first = sa.plots.sensitivity_curves(table).axes[0].lines[0]
    np.testing.assert_allclose(first.get_ydata(), table["pm"].iloc[:: len(table) // 3])


def test_doubt_of_an_areas_spread_widens_it_and_keeps_the_mean(fit, monkeypatch):
    doubted = sa.indicators(fit, [np.mean, np.var], draws=100)
    monkeypatch.setattr("smallarea.models.population.estimated._DISPERSION_SD", 0)
    sure = sa.indicators(fit, [np.mean, np.var], draws=100)
    error = np.hypot(doubted["psd"], sure["psd"]) / np.sqrt(200)
    assert np.all(np.abs(doubted["pm"] - sure["pm"]) < 4 * error)
    assert np.all(doubted.loc["var", "psd"] > sure.loc["var", "psd"])
