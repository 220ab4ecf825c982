"""Confidence intervals for direct estimates, which never have zero width."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.stats import norm

from ...data.arrays import Array, Label, group_means
from ...data.errors import named_areas, warn


def wilson(share: Array, size: Array, z: float) -> Array:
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
) -> pd.DataFrame:
    """estimate, se, lower and upper, from the units that the estimates rest on.

    Where an area's units all agree, its own spread says nothing of its error. A share then gets
    Wilson's interval at Kish's effective size, and a mean the other areas' pooled variance. A
    `synthetic` estimate does not rest on the area's own outcomes, and needs neither.
    """
    z, binary, size = norm.ppf((1 + prob) / 2), np.isin(y, (0, 1)).all(), len(areas)
    tiny, counts = 1e-7 * y.std(), np.bincount(area, minlength=size)
    squares = np.bincount(area, (y - group_means(area, y, size)[area]) ** 2, size)
    totals, scale = np.bincount(area, weights, size), np.bincount(area, weights**2, size)
    effective = totals**2 / np.where(scale > 0, scale, np.nan)
    agreed = (counts > 1) & (squares <= counts * tiny**2) & (not synthetic)

    se, varied = se.copy(), (counts > 1) & ~agreed
    within = squares.sum() / max((counts[varied] - 1).sum(), 1)
    if not binary and varied.any() and (pooled := agreed & (se**2 < within / effective)).any():
        se[pooled] = np.sqrt(within / effective[pooled])
        warn(
            f"In {named_areas(areas, pooled)} every sampled value is the same, so the standard "
            "error comes from the variance within the other areas."
        )
    bounds = np.array([estimate - z * se, estimate + z * se])
    if binary:
        bounds = bounds.clip(0, 1)
        # A regression can put a whole interval beyond 0 or 1.
        clipped = (bounds[1] - bounds[0] <= tiny) & (se > tiny) & (counts > 0)
        scored = clipped | (agreed & ~np.isnan(se))
        score = wilson(estimate[scored].round(12).clip(0, 1), effective[scored], z)
        own = np.where(se[scored] > tiny, bounds[:, scored], score)
        bounds[:, scored] = np.minimum(own[0], score[0]), np.maximum(own[1], score[1])
        se[scored] = np.maximum(se[scored], (bounds[1] - bounds[0])[scored] / (2 * z))
    if (exact := bounds[1] - bounds[0] <= tiny).any():
        bounds[:, exact] = np.nan
        warn(
            f"In {named_areas(areas, exact)} the standard error is 0, so no interval is given. "
            "Either the weights say that every unit there was sampled, or the outcome does not "
            "vary."
        )
    columns = {"estimate": estimate, "se": se, "lower": bounds[0], "upper": bounds[1]}
    return pd.DataFrame(columns, pd.Index(areas, name="area"))
