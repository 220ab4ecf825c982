"""Census tables in the layouts in which offices publish them. The figures are made up."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import smallarea as sa
from downloads import (
    AREAS,
    SEXES,
    assert_counts,
    banded,
    in_bands,
    people,
    poll,
    prepared,
    summed,
)
from messy import notes, saved
from smallarea.data.reading import chunks
from support import short_fit

PEOPLE = people()
CELLS = summed(in_bands(PEOPLE), "area", "sex", "age")
SIZES = summed(CELLS, "area")
SAMPLE = in_bands(poll())
BOTH = {"covariates": ["sex", "age"]}
ACS_AGES = {"Under 5 years": 0, "5 to 17 years": 5, "18 and 19 years": 18, "20 years": 20}
ACS_AGES |= {"21 to 34 years": 21, "35 to 49 years": 35, "50 to 64 years": 50}
ACS_AGES |= {"65 to 84 years": 65, "85 years and over": 85}


def as_csv(rows, folder):
    return saved(folder, pd.DataFrame(rows).to_csv(header=False, index=False), "table.csv")


def wide(table, *names):
    return table.pivot_table("size", "area", list(names), aggfunc="sum", sort=False)


def sex_by_age(folder):
    """As data.census.gov gives it: coded names, a row of descriptions, margins of error."""
    counts = wide(PEOPLE.assign(age=banded(PEOPLE["age"], ACS_AGES)), "sex", "age")
    columns = {"Total:": counts.sum(axis=1)}
    for sex in SEXES:
        columns[f"Total:!!{sex}:"] = counts[sex].sum(axis=1)
        columns |= {f"Total:!!{sex}:!!{age}": counts[sex][age] for age in ACS_AGES}
    table = [
        ["GEO_ID", "Geography", *(f"0500000US9900{place}" for place in range(8))],
        ["NAME", "Geographic Area Name", *AREAS],
    ]
    for number, (heading, values) in enumerate(columns.items(), 1):
        table.append([f"B01001_{number:03}E", f"Estimate!!{heading}", *values])
        table.append([f"B01001_{number:03}M", f"Margin of Error!!{heading}", *(values // 9)])
    return as_csv(zip(*table, [""] * 10, strict=True), folder)


@pytest.mark.parametrize("counts", [None, "B01001_001E"])
@pytest.mark.parametrize("covariates", [["sex", "age"], ["age"]])
def test_a_table_of_the_us_census(tmp_path, covariates, counts):
    data, said = prepared(
        SAMPLE, sex_by_age(tmp_path), covariates=covariates, population_count=counts
    )
    assert_counts(data, CELLS)
    assert "below 18" in said
    assert "repeats" not in said
    for step in (
        "describe its columns",
        "'NAME' of the",
        "a column for each level",
        "sample's bands",
    ):
        assert step in notes(data)


def test_that_table_for_sex_alone_or_its_total(tmp_path):
    assert_counts(prepared(SAMPLE, sex_by_age(tmp_path), covariates=["sex"])[0], PEOPLE)
    data, said = prepared(SAMPLE, sex_by_age(tmp_path), population_count="B01001_001E")
    assert (data.population.sizes.tolist(), said) == (summed(PEOPLE, "area")["size"].tolist(), "")


def test_a_large_file_keeps_its_columns_of_levels(tmp_path, monkeypatch):
    monkeypatch.setattr(chunks, "LARGE_FILE", 10)
    assert_counts(prepared(SAMPLE, sex_by_age(tmp_path), **BOTH)[0], CELLS)


@pytest.mark.parametrize("sample", [SAMPLE, poll()], ids=["bands", "years"])
def test_mid_year_estimates_with_a_title_regions_and_notes(tmp_path, sample):
    counts = wide(PEOPLE.assign(age=PEOPLE["age"].clip(upper=90)), "age").rename(
        columns={90: "90+"}
    )
    counts.insert(0, "All ages", counts.sum(axis=1))
    rows = [["Population estimates: persons by single year of age"], []]
    rows += [["Code", "Name", "Geography", *counts], ["E92", "ENGLAND", "Country", *counts.sum()]]
    for region, part in (("NORTH", counts[:3]), ("SOUTH", counts[3:])):
        rows.append([f"E12{region}", region, "Region", *part.sum()])
        rows += [[f"E06{area}", area, "District", *part.loc[area]] for area in part.index]
    rows += [[], ["Source: a statistical office"], ["1. Figures may not add exactly."]]
    pd.DataFrame(map(pd.Series, rows)).to_excel(
        path := tmp_path / "mye.xlsx", header=False, index=False
    )
    data, _ = prepared(sample, path, covariates=["age"])
    assert data.population.sizes.tolist() == SIZES["size"].tolist()


def test_a_long_download_with_names_of_its_own():
    table = CELLS.set_axis(
        ["Lower tier", "Sex (2 categories)", "Age (4 categories)", "Observation"], axis=1
    )
    table.insert(2, "Age (4 categories) Code", pd.factorize(CELLS["age"])[0] + 1)
    assert_counts(prepared(SAMPLE, table, **BOTH, population_count="Observation")[0], CELLS)


@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
@pytest.mark.parametrize("area_row", [0, 1])
def test_a_header_of_two_rows(tmp_path, suffix, area_row):
    counts = wide(CELLS, "sex", "age")
    rows = [
        ["", "Female", "", "", "", "Male", "", "", ""],
        ["", *counts.columns.get_level_values(1)],
    ]
    rows[area_row][0] = "area"
    rows += counts.reset_index().to_numpy().tolist()
    path = as_csv(rows, tmp_path)
    if suffix == "xlsx":
        pd.DataFrame(rows).to_excel(path := tmp_path / "table.xlsx", header=False, index=False)
    data, said = prepared(SAMPLE, path, **BOTH)
    assert_counts(data, CELLS)
    assert said == ""


@pytest.mark.parametrize("suffix", ["xlsx", "ods", "csv"])
def test_merged_cells_and_labels_written_once(tmp_path, suffix):
    path = tmp_path / f"cells.{suffix}"
    if suffix == "csv":
        again = {name: CELLS[name] == CELLS[name].shift() for name in ("area", "sex")}
        CELLS.mask(pd.DataFrame(again | {"age": False, "size": False})).to_csv(path, index=False)
    else:
        CELLS.set_index(["area", "sex", "age"]).to_excel(path)
    assert_counts(prepared(SAMPLE, path, **BOTH)[0], CELLS)


def test_merged_cells_in_an_area_table_and_among_counts(tmp_path):
    table = SIZES.assign(region=np.repeat(["North", "South"], 4))
    table.set_index(["region", "area"]).to_excel(path := tmp_path / "areas.xlsx")
    data, _ = prepared(SAMPLE, area_table=path, nested_in=["region"])
    assert data.area_columns.values[0].tolist() == [0] * 4 + [1] * 4
    table.assign(size=5000).set_index(["size", "area"]).to_excel(path)
    with pytest.raises(sa.DataError, match="'size' .* merged over several rows"):
        prepared(SAMPLE, path)


def test_one_blank_label_is_still_refused():
    with pytest.raises(sa.DataError, match="'area' .* is missing in 1 row"):
        prepared(SAMPLE, CELLS.assign(area=CELLS["area"].mask(CELLS.index == 9)), **BOTH)


def test_counts_with_thousands_marks(tmp_path):
    table = CELLS.assign(size=CELLS["size"].map("{:,}".format))
    assert_counts(prepared(SAMPLE, saved(tmp_path, table), **BOTH)[0], CELLS)
    by_sex = wide(CELLS, "sex").map("{:,}".format).reset_index()
    assert_counts(prepared(SAMPLE, saved(tmp_path, by_sex), covariates=["sex"])[0], CELLS)


def test_points_that_may_mark_thousands(tmp_path):
    path = saved(
        tmp_path, SIZES.assign(size=(SIZES["size"] * 10).map("{:_}".format).str.replace("_", "."))
    )
    assert "'162.480' is read as 162.48." in prepared(SAMPLE, path)[1]
    assert prepared(SAMPLE, path, decimal=",")[0].population.total == 10 * SIZES["size"].sum()
    data, said = prepared(SAMPLE, saved(tmp_path, path.read_text() + "Larch,987\n"))
    assert data.population.total == 10 * SIZES["size"].sum() + 987
    assert "is read as 162480." in said


def test_columns_of_intervals_and_of_years():
    counts = wide(CELLS, "age").set_axis(["[18,35)", "[35,50)", "[50,65)", "[65,Inf)"], axis=1)
    assert_counts(prepared(SAMPLE, counts, covariates=["age"])[0], CELLS)
    years = wide(CELLS, "sex").add_suffix(" 2011").join(wide(CELLS, "sex").add_suffix(" 2021"))
    assert "differ in 'heading' ('2011', '2021')" in prepared(SAMPLE, years, covariates=["sex"])[1]


def test_margins_side_by_side():
    table = wide(CELLS, "sex").join(wide(CELLS, "age"))
    data, _ = prepared(SAMPLE, table, **BOTH)
    long, _ = prepared(SAMPLE, [summed(CELLS, "area", name) for name in ("sex", "age")], **BOTH)
    for found, expected in zip(data.population.margins, long.population.margins, strict=True):
        np.testing.assert_array_equal(found.shares, expected.shares)


def test_an_unsampled_levels_column_counts_if_the_total_has_it_and_is_warned_of_if_not():
    table = wide(CELLS, "sex").assign(Other=np.arange(20, 28))
    data, said = prepared(SAMPLE, table, covariates=["sex"])
    assert_counts(data, CELLS)
    assert "not counted: 'Other'" in said
    data, _ = prepared(SAMPLE, table.assign(Total=table.sum(axis=1)), covariates=["sex"])
    assert data.population.sizes.tolist() == table.sum(axis=1).tolist()


def test_levels_beside_a_size_that_they_do_not_sum_to():
    table = wide(CELLS, "sex").assign(size=SIZES["size"].to_numpy() * 2)
    data, said = prepared(SAMPLE, table, covariates=["sex"])
    assert data.population.cells is None
    assert "do not sum to 'size'" in said


def test_columns_that_could_be_either_covariates():
    sample = SAMPLE.assign(spouse=SAMPLE["sex"].to_numpy()[::-1])
    with pytest.raises(sa.DataError, match="levels of 'sex' or of 'spouse'"):
        prepared(sample, wide(CELLS, "sex"), covariates=["sex", "spouse"])
    data, _ = prepared(
        sample, wide(CELLS, "sex").add_prefix("spouse_"), covariates=["sex", "spouse"]
    )
    assert [margin.columns for margin in data.population.margins] == [(1,)]


FOOTNOTES = [
    '\n"","Small counts were altered to protect privacy."',
    "Source: Office of Statistics, census of 2021, table 3, revised, 2023",
    "* provisional",
    "__________\n© A statistical office",
    "\nCrown copyright",
    '\nFootnotes:\n1,"Counts are rounded at random to a multiple of five."',
    '"Note: the counts of\ntwo districts were revised."\n"(c) Suppressed"',
]


@pytest.mark.parametrize("footnote", FOOTNOTES)
def test_notes_below_a_table(tmp_path, footnote):
    text = (
        f'"Residents by district"\n"Units :","Persons"\n\n{SIZES.to_csv(index=False)}{footnote}\n'
    )
    data, said = prepared(SAMPLE, saved(tmp_path, text))
    assert (data.population.sizes.tolist(), said) == (SIZES["size"].tolist(), "")
    assert "of notes below the population table" in notes(data)


@pytest.mark.parametrize(
    "row", ["Isle of Wight,", "Larch,suppressed", "Larch,Under 100", "Larch, North,500"]
)
@pytest.mark.parametrize("place", [1, 9])
def test_a_faulty_first_or_last_row_is_no_note(tmp_path, row, place):
    lines = SIZES.to_csv(index=False).splitlines()
    with pytest.raises(sa.DataError, match=f"line {place + 1}"):
        prepared(SAMPLE, saved(tmp_path, "\n".join([*lines[:place], row, *lines[place:]])))


@st.composite
def layouts(draw):
    """A population's cells, and the rows of a file that holds them with other things."""
    seed = draw(st.integers(0, 2**32))
    cells = summed(in_bands(people(seed)), "area", "sex", "age")
    table = cells
    if draw(st.booleans()):
        region = dict(zip(AREAS, draw(st.permutations(["North"] * 3 + ["South"] * 5)), strict=True))
        table = pd.concat([table, summed(table.replace(region), "area", "sex", "age")])
    for name in draw(st.lists(st.sampled_from(["area", "sex", "age"]), unique=True)):
        parts = table[table["area"].isin(AREAS)] if name == "area" else table
        totals = summed(parts, *(key for key in ("area", "sex", "age") if key != name))
        label = draw(st.sampled_from(["Total", "All", "Samtliga"]))
        table = pd.concat([table, totals.assign(**{name: label})])
    table = table.sample(frac=1, random_state=seed % 99) if draw(st.booleans()) else table
    if across := draw(st.lists(st.sampled_from(["sex", "age"]), unique=True)):
        down = [key for key in ("area", "sex", "age") if key not in across]
        table = table.pivot_table("size", down, across, aggfunc="sum")
        mark = draw(st.sampled_from([" ", "_", ": "]))
        table = table.set_axis(
            [mark.join(np.atleast_1d(key)) for key in table], axis=1
        ).reset_index()
    lines = table.to_csv(index=False).splitlines()
    extra = draw(st.sampled_from([None, "What {} holds", "#meta+{}", '"{{""ImportId"":""{}""}}"']))
    if extra:
        lines.insert(
            1,
            ",".join(
                extra.format(letter) for letter in "abcdefghijklmnopqrstuvwxyz"[: table.shape[1]]
            ),
        )
    return cells, "\n".join([*lines, *draw(st.lists(st.sampled_from(FOOTNOTES), max_size=2))])


@pytest.mark.slow
@settings(max_examples=60)
@given(layouts(), st.sampled_from([["sex", "age"], ["age"], ["sex"]]))
def test_no_layout_changes_what_a_model_is_fitted_to(tmp_path, layout, covariates):
    """A fit is a function of the prepared data, so equal data give equal estimates."""
    cells, text = layout
    sample = SAMPLE.query("area != 'Oak'")
    plain, _ = prepared(sample, summed(cells, "area", *covariates), covariates=covariates)
    try:
        data, said = prepared(sample, saved(tmp_path, text), covariates=covariates)
    except sa.DataError:
        # Only where the columns are the levels of no covariate is there no count to read.
        assert "size" not in text
        assert not ("Male" in text.partition("\n")[0] and "sex" in covariates)
        assert not ("18-34" in text.partition("\n")[0] and "age" in covariates)
        return
    assert_counts(data, cells)
    assert data.fingerprint == plain.fingerprint, said


def test_a_download_gives_the_tidy_tables_estimates(tmp_path):
    tables = [sex_by_age(tmp_path), CELLS]
    fits = [short_fit(prepared(SAMPLE, table, **BOTH)[0], draws=20, tune=20) for table in tables]
    pd.testing.assert_frame_equal(*map(sa.summarize, fits))
