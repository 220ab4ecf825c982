"""What the manual says of real surveys still holds."""

import runpy
from pathlib import Path

import pytest

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::smallarea.DataWarning")]


@pytest.fixture
def figures(outside, monkeypatch):
    folder = Path(__file__).parents[2] / "benchmarks"
    monkeypatch.syspath_prepend(folder)
    surveys = runpy.run_path(str(folder / "real_questions.py"))["SURVEYS"]
    return lambda name: surveys[name](outside / "polls" / name)


def test_the_vaccine_survey_by_week(figures):
    found = figures("vaccine")
    assert found["Benchmarked: error"] < found["The survey's shares, shifted: error"]
    assert found["Benchmarked: total coverage, %"] > 88
    assert found["Benchmarked: width"] < 15
    assert found["From 1%: RMSE"] < found["From 1%, direct: RMSE"] / 2


def test_margins_stand_in_for_the_abortion_polls_cells(figures):
    assert figures("abortion")["The greatest move with margins"] < 0.5
