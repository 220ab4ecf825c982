"""Share out the units that did not volunteer among areas and score classes."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln, softmax

from ...data.arrays import Array
from ...data.population.reference import Units

_SHAPES = np.geomspace(1, 2000, 40)


def gamma_shapes(counts: Array, expected: Array, draws: int, rng: np.random.Generator) -> Array:
    """Draws of k, given counts ~ Poisson(expected Gamma(k, k)), uniform on 1 / sqrt(k)."""
    seen = expected > 0
    counts, expected, k = counts[seen], expected[seen], _SHAPES[:, None]
    terms = gammaln(k + counts) - gammaln(k) + k * np.log(k) - (k + counts) * np.log(k + expected)
    return rng.choice(_SHAPES, draws, p=softmax(terms.sum(axis=1) - np.log(_SHAPES) / 2))


def raked(table: Array, columns: Array, rows: Array | None) -> tuple[Array, Array]:
    """Scale each draw's table to its column totals, and to the rows' if they are known.

    Returns the table and the factor that each column was given.
    """
    row_factor = np.ones(table.shape[:2])
    for _ in range(1 if rows is None else 12):
        factor = columns / np.maximum((row_factor[:, None, :] @ table)[:, 0], 1e-300)
        if rows is not None:
            row_factor = rows / (table @ factor[:, :, None])[..., 0]
    return table * row_factor[:, :, None] * factor[:, None, :], factor


@dataclass(frozen=True)
class ClassDraws:
    """Plausible weights of the target's rows, and what they make of each class."""

    weights: Array
    usual: Array
    gather: Array

    @classmethod
    def of(
        cls, target: Units, member: Array, classes: int, draws: int, rng: np.random.Generator
    ) -> "ClassDraws":
        """Draws that follow the target's design."""
        return cls(target.draw_weights(draws, rng), target.weights, np.eye(classes)[member])

    def sizes(self) -> Array:
        """Each class's size in each draw."""
        return np.maximum(self.weights @ self.gather, 1e-3 * self.usual @ self.gather)

    def means(self, values: Array) -> Array:
        """Each class's mean of the rows' values in each draw."""
        if self.weights.min() >= 0:
            weights = self.weights + 1e-12
            return (weights * values) @ self.gather / (weights @ self.gather)
        # Draws from replicate weights can be negative. Clipping them would lose variance, so the
        # ratio is linearised.
        sizes = self.usual @ self.gather
        centre = (self.usual * values) @ self.gather / sizes
        change = (self.weights * (values - centre @ self.gather.T)) @ self.gather / sizes
        return np.clip(centre + change, values.min(), values.max())


@dataclass(frozen=True)
class Composition:
    """The volunteers' counts by area and class, and what the model's draws say of them."""

    counts: Array
    shapes: Array

    def _trend(self, draws: Mapping[str, Array], picks: Array | slice, areas: slice) -> Array:
        """The model's class probabilities, as (draws, areas, classes)."""
        effects = np.stack([draws[name][picks, areas] for name in ("tilt", "bend")], axis=2)
        chance = np.exp(draws["alpha"][picks, None, :] + effects @ self.shapes.T)
        return chance / chance.sum(axis=2, keepdims=True)

    def shares(self, draws: Mapping[str, Array], areas: slice, rng: np.random.Generator) -> Array:
        """The mix of classes that volunteering would give these areas in the long run."""
        counts, shape = self.counts[areas], draws["evenness"][:, None, None]
        if "tilt" not in draws:
            return (
                np.broadcast_to(self.counts.sum(axis=0), (len(shape), *counts.shape))
                / self.counts.sum()
            )
        chance = self._trend(draws, slice(None), areas)
        # The model gives only a trend: each class also departs from it by a gamma factor.
        chance *= rng.standard_gamma(shape + counts) / (
            shape + counts.sum(axis=1)[:, None] * chance
        )
        if "reference_tilt" in draws:
            correction = (draws["reference_tilt"] - draws["tilt"])[:, areas]
            chance *= np.exp(correction[:, :, None] * self.shapes[:, 0])
        return chance / chance.sum(axis=2, keepdims=True)

    def evenness(self, draws: Mapping[str, Array], rng: np.random.Generator) -> Array:
        """Draws of the gamma factors' shape."""
        size = len(draws["beta"])
        if "tilt" not in draws:
            return np.full(size, _SHAPES[-1])
        picks = rng.integers(size, size=8)
        chances = self._trend(draws, picks, slice(None))
        totals = self.counts.sum(axis=1, keepdims=True)
        each = [gamma_shapes(self.counts, totals * c, -(-size // 8), rng) for c in chances]
        return rng.permutation(np.concatenate(each))[:size]
