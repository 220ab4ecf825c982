"""Several outcomes in one call, and in one command."""

import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import smallarea as sa
from support import VIEWS, asked, polled, repeated, short_fit

PEOPLE, SAMPLE = asked()
SAMPLE = SAMPLE.assign(visits=SAMPLE["visits"].mask(SAMPLE.index % 9 == 0))
SHORT = {"draws": 50, "tune": 50}


@pytest.fixture(scope="module")
def data():
    with pytest.warns(sa.DataWarning, match="^Outcome 'visits': Dropped"):
        return polled(
            PEOPLE,
            SAMPLE,
            outcome=["y", "view", "visits"],
            outcome_levels={"view": VIEWS},
            missing="drop",
        )


@pytest.fixture(scope="module")
def fits(data):
    return short_fit(data, family={"visits": "count"}, benchmark={"y": 0.45}, **SHORT)


def test_each_outcome_keeps_its_own_rows_and_the_rest_is_shared(data):
    assert [own.n for own in data.values()] == [len(SAMPLE), len(SAMPLE), SAMPLE["visits"].count()]
    assert list(pickle.loads(pickle.dumps(data))) == list(data)
    assert data["y"].population is data["view"].population
    assert repr(data["view"]) == repr(polled(PEOPLE, SAMPLE, outcome="view", outcome_levels=VIEWS))


def test_one_table_holds_what_each_fit_alone_gives(fits):
    table = sa.summarize(fits)
    assert table.index.names == ["outcome", "area", "category"]
    alone = sa.summarize(short_fit(polled(PEOPLE, SAMPLE), benchmark=0.45, **SHORT))
    np.testing.assert_allclose(table.loc["y"], alone)
    assert len(table) == 6 * (1 + len(VIEWS) + 1)
    assert sa.indicators(fits, by="all")["pm"]["y", "all", ""] == pytest.approx(0.45)
    assert "dispersion" in fits["visits"]["posterior"]


def test_they_are_saved_in_one_file(fits, tmp_path):
    sa.save(fits, tmp_path / "fit.nc")
    loaded = sa.load(tmp_path / "fit.nc")
    assert list(loaded) == list(fits)
    pd.testing.assert_frame_equal(sa.contrasts(loaded), sa.contrasts(fits))
    for of_one in (sa.loo, sa.posterior_predictive, sa.plots.traces, sa.balance):
        with pytest.raises(sa.DataError, match=r"Pick one, as in result\['y'\]"):
            of_one(loaded)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"benchmark": 0.4}, "belongs to one outcome"),
        ({"benchmark": {"y": 0.4, "veiw": 0.2}}, "'veiw', which is none of the outcomes"),
        ({"family": "binary"}, "Outcome 'view': .* has categories"),
        ({"model": "bhf"}, "Outcome 'view': bhf cannot"),
    ],
)
def test_every_outcome_is_checked_before_any_is_sampled(data, options, message):
    with pytest.raises(sa.DataError, match=message):
        sa.fit(data, draws=10**9, **options)


@pytest.mark.slow
def test_one_command_writes_one_table_and_one_report(tmp_path):
    people, _, sample = repeated(days=(1, 2, 3))
    keys = ["area", "old", "party", "day", "y", "view"]
    sample.groupby(keys, as_index=False).size().to_csv(tmp_path / "sample.csv", index=False)
    for name in ("old", "party"):
        people.groupby(["area", name]).size().rename("size").to_csv(tmp_path / f"{name}.csv")
    flags = "fit sample.csv --outcome y,view --area area --covariates old,party --frequency size "
    flags += "--wave day --population old.csv --population party.csv --benchmark y:1=0.4,y:3=0.45 "
    flags += "--event view=for --event view=unsure --family y=binary --persistence 0.9 --seed 1"
    command = [sys.executable, "-m", "smallarea"]
    done = subprocess.run([*command, *flags.split()], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    table = pd.read_csv(tmp_path / "out/estimates.csv", index_col=[0, 1, 2])
    assert table.index.names == ["outcome", "area", "wave"]
    seen = sample["view"].isin(["for", "unsure"]).groupby([sample["area"], sample["day"]]).mean()
    np.testing.assert_allclose(table["sample_mean"]["view"], seen)
    assert np.average(table["pm"]["y", :, 3], weights=np.bincount(people["area"])) == pytest.approx(
        0.45
    )
    subprocess.run([*command, "report", "out/fit.nc"], cwd=tmp_path, check=True)
    page = (tmp_path / "report.html").read_text()
    assert page == (tmp_path / "out/report.html").read_text()
    assert "<title>y, view by area</title>" in page
    assert page.count('aria-label="Estimates') == 1


def test_the_outcomes_biases_are_drawn_apart(fits):
    first, second = (
        fits[name]["total_error"]["shared_scale"].values for name in ("view", "visits")
    )
    assert abs(np.corrcoef(first.ravel(), second.ravel())[0, 1]) < 4 / first.size**0.5


def test_a_warning_of_what_they_share_names_none_of_them():
    with pytest.warns(sa.DataWarning, match="^Covariate 'one' has one value") as caught:
        sa.prepare(SAMPLE.assign(one=1), outcome=["y", "party"], covariates=["one"])
    assert len(caught) == 1
