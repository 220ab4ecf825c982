"""Every note has a kind, and keeps it and its facts wherever the data go."""

import copy
import pickle
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import smallarea as sa
from smallarea.data.notes import Note, NoteKind, of_kind
from smallarea.data.prepared.packing import pack, unpack

pytestmark = pytest.mark.filterwarnings("ignore::smallarea.data.errors.DataWarning")

OPENINGS = {
    NoteKind.EVENT: r"The estimates are the share with|.* has two values, ",
    NoteKind.DROPPED_ROWS: r"Dropped ",
    NoteKind.WEIGHTS: r"Weights |[\d,]+ weights? trimmed|Stratum .* was empty in|Crossing every"
    r"|[\d,]+ of [\d,]+ cells have units from one side",
    NoteKind.NEIGHBOURS: r"The covariates fit the stratum means",
}


def frames():
    rng = np.random.default_rng(0)

    def units(n):
        columns = {"area": list("abcd"), "sex": ["f", "m"], "vote": ["left", "right"]}
        columns |= {"mood": ["low", "middling", "high"], "age": np.arange(18.0, 80)}
        return pd.DataFrame({name: rng.choice(values, n) for name, values in columns.items()})

    sample = units(300).assign(y=rng.normal(size=300))
    reference = units(200).drop(columns=["vote", "mood"]).assign(w=50.0)
    sample.loc[:2, "age"] = np.nan
    reference.loc[:4, "age"] = np.nan
    return sample, reference


def prepared(tables=None, **changes):
    arguments = {"outcome": "vote", "area": "area", "covariates": ["sex", "age"]}
    arguments |= {"reference_weights": "w", "missing": "drop", "random_seed": 1}
    return sa.prepare(*(tables or frames()), **arguments | changes)


def contents(data):
    return [(str(note), note.kind, note.facts) for note in data.notes]


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"outcome": "y", "covariates": ["sex"]},
        {"outcome": "y", "weighting": "unequal"},
        {"outcome": "mood", "weighting": "ipw", "calibration": "raking"},
        {"event": "left", "calibration": "linear", "totals": {"sex": {"f": 0.5, "m": 0.5}}},
    ],
)
def test_each_note_has_its_kind(changes):
    for note in prepared(**changes).notes:
        assert isinstance(note, Note) and note.kind is not NoteKind.OTHER
        for kind, opening in OPENINGS.items():
            assert (note.kind is kind) == bool(re.match(opening, note)), note


@pytest.mark.parametrize(
    ("changes", "event"),
    [
        ({}, "'right'"),
        ({"event": "left"}, "'left'"),
        ({"outcome_levels": ["right", "left"]}, "'left'"),
        ({"outcome": "mood", "event": ["low", "high"]}, "'low' or 'high'"),
        ({"outcome": "mood"}, None),
        ({"outcome": "y"}, None),
    ],
)
def test_the_event_is_a_fact(changes, event):
    assert prepared(**changes).event == event


def test_dropped_rows_are_counted_by_table(tmp_path):
    paths = [tmp_path / "first.csv", tmp_path / "second (2).csv"]
    for frame, path in zip(frames(), paths, strict=True):
        frame.to_csv(path, index=False)
    for data in (prepared(), prepared(paths)):
        facts = [note.facts for note in of_kind(data.notes, NoteKind.DROPPED_ROWS)]
        assert facts == [{"table": "sample", "rows": 3}, {"table": "reference", "rows": 5}]
        assert data.dropped_rows == 3


def test_a_reference_that_serves_as_the_sample_gives_the_dropped_rows():
    sample, reference = frames()
    data = prepared((sample, reference.assign(z=np.arange(200.0))), outcome="z")
    assert data.has_volunteer_means and data.dropped_rows == 5


@pytest.mark.parametrize(
    "carry",
    [copy.deepcopy, lambda data: pickle.loads(pickle.dumps(data)), lambda data: unpack(pack(data))],
    ids=["copy", "pickle", "pack"],
)
def test_kinds_and_facts_are_carried(carry):
    data = prepared()
    carried = carry(data)
    assert contents(carried) == contents(data)
    assert (carried.event, carried.dropped_rows) == ("'right'", 3)


def test_calibration_keeps_the_notes_and_adds_one():
    data = prepared()
    *kept, added = contents(sa.calibrate(data))
    assert kept == contents(data) and added[1] is NoteKind.WEIGHTS


def test_outcomes_that_share_steps_have_the_notes_that_each_has_alone():
    for name, data in prepared(outcome=["vote", "y"]).items():
        assert contents(data) == contents(prepared(outcome=name))


def test_plain_text_stays_plain():
    data = unpack(pack(replace(prepared(), notes=("Dropped 3 rows of the sample.",))))
    assert [type(note) for note in data.notes] == [str]
    assert data.dropped_rows == 0
