"""Rows that total other rows count nobody twice, and no real row is taken for one."""

import numpy as np
import pandas as pd
import pytest

import smallarea as sa
from downloads import AREAS, assert_counts, in_bands, people, poll, prepared, summed
from smallarea.data.population.sums import Tally, find_sums

SAMPLE = in_bands(poll())
CELLS = summed(in_bands(people()), "area", "sex", "age")
SIZES = summed(CELLS, "area")
BOTH = {"covariates": ["sex", "age"]}
REGION = dict(zip(AREAS, "NSSNNSNS", strict=True))


def with_total(table, name, label):
    others = [column for column in table if column not in (name, "size")]
    totals = summed(table, *others) if others else pd.DataFrame({"size": [table["size"].sum()]})
    return pd.concat([table, totals.assign(**{name: label})], ignore_index=True)


def regions(table):
    upper = table.assign(area=table["area"].map(REGION).map({"N": "Uplands", "S": "Lowlands"}))
    return summed(upper, *table.columns[:-1])


@pytest.mark.parametrize("label", ["All ages", "Total", "Zusammen", "18+", None])
@pytest.mark.parametrize("is_margin", [False, True])
def test_a_covariates_total_by_any_name(label, is_margin):
    table = with_total(CELLS, "age", label)
    data, said = prepared(SAMPLE, [table, summed(CELLS, "sex")] if is_margin else table, **BOTH)
    assert data.population.sizes.tolist() == SIZES["size"].tolist()
    assert len(data.covariates[1].levels) == 4
    assert "total other rows" in said
    assert "left out: the totals" in data.overview()["Population"]


@pytest.mark.parametrize("label", ["Persons", "Total", 9])
def test_a_total_in_a_column_that_is_not_used(label):
    data, said = prepared(SAMPLE, with_total(CELLS, "sex", label), covariates=["age"])
    assert_counts(data, CELLS)
    assert "'sex'" in said
    assert "repeats" not in said


@pytest.mark.parametrize("label", ["Total", "Zusammen"])
def test_overlapping_levels_of_a_column_that_is_not_used(label):
    older = summed(CELLS.query("age != '18-34'"), "area", "sex").assign(age="Not young")
    table = pd.concat([with_total(CELLS, "age", label), older.eval("size = size - 77")])
    data, said = prepared(SAMPLE, table, covariates=["sex"])
    if label == "Total":
        assert_counts(data, CELLS)
    else:
        assert "their counts were added" in said


def test_totals_of_every_column_at_once():
    table = with_total(with_total(pd.concat([CELLS, regions(CELLS)]), "age", "T"), "sex", "Beide")
    table = pd.concat([table, summed(table[table["area"].isin(AREAS)], "sex", "age")])
    assert_counts(prepared(SAMPLE, table.fillna("England"), **BOTH)[0], CELLS)


def test_subtotals_that_are_written_only_once():
    by_area = SIZES.assign(sex="All", age="All")
    by_sex = summed(CELLS, "area", "sex").assign(age="All")
    assert_counts(prepared(SAMPLE, pd.concat([by_area, by_sex, CELLS]), **BOTH)[0], CELLS)


@pytest.mark.parametrize("table", [SIZES, summed(CELLS, "area", "sex")], ids=["areas", "cells"])
@pytest.mark.parametrize("place", ["first", "last", "sorted"])
def test_regions_whatever_their_place(table, place):
    parts = [regions(table), table]
    whole = pd.concat(parts if place == "first" else parts[::-1])
    whole = whole.sort_values("area") if place == "sorted" else whole
    # One real area has no sample.
    data, said = prepared(SAMPLE.query("area != 'Fir'"), whole, covariates=list(table)[1:-1])
    assert data.areas == tuple(AREAS)
    assert data.population.sizes.tolist() == SIZES["size"].tolist()
    assert "'Uplands'" in said


def test_one_region_alone_is_found_by_its_cells():
    table = pd.concat([CELLS, regions(CELLS).query("area == 'Uplands'")])
    assert_counts(prepared(SAMPLE, table, **BOTH)[0], CELLS)


def test_tiers_that_cover_only_part_of_a_country():
    rng = np.random.default_rng(1)
    sizes = rng.integers(40_000, 400_000, 300)
    rows = [("England", sizes.sum())]
    for start in range(0, 300, 30):
        rows.append((f"Region {start}", sizes[start : start + 30].sum()))
        for place in range(start, start + 30):
            if place % 30 in (6, 18):
                rows.append((f"Shire {place}", sizes[place : place + 7].sum()))
            rows.append((f"District {place}", sizes[place]))
    sample = poll(areas=[f"District {place}" for place in range(300) if place % 5])
    data, _ = prepared(sample, pd.DataFrame(rows, columns=["area", "size"]))
    assert data.population.sizes.tolist() == sizes.tolist()


def test_perturbed_totals_are_found():
    totals = regions(CELLS)
    totals["size"] += np.random.default_rng(1).integers(-3, 4, len(totals))
    assert_counts(prepared(SAMPLE, pd.concat([CELLS, totals]), **BOTH)[0], CELLS)


def test_where_the_counts_prove_nothing_the_rows_are_kept_with_a_warning():
    equal = SIZES.assign(size=5000)
    data, said = prepared(SAMPLE, pd.concat([equal, regions(equal)]))
    assert len(data.areas) == 10
    assert "may be their total" in said


def test_an_area_that_is_listed_is_real():
    table = pd.concat([SIZES, regions(SIZES)])
    data, _ = prepared(SAMPLE, table, areas=["Uplands", "Lowlands"])
    assert len(data.areas) == 10


def test_a_copy_of_an_area_is_no_total():
    table = pd.concat([CELLS, CELLS.query("area == 'Yew'").assign(area="Yew Tree")])
    data, said = prepared(SAMPLE, table, **BOTH)
    assert (len(data.areas), said) == (9, "")


def test_years_are_added_with_a_warning_that_names_them():
    table = pd.concat([CELLS.assign(year=2020), CELLS.assign(year=2021)])
    assert "differ in 'year'" in prepared(SAMPLE, table, **BOTH)[1]


@pytest.mark.parametrize("cells", [1, 6])
def test_real_areas_are_seldom_taken_for_totals(cells):
    rng = np.random.default_rng(cells)
    dropped = warned = 0
    for _ in range(150):
        areas = int(rng.choice([6, 12, 50, 200]))
        sizes = rng.lognormal(9, rng.choice([0.3, 1]), (areas, 1))
        counts = np.ceil(sizes * rng.dirichlet(np.full(cells, 30), areas))
        sure, suspect = find_sums(Tally(counts), rng.random(areas) < rng.choice([0.1, 0.4]))
        dropped += sure.any()
        warned += suspect.any()
    assert dropped == 0
    assert warned <= 6


@pytest.mark.parametrize("name", ["area", "sex"])
def test_collapsed_rows_lose_their_totals(name):
    rows = SAMPLE.groupby(["area", "sex", "y"], as_index=False).size()
    data, said = prepared(with_total(rows, name, "Total"), covariates=["sex"], frequency="size")
    assert (data.n, data.areas) == (len(SAMPLE), tuple(AREAS))
    assert "'Total'" in said


def test_an_answer_may_be_total():
    sample = SAMPLE.assign(sex=SAMPLE["sex"].replace("Male", "Total"))
    table = CELLS.assign(sex=CELLS["sex"].replace("Male", "Total"))
    data, said = prepared(sample, table, **BOTH)
    assert_counts(data, table)
    assert said == ""


def test_an_area_tables_total_is_no_area():
    table = with_total(SIZES, "area", "Total").rename(columns={"size": "income"})
    data, _ = prepared(SAMPLE, area_table=table, area_covariates=["income"])
    assert data.areas == tuple(AREAS)


def test_direct_estimates_with_regions_are_refused():
    table = pd.concat([SIZES.assign(p=np.linspace(0.2, 0.5, 8), se=0.05), regions(SIZES)])
    with pytest.raises(sa.DataError, match="'Uplands'.* their total"):
        sa.prepare_areas(table, area="area", estimate="p", standard_error="se", size="size")
