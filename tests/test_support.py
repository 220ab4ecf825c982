"""The shared checks fail when they should."""

import numpy as np
import pandas as pd
import pytest

from support import assert_covers


def estimates(groups, stated_sd):
    """Intervals about estimates whose real SD is 1, of a truth of 0."""
    means = pd.Series(np.random.default_rng(0).normal(size=groups))
    ends = {"hpdi_lower": means - 1.96 * stated_sd, "hpdi_upper": means + 1.96 * stated_sd}
    return pd.DataFrame({"pm": means, **ends}), 0 * means


def test_honest_intervals_pass():
    assert_covers(*estimates(20, 1))


@pytest.mark.parametrize(("groups", "stated_sd"), [(20, 0.3), (20, 2.5), (200, 0.7), (200, 1.4)])
def test_intervals_too_narrow_or_too_wide_fail(groups, stated_sd):
    with pytest.raises(AssertionError):
        assert_covers(*estimates(groups, stated_sd))


def test_too_few_groups_are_refused_however_many_waves_they_have():
    table, truth = estimates(40, 1)
    index = pd.MultiIndex.from_product([range(2), range(20)], names=["area", "wave"])
    with pytest.raises(ValueError, match="in 2 groups"):
        assert_covers(table.set_axis(index), truth.set_axis(index))
