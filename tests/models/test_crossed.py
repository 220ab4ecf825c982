"""The default model, against known populations."""

import numpy as np
import pandas as pd
import pytest

import smallarea as sa
from smallarea.data.weighting.neighbors import Graph
from smallarea.models.terms.icar import map_modes
from support import (
    assert_covers,
    assert_holds_truth,
    assert_not_too_wide,
    assert_same_posterior,
    population,
    prepared,
    quiet_fit,
    rmse,
    samples,
    short_fit,
)

PEOPLE = population()
BY_AREA = PEOPLE.groupby("area")["y"]
TRUTH = BY_AREA.mean()
SAMPLE, REFERENCE = samples(PEOPLE)


@pytest.fixture(scope="module")
def fit():
    return quiet_fit(prepared(SAMPLE, REFERENCE))


def test_it_is_the_default_and_holds_the_truth(fit):
    table = sa.summarize(fit)
    assert fit.attrs["model"] == "crossed"
    assert_covers(table, TRUTH)
    spatial = sa.summarize(quiet_fit(sa.data_of(fit), "spatial"))
    assert rmse(table["pm"], TRUTH) < 0.8 * rmse(spatial["pm"], TRUTH)
    assert rmse(table["pm"], TRUTH) < 0.7 * rmse(table["sample_mean"], TRUTH)


def test_row_order_units_and_origin_change_nothing(fit):
    sample = SAMPLE.sample(frac=1, random_state=0).assign(y=lambda rows: 1e5 + 100 * rows["y"])
    other = quiet_fit(prepared(sample, REFERENCE[::-1]), random_seed=2)
    other["posterior"]["area_mean"] = (other["posterior"]["area_mean"] - 1e5) / 100
    assert_same_posterior(fit, other, ["area_mean"])


@pytest.mark.parametrize(
    ("indicator", "options", "statistic"),
    [
        ("total", {}, np.sum),
        ("quantile", {"q": 0.85}, lambda y: np.quantile(y, 0.85)),
        ("share_above", {"threshold": 60}, lambda y: np.mean(y > 60)),
        ("poverty_gap", {"threshold": 50}, lambda y: np.mean(np.maximum(1 - y / 50, 0))),
        ("gini", {}, lambda y: np.abs(np.subtract.outer(*[y.values] * 2)).mean() / 2 / y.mean()),
        (np.std, {}, np.std),
    ],
)
@pytest.mark.slow
def test_other_indicators_hold_the_truth(fit, indicator, options, statistic, request):
    table = sa.indicators(fit, indicator, draws=100, **options)
    assert_holds_truth(table, BY_AREA.apply(statistic))
    if indicator in ("gini", np.std):
        reason = "The model lets the areas' spreads differ by more than they do here."
        request.applymarker(pytest.mark.xfail(reason=reason, raises=AssertionError, strict=True))
    assert_not_too_wide(table, BY_AREA.apply(statistic))


def test_groups_of_areas_and_the_whole(fit):
    regions = {area: area % 4 for area in TRUTH.index}
    truth = PEOPLE.groupby(PEOPLE["area"] % 4)["y"].mean()
    table = sa.indicators(fit, by=regions)
    assert np.all(np.abs(table["pm"] - truth) < 3.5 * table["psd"])
    whole = sa.indicators(fit, ["mean", "median"], by="all", draws=50)
    assert np.all(
        np.abs(whole["pm"] - [PEOPLE["y"].mean(), PEOPLE["y"].median()]) < 3 * whole["psd"]
    )


def test_quantiles_follow_a_spread_that_grows_with_the_areas_level():
    rng = np.random.default_rng(1)
    level = np.exp(np.linspace(2.3, 3.7, 40))[PEOPLE["area"]]
    people = PEOPLE.assign(y=(level + PEOPLE["age"] / 20) * rng.gamma(4, 0.25, len(PEOPLE)))
    table = sa.indicators(short_fit(prepared(*samples(people))), "quantile", q=0.95, draws=200)
    truth = people.groupby("area")["y"].quantile(0.95)
    assert_covers(table, truth)
    assert np.polyfit(truth, table["pm"], 1)[0] == pytest.approx(1, abs=0.15)


def overall_sd(sample, reference, **changes):
    idata = short_fit(prepared(sample, reference, **changes), draws=500)
    return sa.indicators(idata, by="all")["psd"].item()


@pytest.mark.slow
def test_the_reference_design_is_carried_through(fit):
    # Twenty copies of a unit in one cluster are worth one unit, so the reference counts for less.
    few = samples(PEOPLE, reference=40)[1].assign(psu=np.arange(40), weight=len(PEOPLE) / 800)
    copies = pd.concat([few] * 20)
    independent = overall_sd(SAMPLE, copies)
    clustered = overall_sd(SAMPLE, copies, reference_clusters="psu")
    signal = (8 * np.sin((few["age"] - 48) / 20) + 4 * (few["place"] == "urban")).var()
    added = signal / 40 - signal / 800
    assert clustered**2 - independent**2 == pytest.approx(added, rel=0.4)
    jackknife = {f"r{k}": copies["weight"] * (copies["psu"] != k) * 40 / 39 for k in range(40)}
    design = {"replicate_weights": list(jackknife), "replicate_scale": 39 / 40}
    replicated = overall_sd(SAMPLE, copies.assign(**jackknife), **design)
    assert replicated == pytest.approx(clustered, rel=0.15)


@pytest.mark.parametrize("has_sizes", [True, False])
def test_unsampled_areas_are_flagged_and_wider(has_sizes, request):
    sizes = {"population": BY_AREA.size().rename("size").reset_index()} if has_sizes else {}
    data = prepared(SAMPLE[SAMPLE["area"] >= 20], REFERENCE, areas=range(40), **sizes)
    table = sa.summarize(short_fit(data, draws=500))
    assert table["sampled"].tolist() == [False] * 20 + [True] * 20
    assert table["psd"][:20].min() > table["psd"][20:].max()
    assert_covers(table[:20], TRUTH)


def test_the_log_scale_gives_the_mean_and_not_the_median():
    people = PEOPLE.assign(y=np.exp(PEOPLE["y"] / 8))
    idata = short_fit(prepared(*samples(people)), family="lognormal", draws=500)
    assert_covers(sa.summarize(idata), people.groupby("area")["y"].mean())
    whole = sa.indicators(idata, by="all").loc["all"]
    assert people["y"].median() < whole["hpdi_lower"]
    assert abs(whole["pm"] - people["y"].mean()) < 3.5 * whole["psd"]
    with pytest.raises(sa.DataError, match="needs positive values"):
        sa.fit(prepared(SAMPLE.assign(y=SAMPLE["y"] - 50), REFERENCE), family="lognormal")


def test_known_sizes_and_means_narrow_the_intervals(fit):
    known = PEOPLE.assign(urban=PEOPLE["place"] == "urban").groupby("area")
    known = known.agg(
        size=("y", "size"), age=("age", "mean"), **{"place[urban]": ("urban", "mean")}
    )
    table = sa.summarize(short_fit(prepared(SAMPLE, REFERENCE, population=known), draws=500))
    assert_covers(table, TRUTH)
    assert table["psd"].mean() < sa.summarize(fit)["psd"].mean()


def test_known_cell_counts_replace_the_reference():
    cells = PEOPLE.groupby(["age", "place"]).size().rename("size").reset_index()
    assert_covers(sa.summarize(short_fit(prepared(SAMPLE, population=cells), draws=500)), TRUTH)


@pytest.mark.parametrize("name", ["selection_bias", "departure"])
def test_selection_bias_adds_its_variance_and_keeps_the_estimates(fit, name):
    usual, wary = sa.summarize(fit), sa.summarize(short_fit(sa.data_of(fit), **{name: 1}))
    assert np.all(np.abs(wary["pm"] - usual["pm"]) < 4.5 * np.hypot(wary["nse"], usual["nse"]))
    added = (wary["psd"] ** 2 - usual["psd"] ** 2) ** 0.5 / (1 - 1500 / len(PEOPLE))
    assert np.exp(np.log(added).mean()) == pytest.approx(6, rel=0.1)


def test_random_sample_sizes(fit):
    fixed = sa.summarize(fit)
    drawn = sa.summarize(short_fit(sa.data_of(fit), random_sizes=True, resamples=4, tune=150))
    assert np.all(np.abs(drawn["pm"] - fixed["pm"]) < 1.5 * fixed["psd"])


@pytest.mark.slow
def test_a_binary_outcome_gives_proportions():
    people = PEOPLE.assign(y=PEOPLE["y"] > 62)
    data, truth = prepared(*samples(people)), (PEOPLE["y"] > 62).groupby(PEOPLE["area"]).mean()
    assert_covers(sa.summarize(quiet_fit(data)), truth)
    moved = short_fit(data, benchmark=0.3)
    assert 0 <= moved["posterior"]["area_mean"].min() < moved["posterior"]["area_mean"].max() <= 1
    assert sa.indicators(moved, by="all")["pm"].item() == pytest.approx(0.3)


def test_counts_by_area_and_cell_with_a_map():
    # Areas 0 to 29 lie in a row with a smooth trend; 30 to 37 are a second row; two are islands.
    people = PEOPLE.assign(y=PEOPLE["y"] + 8 * np.sin(PEOPLE["area"] / 4))
    edges = pd.DataFrame([(a, a + 1) for a in range(37) if a != 29], columns=["a", "b"])
    sample = samples(people)[0].query("area % 4 != 1")
    cells = people.groupby(["area", "age", "place"]).size().rename("size").reset_index()
    idata = quiet_fit(prepared(sample, population=cells, area_neighbors=edges))
    table, truth = sa.summarize(idata), people.groupby("area")["y"].mean()
    assert_covers(table, truth)
    assert_covers(sa.indicators(idata, "median", draws=100), people.groupby("area")["y"].median())
    unsampled = table.loc[~table["sampled"], "pm"]
    assert rmse(unsampled, truth) < 0.7 * truth[unsampled.index].std()


def test_the_references_areas_correct_their_sizes_and_composition():
    sample, reference = samples(PEOPLE, reference=3000, reference_has_area=True)
    # Half of the areas recruit four times as hard.
    sample = sample[(sample["area"] < 20) | (np.arange(len(sample)) % 4 == 0)]
    idata = short_fit(prepared(sample, reference), draws=500)
    assert_covers(sa.summarize(idata), TRUTH)
    sizes = idata["posterior"]["area_size"].mean(["chain", "draw"]).values
    assert sizes[20:].sum() == pytest.approx((PEOPLE["area"] >= 20).sum(), rel=0.15)


def test_areas_that_do_not_differ_converge_and_are_pooled():
    people = PEOPLE.assign(y=np.random.default_rng(0).normal(size=len(PEOPLE)))
    table = sa.summarize(quiet_fit(prepared(*samples(people))))
    assert table["pm"].std() < 0.35 * table["sample_mean"].std()


def test_a_covariate_that_names_the_area_is_left_to_the_area_effects():
    cells = PEOPLE.groupby(["area", "place"]).size().rename("size").reset_index()
    named = [own.assign(name="n" + own["area"].astype(str)) for own in (SAMPLE, cells)]
    twice = prepared(named[0], population=named[1], covariates=["place", "name"])
    with pytest.warns(sa.DataWarning, match="'name' only names the area"):
        idata = quiet_fit(twice)
    once = quiet_fit(prepared(SAMPLE, population=cells, covariates=["place"]), random_seed=2)
    assert_same_posterior(idata, once, ["area_mean"])


def test_an_unsampled_area_is_as_uncertain_as_the_others_are_spread():
    rng, chances = np.random.default_rng(0), np.linspace(0.3, 0.6, 20)
    sample = pd.DataFrame({"area": np.arange(4000) % 20, "place": rng.choice(["a", "b"], 4000)})
    sample["y"] = rng.random(4000) < chances[sample["area"]]
    cells = pd.DataFrame([(a, p, 5000) for a in range(21) for p in "ab"])
    cells = cells.set_axis(["area", "place", "size"], axis=1)
    row = sa.summarize(quiet_fit(prepared(sample, population=cells, covariates=["place"]))).loc[20]
    assert row["pm"] == pytest.approx(chances.mean(), abs=0.03)
    assert row["psd"] == pytest.approx(chances.std(), rel=0.3)


def test_an_unsampled_area_has_a_mean_on_the_log_scale():
    rng = np.random.default_rng(0)
    sample = pd.DataFrame({"area": np.arange(1200) % 30})
    sample["y"] = np.exp(7 + 0.4 * rng.standard_t(4, 30)[sample["area"]] + rng.normal(0, 0.5, 1200))
    data = sa.prepare(sample, outcome="y", area="area", areas=range(34), random_seed=1)
    table = sa.summarize(quiet_fit(data, family="lognormal"))
    assert np.all(table["nse"][30:] < 0.02 * table["pm"][30:])
    assert table["pm"][30:].mean() == pytest.approx(table["pm"][:30].mean(), rel=0.15)


def test_own_weights_undo_selection_on_the_outcome_beside_a_cell_table():
    chance = 0.1 * np.exp((PEOPLE["y"] - 52) / 15)
    sample = PEOPLE.assign(w=1 / chance)[np.random.default_rng(0).random(len(PEOPLE)) < chance]
    cells = PEOPLE.groupby(["area", "age", "place"]).size().rename("size").reset_index()
    plain, weighted = (
        sa.indicators(short_fit(prepared(sample, population=cells, weights=w)), by="all").iloc[0]
        for w in (None, "w")
    )
    assert plain["pm"] - PEOPLE["y"].mean() > 8 * plain["psd"]
    assert abs(weighted["pm"] - PEOPLE["y"].mean()) < 3.5 * weighted["psd"]


def test_own_strata_carry_what_the_covariates_do_not():
    people, sample, reference = (
        own.assign(group=own["place"] + (own["age"] // 15).clip(2, 4).astype(str))
        for own in (PEOPLE, SAMPLE, REFERENCE)
    )
    idata = short_fit(prepared(sample, reference, covariates=[], strata="group"))
    error = sa.indicators(idata, by="all")["pm"].item() - people["y"].mean()
    assert abs(error) < 0.5 * abs(sample["y"].mean() - people["y"].mean())


def test_priors_of_the_first_release_are_used_or_warned_of(fit):
    import pymc as pm

    data, narrow = sa.data_of(fit), pm.HalfNormal.dist(1e-3)
    kept = dict.fromkeys(["smooth_scale", "stratum_scale", "area_scale", "slope_scale"], narrow)
    model = sa.models.crossed(data, priors=kept | {"beta": pm.Normal.dist(9, 1e-3)})
    scales = [model[name.replace("smooth", "smooth_age")] for name in kept]
    *drawn, beta = pm.draw([*scales, model["beta"]], random_seed=1, mode="FAST_COMPILE")
    assert max(drawn) < 0.01
    np.testing.assert_allclose(beta, 9, atol=0.01)
    for name in ("tails", "variety", "link", "area_turnout", "tilt_scale", "spatial_share"):
        with pytest.warns(sa.DataWarning, match=f"{name}.*replaced by"):
            sa.models.crossed(data, priors={name: narrow})


def test_map_modes_give_the_scaled_intrinsic_car():
    edges = np.array([[0, 1], [1, 2], [2, 3], [0, 2], [4, 5]])
    graph = Graph(7, edges)
    modes = map_modes(graph).toarray()
    expected = np.linalg.pinv(np.diag(graph.degrees) - graph.adjacency())
    for part in (slice(0, 4), slice(4, 6)):
        expected[part, part] /= np.exp(np.log(np.diag(expected)[part]).mean())
        expected[part, part] += 1
    np.testing.assert_allclose(modes @ modes.T, expected, atol=1e-10)
