"""Exports of survey platforms: extra header rows, several ticks in a cell, and long comments."""

import json
from itertools import compress

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import smallarea as sa
from downloads import poll, prepared
from messy import notes, saved

SAMPLE = poll(n=120).assign(y=lambda table: np.where(table["y"], "Yes", "No"))
PLAIN = prepared(SAMPLE, covariates=["sex"])[0]
QUESTIONS = ["Where do you live?", "Sex", "How old\nare you?", "Do you have a garden?"]
IDS = [json.dumps({"ImportId": f"QID{number}"}) for number in range(4)]
HEADERS = {
    "Qualtrics": [QUESTIONS, IDS],
    "older Qualtrics": [QUESTIONS],
    "SurveyMonkey": [["Response", "Response", "Open-Ended Response", "Response"]],
    "HXL": [["#adm2+name", "", "#respondee +age", "#indicator"]],
    "repeated": [list(SAMPLE)],
}
OPTIONS = ["Bus", "Tram", "Car"]
TICKS = np.random.default_rng(1).random((120, 3)) < [0.5, 0.3, 0.6]
TICKS[~TICKS.any(axis=1), 2] = True


def with_rows(rows, sample=SAMPLE):
    return pd.concat([pd.DataFrame(rows, columns=sample.columns), sample], ignore_index=True)


@pytest.mark.parametrize("form", ["csv", "xlsx", "frame"])
@pytest.mark.parametrize("rows", HEADERS.values(), ids=HEADERS)
def test_extra_header_rows_are_no_respondents(tmp_path, rows, form):
    source = with_rows(rows)
    if form == "xlsx":
        source.to_excel(tmp_path / "export.xlsx", index=False)
    source = {"csv": saved(tmp_path, source), "xlsx": tmp_path / "export.xlsx"}.get(form, source)
    data, said = prepared(source, covariates=["sex"])
    assert (data.fingerprint, said) == (PLAIN.fingerprint, "")
    assert "under the header" in notes(data)
    assert data.rows[0] == len(rows)


@given(st.data(), st.integers(0, 2**32), st.sampled_from(list(HEADERS.values())))
def test_with_any_columns_the_extra_rows_go_and_no_respondent_does(tmp_path, draws, seed, rows):
    sample = poll(seed, n=40).assign(y=lambda table: np.where(table["y"], "Yes", "No"))
    names = draws.draw(
        st.permutations(["area", "y", *draws.draw(st.sets(st.sampled_from(["sex", "age"])))])
    )
    plain, _ = prepared(sample[names])
    assert plain.n == 40
    text = with_rows(rows, sample)[names].to_csv(
        index=False, sep=draws.draw(st.sampled_from(",;\t"))
    )
    assert (
        prepared(saved(tmp_path, text + "\nExported on: 1 May\n"))[0].fingerprint
        == plain.fingerprint
    )


def test_files_joined_end_to_end(tmp_path):
    text = SAMPLE[:50].to_csv(index=False) + SAMPLE[50:].to_csv(index=False)
    data, _ = prepared(saved(tmp_path, text), covariates=["sex"])
    assert data.fingerprint == PLAIN.fingerprint
    assert "repeats its header (line 52)" in notes(data)


def test_a_first_respondent_with_a_slip_is_no_header():
    sample = SAMPLE.assign(age=SAMPLE["age"].astype(object).mask(SAMPLE.index == 0, "eighteen"))
    with pytest.raises(sa.DataError, match="text where a number belongs"):
        prepared(sample, covariates=["age"])


def test_a_first_respondent_who_is_like_no_other_is_kept():
    first = ["Larch", "Non-binary", "Rather not say", "Maybe"]
    assert prepared(with_rows([first]), event="Yes")[0].n == 121


def test_surveymonkeys_columns_of_ticks_are_one_question(tmp_path):
    rows = [
        ["Respondent ID", "Collector ID", "area", "How do you travel?", "", "", "Rate these", ""],
        ["", "", "Response", *OPTIONS, "Roads", "Parks"],
    ]
    for number, (area, ticks) in enumerate(zip(SAMPLE["area"], TICKS, strict=True)):
        rows.append([1000 + number, 7, area, *np.where(ticks, OPTIONS, ""), number % 5, number % 4])
    path = saved(tmp_path, pd.DataFrame(rows).to_csv(header=False, index=False))
    data, _ = prepared(path, outcome="How do you travel?", event="Tram")
    np.testing.assert_array_equal(data.y, TICKS[:, 1])
    np.testing.assert_array_equal(
        prepared(path, outcome="Rate these - Parks")[0].y, np.arange(120) % 4
    )


def ticked(mark, options=OPTIONS):
    return SAMPLE.assign(y=[mark.join(compress(options, row)) for row in TICKS])


@pytest.mark.parametrize(
    ("mark", "options"),
    [
        *((mark, OPTIONS) for mark in (";", ", ", ",", "|", " ")),
        (",", ["1", "3", "12"]),
        (", ", ["Bus, or coach", "Bus lane taxi", "Car"]),
    ],
)
def test_an_event_counts_all_who_ticked_it(tmp_path, mark, options):
    path = saved(tmp_path, ticked(mark, options))
    data, said = prepared(path, event=options[0])
    np.testing.assert_array_equal(data.y, TICKS[:, 0])
    assert "hold several answers" in said
    np.testing.assert_array_equal(prepared(path, event=options[:2])[0].y, TICKS[:, :2].any(axis=1))


def test_ticks_with_no_event_or_an_unknown_one():
    assert "as one category" in prepared(ticked(";"))[1]
    pairs = SAMPLE.assign(y=np.resize(["1", "2", "3", "1,2", "2,3", "1,3"], 120))
    assert "as a number" in prepared(pairs)[1]
    with pytest.raises(sa.DataError, match="never 'Boat'. Choose event= from 'bus', 'car', 'tram'"):
        prepared(ticked(";"), event="Boat")


@pytest.mark.parametrize(
    "answers",
    [
        ["Agree", "Strongly agree", "Disagree", "Strongly disagree"],
        ["Yes", "Yes, often", "Yes, rarely", "No", "No, never"],
        ["Democrat", "Independent", "Independent Democrat", "Lean Democrat"],
        ["1", "1,5", "2", "2,5", "5"],
        ["1", "1,2", "2", "2,1", "3"],
    ],
)
def test_single_answers_are_not_taken_apart(answers):
    sample = SAMPLE.assign(y=np.resize(answers, 120))
    data, said = prepared(sample, event=answers[0])
    np.testing.assert_array_equal(data.y, sample["y"] == answers[0])
    assert said == ""


@pytest.mark.parametrize("place", [0, 4])
def test_a_comment_with_line_breaks_and_commas(tmp_path, place):
    sample = SAMPLE.copy()
    sample.insert(place, "comment", "")
    sample.loc[17, "comment"] = (
        "We need,now\nbuses,shops,lights,benches,parks\nand,a,pool,too,please"
    )
    assert prepared(saved(tmp_path, sample), covariates=["sex"])[0].fingerprint == PLAIN.fingerprint
    sample.loc[30, "area"] = None
    with pytest.raises(sa.DataError, match=r"'area' .* \(line 34\)"):
        prepared(saved(tmp_path, sample))
