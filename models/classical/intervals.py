"""Confidence intervals for direct estimates, which never have zero width."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.special import ndtri, stdtrit

from ...data.arrays import Array, Label, group_means
from ...data.errors import named_areas, warn

NO_SPREAD = 1e-7
"""In the outcome's SDs. A smaller SD or width is only the root of a variance's rounding error."""
_SHARE_DIGITS = 12
"""A share that is 0 or 1 to so many digits is taken as exactly that."""


def wilson(share: Array, size: Array, z: Array) -> Array:
    """Wilson's (1927) score interval, as (2, areas)."""
    centre = (size * share + z**2 / 2) / (size + z**2)
    reach = z * np.sqrt(size * share * (1 - share) + z**2 / 4) / (size + z**2)
    return np.array(
        [np.where(share > 0, centre - reach, 0), np.where(share < 1, centre + reach, 1)]
    )


def interval_table(
    estimate: Array,
    se: Array,
    areas: Sequence[Label],
    prob: float,
    y: Array,
    area: Array,
    weights: Array,
    synthetic: bool = False,
    freedom: Array | None = None,
) -> pd.DataFrame:
    """estimate, se, lower and upper, from the units that the estimates rest on.

    Where an area's units all agree, its own spread says nothing of its error. A share then gets
    Wilson's interval at Kish's effective size, and a mean the other areas' pooled variance. A
    `synthetic` estimate does not rest on the area's own outcomes, and needs neither. With each
    area's degrees of `freedom`, the intervals are Student's.
    """
    z = np.full(len(areas), ndtri((1 + prob) / 2))
    if freedom is not None:
        z = stdtrit(freedom.clip(1), (1 + prob) / 2)
    is_binary = np.isin(y, (0, 1)).all()
    size = len(areas)
    least = NO_SPREAD * y.std()
    counts = np.bincount(area, minlength=size)
    squares = np.bincount(area, (y - group_means(area, y, size)[area]) ** 2, size)
    totals = np.bincount(area, weights, size)
    squared_weights = np.bincount(area, weights**2, size)
    effective = totals**2 / np.where(squared_weights > 0, squared_weights, np.nan)
    agreed = np.zeros(size, bool)
    if not synthetic:
        agreed = (counts > 1) & (squares <= counts * least**2)
    varied = (counts > 1) & ~agreed

    se = se.copy()
    if not is_binary and varied.any():
        within = squares.sum() / (counts[varied] - 1).sum()
        pooled = agreed & (se**2 < within / effective)
        if pooled.any():
            se[pooled] = np.sqrt(within / effective[pooled])
            warn(
                f"In {named_areas(areas, pooled)} every sampled value is the same, so the standard "
                "error comes from the variance within the other areas."
            )
    bounds = np.array([estimate - z * se, estimate + z * se])
    if is_binary:
        bounds = bounds.clip(0, 1)
        # A regression can put a whole interval beyond 0 or 1.
        clipped = (bounds[1] - bounds[0] <= least) & (se > least) & (counts > 0)
        scored = clipped | (agreed & ~np.isnan(se))
        shares = estimate[scored].round(_SHARE_DIGITS).clip(0, 1)
        score = wilson(shares, effective[scored], z[scored])
        normal = np.where(se[scored] > least, bounds[:, scored], score)
        bounds[0, scored] = np.minimum(normal[0], score[0])
        bounds[1, scored] = np.maximum(normal[1], score[1])
        se[scored] = np.maximum(se[scored], ((bounds[1] - bounds[0]) / (2 * z))[scored])
    exact = bounds[1] - bounds[0] <= least
    if exact.any():
        bounds[:, exact] = np.nan
        warn(
            f"In {named_areas(areas, exact)} the standard error is 0, so no interval is given. "
            "Either the weights say that every unit there was sampled, or the outcome does not "
            "vary."
        )
    columns = {"estimate": estimate, "se": se, "lower": bounds[0], "upper": bounds[1]}
    return pd.DataFrame(columns, pd.Index(areas, name="area"))
