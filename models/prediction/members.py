"""Prediction among members: each cell counts by its units' chance of belonging."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import sparse
from scipy.special import expit, logit

from ...data.arrays import Array
from ...data.guards import ROUNDING, TINY, TINY_FACTOR
from ..population.base import PopulationCells
from ..terms.base import indicators
from .base import Predictor
from .multilevel import MultilevelPredictor

_LEAST_MEMBERS = 1e-6
"""An area that is drawn with no member keeps this trace, and so the mean that one would have."""
_SHIFTS = np.sinh(np.linspace(-3.3, 3.3, 45))
"""The cells' shifts, in logits, between which an area's is interpolated."""
_TYPICAL_DRAWS = 20


@dataclass(frozen=True, kw_only=True)
class MembersPredictor(MultilevelPredictor):
    """Its draws have "area_size", the members, and "membership_shift", by area and any wave."""

    membership: MultilevelPredictor
    """Of who belongs, with as many draws. It draws the population for both."""

    @classmethod
    def of(cls, outcome: Predictor, membership: Predictor) -> "MembersPredictor":
        """From the two models' own predictors."""
        assert isinstance(outcome, MultilevelPredictor)
        assert isinstance(membership, MultilevelPredictor)
        return cls(**vars(outcome), membership=membership)

    def take(self, index: Array | slice) -> Self:
        return replace(super().take(index), membership=self.membership.take(index))

    @property
    def population(self) -> PopulationCells:
        return self.membership.design.population.in_wave(self.wave)

    def _by_wave(self, name: str) -> Array:
        return self.draws[name].reshape(len(self), len(self.data.areas), -1)

    def sizes(self) -> Array:
        return self._by_wave("area_size")[..., self.wave]

    def sizes_by_wave(self) -> Array:
        return self._by_wave("area_size")

    def _with_population(self) -> Self:
        return replace(self, membership=self.membership._with_population())

    def ready(self) -> Self:
        return replace(self, membership=self.membership.ready())

    @property
    def _has_fixed_counts(self) -> bool:
        return False

    def cell_counts(self, area: int | None = None) -> Array:
        membership = replace(self.membership, wave=self.wave)
        areas = self.population.area[self.population.cells_of(area)]
        logits = membership.cell_logits(area)
        logits += self._by_wave("membership_shift")[:, areas, self.wave]
        return membership.cell_counts(area) * (expit(logits, out=logits) + TINY_FACTOR)


def member_counts(membership: Predictor, shares: Array) -> Array:
    """Draws of the members by area and any wave, from those of their share."""
    sizes = membership.sizes_by_wave()
    by_wave = sizes * shares.reshape(len(shares), sizes.shape[1], -1)
    return np.maximum(by_wave, _LEAST_MEMBERS).reshape(shares.shape)


def cell_shifts(membership: Predictor, area_shifts: Array) -> Array:
    """What to add to the logits of all an area's cells, to move its share's logit by so much.

    It is more, since cells that are near 0 or 1 hardly move. Both are by draw, area and any wave.
    """
    assert isinstance(membership, MultilevelPredictor)
    areas = len(membership.data.areas)
    by_wave = area_shifts.reshape(len(area_shifts), areas, -1)
    shifts = np.empty(by_wave.shape, np.float32)
    typical = membership.thinned(_TYPICAL_DRAWS).ready()
    for wave in range(by_wave.shape[2]):
        moves = _area_moves(replace(typical, wave=wave))
        for area in range(areas):
            shifts[:, area, wave] = np.interp(by_wave[:, area, wave], moves[area], _SHIFTS)
    return shifts.reshape(area_shifts.shape)


def _area_moves(typical: MultilevelPredictor) -> Array:
    """By area, the move in its share's logit at each of `_SHIFTS`."""
    logits = typical.cell_logits().mean(axis=0)
    groups = indicators(typical.population.area, len(typical.data.areas)).T
    weighted = sparse.csr_array(groups * typical.cell_counts().mean(axis=0))
    shares = np.column_stack([weighted @ expit(logits + shift) for shift in _SHIFTS])
    links = logit((shares / (weighted.sum(axis=1)[:, None] + TINY)).clip(ROUNDING, 1 - ROUNDING))
    return links - links[:, [len(_SHIFTS) // 2]]
