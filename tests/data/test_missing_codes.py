"""Codes for "no answer": named by column, or warned of."""

import numpy as np
import pandas as pd
import pytest

import smallarea as sa
from messy import alone, assert_same, prepare, reference, sample, with_cell
from smallarea.cli.flags import READING
from smallarea.cli.settings import Settings
from smallarea.data.checking.missing_codes import likely_codes
from writers import WRITERS, written

NUMBERED = sample().assign(county=np.arange(60) % 10, yes=np.arange(60) % 3 // 2)


@pytest.mark.parametrize("suffix", WRITERS)
def test_a_code_is_missing_in_its_own_column_alone(tmp_path, suffix):
    path = written(tmp_path, with_cell(NUMBERED, "yes", 9), suffix)
    with pytest.warns(sa.DataWarning, match="Dropped 1 row"):
        data = alone(path, outcome="yes", na_values={" Yes": [9]}, missing="drop")
    assert_same(data, alone(NUMBERED.drop(3), outcome="yes"))


def test_the_usual_texts_still_count_unless_they_are_replaced():
    volunteers = with_cell(with_cell(sample(), "sex", "Don’t KNOW", [1]), "county", "NA", [2])
    with pytest.warns(sa.DataWarning, match="Dropped 2 rows"):
        prepare(volunteers, na_values={"sex": "don't know"}, missing="drop")
    with pytest.warns(sa.DataWarning, match="Dropped 1 row"):
        assert (
            "NA"
            in prepare(volunteers, na_values={"sex": "don't know", "*": []}, missing="drop").areas
        )


def test_it_serves_every_table_and_function():
    with pytest.warns(sa.DataWarning, match="Dropped 1 row of the reference"):
        prepare(other=with_cell(reference(), "age", -9), na_values={"age": -9}, missing="drop")
    table = pd.DataFrame({"a": [-9, 1, 2, 3, 4], "e": [1, -9, 2, 3, 5], "se": 1})
    data = sa.prepare_areas(table, area="a", estimate="e", standard_error="se", na_values={"e": -9})
    assert (data.areas, data.y.tolist()) == ((1, 2, 3, 4, -9), [2, 3, 5, 1])


def test_the_flags():
    def reading_options(**typed):
        return Settings.read([READING], typed).reading

    options = reading_options(na_values=["y=-9,99", "age=999", "y=98"], na_value=["NULL"])
    assert options["na_values"] == {"*": ["NULL"], "y": ["-9", "99", "98"], "age": ["999"]}
    with pytest.raises(sa.DataError, match="Name the column too"):
        reading_options(na_values=["99"])
    with pytest.warns(sa.DataWarning, match="use --na-values"):
        reading_options(na_value=["y=9"])


def test_a_column_that_no_table_has_is_refused():
    with pytest.raises(sa.DataError, match="na_values= names 'incme'.* Did you mean 'income'"):
        prepare(na_values={"incme": [-9]})


def ordinary(kind, seed=0, size=600):
    rng = np.random.default_rng(seed)
    return {
        "binary": lambda: rng.integers(2, size=size),
        "scale": lambda: rng.integers(1, 6, size),
        "centred scale": lambda: rng.integers(-3, 4, size),
        "ten points": lambda: rng.integers(11, size=size),
        "age": lambda: rng.integers(18, 91, size),
        "old age": lambda: rng.integers(60, 100, size),
        "count": lambda: rng.negative_binomial(2, 0.5, size),
        "change": lambda: rng.normal(0, 3, size).round(),
        "percent": lambda: (100 * rng.beta(5, 2, size)).round(),
        "income": lambda: rng.lognormal(8, 1, size).round(),
        "bmi": lambda: rng.normal(27, 4, size).round(1),
    }[kind]().astype(float)


@pytest.mark.parametrize(
    ("kind", "codes", "rows"),
    [
        ("binary", [-9], 1),
        ("binary", [7, 9], 20),
        ("binary", [-1], 20),
        ("binary", [-9, 99], 20),
        ("scale", [8, 9], 20),
        ("scale", [-2, -1], 20),
        ("ten points", [77, 88, 98, 99], 3),
        ("centred scale", [-99, 9], 20),
        ("age", [999], 1),
        ("age", [99], 70),
        ("age", [-9, -8], 10),
        ("income", [-1], 10),
        ("income", [9999998, 9999999], 5),
        ("income", [-666666666], 1),
        ("bmi", [99.9], 4),
        ("bmi", [-1], 1),
        ("bmi", [-3, -2, -1], 3),
        ("change", [-99], 4),
    ],
)
def test_likely_codes_are_found(kind, codes, rows):
    assert likely_codes(np.append(ordinary(kind), np.repeat(codes, rows))) == codes


@pytest.mark.parametrize(
    "kind", ["centred scale", "ten points", "old age", "count", "change", "percent", "income"]
)
@pytest.mark.parametrize("size", [60, 2000])
def test_ordinary_values_seldom_look_like_codes(kind, size):
    assert np.mean([bool(likely_codes(ordinary(kind, s, size))) for s in range(100)]) <= 0.03


@pytest.mark.parametrize(
    ("column", "code", "changes"),
    [
        ("yes", -9, {"outcome": "yes"}),
        ("yes", 99, {"outcome": "yes", "event": 1}),
        ("sex", "Refused", {"outcome": "sex", "event": "male"}),
        ("age", 999, {"covariates": ["age"]}),
        ("yes", 9, {"covariates": ["yes"], "categorical": ["yes"]}),
        ("sex", "-9", {"covariates": ["sex"]}),
        ("county", -9, {}),
        ("age", 9999, {"weights": "age"}),
    ],
)
def test_the_warning_names_the_code_and_the_remedy(column, code, changes):
    volunteers = with_cell(NUMBERED, column, code, [3, 8])
    remedy = rf"na_values={{'{column}': \['?{code}'?\]}}"
    with pytest.warns(sa.DataWarning, match=rf"'{column}' .* in 2 rows \(rows 3, 8\).*{remedy}"):
        alone(volunteers, **changes)
    assert alone(volunteers, na_values={column: []}, **changes).n == 60


def test_in_a_table_of_direct_estimates():
    table = pd.DataFrame({"a": range(8), "e": [-666666666, *np.linspace(3, 9.5, 7)], "se": 1})
    with pytest.warns(sa.DataWarning, match=r"'e' .*\(-666666666\)"):
        sa.prepare_areas(table, area="a", estimate="e", standard_error="se")


def test_among_equal_weights():
    with pytest.warns(sa.DataWarning, match=r"'weight' .*\(99999\)"):
        prepare(other=with_cell(reference().assign(weight=50), "weight", 99999))


def test_among_the_answers_of_households():
    people = pd.DataFrame({"a": 1, "home": range(6), "y": ["good", "poor", "Refused"] * 2})
    names = {"area": "a", "outcome": "y", "household": "home"}
    with pytest.warns(sa.DataWarning, match="'Refused'"):
        sa.prepare_households(people, **names)
    with pytest.warns(sa.DataWarning, match="Dropped 2 rows"):
        data = sa.prepare_households(people, **names, na_values={"y": "Refused"}, missing="drop")
    assert data.categories == ("good", "poor") and data.area_totals.tolist() == [[2, 2]]


def test_a_census_says_why_its_rows_are_not_dropped():
    census = with_cell(pd.concat([sample()] * 2, ignore_index=True), "age", 999)
    with pytest.raises(sa.DataError, match='missing="drop" does not apply'):
        alone(covariates=["age"], population=census, na_values={"age": 999}, missing="drop")
