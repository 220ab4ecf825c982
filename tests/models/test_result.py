"""A fit, opened once, and the four axes of its estimates."""

import numpy as np
import pytest
import xarray as xr

import smallarea as sa
from smallarea.models.estimates.base import Estimates
from smallarea.models.result import Result
from support import plain_survey, short_fit

LABELS = {"area": ["b", "a"], "wave": [7, 14, 21], "category": list("wxyz"), "level": [0.1, 0.9]}


@pytest.mark.parametrize(
    ("dims", "shape"),
    [
        (["area"], (2, 1, 1)),
        (["area", "wave"], (2, 3, 1)),
        (["area", "category"], (2, 1, 4)),
        (["area", "wave", "category"], (2, 3, 4)),
        (["area", "category", "level"], (2, 1, 8)),
    ],
)
def test_estimates_have_four_axes_and_keep_their_labels(dims, shape):
    coords = {"chain": [0, 1], "draw": range(5)} | {dim: LABELS[dim] for dim in dims}
    values = np.random.default_rng(0).normal(size=[len(labels) for labels in coords.values()])
    variable = xr.DataArray(values, coords)
    estimates = Estimates.of(variable.transpose("area", ...))
    assert estimates.draws.shape == (10, *shape)
    np.testing.assert_array_equal(estimates.squeezed, np.concatenate(values))
    expected = variable.sel(chain=1, draw=3).to_series()
    assert estimates.axes.index.tolist() == expected.index.tolist()
    np.testing.assert_array_equal(estimates.by_chain[1, 3], expected)


def test_a_result_is_opened_once_and_thins_all_its_draws():
    result = Result.of(short_fit(plain_survey(300, 10), "scott_smith", draws=20))
    assert Result.of(result) is result
    thinned = result.thinned(2)
    assert thinned.data is result.data
    for few, every in [
        (thinned.estimates, result.estimates),
        (thinned.total_estimates, result.total_estimates),
    ]:
        np.testing.assert_array_equal(few.by_chain, every.by_chain[:, [0, 19]])
    with pytest.raises(sa.DataError, match="not a smallarea fit"):
        Result.of(xr.DataTree())
