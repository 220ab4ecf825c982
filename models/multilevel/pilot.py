"""What a multilevel design takes from a pilot fit, and from the sample's own weights."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...data.arrays import Array, effective_size, group_means
from ...data.prepared.survey import SurveyData
from ..families import FAMILIES
from ..population.base import Population
from ..population.patterns import class_cuts
from ..terms.base import Term
from .cells import Cells
from .design import MultilevelDesign, tabulated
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
    slopes = np.linalg.lstsq(gram[:-1, :-1] / np.outer(norms, norms), gram[:-1, -1] / norms, 1e-10)[
        0
    ]
    weights = np.exp(columns @ np.append(-slopes / norms, 1))
    weights /= group_means(data.area, weights, len(data.areas))[data.area]
    return weights * effective_size(weights) / data.n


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
        population: Population,
        cells: Cells,
        of_units: Sequence[Term],
        of_areas: Sequence[Term],
    ) -> "PilotFit":
        """The terms `of_units` make up the score."""
        scored, member = tabulated(of_units, cells), np.zeros(len(cells), dtype=np.int8)
        (centre, unit), effects = (
            FAMILIES[family].centre_and_unit(data.y),
            tabulated(of_areas, cells, scored),
        )
        fixed = family, centre, unit, effects, population, likelihood_weights(data)
        design = MultilevelDesign(*fixed, member, np.ones(1), np.zeros(1))
        posterior = Posterior(design, data.y)
        scales = posterior.pilot_fit()[0]
        b = np.split(posterior.mean(scales), posterior.ends)
        score = np.sum([(e.table @ own)[e.rows] for e, own in zip(scored, b, strict=False)], axis=0)
        if not design.family.is_gaussian:
            return cls(design, score, 1.5 * score[: data.n].std())
        # The errors of simulated units are drawn from those of sampled units with a like score.
        cuts = class_cuts(score[: data.n] / unit, np.unique(score[data.n :]) / unit)
        member = np.searchsorted(cuts, score / unit).astype(np.int8)
        design = replace(design, member=member, precision=np.ones(len(cuts) + 1))
        return cls(design, score, np.exp(scales[-1]))

    @property
    def varies(self) -> bool:
        """Whether the score tells any sampled units apart."""
        return bool(np.ptp(self.score[self.design.sample]) > 1e-6 * self.design.unit)
