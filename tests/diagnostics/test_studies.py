"""`study`: its scores, its resumption and its executors."""

import json
import shutil
import warnings
from concurrent.futures import ThreadPoolExecutor
from importlib import metadata
from pathlib import Path

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats
from threadpoolctl import threadpool_info

import smallarea as sa
from smallarea.data.errors import silenced, warn
from smallarea.diagnostics.studies import runner
from smallarea.diagnostics.studies.checkpoints import Checkpoint
from smallarea.diagnostics.studies.replicates import Protocol
from smallarea.diagnostics.summaries import interval_scores
from support import population

PEOPLE = population(areas=10)
QUICK = {"outcome": "y", "area": "area", "covariates": ["age", "place"], "progressbar": False}
QUICK |= {"draws": 100}


def test_scores_of_one_replicate():
    table = pd.DataFrame({"estimate": [1, 5], "lower": [0, 4], "upper": [3, 6], "truth": [2, 2]})
    expected = {"bias": 1, "mse": 5, "coverage": 0.5, "width": 2.5}
    assert interval_scores(table, 0.95) == pytest.approx(
        expected | {"interval_score": 2.5 + 40 * 2 / 2}
    )


def test_the_mean_of_an_unbiased_sample_scores_as_theory_says():
    options = QUICK | {"area": None, "sampling": sa.Sampling(200, 100, tilt=0), "replicates": 150}
    # With no tilt the covariates play no part, and reading them takes most of the time.
    options["covariates"] = []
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
@pytest.mark.slow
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


def test_a_checkpoint_tells_apart_all_that_shapes_a_study(tmp_path):
    def shifted(by):
        return lambda name: pm.Normal(name, by, 1)

    sizes = PEOPLE.groupby("area").size().reset_index(name="size")
    sizes.to_csv(tmp_path / "sizes.csv", index=False)

    def key(frame=PEOPLE, population=None, **options):
        methods = {"m": sa.Method("bhf", {"population": population})}
        protocol = Protocol(frame, "y", "area", [], methods, sa.Sampling(), None, 0.95, 1, options)
        return Checkpoint.at(tmp_path / "saved", protocol).study

    def keys():
        long = pd.concat([sizes] * 50, ignore_index=True)
        return [
            key(),
            key(PEOPLE.rename(columns={"age": "y", "y": "age"})),
            *(key(priors={"theta": pm.Normal.dist(mean, 3)}) for mean in (27, 20)),
            key(priors={"theta": pm.Cauchy.dist(27, 3)}),
            *(key(priors={"theta": pm.Truncated.dist(pm.Gamma.dist(2, 1), top)}) for top in (1, 2)),
            *(key(priors={"theta": shifted(by)}) for by in (1, 2)),
            *(
                key(population=table)
                for table in (long, long.mask(long.index.to_series() == 250, 1))
            ),
            key(population=tmp_path / "sizes.csv"),
        ]

    first = keys()
    assert len(set(first)) == len(first) and keys() == first
    sizes.assign(size=5000).to_csv(tmp_path / "sizes.csv", index=False)
    assert keys()[-1] != first[-1]


def test_a_checkpoint_of_another_version_is_refused(tmp_path, monkeypatch):
    options, version = QUICK | {"replicates": 2, "checkpoint": tmp_path}, metadata.version
    sa.study(PEOPLE, ["sample_mean"], **options)
    monkeypatch.setattr(metadata, "version", lambda n: "99" if n == "smallarea" else version(n))
    with pytest.raises(sa.DataError, match="another version of 'smallarea'"):
        sa.study(PEOPLE, ["sample_mean"], **options)


def test_a_checkpoint_of_the_first_release_resumes(tmp_path):
    shutil.copytree(Path(__file__).parent / "saved/format-1", tmp_path, dirs_exist_ok=True)
    saved = [json.loads(path.read_text())["records"][0] for path in tmp_path.glob("*.json")]
    with pytest.warns(sa.DataWarning, match="2 replicates .* earlier release"):
        table = sa.study("schools", ["bhf"], replicates=2, draws=100, checkpoint=tmp_path)
    expected = np.average([r["bias"] for r in saved], weights=[r["areas"] for r in saved])
    assert table.loc["bhf", "bias"] == pytest.approx(expected)


def test_threads_give_the_serial_result_and_leave_the_process_as_it_was():
    options = QUICK | {"replicates": 8}
    serial = sa.study(PEOPLE, ["weighted", "spatial"], **options)
    before = list(warnings.filters), threadpool_info()
    with ThreadPoolExecutor(4) as executor:
        threaded = sa.study(PEOPLE, ["weighted", "spatial"], **options, executor=executor)
    pd.testing.assert_frame_equal(threaded, serial)
    assert (warnings.filters, threadpool_info()) == before


def test_one_threads_silence_is_not_anothers():
    with silenced() as held, ThreadPoolExecutor(1) as executor:
        warn("ours")
        warnings.warn("a library's", stacklevel=1)
        for emit in (warn, warnings.warn):
            with pytest.raises(UserWarning, match="heard"):
                executor.submit(emit, "heard").result()
    assert held == ["ours"]


def test_prob_reaches_the_estimators():
    half, most = (
        sa.study(PEOPLE, ["weighted", "sample_mean"], **QUICK, replicates=2, prob=prob)["width"]
        for prob in (0.5, 0.95)
    )
    np.testing.assert_allclose(half / most, stats.norm.ppf(0.75) / stats.norm.ppf(0.975))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"quantile": 85}, "quantile is 85"),
        ({"darws": 100}, "Did you mean 'draws'"),
        ({"categorical": ["plce"]}, "Did you mean 'place'"),
        ({"replicates": 2.5}, "whole number"),
    ],
)
def test_refusals_come_before_the_first_replicate(monkeypatch, changes, message):
    monkeypatch.setattr(runner, "run_replicate", lambda *_: pytest.fail("A replicate ran."))
    with pytest.raises(sa.DataError, match=message):
        sa.study(PEOPLE, ["bhf"], **QUICK | changes)


def test_a_method_checks_its_arguments():
    with pytest.raises(sa.DataError, match="Did you mean 'weighting'"):
        sa.Method("bhf", {"weigthing": "ipw"})
    with pytest.raises(sa.DataError, match="sample_mean has no options"):
        sa.Method("sample_mean", options={"by": "all"})
