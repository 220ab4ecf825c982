"""A population that is given as a list of margins."""

import numpy as np
import pandas as pd
import pytest

import smallarea as sa
from smallarea.models.population.base import Streams
from smallarea.models.population.choice import population_of
from support import asked, assert_covers, short_fit

PEOPLE, SAMPLE = asked()
COVARIATES = ["old", "party"]


def margin(*keys):
    return PEOPLE.groupby(list(keys), as_index=False).size()


def prepared(*margins, sample=SAMPLE, **changes):
    arguments = {"outcome": "y", "area": "area", "covariates": COVARIATES, "random_seed": 1}
    return sa.prepare(sample, population=list(margins), **arguments | changes)


def drawn_cells(data, draws=200, sampled=1.0):
    """Each cell's units with the sample's, in a row for each cell and a column for each draw."""
    population = population_of(data)
    shares = population.counts(population.draw(data, Streams(np.arange(draws)[:, None])))
    rest = (data.population.sizes - data.area_counts)[population.area]
    x = np.vstack([population.x, data.x]).astype(int)
    keys = {own.name: np.array(own.levels)[x[:, j]] for j, own in enumerate(data.covariates)}
    index = pd.MultiIndex.from_frame(
        pd.DataFrame({"area": np.append(population.area, data.area), **keys})
    )
    return pd.DataFrame(np.vstack([(shares * rest).T, np.full((data.n, draws), sampled)]), index)


def test_every_draw_meets_margins_by_area_and_overall():
    cells = drawn_cells(prepared(margin("party"), margin("area", "old")))
    for keys in (["area", "old"], ["party"]):
        found = cells.groupby(keys).sum()
        np.testing.assert_allclose(found, margin(*keys)[["size"] * 200], rtol=5e-3)


@pytest.mark.parametrize("has_reference", [False, True])
def test_the_joint_is_the_seeds_and_as_uncertain(has_reference):
    reference = PEOPLE[::5].drop(columns="y").assign(w=5)
    given = {"reference": reference, "reference_weights": "w"} if has_reference else {}
    data = prepared(margin("area", "old"), margin("area", "party"), **given)
    cells = drawn_cells(data, sampled=0)
    table = cells.groupby(["area", "old", "party"]).sum().loc[3]
    logs = np.log(table.loc["True"] / table.loc["False"])
    odds_ratio = logs.loc["red"] - logs.loc["blue"]
    seed = pd.crosstab(*((reference if has_reference else SAMPLE)[k] for k in COVARIATES))
    seed = seed[["blue", "red"]].to_numpy()
    error = np.sqrt((1 / seed).sum())
    assert odds_ratio.mean() == pytest.approx(
        np.log(seed[0, 0] * seed[1, 1] / seed[0, 1] / seed[1, 0]), abs=error / 2
    )
    assert odds_ratio.std() == pytest.approx(error, rel=0.25)


def test_a_cell_that_the_sample_lacks_keeps_its_people():
    sample = SAMPLE.query("old or party != 'green'")
    cells = drawn_cells(prepared(margin("old", "party"), margin("area", "old"), sample=sample), 5)
    found = cells.groupby(COVARIATES).sum()
    np.testing.assert_allclose(found, margin(*COVARIATES)[["size"] * 5], rtol=5e-3)


def test_areas_known_by_their_margins_hold_the_truth():
    (people, sample), rng = asked(areas=40, size=40_000, volunteers=4000), np.random.default_rng(1)
    people["y"] = (
        rng.logistic(rng.normal(0, 0.4, 40)[people["area"]] + (people["party"] == "red")) > 0
    )
    sample = people.loc[sample.index].query("party == 'red' or index % 3 == 0")
    margins = [people.groupby(["area", key], as_index=False).size() for key in COVARIATES]
    table = sa.summarize(short_fit(prepared(*margins, sample=sample), tune=150))
    assert_covers(table, people.groupby("area")["y"].mean())


def test_past_vote_known_by_its_shares_removes_selection_on_it():
    people = PEOPLE.assign(y=(PEOPLE["party"] == "red") ^ (PEOPLE.index % 10 == 0))
    sample = people.loc[SAMPLE.index].query("party == 'red' or index % 3 == 0")
    shares = margin("area", "party")
    shares["size"] /= shares.groupby("area")["size"].transform("sum")
    table = sa.summarize(short_fit(prepared(shares, margin("area", "old"), sample=sample)))
    truth = people.groupby("area")["y"].mean()
    assert (table["pm"] - truth).abs().max() < 0.05 < (table["sample_mean"] - truth).min()


def test_subgroup_sizes_follow_the_margins_after_saving(tmp_path):
    data = prepared(margin("area", "old"), margin("area", "party"), outcome="view")
    sa.save(short_fit(data, draws=20, tune=20), tmp_path / "fit.nc")
    counts = sa.indicators(sa.load(tmp_path / "fit.nc"), "total", by=["area", "party"])["pm"]
    found = counts.groupby(["area", "party"]).sum()
    np.testing.assert_allclose(found, margin("area", "party")["size"], rtol=5e-3)


def test_other_models_get_the_areas_shares_and_the_raked_joint():
    data = prepared(margin("area", "old"), margin("party"))
    np.testing.assert_allclose(data.population.means[:, 1], PEOPLE.groupby("area")["old"].mean())
    assert sa.balance(data)["population"]["party[red]"] == pytest.approx(
        PEOPLE["party"].eq("red").mean()
    )


@pytest.mark.parametrize(
    ("margins", "message"),
    [
        ([], "empty list"),
        (
            [margin("area", "old"), margin("party").drop(columns="size")],
            "margin 2 has no column 'size'",
        ),
        ([margin("area", "old"), margin("party")[1:]], "no row for 'party' 'blue'"),
        ([margin("area", "old"), margin("party").replace("red", "rot")], r"sample lacks \('rot'\)"),
        ([margin("area", "old"), margin("area", "party")[3:]], "margin 2 has no units for 1 area"),
    ],
)
def test_refusals(margins, message):
    with pytest.raises(sa.DataError, match=message):
        prepared(*margins)


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (margin("area", "party").eval("size = size * 0.6"), "counts 60% to 60% of the units"),
        (margin("area", "old"), "No margin has 'party'"),
        (
            pd.concat([margin("party").eval("size = size / 2")] * 2),
            "repeats an area or cell in 3 rows",
        ),
    ],
)
def test_warnings(other, message):
    with pytest.warns(sa.DataWarning, match=message):
        prepared(margin("area", "old"), other)


def test_a_margin_by_larger_area_is_refused():
    with pytest.raises(sa.DataError, match="margin 2 is by 'region'"):
        prepared(margin("area", "old"), margin("region", "party"), nested_in=["region"])


def test_margins_that_disagree_are_warned_of():
    swapped = margin("old", "party").assign(old=lambda table: ~table["old"])
    with pytest.warns(sa.DataWarning, match="cannot all be met"):
        population_of(prepared(margin("area", "old"), swapped))


def test_a_margin_reaches_a_level_that_an_areas_sample_lacks():
    sample = SAMPLE[SAMPLE["old"] == SAMPLE["area"] % 2]
    cells = drawn_cells(prepared(margin("area", "old"), margin("party"), sample=sample), 3)
    found = cells.groupby(["area", "old"]).sum()
    np.testing.assert_allclose(found, margin("area", "old")[["size"] * 3], rtol=5e-3)


def test_an_overall_margin_gives_the_size_that_shares_by_area_lack():
    shares = margin("area", "old")
    shares["size"] /= shares.groupby("area")["size"].transform("sum")
    with pytest.warns(sa.DataWarning, match="areas' sizes are unknown"):
        data = prepared(shares, margin("party"))
    assert data.size_known
    assert data.population.total == pytest.approx(len(PEOPLE))
