"""What a multilevel design takes from a pilot fit, and from the sample's own weights."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...data.arrays import Array, effective_size, group_means
from ...data.prepared.survey import SurveyData
from ..families import FAMILIES
from ..population.base import Population
from ..population.patterns import class_cuts
from .design import Effect, MultilevelDesign
from .posterior import Posterior


def likelihood_weights(data: SurveyData) -> Array:
    """The part of the user's weights that the covariates and the area do not explain.

    The rest repeats poststratification, and would only add noise (Pfeffermann and Sverchkov, 1999).
    They sum to their effective sample size.
    """
    if data.weighting != "given":
        return np.ones(data.n)
    columns = np.column_stack([data.design(), np.log(data.weights)])
    columns -= group_means(data.area, columns, len(data.areas))[data.area]
    gram = columns.T @ columns
    norms = np.sqrt(gram.diagonal()[:-1]) + 1e-6
    slopes = np.linalg.lstsq(gram[:-1, :-1] / np.outer(norms, norms), gram[:-1, -1] / norms, 1e-10)[0]
    weights = np.exp(columns @ np.append(-slopes / norms, 1))
    weights /= group_means(data.area, weights, len(data.areas))[data.area]
    return weights * effective_size(weights) / data.n


@dataclass(frozen=True)
class PilotFit:
    """A first fit, by Laplace's approximation, of a design with equal error variances."""

    design: MultilevelDesign
    """That design, with classes of the score and their precisions."""
    score: Array
    """The prognostic score: the part of the predictor that the units' covariates give."""
    noise: float
    """The errors' SD. Without one, 1.5 times the score's: areas differ most where units do."""

    @classmethod
    def of(cls, data: SurveyData, family: str, effects: Sequence[Effect], unit_level: Sequence[str], population: Population) -> "PilotFit":
        """`unit_level` names the effects that make up the score."""
        member, own = np.zeros(data.n + len(population.area), dtype=np.int8), slice(data.n)
        fixed = family, *FAMILIES[family].centre_and_unit(data.y), tuple(effects), population, likelihood_weights(data)
        design = MultilevelDesign(*fixed, member, np.ones(1), np.zeros(1))
        posterior = Posterior(design, data.y)
        scales = posterior.pilot_fit()[0]
        b = np.split(posterior.mean(scales), posterior.ends)
        parts = {e.name: (e.table @ own)[e.rows] for e, own in zip(effects, b, strict=True)}
        score = np.sum([parts[name] for name in unit_level if name in parts], axis=0)
        if not design.family.is_gaussian:
            return cls(design, score, 1.5 * score[own].std())
        cuts = class_cuts(score[own] / design.unit, np.unique(score[data.n :]) / design.unit)
        member = np.searchsorted(cuts, score / design.unit).astype(np.int8)
        errors = design.family.response(data.y) - design.centre - sum(parts.values())[own]
        precision = _class_precisions(errors + 1e-12 * design.unit, member[own], len(cuts) + 1)
        return cls(MultilevelDesign(*fixed, member, precision, np.zeros(1)), score, np.exp(scales[-1]))


def _class_precisions(residuals: Array, member: Array, classes: int) -> Array:
    """Each class's relative precision, shrunk by how poorly the kurtosis lets it be measured."""
    counts = np.bincount(member, minlength=classes)
    squares = residuals**2 + 1e-3 * np.mean(residuals**2)
    variances = np.bincount(member, squares, classes) / counts
    noise = max(np.var(squares / variances[member]), 2.0) / counts
    logs = np.log(variances) + np.minimum(noise, 1) / 2
    rank = np.arange(classes)
    gaps = np.abs(rank[:, None] - rank)
    signal = max(
        np.average((logs - np.average(logs, weights=counts)) ** 2 - noise, weights=counts), 0
    )
    prior = 10 + signal * 0.8**gaps
    centre = np.log(squares.mean())
    shrunk = np.exp(prior @ np.linalg.solve(prior + np.diag(noise), logs - centre))
    return np.average(shrunk, weights=counts) / shrunk
