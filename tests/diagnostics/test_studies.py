"""`study`: its scores, its resumption and its executors."""

import numpy as np
import pandas as pd
import pytest

import smallarea as sa
from smallarea.diagnostics.studies import runner
from smallarea.diagnostics.studies.replicates import _scores
from support import population

PEOPLE = population(areas=10)
QUICK = {"outcome": "y", "area": "area", "covariates": ["age", "place"], "progressbar": False}
QUICK |= {"draws": 100}


def test_scores_of_one_replicate():
    table = pd.DataFrame({"estimate": [1, 5], "lower": [0, 4], "upper": [3, 6], "truth": [2, 2]})
    expected = {"areas": 2, "bias": 1, "mse": 5, "coverage": 0.5, "width": 2.5}
    assert _scores(table, 0.95) == pytest.approx(expected | {"interval_score": 2.5 + 40 * 2 / 2})


def test_the_mean_of_an_unbiased_sample_scores_as_theory_says():
    options = QUICK | {"area": None, "sampling": sa.Sampling(200, 100, tilt=0), "replicates": 150}
    row = sa.study(PEOPLE, ["sample_mean"], **options).loc["sample_mean"]
    error = PEOPLE["y"].std() * np.sqrt(1 / 200 - 1 / len(PEOPLE))
    assert abs(row["bias"]) < 3.5 * row["bias_mcse"]
    assert abs(row["rmse"] - error) < 3.5 * row["rmse_mcse"]
    assert abs(row["coverage"] - 0.95) < 3.5 * np.sqrt(0.05 * 0.95 / 150)
    assert row["bias_mcse"] == pytest.approx(error / np.sqrt(150), rel=0.2)


def test_models_and_estimators_remove_the_bias_of_volunteering():
    table = sa.study(PEOPLE, ["sample_mean", "bhf", "doubly_robust:ipw"], replicates=6, **QUICK)
    assert np.all(table["bias"][1:].abs() < table.loc["sample_mean", "bias"] / 3)


def test_quantiles_and_held_out_areas_are_scored_apart():
    options = {"sampling": sa.Sampling(held_out=2), "quantile": 0.85, "replicates": 2}
    table = sa.study(PEOPLE, ["bhf"], **QUICK, **options).loc["bhf"]
    assert list(table.index) == [
        "mean",
        "mean, unsampled",
        "quantile 0.85",
        "quantile 0.85, unsampled",
    ]
    assert table.loc["mean, unsampled", "width"] > 2 * table.loc["mean", "width"]


def test_an_interrupted_study_resumes(tmp_path, monkeypatch):
    whole, run, done = sa.study(PEOPLE, ["bhf"], replicates=4, **QUICK), runner.run_replicate, []

    def interrupted_once(protocol, number):
        done.append(number)
        if done == [0, 1, 2]:
            raise KeyboardInterrupt
        return run(protocol, number)

    monkeypatch.setattr(runner, "run_replicate", interrupted_once)
    options = QUICK | {"replicates": 4, "checkpoint": tmp_path}
    with pytest.raises(KeyboardInterrupt):
        sa.study(PEOPLE, ["bhf"], **options)
    pd.testing.assert_frame_equal(sa.study(PEOPLE, ["bhf"], **options), whole)
    assert done == [0, 1, 2, 2, 3]
    with pytest.raises(sa.DataError, match="another population, methods"):
        sa.study(PEOPLE, ["spatial"], **options)


@pytest.mark.filterwarnings("ignore")
def test_a_dask_cluster_gives_the_serial_result():
    from distributed import Client

    def work(executor):
        options = QUICK | {"replicates": 4, "executor": executor}
        idata = sa.fit(sa.examples.bmi().prepare(), "bhf", draws=100, random_seed=1)
        gini = sa.indicators(idata, "gini", draws=10, executor=executor)
        return sa.study(PEOPLE, ["bhf", "weighted"], **options), gini

    local = {"host": "127.0.0.1", "dashboard_address": None}
    with Client(n_workers=2, threads_per_worker=1, **local) as client:
        shared = work(client.get_executor())
    for one, other in zip(shared, work(None), strict=True):
        pd.testing.assert_frame_equal(one, other)
