"""Surrogate sampling for `crossed`: the volunteers keep their values, and the rest are drawn."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse
from scipy.special import expit, log_expit, logit

from ...data.arrays import Array, effective_size, group_means, group_sums
from ...data.prepared.survey import SurveyData
from ..design.crossed import CrossedDesign, Rows, shared_part, target_units, turnout
from .base import Surrogate, systematic, with_sampled_units
from .composition import ClassDraws, Composition, gamma_shapes, raked
from .frames import INFINITE, area_census
from .residuals import Residuals

_BLOCKS = ("beta", "smooth", "stratum_effect")
_STRETCH_SD = 0.7
_INVERSE = {"normal": np.positive, "lognormal": np.exp, "binary": expit}
_LINK = {"normal": np.positive, "lognormal": np.log, "binary": logit}


@dataclass(frozen=True)
class CrossedSurrogate(Surrogate):
    """Predicts by score class, or by cell where the population's cells are known in each area."""

    data: SurveyData

    @property
    def design(self) -> CrossedDesign:
        """The model's columns and classes."""
        return self.anatomy.design

    @cached_property
    def _coefficients(self) -> Array:
        return np.hstack([self.draws[name] for name in _BLOCKS if name in self.draws])

    def _shared(self, rows: Rows) -> Array:
        return self.design.centre + shared_part(self.design, rows, self._coefficients)

    def _own(self, area: Array | slice, score: Array) -> Array:
        """The area's level and slope, for scores with a last axis that matches `area`."""
        level = self.draws["nu"][:, area] if "nu" in self.draws else np.zeros((len(self), 1))
        return level + self.draws["slope"][:, area] * score if "slope" in self.draws else level

    def _predictor(self, rows: Rows, area: Array) -> Array:
        return self._shared(rows) + self._own(area, rows.score)

    def _scales(self, member: Array) -> Array:
        return self.draws["sigma"][:, None] / np.sqrt(self.design.precision[member])

    def _residuals(self) -> Residuals:
        """Computed once from all the draws, and carried to every subset of them."""
        if "residuals" not in self.memory:
            self.memory["residuals"] = self._find_residuals()
        return self.memory["residuals"]

    def ready(self) -> Self:
        self._residuals()
        if area_census(self.data) is None:
            self._within_classes()
        return self

    def _find_residuals(self) -> Residuals:
        means = {name: value.mean(axis=0, keepdims=True) for name, value in self.draws.items()}
        typical, rows = CrossedSurrogate(self.data, self.anatomy, means), self.design.sample
        shared, own = typical._shared(rows)[0], typical._own(self.data.area, rows.score)[0]
        sigma = means["sigma"][0] if self.design.family == "lognormal" else 1e-3
        return Residuals.of(self.data, self.design, shared, own, sigma)

    def _mean(self, predictor: Array, member: Array) -> Array:
        """The expected outcome. On the log scale it is Duan's smearing estimate."""
        if self.design.family == "lognormal":
            variance = self.draws["sigma"].reshape(-1, *[1] * (predictor.ndim - 1)) ** 2
            predictor = predictor + variance * self._residuals().log_smear[member]
        return _INVERSE[self.design.family](predictor)

    def _variance(self, mean: Array, member: Array, spread: Array | float = 0.0) -> Array:
        sigma = self.draws["sigma"].reshape(-1, *[1] * (mean.ndim - 1))
        variance = sigma**2 / self.design.precision[member] + spread
        return mean**2 * np.expm1(variance) if self.design.family == "lognormal" else variance

    def expected(self) -> Array:
        rows = self.design.sample
        return self._mean(self._predictor(rows, self.data.area), rows.member)

    def log_likelihood(self) -> Array:
        design, y = self.design, self.data.y
        predictor = self._predictor(design.sample, self.data.area)
        if design.family == "binary":
            return log_expit(predictor * (2 * y - 1))
        scales, response = self._scales(design.sample.member), design.response(y)
        density = -(((response - predictor) / scales) ** 2) / 2 - np.log(
            scales * np.sqrt(2 * np.pi)
        )
        return density - response if design.family == "lognormal" else density

    def replicate(self, rng: np.random.Generator) -> Array:
        predictor = self._predictor(self.design.sample, self.data.area)
        if self.design.family == "binary":
            return (rng.random(predictor.shape) < expit(predictor)).astype(float)
        values = rng.normal(predictor, self._scales(self.design.sample.member))
        return _INVERSE[self.design.family](values)

    def sizes(self) -> Array:
        known = self.data.population.sizes
        return self.draws["area_size"] if known is None else known

    def predict(self, rng: np.random.Generator, random_sizes: bool = False) -> dict[str, Array]:
        self._residuals()
        drawn, by_cell = self._unsampled_effects(rng), area_census(self.data) is not None
        width = max(len(self.data.areas) * self.design.classes, len(self.design.target.x))
        if not by_cell:
            drawn["evenness"] = self._composition().evenness(self.draws, rng)
        draws = {**self.draws, **drawn}
        if "departure_scale" in draws:
            variety = np.exp(-np.outer(draws["variety"], turnout(self.data)))
            drawn["departure"] = rng.normal(0, draws["departure_scale"][:, None] * variety)
            draws["nu"] = draws["nu"] + drawn["departure"]
        whole = replace(self, draws=draws)
        chunks = whole.chunks(self._width_of_cells() if by_cell else width)
        parts = [c._predict_cells(rng) if by_cell else c._predict_classes(rng) for c in chunks]
        return drawn | {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}

    def _unsampled_effects(self, rng: np.random.Generator) -> dict[str, Array]:
        """An area may lack volunteers by its nature, or because nobody asked there.

        The model assumes the first. In half of the draws it is given a sampled area's turnout.
        """
        data, draws, levels = self.data, self.draws, turnout(self.data)
        empty = np.flatnonzero(data.area_counts == 0)
        if not len(empty):
            return {}
        shape = len(self), len(empty)
        change = (rng.choice(np.delete(levels, empty), shape) - levels[empty]) * rng.integers(
            2, size=shape
        )
        rates = {"nu": draws["area_turnout"]}
        if "tilt" in draws:
            rates = {"nu": rates["nu"] + draws["link"] * draws["tilt_turnout"]}
            rates |= {
                name: draws["tilt_turnout"] for name in ("tilt", "reference_tilt") if name in draws
            }
        if "bend_turnout" in draws:
            rates["bend"] = draws["bend_turnout"]
        moved = {name: draws[name].copy() for name in rates}
        for name, rate in rates.items():
            moved[name][:, empty] += rate[:, None] * change
        return moved

    def _composition(self) -> Composition:
        if "composition" not in self.memory:
            counts = self.design.class_counts(
                self.design.sample, self.data.area, len(self.data.areas)
            )
            self.memory["composition"] = Composition(counts, self.design.shapes)
        return self.memory["composition"]

    def _predict_classes(self, rng: np.random.Generator) -> dict[str, Array]:
        data, design, composition = self.data, self.design, self._composition()
        classes, sampled = np.arange(design.classes), composition.counts.sum(axis=0)
        drawn = ClassDraws.of(
            target_units(data), design.target.member, design.classes, len(self), rng
        )
        level = _LINK[design.family](
            drawn.means(_INVERSE[design.family](self._shared(design.target)))
        )
        sizes, score = drawn.sizes(), drawn.means(design.target.score)
        known = data.population.sizes
        if known is not None:
            sizes *= known.sum() / sizes.sum(axis=1, keepdims=True)
        elif not data.size_known:
            sizes *= INFINITE / target_units(data).weights.sum()
        rest = np.maximum(sizes - sampled, 0.02 * sizes)
        table = composition.shares(self.draws, slice(None), rng)
        table = table * rng.standard_gamma(data.area_counts + 0.5, table.shape[:2])[..., None]
        if known is None:
            table *= self._reluctance(rng)[..., None]
            table *= self._size_correction(raked(table, rest, None)[0].sum(axis=2), rng)[..., None]
        table, factor = raked(
            table, rest, None if known is None else np.maximum(known - data.area_counts, 1e-9)
        )
        number = (
            rng.poisson(table.sum(axis=2)) if known is None else np.round(known - data.area_counts)
        )
        number = np.broadcast_to(np.maximum(number, data.area_counts == 0), table.shape[:2])
        shares = table / table.sum(axis=2, keepdims=True)

        own = np.stack([self._own(slice(None), column[:, None]) for column in score.T], axis=2)
        means = self._mean(level[:, None, :] + own, classes)
        mean = (shares * means).sum(axis=2)
        variance = None
        if design.family != "binary":
            within = self._variance(means, classes, self._residuals().spread)
            variance = (shares * (within + (means - mean[..., None]) ** 2)).sum(axis=2)
        result = {"area_mean": self._with_sample(mean, variance, number, rng)}
        if data.population.means is not None and design.family == "normal":
            result["area_mean"] += self._known_mean_correction(drawn, shares, number)
        if known is None:
            result["area_size"] = number + data.area_counts * 1.0
        return result | {
            "evenness": self.draws["evenness"],
            "class_factor": factor,
            "class_level": level,
        }

    def _reluctance(self, rng: np.random.Generator) -> Array:
        """Factors on the areas' sizes, for the selection that the weights see within a class."""
        data, member = self.data, self.design.sample.member
        if "reluctance" not in self.memory:
            typical = group_means(member, data.weights, self.design.classes)[member]
            means = group_means(data.area, data.weights / typical, len(data.areas), typical)
            variances = np.var(data.weights / typical) / np.maximum(data.area_counts, 1) + 1e-12
            self.memory["reluctance"] = np.nan_to_num(means, nan=1.0), 1 / variances
        means, shapes = self.memory["reluctance"]
        return means * rng.standard_gamma(shapes + 1, (len(self), len(means))) / (shapes + 1)

    def _size_correction(self, implied: Array, rng: np.random.Generator) -> Array:
        """Factors that move the sizes implied by the volunteers towards the reference's."""
        target = target_units(self.data)
        if target.area is None:
            return np.ones((1, 1))
        worth = effective_size(target.weights) / target.weights.sum()
        counts = worth * np.bincount(target.area, target.weights, implied.shape[1])
        expected = implied * counts.sum() / implied.sum(axis=1, keepdims=True)
        shape = gamma_shapes(counts, expected.mean(axis=0), len(self), rng)[:, None]
        return rng.standard_gamma(shape + counts) / (shape + expected)

    def _known_mean_correction(self, drawn: ClassDraws, shares: Array, number: Array) -> Array:
        """Known covariate means replace the drawn ones, in the predictor's linear part."""
        data, design = self.data, self.design
        assert data.population.means is not None
        known = data.population.means[:, data.estimable]
        usable = ~np.isnan(known).any(axis=0)
        own, other = data.design()[:, usable], data.design(target_units(data).x)[:, usable]
        fitted = shared_part(design, design.sample, self._coefficients.mean(axis=0))
        slopes = np.linalg.lstsq(own, fitted)[0]
        by_class = drawn.means(other @ slopes)
        totals = group_sums(data.area, own @ slopes, len(known))
        totals = totals + number * (shares @ by_class[..., None])[..., 0]
        return known[:, usable] @ slopes - totals / (number + data.area_counts)

    def _with_sample(
        self, mean: Array, variance: Array | None, number: Array, rng: np.random.Generator
    ) -> Array:
        """The area's mean, when `number` unsampled units have this mean and variance."""
        if variance is None:
            total = rng.binomial(number.astype(np.int64), mean.clip(0, 1))
        elif self.design.family == "lognormal":
            mean = np.maximum(mean, 1e-300)
            total = rng.gamma(number * mean**2 / variance, variance / mean)
        else:
            total = rng.normal(number * mean, np.sqrt(number * variance))
        seen = group_sums(self.data.area, self.data.y, len(self.data.areas))
        return (seen + total) / (number + self.data.area_counts)

    def _width_of_cells(self) -> int:
        linear = self.design.family == "normal"
        return len(self.data.areas) if linear else max(len(self.design.target.x), self.data.n)

    def _area_totals(self, role: str, area: Array, counts: Array) -> tuple[Array, Array | None]:
        """Each area's total of the expected outcome over some rows, and of its variance."""
        design, areas = self.design, len(self.data.areas)
        rows: Rows = getattr(design, role)
        if role not in self.memory:
            gather = sparse.csr_array((counts, (area, np.arange(len(area)))), (areas, len(area)))
            cells = sparse.eye_array(len(design.cells) + 1, len(design.cells), format="csr")[
                rows.cell
            ]
            columns = np.hstack(
                [gather @ design.columns.matrix(rows.x), (gather @ cells).toarray()]
            )
            self.memory[role] = (
                gather,
                columns,
                gather @ rows.score,
                gather @ (1 / design.precision[rows.member]),
            )
        gather, columns, score, spread = self.memory[role]
        if design.family == "normal":
            size = columns[:, 0]
            level = design.centre + self._own(slice(None), score / np.maximum(size, 1e-300))
            return self._coefficients @ columns.T + size * level, self.draws["sigma"][
                :, None
            ] ** 2 * spread
        mean = self._mean(self._predictor(rows, area), rows.member)
        return mean @ gather.T, None if design.family == "binary" else self._variance(
            mean, rows.member
        ) @ gather.T

    def _predict_cells(self, rng: np.random.Generator) -> dict[str, Array]:
        data, census, sizes = self.data, area_census(self.data), self.sizes()
        assert census is not None and census.area is not None
        total, variance = self._area_totals("target", census.area, census.weights)
        seen = self._area_totals("sample", data.area, np.ones(data.n))[0]
        number = np.broadcast_to(np.round(sizes - data.area_counts), total.shape)
        mean = (total - seen) / np.maximum(sizes - data.area_counts, 0.5)
        return {
            "area_mean": self._with_sample(
                mean, None if variance is None else variance / sizes, number, rng
            )
        }

    def _unsampled_rows(
        self, area: int, number: Array, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        """The predictor and the class of units that stand for an area's unsampled ones."""
        if area_census(self.data) is not None:
            cells, counts = self.unsampled_cells(area)
            rows, picks = self.design.target.take(cells), systematic(counts, number, rng)
            predictor = self._predictor(rows, np.array([area]))
            return np.take_along_axis(predictor, picks, axis=1), rows.member[picks]
        shares = self._composition().shares(self.draws, slice(area, area + 1), rng)[:, 0]
        shares = shares * self.draws["class_factor"]
        member = systematic(shares, number, rng)
        ends, gaps, scores = self._within_classes()
        picks = np.searchsorted(ends, member + rng.random(member.shape))
        level = np.take_along_axis(self._stretched_levels(area, shares, rng), member, axis=1)
        return level + gaps[picks] + self._own(np.array([area]), scores[picks]), member

    def _stretched_levels(self, area: int, shares: Array, rng: np.random.Generator) -> Array:
        """The classes' levels, drawn apart or together about the area's mean.

        Volunteers say little of the classes that seldom volunteer, so an area's spread is less
        sure than the make-up model has it. The factor's square has mean 1.
        """
        levels = self.draws["class_level"]
        centre = np.average(levels, axis=1, weights=shares, keepdims=True)
        doubt = _STRETCH_SD * (1 + self.data.area_counts[area]) ** -0.25
        return centre + rng.lognormal(-(doubt**2), doubt, centre.shape) * (levels - centre)

    def _within_classes(self) -> tuple[Array, Array, Array]:
        """Within its class, a unit is like a row of the target picked by weight."""
        design, target = self.design, target_units(self.data)
        if "within" not in self.memory:
            order, rows = np.argsort(design.target.member, kind="stable"), design.target
            shared = shared_part(design, rows, self._coefficients.mean(axis=0))
            values = _INVERSE[design.family](design.centre + shared)
            level = _LINK[design.family](
                group_means(rows.member, values, design.classes, target.weights)
            )
            share = target.weights / np.bincount(rows.member, target.weights)[rows.member]
            gaps = design.centre + shared - level[rows.member]
            self.memory["within"] = np.cumsum(share[order])[:-1], gaps[order], rows.score[order]
        return self.memory["within"]

    def area_units(self, area: int, number: Array, rng: np.random.Generator) -> Array:
        def draw(rest: Array) -> Array:
            predictor, member = self._unsampled_rows(area, rest, rng)
            if "departure" in self.draws:
                predictor += self.draws["departure"][:, [area]]
            if self.design.family == "binary":
                return rng.random(predictor.shape) < expit(predictor)
            level = self._own(np.array([area]), np.zeros(1))
            errors = self.draws["sigma"][:, None] * self._residuals().draw(area, member, level, rng)
            return _INVERSE[self.design.family](predictor + errors)

        seen = self.data.y[self.data.area == area]
        return with_sampled_units(seen, self.sizes()[..., area], number, draw, rng)
