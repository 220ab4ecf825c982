"""Link survey households to census households of the same area, with no common identifier."""

import numpy as np
from scipy.optimize import linear_sum_assignment

from ..arrays import Array

_LEAST_SPREAD = 1e-12
"""Keeps the divisor off zero for a variable with one value in the census."""
_SAME_VALUE = 1e-9
"""Values closer than this match, whatever rounding their files gave them."""
_TIE_BREAK = 1e-9
"""The size of a random cost, far below any real one."""


def link_households(
    survey: Array,
    survey_area: Array,
    census: Array,
    census_area: Array,
    is_label: Array,
    rng: np.random.Generator,
) -> Array:
    """For each survey household, its own row of a census that is sorted by area.

    As in the paper, a match on all the variables is best, then on all but one, and so on; the
    nearest values settle the rest, and ties are broken at random. Each area is solved as one
    assignment, so that the order of its households plays no part.
    """
    spread = np.where(is_label, np.inf, np.maximum(np.ptp(census, axis=0), _LEAST_SPREAD))
    links = np.empty(len(survey), dtype=int)
    for area in np.unique(survey_area):
        rows = np.flatnonzero(survey_area == area)
        start, stop = np.searchsorted(census_area, [area, area + 1])
        cost = _TIE_BREAK * rng.random((len(rows), stop - start))
        for surveyed, counted, width in zip(
            survey[rows].T, census[start:stop].T, spread, strict=True
        ):
            gaps = np.abs(surveyed[:, None] - counted)
            cost += (gaps > _SAME_VALUE) + np.minimum(gaps / width, 1) / (len(spread) + 1)
        # Concave in the number of mismatches, so no exact match is given up for two near ones.
        links[rows] = start + linear_sum_assignment(np.log1p(cost))[1]
    return links
