"""Bins, strata and weights, against direct computations."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats
from scipy.spatial.distance import cdist

import smallarea as sa
from messy import alone, notes, prepare, reference, sample
from smallarea.data.weighting.nearest import nearest_donors


def cells(frame):
    return 2 * (frame["age"] >= 50) + (frame["sex"] == "male")


def test_given_bins_are_closed_on_the_left_and_the_last_on_both_sides():
    volunteers = sample().assign(age=[20, 49.9, 50, 80] * 15)
    data = alone(volunteers, covariates=["age"], bins={"age": [20, 50, 80]})
    assert data.strata == ("age [20, 50)", "age [50, 80]")
    assert data.stratum[:4].tolist() == [0, 0, 1, 1]


def test_a_count_gives_quantile_bins():
    data = alone(covariates=["age"], bins={"age": 4})
    np.testing.assert_allclose(np.bincount(data.stratum), 15, atol=1)


def test_a_heap_at_zero_gets_its_own_bin():
    volunteers = sample().assign(hours=np.maximum(np.arange(60) - 39, 0))
    data = alone(volunteers, covariates=["hours"], bins={"hours": 2})
    np.testing.assert_array_equal(data.stratum, volunteers["hours"] > 0)


def test_chosen_bins_give_strata_like_the_papers():
    data = sa.examples.bmi().prepare(bins=None)
    assert 20 <= data.n / len(data.strata) <= 40
    assert "chosen from its quantiles" in notes(data)


def test_number_codes_can_be_labels():
    data = alone(sample().assign(region=[10, 2, 1] * 20), covariates="region", categorical="region")
    assert data.strata == ("region 1", "region 2", "region 10")


def test_crossing_stops_before_the_strata_are_near_empty():
    data = alone(covariates=["sex", "age"], bins={"age": 60})
    assert data.strata == ("sex female", "sex male")
    assert "leave out 'age'" in notes(data)
    assert "age" in data.terms


def test_equal_weights_are_stratum_sizes_over_counts():
    sizes = reference().groupby(cells(reference()))["weight"].sum()
    expected = cells(sample()).map(sizes / cells(sample()).value_counts())
    data = prepare()
    np.testing.assert_allclose(data.weights, expected)
    np.testing.assert_allclose(data.stratum_sizes, sizes)
    table = pd.crosstab(sample()["county"], cells(sample()), expected, aggfunc="sum").fillna(0)
    np.testing.assert_allclose(data.area_stratum_sizes.toarray(), table)


def test_adjusted_weights_by_hand():
    data = alone(sample().head(3).assign(w=[10, 20, 30]), weights="w")
    assert data.effective_size == pytest.approx(3600 / 1400)
    np.testing.assert_allclose(data.adjusted_weights, np.array([10, 20, 30]) * 60 / 1400)


def on_a_line(volunteers, other, edges):
    volunteers = pd.DataFrame({"x": volunteers, "y": np.sin(np.arange(len(volunteers)))})
    other = pd.DataFrame({"x": other, "w": 100.0})
    settings = {"covariates": ["x"], "bins": {"x": edges}, "random_seed": 1}
    return sa.prepare(volunteers, other, outcome="y", reference_weights="w", **settings)


def test_a_stratum_empty_in_the_sample_gets_a_unit_from_the_nearest():
    data = on_a_line([0, 0, 0, 5, 5, 5], [0, 5, 6, 6], [0, 1, 5.5, 7])
    assert data.stratum[:3].tolist() == [0, 0, 0]
    assert sorted(data.stratum[3:]) == [1, 1, 2]
    assert data.stratum_sizes.tolist() == [100, 100, 200]
    assert "'x [5.5, 7]' was empty in the sample: one unit was donated" in notes(data)


def test_a_stratum_empty_in_the_reference_skips_a_donor_with_one_unit():
    data = on_a_line([0, 0, 5, 5, 6, 6], [0, 0, 0, 5], [0, 1, 5.5, 7])
    assert data.stratum.tolist() == [0, 0, 1, 1, 2, 2]
    assert data.stratum_sizes.tolist() == [200, 100, 100]


@pytest.mark.filterwarnings("ignore:.*looks like a code")
def test_many_one_sided_cells_are_merged_into_the_nearest():
    volunteers = np.repeat([0, 1, 2, 3, 8, 9], 3)
    data = on_a_line(volunteers, [0, 0, 7, 9, 9], list(range(11)))
    assert data.strata == ("x [0, 1)", "x [9, 10]")
    np.testing.assert_array_equal(data.stratum, volunteers > 5)
    np.testing.assert_allclose(data.stratum_sizes, [200, 300])
    assert "5 of 7 cells" in notes(data)


def test_samples_that_share_no_stratum():
    with pytest.raises(sa.DataError, match="share no stratum"):
        on_a_line([0, 0, 0.5], [5, 5], [0, 1, 7])


def brute_force(recipients, donors):
    precision = np.linalg.inv(np.atleast_2d(np.cov(np.vstack([recipients, donors]).T)))
    return cdist(recipients, donors, "mahalanobis", VI=precision).argmin(axis=1)


def by_score(recipients, donors):
    design = sm.add_constant(np.vstack([recipients, donors]))
    member = np.arange(len(design)) < len(recipients)
    score = sm.Logit(member, design).fit(disp=0).predict()
    return np.abs(score[member, None] - score[~member]).argmin(axis=1)


@pytest.mark.parametrize(
    ("weighting", "match"),
    [("unequal", brute_force), ("matched", by_score), ("matched_overall", by_score)],
)
@pytest.mark.parametrize("trim", [None, 1.5, 0])
def test_double_mass_imputation(weighting, match, trim):
    rng = np.random.default_rng(3)
    x = rng.normal(0.3, 1, (150, 2)) @ [[1, 8], [0, 5]]
    z = rng.normal(0, 1, (50, 2)) @ [[1, 8], [0, 5]]
    y = x[:, 0] + rng.normal(size=150)
    w = rng.lognormal(5, 1, 50)
    raw = w[match(np.c_[x, y], np.c_[z, y[match(z, x)]])]
    cap = np.inf if trim is None else np.percentile(raw, 75) + trim * stats.iqr(raw)
    expected = np.minimum(raw, cap)
    edge = -np.inf if weighting == "matched_overall" else 0
    for side in set(x[:, 0] >= edge):
        on_side = (x[:, 0] >= edge) == side
        expected[on_side] *= w[(z[:, 0] >= edge) == side].sum() / expected[on_side].sum()
    data = sa.prepare(
        pd.DataFrame(x, columns=["a", "b"]).assign(y=y),
        pd.DataFrame(z, columns=["a", "b"]).assign(w=w),
        outcome="y",
        covariates=["a", "b"],
        reference_weights="w",
        bins={"a": [-np.inf, 0, np.inf], "b": 1},
        weighting=weighting,
        trim=trim,
    )
    np.testing.assert_allclose(data.weights, expected)
    assert (f"{(raw > cap).sum()} weights trimmed" in notes(data)) == (trim is not None)


@pytest.mark.parametrize("width", [1, 2, 6])
def test_nearest_donors_against_brute_force(width):
    rng = np.random.default_rng(width)
    points = rng.normal(size=(500, width)) @ rng.normal(size=(width, width)) * 10.0 ** np.r_[:width]
    found = nearest_donors(points[:300], points[300:], rng)
    np.testing.assert_array_equal(found, brute_force(points[:300], points[300:]))


@pytest.mark.parametrize("levels", [3, 40, 150])
def test_nearest_donors_among_many_levels_against_brute_force(levels):
    rng = np.random.default_rng(levels)
    level, numbers = rng.integers(levels, size=400), rng.standard_t(2, size=(400, 2))
    dummies = pd.get_dummies(level, drop_first=True, dtype=float)
    points = np.column_stack([numbers[:, 0] + level, dummies, rng.random(400) < 0.3, numbers[:, 1]])
    found = nearest_donors(points[:300], points[300:], rng)
    np.testing.assert_array_equal(found, brute_force(points[:300], points[300:]))
    assert (level[300:][found] != level[:300]).any()


def test_every_tied_donor_is_equally_likely():
    # Six sites lie at one distance, which is more than the first query asks for.
    sites = np.vstack([np.eye(3), -np.eye(3)])
    donors = np.vstack([sites, sites, sites * 3])
    found = nearest_donors(np.zeros((6000, 3)), donors, np.random.default_rng(0))
    assert found.max() < 12
    assert stats.chisquare(np.bincount(found, minlength=12)).pvalue > 0.001


def test_a_tied_site_counts_once_for_each_of_its_donors():
    donors = np.array([[-1.0], [1], [1], [1], [4]])
    found = nearest_donors(np.zeros((4000, 1)), donors, np.random.default_rng(0))
    assert found.max() == 3
    assert stats.chisquare(np.bincount(found)).pvalue > 0.001


def test_the_pick_among_tied_donors_does_not_depend_on_the_units():
    donors = np.arange(0.0, 60, 2)[:, None]
    picks = [
        nearest_donors((donors + 1) * scale, donors * scale, np.random.default_rng(0))
        for scale in (1, 0.001)
    ]
    np.testing.assert_array_equal(*picks)


def test_ties_follow_the_seed():
    def weights(seed):
        return prepare(covariates=["sex"], bins=None, weighting="unequal", random_seed=seed)

    np.testing.assert_array_equal(weights(1).weights, weights(1).weights)
    assert not np.array_equal(weights(1).weights, weights(2).weights)
    unseeded = weights(None)
    again = weights(unseeded.settings["random_seed"])
    np.testing.assert_array_equal(again.weights, unseeded.weights)


def test_own_weights_are_used_untrimmed():
    volunteers = sample().assign(w=[1e6] + [5.0] * 59)
    for data in (alone(volunteers, weights="w"), prepare(volunteers, weights="w")):
        np.testing.assert_array_equal(data.weights, volunteers["w"])
        assert data.weighting == "given" and data.size_known


def test_own_strata_take_their_sizes_from_the_reference():
    volunteers, other = (frame.assign(cell=cells(frame)) for frame in (sample(), reference()))
    data = prepare(volunteers, other, strata="cell", covariates=[], bins=None)
    assert data.strata == (0, 1, 2, 3)
    np.testing.assert_allclose(data.weights, prepare().weights)
    with pytest.warns(sa.DataWarning, match="'cell', 3, 9 occurs in the sample or the reference"):
        prepare(volunteers, other.replace({"cell": {3: 9}}), strata="cell")


def test_no_reference_is_a_simple_random_sample():
    data = alone()
    assert data.weights.tolist() == [1] * 60
    assert not data.size_known
    assert "simple random" in notes(data)


def test_printing_says_what_was_done():
    data = sa.examples.bmi().prepare(weighting="unequal")
    printed = " ".join(str(data).split())
    for fact in (
        "1,530 units, outcome 'bmi'",
        "8 by 'county', with 96 to 667",
        "382 units standing for",
        "Strata: 56",
        "cut into 14 bins as given",
        "double mass imputation",
        "(Q3 + 1.5 IQR)",
        f"effective sample size {data.weights.sum() ** 2 / (data.weights**2).sum():,.0f}",
        "Moran's I 0.5",
    ):
        assert fact in printed


def test_the_html_display_keeps_labels_as_text():
    name = "<script>alert(1)</script>"
    volunteers = sample().rename(columns={"age": name, "income": "<b>y"})
    html = alone(volunteers, outcome="<b>y", covariates=[name], areas=["<img src=x>"])._repr_html_()
    assert not any(tag in html for tag in ("<script", "<b>", "<img"))
    assert all(tag in html for tag in ("&lt;script", "&lt;b&gt;y", "&lt;img"))


def test_real_files_with_many_empty_cells(outside):
    paths = [outside / "jobs" / name for name in ("admin.csv", "jvs.csv")]
    names = ["region", "private", "nace", "size"]
    settings = {"covariates": names, "categorical": ["region"], "reference_weights": "weight"}
    data = sa.prepare(*paths, outcome="single_shift", **settings)
    assert data.weights.sum() == pytest.approx(pd.read_csv(paths[1])["weight"].sum())
    assert "were merged" in notes(data)
