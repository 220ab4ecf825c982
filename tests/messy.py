"""A small clean study, and ways to save it that should all give the same prepared data."""

import csv
import io
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

import smallarea as sa

FILES = Path(__file__).parent / "data" / "files"
ARGUMENTS = {
    "outcome": "income",
    "area": "county",
    "covariates": ["age", "sex"],
    "reference_weights": "weight",
    "bins": {"age": [20, 50, 80]},
    "random_seed": 1,
}


def sample():
    """60 volunteers, by arithmetic, so that the files kept with the tests stay the same."""
    i = np.arange(60)
    return pd.DataFrame(
        {
            "county": np.array(["Köln", "Málaga", "Saint Denis"])[i % 3],
            "age": 20 + i * 7 % 60,
            "sex": np.where(i % 5 < 2, "male", "female"),
            "income": 1000.25 + (i * i * 37 % 101) * 20.5,
        }
    )


def reference():
    i = np.arange(24)
    return pd.DataFrame(
        {
            "age": 21 + i * 11 % 58,
            "sex": np.where(i % 2, "male", "female"),
            "weight": 900.5 + (i * 13 % 17) * 50,
        }
    )


def prepare(volunteers=None, other=None, **changes):
    volunteers = sample() if volunteers is None else volunteers
    other = reference() if other is None else other
    return sa.prepare(volunteers, other, **ARGUMENTS | changes)


@cache
def clean_study(weighting="equal"):
    """Prepared once, since prepared data are frozen."""
    return prepare(weighting=weighting)


def alone(volunteers=None, **changes):
    """The sample with no reference."""
    arguments = {"outcome": "income", "area": "county"} | changes
    return sa.prepare(sample() if volunteers is None else volunteers, **arguments)


def with_cell(frame, column, value, rows=(3,)):
    cells = frame[column].astype(object)
    cells.iloc[list(rows)] = value
    return frame.assign(**{column: cells.infer_objects()})


def assert_same(data, clean=None):
    clean = clean_study() if clean is None else clean
    assert (data.areas, data.strata) == (clean.areas, clean.strata)
    for name in ("y", "x", "area", "stratum", "weights"):
        np.testing.assert_allclose(getattr(data, name), getattr(clean, name), rtol=1e-12)
    np.testing.assert_array_equal(data.neighbors.edges, clean.neighbors.edges)


def as_text(frame, delimiter=",", decimal=".", thousands="", end="\n", quote_all=False, places=2):
    def cell(value):
        if not isinstance(value, float):
            return value
        return f"{value:,.{places}f}".translate({ord(","): thousands, ord("."): decimal})

    text = io.StringIO()
    quoting = csv.QUOTE_ALL if quote_all else csv.QUOTE_MINIMAL
    writer = csv.writer(text, delimiter=delimiter, lineterminator=end, quoting=quoting)
    writer.writerow(frame.columns)
    writer.writerows(map(cell, row) for row in frame.itertuples(index=False))
    return text.getvalue()


def saved(folder, content, name="sample.csv", encoding="utf-8"):
    """The path of a file that holds a frame as CSV, a text or bytes."""
    content = content.to_csv(index=False) if isinstance(content, pd.DataFrame) else content
    path = folder / name
    path.write_bytes(content.encode(encoding) if isinstance(content, str) else content)
    return path


def notes(data):
    return " ".join(data.notes)
