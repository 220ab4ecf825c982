"""A direct estimate's interval never has zero width."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import smallarea as sa

RNG = np.random.default_rng(0)
UNITS = pd.DataFrame({"area": np.repeat([1, 2, 3, 4], [8, 12, 40, 40]), "x": RNG.normal(size=100)})
UNITS["w"] = RNG.uniform(50, 150, 100)
SHARES = UNITS.assign(y=np.r_[[0] * 8, [1] * 12, RNG.integers(2, size=80)])
AMOUNTS = UNITS.assign(y=np.r_[[0.1] * 8, RNG.normal(5, 2, 92)])


def prepare(units, **changes):
    return sa.prepare(units, outcome="y", area="area", random_seed=1, **changes)


@pytest.mark.parametrize("prob", [0.8, 0.95])
@pytest.mark.parametrize("variance", ["analytic", "bootstrap"])
def test_an_area_that_agrees_gets_wilsons_interval(variance, prob):
    table = sa.direct(prepare(SHARES), variance=variance, prob=prob)
    for area, (events, size) in {1: (0, 8), 2: (12, 12)}.items():
        expected = stats.binomtest(events, size).proportion_ci(prob, "wilson")
        assert table.loc[area, ["lower", "upper"]].tolist() == pytest.approx(expected)
    assert (table["se"] > 0).all()


def test_weights_enter_by_the_effective_size():
    w, z = UNITS["w"][:8], stats.norm.ppf(0.975)
    upper = sa.direct(prepare(SHARES, weights="w")).loc[1, "upper"]
    assert upper == pytest.approx(z**2 / (w.sum() ** 2 / (w**2).sum() + z**2))


@pytest.mark.parametrize("method", ["weighted", "imputed", "doubly_robust"])
@pytest.mark.parametrize("weighting", ["equal", "ipw", "unequal"])
def test_under_every_method(method, weighting):
    options = {"covariates": ["x"], "reference_weights": "w", "weighting": weighting}
    table = sa.direct(prepare(SHARES, reference=UNITS, **options), method, replicates=20)
    assert (table["upper"] - table["lower"] > 0.1).all()


def test_equal_amounts_take_the_pooled_variance():
    with pytest.warns(sa.DataWarning, match=r"1 area \(1\) every sampled value is the same"):
        table = sa.direct(prepare(AMOUNTS))
    others = AMOUNTS[8:].groupby("area")["y"]
    pooled = np.average(others.var(), weights=others.size() - 1)
    assert table.loc[1, "se"] == pytest.approx(np.sqrt(pooled / 8))


def test_areas_that_were_sampled_whole_get_no_interval():
    units = AMOUNTS[8:]
    with pytest.warns(sa.DataWarning, match="every unit there was sampled"):
        table = sa.direct(prepare(units, population=units[["area"]]))
    assert table[["lower", "upper"]].isna().all(axis=None)
    np.testing.assert_allclose(table["estimate"], units.groupby("area")["y"].mean())


def test_the_plain_mean_of_a_study_too():
    table = sa.Method("sample_mean").apply(prepare(SHARES), 1)
    assert table.loc[1, "upper"] == pytest.approx(
        stats.binomtest(0, 8).proportion_ci(method="wilson").high
    )
