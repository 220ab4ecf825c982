"""A labelled column is named and joined by code or by label, and a name in any punctuation."""

import numpy as np
import pandas as pd
import pyreadstat
import pytest

import smallarea as sa
from downloads import AREAS, assert_counts, people, poll, prepared, summed
from smallarea.data.reading.labels import Labelled, positions_among
from support import short_fit

NAMED = poll()
CELLS = summed(people(), "area", "sex")
LABELS = {"area": dict(zip(range(8, 0, -1), AREAS, strict=True)), "sex": {1: "Male", 2: "Female"}}
CODES = {name: {label: code for code, label in named.items()} for name, named in LABELS.items()}


def coded(table):
    return table.assign(**{name: table[name].map(CODES[name]) for name in CODES if name in table})


def labelled(folder, table, name="sample", **labels):
    labels = {column: named for column, named in (LABELS | labels).items() if column in table}
    pyreadstat.write_sav(coded(table), path := folder / f"{name}.sav", variable_value_labels=labels)
    return path


@pytest.mark.parametrize("is_margin", [False, True])
@pytest.mark.parametrize("labelled_table", ["sample", "population"])
def test_labels_in_one_table_match_codes_in_the_other(tmp_path, labelled_table, is_margin):
    # Only the value labels can name the area that has no sample.
    sample = NAMED.query("area != 'Oak'")
    if labelled_table == "sample":
        sample, table = labelled(tmp_path, sample), coded(CELLS)
    else:
        sample, table = coded(sample), labelled(tmp_path, CELLS)
    margins = [table, coded(summed(CELLS, "sex"))]
    data, said = prepared(sample, margins if is_margin else table, covariates=["sex"])
    assert (data.areas, said) == (tuple(AREAS), "")
    assert data.population.sizes.tolist() == summed(CELLS, "area")["size"].tolist()
    if is_margin:
        women = CELLS.query("sex == 'Female'")["size"] / data.population.sizes
        np.testing.assert_allclose(data.population.margins[0].shares[:, 0], women)
    else:
        assert_counts(data, CELLS)


def test_other_labels_for_the_same_codes_match_with_a_warning(tmp_path):
    table = labelled(tmp_path, CELLS, "cells", sex={1: "Men", 2: "Women"})
    data, said = prepared(labelled(tmp_path, NAMED), table, covariates=["sex"])
    assert_counts(data, CELLS)
    assert "matched by their codes: 'Men' as 'Male', 'Women' as 'Female'" in said


def test_the_same_labels_with_other_codes_match_by_label(tmp_path):
    swapped = CELLS.replace({"Male": "Female", "Female": "Male"})
    table = labelled(tmp_path, swapped, "cells", sex={2: "Male", 1: "Female"})
    data, said = prepared(labelled(tmp_path, NAMED), table, covariates=["sex"])
    assert_counts(data, CELLS)
    assert said == ""


def test_labels_that_are_numbers_are_read_in_the_way_that_fits():
    children = [Labelled(str(code - 1), code) for code in (1, 2, 3)]
    assert positions_among([0, 1, 2], children).tolist() == [0, 1, 2]
    assert positions_among([1, 2, 3], children).tolist() == [0, 1, 2]
    assert positions_among([1], children).tolist() == [1]


def test_codes_serve_in_every_argument_and_after_saving(tmp_path):
    squares = [
        {
            "properties": {"code": code},
            "geometry": {
                "type": "Polygon",
                "coordinates": [[(x, 0), (x + 1, 0), (x + 1, 1), (x, 1)]],
            },
        }
        for x, code in enumerate(LABELS["area"])
    ]
    data, _ = prepared(
        labelled(tmp_path, NAMED),
        coded(CELLS),
        covariates=["sex"],
        ordered={"sex": [1, 2]},
        area_table=coded(pd.DataFrame({"area": AREAS, "rank": range(8)})),
        area_covariates=["rank"],
        map={"features": squares},
    )
    assert data.covariates[0].ranks == (1, 0)
    assert data.area_columns.values[0].tolist() == list(range(8))
    assert data.area_neighbors.edges.tolist() == [[place, place + 1] for place in range(7)]
    sa.save(short_fit(data, draws=30, tune=30, benchmark={8: 0.9}), tmp_path / "fit.nc")
    fit = sa.load(tmp_path / "fit.nc")
    means = sa.summarize(fit)["pm"]
    assert means["Ash"] == pytest.approx(0.9)
    by_code = dict.fromkeys(LABELS["area"], "rest") | {1: "last"}
    assert sa.indicators(fit, by=by_code)["pm"]["last"] == pytest.approx(means["Yew"])
    assert sa.validate(fit, means.rename(CODES["area"])).scores["rmse"].max() < 1e-9
    by_label, by_code = (sa.contrasts(fit, between=pair) for pair in (("Ash", "Yew"), (8, 1)))
    pd.testing.assert_frame_equal(by_label, by_code)


SCALE = np.resize([1, 2, 3, 4, 5, 4, 2], len(NAMED))
ENDS = {1: "Not at all", 5: "Completely"}


@pytest.mark.parametrize("event", [[4, 5], [4, "Completely"], ["4", "5.0"]])
def test_an_event_by_code_or_by_label(tmp_path, event):
    data, _ = prepared(labelled(tmp_path, NAMED.assign(y=SCALE), y=ENDS), event=event)
    np.testing.assert_array_equal(data.y, SCALE >= 4)
    assert data.event.endswith("or 'Completely'")


@pytest.mark.parametrize("unchosen", [6, "Beyond doubt"])
def test_an_event_may_list_a_label_that_nobody_chose(tmp_path, unchosen):
    path = labelled(tmp_path, NAMED.assign(y=SCALE), y=ENDS | {6: "Beyond doubt"})
    np.testing.assert_array_equal(prepared(path, event=[5, unchosen])[0].y, SCALE == 5)
    for event in ([5, 7], unchosen):
        with pytest.raises(sa.DataError, match="is never"):
            prepared(path, event=event)


def test_an_event_may_list_a_factors_level_that_nobody_chose():
    scale = ["poor", "fair", "good", "excellent"]
    answers = pd.Categorical(np.resize(scale[:3], len(NAMED)), scale, ordered=True)
    np.testing.assert_array_equal(
        prepared(NAMED.assign(y=answers), event=scale[2:])[0].y, answers == "good"
    )


@pytest.mark.parametrize("code", [-4, -1, -20, 9, 98])
@pytest.mark.parametrize("arguments", [{"event": "Yes"}, {"event": 1}])
def test_a_label_does_not_hide_a_code_for_no_answer(tmp_path, code, arguments):
    answers = np.resize([1, 2, code], len(NAMED))
    path = labelled(tmp_path, NAMED.assign(y=answers), y={1: "Yes", 2: "No", code: "Other round"})
    assert """code for "no answer" ('Other round')""" in prepared(path, **arguments)[1]
    data, _ = prepared(path, **arguments, na_values={"y": [code]}, missing="drop")
    np.testing.assert_array_equal(data.y, answers[answers != code] == 1)


def test_a_scale_around_zero_has_no_such_code(tmp_path):
    named = dict(zip(range(-2, 3), ["Awful", "Bad", "Fair", "Good", "Great"], strict=True))
    assert prepared(labelled(tmp_path, NAMED.assign(y=SCALE - 3), y=named), event="Good")[1] == ""


@pytest.mark.parametrize(
    ("given", "known", "matches"),
    [
        ("NorthAsh", "North Ash", True),
        ("St Marys", "St. Mary’s", True),
        ("Stoke on Trent", "Stoke-on-Trent", True),
        ("Brighton & Hove", "Brighton and Hove", True),
        ("18 – 24", "18-24", True),
        ("Ward 1-2", "Ward 12", False),
        ("1.5", "15", False),
        ("-1", "1", False),
        ("A-", "A", False),
        ("65+", "65", False),
        ("กาน", "ก้าน", False),
    ],
)
def test_spaces_and_punctuation(given, known, matches):
    assert (positions_among([given, "Oak"], [known, "Oak"])[0] == 0) == matches


def test_names_that_one_table_keeps_apart_stay_apart():
    known = ["De Kalb", "DeKalb", "La Salle"]
    assert positions_among(["DeKalb", "De-Kalb", "LaSalle"], known).tolist() == [1, -1, 2]
