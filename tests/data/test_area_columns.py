"""The areas' own columns, and ordered levels, as `prepare` reads them."""

import pickle

import numpy as np
import pandas as pd
import pytest

import smallarea as sa

RNG = np.random.default_rng(0)
SAMPLE = pd.DataFrame({"county": np.arange(240) % 6 + 1, "y": RNG.normal(size=240)})
SAMPLE["age"] = RNG.choice(["under 18", "18-64", "65+", "100 or more"], 240)
SAMPLE["grade"] = RNG.choice(["low", "mid", "high"], 240)
TABLE = pd.DataFrame({"county": [6, 5, 4, 3, 2, 1], "income": [60.0, 50, 40, 30, 20, 10]})
TABLE["region"] = ["b", "b", "b", "a", "a", "a"]
NAMED = {"area_covariates": ["income"], "nested_in": ["region"]}


def prepared(sample=SAMPLE, **options):
    return sa.prepare(sample, outcome="y", area="county", random_seed=1, **options)


def by_area(data):
    return {covariate.name: values.tolist() for covariate, values in data.area_columns.items()}


@pytest.mark.parametrize("source", ["frame", "csv", "sample", "population"])
def test_they_are_joined_by_area_from_any_table(source, tmp_path):
    TABLE.to_csv(tmp_path / "areas.csv", index=False)
    options = {
        "frame": {"area_table": TABLE},
        "csv": {"area_table": tmp_path / "areas.csv"},
        "sample": {"sample": SAMPLE.merge(TABLE)},
        "population": {"population": TABLE.assign(size=900)},
    }[source]
    data = prepared(**options, **NAMED)
    assert by_area(data) == {"income": [10, 20, 30, 40, 50, 60], "region": [0, 0, 0, 1, 1, 1]}
    assert data.overview()["Nested in"] == "region"


def test_a_covariate_that_only_areas_have_is_taken_as_theirs():
    reference = pd.DataFrame({"grade": ["low", "mid", "high"] * 20, "w": 90.0})
    options = {"reference": reference, "reference_weights": "w", "covariates": ["grade", "income"]}
    data = prepared(SAMPLE.merge(TABLE), **options)
    assert [covariate.name for covariate in data.covariates] == ["grade"]
    assert by_area(data) == {"income": [10, 20, 30, 40, 50, 60]}
    assert any("'income' has one value in each area" in note for note in data.notes)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (TABLE[1:], "no row for 1 area: 6"),
        (TABLE.drop(columns="income"), "income"),
        (pd.concat([TABLE, TABLE[:1].assign(income=1)]), "several values in 1 area: 6"),
        (TABLE.assign(income=[np.nan, 5, 4, 3, 2, 1]), "income"),
        (TABLE.assign(income=[np.inf, 5, 4, 3, 2, 1]), "income"),
    ],
)
def test_a_bad_table_is_refused(table, message):
    with pytest.raises(sa.DataError, match=message):
        prepared(area_table=table, **NAMED)


def test_what_is_not_used_is_told():
    longer = pd.concat([TABLE, TABLE[:1].assign(county=7)])
    assert prepared(area_table=longer, **NAMED).areas[-1] == 7
    data = prepared(area_table=longer, population=TABLE[["county"]].assign(size=900), **NAMED)
    assert any("1 area with no population" in note for note in data.notes)
    with pytest.warns(sa.DataWarning, match="'income' has one value in every area"):
        assert "income" not in by_area(prepared(area_table=TABLE.assign(income=1), **NAMED))
    with pytest.warns(sa.DataWarning, match="smallest first"):
        prepared(area_table=TABLE.assign(part=[1, 2, 2, 3, 3, 4]), nested_in=["region", "part"])


def in_order(data):
    (covariate,) = data.covariates
    return [covariate.levels[i] for i in np.argsort(covariate.ranks)]


def test_the_order_of_levels():
    grades = ["low", "mid", "high"]
    factor = SAMPLE.assign(grade=pd.Categorical(SAMPLE["grade"], grades, ordered=True))
    assert in_order(prepared(factor, covariates=["grade"])) == grades
    assert in_order(prepared(covariates=["grade"], ordered={"grade": grades})) == grades
    ages = ["under 18", "18-64", "65+", "100 or more"]
    assert in_order(prepared(covariates=["age"], ordered=["age"])) == ages
    with pytest.warns(sa.DataWarning, match="alphabetical"):
        assert in_order(prepared(covariates=["grade"], ordered=["grade"])) == sorted(grades)
    with pytest.raises(sa.DataError, match="lacks or repeats 'high'"):
        prepared(covariates=["grade"], ordered={"grade": grades[:2]})
    with pytest.raises(sa.DataError, match="covariate in ordered="):
        prepared(covariates=["grade"], ordered=["age"])


def found_order(levels, kind=np.array):
    column = kind(np.resize(levels, len(SAMPLE)))
    return in_order(prepared(SAMPLE.assign(band=column), covariates=["band"], ordered=["band"]))


@pytest.mark.parametrize(
    "levels",
    [
        [".5 l", "1 l", "2.5 l"],
        ["0,5 kg", "1,25 kg", "1,5 kg", "2 kg"],
        ["less than $900", "$900 to $9,999", "$10,000 or more"],
        ["1. never", "2. often", "10. always"],
        ["1st", "2nd", "10th"],
        ["1 year", "2 years", "10 years"],
        ["-5 C", "-1 C", "3 C"],
    ],
)
def test_numbers_in_labels_give_their_order(levels):
    assert found_order(levels) == levels


@pytest.mark.parametrize(
    "levels", [["50k", "200k", "1M"], ["6 months", "1 year", "2 years"], ["€5", "€90", "€1.000"]]
)
def test_numbers_in_different_units_are_warned_of_and_yield_to_a_factor(levels):
    with pytest.warns(sa.DataWarning, match="whose units may differ"):
        found_order(levels)
    if levels != sorted(levels):
        assert found_order(levels, lambda values: pd.Categorical(values, levels)) == levels


def test_an_area_covariate_must_vary_among_the_sampled_areas():
    table = pd.DataFrame({"county": range(1, 8), "income": [5] * 6 + [900]})
    with pytest.warns(sa.DataWarning, match="one value in every area with a sample"):
        assert not by_area(prepared(area_table=table, area_covariates=["income"]))


def test_data_pickled_without_area_columns_have_none():
    data = prepared()
    del vars(data)["area_columns"]
    assert pickle.loads(pickle.dumps(data)).overview() == prepared().overview()
