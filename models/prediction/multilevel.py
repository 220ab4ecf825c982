"""Prediction for a multilevel model: the volunteers keep their values, and the rest are drawn."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy import sparse
from threadpoolctl import threadpool_limits

from ...data.arrays import Array, group_sums
from ...data.prepared.survey import SurveyData
from ..families import Family
from ..families.residuals import Residuals
from ..multilevel.design import Basis, MultilevelDesign
from ..population.base import KnownPopulation, Population
from ..terms.base import indicators
from .base import Predictor, Within, group_moments, systematic


@dataclass(frozen=True)
class MultilevelPredictor(Predictor):
    """The terms' bases at the population's cells, weighted by the cells' counts."""

    data: SurveyData

    @property
    def design(self) -> MultilevelDesign:
        """The model's terms, family and population."""
        return self.specification.design

    @property
    def family(self) -> Family:
        return self.design.family

    @property
    def population(self) -> Population:
        return self.design.population

    def _once(self, key: Any, make: Callable[[], Any]) -> Any:
        return self.memory[key] if key in self.memory else self.memory.setdefault(key, make())

    def _predictor(self, rows: slice) -> Array:
        basis = self._once((rows.start, rows.stop), lambda: Basis(self.design.effects, rows))
        return self.design.centre + basis.predictor(self.draws)

    def _sd(self, rows: slice) -> Array:
        if not self.family.is_gaussian:
            return np.zeros((1, 1))
        precision = self.design.precision[self.design.member[rows]]
        return self.draws["sigma"][:, None] * precision**-0.5

    def _spread(self) -> float:
        """The sampled errors' SD, over sigma."""
        counts = self._once("counts", lambda: np.bincount(self.design.member[self.design.sample]))
        return float(np.sqrt(counts @ (1 / self.design.precision[: len(counts)]) / self.data.n))

    def _sigma(self) -> Array:
        return self.draws["sigma"][:, None] * self._spread()

    def _level(self) -> Array:
        """Each area's own effect."""
        return self.draws.get("nu", np.zeros((len(self), len(self.data.areas))))

    def take(self, index: Array | slice) -> Self:
        if self.family.is_gaussian:
            self._residuals()
        return super().take(index)

    def _residuals(self) -> Residuals:
        """Found once from all the draws, and carried to every subset of them."""

        def find() -> Residuals:
            means = {name: value.mean(axis=0, keepdims=True) for name, value in self.draws.items()}
            typical = replace(self, draws=means)
            errors = self.family.response(self.data.y) - typical._predictor(self.design.sample)[0]
            member, classes = self.design.member[self.design.sample], len(self.design.precision)
            sigma = 1e-3 if self.family.is_linear else means["sigma"][0] * self._spread()
            return Residuals.of(self.data, errors, member, classes, typical._level()[0], sigma)

        return self._once("residuals", find)

    def _moments(self, predictor: Array, rows: slice) -> tuple[Array, Array]:
        smear = np.zeros(1)
        if self.family.is_gaussian and not self.family.is_linear:
            smear = self._sigma() ** 2 * self._residuals().log_smear[self.design.member[rows]]
        return self.family.moments(predictor, self._sd(rows), smear)

    def expected(self) -> Array:
        return self._moments(self._predictor(self.design.sample), self.design.sample)[0]

    def log_likelihood(self) -> Array:
        rows = self.design.sample
        return self.design.weights * self.family.log_density(
            self.data.y, self._predictor(rows), self._sd(rows)
        )

    def replicate(self, rng: np.random.Generator) -> Array:
        rows = self.design.sample
        return self.family.outcome(rng.normal(self._predictor(rows), self._sd(rows)), rng)

    def sizes(self) -> Array:
        known = self.data.population.sizes
        return self.draws["area_size"] if known is None else known

    def _with_population(self) -> Self:
        seeds = self.draws[self.design.effects[0].name][:, :1]
        drawn = {} if "composition" in self.draws else self.population.draw(self.data, seeds)
        return replace(self, draws=drawn | dict(self.draws))

    def _mapped[T](self, work: Callable[[Self], T], width: int) -> list[T]:
        """The work's result for each run of draws, with its population."""
        # Sparse products with a few draws are slower than with one at a time.
        first, *others = self.chunks(2 * width if width < 100_000 else 100 * width)
        with threadpool_limits(1), ThreadPoolExecutor(self.threads) as pool:
            done = work(first._with_population())
            return [done, *pool.map(lambda chunk: work(chunk._with_population()), others)]

    def ready(self) -> Self:
        def new(chunk: Self) -> dict[str, Array]:
            return {name: own for name, own in chunk.draws.items() if name not in self.draws}

        parts = self._mapped(new, len(self.population.area))
        return replace(self, draws=_joined(parts) | dict(self.draws))

    @property
    def _sums_first(self) -> bool:
        """Whether the cells' bases can be summed once for all the draws."""
        return self.family.is_linear and isinstance(self.population, KnownPopulation)

    def cell_width(self, groups: sparse.csr_array) -> int:
        return groups.shape[0] if self._sums_first else max(groups.shape[1], self.data.n // 8)

    def cell_sums(self, groups: sparse.csr_array) -> tuple[Array, Array, Array]:
        rows, bias = slice(self.data.n, None), self.draws["selection_bias"]
        counts = self.population.counts(self._with_population().draws)
        if not self.family.is_linear:
            predictor = self._predictor(rows)
            predictor += bias.T[self.population.area].T
            return group_moments(groups, counts, *self._moments(predictor, rows))
        noise = self._once("noise", lambda: self._residuals().variances[self.design.member[rows]])

        def summed() -> tuple[Array, sparse.csr_array, Array, sparse.csr_array]:
            size, _, variance = group_moments(groups, counts, noise, noise)
            basis, shares = Basis(self.design.effects, rows), groups * counts / (size.T + 1e-300)
            # The groups are held so that their id stays theirs.
            return size, shares.tocsr() @ basis.choice @ basis.tables, variance, groups

        if self._sums_first:
            size, table, variance, _ = self._once(id(groups), summed)
            b = np.hstack([self.draws[effect.name] for effect in self.design.effects])
            mean = self.design.centre + (table @ b.T).T
        else:
            size, mean, variance = group_moments(groups, counts, self._predictor(rows), noise)
        area = self.population.area[groups.indices[groups.indptr[:-1].clip(0, groups.nnz - 1)]]
        return size, mean + bias[:, area], variance * self._sigma() ** 2

    def predict(self, rng: np.random.Generator, random_sizes: bool = False) -> dict[str, Array]:
        data, areas = self.data, len(self.data.areas)
        bias = rng.normal(0, self.design.selection_scale, (len(self), areas))
        groups = sparse.csr_array(indicators(self.population.area, areas).T)

        def by_area(chunk: "MultilevelPredictor") -> dict[str, Array]:
            _, mean, variance = chunk.cell_sums(groups)
            return {
                "mean": mean,
                "variance": variance,
                "size": np.broadcast_to(chunk.sizes(), mean.shape),
            }

        found = _joined(
            replace(self, draws={**self.draws, "selection_bias": bias})._mapped(
                by_area, self.cell_width(groups)
            )
        )
        rest = np.maximum(found["size"] - data.area_counts, 0)
        mean = self.family.mean_of(rest.clip(1), found["mean"], found["variance"], rng)
        total = group_sums(data.area, data.y, areas) + rest * mean
        sizes = {"area_size": found["size"]} if data.population.sizes is None else {}
        return {"selection_bias": bias, "area_mean": total / found["size"], **sizes}

    def population_means(self, of: Callable[[Array], Array]) -> Array:
        data, population, areas = self.data, self.population, len(self.data.areas)
        groups = sparse.csr_array(indicators(population.area, areas).T)
        valued, seen = groups * population.at_cells(of), group_sums(data.area, of(data.x), areas)

        def by_area(chunk: "MultilevelPredictor") -> Array:
            counts, sizes = population.counts(chunk.draws).T, chunk.sizes()
            means = (valued @ counts / (groups @ counts + 1e-300)).T
            return (seen + np.maximum(sizes - data.area_counts, 0) * means) / sizes

        if isinstance(population, KnownPopulation):
            return by_area(self)
        return np.concatenate(self._mapped(by_area, groups.shape[1]))

    def drawn_units(
        self, area: int, number: Array, rng: np.random.Generator, within: Within = None
    ) -> Array:
        cells, counts = self.population.cells_of(area), self.population.counts(self.draws, area)
        if within is not None:
            counts = counts * (within(self.population.x[cells]) + 1e-100)
        rows, picks = (
            slice(self.data.n + cells.start, self.data.n + cells.stop),
            systematic(counts, number, rng),
        )
        predictor = self._predictor(rows)
        if self.family.is_gaussian and (
            sd := self.population.dispersion_sd(self.data.area_counts[area])
        ):
            # The factor's square has mean 1, and the area's mean stays as it is.
            centre = (np.vecdot(counts, predictor) / counts.sum(axis=1))[:, None]
            predictor = centre + rng.lognormal(-(sd**2), sd, centre.shape) * (predictor - centre)
        predictor = np.take_along_axis(predictor, picks, axis=1)
        predictor += self.draws["selection_bias"][:, [area]]
        if self.family.is_gaussian:
            errors = self._residuals().draw(
                area, self.design.member[rows][picks], self._level()[:, [area]], rng
            )
            predictor += self._sigma() * errors
        return self.family.outcome(predictor, rng)


def _joined(parts: list[dict[str, Array]]) -> dict[str, Array]:
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
