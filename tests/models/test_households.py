"""Categorical outcomes: linking, the multinomial models, and projection onto a census."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize

import smallarea as sa
from smallarea.models.census.regressions import m_quantile_lines
from support import assert_covers, assert_recovered, quiet_fit, rmse, short_fit

EXAMPLE = sa.examples.households(areas=120, sampled_areas=60, mean_households=80)
TRUTH = EXAMPLE.truth.stack()
SHARES = np.array([0.5, 0.3, 0.15, 0.05])


@pytest.fixture(scope="module")
def fit():
    return quiet_fit(EXAMPLE.prepare())


def from_counts(counts, **options):
    table = pd.DataFrame(counts, columns=list("abcd")).assign(area=np.arange(len(counts)) // 10)
    return sa.prepare_households(table, area="area", counts=list("abcd"), **options)


def test_households_link_to_distinct_equal_ones_in_their_own_area():
    data = EXAMPLE.prepare()
    linked = EXAMPLE.census.iloc[data.census.link].reset_index(drop=True)
    shared = EXAMPLE.survey.columns.intersection(linked.columns)
    pd.testing.assert_frame_equal(linked[shared], EXAMPLE.survey[shared])
    assert len(set(data.census.link)) == len(EXAMPLE.survey)


def test_a_household_with_no_equal_gets_the_nearest():
    census = pd.DataFrame({"area": [1, 1, 1, 2, 2], "rooms": [1, 4, 9, 5, 2]})
    survey = pd.DataFrame({"area": [1, 1, 2], "rooms": [5, 9, 1], "a": [1, 2, 0], "b": [1, 0, 3]})
    data = sa.prepare_households(
        survey, census, area="area", counts=["a", "b"], covariates=["rooms"]
    )
    assert data.census.link.tolist() == [1, 2, 4]
    assert "1 of 3 agree" in " ".join(data.notes)


def test_weighted_people_give_fractional_counts():
    people = pd.DataFrame({"area": 1, "home": [1, 1, 2], "health": ["poor", "good", "good"]})
    data = sa.prepare_households(
        people.assign(weight=[1, 1, 4]),
        area="area",
        outcome="health",
        household="home",
        categories=["poor", "good"],
        weights="weight",
    )
    # The effective size is 6^2 / 18 = 2.
    np.testing.assert_allclose(data.y, [[1 / 3, 1 / 3], [0, 4 / 3]])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"counts": None}, "Give counts="),
        ({"counts": ["members"]}, "2 to 50 categories"),
        ({"covariates": ["gas_share"]}, "none of the covariates"),
        ({"members": "young_share"}, "'young_share' of the census"),
    ],
)
def test_refusals(changes, message):
    with pytest.raises(sa.DataError, match=message):
        EXAMPLE.prepare(**changes)


@pytest.mark.slow
def test_the_homogeneous_model_recovers_its_parameters():
    rng = np.random.default_rng(0)
    shares = rng.dirichlet(20 * SHARES, 50)
    idata = quiet_fit(
        from_counts(rng.multinomial(5, shares.repeat(10, 0))), "multinomial_dirichlet"
    )
    assert_recovered(idata, {"mu": SHARES, "tau": 20})
    table = sa.summarize(idata)
    assert_covers(table, pd.Series(shares.ravel(), table.index))


@pytest.mark.slow
def test_the_heterogeneous_model_recovers_its_parameters():
    rng = np.random.default_rng(1)
    shares = rng.dirichlet(20 * SHARES, 50)
    own = [rng.dirichlet(6 * row + 1e-9) for row in shares.repeat(10, 0)]
    idata = short_fit(from_counts(rng.multinomial(6, own)), draws=500)
    assert_recovered(idata, {"psi": SHARES, "eta": 20, "tau": 6})
    table = sa.summarize(idata)
    assert_covers(table, pd.Series(shares.ravel(), table.index))


@pytest.mark.slow
def test_the_order_restriction_is_the_posterior_cut_to_that_order():
    data = from_counts(np.random.default_rng(2).multinomial(3, [0.34, 0.33, 0.23, 0.1], 60))
    free, ordered = (
        quiet_fit(data, "multinomial_dirichlet", ordered=flag, draws=3000)["posterior"][
            "mu"
        ].values.reshape(-1, 4)
        for flag in (False, True)
    )
    assert np.all(np.diff(ordered) <= 0)
    kept = free[np.all(np.diff(free) <= 0, axis=1)]
    assert np.all(np.abs(kept.mean(0) - ordered.mean(0)) < 8 * kept.std(0) / np.sqrt(len(kept)))


def test_m_quantile_lines_minimise_the_asymmetric_huber_loss():
    rng = np.random.default_rng(3)
    design = np.column_stack([np.ones(401), rng.normal(size=401)])
    y = design @ [1, 2] + rng.standard_t(3, 401)
    (line,) = m_quantile_lines(y, design, np.array([0.8]))
    scale = np.median(np.abs(y - design @ line)) / 0.6745

    def loss(b):
        u = (y - design @ b) / scale
        return np.where(u > 0, 0.8, 0.2) @ np.where(abs(u) < 2, u**2 / 2, 2 * abs(u) - 2)

    np.testing.assert_allclose(line, minimize(loss, [0, 0]).x, atol=5e-3)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["nested_error", "m_quantile"])
def test_projection_predicts_sampled_and_unsampled_areas(fit, method):
    table = sa.summarize(sa.project(fit, method, draws=60, progressbar=False))
    assert len(table) == 360
    np.testing.assert_allclose(table["pm"].groupby("area").sum(), 1)
    sampled, unsampled = table[table["sampled"]], table[~table["sampled"]]
    overall = TRUTH.groupby("category").transform("mean")
    for part in (sampled, unsampled):
        assert rmse(part["pm"], TRUTH) < rmse(overall[part.index], TRUTH)
        # M-quantile lines carry no uncertainty of their own; the manual gives their coverage.
        if method == "nested_error":
            assert_covers(part, TRUTH)


@pytest.mark.slow
def test_any_executor_gives_the_same_projection(fit):
    with ThreadPoolExecutor(1) as pool:
        one, other = (sa.project(fit, draws=5, executor=e, progressbar=False) for e in (pool, None))
    assert one["posterior"].equals(other["posterior"])


@pytest.mark.slow
def test_household_fits_are_saved_and_reported(fit, tmp_path):
    sa.save(fit, tmp_path / "fit.nc")
    projected = sa.project(sa.load(tmp_path / "fit.nc"), draws=20, progressbar=False)
    sa.save(projected, tmp_path / "census.nc")
    for name in ("fit", "census"):
        page = sa.report(tmp_path / f"{name}.nc", tmp_path / f"{name}.html").read_text()
        assert "<td>excellent</td>" in page
