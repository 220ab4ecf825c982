"""Blocks of normal coefficients, each guided given the blocks before it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy.linalg import block_diag

from ...data.arrays import Array
from ..blueprint import Tensor
from ..design.normals import Rough
from .context import constant, length, override
from .guides import RotatedGuide, combined
from .variables import defined, location, normal_density


@dataclass(frozen=True)
class Block:
    """Coefficients that are N(0, scale^2). Those with the same owner have the same scale."""

    name: str
    dim: str
    scale: Tensor
    owners: Array
    overridable: bool = False


def coefficient_blocks(
    blocks: Sequence[Block], rough: Rough, unit: Tensor, variance: Tensor, typical: float = 1.0
) -> Tensor:
    """Add the blocks, and return their coefficients end to end.

    Args:
        rough: The rough fit, of the outcome over `unit`.
        variance: The errors' variance, and `typical` its rough value over unit^2.
    """
    gram, moment, _ = rough.normals.given_areas(rough.area_variances / typical)
    made: list[Tensor] = []
    start = 0
    for block in blocks:
        stop = start + len(block.owners)
        own, later = slice(start, stop), slice(stop, None)
        # The later blocks are integrated out at their rough scales.
        ridge = gram[later, later] + np.diag(typical / rough.variances[later])
        reach = np.linalg.solve(ridge, gram[later, own]).T
        rows = gram[own, :stop] - reach @ gram[later, :stop]
        parts = [np.ix_(*[block.owners == owner] * 2) for owner in np.unique(block.owners)]
        basis = block_diag(*(np.linalg.eigh(rows[:, own][part])[1] for part in parts))
        information = np.einsum("ij,ij->j", basis, rows[:, own] @ basis).clip(0)
        pull = unit * constant(f"{block.name}_pull", (moment[own] - reach @ moment[later]) @ basis)
        if made:
            pull -= constant(f"{block.name}_overlap", basis.T @ rows[:, :start]) @ pt.concatenate(
                made
            )
        precision = constant(f"{block.name}_information", information) / variance
        shape = combined(0.0, block.scale**-2, pull / variance, precision)
        guide = RotatedGuide(), constant(f"{block.name}_basis", basis), *shape
        if block.overridable and override(block.name) is not None:
            made.append(location(block.name, guide, dims=block.dim))
        else:
            draw = pm.Normal.dist(0, block.scale, size=(length(block.dim),))
            made.append(
                defined(
                    block.name, draw, _centred, [block.scale], guide, dims=block.dim, joint=True
                )
            )
        start = stop
    return pt.concatenate(made)


def _centred(value: Tensor, scale: Tensor) -> Tensor:
    return normal_density(value, 0.0, scale).sum()


def area_pulls(name: str, rough: Rough, coefficients: Tensor, unit: Tensor) -> list[Tensor]:
    """S'(y - Z b) in each area, for each area column."""
    normals = rough.normals
    return [
        unit * constant(f"{name}_moment{index}", normals.area_moment[:, index])
        - constant(f"{name}_cross{index}", normals.cross[:, index]) @ coefficients
        for index in range(normals.cross.shape[1])
    ]


def area_information(name: str, rough: Rough) -> list[Tensor]:
    """The entries of each area's S'S: the first column's, then the mixed and the second's."""
    gram = rough.normals.area_gram
    return [
        constant(f"{name}_gram{i}{j}", gram[:, i, j])
        for i, j in zip(*np.triu_indices(gram.shape[1]), strict=True)
    ]
