"""Reparameterisations: changes of variable that keep a model as it is, and make it easy for NUTS.

A parameter keeps its name, its units and its prior. The sampler moves a stand-in z, which is mapped
to the parameter through an approximation of its conditional posterior. A poor approximation costs
time, never correctness, since the Jacobian is exact.
"""

from typing import Any

import pytensor.tensor as pt
from pymc.logprob.transforms import Transform

from ..specification import Tensor
from .loops import product


class Affine(Transform):
    """value = centre + spread * z. A variable's last inputs are its transform's parameters."""

    name = "reparameterised"
    arity = 2

    def backward(self, z: Tensor, *inputs: Any) -> Tensor:
        centre, spread = inputs[-2:]
        return centre + spread * z

    def forward(self, value: Tensor, *inputs: Any) -> Tensor:
        centre, spread = inputs[-2:]
        return (value - centre) / spread

    def log_jac_det(self, z: Tensor, *inputs: Any) -> Tensor:
        return pt.log(inputs[-1]) + pt.zeros_like(z)


class LogAffine(Affine):
    """log(value) = centre + spread * z."""

    def backward(self, z: Tensor, *inputs: Any) -> Tensor:
        return pt.exp(super().backward(z, *inputs))

    def forward(self, value: Tensor, *inputs: Any) -> Tensor:
        return super().forward(pt.log(value), *inputs)

    def log_jac_det(self, z: Tensor, *inputs: Any) -> Tensor:
        return super().backward(z, *inputs) + pt.log(inputs[-1])


class LogitShift(Affine):
    """logit(value) = centre + z."""

    arity = 1

    def backward(self, z: Tensor, *inputs: Any) -> Tensor:
        return pt.sigmoid(inputs[-1] + z)

    def forward(self, value: Tensor, *inputs: Any) -> Tensor:
        return pt.log(value / (1 - value)) - inputs[-1]

    def log_jac_det(self, z: Tensor, *inputs: Any) -> Tensor:
        return -pt.softplus(inputs[-1] + z) - pt.softplus(-inputs[-1] - z)


class Rotation(Affine):
    """value = basis @ (centre + spread * z), for correlated effects.

    The basis is fixed data, so its determinant is a constant and is left out.
    """

    arity = 3

    def backward(self, z: Tensor, *inputs: Any) -> Tensor:
        return product(inputs[-3], super().backward(z, *inputs))

    def forward(self, value: Tensor, *inputs: Any) -> Tensor:
        return super().forward(pt.linalg.solve(inputs[-3], value, b_ndim=1), *inputs)

    def log_jac_det(self, z: Tensor, *inputs: Any) -> Tensor:
        return pt.log(inputs[-1]).sum()


class Stretch(Affine):
    """value = centre + spread * z, once z is stretched by a factor along one unit vector."""

    arity = 4

    def backward(self, z: Tensor, *inputs: Any) -> Tensor:
        direction, factor = inputs[-4:-2]
        return super().backward(z + (factor - 1) * direction * (direction * z).sum(), *inputs)

    def forward(self, value: Tensor, *inputs: Any) -> Tensor:
        direction, factor = inputs[-4:-2]
        z = super().forward(value, *inputs)
        return z + (1 / factor - 1) * direction * (direction * z).sum()

    def log_jac_det(self, z: Tensor, *inputs: Any) -> Tensor:
        return pt.log(inputs[-1]).sum() + pt.log(inputs[-3])


class SinhArcsinh(Affine):
    """Slope `narrow` at the centre and `wide` in the tails, for a two-component prior."""

    arity = 3

    def backward(self, z: Tensor, *inputs: Any) -> Tensor:
        centre, narrow, wide = inputs[-3:]
        return centre + wide * pt.arcsinh(narrow / wide * pt.sinh(z))

    def forward(self, value: Tensor, *inputs: Any) -> Tensor:
        centre, narrow, wide = inputs[-3:]
        return pt.arcsinh(wide / narrow * pt.sinh((value - centre) / wide))

    def log_jac_det(self, z: Tensor, *inputs: Any) -> Tensor:
        narrow, wide = inputs[-2:]
        return pt.log(narrow * pt.cosh(z)) - pt.log1p((narrow / wide * pt.sinh(z)) ** 2) / 2


def combined(
    prior_mean: Tensor, prior_precision: Tensor, score: Tensor, precision: Tensor
) -> tuple[Tensor, Tensor]:
    """The centre and spread of a normal prior times exp(score x - precision x^2 / 2)."""
    total = prior_precision + precision
    return (prior_mean * prior_precision + score) / total, 1 / pt.sqrt(total)
