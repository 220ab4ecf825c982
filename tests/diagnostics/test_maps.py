"""Choropleths, and the fonts of every plot."""

import io
import json
import sys

import numpy as np
import pandas as pd
import pytest
import shapefile
import shapely
from matplotlib import colormaps

import smallarea as sa
from smallarea.diagnostics.plots.style import plain
from smallarea.diagnostics.studies.checkpoints import Checkpoint
from smallarea.diagnostics.studies.methods import Method
from smallarea.diagnostics.studies.replicates import Protocol, run_replicate
from smallarea.diagnostics.studies.sampling import Sampling
from support import short_fit

LABELS = ["<img src=x>", "$5 to $x^", "_b", "Łódź", "007"]


def box(x, y=0, width=1, height=1):
    return [[x, y], [x + width, y], [x + width, y + height], [x, y + height], [x, y]]


def polygon(*rings):
    return {"type": "Polygon", "coordinates": list(rings)}


def feature(name, geometry):
    return {"type": "Feature", "properties": {"name": name}, "geometry": geometry}


def collection(*features):
    return {"type": "FeatureCollection", "features": list(features)}


def boxes(*rings):
    return collection(*(feature(name, polygon(ring)) for name, ring in enumerate(rings)))


def table(labels):
    return pd.DataFrame({"pm": np.linspace(0.2, 0.6, len(labels))}, index=labels)


def draw(*rings, **options):
    return sa.plots.choropleth(table(range(len(rings))), boxes(*rings), **options)


def values(figure):
    return np.ma.filled(figure.axes[0].collections[0].get_array(), np.nan)


def drawn(figure):
    """Each feature's first ring, as it lies on the page."""
    paths = figure.axes[0].collections[0].get_paths()
    return [shapely.Polygon(path.to_polygons()[0] if len(path) else None) for path in paths]


def colour_at(figure, point):
    figure.savefig(image := io.BytesIO(), format="raw", dpi=figure.dpi)
    pixels = np.frombuffer(image.getvalue(), np.uint8).reshape(-1, int(figure.bbox.width), 4)
    x, y = figure.axes[0].transData.transform(point).astype(int)
    return tuple(pixels[-y, x])


ROW = collection(*(feature(name, polygon(box(x))) for x, name in enumerate(LABELS)))


@pytest.fixture(scope="module")
def fit():
    y = np.random.default_rng(0).normal(np.repeat(range(5), 10))
    sample = pd.DataFrame({"area": np.repeat(LABELS, 10), "y": y})
    return short_fit(sa.prepare(sample, outcome="y", area="area", map=ROW), draws=20, tune=20)


def as_geojson(folder):
    (folder / "map.geojson").write_text(json.dumps(ROW), "utf-8-sig")
    return folder / "map.geojson"


def as_shapefile(folder):
    with shapefile.Writer(folder / "map") as writer:
        writer.field("name", "C")
        for x, label in enumerate(LABELS):
            writer.poly([box(x)[::-1]])
            writer.record(label)
    return folder / "map.shp"


@pytest.mark.parametrize("write", [as_geojson, as_shapefile])
def test_each_outline_has_its_areas_colour_without_shapely(fit, tmp_path, write, monkeypatch):
    monkeypatch.setitem(sys.modules, "shapely", None)
    figure = sa.plots.choropleth(fit, shapes := write(tmp_path), key="name")
    np.testing.assert_allclose(values(figure), sa.summarize(fit)["pm"][LABELS])
    with pytest.raises(sa.DataError, match="Did you mean 'name'"):
        sa.plots.choropleth(fit, shapes, key="names")


def test_a_saved_fit_draws_its_own_map(fit, tmp_path, monkeypatch):
    sa.save(fit, tmp_path / "fit.nc")
    monkeypatch.setitem(sys.modules, "shapely", None)
    figure = sa.plots.choropleth(sa.load(tmp_path / "fit.nc"))
    figure.draw_without_rendering()
    np.testing.assert_allclose(values(figure), sa.summarize(fit)["pm"][LABELS])
    assert {text.get_text() for text in figure.axes[0].texts} == set(map(plain, LABELS))
    assert figure.axes[1].get_xlabel() == "Mean y"


def test_every_form_of_geojson_is_drawn():
    point = {"type": "Point", "coordinates": [0, 0]}
    nested = {"type": "GeometryCollection", "geometries": [polygon(box(1))]}
    shapes = collection(
        feature("a", polygon([[0, 0, 9], [1, 0, 9], [1, 1], [0, 1, 9], [0, 0, 9]])),
        feature("x", None),
        feature("x", point),
        feature("x", polygon([])),
        feature("b", {"type": "GeometryCollection", "geometries": [point, nested]}),
        {"type": "Feature", "properties": None, "geometry": polygon(box(2))},
        feature("c", {"type": "MultiPolygon", "coordinates": [[], [box(3), []]]}),
    )
    figure = sa.plots.choropleth(table(["a", "b", "c"]), shapes)
    np.testing.assert_allclose(values(figure), [0.2, 0.4, np.nan, 0.6])
    assert colour_at(figure, drawn(figure)[2].centroid.coords[0]) == (217, 217, 217, 255)
    lone = {"type": "Feature", "id": 7, "properties": None, "geometry": polygon(box(0))}
    assert values(sa.plots.choropleth(table(["07"]), lone, key="id")) == [0.2]


def test_a_hole_stays_open_whichever_way_it_runs_and_holds_no_label():
    ring = collection(feature("a", polygon(box(1000, 0, 10, 10), box(1002, 2, 6, 6))))
    figure = sa.plots.choropleth(table(["a"]), ring, limits=(0.2, 1))
    assert colour_at(figure, (1005, 5)) == (255, 255, 255, 255)
    assert colour_at(figure, (1000.2, 0.2)) == colormaps["viridis"](0.0, bytes=True)
    assert np.abs(np.subtract(figure.axes[0].texts[0].get_position(), (1005, 5))).max() > 3


@pytest.mark.parametrize(
    "places",
    [
        [(10, 35, 10, 15), (10, 50, 25, 20)],
        [(170, -20, 10, 10), (-180, -20, 5, 10)],
        [(-180, -90, 180, 20), (0, -90, 180, 10)],
        [(-180, -90, 360, 25), (-170, 10, 110, 60), (-10, -35, 190, 110)],
    ],
    ids=["region", "antimeridian", "pole", "world"],
)
def test_areas_on_the_page_are_those_on_the_sphere(places):
    shapes = drawn(draw(*(box(*place) for place in places)))
    on_sphere = [
        np.radians(width) * (np.sin(np.radians(y + height)) - np.sin(np.radians(y)))
        for _, y, width, height in places
    ]
    np.testing.assert_allclose([shape.area for shape in shapes], on_sphere, rtol=0.002)
    assert shapely.box(*shapely.total_bounds(shapes)).area < 2.5 * sum(on_sphere)


@pytest.mark.parametrize(("width", "height", "inches"), [(30, 2, (1, 2)), (2, 30, (7, 9))])
def test_the_figure_follows_the_map_and_clips_nothing(width, height, inches):
    words = "Mean income of the households that answered, in the year before the survey, in $"
    figure = draw(box(0, 0, width, height), box(width, 0, 1, 1), label=words)
    assert inches[0] < figure.get_figheight() < inches[1]
    used = figure.get_tightbbox()
    assert (used.min >= 0).all() and (used.max <= figure.get_size_inches()).all()
    assert used.height > figure.get_figheight() - 0.3


def test_far_areas_become_insets_and_far_strangers_are_left_out():
    mainland = [box(2 * x, 45 + 2 * y, 2, 2) for x in range(3) for y in range(3)]
    figure = sa.plots.choropleth(table(range(10)), boxes(*mainland, box(55, -21), box(-61, 14)))
    *near, island, stranger = drawn(figure)
    whole = shapely.union_all(near)
    assert stranger.is_empty
    assert 0 < island.distance(whole) < 0.2 * np.sqrt(whole.area)
    (frame,) = figure.axes[0].patches
    assert shapely.box(*frame.get_bbox().extents).contains(island)


def test_labels_lie_inside_their_outlines_or_are_left_out():
    corner = [[0, 0], [9, 0], [9, 1.5], [1.5, 1.5], [1.5, 9], [0, 9], [0, 0]]
    figure = draw(corner, box(2, 2, 7, 7), box(9, 0, 0.05, 0.05))
    axes = figure.axes[0]
    assert [text.get_text() for text in axes.texts] == ["0", "1"]
    for text, shape in zip(axes.texts, drawn(figure), strict=False):
        extent = text.get_window_extent().transformed(axes.transData.inverted())
        assert shape.contains(shapely.box(*extent.extents))
    assert not draw(*(box(x, y) for x in range(9) for y in range(9))).axes[0].texts


def test_the_colour_bar_takes_its_options():
    options = {"percent": True, "limits": (0.25, 1), "colours": "Blues", "label": "Turnout"}
    figure = draw(box(0), box(1), **options)
    regions, bar = figure.axes[0].collections[0], figure.axes[1]
    assert [tick.get_text() for tick in bar.get_xticklabels()] == ["40%", "60%", "80%", "100%"]
    assert (regions.get_clim(), regions.cmap.name) == ((0.25, 1), "Blues")
    assert (regions.colorbar.extend, bar.get_xlabel()) == ("min", "Turnout")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"shapes": None}, "no map to draw"),
        ({"limits": (1, 0)}, "a lower and a higher"),
        ({"colours": "Bleus"}, "Did you mean 'Blues'"),
        ({"column": "name"}, "is not numbers"),
    ],
)
def test_refusals_name_their_cause(options, message):
    with pytest.raises(sa.DataError, match=message):
        sa.plots.choropleth(table(LABELS).assign(name="x"), **{"shapes": ROW, **options})


def test_an_area_with_no_outline_is_warned_of():
    with pytest.warns(sa.DataWarning, match="no outline for 1 area: 'other'"):
        sa.plots.choropleth(table([*LABELS, "other"]), ROW)


def test_a_study_does_not_resume_once_its_map_has_changed(tmp_path):
    people = pd.DataFrame({"area": np.repeat(LABELS, 200), "y": np.arange(1000) % 7 * 1.0})
    people["x"] = np.arange(1000) % 3
    method = Method("sample_mean", {"map": as_shapefile(tmp_path)})
    protocol = Protocol(
        people, "y", "area", ["x"], {"mean": method}, Sampling(100, 100), None, 0.95, 1, {}
    )
    Checkpoint.at(tmp_path, protocol).save(0, records := run_replicate(protocol, 0))
    assert Checkpoint.at(tmp_path, protocol).resume(1)[0][0]["areas"] == records[0]["areas"] == 5
    labels = tmp_path / "map.dbf"
    labels.write_bytes(labels.read_bytes().replace(b"007", b"008"))
    with pytest.raises(sa.DataError, match="Choose another folder"):
        Checkpoint.at(tmp_path, protocol).resume(1)


def plots_of(label):
    intervals = pd.DataFrame(
        {"pm": [1.0], "psd": 0.5, "hpdi_lower": 0, "hpdi_upper": 2}, index=[label]
    )
    return [
        lambda: sa.plots.estimates(intervals),
        lambda: sa.plots.choropleth(intervals, feature(label, polygon(box(0))), label=label),
    ]


@pytest.mark.parametrize("plot", plots_of("\u306e \u210a"))
def test_letters_that_another_font_has_are_drawn_in_it(plot):
    """Matplotlib's own STIX has these and DejaVu Sans does not. A missing glyph would warn."""
    figure = plot()
    figure.savefig(io.BytesIO())
    texts = figure.findobj(lambda artist: "\u210a" in getattr(artist, "get_text", str)())
    assert texts and all(len(text.get_fontfamily()) > 1 for text in texts if text.get_visible())


@pytest.mark.parametrize("plot", plots_of("Zone \u0378"))
def test_letters_that_no_font_has_get_one_warning(plot):
    """Unicode leaves this code unassigned."""
    with pytest.warns(sa.DataWarning, match="font.*'Zone .*Install") as caught:
        plot()
    assert len(caught) == 1


def test_a_long_label_is_not_cut_inside_a_letter():
    syllable = "\u0915\u094d\u0937\u093f"
    for most in range(14, 22):
        head, tail = plain(f"{syllable * 10}a", most).split("\u2026")
        assert head and not (head + tail).replace(syllable, "").strip("a")
