"""Winners and seats, against counts by hand and a closed form."""

import html
import re

import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import to_rgba
from scipy import stats

import smallarea as sa
from support import LABELS, asked, polled, short_fit

ELECTION = sa.examples.election()
SEATS = pd.Series(np.arange(30) % 4 + 1, ELECTION.area_table["district"])
NAMES = dict(zip(["Heritage", "Progress", "Centre"], LABELS, strict=False))


@pytest.fixture(scope="module")
def fit():
    """Its parties have labels that a page or a plot could obey."""
    given = ELECTION.arguments | {"population": ELECTION.population, "map": ELECTION.map}
    given["results"] = {NAMES.get(party, party): party for party in given["results"]}
    table = ELECTION.area_table.assign(members=SEATS.to_numpy())
    data = sa.prepare(ELECTION.sample.replace(NAMES), **given, area_table=table, seats="members")
    return short_fit(data, draws=100, tune=60)


def total_draws(idata):
    return idata["total_error"]["area_mean"].stack(sample=("chain", "draw"))


def test_the_chances_and_leads_are_those_of_the_total_errors_draws(fit):
    table, draws = sa.winners(fit), total_draws(fit)
    first = draws.idxmax("category")
    for party in draws["category"].values:
        rows = table.xs(party, level="category")
        np.testing.assert_allclose(rows["p_win"], (first == party).mean("sample"), atol=0.006)
        shares = fit["posterior"]["area_mean"]
        lead = shares.sel(category=party) - shares.drop_sel(category=party).max("category")
        np.testing.assert_allclose(rows["pm"], lead.mean(("chain", "draw")))
    np.testing.assert_allclose(table["p_win"].groupby("area").sum(), 1)
    absent = ~sa.data_of(fit).available.ravel()
    assert (table.loc[absent, "p_win"] == 0).all()


def test_seats_are_counted_in_each_draw_and_hold_the_truth(fit):
    table, first = sa.seats(fit), total_draws(fit).idxmax("category").to_pandas()
    won = pd.DataFrame({party: SEATS @ (first == party).astype(int) for party in table.index})
    np.testing.assert_allclose(table["pm"], won.mean(), atol=0.05)
    np.testing.assert_allclose(table["p_majority"], (won > SEATS.sum() / 2).mean(), atol=0.006)
    assert table["p_most"].sum() == pytest.approx(1)
    assert (won.ge(table["total_lower"]) & won.le(table["total_upper"])).mean().min() >= 0.945
    assert (won.le(table["total_lower"]).mean() >= 0.025).all()
    truth = SEATS.groupby(ELECTION.votes.idxmax(axis=1).replace(NAMES)).sum()
    assert truth.between(*table.loc[truth.index, ["total_lower", "total_upper"]].T.values).all()


def test_seats_may_be_given_in_any_form(fit):
    table = sa.seats(fit)
    for given in ("members", SEATS[::-1], SEATS.to_dict()):
        pd.testing.assert_frame_equal(sa.seats(fit, given), table)
    assert sa.seats(fit, 2)["pm"].sum() == pytest.approx(60)


def test_a_contest_may_be_decided_in_larger_areas(fit):
    shares = sa.indicator_draws(fit, by="region", total_error=True).unstack("domain")
    is_first = shares == shares.max("category")
    expected = is_first.mean(("indicator", "chain", "draw")).to_series()
    table = sa.winners(fit, by="region")
    np.testing.assert_allclose(table["p_win"], expected[table.index])
    votes = dict.fromkeys(shares["region"].values.tolist(), 3)
    np.testing.assert_allclose(
        sa.seats(fit, votes, by="region")["pm"], 3 * table["p_win"].groupby("category").sum()
    )


@pytest.mark.parametrize(
    ("options", "told"),
    [
        ({"seats": SEATS[1:]}, "lacks 1 area: 'Aldmoor'"),
        ({"seats": SEATS.to_dict() | {"Atlantis": 3}}, "that the fit lacks: 'Atlantis'"),
        ({"seats": SEATS / 2}, "seats has 0.5"),
        ({"seats": 0}, "Give a whole number"),
        ({"seats": "electorate"}, "does not keep a column 'electorate'"),
        ({"by": "region"}, "those of its groups"),
        ({"by": ["region", "age"]}, "one grouping"),
    ],
)
def test_wrong_seats_are_refused(fit, options, told):
    with pytest.raises(sa.DataError, match=told):
        sa.seats(fit, **options)


def test_two_sides_share_one_bias_so_the_seats_move_together():
    """All 40 areas poll 52%, with no error to speak of but a shared bias."""
    sample = pd.DataFrame({"area": np.arange(40).repeat(2), "side": ["for", "against"] * 40})
    sample["n"] = [520_000, 480_000] * 40
    data = sa.prepare(sample, outcome="side", event="for", frequency="n", area="area")
    idata = short_fit(data, bias=(0.1, 0), draws=500, tune=50)
    # The bias is normal, given a scale whose log has an SD of 0.5.
    scales = 0.1 * np.exp(0.5 * stats.norm.ppf((np.arange(999) + 0.5) / 999) - 0.25)
    chance = stats.norm.cdf(np.log(52 / 48) / scales).mean()
    table = sa.seats(idata)
    assert table.loc["for", "p_majority"] == pytest.approx(chance, abs=4 * (0.15 / 1000) ** 0.5)
    assert table.loc["for", ["total_lower", "total_upper"]].tolist() == [0, 40]
    leads = sa.winners(idata)["pm"].unstack()
    np.testing.assert_allclose(leads[["for", "against"]], [[0.04, -0.04]] * 40, atol=0.002)


def test_waves_have_their_own_winners_and_what_is_no_contest_is_told():
    people, sample = asked()
    waves = sample.assign(day=sample.index % 2)
    idata = short_fit(polled(people, waves, outcome="party", wave="day"), draws=20, tune=20)
    assert sa.winners(idata).index.names == ["area", "wave", "category"]
    np.testing.assert_allclose(sa.seats(idata)["pm"].groupby("wave").sum(), 6)
    one = short_fit(polled(people, sample, outcome="party", event="red"), draws=20, tune=20)
    with pytest.warns(sa.DataWarning, match="wins only with over half"):
        sa.winners(one)
    with pytest.raises(sa.DataError, match="is a number, and has no winner"):
        sa.seats(short_fit(polled(people, sample, outcome="years"), draws=20, tune=20))


def test_the_map_has_each_favourites_colour(fit):
    chances = sa.winners(fit)["p_win"].unstack()
    colours = dict(zip(chances, ["red", "blue", "green", "purple", "black"], strict=True))
    fills = sa.plots.winners(fit, colours=colours).axes[0].collections[0].get_facecolors()
    outlines = list(sa.data_of(fit).outlines.labels)
    for area, row in chances.iterrows():
        is_full = np.allclose(fills[outlines.index(area)], to_rgba(colours[row.idxmax()]))
        assert is_full == (row.max() >= 0.9)


@pytest.mark.usefixtures("no_pictures")
def test_the_report_opens_with_the_seats_and_the_map(fit, tmp_path):
    page = sa.report(fit, tmp_path / "report.html").read_text()
    assert re.findall(r'<h2 id="part-\d+">(.*?)</h2>', page)[:2] == ["Seats", "In brief"]
    opening = html.unescape(page[: page.index('id="part-2"')])
    table = sa.seats(fit)
    party = table["p_most"].idxmax()
    assert f"Of the 73 seats, {party} is expected to win {table['pm'][party]:.0f}" in opening
    assert "The likeliest winner" in opening
    assert LABELS[0] not in page
    assert {"seats", "winners", "membership"} <= set(sa.tables(fit))
