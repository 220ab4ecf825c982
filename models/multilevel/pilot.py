"""What a multilevel design takes from a pilot fit, and from the sample's own weights."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...data.arrays import Array, effective_size, group_means, weighted_sd
from ...data.prepared.survey import SurveyData
from ..families import FAMILIES
from ..population.base import PopulationCells
from ..population.patterns import class_cuts
from .design import Effect, MultilevelDesign
from .posterior import Posterior

_LEAST_NORM = 1e-6
"""Keeps a column that never varies within an area from being scaled up to noise."""
_COLLINEAR = 1e-10
"""The relative singular value below which the scaled columns are taken as dependent."""
_FLAT_SCORE = 1e-6
"""A range of the score, in the outcome's units, that only the pilot's rounding leaves."""


def likelihood_weights(data: SurveyData) -> Array:
    """The power on each respondent's likelihood. They sum to their effective sample size."""
    weights = _unexplained_weights(data)
    if data.member_chances is not None:
        weights = weights * data.member_chances
    elif data.weighting != "given":
        return weights
    size = effective_size(weights * data.counts, data.counts)
    return weights * size / (weights @ data.counts)


def _unexplained_weights(data: SurveyData) -> Array:
    """The part of the user's weights that the covariates and the area do not explain.

    The rest repeats poststratification, and would only add noise (Pfeffermann and Sverchkov, 1999).
    """
    if data.weighting != "given":
        return np.ones(data.n_rows)
    counts = data.counts
    group = data.area * data.n_waves
    if data.waves:
        group = group + data.waves.codes
    columns = np.column_stack([data.design(), np.log(data.weights / counts)])
    columns -= group_means(group, columns, group.max() + 1, counts)[group]
    gram = (columns.T * counts) @ columns
    norms = np.sqrt(gram.diagonal()[:-1]) + _LEAST_NORM
    scaled = gram[:-1, :-1] / np.outer(norms, norms)
    slopes = np.linalg.lstsq(scaled, gram[:-1, -1] / norms, _COLLINEAR)[0]
    weights = np.exp(columns @ np.append(-slopes / norms, 1))
    return weights / group_means(group, weights, group.max() + 1, counts)[group]


@dataclass(frozen=True)
class PilotFit:
    """A first fit, by Laplace's approximation."""

    design: MultilevelDesign
    score: Array
    """The prognostic score: the part of the predictor that the units' covariates give."""
    noise: float
    """The errors' SD. Without one, 1.5 times the score's: areas differ most where units do."""

    @classmethod
    def of(
        cls,
        data: SurveyData,
        family: str,
        population: PopulationCells,
        powers: Array,
        settled: Array | None,
        effects: tuple[Effect, ...],
        scored: Sequence[Effect],
    ) -> "PilotFit":
        """Its first effects, `scored`, make up the score.

        `powers` are on each respondent's likelihood.
        """
        amounts = data.counts * (1.0 if data.exposure is None else data.exposure)
        if settled is not None:
            amounts = amounts * (settled[: data.n_rows] == 0)
        centre, unit = FAMILIES[family].centre_and_unit(data.y, amounts)
        stages = data.n_rows // len(powers)
        design = MultilevelDesign(
            family_name=family,
            centre=centre,
            unit=unit,
            effects=effects,
            population=population,
            weights=np.tile(powers, stages) * data.counts,
            member=np.zeros(len(effects[0].rows), dtype=np.int8),
            precision=np.ones(1),
            selection_scale=np.zeros(1),
            offset=None if data.exposure is None else np.log(data.exposure),
            stages=stages,
            settled=settled,
        )
        posterior = Posterior(design, data.y)
        scales = posterior.pilot_fit()[0]
        coefficients = np.split(posterior.mean(scales), posterior.ends)
        pairs = zip(scored, coefficients, strict=False)
        score = np.sum([(effect.table @ b)[effect.rows] for effect, b in pairs], axis=0)
        sampled, others = np.split(score, [data.n_rows])
        if not design.family.is_gaussian:
            return cls(design, score, 1.5 * weighted_sd(sampled, data.counts))
        # The errors of simulated units are drawn from those of sampled units with a like score.
        cuts = class_cuts(sampled[data.respondents] / unit, np.unique(others) / unit)
        member = np.searchsorted(cuts, score / unit).astype(np.int8)
        design = replace(design, member=member, precision=np.ones(len(cuts) + 1))
        return cls(design, score, np.exp(scales[-1]))

    @property
    def varies(self) -> bool:
        """Whether the score tells any sampled units apart."""
        sampled = self.score[self.design.sample][self.design.weights > 0]
        return bool(np.ptp(sampled) > _FLAT_SCORE * self.design.unit)
