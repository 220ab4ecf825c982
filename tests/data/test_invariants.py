"""What holds for any data."""

import gzip
import warnings

import hypothesis
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import smallarea as sa
from messy import as_text, saved
from smallarea.data.arrays import sorted_rows
from smallarea.data.reading import ReadOptions, open_table
from smallarea.data.reading.labels import tidy


@st.composite
def studies(draw):
    """Two samples with many ties and, often, empty cells."""
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    ages = draw(st.sampled_from([3, 10, 1000]))

    def people(size):
        group = rng.choice(list("abc"), size, p=[0.5, 0.35, 0.15])
        age = np.append([0, 1, 2], rng.integers(0, ages, size - 3))
        return pd.DataFrame({"age": age, "group": np.append(list("abc"), group[3:])})

    volunteers = people(draw(st.integers(30, 150)))
    volunteers["area"] = rng.integers(0, 4, len(volunteers))
    volunteers["y"] = np.round(rng.normal(0, 3, len(volunteers)), draw(st.sampled_from([0, 6])))
    other = people(draw(st.integers(12, 60)))
    other["w"] = 20 + rng.lognormal(3, 1.5, len(other))
    settings = {
        "weighting": draw(st.sampled_from(["equal", "unequal", "matched"])),
        "bins": draw(st.sampled_from([None, {"age": 3}, {"age": 8}])),
        "trim": draw(st.sampled_from([None, 0, 1.5])),
    }
    return volunteers, other, settings


def prepared(volunteers, other, settings):
    names = {"outcome": "y", "area": "area", "reference_weights": "w"}
    with warnings.catch_warnings(action="ignore", category=sa.DataWarning):
        return sa.prepare(
            volunteers, other, covariates=["age", "group"], random_seed=5, **names, **settings
        )


@given(studies())
def test_the_sums_of_the_weights(study):
    data = prepared(*study)
    sizes = study[1]["w"].groupby(data.source_stratum).sum()
    assert data.weights.min() > 0
    assert len(sizes) == len(data.strata)
    np.testing.assert_allclose(pd.Series(data.weights).groupby(data.stratum).sum(), sizes)
    np.testing.assert_allclose(data.area_stratum_sizes.sum(axis=0), sizes)
    kish = data.n / (1 + data.weights.var() / data.weights.mean() ** 2)
    assert data.adjusted_weights.sum() == pytest.approx(kish)
    assert np.ptp(data.adjusted_weights / data.weights) < 1e-12


@given(studies())
def test_the_graph_is_symmetric_with_no_island(study):
    data = prepared(*study)
    matrix = data.neighbors.adjacency()
    np.testing.assert_array_equal(matrix, matrix.T)
    assert set(np.unique(matrix)) <= {0, 1} and not matrix.diagonal().any()
    assert matrix.sum(axis=1).min() >= 1 or len(data.strata) == 1


@hypothesis.settings(max_examples=20)
@given(studies(), st.integers(0, 1000))
def test_row_order_plays_no_part(study, seed):
    def outline(volunteers, other):
        data = prepared(volunteers, other, study[2])
        # Identical rows may trade weights, so compare the rows as a set.
        rows = volunteers.assign(stratum=data.stratum, weight=data.weights.round(6))
        return sorted(rows.to_numpy().tolist()), data.strata, data.neighbors.edges.tolist()

    shuffled = (frame.sample(frac=1, random_state=seed) for frame in study[:2])
    assert outline(*shuffled) == outline(*study[:2])


@hypothesis.settings(max_examples=10)
@given(studies(), st.sampled_from([1e-3, 7, 1e5]), st.sampled_from([0, -40, 1000]))
def test_the_outcomes_units_play_no_part(study, scale, shift):
    volunteers, other, settings = study
    data = prepared(volunteers, other, settings)
    moved = prepared(volunteers.assign(y=(volunteers["y"] + shift) * scale), other, settings)
    np.testing.assert_allclose(moved.weights, data.weights)
    np.testing.assert_array_equal(moved.neighbors.edges, data.neighbors.edges)


@given(
    rows=st.lists(
        st.tuples(
            st.text("abé ß,;|\t\"'=<$", max_size=8).map(lambda text: f"x{text}"),
            st.integers(-(10**10), 10**10).map(lambda cents: cents / 100),
        ),
        min_size=1,
        max_size=12,
    ),
    delimiter=st.sampled_from(",;\t|"),
    marks=st.sampled_from([(".", ""), (".", ","), (".", "'"), (",", ""), (",", "."), (",", " ")]),
    end=st.sampled_from(["\n", "\r\n", "\r"]),
    quote_all=st.booleans(),
    title=st.sampled_from(["", "Table 1: results; draft, 2024"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    zipped=st.booleans(),
)
def test_write_then_read(tmp_path, rows, delimiter, marks, end, quote_all, title, encoding, zipped):
    frame = pd.DataFrame(rows, columns=["label", "value"])
    raw = (title + end + as_text(frame, delimiter, *marks, end, quote_all)).encode(encoding)
    path = saved(tmp_path, gzip.compress(raw) if zipped else raw)
    table = open_table(path, "sample", list(frame), ReadOptions(encoding="cp1252"))
    labels = table.labels("label")
    assert [tidy(labels.values[code]) for code in labels.codes] == [tidy(row[0]) for row in rows]
    assert table.numbers("value").tolist() == frame["value"].tolist()


@pytest.mark.parametrize("groups", [1, 7, 300])
def test_sorting_by_group_is_numpys_lexsort(groups):
    rng = np.random.default_rng(groups)
    group, keys = rng.integers(groups, size=2000), rng.integers(3, size=(2, 2000))
    np.testing.assert_array_equal(sorted_rows(group, *keys), np.lexsort([*keys, group]))
