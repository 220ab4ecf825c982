"""The paper's models on NHANES III, against values from JAGS."""

import json
import subprocess
import sys

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytest

import smallarea as sa
from support import assert_same_posterior, moments, quiet_fit

OPTIONS = {"pitman_yor": {"n_clusters": 10, "theta_prior": (27, 2)}}


@pytest.fixture(scope="module")
def complete(outside):
    return sa.prepare(
        outside / "nhanes3/complete.csv",
        outcome="bmi",
        area="county",
        covariates=["age", "race", "sex"],
        weights="weight",
        strata="stratum",
        neighbors=outside / "nhanes3/neighbors.csv",
        random_seed=1,
    )


@pytest.mark.parametrize(
    "name",
    [
        *sa.models.PAPER_MODELS[:4],
        *(pytest.param(name, marks=pytest.mark.slow) for name in sa.models.PAPER_MODELS[4:]),
    ],
)
def test_posterior_matches_jags(name, complete, outside):
    idata = quiet_fit(complete, name, **OPTIONS.get(name, {}))
    expected = pd.read_csv(outside / "nhanes3/expected.csv").query("model == @name")
    by_variable = expected.groupby(expected["quantity"].str.split("[").str[0])
    assert {"area_mean", "sigma"} <= set(by_variable.groups)
    for variable, own in by_variable:
        mean, sd, error = moments(idata, variable)
        assert np.all(np.abs(mean - own["mean"]) <= 4 * np.hypot(error, own["mcse"])), variable
        np.testing.assert_allclose(sd, own["sd"], rtol=0.1, err_msg=variable)
    table = sa.summarize(idata)
    assert table["r_hat"].max() <= 1.01
    assert table["ess"].min() >= 1000
    if json.loads(idata.attrs["settings"])["sampler"] == "nuts":
        assert not idata["sample_stats"]["diverging"].any()


@pytest.mark.exhaustive
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", sa.models.PAPER_MODELS[:5])
def test_plain_pm_sample_converges(name, complete):
    model = getattr(sa.models, name)(complete)
    assert type(model) is pm.Model
    idata = pm.sample(model=model, chains=4, random_seed=1, progressbar=False)
    assert idata["sample_stats"]["diverging"].mean() <= 0.001
    assert az.rhat(idata["posterior"]["area_mean"]).max() <= 1.01
    whole = sa.predict(model, idata, random_seed=1)
    assert sa.summarize(whole)["ess"].min() >= 1000
    assert_same_posterior(whole, quiet_fit(complete, name), ["area_mean"])


@pytest.mark.exhaustive
def test_the_command_compares_the_papers_models_at_its_defaults(outside, tmp_path):
    files = [outside / "nhanes3/sample.csv", "--reference", outside / "nhanes3/reference.csv"]
    columns = "--outcome bmi --area county --covariates age,race,sex --reference-weights weight"
    command = [sys.executable, "-m", "smallarea", "compare", *files, *columns.split()]
    done = subprocess.run([*command, "--seed", "1", "--out", tmp_path], capture_output=True)
    assert done.returncode == 0, done.stderr.decode()
    assert pd.read_csv(tmp_path / "comparison.csv")["converged"].tolist() == [True] * 14


def test_the_data_contradict_the_strata_models(complete):
    with pytest.warns(sa.ModelWarning) as caught:
        sa.fit(complete, "spatial_robust", random_seed=1, progressbar=False)
    said = " ".join(str(warning.message) for warning in caught)
    assert "no area effect" in said
    assert "below the weighted mean" in said


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::smallarea.DataWarning")
def test_crossed_takes_many_categorical_covariates(outside):
    names = ["private", "nace", "size"]
    data = sa.prepare(
        outside / "jobs/admin.csv",
        outside / "jobs/jvs.csv",
        outcome="single_shift",
        area="region",
        covariates=names,
        categorical=names,
        reference_weights="weight",
        random_seed=1,
    )
    overall = sa.indicators(quiet_fit(data), by="all").loc["all"]
    # The doubly robust estimate of R's nonprobsvy.
    assert overall["hpdi_lower"] < 0.703464 < overall["hpdi_upper"]
    assert overall["psd"] < 2 * 0.0117  # Its standard error there.
    assert data.areas[0] == "02"


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::smallarea.ModelWarning")
def test_census_prediction_beats_direct_estimates(outside):
    census, sample = (pd.read_csv(outside / f"eusilc/{n}.csv") for n in ("population", "sample"))
    covariates = [c for c in census if c not in ("eqIncome", "state", "district")]
    data = sa.prepare(
        sample, outcome="eqIncome", area="district", covariates=covariates, population=census
    )
    line = 0.6 * census["eqIncome"].median()
    statistics = {"mean": np.mean, "median": np.median, "poverty_rate": lambda y: np.mean(y < line)}
    idata = quiet_fit(data, "bhf", draws=100, transform="box-cox")
    for name, statistic in statistics.items():
        truth, own = (t.groupby("district")["eqIncome"].agg(statistic) for t in (census, sample))
        estimates = sa.indicators(idata, name, threshold=line if name == "poverty_rate" else None)[
            "pm"
        ]
        assert len(estimates) == 94
        assert ((estimates - truth)[own.index] ** 2).mean() < ((own - truth) ** 2).mean(), name
