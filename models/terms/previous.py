"""The outcome's previous value as a predictor."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...data.arrays import Array, Label
from ...data.checking.covariates import Covariate
from ...data.guards import NEGLIGIBLE
from ...data.prepared.survey import SurveyData
from ..families.links import Link
from ..multilevel.cells import AREA, PREVIOUS, PREVIOUS_BOUND, STAGE, Cells
from .base import Matrix, Scale, Term, indicators

_BEYOND = 2.5
"""How far past the other areas' logits a share of 0 or 1 is put, and the SD of that guess."""


def with_previous(cells: Cells, previous: Array, link: Link) -> Cells:
    """With the link of each area's previous mean, by any stage, and whether it was at a bound."""
    means = previous.reshape(len(previous), -1)
    is_inside = link.is_inside(means)
    values = link(means)
    bound = np.zeros(means.shape, int)
    for stage, inside in enumerate(is_inside.T):
        known = values[inside, stage] if inside.any() else np.zeros(1)
        # An area where nobody reached the stage has no previous value, and is taken as typical.
        is_blank = np.isnan(means[:, stage])
        is_low = means[:, stage] < 0.5
        bound[:, stage] = np.select([inside | is_blank, is_low], [0, 1], 2)
        placed = known.mean(), known.min() - _BEYOND, known.max() + _BEYOND
        values[:, stage] = np.where(inside, values[:, stage], np.choose(bound[:, stage], placed))
    stages: Array | int = 0
    if means.shape[1] > 1:
        values -= values.mean(axis=0)
        stages = cells[STAGE]
    rows = cells[AREA], stages
    cells = cells.with_column(Covariate(PREVIOUS), values[rows])
    return cells.with_column(Covariate(PREVIOUS_BOUND, ("inside", "0", "1")), bound[rows])


def with_rivals(cells: Cells, data: SurveyData) -> Cells:
    """With what tells of every party in each area, since one gains where another collapses.

    A previous share enters by its root, which steadies its variance and is finite at 0.
    """
    assert data.previous is not None
    found = {"previous": np.sqrt(data.previous)}
    if data.available is not None:
        found["available"] = data.available * 1.0
    names = []
    for kind, by_party in found.items():
        for party, values in zip(data.categories, by_party.T, strict=True):
            # A party with no known share has NaN, and so no range.
            if np.ptp(values[data.area]) > NEGLIGIBLE:
                names.append(f"({party}, {kind})")
                cells = cells.with_column(Covariate(names[-1]), values[cells[AREA]])
    return replace(cells, rivals=tuple(names))


def previous_varies(cells: Cells) -> bool:
    """Whether it tells any sampled areas apart."""
    return PREVIOUS in cells.variables and np.ptp(cells[PREVIOUS][cells.count > 0]) > NEGLIGIBLE


class PreviousBound(Term):
    """An effect for the areas whose previous share was 0, and one for those where it was 1.

    A party that stands in one region has none again, and one that has begun to stand has some.
    """

    name = "previous_bound"
    columns = (PREVIOUS_BOUND,)
    scale = Scale(_BEYOND, "fixed")

    def _found(self, cells: Cells) -> Array:
        return np.setdiff1d(cells[PREVIOUS_BOUND], [0])

    def basis(self, cells: Cells) -> Matrix:
        return indicators(cells[PREVIOUS_BOUND], 3)[:, self._found(cells)]

    def labels(self, cells: Cells) -> Sequence[Label]:
        return [cells.variable(PREVIOUS_BOUND).levels[code] for code in self._found(cells)]
