"""Every file format gives the clean frame's result."""

import gzip
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyreadstat
import pytest
import rdata

import smallarea as sa
from messy import FILES, alone, assert_same, notes, prepare, reference, sample, saved, with_cell
from smallarea.data.reading import chunks, open_table
from writers import WRITERS, written

LABELLED = {"sav": pyreadstat.write_sav, "dta": pyreadstat.write_dta}


def labelled(folder, frame, suffix, labels, **more):
    path = folder / f"sample.{suffix}"
    LABELLED[suffix](frame, path, variable_value_labels=labels, **more)
    return path


def workbook(folder, sheets, **more):
    with pd.ExcelWriter(folder / "book.xlsx", engine="xlsxwriter") as book:
        for name, frame in sheets.items():
            frame.to_excel(book, sheet_name=name, index=False, **more)
    return folder / "book.xlsx"


@pytest.mark.parametrize("suffix", WRITERS)
def test_each_format(tmp_path, suffix):
    volunteers = written(tmp_path, sample(), suffix)
    assert_same(prepare(volunteers, str(written(tmp_path, reference(), suffix, "reference"))))


@pytest.mark.parametrize("suffix", WRITERS)
@pytest.mark.parametrize("column", ["income", "sex"])
def test_an_empty_cell_is_missing_in_each_format(tmp_path, suffix, column):
    path = written(tmp_path, with_cell(sample(), column, np.nan), suffix)
    with pytest.raises(sa.DataError, match=rf"'{column}' .* missing in 1 row \((line 5|row [45])"):
        prepare(path)


@pytest.fixture(scope="module")
def without_row_3():
    return prepare(sample().drop(3))


@pytest.mark.parametrize("suffix", WRITERS)
def test_a_number_named_as_missing_is_missing_in_each_format(tmp_path, suffix, without_row_3):
    path = written(tmp_path, with_cell(sample(), "income", -99.0), suffix)
    with pytest.warns(sa.DataWarning, match="Dropped 1 row"):
        data = prepare(path, na_values=[-99], missing="drop")
    assert_same(data, without_row_3)


@pytest.mark.parametrize("suffix", [*WRITERS, "sas7bdat"])
def test_a_damaged_file_is_refused(tmp_path, suffix):
    path = saved(tmp_path, b"\x1f\x8b\x08\0" + bytes(range(256)), f"sample.{suffix}")
    with pytest.raises(sa.DataError, match=r"cannot be read as .* Check that it is whole"):
        prepare(path)


@pytest.mark.parametrize("name", ["sample.sas7bdat", "sample.rds"])
def test_files_from_other_writers(name):
    assert_same(prepare(FILES / name))


@pytest.mark.parametrize("kind", ["factor", "text", "integer", "logical", "code", "range"])
def test_each_kind_of_missing_value_in_r(kind):
    gaps = open_table(FILES / "sample.rds", "sample").is_missing(f"gap_{kind}")
    assert np.flatnonzero(gaps).tolist() == [3]


def test_logical_and_repeated_columns_in_r():
    data = prepare(FILES / "sample.rds", outcome="rich")
    np.testing.assert_array_equal(data.y, sample()["income"] > 2000)
    with pytest.raises(sa.DataError, match="2 columns named 'twice'"):
        prepare(FILES / "sample.rds", outcome="twice")


def test_an_rds_file_must_hold_a_frame(tmp_path):
    rdata.write_rds(tmp_path / "vector.rds", np.arange(3.0))
    with pytest.raises(sa.DataError, match="holds no data frame"):
        prepare(tmp_path / "vector.rds")


@pytest.mark.parametrize("lazy", [False, True])
def test_polars(lazy):
    volunteers = pl.from_pandas(sample()).with_columns(pl.col("sex").cast(pl.Categorical))
    assert_same(prepare(volunteers.lazy() if lazy else volunteers, pl.from_pandas(reference())))


@pytest.mark.parametrize("backend", ["numpy_nullable", "pyarrow"])
def test_nullable_columns(backend):
    assert_same(prepare(sample().convert_dtypes(dtype_backend=backend)))
    with pytest.raises(sa.DataError, match="'age' .* missing in 1 row"):
        prepare(with_cell(sample(), "age", np.nan).convert_dtypes(dtype_backend=backend))


def test_decimal_and_bytes_columns():
    volunteers = sample()
    volunteers["income"] = [Decimal(f"{value:.3f}") for value in volunteers["income"]]
    volunteers["sex"] = [label.encode() for label in volunteers["sex"]]
    assert_same(prepare(volunteers))


@pytest.mark.parametrize("suffix", LABELLED)
class TestValueLabels:
    def test_they_match_the_words_of_another_file(self, tmp_path, suffix):
        volunteers = sample().assign(sex=np.where(sample()["sex"] == "male", 1, 2))
        labels = {"sex": {1: "male", 2: "female", 9: "unused"}}
        assert_same(prepare(labelled(tmp_path, volunteers, suffix, labels)))

    def test_two_counties_with_one_name_stay_apart(self, tmp_path, suffix):
        volunteers = sample().assign(county=np.arange(60) % 3 + 1)
        path = labelled(tmp_path, volunteers, suffix, {"county": {1: "Lake", 2: "Lake", 3: "Pine"}})
        assert prepare(path).areas == ("Lake (1)", "Lake (2)", "Pine")

    @pytest.mark.parametrize(
        "labels", [{1: "Diabetes", 0: "No diabetes"}, {1: "Yes", 2: "No"}, {0: "Yes", 1: "No"}]
    )
    def test_the_event_of_a_labelled_outcome(self, tmp_path, suffix, labels):
        event = np.arange(60) % 4 == 0
        path = labelled(
            tmp_path, sample().assign(ill=np.where(event, *labels)), suffix, {"ill": labels}
        )
        np.testing.assert_array_equal(prepare(path, outcome="ill").y, event)

    @pytest.mark.parametrize("column", ["income", "age"])
    def test_a_labelled_code_among_numbers(self, tmp_path, suffix, column):
        path = labelled(
            tmp_path, with_cell(sample(), column, 80), suffix, {column: {80: "Refused"}}
        )
        with pytest.warns(sa.DataWarning, match="'80 = Refused'.* 1 row .*na_values="):
            prepare(path)
        with pytest.warns(sa.DataWarning, match="Dropped 1 row"):
            data = prepare(path, na_values=["refused"], missing="drop")
        assert_same(data, prepare(sample().drop(3)))

    def test_an_encoding_meant_for_another_file_is_harmless(self, tmp_path, suffix):
        assert_same(prepare(labelled(tmp_path, sample(), suffix, {}), encoding="cp1250"))


def test_an_old_stata_file_in_a_code_page(tmp_path):
    volunteers = sample().replace("Köln", "Łódź".encode("cp1250").decode("latin-1"))
    volunteers.to_stata(tmp_path / "old.dta", write_index=False, version=114)
    assert "Łódź" in prepare(tmp_path / "old.dta", encoding="cp1250").areas


@pytest.mark.parametrize(
    ("suffix", "column", "code", "declared"),
    [
        ("sav", "income", -9.0, {"missing_ranges": {"income": [-9.0]}}),
        ("sav", "income", 9998.0, {"missing_ranges": {"income": [{"lo": 9990, "hi": 9999}]}}),
        ("sav", "sex", "dk", {"missing_ranges": {"sex": ["dk"]}}),
        ("dta", "income", "a", {"missing_user_values": {"income": ["a"]}}),
    ],
)
def test_declared_missing_codes(tmp_path, suffix, column, code, declared):
    path = labelled(tmp_path, with_cell(sample(), column, code), suffix, {}, **declared)
    with pytest.raises(sa.DataError, match=rf"'{column}' .* missing in 1 row \(row 4\)"):
        prepare(path)


class TestWorkbooks:
    def test_both_tables_are_found_among_the_sheets(self, tmp_path):
        about = pd.DataFrame({"Notes": ["A study"]})
        sheets = {"About": about, "Panel": sample(), "Survey": reference()}
        path = workbook(tmp_path, sheets, startrow=3, startcol=2)
        data = prepare(path, path)
        assert_same(data)
        assert "sheet 'Panel'" in notes(data)

    def test_two_sheets_that_fit_need_a_name(self, tmp_path):
        path = workbook(tmp_path, {"Old": sample().head(30), "New": sample()})
        with pytest.raises(sa.DataError, match="2 sheets .* 'Old', 'New'.*sheet="):
            prepare(path)
        assert_same(prepare(path, sheet="new "))

    def test_a_misspelt_sheet_is_reported(self, tmp_path):
        path = workbook(tmp_path, {"Old": sample(), "New": sample().drop(columns="age")})
        with pytest.warns(sa.DataWarning, match="no sheet 'Nwe'"):
            prepare(path, sheet="Nwe")

    def test_numbers_typed_as_text_and_true_cells(self, tmp_path):
        volunteers = with_cell(sample(), "income", f" {sample()['income'][3]}")
        path = workbook(tmp_path, {"Data": volunteers.assign(old=volunteers["age"] > 50)})
        assert_same(prepare(path))
        np.testing.assert_array_equal(prepare(path, outcome="old").y, volunteers["age"] > 50)

    def test_neighbours_under_a_header_beside_row_numbers(self, tmp_path):
        edges = pd.DataFrame({"a": ["Köln", "Málaga"], "b": ["Málaga", "Saint Denis"]})
        edges.to_excel(tmp_path / "map.xlsx", engine="xlsxwriter")
        graph = alone(area_neighbors=tmp_path / "map.xlsx").area_neighbors
        assert graph.edges.tolist() == [[0, 1], [1, 2]]


class TestLargeCensus:
    @pytest.fixture(autouse=True)
    def small_chunks(self, monkeypatch):
        monkeypatch.setattr(chunks, "LARGE_FILE", 10)
        monkeypatch.setattr(chunks, "CHUNK_ROWS", 70)

    @pytest.fixture
    def census(self):
        return pd.concat([sample()] * 4, ignore_index=True).assign(serial=np.arange(240))

    @pytest.mark.parametrize("suffix", ["csv", "tsv.gz", "parquet"])
    def test_only_the_wanted_columns_are_kept(self, tmp_path, census, suffix):
        path = written(tmp_path, census, suffix)
        table = open_table(path, "census", ["county", "AGE", "size"], only_wanted=True)
        assert list(table.frame) == ["county", "age"]
        known = prepare(population=path).population
        counts = census.groupby(["county", "age", "sex"]).size()
        np.testing.assert_array_equal(known.cells.weights, counts)
        assert known.sizes.tolist() == [80, 80, 80]

    @pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
    def test_dialects(self, tmp_path, census, encoding):
        text = "Census\r\n\r\n" + census.to_csv(sep=";", lineterminator="\r\n") + "\r\n\x1a"
        path = saved(tmp_path, gzip.compress(text.encode(encoding)), "census.csv.gz")
        assert prepare(population=path, encoding="cp1252").population.sizes.tolist() == [80] * 3

    def test_a_gap_in_a_late_chunk_names_its_line(self, tmp_path, census):
        path = saved(tmp_path, with_cell(census, "age", "", [200]))
        with pytest.raises(sa.DataError, match=r"'age' .* \(line 202\)"):
            prepare(population=path)

    @pytest.mark.parametrize("suffix", ["csv", "parquet"])
    def test_an_unread_column_is_still_suggested(self, tmp_path, census, suffix):
        path = written(tmp_path, census.rename(columns={"age": "ages"}), suffix)
        with pytest.raises(sa.DataError, match="Did you mean 'ages'"):
            prepare(population=path)

    def test_the_row_limit(self, tmp_path, census, monkeypatch):
        monkeypatch.setattr(chunks, "MAX_ROWS", 100)
        with pytest.raises(sa.DataError, match="limit of 100 rows"):
            prepare(population=saved(tmp_path, census))
