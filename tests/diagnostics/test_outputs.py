"""The report, the plots and the exports. Users' labels stay text in all of them."""

import json
import re
import shutil
from html import escape

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from python_calamine import CalamineWorkbook

import smallarea as sa
from support import quiet_fit, short_fit

LABELS = [
    "<img src=x onerror=alert(1)>",
    "=1+1",
    "$5 to $x^",
    "[red]a",
    "_b",
    "{=A1}",
    "Łódź",
    "007",
]


@pytest.fixture(scope="module")
def data():
    bmi = sa.examples.bmi()
    sample = bmi.sample.assign(bmi=bmi.sample["bmi"] + bmi.sample["county"])
    sample = sample.assign(county=np.array(LABELS)[bmi.sample["county"] - 1])
    arguments = bmi.arguments | {"outcome": "<b>$\\bmi$", "random_seed": 1}
    return sa.prepare(sample.rename(columns={"bmi": "<b>$\\bmi$"}), bmi.reference, **arguments)


@pytest.fixture(scope="module")
def fit(data):
    return quiet_fit(data, "bhf", draws=250)


@pytest.fixture(scope="module")
def page(fit, tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    sa.save(fit, folder / "fit.nc")
    return sa.report(folder / "fit.nc", folder / "report.html")


def first_words(path):
    return " ".join(re.sub("<[^>]*>", " ", path.read_text().split("<body>")[1][:900]).split())


def test_a_saved_fit_alone_makes_the_whole_report(page, fit):
    text = page.read_text()
    assert first_words(page).startswith("Use these estimates for differences between areas, not")
    for part in ("design effect", "Covariate balance", "Overlap", "Moran", "Rank plots", "Geweke"):
        assert part in text
    for part in ("Posterior predictive", "LOO elpd", "Shrinkage", "random_seed", "pymc 6"):
        assert part in text
    assert all(f"<td>{escape(label)}</td>" in text for label in LABELS)
    assert f"<td>{sa.summarize(fit)['pm'].iloc[0]:.2f}</td>" in text
    assert not re.search(r'(src|href)="(?!data:|#)', text)


def test_a_probability_samples_levels_can_be_used(data, tmp_path):
    page = sa.report(quiet_fit(data, "bhf", draws=100, bias=0), tmp_path / "report.html")
    assert first_words(page).startswith("These estimates can be used.")


def test_an_unconverged_fit_says_so_first(data, tmp_path):
    page = sa.report(short_fit(data, "robust", draws=12, tune=12), tmp_path / "report.html")
    assert first_words(page).startswith("Do not use these estimates: the sampler has not converged")
    assert "Run longer" in first_words(page)


@pytest.mark.slow
def test_a_comparison_reports_each_models_warnings(data, fit, tmp_path):
    results = {
        "bhf": fit,
        "spatial": quiet_fit(data, "spatial", draws=250),
        "direct": sa.direct(data),
    }
    page = sa.report(results, tmp_path / "report.html")
    assert first_words(page).startswith("Use with care")
    assert "spatial: The 8 areas differ" in page.read_text()
    assert "elpd_diff" in page.read_text()


@pytest.mark.slow
@pytest.mark.parametrize("width", [1280, 390])
def test_the_report_in_a_browser(page, width):
    playwright = pytest.importorskip("playwright.sync_api")
    if not (chromium := shutil.which("chromium")):
        pytest.skip("needs Chromium")
    requests, errors = [], []
    with playwright.sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=chromium)
        tab = browser.new_page(viewport={"width": width, "height": 800})
        tab.on("request", lambda request: requests.append(request.url))
        tab.on("console", lambda message: errors.append(message.text))
        tab.on("pageerror", errors.append)
        tab.goto(page.as_uri())
        for name in ("Estimates of bhf", "Differences under bhf"):
            table = tab.get_by_role("region", name=name)
            assert table.get_by_role("cell", name=LABELS[0], exact=True).is_visible()
        assert tab.evaluate("[...document.images].every(image => image.naturalWidth > 500)")
        assert tab.evaluate("document.documentElement.scrollWidth") <= width
        browser.close()
    assert [url for url in requests if not url.startswith("data:")] == [page.as_uri()]
    assert not errors


def test_intervals_are_drawn_where_the_table_has_them(fit):
    figure, table = sa.plots.estimates(fit), sa.summarize(fit).sort_values("pm")
    figure.draw_without_rendering()
    axes = figure.axes[0]
    ends = [segment[:, 0] for segment in axes.collections[0].get_segments()]
    np.testing.assert_allclose(ends, table[["hpdi_lower", "hpdi_upper"]])
    shown = [label.get_text().replace("\\$", "$") for label in axes.get_yticklabels()]
    assert shown == list(table.index)


@pytest.mark.parametrize(
    "name", ["traces", "ranks", "predictive_check", "pareto_k", "against_direct", "shrinkage"]
)
def test_each_plot_of_a_fit_returns_a_labelled_figure(fit, name):
    figure = getattr(sa.plots, name)(fit)
    assert isinstance(figure, Figure)
    figure.draw_without_rendering()
    assert figure.get_supxlabel() or figure.axes[0].get_xlabel()


def squares():
    return [[[i, 0], [i, 1], [i + 1, 1], [i + 1, 0], [i, 0]] for i in range(len(LABELS))]


def as_geojson(folder):
    features = [
        {"properties": {"name": label}, "geometry": {"type": "Polygon", "coordinates": [ring]}}
        for label, ring in zip(LABELS, squares(), strict=True)
    ]
    (folder / "map.geojson").write_text(json.dumps({"features": features}))
    return folder / "map.geojson"


def as_shapefile(folder):
    import shapefile

    with shapefile.Writer(folder / "map") as writer:
        writer.field("name", "C")
        for label, ring in zip(LABELS, squares(), strict=True):
            writer.poly([ring])
            writer.record(label)
    return folder / "map.shp"


@pytest.mark.parametrize("write", [as_geojson, as_shapefile])
def test_a_choropleth_colours_each_outline_by_its_area(fit, tmp_path, write):
    shapes = write(tmp_path)
    figure = sa.plots.choropleth(fit, shapes, key="name")
    figure.draw_without_rendering()
    colours = figure.axes[0].collections[0].get_array()
    np.testing.assert_allclose(colours, sa.summarize(fit)["pm"][LABELS])
    with pytest.raises(sa.DataError, match="Did you mean 'name'"):
        sa.plots.choropleth(fit, shapes, key="names")


def test_csv_guards_formulas_and_says_so(fit, tmp_path):
    with pytest.warns(sa.DataWarning, match="'=1\\+1' as a formula"):
        sa.export(fit, tmp_path / "estimates.csv")
    table = pd.read_csv(tmp_path / "estimates.csv", dtype={"area": str})
    assert set(table["area"]) == {*LABELS, "'=1+1"} - {"=1+1"}
    np.testing.assert_allclose(table["pm"], sa.summarize(fit)["pm"])


def test_xlsx_keeps_labels_as_text(fit, tmp_path):
    sa.export(fit, tmp_path / "estimates.xlsx")
    with CalamineWorkbook.from_path(tmp_path / "estimates.xlsx") as book:
        rows = book.get_sheet_by_index(0).to_python()
    assert [row[0] for row in rows[1:]] == list(sa.summarize(fit).index)
    np.testing.assert_allclose([row[3] for row in rows[1:]], sa.summarize(fit)["pm"])
