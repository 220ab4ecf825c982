"""Make the area means agree with a known overall figure."""

import numpy as np
from scipy.special import expit, logit

from ...data.arrays import Array


def benchmarked(means: Array, sizes: Array, target: float, binary: bool) -> Array:
    """Move each draw so that its size-weighted mean is the target.

    An area moves in proportion to its posterior covariance with the overall mean, as it would on
    conditioning a normal posterior. Proportions move on the logit scale, so stay within [0, 1].
    """
    shares = sizes / sizes.sum(axis=-1, keepdims=True)
    overall = (shares * means).sum(axis=1, keepdims=True)
    reach = (
        np.mean((overall - overall.mean()) * means, axis=0).clip(0) + 1e-6 * overall.var() + 1e-300
    )
    if not binary:
        return means + reach * (target - overall) / (shares * reach).sum(axis=-1, keepdims=True)
    typical = means.mean(axis=0).clip(1e-3, 1 - 1e-3)
    reach = reach / (typical * (1 - typical))
    reach, logits = reach / reach.mean(), logit(means.clip(1e-9, 1 - 1e-9))
    for _ in range(60):
        moved = expit(logits)
        slope = (shares * reach * moved * (1 - moved)).sum(axis=1, keepdims=True)
        step = (target - (shares * moved).sum(axis=1, keepdims=True)) / slope
        logits += reach * step.clip(-1, 1)
        if np.abs(step).max() < 1e-12:
            break
    return expit(logits)
