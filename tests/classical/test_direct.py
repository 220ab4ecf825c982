"""`direct`: estimates against their formulas, and standard errors against derivatives."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import root
from scipy.special import expit
from scipy.stats import norm

import smallarea as sa
from smallarea.data.examples.example import bundled

AREAS = ["east", "west"]


@pytest.fixture(scope="module")
def tables():
    rng = np.random.default_rng(3)
    sample = pd.DataFrame({"x": rng.normal(0.4, 1, 80), "area": AREAS * 40})
    sample["y"] = sample["x"] + 0.5 * sample["x"] ** 2 + rng.normal(size=80)
    sample["yes"] = (sample["y"] > 1).astype(int)
    reference = pd.DataFrame({"x": rng.normal(size=50), "area": AREAS * 25})
    return sample, reference.assign(w=rng.uniform(10, 30, 50))


def prepare(sample, reference=None, **options):
    given = {"outcome": "y", "area": "area", "covariates": ["x"], "random_seed": 1}
    if reference is not None:
        given["reference_weights"] = "w"
    return sa.prepare(sample, reference, **given | options)


def solve(equations, start):
    return root(equations, start, tol=1e-13).x


def by_hand(tables, method, weighting, outcome):
    """A function from how often each row of both tables counts to the estimates and weights."""
    sample_x, reference_x = (np.column_stack([np.ones(len(table)), table["x"]]) for table in tables)
    here, there = (pd.get_dummies(table["area"]).to_numpy(float) for table in tables)
    y, design_weights = tables[0][outcome].to_numpy(), tables[1]["w"].to_numpy()
    link = expit if outcome == "yes" else np.positive

    def estimate(times):
        counts, d = times[: len(y)], times[len(y) :] * design_weights
        if weighting == "ipw":
            theta = solve(
                lambda t: counts @ sample_x - (d * expit(reference_x @ t)) @ reference_x, [-2.5, 0]
            )
        else:
            theta = solve(
                lambda t: counts / expit(sample_x @ t) @ sample_x - d @ reference_x, [-2.5, 0]
            )
        w = counts / expit(sample_x @ theta)
        if method == "weighted":
            return (w * y) @ here / (w @ here), w
        beta = solve(lambda b: (counts * (y - link(sample_x @ b))) @ sample_x, [0, 1])
        imputed = (d * link(reference_x @ beta)) @ there / (d @ there)
        correction = (w * (y - link(sample_x @ beta))) @ here / (w @ here)
        return imputed + (method == "doubly_robust") * correction, w

    return estimate


@pytest.mark.parametrize(
    ("method", "weighting", "outcome"),
    [
        ("weighted", "ipw", "y"),
        ("weighted", "ipw_calibrated", "y"),
        ("imputed", "ipw", "y"),
        ("imputed", "ipw", "yes"),
        ("doubly_robust", "ipw", "y"),
        ("doubly_robust", "ipw_calibrated", "yes"),
    ],
)
def test_areas_match_the_formula_and_its_numerical_linearisation(
    tables, method, weighting, outcome
):
    estimate, step = by_hand(tables, method, weighting, outcome), 1e-5
    point, w = estimate(np.ones(130))
    influence = np.array([estimate(1 + step * unit)[0] - point for unit in np.eye(130)]) / step
    variance = (1 - 1 / w) @ influence[:80] ** 2 + 50 * influence[80:].var(axis=0, ddof=1)

    table = sa.direct(prepare(*tables, weighting=weighting, outcome=outcome), method)
    assert table.index.tolist() == AREAS
    np.testing.assert_allclose(table["estimate"], point, 1e-8)
    np.testing.assert_allclose(table["se"], np.sqrt(variance), 1e-3)


def test_a_simple_random_sample_has_the_textbook_error(tables):
    y = tables[0]["y"]
    row = sa.direct(prepare(tables[0]), by="all", prob=0.9).loc["all"]
    se = y.std(ddof=0) / np.sqrt(80)
    reach = norm.ppf(0.95) * se
    np.testing.assert_allclose(row, [y.mean(), se, y.mean() - reach, y.mean() + reach])


def test_given_weights_match_the_survey_package():
    # svyby(~score, ~level, svydesign(~1, weights = ~reference_weight, data = s), svymean)
    sample = bundled("schools.csv").dropna()
    table = sa.direct(sa.prepare(sample, outcome="score", area="level", weights="reference_weight"))
    np.testing.assert_allclose(table["estimate"], [674.43, 625.82, 636.60])
    # That call has the factor n / (n - 1), and none for the finite population.
    factor = (1 - 1 / sample.groupby("level")["reference_weight"].mean()) * 199 / 200
    expected = np.array([12.49343349132, 15.34078388647, 16.50238904587]) * np.sqrt(factor)
    np.testing.assert_allclose(table["se"], expected)


def test_equal_weights_have_the_variance_of_two_phase_poststratification(tables):
    sample, reference = (t.assign(x=np.where(t["x"] > 0, "high", "low")) for t in tables)
    groups, d = sample.groupby("x")["y"], reference["w"]
    sizes, means = d.groupby(reference["x"]).sum(), groups.mean()
    mean = sizes @ means / d.sum()
    within = sizes**2 * (1 - groups.size() / sizes) * groups.var(ddof=0) / groups.size()
    between = 50 * (d * (reference["x"].map(means) - mean)).var()
    row = sa.direct(prepare(sample, reference), by="all").loc["all"]
    assert row["estimate"] == pytest.approx(mean)
    assert row["se"] == pytest.approx(np.sqrt(within.sum() + between) / d.sum())


def test_nearest_neighbours_lend_their_outcomes(tables):
    sample, reference = tables
    donors = np.abs(reference["x"].to_numpy()[:, None] - sample["x"].to_numpy()).argmin(axis=1)
    totals = (reference["w"] * sample["y"].to_numpy()[donors]).groupby(reference["area"]).sum()
    table = sa.direct(prepare(*tables), "imputed", imputation="nearest")
    np.testing.assert_allclose(table["estimate"], totals / reference.groupby("area")["w"].sum())


def test_a_census_leaves_only_the_regressions_error(tables):
    sample = tables[0]
    census = pd.DataFrame({"x": np.linspace(-2, 2, 4000), "area": np.repeat(AREAS, 2000)})
    data = prepare(sample, population=census, weighting="none")
    x = np.column_stack([np.ones(80), sample["x"]])
    means = np.column_stack([np.ones(2), census.groupby("area")["x"].mean()])
    loadings = means @ np.linalg.pinv(x)
    errors = sample["y"] - x @ np.linalg.pinv(x) @ sample["y"]
    table = sa.direct(data, "imputed")
    np.testing.assert_allclose(table["estimate"], loadings @ sample["y"])
    np.testing.assert_allclose(table["se"] ** 2, loadings**2 @ errors**2 * (1 - 80 / 4000))


def test_a_known_size_replaces_the_weights_sum(tables):
    data = prepare(*tables, weighting="ipw")
    table = sa.direct(data, by="all", population_size=1000)
    assert table["estimate"].item() == pytest.approx(data.weights @ data.y / 1000)


def test_thin_areas_get_no_false_precision(tables):
    sample, reference = tables
    sample = sample.assign(area=["lone", *sample["area"][1:]])
    reference = reference.assign(area=["empty"] * 5 + reference["area"][5:].tolist())
    data = prepare(sample, reference, weighting="ipw")
    weighted, imputed = sa.direct(data), sa.direct(data, "imputed")
    assert weighted.loc["lone", "estimate"] == pytest.approx(sample["y"][0])
    assert weighted.loc["lone", ["se", "lower", "upper"]].isna().all()
    assert weighted.loc["empty"].isna().all() and imputed.loc["lone"].isna().all()
    assert imputed.loc["empty"].notna().all()
    assert sa.direct(data, "doubly_robust").dropna().index.tolist() == AREAS


def test_without_reference_areas_the_volunteers_stand_in(tables):
    sample, data = tables[0], prepare(*tables, reference_area=False)
    with pytest.warns(sa.DataWarning, match="doubly robust mean is the weighted one"):
        np.testing.assert_allclose(sa.direct(data, "doubly_robust"), sa.direct(data))
    with pytest.warns(sa.DataWarning, match="reference has no areas"):
        table = sa.direct(data, "imputed")
    fitted = np.polyval(np.polyfit(sample["x"], sample["y"], 1), sample["x"])
    expected = [np.average(fitted[k::2], weights=data.weights[k::2]) for k in range(2)]
    np.testing.assert_allclose(table["estimate"], expected)


def test_intervals_of_a_share_stay_between_0_and_1(tables):
    table = sa.direct(prepare(tables[0].assign(y=[1, 0] + [0, 1] * 39)))
    assert table.loc["east", "lower"] == 0 and table.loc["west", "upper"] == 1


def test_the_bootstrap_follows_the_seed(tables):
    data = prepare(*tables, weighting="psa_odds")
    first, again, other = (sa.direct(data, replicates=5, random_seed=s) for s in (None, None, 2))
    assert first.attrs["variance"] == "bootstrap"
    assert first.equals(again) and not first.equals(other)


def test_failed_replicates_are_reported(tables):
    data = prepare(*tables, weighting="none", calibration="bounded", bounds=(0.5, 1.5))
    with pytest.warns(sa.DataWarning, match=r"could not be refitted in \d+ of 40"):
        sa.direct(data, replicates=40)


def test_a_separated_outcome_is_refused(tables):
    sample, reference = tables
    data = prepare(sample.assign(y=(sample["x"] > 0).astype(int)), reference)
    with pytest.raises(sa.DataError, match="outcome model did not converge"):
        sa.direct(data, "imputed")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "robust"}, "Unknown method"),
        ({"by": "county"}, "area, all"),
        ({"prob": 95}, "between 0 and 1"),
        ({"replicates": 1}, "2 or more"),
        ({"variance": "analytic"}, "no variance formula"),
        ({"imputation": "nearest"}, 'needs method="imputed"'),
        ({"method": "imputed", "imputation": "nearest", "variance": "bootstrap"}, "not valid"),
        ({"population_size": 1000}, 'by="all"'),
        ({"population_size": -1, "by": "all"}, "positive"),
    ],
)
def test_bad_arguments_are_refused(tables, options, message):
    with pytest.raises(sa.DataError, match=message):
        sa.direct(prepare(*tables, weighting="psa_odds"), **options)


def test_unfit_data_is_refused(tables):
    with pytest.raises(sa.DataError, match="needs a reference sample"):
        sa.direct(prepare(tables[0]), "imputed")
    with pytest.raises(sa.DataError, match="needs weights"):
        sa.direct(prepare(tables[0]), by="all", population_size=1000)
    with pytest.raises(sa.DataError, match="sample of units"):
        sa.direct(sa.examples.milk())
