"""The statistics that we find for many quantities at once are ArviZ's and SciPy's."""

import arviz as az
import numpy as np
import pytest
import xarray as xr
from arviz_stats.base import array_stats
from scipy.signal import lfilter
from scipy.stats import qmc, rankdata

import smallarea as sa
from smallarea.data.arrays import tied_ranks
from smallarea.diagnostics.leave_one_out import quick_loo
from smallarea.diagnostics.psis import smoothed
from smallarea.diagnostics.summaries import hpdi
from smallarea.models.bias.scales import uniforms
from smallarea.models.result import Result
from smallarea.models.samplers import chain_statistics
from smallarea.models.samplers.chain_statistics import ess_of_mean, mcse, mixing
from support import asked, polled, short_fit


def chains(draws, correlation):
    """Twenty quantities: some with ties, and some whose chains lie apart."""
    noise = np.random.default_rng(draws).normal(size=(3, draws, 20))
    values = lfilter([1], [1, -correlation], noise, axis=1)
    values[..., :5] = values[..., :5].round()
    values[0, :, -3:] += 2
    return values


@pytest.mark.parametrize("correlation", [-0.5, 0, 0.6, 0.99])
@pytest.mark.parametrize("draws", [4, 7, 10, 201])
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_the_statistics_of_chains(draws, correlation):
    values = chains(draws, correlation)
    given = xr.DataArray(values, dims=["chain", "draw", "area"])
    np.testing.assert_allclose(mixing(values).r_hat, az.rhat(given))
    np.testing.assert_allclose(mixing(values).ess, az.ess(given))
    np.testing.assert_allclose(ess_of_mean(values), az.ess(given, method="mean"))
    np.testing.assert_allclose(mcse(values), az.mcse(given))


def test_fit_and_summarize_find_r_hat_once_and_changed_draws_get_their_own(monkeypatch):
    shapes, find = [], chain_statistics._r_hat_and_ess

    def counted(values):
        shapes.append(values.shape)
        return find(values)

    monkeypatch.setattr(chain_statistics, "_r_hat_and_ess", counted)
    idata = short_fit(polled(*asked()), draws=203, tune=20)
    sa.summarize(idata)
    assert shapes.count((6, 2, 203)) == 1
    idata["posterior"]["area_mean"].values[0] += 1
    assert sa.summarize(idata)["r_hat"].min() > 1.5


@pytest.mark.parametrize("prob", [0.5, 0.95, 0.9999])
def test_the_highest_density_interval(prob):
    draws = np.random.default_rng(0).gamma(2, size=(301, 150)).round(1)
    np.testing.assert_array_equal(hpdi(draws, prob), array_stats.hdi(draws.T, prob).T)


def test_ranks_among_ties():
    values = np.random.default_rng(0).integers(5, size=(6, 9)) * 1.0
    expected = [rankdata(values, method, axis=1) for method in ("min", "max")]
    np.testing.assert_array_equal(tied_ranks(values), expected)


@pytest.mark.parametrize("efficiency", [0.2, 1.1])
def test_pareto_smoothed_weights(efficiency):
    rng = np.random.default_rng(0)
    log_densities = -(rng.normal(0, np.linspace(0.1, 2, 30)[:, None], (30, 1000)) ** 2) / 2
    expected = array_stats.psislw(log_densities, r_eff=efficiency)
    for ours, theirs in zip(smoothed(-log_densities, efficiency), expected, strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-8)


def test_a_unit_whose_density_never_varies_keeps_equal_weights():
    log_weights, pareto_k = smoothed(np.zeros((1, 200)), 1.0)
    np.testing.assert_allclose(np.exp(log_weights), 1 / 200)
    assert np.isnan(pareto_k).all()


@pytest.mark.filterwarnings("ignore:Estimated shape parameter")
def test_the_reports_loo():
    idata = short_fit(polled(*asked(), outcome="spent"), draws=100, tune=30)
    ours, expected = quick_loo(Result.of(idata)), az.loo(sa.log_likelihood(idata), pointwise=True)
    # ArviZ judges the draws' efficiency by other quantities, which moves the tail a little.
    for name in ("elpd", "se", "p", "good_k"):
        assert getattr(ours, name) == pytest.approx(getattr(expected, name), abs=0.05)
        assert getattr(ours, name) == pytest.approx(getattr(sa.loo(idata), name))


def test_the_halton_sequence():
    points = uniforms(1024, 7, np.random.default_rng(1))
    scrambled = qmc.Halton(7, rng=1).random(1024)
    assert qmc.discrepancy(points) < 1.5 * qmc.discrepancy(scrambled)
    assert sorted((1024 * points[:, 0]).astype(int)) == list(range(1024))
