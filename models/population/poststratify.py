"""Poststratification: from a fit's draws to the size and total of any grouping of the cells."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from ...data.arrays import Array, first_rows, row_codes
from ...data.checking.covariates import Covariate
from ..bias.scales import ScalePrior
from ..prediction.base import Predictor
from ..terms.base import indicators

_MOST_RAKES = 100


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

    def biases(self, scale: float, shares: Array, draws: int, seed: int, root: Array) -> Array:
        """Draws of the subgroups' own biases, to which each covariate adds one for each level.

        They average zero under these shares of the population. The result is (draws, subgroups,
        waves), and `root` is the Cholesky factor of the waves' correlation.
        """
        total = np.zeros((draws, len(self.classes), len(root)))
        for (column, covariate), classes in zip(
            self.covariates.items(), self.classes.T, strict=True
        ):
            rng = np.random.default_rng([seed, 4, column])
            sds = ScalePrior(scale).draw(*rng.random((2, draws, 1, 1)))
            total += (
                sds * rng.standard_normal((draws, len(covariate.classes), len(root))) @ root.T
            )[:, classes]
        return total - (shares @ total / shares.sum())[:, None]

    def holds(self, subgroup: int, x: Array) -> Array:
        """Which of these rows of covariates belong to a subgroup."""
        return (self._classify(x) == self.classes[subgroup]).all(axis=1)


def poststratify(
    model: Predictor, codes: Array, sums: sparse.csr_array, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Draws of each group's size, and of its total or its count in each category.

    Args:
        codes: The subgroup of each row of the fit's sample, and then of each cell.
        sums: A row for each group, and a column for each area and subgroup, area first.
    """
    data, shape = model.data, (len(model.data.areas), codes.max() + 1)
    of_rows, of_cells = np.split(codes, [-len(model.population.area)])
    places, width = data.area * shape[1] + of_rows[model.sampled_rows], np.prod(shape)
    groups = sparse.csr_array(indicators(model.population.area * shape[1] + of_cells, width).T)
    kept, size = data.counts * float(model.keeps_sample), len(data.categories)
    seen = np.bincount(places, kept, width).reshape(shape)
    if size:
        seen_total = np.bincount(places * size + data.y.astype(int), kept, width * size)
    else:
        seen_total = np.bincount(places, kept * data.contributions, width)
    seen_total, parts = seen_total.reshape(shape + (size,) * bool(size)), []
    for chunk in model.chunks(max(model.cell_width(groups), seen_total.size)):
        share, mean, variance = chunk.cell_sums(groups)
        share, mean = share.reshape(-1, *shape), mean.reshape(-1, *seen_total.shape)
        areas = np.broadcast_to(chunk.sizes(), (len(chunk), shape[0]))[..., None]
        rest = np.maximum(areas - seen.sum(axis=1, keepdims=True), 0)
        # With nobody left to predict, a trace keeps each subgroup's mean defined.
        number = np.maximum(rest, 1e-12) * share / share.sum(axis=2, keepdims=True)
        mean = _shifted(chunk, mean, share[..., None] if size else share)
        if size:
            totals = seen_total + _unseen_counts(chunk, number, mean, seen_total, areas, rng)
        else:
            total = areas * chunk.draws["area_mean"][..., None]
            wanted, variance = total - seen_total.sum(axis=1)[:, None], variance.reshape(-1, *shape)
            mean = model.mean_of(number.clip(1), mean, variance + 0 * mean, rng)
            moved = _moved_to_sum(wanted, number, mean, variance, model.family.link.bounds)
            totals = seen_total + number * np.where(rest > 0, moved, mean)
            # A benchmark may ask for more than the unsampled units can give.
            totals += (total - totals.sum(axis=2, keepdims=True)) * (seen + number) / areas
        parts.append(
            [
                summed(sums, own.reshape(len(chunk), width, *own.shape[3:]))
                for own in (seen + number, totals)
            ]
        )
    sizes, totals = map(np.concatenate, zip(*parts, strict=True))
    return sizes, totals


def summed(sums: sparse.csr_array, draws: Array) -> Array:
    """`sums` applied along the draws' second axis."""
    columns = np.moveaxis(draws, 1, 0)
    found = sums @ columns.reshape(len(columns), -1)
    return np.moveaxis(found.reshape(-1, *columns.shape[1:]), 0, 1)


def _shifted(model: Predictor, mean: Array, share: Array) -> Array:
    """The subgroups' means after any bias."""
    if "shift" not in model.draws:
        return mean
    shift = model.draws.get("subgroup_shift", np.zeros((1, *[1] * (mean.ndim - 2))))[:, None]
    # An area's own shift holds its subgroups' average.
    shift = shift - (share * shift).sum(axis=2, keepdims=True) / share.sum(axis=2, keepdims=True)
    return model.link.moved(mean, shift + model.draws["shift"][:, :, None])


def _unseen_counts(
    model: Predictor,
    number: Array,
    shares: Array,
    seen: Array,
    areas: Array,
    rng: np.random.Generator,
) -> Array:
    """Drawn counts by subgroup and category, raked to the subgroups' and the area's own."""
    number = number[..., None]
    drawn = model.mean_of(number.clip(1), shares, np.zeros(1), rng)
    # A trace of the expected shares lets any count be met.
    counts = number * (drawn + 1e-3 * shares / number.clip(1) + 1e-100)
    wanted = (areas * model.draws["area_mean"] - seen.sum(axis=1)).clip(0)[:, :, None]
    for _ in range(_MOST_RAKES):
        counts *= wanted / (counts.sum(axis=2, keepdims=True) + 1e-200) + 1e-50
        factors = number / (counts.sum(axis=3, keepdims=True) + 1e-300)
        counts *= factors
        if np.abs((factors - 1) * number / areas[..., None]).max() < 1e-7:
            break
    return counts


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
