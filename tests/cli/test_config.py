"""Settings in a TOML file, and the file that repeats a run."""

import os
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import smallarea as sa
from smallarea.cli.config import config_text
from smallarea.cli.flags import OF_A_RUN, flags_of
from smallarea.cli.settings import Settings

BY_HAND = """\
# Mine
sample = "sample.csv"
reference = "reference.csv"
reference_weights = "weight"
outcome = "bmi"
area = "county"
covariates = ["age", "race", "sex"]
model = "bhf"
"""
TYPED = {
    "outcome": ["view,visits"],
    "covariates": ['"age, years",sex', "educ"],
    "ordered": ["age", "educ=low,high"],
    "bins": ["age=20,40.5,90", "income=5"],
    "event": ["view=for", "view=unsure, or none"],
    "outcome_levels": ["visits=0,1,2"],
    "exposure": ["visits=years"],
    "previous": ["view:for=for_2020,unsure=", "visits=before"],
    "family": ["view=binary,visits=count"],
    "checks": ["veteran=0.07,owns_home"],
    "population": ["ages.csv", "more/sexes.csv"],
    "trim": ["none"],
    "totals": ["sex:f=520,sex:m=480,age=41000"],
    "bounds": ["0.3,3"],
    "na_values": ["income=-9,99"],
    "na_value": ["?"],
    "interactions": ["region:educ,area:sex"],
    "option": ["transform=log", "theta_prior=[25, 2]", "weighted=null"],
    "priors": ["sigma=HalfNormal(10)", "beta=Normal(mu=0, sigma=2)"],
    "bias": ["0.3,0.25"],
    "benchmark": ["view:North:2021-03=0.4,visits=1.2"],
    "benchmark_se": ["0.01"],
    "persistence": ["0.9"],
    "change": ["0.6,0.3"],
    "among": ["view=asked"],
    "available": ["view:for=offered"],
    "results": ["Red=red,Blue=blue", "Green=green"],
    "seats": ["3"],
    "by": ["area,educ", "region"],
    "q": ["0.1,0.9"],
    "groups": ["age=18-64,65+", "educ:degree=BA,PhD"],
    "standardize": ["sex,age:18-64=0.83,age:65+=0.17"],
    "cv_limits": ["0.2,0.3"],
    "map_picture_only": [True],
    "log_likelihood": [False],
}
PLAIN = {"N": "12", "NUMBER": "0.25"}


def stored(text, tmp_path, **typed):
    (tmp_path / "run.toml").write_bytes(text if isinstance(text, bytes) else text.encode())
    return Settings.read(OF_A_RUN, typed, config=tmp_path / "run.toml")


def test_every_flag_comes_back_from_the_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    typed = {k: [PLAIN.get(v.kind.metavar, "text")] for k, v in flags_of(*OF_A_RUN).items()}
    typed |= {k: [True] for k, v in flags_of(*OF_A_RUN).items() if not v.kind.metavar} | TYPED
    first = Settings.read(OF_A_RUN, typed, Path("sample.csv"))
    Path("run.toml").write_text(config_text(first.values, OF_A_RUN, Path()), "utf-8")
    again = Settings.read(OF_A_RUN, {}, config=Path("run.toml"))
    assert again.values == first.values
    assert again.values.keys() == {"sample", *typed}
    assert again.sampling["benchmark"] == {"view": {"North:2021-03": 0.4}, "visits": 1.2}


@given(st.text(min_size=1) | st.sampled_from(['a,"b"\n', "a\r\nb", "x = 0", "C:\\n", "'''"]))
def test_any_name_comes_back(tmp_path, name):
    values = {"sample": tmp_path / "s.csv", "outcome": [name], "area": name, "title": name}
    values |= {"covariates": [name], "by": [[name, name]], "bins": {name: 3}, "event": name}
    values |= {"ordered": {name: [name]}, "benchmark": {name: 0.5}, "na_values": {name: [name]}}
    assert stored(config_text(values, OF_A_RUN, tmp_path), tmp_path).values == values


def test_flags_override_and_withdraw_keys(tmp_path):
    text = BY_HAND + 'random-seed = 3\nby = "sex"\nlog-likelihood = true\n[bins]\nage = 5\n'
    found = stored(text, tmp_path, covariates=["sex"], area=[""], log_likelihood=[False]).values
    assert (found["covariates"], found["log_likelihood"], "area" in found) == (
        ["sex"],
        False,
        False,
    )
    assert (found["seed"], found["by"], found["bins"]) == (3, [["sex"]], {"age": 5})
    assert found["reference"] == tmp_path / "reference.csv"


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_from_windows_is_read(tmp_path, encoding):
    text = "sample = 'data\\poll.csv'\r\ntitle = \"Zürich\"\r\n"
    found = stored(text.encode(encoding), tmp_path).values
    assert found == {"sample": tmp_path / "data/poll.csv", "title": "Zürich"}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('covarates = ["age"]', "unknown key 'covarates'. Did you mean 'covariates'"),
        ('[fit]\narea = "a"', r"take out the line \[fit\]"),
        ("force = true", "only when --force is typed"),
        ('draws = "100"', 'draws = "100". Give a whole number without quotes'),
        ("draws = true", "Give a whole number"),
        ("draws = 2", "Give a whole number of 4 or more"),
        ('log-likelihood = "no"', "Give true or false"),
        ('covariates = "age,sex"', r'as in covariates = \["age", "sex"\]'),
        ('by = ["area", "educ"]', "for one that crosses the two"),
        ("by = [[]]", "--by has no column"),
        ('[priors]\nsigma = "HalfNormal(1)"\ndraws = 9', "move 'draws' above it"),
        ("seed = 1\nrandom-seed = 2", "sets seed twice"),
        ('sample = "C:\\Users\\poll.csv"', "line 1.*forward slashes"),
        ('sample = "data\\new.csv"', "forward slashes"),
        ('sample = "https://example.org/a.csv"', "a file on this computer"),
        ("area = county", "`area = county`.*text in quotes"),
        ("area = \u201ccounty\u201d", "straight quotes"),
        ('area =\xa0"county"', "no-break"),
        ("bias = 0,3", "decimals with a point"),
        ('title = "Zürich"'.encode("cp1252"), "Save it as UTF-8"),
        (b"PK\x03\x04\0\0", "no file of settings"),
    ],
)
def test_a_mistake_is_refused_with_its_remedy(tmp_path, text, message):
    with pytest.raises(sa.DataError, match=message):
        stored(text, tmp_path)


@pytest.mark.slow
def test_the_written_file_repeats_the_run_after_the_project_is_moved(run, monkeypatch):
    Path("project").mkdir()
    for name in ("sample.csv", "reference.csv"):
        shutil.move(name, "project")
    Path("project/run.toml").write_text(BY_HAND + 'weighting = "unequal"\nout = "."\n')
    first = run("fit --config project/run.toml --by sex --draws 250 --force")
    assert first.code == 0
    assert Path("project/run.toml").read_text().startswith(BY_HAND)
    assert "go in repeat.toml" in first.told
    written = tomllib.loads(Path("project/repeat.toml").read_text())
    assert f"seed {written['seed']}," in first.out
    assert not written.keys() & {"force", "out"}
    assert max(map(len, first.out.splitlines())) <= 80

    shutil.move("project", "moved")
    Path("elsewhere").mkdir()
    monkeypatch.chdir("elsewhere")
    command = "-m smallarea fit --config ../moved/repeat.toml --out again"
    with subprocess.Popen([sys.executable, *command.split()], stdout=subprocess.PIPE) as again:
        # A reader that stops early, as `head` does, must not cost the files.
        again.stdout.close()
    assert again.returncode == 0
    for name in ("estimates.csv", "estimates_by_sex.csv"):
        assert Path("again", name).read_text() == Path("../moved", name).read_text()
    sheets = pd.read_excel("again/tables.xlsx", None, engine="calamine")
    assert list(sheets)[:2] == ["estimates", "estimates_by_sex"]


def test_a_written_file_is_replaced_like_any_result_until_it_is_edited(run, tmp_path):
    Path("again").mkdir()
    text = config_text(stored(BY_HAND, tmp_path).values, OF_A_RUN, Path("again"))
    Path("again/run.toml").write_text(text)
    assert "run.toml' exists" in run("check --config again/run.toml --out again").told
    in_place = "check --config again/run.toml --out again --force"
    assert "report.html, run.toml" in " ".join(run(in_place).out.split())
    with Path("again/run.toml").open("a") as file:
        file.write("chains = 2\n")
    assert "report.html, repeat.toml" in " ".join(run(in_place).out.split())


@pytest.mark.skipif(not Path("/dev/fd").is_dir(), reason="needs named pipes")
def test_settings_may_come_through_a_pipe_but_tables_may_not(run):
    reading, writing = os.pipe()
    os.write(writing, BY_HAND.encode())
    os.close(writing)
    assert "1,530 units" in run(f"check --config /dev/fd/{reading}").out
    ended = run(f"check /dev/fd/{reading} --outcome bmi")
    os.close(reading)
    assert (ended.code, "is a pipe" in ended.told) == (2, True)


def test_compare_takes_a_fits_file_and_says_what_it_passes_over(run):
    Path("run.toml").write_text(BY_HAND + 'models = ["weighted"]\nweightings = ["equal"]\n')
    ended = run("compare --config run.toml")
    assert (ended.code, "no use for 'model'" in ended.told) == (0, True)
    assert ended.out.split("\n")[2].split() == ["area", "estimate", "lower", "upper"]
    assert "Did you mean 'model'" in run("fit --config run.toml").told
