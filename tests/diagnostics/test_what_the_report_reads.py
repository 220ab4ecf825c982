"""The report opens each fit once, and asks the model's fields and the notes' kinds, not names."""

from dataclasses import replace
from html import unescape
from unittest.mock import patch

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import smallarea as sa
from smallarea.data.notes import Note, NoteKind, of_kind
from smallarea.data.prepared.outcomes import ByOutcome
from smallarea.diagnostics.findings import shared_bias_by_wave
from smallarea.models.catalogue import BHF, MODELS
from smallarea.models.result import Result
from smallarea.models.saving import record
from support import short_fit

pytestmark = pytest.mark.filterwarnings("ignore::smallarea.ComparisonWarning")


pytestmark = pytest.mark.usefixtures("no_pictures")


@pytest.fixture(scope="module")
def data():
    """With an event, dropped rows, and notes on weights and on neighbours, all reworded."""
    rng = np.random.default_rng(0)
    people = pd.DataFrame({"area": rng.integers(4, size=600), "age": rng.choice(list("abc"), 600)})
    people["vote"] = rng.choice(["red", "blue", "green"], 600)
    sample = people[:300].assign(age=people["age"].mask(people.index < 7))
    reference = people[300:][["age"]].assign(weight=100.0)
    with pytest.warns(sa.DataWarning, match="Dropped 7 rows"):
        prepared = sa.prepare(
            sample,
            reference,
            outcome="vote",
            event="red",
            area="area",
            covariates=["age"],
            reference_weights="weight",
            missing="drop",
            random_seed=1,
        )
    reworded = [
        Note(f"Remark number {number}.", note.kind, **note.facts)
        for number, note in enumerate(prepared.notes)
    ]
    return replace(prepared, notes=tuple(reworded))


@pytest.fixture(scope="module")
def fits(data):
    return {
        "crossed": short_fit(data, "crossed", draws=30, tune=30),
        "spatial": short_fit(data, "spatial", draws=60),
    }


@pytest.fixture(scope="module")
def reported(fits, tmp_path_factory):
    """By model: the text of its report, and how often that unpacked the fit."""
    with patch.object(Figure, "savefig"):
        folder = tmp_path_factory.mktemp("reports")
        return {name: text_and_openings(fit, folder) for name, fit in fits.items()}


def text_and_openings(given, folder):
    with patch.object(record, "unpack", wraps=record.unpack) as unpack:
        page = sa.report(given, folder / "report.html", force=True)
    return unescape(page.read_text("utf-8")), unpack.call_count


def test_a_report_opens_its_fit_once(reported):
    assert [openings for _, openings in reported.values()] == [1, 1]


@pytest.mark.parametrize("kind", [dict, ByOutcome])
def test_a_report_of_two_fits_opens_each_once(fits, tmp_path, kind):
    assert text_and_openings(kind(fits), tmp_path)[1] == 2


def test_the_report_does_not_read_the_words_of_the_notes(data, reported):
    weights = of_kind(data.notes, NoteKind.WEIGHTS)
    neighbours = of_kind(data.notes, NoteKind.NEIGHBOURS)
    assert weights and neighbours
    for text, _ in reported.values():
        assert "the share with 'vote' equal to 'red'" in text
        assert "The sample is without 7 rows that had missing values" in text
    assert [note for note in data.notes if note not in reported["spatial"][0]] == []
    left_out = {note for note in data.notes if note not in reported["crossed"][0]}
    assert left_out == {*weights, *neighbours}


def test_a_model_that_is_new_to_the_catalogue_is_reported_by_its_fields(
    data, tmp_path, monkeypatch
):
    sampler = replace(BHF.samplers[0], name="direct", description="draws made directly")
    model = replace(BHF, name="novel", summary="a new idea", methods=None, samplers=(sampler,))
    monkeypatch.setitem(MODELS, "novel", model)
    text, _ = text_and_openings(short_fit(data, "novel", draws=500), tmp_path)
    for part in (
        "We used the model with a new idea, on age.",
        "1,000 draws made directly",
        "direct: the draws are independent",
        "novel (a new idea)",
        "Area effects",
    ):
        assert part in text
    for part in ("Nandram, 2024", "as published:", "Rank plots", "neighbour graph"):
        assert part not in text


@pytest.mark.parametrize("make", [sa.summarize, sa.direct_comparison, shared_bias_by_wave])
def test_changing_a_table_leaves_the_next_one_as_it_was(fits, make):
    result = Result.of(fits["crossed"])
    table = make(result)
    before = table.copy()
    table.iloc[:] = 0
    assert make(result).equals(before)
