"""Brown's test, the gain in precision, residuals, and subgroups' sample sizes."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import chi2

import smallarea as sa
from smallarea.diagnostics.direct_estimates import _direct
from support import quiet_fit, short_fit


def areas_that_differ(areas, size, spread, slope=1):
    rng = np.random.default_rng(3)
    area = np.repeat(np.arange(areas), size)
    x = rng.integers(3, size=len(area))
    y = rng.normal(0, spread, areas)[area] + slope * x + rng.normal(size=len(area))
    sample = pd.DataFrame({"area": area, "x": x, "y": y, "w": rng.uniform(500, 2000, len(area))})
    options = {"covariates": ["x"], "categorical": ["x"], "weights": "w"}
    return sa.prepare(sample, outcome="y", area="area", **options)


def test_the_direct_estimates_are_the_design_based_ones():
    data = areas_that_differ(6, 400, 0.5)
    table, direct = sa.direct_comparison(quiet_fit(data, "bhf", draws=100)), sa.direct(data)
    np.testing.assert_allclose(table["direct"], direct["estimate"])
    # The other areas' variance has a fortieth of the say.
    np.testing.assert_allclose(table["direct_se"], direct["se"], rtol=0.01)


def test_browns_statistic_by_its_formula():
    idata = short_fit(sa.examples.milk(), "fay_herriot", draws=200, tune=200)
    data, table = sa.data_of(idata), sa.summarize(idata)
    statistic = ((data.y - table["pm"]) ** 2 / (data.standard_error**2 + table["psd"] ** 2)).sum()
    np.testing.assert_allclose(sa.brown_test(idata), [[statistic, 43, chi2.sf(statistic, 43)]])
    gain = sa.direct_comparison(idata)["gain"]
    np.testing.assert_allclose(gain, (data.standard_error / table["psd"]) ** 2)
    drawn = sa.plots.residuals(idata).axes[0].lines[1].get_ydata()
    # The plot takes its fitted values from 100 draws.
    np.testing.assert_allclose(drawn, (data.y - table["pm"]) / data.standard_error, atol=0.4)


def test_it_fails_a_model_without_area_effects_and_passes_one_with_them():
    data = areas_that_differ(300, 3, 1.5)
    assert sa.brown_test(quiet_fit(data, "scott_smith", draws=100))["p_value"].item() < 1e-6
    assert sa.brown_test(quiet_fit(data, "bhf", draws=100))["p_value"].item() > 0.05


def test_the_standard_errors_hold_with_three_units_an_area():
    """With each area's own variance alone, these would be Student's t on 2 degrees of freedom."""
    table = sa.direct_comparison(quiet_fit(areas_that_differ(600, 3, 0, 0), "bhf", draws=100))
    errors = table["direct"] / table["direct_se"]  # Every true mean is 0.
    assert (errors**2).mean() == pytest.approx(1, abs=4 * np.sqrt(2 / 600))


def test_a_benchmark_is_no_misfit():
    data = areas_that_differ(20, 50, 0.5)
    plain, moved = (quiet_fit(data, "bhf", draws=200, benchmark=known) for known in (None, 1.6))
    assert (sa.summarize(moved)["pm"] - sa.summarize(plain)["pm"]).min() > 0.3
    pd.testing.assert_frame_equal(sa.direct_comparison(moved), sa.direct_comparison(plain))


def test_a_share_and_its_complement_are_equally_reliable():
    sample = pd.DataFrame({"area": np.repeat([1, 2], 60), "y": np.arange(120) % 10 > 0})
    for event in (True, False):
        data = sa.prepare(sample, outcome="y", area="area", event=event)
        flags = sa.tables(short_fit(data, bias=0))["estimates"]["reliability"]
        assert "good" not in set(flags)


def test_an_area_whose_share_is_0_is_tested():
    table = pd.DataFrame({"area": list("abcd"), "p": [0, 0.3, 0.5, 0.4], "n": 10})
    data = sa.prepare_areas(table, estimate="p", area="area", sample_size="n")
    smoothed = 0.5 / 11
    expected = np.array([smoothed * (1 - smoothed), 0.21, 0.25, 0.24]) / 10
    np.testing.assert_allclose(_direct(data)[2].smoothed, expected)


def test_residuals_show_a_curve_that_the_model_lacks():
    rng = np.random.default_rng(0)
    sample = pd.DataFrame({"x": rng.uniform(0, 4, 2000), "area": rng.integers(5, size=2000)})
    sample["y"] = sample["x"] ** 2 + rng.normal(0, 0.3, 2000)
    data = sa.prepare(sample, outcome="y", area="area", covariates=["x"])
    axes = sa.plots.residuals(quiet_fit(data, "bhf", draws=100)).axes[0]
    fitted, mean = axes.containers[0].lines[0].get_xydata().T
    # The line that is nearest x^2 on (0, 4) is 4 x - 8/3.
    np.testing.assert_allclose(mean, ((fitted + 8 / 3) / 4) ** 2 - fitted, atol=0.25)


def test_collapsed_rows_with_waves_and_categories():
    rng = np.random.default_rng(1)
    columns = {"area": "ab", "sex": "fm", "month": [1, 2], "vote": ["x", "y", "z"]}
    rows = pd.MultiIndex.from_product(map(list, columns.values()), names=columns).to_frame(False)
    rows["k"] = rng.integers(50, 300, len(rows))
    options = {"covariates": ["sex"], "wave": "month", "frequency": "k"}
    idata = short_fit(sa.prepare(rows, outcome="vote", area="area", **options), "crossed")
    counts = rows.groupby(["area", "month", "vote"])["k"].sum()
    n = counts.groupby(["area", "month"]).transform("sum")
    table, share = sa.direct_comparison(idata), counts / n
    np.testing.assert_allclose(table["direct"], share)
    np.testing.assert_allclose(table["direct_se"], np.sqrt(share * (1 - share) / n), rtol=0.01)
    assert sa.brown_test(idata)["df"].to_dict() == dict.fromkeys("xyz", 4)

    groupings = [["sex", "area"], ["month", "sex"], ["month"], ["category"]]
    for keys, found in zip(
        groupings, list(sa.tables(idata, by=groupings).values())[1:], strict=False
    ):
        flat = found.reset_index().rename(columns={"wave": "month"})
        shared = [name for name in ("sex", "area", "month") if name in {*keys, "month"}]
        sizes = flat.join(rows.groupby(shared)["k"].sum(), on=shared)
        assert sizes["n"].tolist() == sizes["k"].tolist()
