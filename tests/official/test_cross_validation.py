"""Cross-validation of whole areas, where the true errors are known."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import smallarea as sa
from smallarea.diagnostics.cross_validation import _scores
from smallarea.diagnostics.direct_estimates import direct_table
from support import asked, polled

QUICK = {"draws": 100, "tune": 100, "chains": 2, "random_seed": 1, "progressbar": False}
pytestmark = pytest.mark.filterwarnings("ignore::smallarea.ConvergenceWarning")


def survey(areas=200, size=10):
    """The areas' means are x plus an effect with variance 0.25. A direct one has the error 0.4."""
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"area": range(areas), "x": rng.normal(size=areas)})
    table["truth"] = table["x"] + rng.normal(0, 0.5, areas)
    sample = table.loc[table.index.repeat(size)]
    return sample.assign(y=rng.normal(sample["truth"], 2), w=1e6), table


SAMPLE, AREAS = survey()


def prepare(sample=SAMPLE, **changes):
    return sa.prepare(sample, outcome="y", area="area", weights="w", random_seed=1, **changes)


def test_the_score_is_the_error_against_the_truth():
    given = {"plain": prepare(), "with x": (prepare(area_covariates="x"), {"model": "crossed"})}
    table = sa.cross_validate(given, folds=4, **QUICK)
    truths = [AREAS["truth"].var(), (AREAS["truth"] - AREAS["x"]).var()]
    assert np.all(np.abs(table["score"] - truths) < 2 * table["score_se"])
    assert table.loc["with x", ["score_diff", "diff_se"]].tolist() == [0, 0]
    assert table.loc["plain", "score_diff"] > 4 * table.loc["plain", "diff_se"] > 0
    # The difference is (e + x)^2 - e^2, where e has the variance 0.65.
    assert table.loc["plain", "diff_se"] == pytest.approx(np.sqrt((2 + 4 * 0.65) / 200), rel=0.3)
    assert np.all(np.abs(table["coverage"] - 0.95) < 3 * np.sqrt(0.95 * 0.05 / 200))
    assert table["calibration"].tolist() == ["calibrated"] * 2


def test_small_weighted_samples_of_a_share_are_scored_without_bias():
    """A sample with no event has a small standard error, and must not count for more."""
    rng = np.random.default_rng(0)
    truth = rng.beta(15, 45, 10_000)
    area = np.arange(len(truth)).repeat(8)
    sample = pd.DataFrame({"area": area, "y": rng.random(len(area)) < truth[area]})
    sample["w"] = 1e6 * rng.lognormal(0, 0.6, len(area))
    targets = direct_table(prepare(sample))
    prior = pd.DataFrame({"pm": 0.25, "psd": truth.std()}, targets.index)
    found = _scores(targets, {"prior": prior}, 0.95).loc["prior"]
    assert abs(found["score"] - truth.var()) < 3 * found["score_se"]
    assert found["calibration"] == "calibrated"


@pytest.mark.parametrize("design", [{}, {"clusters": "psu"}])
def test_the_variance_that_is_taken_off_is_unbiased_under_unequal_weights(design):
    weights = np.array([1, 1, 2, 2, 7, 7]) * 1e6
    area = np.arange(3000).repeat(len(weights))
    sample = pd.DataFrame({"area": area, "w": np.resize(weights, len(area))})
    sample["psu"] = sample.index // 2
    sample["y"] = np.random.default_rng(0).normal(size=len(area))
    variances = direct_table(prepare(sample, **design))["unbiased"]
    expected = (weights**2).sum() / weights.sum() ** 2
    assert abs(variances.mean() - expected) < 3 * variances.sem()


def test_a_model_without_area_effects_is_too_narrow():
    sample = SAMPLE.assign(z=np.arange(len(SAMPLE)) % 5)
    data = prepare(sample, covariates="z", categorical="z")
    table = sa.cross_validate(data, folds=2, model="scott_smith", **QUICK)
    assert table["calibration"].item() == "too narrow"
    assert table["error_ratio"].item() > 3


def test_an_executor_changes_nothing_and_categories_and_members_are_scored():
    people, sample = asked(areas=8)
    voted = np.random.default_rng(0).random(len(sample)) < 0.8
    sample = sample.assign(voted=voted, party=sample["party"].where(voted))
    data = polled(people, sample, outcome="party", among="voted")
    options = QUICK | {"folds": 2, "draws": 10, "tune": 10}
    with pytest.warns(sa.ConvergenceWarning, match="2 of the 2 fits"):
        alone = sa.cross_validate(data, **options)
    with ThreadPoolExecutor(2) as executor:
        pd.testing.assert_frame_equal(sa.cross_validate(data, executor=executor, **options), alone)
    assert alone["areas"].item() == 8
    assert np.isfinite(alone["score"].item())


def test_a_held_out_areas_answers_reach_no_fit():
    people, sample = asked()
    data = polled(people, sample, people.sample(300, random_state=0)).without_areas([0, 1])
    assert data.area_counts[:2].sum() == 0
    np.testing.assert_array_equal(np.isnan(data.reference_answers), data.reference.area < 2)


@pytest.mark.slow
def test_direct_estimates_are_held_out_too():
    direct = sa.direct(prepare(), variance="smoothed").join(AREAS).assign(area=AREAS["area"])
    columns = {"area": "area", "estimate": "estimate", "standard_error": "se"}
    given = {"plain": (), "with x": ["x"]}
    data = {name: sa.prepare_areas(direct, **columns, covariates=x) for name, x in given.items()}
    table = sa.cross_validate(data, folds=2, **QUICK)
    assert abs(table.loc["with x", "score"] - 0.25) < 3 * table.loc["with x", "score_se"]
    assert table["score"].idxmax() == "plain"


@pytest.mark.parametrize(
    ("given", "options", "message"),
    [
        ({"a": prepare(), "b": prepare(SAMPLE[1:])}, {}, "'b' and 'a' differ in their samples"),
        ({"a": SAMPLE}, {}, "'a': The data is a DataFrame"),
        ({"a": (prepare(), {"famly": "normal"})}, {}, "'a': .*famly"),
        ({}, {}, "nothing to cross-validate"),
        (prepare(SAMPLE[:30]), {}, "Only 3 areas can be scored"),
        (prepare(), {"folds": 1}, "folds is 1"),
    ],
)
def test_what_cannot_be_compared_is_refused_before_any_fit(given, options, message):
    with pytest.raises(sa.DataError, match=message):
        sa.cross_validate(given, **options)
