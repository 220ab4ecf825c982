"""The simulated poll has what its manual page and notebook rely on."""

import importlib
import json

import numpy as np
import pandas as pd
import pytest
from scipy.special import logit

import smallarea as sa


@pytest.fixture(scope="module")
def poll():
    return sa.examples.poll()


def test_the_districts_tile_one_country(poll):
    shapely = pytest.importorskip("shapely")
    features = poll.map["features"]
    shapes = [shapely.geometry.shape(feature["geometry"]) for feature in features]
    assert [feature["properties"]["district"] for feature in features] == list(
        poll.area_table["district"]
    )
    assert all(shape.is_valid and shape.exterior.is_ccw for shape in shapes)
    assert shapely.coverage_is_valid(shapes)
    for _, rows in poll.area_table.groupby("region"):
        region = shapely.union_all([shapes[row] for row in rows.index])
        assert region.geom_type == "Polygon"
    assert not shapely.union_all(shapes).interiors


def test_supporters_join_more_than_others_of_their_own_cell(poll):
    shares = poll.supporters.div(poll.population["size"], axis=0)
    keys = ["district", "age", "sex", "educ"]
    by_cell = poll.population[keys].join(shares).melt(keys, var_name="month", value_name="share")
    rows = poll.sample.merge(by_cell)
    assert len(rows) == 4_500
    assert 0.25 < logit(rows["support"].eq("yes").mean()) - logit(rows["share"].mean()) < 0.5


def test_a_seed_repeats_the_poll_and_another_keeps_only_the_map(poll):
    other = sa.examples.poll(2)
    assert poll.sample.equals(sa.examples.poll().sample)
    assert other.map == poll.map
    assert not other.sample.equals(poll.sample)


def test_without_shapely_the_map_is_left_out_and_that_is_said(poll, monkeypatch):
    module = importlib.import_module("smallarea.data.examples.example")
    monkeypatch.setattr(module, "find_spec", lambda name: None)
    with pytest.warns(UserWarning, match=r"without its map.*smallarea\[maps\]"):
        data = poll.prepare()
    assert data.n == 4_500
    assert data.area_counts.min() < 10


def test_the_files_give_a_fit_that_the_truth_scores(poll, tmp_path):
    for name, write in poll.writers().items():
        write(tmp_path / name)
    assert json.loads((tmp_path / "districts.geojson").read_text()) == poll.map
    tables = {"population": tmp_path / "population.csv", "area_table": tmp_path / "districts.csv"}
    data = sa.prepare(tmp_path / "sample.csv", **tables, **poll.arguments, random_seed=1)
    with pytest.warns(sa.ConvergenceWarning):
        idata = sa.fit(data, draws=30, tune=30, chains=2, random_seed=1)
    scored = sa.validate(idata, tmp_path / "truth.csv").areas
    pd.testing.assert_index_equal(scored.index, poll.truth.index)
    np.testing.assert_allclose(scored["truth"], poll.truth, atol=5e-5)


def test_an_example_with_a_reference_writes_its_two_samples(tmp_path):
    bmi = sa.examples.bmi()
    for name, write in bmi.writers().items():
        write(tmp_path / name)
    written = {path.stem: pd.read_csv(path) for path in tmp_path.iterdir()}
    assert written.keys() == {"sample", "reference"}
    for name, table in written.items():
        pd.testing.assert_frame_equal(table, getattr(bmi, name))
