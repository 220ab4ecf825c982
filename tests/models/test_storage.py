"""Saved fits, and writes that never cost an earlier result."""

import errno
import json
from pathlib import Path

import arviz as az
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import smallarea as sa
from support import quiet_fit, short_fit, width

SAVED = Path(__file__).parent / "saved"


@pytest.fixture(scope="module")
def fit():
    return quiet_fit(sa.examples.schools().prepare(weighting="unequal"), "spatial", draws=100)


@pytest.mark.filterwarnings("ignore::smallarea.ModelWarning")
def test_a_fit_comes_back_whole(fit, tmp_path):
    sa.save(fit, tmp_path / "fit.nc")
    loaded = sa.load(tmp_path / "fit.nc")
    assert loaded.equals(fit)
    assert repr(sa.data_of(loaded)) == repr(sa.data_of(fit))
    pd.testing.assert_frame_equal(
        sa.indicators(loaded, "gini", draws=9), sa.indicators(fit, "gini", draws=9)
    )


def test_arviz_opens_it_with_its_versions_seed_and_settings(fit, tmp_path):
    sa.save(fit, tmp_path / "fit.nc")
    with az.from_netcdf(tmp_path / "fit.nc") as tree:
        assert tree["posterior"]["area_mean"].sel(area="Alameda").shape == (4, 100)
        assert (tree.attrs["smallarea_format"], tree.attrs["random_seed"]) == (12, 1)
        assert tree.attrs["smallarea_version"] == sa.__version__
        assert json.loads(tree.attrs["settings"])["model"] == "spatial"


CROSSED = ["crossed", "crossed-binary-map", "crossed-lognormal", "crossed-weights"]


@pytest.mark.usefixtures("no_pictures")
@pytest.mark.parametrize("name", [*CROSSED, "spatial", "fay_herriot", "households"])
def test_fits_saved_in_format_1_still_open(name, tmp_path):
    """These files stand for users' own. Never write them again: migrate them in `load`."""
    idata = sa.load(SAVED / f"format-1-{name}.nc")
    expected = json.loads((SAVED / "format-1.json").read_text())[name]
    assert sa.summarize(idata)["pm"].tolist() == pytest.approx(expected["pm"])
    pointwise = sa.log_likelihood(idata)["log_likelihood"]["y"]
    assert float(pointwise.mean()) == pytest.approx(expected["log_likelihood"])
    assert "Estimates" in sa.report(idata, tmp_path / "report.html").read_text()


@pytest.mark.parametrize("name", CROSSED)
def test_a_migrated_fit_keeps_its_draws_and_indicators(name, tmp_path):
    """The expected values are those of the release that wrote the files."""
    expected = json.loads((SAVED / "format-1.json").read_text())[name]
    sa.save(sa.load(SAVED / f"format-1-{name}.nc"), tmp_path / "again.nc")
    idata = sa.load(tmp_path / "again.nc")
    assert idata.attrs["smallarea_format"] == 12
    with az.from_netcdf(SAVED / f"format-1-{name}.nc") as old:
        assert all(v.equals(idata["posterior"][k]) for k, v in old["posterior"].data_vars.items())
        assert sa.indicators(old, "total")["pm"].tolist() == pytest.approx(expected["total"])
    assert sa.indicators(idata, "total")["pm"].tolist() == pytest.approx(expected["total"])
    assert sa.summarize_parameters(idata).index.tolist() == expected["parameters"]
    # Simulated units come from a population that is estimated afresh, so they agree only closely.
    shares = sa.indicators(idata, "share_above", threshold=sa.data_of(idata).y.mean())
    gaps = (shares["pm"] - expected["share_above_mean"]) / expected["share_sd"]
    assert (gaps**2).mean() ** 0.5 < 0.4
    assert (shares["psd"] / expected["share_sd"]).mean() == pytest.approx(1, abs=0.15)


def test_an_older_fit_gains_total_intervals_and_keeps_its_estimates():
    """This one was benchmarked to 0.4, and its reference has the outcome."""
    idata = sa.load(SAVED / "format-2-benchmarked.nc")
    with az.from_netcdf(SAVED / "format-2-benchmarked.nc") as old:
        assert old["posterior"].equals(idata["posterior"])
        pd.testing.assert_frame_equal(table := sa.summarize(old), sa.summarize(idata))
    assert width(table).mean() > 1.05 * width(table, "hpdi").mean()
    whole = sa.indicators(idata, by="all")[["total_lower", "total_upper"]]
    assert whole.iloc[0].tolist() == pytest.approx([0.4, 0.4])
    with pytest.warns(sa.DataWarning, match="benchmarked only this fit's means"):
        sa.indicators(idata, "median")


def test_a_fit_in_format_3_keeps_its_estimates_and_subgroups():
    """The expected values are those of the code that wrote the file."""
    idata = sa.load(SAVED / "format-3-benchmarked.nc")
    assert idata.attrs["smallarea_format"] == 12
    assert sa.summarize(idata)["total_lower"][0] == pytest.approx(0.2285658838)
    expected = [[0.3988894992, 0.3113864672], [0.6473182481, 0.5157218314]]
    # That code passed an area's bias to its subgroups along a straight line, and not on the link.
    table = sa.indicators(idata, by="old")
    gaps = (table[["pm", "total_lower"]] - np.array(expected)).abs().div(width(table), axis=0)
    assert (gaps.max() < [0.005, 0.05]).all()


def test_a_fit_in_format_4_keeps_the_likelihood_that_it_was_sampled_under():
    """Its weights divided the variances. The values are those of the code that wrote it."""
    idata = sa.load(SAVED / "format-4-unequal_means.nc")
    expected = [[5.41994563, 3.46629945], [5.75064975, 4.23034827]]
    np.testing.assert_allclose(sa.summarize(idata)[["pm", "total_lower"]], expected)
    pointwise = sa.log_likelihood(idata)["log_likelihood"]["y"]
    assert float(pointwise.mean()) == pytest.approx(-2.44995832)


def test_a_fit_in_format_5_keeps_its_neighbours_and_has_no_outlines():
    """The expected values are those of the code that wrote the file."""
    idata = sa.load(SAVED / "format-5-crossed-neighbors.nc")
    assert idata.attrs["smallarea_format"] == 12
    expected = [[9.56699305, 7.96992643], [11.14203975, 9.58245785]]
    np.testing.assert_allclose(sa.summarize(idata)[["pm", "total_lower"]][:2], expected)
    assert sa.indicators(idata, "median")["pm"]["d"] == pytest.approx(13.54928635)
    data = sa.data_of(idata)
    assert data.outlines is None
    assert data.area_neighbors.edges.tolist() == [[0, 1], [1, 2], [2, 3]]


@pytest.mark.filterwarnings("ignore::smallarea.ModelWarning")
def test_a_fit_in_format_6_draws_its_population_again_as_it_was(tmp_path):
    """The expected values are those of the code that wrote the file."""
    sa.save(sa.load(SAVED / "format-6-reference.nc"), tmp_path / "again.nc")
    idata = sa.load(tmp_path / "again.nc")
    assert idata.attrs["smallarea_format"] == 12
    np.testing.assert_allclose(sa.indicators(idata, by="old")["pm"], [11.75091688, 26.17949567])
    quantiles = sa.indicators(idata, "quantile", q=0.9)["pm"]
    np.testing.assert_allclose(quantiles, [31.47455672, 42.38664438, 51.70566714])
    assert "earlier release" not in idata.attrs["cautions"]


def test_a_fit_in_format_6_with_previous_shares_is_kept_and_cautioned():
    idata = sa.load(SAVED / "format-6-categories-previous.nc")
    expected = [[0.2738797370, 0.1706539075], [0.3690704168, 0.2046908316]]
    np.testing.assert_allclose(sa.summarize(idata)[["pm", "total_lower"]][:2], expected)
    tables = sa.tables(idata, by="old")
    assert tables["notes"]["meaning"].str.contains("mishandled previous=").sum() == 1
    np.testing.assert_allclose(tables["estimates_by_old"]["pm"].groupby("old").sum(), 1)


def test_the_notes_of_a_fit_in_format_7_gain_their_kinds(tmp_path):
    """The expected values are those of the code that wrote the file."""
    sa.save(sa.load(SAVED / "format-7-notes.nc"), tmp_path / "again.nc")
    idata = sa.load(tmp_path / "again.nc")
    assert idata.attrs["smallarea_format"] == 12
    expected = [[0.5573544295, 0.3388116308], [0.5131425840, 0.2186379928]]
    np.testing.assert_allclose(sa.summarize(idata)[["pm", "total_lower"]][:2], expected)
    data = sa.data_of(idata)
    assert [note.kind for note in data.notes] == ["dropped_rows", "event", "weights"]
    assert (data.dropped_rows, data.event) == (3, "'red'")


def test_a_fit_in_format_8_keeps_its_shares_and_gains_winners():
    """The expected values are those of the code that wrote the file."""
    idata = sa.load(SAVED / "format-8-categories.nc")
    assert idata.attrs["smallarea_format"] == 12
    expected = [[0.4483108108, 0.2817047817], [0.2253898129, 0.156964657]]
    np.testing.assert_allclose(sa.summarize(idata)[["pm", "total_lower"]][:2], expected)
    subgroups = sa.indicators(idata, by="old")["total_lower"]
    np.testing.assert_allclose(subgroups[:2], [0.258308548, 0.1825898114])
    assert sa.seats(idata)["pm"].sum() == pytest.approx(3)


def test_a_fit_in_format_9_keeps_its_members():
    """The expected values are those of the code that wrote the file."""
    idata = sa.load(SAVED / "format-9-members.nc")
    assert idata.attrs["smallarea_format"] == 12
    expected = [[0.437666934, 0.2459584296], [0.5771031175, 0.3543091655]]
    np.testing.assert_allclose(sa.summarize(idata)[["pm", "total_lower"]][:2], expected)
    subgroups = sa.indicators(idata, by="old")["total_lower"]
    np.testing.assert_allclose(subgroups, [0.2689352264, 0.3963328323])


def test_a_fit_in_format_11_keeps_its_areas_walks():
    """The expected values are those of the code that wrote the file."""
    idata = sa.load(SAVED / "format-11-waves.nc")
    assert idata.attrs["smallarea_format"] == 12
    expected = [[0.470306995, 0.187720181], [0.455636638, 0.225465526]]
    np.testing.assert_allclose(sa.summarize(idata)[["pm", "total_lower"]][:2], expected)
    expected = [0.520258, 0.506454, 0.507164, 0.59008, 0.546064, 0.527648, 0.52298, 0.611335]
    np.testing.assert_allclose(sa.indicators(idata, by="old")["pm"], expected, atol=1e-6)


@pytest.mark.parametrize("seed", [2**63, 2**100 + 5])
def test_any_seed_is_saved_and_repeats_the_fit(seed, tmp_path):
    data = sa.examples.schools().prepare(random_seed=seed)
    fit = short_fit(data, draws=20, tune=20, random_seed=seed)
    sa.save(fit, tmp_path / "fit.nc")
    loaded = sa.load(tmp_path / "fit.nc")
    again = short_fit(data, draws=20, tune=20, random_seed=int(loaded.attrs["random_seed"]))
    pd.testing.assert_frame_equal(*(sa.indicators(one, "median") for one in (loaded, again)))


def test_a_multilevel_fit_needs_no_term_to_open(tmp_path):
    class Bend(sa.models.terms.Term):
        name, columns = "bend", ["age"]

        def basis(self, cells):
            return abs(cells.standardised("age"))[:, None]

    fit = short_fit(sa.examples.bmi().prepare(), terms=[Bend()], draws=20, tune=20)
    sa.save(fit, tmp_path / "fit.nc")
    loaded = sa.load(tmp_path / "fit.nc")
    assert loaded.equals(fit)
    tables = [sa.indicators(own, ["mean", "gini"], by="sex") for own in (loaded, fit)]
    pd.testing.assert_frame_equal(*tables)


def test_nothing_is_replaced_without_force(fit, tmp_path):
    path = tmp_path / "fit.nc"
    path.write_text("earlier")
    with pytest.raises(sa.DataError, match="exists.*force"):
        sa.save(fit, path)
    assert path.read_text() == "earlier"
    sa.save(fit, path, force=True)
    assert sa.load(path).equals(fit)


@pytest.mark.parametrize(
    ("failure", "raised"),
    [
        (OSError(errno.ENOSPC, "No space left"), sa.DataError),
        (KeyboardInterrupt, KeyboardInterrupt),
    ],
)
def test_a_failed_write_leaves_the_earlier_file(fit, tmp_path, monkeypatch, failure, raised):
    def half_written(path, content):
        with path.open("wb") as file:
            file.write(content[:1000])
        raise failure

    (tmp_path / "fit.nc").write_text("earlier")
    monkeypatch.setattr(Path, "write_bytes", half_written)
    with pytest.raises(raised):
        sa.save(fit, tmp_path / "fit.nc", force=True)
    assert [(p.name, p.read_text()) for p in tmp_path.iterdir()] == [("fit.nc", "earlier")]


def test_other_files_are_refused(fit, tmp_path):
    newer = fit.copy()
    newer.attrs["smallarea_format"] = 99
    sa.save(newer, tmp_path / "newer.nc")
    (tmp_path / "cut.nc").write_bytes((tmp_path / "newer.nc").read_bytes()[:5000])
    xr.Dataset({"a": 1}).to_netcdf(tmp_path / "other.nc", engine="h5netcdf")
    messages = {"newer": "Upgrade", "cut": "not a whole", "other": "not saved by", "no": "no file"}
    for name, message in messages.items():
        with pytest.raises(sa.DataError, match=message):
            sa.load(tmp_path / f"{name}.nc")
