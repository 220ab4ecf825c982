"""Both samples have the outcome."""

import pytest

import smallarea as sa
from support import assert_covers, moments, population, prepared, quiet_fit, rmse, samples

pytestmark = pytest.mark.slow

PEOPLE = population(areas=20)
TRUTH = PEOPLE.groupby("area")["y"].mean()
BOTH = {"reference_has_area": True, "reference_has_outcome": True}


def test_unbiased_volunteers_beat_the_reference_alone():
    sample, reference = samples(PEOPLE, **BOTH)
    table = sa.summarize(quiet_fit(prepared(sample, reference), "integrated"))
    assert_covers(table, TRUTH)
    assert rmse(table["pm"], TRUTH) < rmse(reference.groupby("area")["y"].mean(), TRUTH)


def test_the_discount_grows_with_the_bias():
    discounts = []
    for tilt in (0, 0.5, 1):
        data = prepared(*samples(PEOPLE, outcome_tilt=tilt, **BOTH))
        discounts.append(moments(quiet_fit(data, "integrated"), "discount")[0])
    assert discounts[0] < discounts[1] < discounts[2]
    assert discounts[2] > 0.8


def test_a_fixed_discount_with_no_areas_in_the_reference():
    sample, reference = samples(PEOPLE, outcome_tilt=1, reference_has_outcome=True)
    data = prepared(sample, reference)
    trusting, wary = (
        sa.indicators(quiet_fit(data, "integrated", discount=discount), by="all").loc["all"]
        for discount in (0, 0.98)
    )
    assert trusting["hpdi_lower"] > PEOPLE["y"].mean()
    assert abs(wary["pm"] - reference["y"].mean()) < 2 * wary["psd"]
