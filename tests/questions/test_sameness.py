"""One question, asked in two ways, gets one answer, with each kind of evidence."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy.special import softmax

import smallarea as sa
from smallarea.data.checking.waves import Waves
from support import VIEWS, short_fit

PARTIES, KEYS = ["red", "blue", "green"], ["area", "old", "sex"]
KINDS = ["previous", "benchmark", "reference", "checks"]
DRAWS = 400

# "all" has every kind of evidence at once. Of the kinds alone, all but one take turns in CI.
CASES = [
    *(pytest.param(kind, 12, marks=pytest.mark.slow) for kind in ("all", "none", "previous")),
    *(pytest.param(kind, 12, marks=pytest.mark.exhaustive) for kind in KINDS[1:]),
]
cases = pytest.mark.parametrize(("evidence", "areas"), CASES)
at_200_areas_too = pytest.mark.parametrize(
    ("evidence", "areas"), [*CASES, pytest.param("all", 200, marks=pytest.mark.slow)]
)


@cache
def country(areas):
    """People, volunteers who lean by a hidden trait, a reference, and the areas' earlier shares."""
    rng = np.random.default_rng(areas)
    # Age and sex are independent in each area, so the cells hold no more than their margins do.
    cells = pd.MultiIndex.from_product([range(areas), ["no", "yes"], ["f", "m"]], names=KEYS)
    young = rng.integers(100, 400, areas)
    sizes = np.column_stack([young, young, 500 - young, 500 - young]).ravel()
    people = cells.repeat(sizes).to_frame(index=False)
    trait, old = rng.normal(size=len(people)), (people["old"] == "yes").to_numpy()
    leanings = rng.normal([0.6, 0, -0.6], 0.5, (areas, 3))
    utilities = leanings[people["area"]] + np.outer(0.5 * trait + 0.6 * old - 0.3, [1, 0, -1])
    people["party"] = np.array(PARTIES)[rng.gumbel(utilities).argmax(axis=1)]
    people["view"] = np.array(VIEWS)[np.digitize(rng.normal(utilities[:, 0]), [-0.5, 0.3, 1.1])]
    people["other"] = rng.logistic(0.5 * trait) > 0
    odds = np.exp(0.3 * trait + 0.8 * old)
    sample = people[rng.random(len(people)) < (1000 + 30 * areas) * odds / odds.sum()]
    reference = people.sample(500, random_state=0).assign(weight=len(people) / 500)
    table = pd.DataFrame(softmax(rng.normal(leanings, 0.1), axis=1), columns=PARTIES)
    views = pd.crosstab(people["area"], people["view"], normalize="index")
    table[VIEWS] = softmax(rng.normal(np.log(views[VIEWS]), 0.1), axis=1)
    table["area"], table["region"] = range(areas), [f"r{area % 3}" for area in range(areas)]
    return people, sample, reference, table


def question(evidence, areas, outcome="party", event=None):
    """The arguments of `prepare`, and those of `fit`."""
    people, sample, reference, table = country(areas)
    kinds, answers = KINDS if evidence == "all" else [evidence], people[outcome].unique()
    given = {"sample": sample, "population": people.groupby(KEYS, as_index=False).size()}
    given |= {"outcome": outcome, "event": event, "area": "area", "covariates": KEYS[1:]}
    given |= {"area_table": table, "nested_in": ["region"], "random_seed": 1}
    given["outcome_levels"] = VIEWS if outcome == "view" else None
    options = {}
    if "previous" in kinds:
        given["previous"] = event or {answer: answer for answer in answers}
    if "reference" in kinds:
        given |= {"reference": reference, "reference_weights": "weight"}
    if "checks" in kinds:
        given["checks"] = {"other": people["other"].mean()}
    if "benchmark" in kinds:
        shares = people[outcome].value_counts(normalize=True)
        options["benchmark"] = shares[event] if event else shares.to_dict()
    return given, options


def answer(data, options):
    """The estimates by area, and those of one subgroup, with their total error's SD."""
    idata = short_fit(data, draws=DRAWS, tune=150, **options)
    parts = []
    for by in ("area", "old"):
        draws, total = (sa.indicator_draws(idata, by=by, total_error=t) for t in (False, True))
        dims = ("indicator", "chain", "draw")
        table = pd.DataFrame(
            {"pm": draws.mean(dims).to_series(), "sd": total.std(dims).to_series()}
        )
        parts.append(table.droplevel("wave") if "wave" in table.index.names else table)
    return pd.concat(parts, keys=["area", "old"])


@cache
def usual(evidence, areas, outcome="party", event=None):
    given, options = question(evidence, areas, outcome, event)
    return answer(sa.prepare(**given), options)


def assert_same(first, second, evidence, slack=0.0):
    """But for Monte Carlo error, and `slack` SDs where the two models are only nearly one.

    The draws are worth at least half their number, and the total error's heavy tails double the
    error in its SD. A reference is weighed by a covariance from the same draws, which adds more.
    """
    second, error = second.loc[first.index], np.sqrt(2 / DRAWS)
    gaps = (first["pm"] - second["pm"]) / first["sd"]
    of_means = 1.6 * error if evidence in ("reference", "all") else error
    assert np.sqrt((gaps**2).mean()) < 2 * of_means + slack
    assert gaps.abs().max() < 4.5 * of_means + 3 * slack
    ratios = np.log(first["sd"] / second["sd"])
    assert abs(ratios["area"].mean()) < 1.5 * error + slack / 2
    assert ratios.abs().max() < 4.5 * error + slack


def assert_identical(first, second):
    pd.testing.assert_frame_equal(first, second, atol=1e-6, rtol=0)


@at_200_areas_too
def test_two_categories_are_a_yes_or_a_no(evidence, areas):
    """`prepare` makes any two answers binary, so they are made categories here."""
    given, options = question(evidence, areas, event="blue")
    data = sa.prepare(**given)
    previous = (
        None if data.previous is None else np.column_stack([1 - data.previous, data.previous])
    )
    data = replace(data, categories=("other", "blue"), previous=previous)
    options = {name: {"blue": share} for name, share in options.items()}
    found = answer(data, options).xs("blue", level="category")
    assert_same(usual(evidence, areas, event="blue"), found, evidence)


@at_200_areas_too
def test_one_wave_is_none(evidence, areas):
    """`prepare` refuses a single wave, so it is added here."""
    given, options = question(evidence, areas, event="blue")
    data = sa.prepare(**given)
    waves = Waves("day", (7,), np.zeros(1), np.zeros(data.n_rows, int), np.zeros(500, int))
    options = {name: {7: share} for name, share in options.items()}
    assert_same(
        usual(evidence, areas, event="blue"), answer(replace(data, waves=waves), options), evidence
    )


@at_200_areas_too
@pytest.mark.parametrize("party", ["red", "blue"])
def test_a_category_is_its_binary_fit(evidence, areas, party, request):
    if (party, areas) == ("blue", 200):
        reason = "A later answer is a product of stages. Among 200 areas, one is 1.4 SDs away."
        # That is the bound, to within Monte Carlo error, so the draws decide which side it is on.
        request.applymarker(pytest.mark.xfail(reason=reason, raises=AssertionError, strict=False))
    found = usual(evidence, areas).xs(party, level="category")
    # The commonest answer is one stage. The next is a product of two, which is another model.
    slack = 0.0 if party == "red" else 0.3
    assert_same(usual(evidence, areas, event=party), found, evidence, slack)


@cases
def test_collapsed_rows_are_their_respondents(evidence, areas):
    given, options = question(evidence, areas)
    rows = given["sample"].groupby([*KEYS, "party", "other"], as_index=False).size()
    data = sa.prepare(**given | {"sample": rows, "frequency": "size"})
    assert_same(usual(evidence, areas), answer(data, options), evidence)


@cases
def test_a_scale_may_be_listed_from_either_end(evidence, areas):
    given, options = question(evidence, areas, "view")
    data = sa.prepare(**given | {"outcome_levels": VIEWS[::-1]})
    assert_same(usual(evidence, areas, "view"), answer(data, options), evidence)


@cases
def test_the_answers_labels_play_no_part(evidence, areas):
    (given, options), names = question(evidence, areas), {"red": "a", "blue": "c", "green": "b"}
    for table in given.keys() & {"sample", "reference"}:
        given[table] = given[table].replace({"party": names})
    if "previous" in given:
        given["previous"] = {names[party]: party for party in PARTIES}
    options = {
        k: {names[party]: shares[party] for party in PARTIES} for k, shares in options.items()
    }
    found = answer(sa.prepare(**given), options)
    found = found.rename({new: old for old, new in names.items()}, level="category")
    assert_same(usual(evidence, areas), found, evidence)


def shuffled(given):
    def mixed(value):
        if isinstance(value, list):
            return [mixed(each) for each in value]
        return value.sample(frac=1, random_state=0) if isinstance(value, pd.DataFrame) else value

    return {name: mixed(value) for name, value in given.items()}


def with_margins(given):
    cells = given["population"]
    margins = [cells.groupby(["area", key], as_index=False)["size"].sum() for key in KEYS[1:]]
    return given | {"population": margins}


@cases
def test_the_order_of_every_tables_rows_plays_no_part(evidence, areas):
    given, options = question(evidence, areas)
    assert_identical(usual(evidence, areas), answer(sa.prepare(**shuffled(given)), options))


@pytest.mark.filterwarnings("ignore::smallarea.ModelWarning")
@pytest.mark.parametrize("population", ["margins", "reference", "weights"])
def test_nor_does_it_where_the_population_is_drawn(population):
    given, options = question("all", 12, event="red")
    given = with_margins(given) if population == "margins" else given | {"population": None}
    if population != "reference":
        given |= {"reference": None, "reference_weights": None}
    if population == "weights":
        weights = np.random.default_rng(0).uniform(5, 12, len(given["sample"]))
        given |= {"sample": given["sample"].assign(w=weights), "weights": "w"}
    fits = [
        short_fit(sa.prepare(**tables), draws=20, tune=20, **options)
        for tables in (given, shuffled(given))
    ]
    for read in ({}, {"by": "old"}, {"indicator": "share_above", "threshold": 0.5}):
        columns = ["pm", "total_lower", "total_upper"]
        assert_identical(*(sa.indicators(idata, **read)[columns] for idata in fits))


@cases
def test_margins_are_the_cells_that_they_settle(evidence, areas):
    given, options = question(evidence, areas)
    assert_same(
        usual(evidence, areas), answer(sa.prepare(**with_margins(given)), options), evidence
    )
