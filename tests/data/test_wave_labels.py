"""Waves lie where the calendar has them, however they are written."""

import numpy as np
import pytest

from downloads import poll, prepared
from messy import saved
from smallarea.data.reading.labels import positions_among

SAMPLE = poll(n=120)


def waves_of(labels, folder=None):
    sample = SAMPLE.assign(when=np.resize(labels[::-1], 120))
    data, said = prepared(saved(folder, sample) if folder else sample, wave="when")
    return data.waves, said


@pytest.mark.parametrize(
    "labels",
    [
        "11.2023 12.2023 01.2024 02.2024",
        "11.2023 12.2023 1.2024 2.2024",
        "11/2023 12/2023 1/2024",
        "2023.09 2023.10 2023.11 2023.12 2024.01",
        "2023.9 2023.10 2023.11 2023.12 2024.1",
        "112022 122022 012023",
        "Q3-2022 Q4-2022 Q1-2023",
        "2023M11 2023M12 2024M01",
        "202551 202552 202553 202601",
        "2025-W52 2025-W53 2026-W01",
        "2025-52 2025-53 2026-01",
        "2025.52 2025.53 2026.01",
        "2020W52 2020W53 2021W01",
        "2021-W51 2021-W52 2022-W01",
        "wk52/2025 wk53/2025 wk1/2026",
        "2018-19 2019-20 2020-21",
        "1998/99 1999/00 2000/01",
        "2011-12 2012-13 2013-14",
        "2018–2019 2019–2020 2020–2021",
        "2020.5 2021 2021.5",
        "2020.25 2020.50 2020.75",
    ],
)
def test_equally_spaced_waves(tmp_path, labels):
    waves, said = waves_of(labels.split(), tmp_path)
    assert (list(map(str, waves.labels)), said) == (labels.split(), "")
    np.testing.assert_allclose(np.diff(waves.times), 1, atol=0.1)


@pytest.mark.parametrize(
    ("labels", "is_warned"),
    [
        ([11.2019, 12.2019, 1.2020, 2.2020], False),
        ([2023.09, 2023.10, 2023.11], False),
        ([2023.10, 2023.11, 2023.12], True),
        ([2023.11, 2023.12, 2024.1], True),
        ([20223, 20224, 20231], True),
        ([2023.3, 2023.4, 2024.1, 2024.2], True),
    ],
)
def test_months_and_quarters_that_were_stored_as_decimals(labels, is_warned):
    waves, said = waves_of(labels)
    assert (tuple(map(str, waves.labels)), bool(said)) == (tuple(map(str, labels)), is_warned)
    np.testing.assert_allclose(np.diff(waves.times), 1, atol=0.1)


def test_long_numbers_with_a_leap_are_warned_of():
    assert "If they are dates" in waves_of([2211, 2212, 2301])[1]


def test_a_week_53_that_was_not_sampled_leaves_its_gap():
    assert waves_of(["2020-W51", "2020-W52", "2021-W01", "2021-W02"])[0].times.tolist() == [
        0,
        1,
        3,
        4,
    ]


@pytest.mark.parametrize("labels", [["week 52", "week 53", "week 1"], [11, 12, 1, 2]])
def test_numbers_that_may_run_into_a_new_year(labels):
    assert "into a new year" in waves_of(labels)[1]


@pytest.mark.parametrize("labels", [[45292, 45299, 45313], ["45292", "2024-01-08", "45313"]])
def test_excels_days_are_shown_as_dates_and_named_by_either(labels):
    waves, _ = waves_of(labels)
    assert waves.labels == ("2024-01-01", "2024-01-08", "2024-01-22")
    np.testing.assert_allclose(waves.times, [0, 2 / 3, 2])
    assert positions_among([45313, "2024-01-01"], waves.labels).tolist() == [2, 0]
