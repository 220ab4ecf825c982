"""A value is the same in every format, and a column that is not asked for does no harm."""

import bz2
import datetime
import gzip
import pickle
import zipfile

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyreadstat
import pytest
from pyarrow import parquet

import smallarea as sa
from messy import FILES, alone, as_text, assert_same, prepare, sample, saved
from smallarea.data.reading import open_table
from smallarea.data.reading.values import untruncated
from writers import WRITERS, written

DAYS = ("2023-12-31", "2024-01-15", "2024-02-29")
POLISH = ("Białystok", "Łódź", "Świętochłowice")


def with_areas(*labels, dtype=None):
    return sample().assign(county=pd.Series(list(labels) * (60 // len(labels)), dtype=dtype))


def sizes_for(labels):
    return pd.DataFrame({"county": list(labels), "size": 1000 * np.arange(1, len(labels) + 1)})


def cells(table, name):
    column = table.labels(name)
    return [None if code < 0 else column.values[code] for code in column.codes]


class TestLargeIntegers:
    @pytest.mark.parametrize("suffix", [s for s in WRITERS if s != "rds"])
    def test_census_tracts(self, tmp_path, suffix):
        tracts = (60370000011001, 60370000011002, 60370000011003)
        data = alone(written(tmp_path, with_areas(*tracts), suffix), population=sizes_for(tracts))
        assert data.areas == tracts

    @pytest.mark.parametrize("source", ["csv", "parquet", "polars", "arrow", "pandas"])
    def test_beyond_a_float_and_beside_a_gap(self, tmp_path, source):
        codes = (2**62 + 1, 2**62 + 2)
        volunteers = with_areas(*codes, None, dtype="Int64")
        given = {"pandas": volunteers, "polars": pl.from_pandas(volunteers)}
        given["arrow"] = pa.Table.from_pandas(volunteers).replace_schema_metadata()
        given["csv"], given["parquet"] = saved(tmp_path, volunteers), tmp_path / "sample.parquet"
        parquet.write_table(given["arrow"], given["parquet"])
        with pytest.warns(sa.DataWarning, match="Dropped 20 rows"):
            assert alone(given[source], missing="drop").areas == codes

    def test_beyond_64_bits_they_are_text_and_can_be_saved(self, tmp_path):
        codes = (2**64 - 2, 2**64 - 1)
        volunteers = with_areas(*codes, dtype="uint64")
        assert (
            alone(volunteers).areas
            == alone(saved(tmp_path, volunteers)).areas
            == tuple(map(str, codes))
        )

    def test_the_way_r_writes_a_round_number(self, tmp_path):
        path = saved(tmp_path, with_areas("1e+05", "100001", "1.2e+07"))
        assert alone(path).areas == (100000, 100001, 12000000)

    @pytest.mark.parametrize(
        ("suffix", "labels"),
        [
            ("csv", ("6.03701E+11", "6.03702E+11")),
            ("sav", (2.0**60, 2.0**61)),
            ("xlsx", (10**16, 5)),
        ],
    )
    def test_digits_that_a_format_lost_are_warned_of(self, tmp_path, suffix, labels):
        with pytest.warns(sa.DataWarning, match="'county' .* digits may be lost"):
            alone(written(tmp_path, with_areas(*labels), suffix))

    def test_a_workbook_that_we_write_keeps_them(self, tmp_path):
        codes = [2**62 + 1, 7]
        sa.export(pd.DataFrame({"pm": 1.0}, pd.Index(codes, name="area")), tmp_path / "t.xlsx")
        assert list(map(int, cells(open_table(tmp_path / "t.xlsx", "table"), "area"))) == codes


class TestDates:
    @pytest.mark.parametrize("suffix", [suffix for suffix in WRITERS if suffix != "rds"])
    def test_a_day_in_each_format(self, tmp_path, suffix):
        volunteers = with_areas(*DAYS, dtype="datetime64[ns]")
        data = alone(
            written(tmp_path, volunteers, suffix),
            population=saved(tmp_path, sizes_for(DAYS), "p.csv"),
        )
        assert data.areas == DAYS

    @pytest.mark.parametrize(
        "kind",
        [
            datetime.date.fromisoformat,
            lambda day: pd.Timestamp(day, tz="Asia/Tokyo"),
            lambda day: f"{day}T00:00:00Z",
            lambda day: f"{day} 00:00:00.000",
        ],
    )
    def test_a_day_in_each_type(self, kind):
        assert alone(with_areas(*map(kind, DAYS)), population=sizes_for(DAYS)).areas == DAYS

    def test_a_date_is_never_a_number(self):
        for source, name in (
            (FILES / "kinds.rds", "day"),
            (with_areas(*DAYS, dtype="M8[s]"), "county"),
        ):
            with pytest.raises(sa.DataError, match="text where a number belongs .*'2024-01-15'"):
                open_table(source, "sample").numbers(name)


class TestShortFloats:
    @pytest.mark.parametrize("source", ["dta", "parquet", "csv", "float32", "Float32", "float16"])
    def test_they_are_the_decimals_that_were_typed(self, tmp_path, source):
        typed = (0.1, 0.7, -9.9)
        volunteers = with_areas(
            *typed, dtype=source if "32" in source or "16" in source else "float32"
        )
        table = open_table(
            written(tmp_path, volunteers, source) if source in WRITERS else volunteers, "sample"
        )
        assert table.numbers("county")[:3].tolist() == list(typed)
        assert cells(table, "county")[:3] == ["0.1", "0.7", "-9.9"]

    def test_they_meet_a_bins_edge_and_a_missing_code(self):
        volunteers = sample().assign(dose=np.float32([0.1, 0.3, 0.7, 99.9] * 15))
        options = {"bins": {"dose": [0.1, 0.7]}, "na_values": {"dose": 99.9}, "missing": "drop"}
        with pytest.warns(sa.DataWarning, match="Dropped 15 rows"):
            assert set(alone(volunteers, covariates=["dose"], **options).x[:, 0]) == {0.1, 0.3, 0.7}

    @pytest.mark.parametrize("width", [4, 5, 6, 7])
    def test_numbers_that_sas_cut_short(self, width):
        typed = np.array([0.1, -27.35, 1234.5, 8191, np.nan])
        cut = (typed.view(np.int64) & -(256 ** (8 - width))).view(float)
        assert cut[0] != 0.1
        np.testing.assert_array_equal(untruncated(cut, 8 * width - 11), typed)


class TestText:
    @pytest.mark.parametrize("suffix", WRITERS)
    def test_any_script_in_each_format(self, tmp_path, suffix):
        names = ("São Tomé", "Łódź", "Київ", "القاهرة", "東京")
        assert set(alone(written(tmp_path, with_areas(*names), suffix)).areas) == set(names)

    @pytest.fixture(params=["csv", "dta", "xpt", "sav", "parquet", "frame"])
    def undeclared(self, request, tmp_path):
        """Saves the labels as bytes, in a file that does not say what they mean."""

        def save(encoding):
            raws, path = [name.encode(encoding) for name in POLISH], tmp_path / f"s.{request.param}"
            if request.param in ("frame", "parquet"):
                volunteers = with_areas(*raws)
                return (
                    volunteers
                    if request.param == "frame"
                    else written(tmp_path, volunteers, "parquet")
                )
            stand_ins = [
                letter.encode() * len(raw) for letter, raw in zip("JQZ", raws, strict=True)
            ]
            volunteers = with_areas(*(text.decode() for text in stand_ins))
            if request.param == "dta":
                volunteers.to_stata(path, write_index=False, version=114)
            else:
                WRITERS[request.param](volunteers, path)
            content = path.read_bytes().replace((65001).to_bytes(4, "little"), b"\2\0\0\0")
            for stand_in, raw in zip(stand_ins, raws, strict=True):
                content = content.replace(stand_in, raw)
            return saved(tmp_path, content, path.name)

        return save

    def test_a_guess_is_warned_of_and_a_named_code_page_is_not(self, undeclared):
        source = undeclared("cp1250")
        with pytest.warns(sa.DataWarning, match="not UTF-8 and was read as .*encoding="):
            alone(source)
        assert set(alone(source, encoding="cp1250").areas) == set(POLISH)

    def test_undeclared_utf8_needs_no_guess(self, undeclared):
        assert set(alone(undeclared("utf-8"), encoding="cp1252").areas) == set(POLISH)

    def test_unmarked_text_from_r(self):
        arguments = {"outcome": "y", "area": "place"}
        with pytest.warns(sa.DataWarning, match="not UTF-8 and was read as"):
            sa.prepare(FILES / "unmarked.rds", **arguments)
        assert set(POLISH) < set(
            sa.prepare(FILES / "unmarked.rds", encoding="cp1250", **arguments).areas
        )


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("tract", [2**53 + 1, 2**53, -5, None]),
        ("day", ["2024-01-15", "1969-12-31", "2024-01-15", None]),
        ("whole_day", ["2024-01-15", "1969-12-31", "2024-01-15", None]),
        ("moment", ["2024-01-15", "2024-07-01 10:30:00", None, None]),
        ("marked", ["Köln", "Málaga", "Köln", None]),
        ("script", ["東京", "Київ", "Łódź", None]),
        ("with_na", ["a", "b", "a", None]),
        ("letters", ["Female", "Male", "Female", None]),
        ("numbered", ["1", "2", "1", None]),
        ("sequence", [1, 2, 3, 4]),
        ("scaled", [-1, 0, 1, None]),
    ],
)
def test_each_kind_of_column_in_r(name, expected):
    assert cells(open_table(FILES / "kinds.rds", "sample"), name) == expected


class TestUnusedColumns:
    def check(self, source, message):
        assert_same(prepare(source))
        with pytest.raises(sa.DataError, match=f"Column 'odd' .*{message}"):
            alone(source, covariates=["odd"])

    @pytest.mark.parametrize(
        "name", ["matrix", "list", "nested", "clock", "complex", "raw", "blobs"]
    )
    def test_in_r(self, name):
        assert sa.prepare(FILES / "kinds.rds", outcome="y").y.tolist() == [1.5, 2.5, 4, 8]
        with pytest.raises(sa.DataError, match=f"Column '{name}' .* cannot be read"):
            sa.prepare(FILES / "kinds.rds", outcome=name)

    @pytest.mark.parametrize(
        ("suffix", "write", "shown_as"),
        [
            ("sav", pyreadstat.write_sav, "DATETIME20"),
            ("dta", pyreadstat.write_dta, "%td"),
            ("xpt", pyreadstat.write_xport, "DATE9."),
        ],
    )
    def test_a_date_out_of_range(self, tmp_path, suffix, write, shown_as):
        path = tmp_path / f"sample.{suffix}"
        volunteers = sample().assign(odd=6.3e12, day=datetime.date(2024, 1, 15))
        write(volunteers, path, variable_format={"odd": shown_as})
        self.check(path, "cannot be read")
        assert alone(path, area="day").areas == ("2024-01-15",)

    def test_a_type_that_pandas_cannot_hold(self, tmp_path):
        far = pa.array([2**31 - 1] * 60, pa.int32()).cast(pa.date32())
        table = pa.Table.from_pandas(sample()).append_column("odd", far)
        parquet.write_table(table, tmp_path / "sample.parquet")
        self.check(tmp_path / "sample.parquet", "cannot be read")
        assert_same(prepare(pl.from_arrow(table)))

    @pytest.mark.parametrize(("byte", "message"), [(b"\xe4", "1 byte"), (b"\0", "NUL byte")])
    @pytest.mark.parametrize("suffix", ["csv", "dta", "sav"])
    def test_a_stray_byte(self, tmp_path, suffix, byte, message):
        path = written(tmp_path, sample().assign(odd=["QZQZ", *["éé"] * 59]), suffix)
        path.write_bytes(path.read_bytes().replace(b"QZQZ", b"QZ" + byte + b"Z"))
        if suffix == "csv":
            self.check(path, f"{message}.* line 2")
        else:
            assert_same(prepare(path))

    def test_bytes_that_are_no_text(self, tmp_path):
        volunteers = sample().assign(odd=[bytes(range(128, 256))] * 60)
        assert_same(prepare(written(tmp_path, volunteers, "parquet")))

    def test_errors_and_impossible_dates_in_a_workbook(self, tmp_path):
        with pd.ExcelWriter(tmp_path / "book.xlsx", engine="xlsxwriter") as book:
            sample().assign(odd=1).to_excel(book, sheet_name="Data", index=False)
            day = book.book.add_format({"num_format": "yyyy-mm-dd"})
            for row, number in enumerate([1e12, -5e6, 3e6, 0], 1):
                book.sheets["Data"].write_number(row, 4, number, day)
            book.sheets["Data"].write_formula(6, 4, "=1/0", None, "#DIV/0!")
        assert_same(prepare(tmp_path / "book.xlsx"))


def zipped(path):
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("sample.csv", as_text(sample()))


@pytest.mark.parametrize(
    ("name", "write", "message"),
    [
        ("s.json", lambda p: sample().to_json(p, orient="records"), "a JSON file, a format that"),
        ("s.jsonl", lambda p: sample().to_json(p, orient="records", lines=True), "a JSON file"),
        ("s.feather", lambda p: sample().to_feather(p), "a Feather .* does not read"),
        ("s.pkl", lambda p: p.write_bytes(pickle.dumps(sample())), "a Python pickle"),
        ("s.zip", zipped, "a ZIP archive, .* Unpack it"),
        ("s.csv.bz2", lambda p: p.write_bytes(bz2.compress(b"a,b")), "a bzip2 file"),
        ("s.RData", lambda p: p.write_bytes(gzip.compress(b"RDX3\nX\n")), "Check that it is whole"),
        (
            "s.dat",
            lambda p: p.write_bytes(bz2.compress(b"RDX3\nX\n")),
            r"workspace.*\. End .* .rda",
        ),
        ("s.xls", lambda p: sample().to_html(p), "not a .xls file: it is an HTML page"),
        ("s.xls", lambda p: sample().to_csv(p), "plain text: .* end its name with .csv"),
        ("s.csv", lambda p: WRITERS["xlsm"](sample(), p), "Excel workbook .* name with .xlsx"),
        ("s.dat", lambda p: WRITERS["sav"](sample(), p), "SPSS file .* name with .sav"),
        ("s.sav", lambda p: WRITERS["dta"](sample(), p), "Stata file .* name with .dta"),
        ("s.fst", lambda p: p.write_bytes(bytes(range(256)) * 9), r"\(.fst\) that .* not read"),
    ],
)
def test_a_format_that_is_not_read_is_named(tmp_path, name, write, message):
    write(tmp_path / name)
    with pytest.raises(sa.DataError, match=message):
        alone(tmp_path / name)
