"""The figures that R's nonprobsvy publishes for Poland's job vacancy data."""

from functools import cache

import pandas as pd
import pytest

import smallarea as sa

COVARIATES = ["region", "private", "nace", "size"]
CROSSED = ("size", "nace", "region")

# Many cells of the four covariates are empty on one side; no estimator here uses the cells.
pytestmark = pytest.mark.filterwarnings("ignore::smallarea.DataWarning")


@pytest.fixture(scope="module")
def jobs(outside):
    tables = [
        pd.read_csv(outside / "jobs" / name, dtype={"region": str})
        for name in ("admin.csv", "jvs.csv")
    ]

    @cache
    def prepare(weighting, strata):
        return sa.prepare(
            *tables,
            outcome="single_shift",
            covariates=COVARIATES,
            categorical=COVARIATES,
            reference_weights="weight",
            reference_strata=strata,
            weighting=weighting,
            random_seed=1,
        )

    return prepare


def test_ipw_weights_are_not_rescaled(jobs):
    assert jobs("ipw", CROSSED).weights.sum() == pytest.approx(52_898.13, abs=0.005)


@pytest.mark.parametrize(
    ("weighting", "method", "expected"),
    [
        ("ipw", "weighted", 0.708323),
        ("ipw_calibrated", "weighted", 0.704180),
        ("ipw", "imputed", 0.703209),
        ("ipw", "doubly_robust", 0.703464),
    ],
)
def test_estimates(jobs, weighting, method, expected):
    estimate = sa.direct(jobs(weighting, CROSSED), method)["estimate"].item()
    assert estimate == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(
    ("weighting", "options", "published"),
    [
        ("ipw_calibrated", {"population_size": 51_870}, 0.0398),
        ("ipw", {"method": "imputed"}, 0.0112),
        ("ipw", {"method": "doubly_robust"}, 0.0117),
    ],
)
def test_standard_errors_with_strata_by_size_alone(jobs, weighting, options, published):
    # R's svydesign(strata = ~size + nace + region) stratifies a one-stage design by size only.
    se = sa.direct(jobs(weighting, "size"), by="all", **options)["se"].item()
    assert se == pytest.approx(published, rel=0.1)


def test_the_full_design_takes_off_what_it_does_in_the_survey_package(jobs):
    # SE(svymean(~m, svydesign(~1, weights = ~weight, strata = f, data = jvs))) for the logistic
    # predictions m, with survey.lonely.psu = "adjust": f = ~size, ~interaction(size, nace, region).
    coarse, fine = (sa.direct(jobs("ipw", s), "imputed")["se"].item() for s in ("size", CROSSED))
    assert coarse**2 - fine**2 == pytest.approx(0.01005780694497**2 - 0.008253821545085**2, 1e-4)
