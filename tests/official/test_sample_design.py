"""Clusters and design strata: the data, the design's variances, and the cluster effect."""

import runpy
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats
from scipy.special import expit

import smallarea as sa
from smallarea.models.builders.crossed import crossed_design
from smallarea.models.multilevel.posterior import Posterior
from smallarea.models.prediction.clusters import over_clusters
from smallarea.models.result import Result
from support import VIEWS, assert_same_posterior, quiet_fit, short_fit

BENCHMARK = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks/clusters.py"))


def clustered(areas=8, clusters=4, size=10, seed=0):
    """Clusters that are numbered anew in each area, and that differ with an SD of 1."""
    rng = np.random.default_rng(seed)
    area, psu, _ = np.indices((areas, clusters, size)).reshape(3, -1)
    level = rng.normal(size=(areas, clusters))[area, psu]
    sample = pd.DataFrame({"area": area, "psu": psu, "id": area * clusters + psu})
    sample = sample.assign(w=rng.uniform(500, 1500, len(area)), y=rng.normal(level))
    return sample.assign(view=np.array(VIEWS)[np.digitize(sample["y"], [-1, 0, 1])])


def prepare(sample, **changes):
    arguments = {"outcome": "y", "area": "area", "weights": "w", "clusters": "id", "random_seed": 1}
    return sa.prepare(sample, **arguments | changes)


SAMPLE = clustered()


def test_direct_matches_rs_svyby(outside):
    """svyby(~bmi, ~race, svydesign(~psu, strata=~stratum, weights=~weight, nest=TRUE), svymean)."""
    design = {"weights": "weight", "clusters": "psu", "design_strata": "stratum"}
    data = sa.prepare(outside / "nhanes3/adults.csv", outcome="bmi", area="race", **design)
    table = sa.direct(data)
    np.testing.assert_allclose(table["estimate"], [26.435508544, 27.709254541, 24.796627923], 1e-9)
    np.testing.assert_allclose(table["se"], [0.125280420318, 0.148469807075, 0.382063561646], 1e-9)


def test_within_a_stratum_it_is_the_t_interval_of_the_clusters_means():
    data = prepare(SAMPLE.assign(w=1000), clusters="psu", design_strata="area")
    means = SAMPLE.groupby(["area", "psu"])["y"].mean().unstack()
    expected = stats.ttest_1samp(means, 0, axis=1).confidence_interval()
    np.testing.assert_allclose(sa.direct(data)[["lower", "upper"]].T, expected)


def test_the_bootstrap_follows_the_design_too():
    data = prepare(SAMPLE, design_strata="area")
    drawn = sa.direct(data, variance="bootstrap", replicates=800)["se"]
    np.testing.assert_allclose(drawn, sa.direct(data)["se"], rtol=4 / np.sqrt(800))


@pytest.mark.parametrize("strata", [None, "area"])
def test_the_smoothed_variance_is_the_designs_on_average(strata):
    sample = clustered(areas=300, clusters=3).assign(w=1e6)
    table = sa.direct(prepare(sample, design_strata=strata), variance="smoothed")
    by_hand = sample.groupby(["area", "psu"])["y"].mean().groupby("area").var() / 3
    assert (table["se"] ** 2).mean() == pytest.approx(by_hand.mean())
    assert (table["se"] ** 2).std() < by_hand.std() / 2


def test_one_cluster_gives_no_error_unless_it_is_smoothed():
    data = prepare(SAMPLE[(SAMPLE["area"] > 0) | (SAMPLE["psu"] == 0)])
    with pytest.warns(sa.DataWarning, match=r"1 area \(0\) is one cluster"):
        assert sa.direct(data)["se"].isna().tolist() == [True] + [False] * 7
    assert sa.direct(data, variance="smoothed")["se"].idxmax() == 0


@pytest.mark.parametrize("design", [{"clusters": None, "design_strata": "psu"}, {}])
def test_collapsed_rows_have_the_same_variances(design):
    sample = SAMPLE.assign(y=SAMPLE["y"] > 0, w=1000)
    rows = sample.groupby(["area", "psu", "id", "w", "y"], as_index=False).size()
    both = prepare(sample, **design), prepare(rows, frequency="size", **design)
    first, second = (sa.direct_comparison(short_fit(data, draws=10, tune=10)) for data in both)
    np.testing.assert_allclose(first["direct_se"], second["direct_se"])
    np.testing.assert_allclose(first["direct_se"], sa.direct(both[0], variance="smoothed")["se"])


@pytest.mark.parametrize(
    ("sample", "changes", "message"),
    [
        (SAMPLE, {"clusters": "psu"}, "4 lie in more than one area.*design_strata="),
        (SAMPLE.assign(id=SAMPLE["area"] + 100), {}, "has one cluster of 'id'"),
        (SAMPLE.assign(id=SAMPLE.index), {}, "has one respondent"),
    ],
)
def test_doubtful_clusters_are_warned_of(sample, changes, message):
    with pytest.warns(sa.DataWarning, match=message):
        prepare(sample, **changes)


@pytest.mark.parametrize(
    ("sample", "changes", "message"),
    [
        (SAMPLE, {"clusters": "area"}, "clusters= and area= both name"),
        (SAMPLE, {"clusters": "w"}, "has another role"),
        (SAMPLE, {"design_strata": "zone"}, "no column 'zone'"),
        (SAMPLE.assign(id=1), {}, "holds one cluster"),
        (SAMPLE.assign(id=SAMPLE["id"].where(SAMPLE.index > 0)), {}, "'id' .* is missing in 1 row"),
    ],
)
def test_bad_designs_are_refused(sample, changes, message):
    with pytest.raises(sa.DataError, match=message):
        prepare(sample, **changes)


def test_what_is_assumed_is_said():
    assert "as poststrata" in " ".join(prepare(SAMPLE, strata="psu").notes)
    for clusters in (None, "id"):
        fit = short_fit(prepare(SAMPLE, clusters=clusters), "bhf", bias=0)
        notes = " ".join(sa.tables(fit)["notes"]["meaning"])
        assert ("drawn one by one" in notes) == (clusters is None)
        assert ("though they came in clusters" in notes) == (clusters is not None)
    with pytest.warns(sa.ModelWarning, match="eblup takes the units as independent"):
        sa.eblup(prepare(SAMPLE))


@pytest.mark.parametrize(("logit", "sd"), [(-5, 1), (0.5, 0.3), (-2, 2), (1, 4)])
def test_the_clusters_are_integrated_out(logit, sd):
    def moments(effect):
        share = expit(logit + effect)
        return share, share * (1 - share)

    exact = integrate.quad(lambda z: expit(logit + sd * z) * stats.norm.pdf(z), -10, 10)[0]
    mean, variance = over_clusters(moments, np.array([[sd]]))
    assert mean.item() == pytest.approx(exact, rel=1e-3)
    assert variance.item() == pytest.approx(exact * (1 - exact), rel=1e-3)


def test_an_ordinal_outcomes_stages_share_each_clusters_effect():
    data = prepare(SAMPLE, outcome="view", outcome_levels=VIEWS)
    predictor = Result.of(short_fit(data, draws=5, tune=30)).predictor.take(slice(1))
    rng = np.random.default_rng(0)
    effects = rng.normal(0, predictor.draws["cluster_scale"], 4000)
    draws = {name: values.repeat(4000, axis=0) for name, values in predictor.draws.items()}
    draws["selection_bias"] = draws["selection_bias"] + effects[:, None]
    given = replace(predictor, draws=draws | {"cluster_scale": 0 * effects}).cell_moments()[0]
    error = given.std(axis=1).max() / np.sqrt(4000)
    np.testing.assert_allclose(
        predictor.cell_moments()[0][:, 0], given.mean(axis=1), atol=4 * error
    )


@pytest.mark.parametrize("area", ["area", None])
def test_many_clusters_are_eliminated_as_dense_algebra_would(area):
    sample = clustered(areas=4, clusters=12, size=3)
    data = prepare(sample[sample["psu"] < 3 + 3 * sample["area"]], area=area)
    design = crossed_design(data)
    quadratic = Posterior(design, data.y).quadratic
    assert quadratic.wide.places.shape == (30, 1)
    x = np.hstack([effect.table[effect.rows[: data.n]].toarray() for effect in design.effects])
    logs = np.concatenate([np.log(effect.factors) - 0.5 for effect in design.effects])
    factor = quadratic.factor(logs[None], np.zeros(1))
    covariance = np.linalg.inv((x.T * design.weights) @ x + np.diag(np.exp(-2 * logs)))
    units = np.vstack([np.zeros(quadratic.width), np.eye(quadratic.width)])
    found = np.vstack([quadratic.coefficients(factor, z[None]) for z in units])
    root = found[1:] - found[0]
    mean = covariance @ x.T @ (design.weights * (data.y - design.centre))
    np.testing.assert_allclose(found[0], mean, atol=1e-6)
    np.testing.assert_allclose(root.T @ root, covariance, atol=1e-6)
    np.testing.assert_allclose(
        quadratic.gradient_in_z(factor, mean[None])[0], root @ mean, atol=1e-8
    )


def test_if_every_cluster_was_sampled_only_the_error_within_them_is_left():
    fit = short_fit(prepare(SAMPLE.assign(w=1e6)), bias=0, cluster_fraction=1, selection_bias=0)
    np.testing.assert_allclose(sa.summarize(fit)["psd"], 1 / np.sqrt(40), rtol=0.2)
    with pytest.raises(sa.DataError, match="cluster_fraction is 5"):
        sa.fit(prepare(SAMPLE), cluster_fraction=5)


def test_a_panels_repeated_answers_count_for_less():
    sample = clustered(areas=4, clusters=50, size=4).assign(wave=lambda rows: rows.index % 4, w=1e6)
    fit = short_fit(prepare(sample, wave="wave"), bias=0, selection_bias=0)
    assert Result.of(fit).specification.design.cluster_fraction == 0
    # The mean of all the waves has the variance (1 + 1 / 4) / 200, and not 2 / 800.
    draws = sa.indicator_draws(fit, by="all").mean("domain")
    assert draws.std().item() == pytest.approx(np.sqrt(1.25 / 200), rel=0.2)


@pytest.mark.slow
@pytest.mark.parametrize("outcome", ["share", "mean"])
def test_two_stage_samples_are_covered(outcome):
    covered = []
    for seed in range(3):
        rng = np.random.default_rng(seed)
        people = BENCHMARK["population"](30, 0.8, rng)
        sample = BENCHMARK["two_stage_sample"](people, True, rng)
        cells = people.groupby(["area", "old"], as_index=False).size()
        given = {
            "weights": "weight",
            "clusters": "cluster",
            "covariates": "old",
            "population": cells,
        }
        table = sa.summarize(short_fit(prepare(sample, outcome=outcome, **given), bias=0))
        truth = people.groupby("area")[outcome].mean()
        covered.append(truth.between(table["hpdi_lower"], table["hpdi_upper"]))
        # Unweighted, the towns would put the estimates about 0.7 of an SD too high.
        assert abs((table["pm"] - truth).mean()) < 4 * table["psd"].mean() / np.sqrt(150)
    assert 0.92 <= np.mean(covered) <= 0.98


@pytest.mark.exhaustive
def test_the_sampler_agrees_with_nuts():
    sample = clustered(areas=6, clusters=9)
    data = prepare(sample.assign(y=sample["y"] > 0))
    ours, nuts = (quiet_fit(data, sampler=sampler) for sampler in ("gibbs", "nuts"))
    assert_same_posterior(ours, nuts, ["cluster_scale", "area_scale", "cluster_effect", "nu"])
