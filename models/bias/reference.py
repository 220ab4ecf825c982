"""What a reference sample that has the outcome measures: regression estimates, under its design."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ...data.arrays import Array, group_means, group_sums, weighted_sd
from ...data.prepared.survey import SurveyData
from ..prediction import Predictor
from ..terms.base import indicators
from .conditioning import Measurements

_PRIOR_UNITS = 20
"""The volunteers' residual variance counts as so many units of a reference."""
_MOST_VALUES = 4_000_000


@dataclass(frozen=True)
class WorkingModel:
    """A linear regression on the volunteers, within areas. Its errors cost precision only."""

    data: SurveyData
    slopes: Array

    @classmethod
    def of(cls, data: SurveyData) -> "WorkingModel":
        """From an even part of a large sample."""
        # Collapsed rows often alternate between no and yes, so their step is odd.
        step = -(-data.n_rows * len(data.estimable) // _MOST_VALUES) | (data.frequency is not None)
        rows = slice(None, None, step)
        columns, area = np.column_stack([data.design(data.x[rows]), data.y[rows]]), data.area[rows]
        counts = data.counts[rows]
        sds = np.array([weighted_sd(own, counts) for own in columns.T[:-1]]) + 1e-300
        sds[np.ptp(columns[:, :-1], axis=0) == 0] = 1e-300
        columns -= group_means(area, columns, len(data.areas), counts)[area]
        columns *= np.sqrt(counts)[:, None]
        x = np.where(sds > 1e-200, columns[:, :-1], 0) / sds
        # A slight ridge sets to zero what does not vary within areas.
        return cls(data, np.linalg.solve(x.T @ x + np.eye(len(sds)), x.T @ columns[:, -1]) / sds)

    def __call__(self, x: Array) -> Array:
        step, own = max(_MOST_VALUES // len(self.slopes), 1), x[:, : self.data.x.shape[1]]
        parts = np.split(own, range(step, len(own), step))
        return np.concatenate([self.data.design(part) @ self.slopes for part in parts])


def _design_variance(data: SurveyData, values: sparse.sparray) -> float:
    """The sum of the design-based variances of the columns' weighted totals."""
    assert data.reference is not None
    parts = data.reference.variance_parts(sparse.csr_array(values))
    return sum(float((c @ totals.power(2)).sum()) for c, totals in parts)


def regression_estimates(
    model: Predictor, answers: Array, working: WorkingModel, fitted: Array, by_area: bool = True
) -> Measurements:
    """The working model's mean over the population, plus the reference's mean residual.

    Where the reference has areas, the working model has the fit's own level in each.

    An area's few units cannot give their own variance. It is the pooled one, over their effective
    number, times the design's effect within areas. Any more in the overall variance is shared.

    Args:
        answers: The reference's outcomes, NaN where it has none.
        fitted: Draws of the working model's mean in each area.
    """
    data, link, answered = model.units, model.link, ~np.isnan(answers)
    assert data.reference is not None
    reference, sizes = data.reference, np.atleast_2d(model.sizes()).mean(axis=0)
    weights, means = reference.weights * answered, fitted.mean(axis=0)
    residuals, own = np.nan_to_num(answers) - working(reference.x), data.y - working(data.x)
    if reference.area is not None:
        levels = model.draws["area_mean"].mean(axis=0) - means
        means, residuals = means + levels, residuals - levels[reference.area]
        own -= levels[data.area]
    if by_area and reference.area is not None:
        groups = np.unique(reference.area[answered])
        group = np.searchsorted(groups, reference.area) * answered
        rows = sparse.eye_array(len(sizes), format="csr")[groups]
    else:
        group, rows = np.zeros(len(answers), int), sparse.csr_array(sizes[None] / sizes.sum())
    totals, squares = (group_sums(group, own, rows.shape[0]) for own in (weights, weights**2))
    estimates = rows @ means + np.bincount(group, weights * residuals) / totals

    errors = answered * (residuals - np.average(residuals, weights=weights))
    number, mean = answered.sum(), np.average(data.y, weights=data.frequency)
    of_volunteers = weighted_sd(own, data.frequency) ** 2 / link.variance(mean)
    level = np.average(
        [np.average(np.nan_to_num(answers), weights=weights), mean], weights=[number, 1]
    )
    # Against rounding, where the covariates settle the outcome.
    least = 1e-12 * (data.y.var() or 1.0)
    observed = np.average(errors**2, weights=weights) + least
    variance = np.average(
        [observed / link.variance(level), of_volunteers], weights=[number - 1, _PRIOR_UNITS]
    )
    if data.is_binary:
        # A reference with no event has no residuals to speak of, and still its sampling error.
        variance = max(variance, of_volunteers)
    by_group = indicators(group, len(totals)) * errors[:, None]
    within, overall = (
        max(_design_variance(data, values) / (observed * squares.sum()), 0.1)
        if number > _PRIOR_UNITS
        else 1.0
        for values in (by_group, errors[:, None])
    )
    shared = np.sqrt(max(overall - within, 0) * variance * squares.sum()) / totals.sum()
    variances = within * variance * squares / totals**2
    return Measurements(rows, estimates, variances, np.full(len(totals), shared), True)
