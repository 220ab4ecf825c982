"""Text files as people save them."""

import unicodedata

import numpy as np
import pandas as pd
import pytest

import smallarea as sa
from messy import alone, as_text, assert_same, notes, prepare, reference, sample, saved, with_cell
from smallarea.data.reading import ReadOptions, open_table

CLEAN = as_text(sample())
BODY = CLEAN.split("\n", 1)[1]
DIALECTS = {
    "semicolons and decimal commas": as_text(sample(), ";", ","),
    "quoted decimal commas": as_text(sample(), ",", ","),
    "tabs": as_text(sample(), "\t"),
    "bars": as_text(sample(), "|"),
    "1,234.50": as_text(sample(), ",", ".", ","),
    "1.234,50": as_text(sample(), ";", ",", "."),
    "1 234,50": as_text(sample(), ";", ",", "\u202f"),
    "1'234.50": as_text(sample(), ";", ".", "'"),
    "CRLF": as_text(sample(), end="\r\n"),
    "CR": as_text(sample(), end="\r"),
    "doubled CR": as_text(sample(), end="\r\r\n"),
    "all quoted": as_text(sample(), quote_all=True),
    "no last line end": CLEAN.rstrip(),
    "DOS end mark": CLEAN + "\x1a",
    "empty rows": "\n\n" + CLEAN.replace("\n", "\n\n,,,\n  \n"),
    "title": "Income study, wave 2, 2024, draft, by county\n\n" + CLEAN,
    "padded title": "income,,,\n,,,\n" + CLEAN,
    "title with a lone quote": '"Income study\n' + CLEAN,
    "Excel's sep line": "sep=;\n" + as_text(sample(), ";"),
    "trailing delimiters": CLEAN.replace("\n", ",\n"),
    "trailing delimiters in rows": "county,age,sex,income\n" + BODY.replace("\n", ",\n"),
    "spaces around cells": CLEAN.replace(",", " , "),
    "header's case and spaces": " County,AGE\xa0,Sex ,\u200bIncome\n" + BODY,
    "wrapped last name": as_text(sample().assign(**{"Any other\ncomment": "none"})),
    "wrapped first name": as_text(sample().reset_index(names="Serial\nnumber")),
    "wrapped comments": as_text(sample().assign(note="Well, yes, and no,\nbut, then, again")),
    "decomposed accents": unicodedata.normalize("NFD", CLEAN),
    "row numbers": sample().to_csv(),
}


@pytest.mark.parametrize("name", DIALECTS)
def test_dialects(tmp_path, name):
    assert_same(prepare(saved(tmp_path, DIALECTS[name])))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_unicode_encodings(tmp_path, encoding):
    assert_same(prepare(saved(tmp_path, CLEAN, encoding=encoding)))


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("cp1252", ["Köln", "Málaga", "Besançon"]),
        ("cp1250", ["Łódź", "Wrocław", "Białystok"]),
        ("cp1251", ["Москва", "Казань", "Новосибирск"]),
    ],
)
def test_a_code_page_is_guessed_aloud_or_named(tmp_path, encoding, names):
    path = saved(tmp_path, sample().assign(county=names * 20), encoding=encoding)
    with pytest.warns(sa.DataWarning, match=f"read as {encoding}.*encoding="):
        assert set(prepare(path).areas) == set(names)
    assert set(prepare(path, encoding=encoding).areas) == set(names)


def test_an_unknown_code_page(tmp_path):
    with pytest.raises(sa.DataError, match="cannot be read as klingon"):
        prepare(saved(tmp_path, CLEAN, encoding="cp1252"), encoding="klingon")


def read(folder, text, name="x", **options):
    table = open_table(saved(folder, text), "sample", [name], ReadOptions(**options))
    return table.numbers(name).tolist()


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        ("x,y\n1.234,a\n2.500,b", {}, [1.234, 2.5]),
        ("x;y\n1.234;0,5\n2.500;1", {}, [1234, 2500]),
        ("x;y\n1,234;0,5\n2,500;1", {}, [1.234, 2.5]),
        ('x,y\n"1,234",0.5\n950,1', {}, [1234, 950]),
        ("x;y\n1.234;a\n2.500;b", {"decimal": ","}, [1234, 2500]),
        ("x;y\n1.234;a\n2.500;b", {"decimal": "."}, [1.234, 2.5]),
        ("x,y\n1.25,a\n2.500,b", {"decimal": ","}, [1.25, 2.5]),
        ("x;y\n1.234.567;a\n1.234;b", {}, [1234567, 1234]),
        ("x;y\n12,34,567;a\n1;b", {}, [1234567, 1]),
        ("x;y\n\u22121,5;a\n+2E3;b\n,5;c", {}, [-1.5, 2000, 0.5]),
        ("x\n25,3\n26,1\n27", {}, [25.3, 26.1, 27]),
    ],
)
def test_numbers(tmp_path, text, options, expected):
    assert read(tmp_path, text, **options) == expected


@pytest.mark.parametrize(
    "text", ["x;y\n1.234;a\n2;b", 'x,y\n"1,234",a\n2,b', 'x,answers\n1.234,"1,3"\n2,4']
)
def test_an_unclear_decimal_mark_is_not_guessed(tmp_path, text):
    with pytest.raises(sa.DataError, match=r"could be .* 1 row \(line 2\).*decimal="):
        read(tmp_path, text)


def test_mixed_decimal_marks_are_refused(tmp_path):
    with pytest.raises(sa.DataError, match=r"text where a number belongs \('2,5'\).*line 4"):
        read(tmp_path, "x;y\n1.5;a\n3.5;a\n2,5;b")


@pytest.mark.parametrize("mark", ["", " ", "NA", "N/A", "n/a", ".", "#N/A", "NaN", "#NULL!"])
@pytest.mark.parametrize("column", ["income", "county", "sex"])
def test_missing_marks(tmp_path, mark, column):
    with pytest.raises(sa.DataError, match=rf"'{column}' .* missing in 1 row \(line 5\)"):
        prepare(saved(tmp_path, with_cell(sample(), column, mark)))


def test_na_can_be_an_area(tmp_path):
    path = saved(tmp_path, sample().replace("Köln", "NA"))
    with pytest.raises(sa.DataError, match="If 'NA' is a real value.*na_values="):
        prepare(path)
    assert "NA" in prepare(path, na_values=["."]).areas


@pytest.mark.parametrize("code", ["-99", "-99.00", "-99,0"])
def test_a_missing_code_in_any_spelling(tmp_path, code):
    with pytest.raises(sa.DataError, match="missing in 1 row"):
        prepare(saved(tmp_path, with_cell(sample(), "income", code)), na_values="-99")


@pytest.mark.parametrize(
    "pair", [("TRUE", "FALSE"), ("yes", "no"), ("Y", "N"), (" Yes", "NO "), ("1.0", "0.0")]
)
def test_yes_and_no_outcomes(tmp_path, pair):
    event = np.arange(60) % 4 == 0
    data = prepare(saved(tmp_path, sample().assign(income=np.where(event, *pair))))
    np.testing.assert_array_equal(data.y, event)
    assert data.is_binary


def test_other_two_valued_outcomes():
    male = sample()["sex"] == "male"
    with pytest.warns(sa.DataWarning, match="share with 'male'.*event="):
        np.testing.assert_array_equal(alone(outcome="sex").y, male)
    np.testing.assert_array_equal(alone(outcome="sex", event="Female").y, ~male)


@pytest.mark.parametrize("spelling", ["Male ", "MALE", "\xa0male", "male\u200b", "ｍａｌｅ"])
def test_other_spellings_of_a_label(tmp_path, spelling):
    other = saved(tmp_path, reference().replace("male", spelling), "reference.csv")
    assert_same(prepare(other=other))
    assert_same(prepare(with_cell(sample(), "sex", spelling, [0])))


def test_matched_spellings_are_reported():
    assert "'Male ' as 'male'" in notes(prepare(other=reference().replace("male", "Male ")))


def test_true_matches_one_and_yes():
    volunteers = sample().assign(sex=sample()["sex"] == "male")
    for yes, no in [(1, 0), ("yes", "no")]:
        other = reference().assign(sex=np.where(reference()["sex"] == "male", yes, no))
        np.testing.assert_allclose(prepare(volunteers, other).weights, prepare().weights)


@pytest.mark.parametrize(
    ("volunteers", "theirs", "shown"),
    [
        (["06", "07", "10"], [10, 6, 7], ("06", "07", "10")),
        (["6", "7", "10"], [10.0, 6.0, 7.0], (6, 7, 10)),
        (["6.0", "7.0", "10.0"], ["10", "6", "7"], (6, 7, 10)),
        (["06", "6", "7"], ["7", "06", "6"], ("06", "6", "7")),
        (["1.1", "1.10", "1.20"], ["1.20", "1.1", "1.10"], ("1.1", "1.10", "1.20")),
        (["1", "1,000", "2"], ["2", "1", "1,000"], ("1", "1,000", "2")),
    ],
)
def test_area_codes(tmp_path, volunteers, theirs, shown):
    population = pd.DataFrame({"county": theirs, "size": [300, 100, 200]})
    data = alone(saved(tmp_path, sample().assign(county=volunteers * 20)), population=population)
    assert data.areas == shown
    assert dict(zip(data.areas, data.population.sizes, strict=True)) == dict(
        zip(shown, [100, 200, 300], strict=True)
    )


def test_zero_padded_codes_are_labels_unless_they_have_bins(tmp_path):
    path = saved(tmp_path, sample().assign(age=["05", "10", "15"] * 20))
    assert alone(path, covariates=["age"]).covariates[0].levels == ("05", "10", "15")
    assert alone(path, covariates=["age"], bins={"age": 2}).x[:3, 0].tolist() == [5, 10, 15]


@pytest.mark.parametrize("delimiter", ",;\t")
def test_a_neighbour_list_whose_labels_hold_commas(tmp_path, delimiter):
    strata = prepare().strata
    edges = pd.DataFrame({"a": strata[:-1], "b": strata[1:]})
    path = saved(tmp_path, "Neighbours\n" + edges.to_csv(sep=delimiter))
    assert prepare(neighbors=path).neighbors.edges.tolist() == [[0, 1], [1, 2], [2, 3]]
