"""`check` shows what `fit` would do, and both refuse before any sampling."""

from pathlib import Path

import pandas as pd
import pytest

import smallarea as sa
from smallarea.cli import flags, job
from support import short_fit


@pytest.fixture(scope="module")
def already_prepared():
    return {}


@pytest.fixture
def prepared_once(monkeypatch, already_prepared):
    """Cases that read the same two files with the same flags share the prepared data."""
    prepare = job.prepared

    def shared(settings, seed):
        given = settings.of(*flags.OF_PREPARE, flags.DIRECT_ESTIMATES)
        key = repr(given), Path("sample.csv").read_bytes(), Path("reference.csv").read_bytes()
        if key not in already_prepared:
            already_prepared[key] = prepare(settings, seed)
        return already_prepared[key]

    monkeypatch.setattr(job, "prepared", shared)


@pytest.mark.parametrize("command", ["check", "fit"])
def test_the_memory_is_told_and_too_many_draws_are_refused(run, data, command):
    _, out, err = run(f"{command} {data} --draws 10 --tune 10")
    assert "about 0.3 GB" in " ".join((out + err).split())
    code, _, err = run(f"{command} {data} --draws 100000000000 --force")
    assert code == 2
    assert "would not fit in memory" in err


def test_check_shows_the_plan_and_writes_nothing(run, data, tmp_path):
    before = set(tmp_path.rglob("*"))
    code, out, _ = run(f"check {data} --family lognormal --by area,sex --indicator median")
    assert code == 0
    for words in ("1,530 units", "crossed", "lognormal", "gibbs", "indicators_by_area_sex.csv"):
        assert words in out
    assert not any(word in out for word in ("Strata", "Weights", "Neighbours"))
    assert max(map(len, out.splitlines())) <= 80
    assert "Neighbours" in run(f"check {data} --model spatial").out
    assert set(tmp_path.rglob("*")) == before


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ("--covariates agee", "Did you mean 'age'"),
        ("--family binary", "more than two values"),
        ("--model bhf --family normal", "Unknown option of bhf 'family'"),
        ("--model fay_herriot", "needs the result of prepare_areas"),
        ("--sampler exact", "The exact sampler serves"),
        ("--interactions sex:agee", "agee"),
        ("--option selection_bias=-1", "selection_bias is -1"),
        ("--benchmark North=25", "benchmark names 'North'"),
        ("--bias -1", "bias"),
        ("--target-accept 2", "target_accept is 2"),
        ("--by area,eductaion", "eductaion"),
        ("--indicator medain", "Did you mean 'median'"),
        ("--indicator share_above", "threshold"),
        ("--q 0.5", "belong to an indicator"),
        ("--title Z\udcfcrich", "not valid Unicode"),
        ("--map-picture-only", "needs a map"),
        ("--size weight", "is for a table of direct estimates"),
        ("--by sex --out taken", "estimates_by_sex.csv' exists"),
        ("--out settled", "run.toml' exists"),
        ("--out . --force --area-table estimates.csv", "is an input"),
        ("--outcome tall --benchmark 25", "belongs to one outcome"),
        ("--outcome tall --family tall=ordinal,bmi=binary", "Outcome 'bmi'"),
    ],
)
@pytest.mark.usefixtures("prepared_once")
def test_check_and_fit_give_the_same_refusal(run, data, bmi, tmp_path, more, message):
    bmi.sample.assign(tall=bmi.sample.index % 2).to_csv("sample.csv", index=False)
    for path in map(Path, ("taken/estimates_by_sex.csv", "settled/run.toml", "estimates.csv")):
        path.parent.mkdir(exist_ok=True)
        path.write_text("mine")
    before = set(tmp_path.rglob("*"))
    checked, fitted = (run(f"{command} {data} {more}") for command in ("check", "fit"))
    assert (checked.code, fitted.code) == (2, 2)
    assert message in checked.err.splitlines()[-1]
    assert checked.err.splitlines()[-1] == fitted.err.splitlines()[-1]
    assert "Fitting" not in fitted.err
    assert set(tmp_path.rglob("*")) == before


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ("--model bhf --option transform=sqrt", "Unknown transform 'sqrt'"),
        ("--model pitman_yor --option n_clusters=1", "n_clusters is 1"),
        ("--model bhf --priors 'sigmma=HalfNormal(1)'", "Did you mean 'sigma'"),
    ],
)
@pytest.mark.usefixtures("prepared_once")
def test_check_finds_what_the_model_itself_refuses(run, data, more, message):
    ended = run(f"check {data} {more}")
    assert (ended.code, message in ended.told) == (2, True)


@pytest.mark.usefixtures("prepared_once")
def test_an_earlier_runs_table_is_told_of(run, data):
    Path("out").mkdir()
    Path("out/estimates_by_race.csv").write_text("earlier")
    assert "leaves 'estimates_by_race.csv'" in run(f"check {data} --by sex").told


def test_the_map_may_be_for_the_picture_only(run, tmp_path):
    for name, write in sa.examples.poll().writers().items():
        write(tmp_path / name)
    command = "check sample.csv --outcome support --area district --map districts.geojson"
    assert "pairs of neighbour" in run(command).out
    drawn = run(f"{command} --map-key district --map-picture-only").out
    assert "30 outlines" in drawn and "pairs of neighbour" not in drawn


def test_compare_refuses_what_is_no_comparison(run, data, bmi):
    assert "--family is for crossed" in run(f"compare {data} --family lognormal").told
    ended = run(f"compare {data} --models bhf,crossed --weightings equal --family binary")
    assert (ended.code, "Fitting" in ended.err) == (2, False)
    sample = pd.concat([bmi.sample, bmi.sample["bmi"].rename("again")], axis=1)
    both = sa.prepare(sample, outcome=["bmi", "again"], area="county")
    sa.save(short_fit(both, "bhf", draws=20), "both.nc")
    assert "holds the outcomes 'bmi', 'again'" in run("compare both.nc").told
