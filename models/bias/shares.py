"""Categories' shares after a shift: they still sum to 1, and meet any exact benchmark."""

import numpy as np

from ...data.arrays import Array
from .benchmark import Benchmark
from .unobserved import Unobserved

_MOST_STEPS = 500


def shifted_shares(
    survey: Unobserved,
    shift: Array,
    categories: int,
    benchmark: Benchmark | None,
    rng: np.random.Generator,
) -> Array:
    """The areas' shares, with each area's categories side by side."""

    def by_area(values: Array) -> Array:
        return values.reshape(len(values), -1, categories)

    def normalised(values: Array) -> Array:
        values = by_area(values) + 1e-300
        return (values / values.sum(axis=2, keepdims=True)).reshape(len(values), -1)

    # The running totals are rounded, so that the counts are whole and still add up.
    whole = np.round(by_area(survey.number)[..., :1]).clip(1)
    ends = np.cumsum(by_area(normalised(survey.moved_means(shift))), axis=2) * whole
    ends = np.floor(ends + rng.uniform(1e-3, 1 - 1e-3, whole.shape))
    shares = normalised(np.diff(ends, axis=2, prepend=0))
    for _ in range(_MOST_STEPS if benchmark else 0):
        assert benchmark is not None
        misses = benchmark.misses(survey.with_means(shares), survey.sizes)
        if np.abs(misses).max() < 1e-10:
            break
        held, size = (own @ benchmark.members.T for own in (survey.number * shares, survey.sizes))
        steps = (misses * size / (held + 1e-9)).clip(-0.9, 9)
        shares = normalised(shares * (1 + steps @ benchmark.members))
    return survey.with_means(shares)
