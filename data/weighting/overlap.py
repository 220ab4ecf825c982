"""How well the volunteers cover the population, and how far the weights balance them."""

import numpy as np
import pandas as pd

from ..arrays import Array
from ..checking.covariates import design_matrix, design_terms
from ..prepared.survey import SurveyData
from .logistic import logistic, orthonormal

_MOST_ROWS = 20_000
_TIE = 1e-9
"""Scores this close are equal: those of one covariate pattern differ by rounding."""


def _evenly(x: Array, weights: Array) -> tuple[Array, Array]:
    order = np.lexsort([weights, *x.T])[:: -(-len(x) // _MOST_ROWS)]
    return x[order], weights[order]


def overlap_scores(data: SurveyData) -> tuple[Array, Array, Array] | None:
    """Log odds of being a volunteer, for sample and target rows, and the target's weights."""
    data = data.everyone
    if data.target is None or not data.covariates:
        return None
    sample_x, _ = _evenly(data.x[data.respondents], data.weights[data.respondents])
    target_x, weights = _evenly(data.target.x, data.target.weights)
    design = orthonormal(design_matrix(data.covariates, np.vstack([sample_x, target_x])))
    trials = np.append(np.ones(len(sample_x)), weights * len(sample_x) / weights.sum())
    member = np.arange(len(design)) < len(sample_x)
    # The ridge keeps the fit finite where the samples are separated, which is the case to show.
    scores = design @ logistic(
        design, member * trials, trials, "The overlap fit failed.", ridge=1.0
    )
    return scores[member], scores[~member], weights


def uncovered_share(data: SurveyData) -> float:
    """The population's share that is less likely to volunteer than 99% of the volunteers."""
    data = data.everyone
    scores = overlap_scores(data)
    if scores is None or data.target is None:
        return 0.0
    sample_scores, target_scores, weights = scores
    below = np.average(target_scores < np.quantile(sample_scores, 0.01) - _TIE, weights=weights)
    outside = (data.target.x < data.x.min(axis=0)) | (data.target.x > data.x.max(axis=0))
    return float(max(below, np.average(outside.any(axis=1), weights=data.target.weights)))


def balance(data: SurveyData) -> pd.DataFrame:
    """Each design column's mean in the population and in the sample, before and after weighting.

    The gaps are in units of the column's SD in the sample.
    """
    data = data.everyone
    if data.target is None:
        return pd.DataFrame()
    sample_x, target_x = (design_matrix(data.covariates, x)[:, 1:] for x in (data.x, data.target.x))
    table = pd.DataFrame(
        {
            "population": np.average(target_x, axis=0, weights=data.target.weights),
            "before": np.average(sample_x, axis=0, weights=data.counts),
            "after": np.average(sample_x, axis=0, weights=data.weights),
        },
        pd.Index(design_terms(data.covariates)[1:], name="term"),
    )
    spread = np.where(np.ptp(sample_x, axis=0) > 0, sample_x[data.respondents].std(axis=0), 1)
    return table.assign(
        gap_before=(table["before"] - table["population"]) / spread,
        gap_after=(table["after"] - table["population"]) / spread,
    )
