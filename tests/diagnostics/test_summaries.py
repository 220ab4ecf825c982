"""The summaries and the indicators, against closed forms."""

import arviz as az
import numpy as np
import pandas as pd
import pytest
from scipy import signal, stats

import smallarea as sa
from smallarea.models.estimates import statistics
from support import frame, plain_survey, population, prepared, quiet_fit, samples, short_fit, survey


@pytest.fixture(scope="module")
def fit():
    return quiet_fit(plain_survey(), "bhf")


def test_summaries_are_arvizs(fit):
    table, means = sa.summarize(fit), fit["posterior"]["area_mean"]
    names = "n sample_mean pm psd nse pcv hpdi_lower hpdi_upper ess r_hat geweke_z"
    assert list(table) == [*names.split(), "total_lower", "total_upper"]
    np.testing.assert_allclose(table[["hpdi_lower", "hpdi_upper"]], az.hdi(means, prob=0.95))
    for column, function in {"ess": az.ess, "r_hat": az.rhat, "nse": az.mcse}.items():
        np.testing.assert_allclose(table[column], function(means))
    np.testing.assert_allclose(table["pcv"], table["psd"] / table["pm"])
    half = sa.summarize(fit, prob=0.5)
    inside = (means.values >= half["hpdi_lower"].values) & (
        means.values <= half["hpdi_upper"].values
    )
    np.testing.assert_allclose(inside.mean(axis=(0, 1)), 0.5, atol=1e-3)


def autocorrelated(shape):
    return signal.lfilter([1], [1, -0.6], np.random.default_rng(0).normal(size=shape), axis=1)


def test_geweke_is_standard_normal_in_each_stationary_chain():
    z = sa.geweke(autocorrelated((2, 3000, 150)), by_chain=True)
    assert z.shape == (2, 150)
    assert stats.kstest(z.ravel(), "norm").pvalue > 1e-3


def test_geweke_misses_a_slow_drift_as_often_as_the_manual_says():
    noise = np.random.default_rng(0).normal(0, np.sqrt(1 - 0.9**2), (1, 1200, 500))
    chains = signal.lfilter([1], [1, -0.9], noise, axis=1)[:, 200:]
    z = sa.geweke(chains + np.linspace(0, 1, 1000)[:, None])
    assert np.mean(np.abs(z) > 3) == pytest.approx(1 / 6, abs=0.06)


@pytest.mark.parametrize("signs", [[1], [1, -1, 1, -1], [0, 0, 0, 1]])
def test_geweke_reports_the_worst_chain_so_that_drifts_cannot_cancel(signs):
    chains = autocorrelated((len(signs), 2000)) + np.outer(signs, 2.0 * (np.arange(2000) < 500))
    each = [sa.geweke(chain) for chain in chains]
    assert (np.abs(each) > sa.geweke_limit(len(signs))).tolist() == list(map(bool, signs))
    assert sa.geweke(chains) == max(each, key=abs)


def test_gewekes_limit_allows_for_the_number_of_chains(fit):
    for chains in (1, 4, 16):
        beyond = stats.binom.sf(0, chains, 2 * stats.norm.sf(sa.geweke_limit(chains)))
        assert beyond == pytest.approx(2 * stats.norm.sf(3))
    table, each = sa.summarize(fit), sa.geweke_by_chain(fit)
    assert table.attrs["geweke_limit"] == sa.geweke_limit(4)
    assert each.shape == (6, 4)
    pd.testing.assert_series_equal(each.abs().max(axis=1), table["geweke_z"].abs().rename(None))


def test_statistics_of_padded_rows():
    rng, counts = np.random.default_rng(0), np.array([3, 40, 17])
    rows = [np.sort(rng.lognormal(size=n)) for n in counts]
    padded = np.array([np.pad(row, (0, 40 - len(row)), constant_values=np.inf) for row in rows])
    for index, y in enumerate(rows):
        assert statistics.quantile(0.85, padded, counts)[index] == pytest.approx(
            np.quantile(y, 0.85)
        )
        assert statistics.share_above(1, padded, counts)[index] == pytest.approx(np.mean(y > 1))
        gap = np.mean((2 - y) / 2 * (y < 2))
        assert statistics.poverty_gap(2, padded, counts)[index] == pytest.approx(gap)
        gini = np.abs(y[:, None] - y).mean() / (2 * y.mean())
        assert statistics.gini(padded, counts)[index] == pytest.approx(gini)


@pytest.mark.parametrize(
    "name", ["bhf", "scott_smith", "robust", pytest.param("unequal_means", marks=pytest.mark.slow)]
)
def test_indicators_of_a_normal_population(name):
    units = frame(1500, 5, areas=2)
    data = survey(units, np.random.default_rng(1).normal(25, 4, len(units)))
    idata = short_fit(data, name)
    table = sa.indicators(
        idata, ["quantile", "share_below"], q=[0.85, 0.95], threshold=20, draws=50
    )
    law = stats.norm(25, 4)
    truth = np.repeat([law.ppf(0.85), law.ppf(0.95), law.cdf(20)], 2)
    assert np.all(np.abs(table["pm"] - truth) < 3.5 * table["psd"])


def test_skew_brings_a_warning_unless_the_scale_removes_it():
    units = frame()
    data = survey(units, np.random.default_rng(0).lognormal(0, 0.5, len(units)))
    sa.indicators(quiet_fit(data, "bhf", transform="log", draws=100), "median", draws=5)
    with pytest.warns(sa.ModelWarning, match="residuals are skewed"):
        sa.indicators(quiet_fit(data, "bhf"), "median", draws=5)


def test_totals_and_groups_weigh_areas_by_size(fit):
    data = sa.data_of(fit)
    sizes, means = np.bincount(data.area, data.weights), sa.summarize(fit)["pm"].to_numpy()
    with pytest.warns(sa.ModelWarning, match="sizes.* as exact"):
        np.testing.assert_allclose(sa.indicators(fit, "total")["pm"], sizes * means)
    table = sa.indicators(fit, by=pd.Series(list("aabbbb"), ["00", "01", "02", "03", "04", "05"]))
    assert table.loc["a", "pm"] == pytest.approx(np.average(means[:2], weights=sizes[:2]))


@pytest.mark.parametrize(
    ("indicator", "options", "message"),
    [
        ("medain", {}, "Did you mean 'median'"),
        ("quantile", {"q": 85}, "between 0 and 1"),
        ("share_above", {}, "needs threshold="),
        ("mean", {"by": {"nowhere": 1}}, "'nowhere'"),
        ("mean", {"prob": 95}, "between 0 and 1"),
    ],
)
def test_refusals(fit, indicator, options, message):
    with pytest.raises(sa.DataError, match=message):
        sa.indicators(fit, indicator, **options)


def test_the_true_odds_ratio_undoes_selection_on_the_outcome():
    people = population(size=60_000)
    people["y"] += np.random.default_rng(0).normal(0, 8, len(people))
    data = prepared(*samples(people, volunteers=3000, reference=4000, tilt=0, outcome_tilt=0.5))
    idata = quiet_fit(data, "bhf")
    table = sa.sensitivity(idata, [1, np.exp(0.5)], by="all")
    assert table["pm"].iloc[0] == pytest.approx(sa.indicators(idata, by="all")["pm"].item())
    errors = table["pm"].to_numpy() - people["y"].mean()
    assert errors[0] > 3
    assert abs(errors[1]) < 0.25 * errors[0]
