"""Variances of domain estimates by linearisation, without a units-by-domains array."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import sparse

from ...data.arrays import Array
from ...data.population.reference import Units
from ...data.prepared.survey import SurveyData
from ...data.weighting.reweighting import weighting_pair, weighting_source


def by_domain(values: Array, domain: Array, domains: int) -> sparse.csr_array:
    """Each row's value in its domain's column."""
    return sparse.csr_array((values, (np.arange(len(values)), domain)), (len(values), domains))


@dataclass
class Influence:
    """An estimate's error as a sum, over one sample's rows, of products `scores @ loadings`."""

    scores: list[Any] = field(default_factory=list)
    loadings: list[Any] = field(default_factory=list)

    def add(self, scores: Any, loadings: Any = None) -> None:
        """Add a term. Without loadings, the scores have a column for each domain."""
        self.scores.append(sparse.csr_array(scores))
        identity = sparse.eye_array(scores.shape[1])
        self.loadings.append(sparse.csr_array(identity if loadings is None else loadings))

    def _variance(self, parts: list[tuple[Array, Any]]) -> Array:
        loadings = sparse.vstack(self.loadings, format="csr")
        total = 0.0
        for factors, rows in parts:
            total = total + (loadings * ((rows.T * factors) @ rows @ loadings)).sum(axis=0)
        return np.maximum(total, 0)

    def poisson_variance(self, weights: Array) -> Array:
        """For units that joined independently, with probability 1 / weight."""
        factors = np.where(weights > 0, 1 - 1 / np.maximum(weights, 1), 1)
        return self._variance([(factors, sparse.hstack(self.scores, format="csr"))])

    def design_variance(self, units: Units | None) -> Array | float:
        """For a weighted total over a probability sample."""
        if units is None or not self.scores:
            return 0.0
        return self._variance(units.variance_parts(sparse.hstack(self.scores, format="csr")))


def has_formula(data: SurveyData) -> bool:
    """Whether the weights' own estimation has a known linearisation."""
    simple = data.weighting in ("given", "none", "equal", "ipw", "ipw_calibrated")
    return simple and "calibration" not in data.settings


def add_weight_estimation(
    data: SurveyData, terms: sparse.csr_array, sample: Influence, reference: Influence
) -> None:
    """Add the error that estimating the weights puts into the sum of weights times terms."""
    source = weighting_source(data)
    if source is None or data.source_stratum is None or data.weighting == "none":
        return
    if data.weighting == "equal":
        strata = len(data.strata)
        sample_scores = by_domain(data.weights, data.stratum, strata)
        source_scores = by_domain(np.ones(len(source.weights)), data.source_stratum, strata)
        loadings = -(sample_scores.T @ terms) / data.stratum_sizes[:, None]
    else:
        propensity = weighting_pair(data, np.ones(data.n)).propensity(data.settings)
        sample_scores = propensity.sample_scores
        source_scores = propensity.reference_scores
        loadings = np.linalg.solve(propensity.information.T, propensity.weight_slopes.T @ terms)
    sample.add(sample_scores, loadings)
    if source is data.reference:
        reference.add(source_scores, -loadings)
