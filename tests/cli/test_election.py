"""From an election's files to its seats."""

import tomllib

import pandas as pd
import pytest

import smallarea as sa

FLAGS = (
    "sample.csv --outcome vote --among voted --area district --covariates educ "
    "--population population.csv --area-table results.csv --electorate electorate "
    "--results Heritage=Heritage,Progress=Progress,Centre=Centre --results Coast=Coast "
    "--past-vote last_vote --available Coast=coast_stands,Renewal=renewal_stands --seats 2"
)


@pytest.fixture
def election(run, tmp_path):
    example = sa.examples.election()
    for name, write in example.writers().items():
        write(tmp_path / name)
    cells = example.population.groupby(["district", "educ"], as_index=False)["size"].sum()
    cells.to_csv(tmp_path / "population.csv", index=False)
    return example


@pytest.mark.usefixtures("election", "no_pictures")
def test_a_run_writes_the_seats_the_winners_and_the_turnout(run, tmp_path):
    ended = run(f"fit {FLAGS} --benchmark voted=0.67 --draws 10 --tune 10 --chains 2 --seed 1")
    assert "The 60 seats" in ended.out
    out = tmp_path / "out"
    assert pd.read_csv(out / "seats.csv")["pm"].sum() == pytest.approx(60)
    assert pd.read_csv(out / "winners.csv")["p_win"].sum() == pytest.approx(30)
    sizes = pd.read_csv("results.csv")["electorate"]
    assert pd.read_csv(out / "membership.csv")["pm"] @ sizes / sizes.sum() == pytest.approx(0.67)
    assert tomllib.loads((out / "run.toml").read_text())["results"]["Coast"] == "Coast"
    again = run("check --config out/run.toml --out again")
    assert again.code == 0
    assert "seats.csv, winners.csv, membership.csv" in " ".join(again.out.split())


def test_previous_takes_a_new_party_and_membership(run, tmp_path, election):
    table = election.area_table.assign(a=0.5, b=0.3, c=0.2, t=0.6)
    table.to_csv(tmp_path / "results.csv", index=False)
    ended = run(f"check {FLAGS} --previous Heritage=a,Progress=b,Centre=c,Renewal=,Coast=,voted=t")
    assert ended.code == 0
    assert "previous from t" in " ".join(ended.out.split())
