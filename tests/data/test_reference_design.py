"""The reference's design, population propensities and balance."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import smallarea as sa
from messy import alone, notes, prepare, reference, sample
from smallarea.data.weighting.propensity_scores import raked_scores

DRAWS = 40_000


def designed(**changes):
    i = np.arange(24)
    other = reference().assign(layer=i // 8, psu=i % 4, pair=i % 2, block=i // 4)
    return other, prepare(other=other, **changes).reference


def assert_variance(units, values, expected, slack=0.0):
    totals = units.draw_weights(DRAWS, np.random.default_rng(1)) @ values
    squares = (totals - units.weights @ values) ** 2
    error = 4 * squares.std() / DRAWS**0.5
    assert abs(totals.mean() - units.weights @ values) < 4 * (expected / DRAWS) ** 0.5
    assert abs(squares.mean() - expected) < error + slack * expected


def linearised(units, values):
    parts = units.variance_parts(values[:, None].astype(float))
    return sum(factors @ matrix.toarray()[:, 0] ** 2 for factors, matrix in parts)


@pytest.mark.parametrize(
    ("strata", "clusters"),
    [(None, None), ("layer", None), (None, "block"), ("layer", "psu"), ("layer", "pair")],
)
def test_the_variance_of_a_total_is_the_design_based_one(strata, clusters):
    other, units = designed(reference_strata=strata, reference_clusters=clusters)
    keys = [other[strata] if strata else np.zeros(24), other[clusters] if clusters else other.index]
    totals = (other["weight"] * other["age"]).groupby(keys).sum().groupby(level=0)
    expected = (totals.size() * totals.var()).sum()
    ages = other["age"].to_numpy()
    assert linearised(units, ages) == pytest.approx(expected)
    # Two clusters need a gamma shape of zero; its floor of 0.01 costs 2% of the variance.
    assert_variance(units, ages, expected, slack=0.02 if clusters == "pair" else 0.001)


def test_a_sampling_fraction_shrinks_the_variance():
    other = reference().assign(weight=4.0)
    expected = 96**2 * (1 - 24 / 96) * other["age"].var() / 24
    assert_variance(prepare(other=other).reference, other["age"].to_numpy(), expected)


def test_a_stratum_with_one_cluster_is_measured_from_zero():
    other, units = designed(reference_strata="layer", reference_clusters="layer")
    expected = ((other["weight"] * other["age"]).groupby(other["layer"]).sum() ** 2).sum()
    assert linearised(units, other["age"].to_numpy()) == pytest.approx(expected)
    assert_variance(units, other["age"].to_numpy(), expected)
    data = prepare(other=other, reference_strata="layer", reference_clusters="layer")
    assert "3 strata with one primary unit" in notes(data)


def test_jackknife_replicates_give_the_cluster_variance():
    other, _ = designed()
    replicates = pd.DataFrame(
        {f"r{k}": other["weight"] * (other["block"] != k) * 6 / 5 for k in range(6)}
    )
    units = prepare(
        other=other.join(replicates), replicate_weights=replicates.columns, replicate_scale=5 / 6
    ).reference
    expected = 6 * (other["weight"] * other["age"]).groupby(other["block"]).sum().var()
    assert linearised(units, other["age"].to_numpy()) == pytest.approx(expected)
    assert_variance(units, other["age"].to_numpy(), expected)


def test_known_counts_do_not_vary():
    cells = prepare(population=pd.concat([sample()] * 2)).population.cells
    assert np.all(cells.draw_weights(3, np.random.default_rng(1)) == 2)


@pytest.mark.parametrize("weighting", ["equal", "unequal"])
@pytest.mark.parametrize("ignorable", [False, True])
def test_propensities_sum_to_the_sample_size(weighting, ignorable):
    data = sa.examples.schools().prepare(weighting=weighting)
    table = sa.population_propensities(data, ignorable=ignorable)
    assert table["copies"] @ table["propensity"] == pytest.approx(data.n)
    assert table["propensity"].between(0, 1, inclusive="neither").all()


def test_propensities_equal_a_fit_on_a_row_for_each_unit():
    volunteers = sample().assign(cell=np.arange(60) // 10, male=lambda f: f["sex"] == "male")
    volunteers["copies"] = np.array([3, 9, 4, 20, 7, 2])[volunteers["cell"]]
    data = alone(volunteers, covariates=["age"], strata="cell", weights="copies")
    design = sm.add_constant(
        volunteers[["income"]].assign(age=volunteers.groupby("cell")["age"].transform("mean"))
    )
    everyone = design.loc[design.index.repeat(volunteers["copies"])]
    fit = sm.Logit(~everyone.index.duplicated(), everyone.to_numpy()).fit(disp=0)
    table = sa.population_propensities(data)
    np.testing.assert_allclose(table["propensity"], fit.predict(design.to_numpy()), rtol=1e-6)
    np.testing.assert_allclose(table["copies"], volunteers["copies"])
    ignorable = sa.population_propensities(data, ignorable=True)
    np.testing.assert_allclose(ignorable["propensity"], 1 / volunteers["copies"])


def test_raking_keeps_the_top_quartile_when_scaling_would_pass_one():
    scores = np.array([0.1, 0.1, 0.2, 0.9])
    np.testing.assert_allclose(raked_scores(scores, np.ones(4), 0.65), scores / 2)
    np.testing.assert_allclose(raked_scores(scores, np.ones(4), 1.7), [0.2, 0.2, 0.4, 0.9])
    most = raked_scores(scores, np.ones(4), 3.8)
    assert most.sum() == pytest.approx(3.8) and most.max() < 1


def test_propensities_need_a_population():
    with pytest.raises(sa.DataError, match="population larger than the sample"):
        sa.population_propensities(alone())


def test_balance():
    data = prepare()
    table = sa.balance(data)
    age = sample()["age"]
    target = np.average(reference()["age"], weights=reference()["weight"])
    after = np.average(age, weights=data.weights)
    gaps = (np.array([age.mean(), after]) - target) / age.std(ddof=0)
    np.testing.assert_allclose(table.loc["age"], [target, age.mean(), after, *gaps])
    assert table.loc["sex[male]", "before"] == pytest.approx(0.4)
    assert table.loc["sex[male]", "gap_after"] == pytest.approx(0, abs=1e-12)
    assert sa.balance(alone()).empty
