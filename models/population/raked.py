"""A population that is known by its margins: an estimated one, raked to them in every draw."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ...data.arrays import Array
from ...data.errors import warn
from ...data.population.raking import class_sums, raked
from ...data.prepared.packing import packable
from ...data.prepared.survey import SurveyData
from .base import Adjusted, Streams
from .estimated import LEAST_UNSAMPLED, EstimatedPopulation

_STEPS = 2, 3, 4, 6, 9, 14, 20, 30, 45
_CLOSE = 2e-4
"""A miss in a margin's share at which the raking has steps enough."""
_TOO_FAR = 0.01
"""A miss that is warned of."""
_LEAST_REST = 1e-6
"""The share that an area which was sampled whole keeps, so that it can be raked."""


def _rest(data: SurveyData, sizes: Array) -> Array:
    """The units that are not in the average wave's sample, with a last axis for the classes."""
    return np.maximum(sizes - data.area_counts / data.n_waves, _LEAST_REST * sizes)[..., None]


@packable
@dataclass(frozen=True)
class RakedPopulation(Adjusted):
    """Its draws differ in what the margins leave open, such as how covariates go together."""

    start: EstimatedPopulation
    cells: tuple[Array, ...]
    """For each margin, each pattern's cell."""
    shares: tuple[Array, ...]
    """Those cells' shares of the units that were not sampled, by area or overall."""
    steps: int
    """Fixed beforehand, so that a draw's population does not depend on the other draws."""

    @classmethod
    def of(cls, data: SurveyData, start: EstimatedPopulation) -> "RakedPopulation":
        """With the fewest steps that meet the margins."""
        known = data.population
        cells = []
        shares = []
        for margin in known.margins:
            sizes = known.sizes if margin.by_area else np.array([known.total])
            assert sizes is not None
            counts = margin.padded() * sizes[:, None]
            seen = np.zeros(counts.shape)
            cell = margin.cell_of(data.covariates, data.x)
            row = data.area if margin.by_area else np.zeros_like(data.area)
            np.add.at(seen, (row, cell), data.counts / data.n_waves)
            left = np.maximum(counts - seen, LEAST_UNSAMPLED * counts)
            cells.append(margin.cell_of(data.covariates, start.patterns))
            shares.append(left / left.sum(axis=1, keepdims=True))
        rest = _rest(data, start.typical_sizes(data))
        for steps in _STEPS:
            population = cls(start, tuple(cells), tuple(shares), steps)
            miss = population._miss(rest)
            if miss < _CLOSE:
                break
        if miss > _TOO_FAR:
            warn(
                f"The population's margins cannot all be met: a share is missed by {miss:.1%}. "
                "Check that margins with a covariate in common agree on it."
            )
        return population

    def _miss(self, rest: Array) -> float:
        counts = self._raked({}, rest)[0][0]
        misses = [0.0]
        for cell, shares in zip(self.cells, self.shares, strict=True):
            found = class_sums(counts, cell, shares.shape[1])
            if len(shares) == 1:
                found = found.sum(axis=0, keepdims=True)
            misses.append(np.abs(found / found.sum(axis=1, keepdims=True) - shares).max())
        return max(misses)

    def _raked(self, drawn: Mapping[str, Array], rest: Array) -> tuple[Array, list[Array]]:
        counts = self.start.counts(drawn)
        counts = counts.reshape(len(counts), len(self.start.tilts), -1)
        rest = rest / rest.sum(axis=-2, keepdims=True)
        margins = [
            (cell, shares * (rest if len(shares) > 1 else 1))
            for cell, shares in zip(self.cells, self.shares, strict=True)
        ]
        if any(len(shares) == 1 for shares in self.shares):
            margins.append((0 * self.cells[0], rest))
        counts *= rest / counts.sum(axis=2, keepdims=True)
        return raked(counts.astype(np.float32), margins, self.steps)

    def draw(self, data: SurveyData, streams: Streams) -> dict[str, Array]:
        drawn = self.start.draw(data, streams)
        known = data.population.sizes
        rest = _rest(data, drawn["area_size"] if known is None else known)
        factors = self._raked(drawn, rest)[1][: len(self.cells)]
        return drawn | {f"margin_factor{k}": factor for k, factor in enumerate(factors)}

    def counts(self, drawn: Mapping[str, Array], area: int | None = None) -> Array:
        counts = self.start.counts(drawn, area)
        counts = counts.reshape(len(counts), -1, len(self.cells[0]))
        if drawn:
            for k, cell in enumerate(self.cells):
                factors = drawn[f"margin_factor{k}"]
                if area is not None and factors.shape[1] > 1:
                    factors = factors[:, [area]]
                counts *= np.take(factors, cell, axis=-1)
        return (counts / counts.sum(axis=2, keepdims=True)).reshape(len(counts), -1)

    def dispersion_sd(self, sampled: int) -> float:
        by_area = any(len(shares) > 1 for shares in self.shares)
        return 0.0 if by_area else self.start.dispersion_sd(sampled)
