"""The log-density of a mixture of normals with one scale, and its gradient, as loops."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph import Apply

from ...data.arrays import Array
from ...data.guards import TINY
from ..specification import Tensor
from .loops import Loop
from .variables import LOG_ROOT_2PI, normal_density


class NormalMixture(Loop):
    """log sum_s stick_s N(value; atom_s, scale^2), at each value."""

    def expression(self, *inputs: Tensor) -> list[Tensor]:
        values, scale, stick, atom = inputs
        densities = normal_density(values[:, None], atom, scale)
        return [pt.logsumexp(densities + pt.log(stick + TINY), axis=1)]

    @staticmethod
    def loop(values: Array, scale: Array, stick: Array, atom: Array) -> Array:
        sd = scale.item()
        result = np.empty(len(values))
        for g in range(len(values)):
            # The nearest atom's term is taken out, so that the sum cannot underflow.
            nearest = math.inf
            for s in range(len(atom)):
                nearest = min(nearest, ((values[g] - atom[s]) / sd) ** 2)
            total = 0.0
            for s in range(len(atom)):
                square = ((values[g] - atom[s]) / sd) ** 2
                total += (stick[s] + TINY) * math.exp((nearest - square) / 2)
            result[g] = math.log(total / sd) - nearest / 2 - LOG_ROOT_2PI
        return result

    def gradients(self, inputs: Sequence[Tensor], cotangents: Sequence[Tensor]) -> list[Tensor]:
        return _MixtureGradient()(*inputs, self(*inputs), *cotangents)

    def infer_shape(self, node: Apply, shapes: Any) -> list[tuple[Tensor, ...]]:
        return [shapes[0]]


class _MixtureGradient(Loop):
    """From the mixture's inputs, its result and the result's cotangent."""

    def expression(self, *inputs: Tensor) -> list[Tensor]:
        values, scale, stick, atom, density, cotangent = inputs
        z = (values[:, None] - atom) / scale
        ratio = pt.exp(normal_density(values[:, None], atom, scale) - density[:, None])
        ratio *= cotangent[:, None]
        share = ratio * (stick + TINY)
        pull = share * z / scale
        by_scale = (share * (z**2 - 1)).sum() / scale
        return [-pull.sum(axis=1), by_scale, ratio.sum(axis=0), pull.sum(axis=0)]

    @staticmethod
    def loop(
        values: Array, scale: Array, stick: Array, atom: Array, density: Array, cotangent: Array
    ) -> tuple[Array, ...]:
        sd = scale.item()
        by_value = np.zeros(len(values))
        by_scale = 0.0
        by_stick = np.zeros(len(atom))
        by_atom = np.zeros(len(atom))
        for g in range(len(values)):
            for s in range(len(atom)):
                z = (values[g] - atom[s]) / sd
                ratio = cotangent[g] * math.exp(-z * z / 2 - LOG_ROOT_2PI - density[g]) / sd
                share = ratio * (stick[s] + TINY)
                by_value[g] -= share * z / sd
                by_scale += share * (z * z - 1) / sd
                by_stick[s] += ratio
                by_atom[s] += share * z / sd
        return by_value, np.array(by_scale), by_stick, by_atom

    def infer_shape(self, node: Apply, shapes: Any) -> list[tuple[Tensor, ...]]:
        return shapes[:4]
