"""A health survey's files, the rules of release, and `smallarea poststratify`."""

import numpy as np
import pandas as pd
import pytest

import smallarea as sa

FLAGS = (
    "survey.csv --outcome diabetes --area county --covariates age,sex,educ --weights weight "
    "--population population.csv --area-table counties.csv --area-names name --bias 0"
)


@pytest.fixture
def health(run, tmp_path):
    for name, write in sa.examples.health().writers().items():
        write(tmp_path / name)


@pytest.mark.usefixtures("health", "no_pictures")
def test_a_run_suppresses_standardises_and_is_applied_to_another_table(run, tmp_path):
    tables = "--standardize age:18-44=0.53,age:45+=0.47 --by county,age --groups age=65+"
    sampling = "--clusters tract --design-strata region --draws 20 --tune 20 --chains 2 --seed 1"
    ended = run(f"fit {FLAGS} {tables} {sampling} --min-sample 30")
    assert "Do not hand on fit.nc" in ended.told
    fit = sa.load("out/fit.nc")
    whole = sa.summarize(fit)
    is_small = (whole["n"] < 30).to_numpy()
    for name in ("estimates", "publish", "standardized", "estimates_by_county_age"):
        table = pd.read_csv(f"out/{name}.csv")
        assert table.select_dtypes(float)[is_small].isna().all(axis=None)
        assert (table["reliability"][is_small] == "suppressed: sample under 30").all()
    assert ended.out.count("suppressed") == is_small.sum()
    expected = sa.indicators(fit, standardize={"age": {"18-44": 0.53, "45+": 0.47}})["pm"]
    np.testing.assert_allclose(pd.read_csv("out/standardized.csv")["pm"], expected.mask(is_small))

    # The saved fit keeps to its rules, until others are given.
    assert sa.tables(fit)["publish"]["estimate"].isna().tolist() == is_small.tolist()
    assert sa.tables(fit, min_sample=0)["publish"]["estimate"].notna().all()
    run("report out/fit.nc --out again.html")
    assert "suppressed: sample under 30" in (tmp_path / "again.html").read_text()

    stale = run(f"check {FLAGS} --min-sample 50 --force")
    assert stale.code == 2
    assert "may show what this one suppresses" in stale.told

    ended = run("poststratify out/fit.nc population.csv --by sex --indicator total")
    assert "rules of release, which poststratify does not apply" in ended.told
    found = pd.read_csv("poststratified.csv")["pm"].sum()
    assert found == pytest.approx(sa.indicators(fit, "total", by="all")["pm"].item())


@pytest.mark.usefixtures("health")
@pytest.mark.parametrize(
    ("flags", "code", "message"),
    [
        ("", 0, "drawn one by one"),
        ("--standardize age=3", 2, "Write it like age, or"),
        ("--standardize age:0-17=1", 2, "nothing under '0-17'"),
        ("--groups age=65+", 2, "no --by does"),
        ("--max-cv 30", 2, "0.3 for 30%"),
    ],
)
def test_check_tells_before_any_sampling(run, flags, code, message):
    ended = run(f"check {FLAGS} {flags}")
    assert ended.code == code
    assert message in " ".join(ended.out.split()) + ended.told
