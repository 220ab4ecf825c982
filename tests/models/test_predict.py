"""`predict`, and PyMC's and ArviZ's own functions on our fits."""

import json
import warnings
from dataclasses import replace
from functools import cache

import arviz as az
import numpy as np
import nutpie
import pandas as pd
import pymc as pm
import pytensor
import pytest
import xarray as xr
from pymc.model.transform.optimization import freeze_dims_and_data

import smallarea as sa
from support import (
    assert_same_posterior,
    frame,
    plain_survey,
    population,
    prepared,
    quiet_fit,
    samples,
    short_fit,
    survey,
)

PEOPLE = population(areas=8, size=4000)


@cache
def case(name):
    """Small data that suit a builder, and its options."""
    if name in ("crossed", "bhf", "integrated"):
        sample, reference = samples(PEOPLE, reference_has_outcome=name == "integrated")
        # In `integrated` an area with no sample has no finite SD to compare.
        sample = sample if name == "integrated" else sample[sample["area"] != 3]
        sample = sample.assign(w=10 + sample["age"] % 3)
        sizes = PEOPLE.groupby("area").size().rename("size").reset_index()
        own = {"weights": "w"} if name == "crossed" else {}
        return prepared(sample, reference, population=sizes, **own), {}
    if name == "unequal_means":
        return survey(frame(300, 5, 2), np.random.default_rng(0).gamma(3, 2, 300)), {}
    if name == "fay_herriot":
        return sa.examples.milk(), {}
    if name == "binomial":
        table = pd.DataFrame({"area": range(20), "n": 40, "y": np.arange(5, 25) / 40})
        return sa.prepare_areas(table, area="area", estimate="y", sample_size="n"), {}
    if name.startswith("multinomial"):
        return sa.examples.households(areas=20, sampled_areas=10).prepare(), {}
    return plain_survey(400, 10), {"n_clusters": 4} if name == "pitman_yor" else {}


def quiet_predict(model, drawn, **options):
    with warnings.catch_warnings(action="ignore", category=sa.ModelWarning):
        return sa.predict(model, drawn, random_seed=1, **options)


def replicated(idata, model):
    """PyMC's own predictive draws. Any warning fails the test."""
    with pytensor.config.change_flags(mode="FAST_COMPILE"), warnings.catch_warnings():
        if "power_prior" in model.named_vars:
            warnings.filterwarnings("ignore", "The effect of Potentials")
        drawn = pm.sample_posterior_predictive(
            idata.isel(draw=slice(20), missing_dims="ignore"),
            model=model,
            random_seed=1,
            progressbar=False,
        )
    return drawn["posterior_predictive"]["y"]


@pytest.mark.exhaustive  # pm.sample compiles for a minute or so.
@pytest.mark.filterwarnings("ignore::smallarea.ConvergenceWarning", "ignore:::pytensor")
@pytest.mark.parametrize("name", sa.models.MODELS)
def test_predict_after_pm_sample_agrees_with_fit(name, tmp_path):
    data, options = case(name)
    model = getattr(sa.models, name)(data, **options)
    accept = sa.models.MODELS[name].target_accept
    drawn = pm.sample(model=model, chains=2, target_accept=accept, random_seed=1, progressbar=False)
    theirs, ours = quiet_predict(model, drawn), quiet_fit(data, name, **options)
    assert set(theirs["posterior"]) == set(ours["posterior"])
    assert_same_posterior(theirs, ours, ["area_mean"])
    assert list(sa.summarize(theirs)) == list(sa.summarize(ours))
    sa.save(theirs, tmp_path / "fit.nc")
    loaded = sa.load(tmp_path / "fit.nc")
    assert "analyst" in sa.report(loaded, tmp_path / "report.html").read_text()
    assert replicated(loaded, model).shape[2:] == replicated(ours, model).shape[2:]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "sampler",
    [
        "pymc",
        pytest.param("nutpie", marks=pytest.mark.exhaustive),
        pytest.param("advi", marks=pytest.mark.exhaustive),
    ],
)
def test_it_takes_other_samplers_draws(sampler):
    data = case("bhf")[0]
    model = sa.models.bhf(data)
    if sampler == "pymc":
        drawn = pm.sample(
            model=model, nuts_sampler="pymc", chains=2, cores=1, random_seed=1, progressbar=False
        )
    elif sampler == "nutpie":
        drawn = nutpie.sample(nutpie.compile_pymc_model(model), seed=1, progress_bar=False)
    else:
        approximation = pm.fit(20_000, model=model, random_seed=1, progressbar=False)
        drawn = approximation.sample(2000, random_seed=1)
    theirs, ours = quiet_predict(model, drawn), quiet_fit(data, "bhf")
    assert ("approximation" in theirs.attrs["cautions"]) == (sampler == "advi")
    if sampler == "nutpie":
        with pytest.raises(sa.DataError, match="log-densities differ"):
            sa.predict(sa.models.bhf(replace(data, y=data.y[::-1])), drawn)
    if sampler == "advi":
        own, other = sa.summarize(theirs), sa.summarize(ours)
        assert np.all(np.abs(own["pm"] - other["pm"]) < 0.25 * other["psd"])
    else:
        assert_same_posterior(theirs, ours, ["area_mean"])


@pytest.fixture(scope="module")
def sampled():
    """A model, its exact fit, and that fit's parameters laid out as a sampler's own result."""
    data = case("bhf")[0]
    idata = quiet_fit(data, "bhf")
    parameters = idata["posterior"].to_dataset().drop_vars("area_mean")
    stats = {"diverging": parameters["sigma"] < 0}
    drawn = xr.DataTree.from_dict({"posterior": parameters})
    drawn["sample_stats"] = parameters[[]].assign(stats)
    return sa.models.bhf(data), idata, drawn


def test_fit_is_sampling_followed_by_predict(sampled):
    model, idata, drawn = sampled
    before, again = drawn.copy(deep=True), quiet_predict(model, drawn)
    assert drawn.identical(before)
    for group in ("posterior", "total_error"):
        assert again[group]["area_mean"].equals(idata[group]["area_mean"])
    assert sa.compare({"a": again, "b": idata})["elpd_diff"].tolist() == [0, 0]
    pd.testing.assert_frame_equal(sa.indicators(again, "gini"), sa.indicators(idata, "gini"))


def test_it_takes_the_options_of_fit_and_any_order_of_areas(sampled):
    model, _, drawn = sampled
    options = {"benchmark": 52, "bias": 0.2, "random_sizes": "population"}
    reversed_areas = drawn.isel(area=slice(None, None, -1), missing_dims="ignore")
    ours = quiet_fit(case("bhf")[0], "bhf", **options)
    theirs = quiet_predict(model, reversed_areas, **options)
    pd.testing.assert_frame_equal(sa.summarize(theirs), sa.summarize(ours))


def test_it_warns_as_fit_does(sampled):
    model, _, drawn = sampled
    stuck = drawn.copy(deep=True)
    stuck["posterior"]["sigma"].values[0] *= 2
    stuck["sample_stats"]["diverging"].values[0, :50] = True
    with pytest.warns(sa.ConvergenceWarning) as caught:
        idata = quiet_predict(model, stuck)
    assert len(caught) == len(json.loads(idata.attrs["problems"])) == 3
    with pytest.warns(sa.ModelWarning, match="approximation"):
        sa.predict(model, drawn.drop_nodes("sample_stats"))


def test_draws_that_skipped_it_are_not_summarised_in_silence(sampled):
    drawn = sampled[2].copy()
    with pytest.raises(sa.DataError, match="predict"):
        sa.summarize(drawn)
    drawn["posterior"]["area_mean"] = drawn["posterior"]["nu"]
    with pytest.warns(sa.ModelWarning, match="superpopulation"):
        sa.summarize(drawn)
    for function in (sa.indicators, sa.loo, sa.contrasts, lambda own: sa.compare({"a": own})):
        with pytest.raises(sa.DataError, match="predict"):
            function(drawn)


def test_refusals(sampled):
    model, idata, drawn = sampled
    posterior, data = drawn["posterior"].to_dataset(), case("bhf")[0]

    def of(**groups):
        return xr.DataTree.from_dict(groups)

    other_outcome = of(posterior=posterior, observed_data=idata["observed_data"].to_dataset() + 1)
    wrong = {
        "whole fit already": idata,
        "no group posterior": posterior,
        "lack the model's 'rho'": of(posterior=posterior.drop_vars("rho")),
        "have 'psi'": of(posterior=posterior.assign(psi=posterior["rho"])),
        "other values of area": of(posterior=posterior.isel(area=slice(4))),
        "other values of term": of(posterior=posterior.assign_coords(term=list("abc"))),
        "missing or infinite": of(posterior=posterior.where(posterior["draw"] > 0)),
        "dims chain and draw": of(posterior=posterior.sel(chain=0)),
        "other data": other_outcome,
    }
    for message, given in wrong.items():
        with pytest.raises(sa.DataError, match=message):
            sa.predict(model, given)
    with pytest.raises(sa.DataError, match="and then its draws"):
        sa.predict(drawn, model)
    with pytest.raises(sa.DataError, match="need new sampling"):
        sa.predict(model, drawn, random_sizes=True)
    with pytest.raises(sa.DataError, match="other data than"):
        sa.predict(model, drawn, data=plain_survey())
    with pm.Model(coords={"area": data.areas}) as plain:
        pm.Normal("area_mean", dims="area")
    own = of(posterior=posterior[["nu"]].rename(nu="area_mean"))
    with pytest.raises(sa.DataError, match="data=data"):
        sa.predict(plain, own)
    assert sa.summarize(quiet_predict(plain, own, data=data))["n"].sum() == data.n


@pytest.mark.parametrize("name", ["crossed", "bhf", "spatial", "robust", "pitman_yor"])
def test_pymc_and_arviz_take_a_fit_without_warnings(name, tmp_path):
    data, options = case(name)
    sa.save(short_fit(data, name, draws=50, tune=50, **options), tmp_path / "fit.nc")
    idata, model = sa.load(tmp_path / "fit.nc"), getattr(sa.models, name)(data, **options)
    drawn = replicated(idata, model)
    assert abs(drawn.mean() - data.y.mean()) < 4 * data.y.std() / np.sqrt(data.n)
    idata["constant_data"] = idata.constant_data
    assert replicated(xr.DataTree.from_dict(idata.to_dict()), model).shape == drawn.shape
    assert {"sigma", "area_mean[0]"} <= set(az.summary(idata).index)


def test_pymc_still_warns_when_the_data_did_change():
    idata = quiet_fit(plain_survey(400, 10), "scott_smith")
    with pytest.warns(UserWarning, match="Data/coords changed"):
        replicated(idata, sa.models.scott_smith(plain_survey(400, 10, seed=5)))


def test_a_frozen_model_with_a_dim_that_has_no_labels(tmp_path):
    data = plain_survey(120, 8)
    with pm.Model(coords={"area": data.areas}) as model:
        model.add_coord("knot", length=3)
        centre = pm.Normal("centre", pm.Data("guess", np.ones(3), dims="knot"), dims="knot")
        pm.Normal("area_mean", centre.mean(), pm.Data("spread", 2.0), dims="area")
    rng = np.random.default_rng(0)
    draws = {"centre": rng.normal(size=(4, 200, 3)), "area_mean": rng.normal(size=(4, 200, 6))}
    drawn = az.from_dict({"posterior": draws}, dims={"centre": ["knot"], "area_mean": ["area"]})
    for own in (model, freeze_dims_and_data(model)):
        sa.save(quiet_predict(own, drawn, data=data), tmp_path / "fit.nc", force=True)
        idata = sa.load(tmp_path / "fit.nc")
        assert idata["constant_data"]["spread"] == 2
        np.testing.assert_allclose(sa.summarize(idata)["pm"], draws["area_mean"].mean(axis=(0, 1)))
