"""Poststratification: from a fit's draws to the size and total of any grouping of the cells."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from ...data.arrays import Array, first_rows, row_codes
from ...data.checking.covariates import Covariate
from ..bias.scales import ScalePrior
from ..prediction.base import Predictor
from ..terms.base import indicators


@dataclass(frozen=True)
class Subgroups:
    """The combinations of some covariates' levels or bins that the population holds."""

    covariates: dict[int, Covariate]
    """By their column of x."""
    classes: Array
    """(subgroups, covariates)."""

    @classmethod
    def of(cls, model: Predictor, columns: list[int]) -> tuple["Subgroups", Array]:
        """Also the subgroup of each sampled unit, and then of each cell."""
        own = cls({column: model.data.covariates[column] for column in columns}, np.zeros(0))
        classes = np.vstack([own._classify(x) for x in (model.data.x, model.population.x)])
        codes = row_codes(*classes.T)
        return replace(own, classes=classes[first_rows(codes)]), codes

    def _classify(self, x: Array) -> Array:
        return np.column_stack([own.classify(x[:, j]) for j, own in self.covariates.items()])

    def biases(self, scale: float, shares: Array, draws: int, seed: int) -> Array:
        """Draws of the subgroups' own biases, to which each covariate adds one for each level.

        They average zero under these shares of the population.
        """
        total = np.zeros((draws, len(self.classes)))
        for (column, covariate), classes in zip(
            self.covariates.items(), self.classes.T, strict=True
        ):
            rng = np.random.default_rng([seed, 4, column])
            sds = ScalePrior(scale).draw(*rng.random((2, draws, 1)))
            total += (sds * rng.standard_normal((draws, len(covariate.classes))))[:, classes]
        return total - (total @ shares / shares.sum())[:, None]

    def holds(self, subgroup: int, x: Array) -> Array:
        """Which of these rows of covariates belong to a subgroup."""
        return (self._classify(x) == self.classes[subgroup]).all(axis=1)


def poststratify(
    model: Predictor, codes: Array, sums: sparse.csr_array, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Draws of each group's size and total.

    Args:
        codes: The subgroup of each sampled unit, and then of each cell.
        sums: A row for each group, and a column for each area and subgroup, area first.
    """
    data, shape = model.data, (len(model.data.areas), codes.max() + 1)
    places, width = np.append(data.area, model.population.area) * shape[1] + codes, np.prod(shape)
    groups = sparse.csr_array(indicators(places[data.n :], width).T)
    kept = np.full(data.n, float(model.keeps_sample))
    seen, seen_total = (
        np.bincount(places[: data.n], own, width).reshape(shape) for own in (kept, kept * data.y)
    )
    parts = []
    for chunk in model.chunks(max(model.cell_width(groups), width)):
        share, mean, variance = (own.reshape(-1, *shape) for own in chunk.cell_sums(groups))
        size = np.broadcast_to(chunk.sizes(), (len(chunk), shape[0]))[..., None]
        rest = np.maximum(size - seen.sum(axis=1, keepdims=True), 0)
        # With nobody left to predict, a trace keeps each subgroup's mean defined.
        number = np.maximum(rest, 1e-12) * share / share.sum(axis=2, keepdims=True)
        total = size * chunk.draws["area_mean"][..., None]
        wanted = total - seen_total.sum(axis=1, keepdims=True)
        if "shift" in chunk.draws:
            shift = chunk.draws.get("subgroup_shift", np.zeros((1, 1)))[:, None]
            # An area's own shift holds its subgroups' average.
            shift = shift - np.vecdot(share, shift + 0 * share)[..., None] / share.sum(2)[..., None]
            mean = model.link.moved(mean, shift + chunk.draws["shift"][..., None])
        mean = model.family.mean_of(number.clip(1), mean, variance + 0 * mean, rng)
        moved = _moved_to_sum(wanted, number, mean, variance, model.family.link.bounds)
        totals = seen_total + number * np.where(rest > 0, moved, mean)
        # A benchmark may ask for more than the unsampled units can give.
        sizes = seen + number
        totals += (total - totals.sum(axis=2, keepdims=True)) * sizes / size
        parts.append([(sums @ own.reshape(len(chunk), -1).T).T for own in (sizes, totals)])
    return tuple(np.concatenate(parts, axis=1))


def _moved_to_sum(
    wanted: Array, number: Array, mean: Array, variance: Array, bounds: tuple[float, float]
) -> Array:
    """Drawn means of so many units, moved to a known total as normal ones would be."""
    for _ in range(10):
        gap = wanted - (number * mean).sum(axis=2, keepdims=True)
        free = np.where(gap > 0, mean < bounds[1], mean > bounds[0]) * variance
        moved = mean + gap * free / ((number * free).sum(axis=2, keepdims=True) + 1e-200)
        if np.array_equal(moved, mean := moved.clip(*bounds)):
            break
    return mean
