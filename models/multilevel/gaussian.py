"""The coefficients' normal posterior under a quadratic log-likelihood, for many scales at once.

The coefficients that belong to one area form a block of their own, and are eliminated first. So the
cost grows with the number of areas, and not with its cube.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg.blas import dsyrk, dtrsv
from scipy.linalg.lapack import dpotrf

from ...data.arrays import Array
from ...data.guards import TINY_FACTOR
from .design import Effect
from .wide import Wide, WidePlaces, area_blocks

_DIAGONAL_MARGIN = 1e-11
"""Rounding must not make a collinear design or a perfect fit look indefinite."""


def layout(effects: Sequence[Effect]) -> tuple[Array, Array, WidePlaces | None]:
    """The positions of the shared coefficients, each area's own as (slots, areas), and wide ones.

    An empty slot has the position one past the last.
    """
    owners = np.concatenate(
        [
            np.full(len(effect.labels), -1) if effect.owners is None else effect.owners
            for effect in effects
        ]
    )
    wide = WidePlaces.of(effects)
    order = np.argsort(owners, kind="stable")[np.sum(owners < 0) :]
    if wide:
        order = order[~np.isin(order, wide.places)]
    slot = np.arange(len(order)) - np.searchsorted(owners[order], owners[order])
    local = np.full((slot.max(initial=-1) + 1, owners.max() + 1), len(owners))
    local[slot, owners[order]] = order
    return np.flatnonzero(owners < 0), local, wide


@dataclass
class Factor:
    """Cholesky factors of the posterior precision times sigma^2, for each set of scales."""

    local: Array
    """The inverse factor of each area's block: (sets, slots, slots, areas)."""
    cross: list[Array]
    """That times the block's products with the shared columns, and with the response."""
    shared: list[Array]
    """The factor of what is left, bordered by the response."""
    sigma: Array
    log_marginal: Array
    """The log-likelihood with the coefficients integrated out, up to a constant."""
    wide: Array
    """1 / sqrt(precision) of a wide term's coefficients: (sets, coefficients)."""

    def merged(self, other: "Factor", where: Array) -> "Factor":
        """With the other's sets at these places. The large matrices are not copied."""
        if where.all():
            return other
        if not where.any():
            return self

        def pick(old: Any, new: Any) -> Any:
            chosen = [b if take else a for a, b, take in zip(old, new, where, strict=True)]
            return chosen if isinstance(old, list) else np.array(chosen)

        return Factor(*map(pick, vars(self).values(), vars(other).values()))


class Quadratic:
    """log L(b) = -(squares - 2 moment'b + b'gram b) / (2 sigma^2) - count log(sigma)."""

    def __init__(
        self,
        places: tuple[Array, Array, WidePlaces | None],
        gram: sparse.csr_array,
        moment: Array,
        squares: float,
        count: float,
    ) -> None:
        self.shared, self.local, wide = places
        self.count = count
        self.size = len(moment)
        self.gram = gram
        self.moment = moment
        self.squares = squares
        corner = sparse.diags_array([0.0, squares])
        side = sparse.csr_array(np.column_stack([0 * moment, moment]))
        whole = sparse.block_array([[gram, side], [side.T, corner]], format="csr")
        kept = np.append(self.shared, self.size + 1)
        columns = whole[:, kept]
        slots, areas = self.local.shape
        self.inner = columns[kept].toarray(order="F")
        diagonal = self.inner.diagonal() * (1 + _DIAGONAL_MARGIN) + TINY_FACTOR
        self.inner[np.diag_indices(len(kept))] = diagonal
        cross = columns[self.local.ravel()].toarray().reshape(slots, areas, len(kept))
        self.cross = cross.transpose(0, 2, 1).copy()
        self.blocks = area_blocks(whole, self.local.T, self.local.T).transpose(1, 2, 0).copy()
        self.wide = Wide.of(wide, whole, self.local, columns) if wide else None

    def factor(self, log_sds: Array, log_sigma: Array) -> Factor:
        """For each row of the coefficients' log prior SDs, and its sigma."""
        sets = len(log_sds)
        slots, areas = self.local.shape
        log_ridge = np.zeros((sets, self.size + 1))
        log_ridge[:, :-1] = 2 * (log_sigma[:, None] - log_sds)
        ridge = np.exp(log_ridge)
        log_root = np.zeros(sets)
        blocks = self.blocks
        cross = self.cross[None]
        roots = np.zeros((sets, 0))
        if self.wide:
            roots = (self.wide.values + ridge[:, self.wide.places.ravel()]) ** -0.5
            log_root -= np.log(roots).sum(axis=1)
            blocks, cross = self.wide.eliminated(roots, blocks, self.cross)
        # Gaussian elimination in all areas at once, since LAPACK is slow on so many small blocks.
        work = np.zeros((sets, slots, 2 * slots, areas))
        work[:, :, :slots] = blocks
        for j in range(slots):
            work[:, j, slots + j] = 1
            pivot = np.sqrt(work[:, j, j] + ridge[:, self.local[j]])
            log_root += np.log(pivot).sum(axis=1)
            work[:, j] /= pivot[:, None]
            work[:, j + 1 :] -= work[:, j, j + 1 : slots, None] * work[:, j, None]
        local = work[:, :, slots:]
        cross = np.einsum("sija,sjpa->spia", local, cross).reshape(sets, len(self.inner), -1)
        shared = list(map(self._root, cross, roots, ridge[:, self.shared]))
        diagonals = np.array([root.diagonal() for root in shared])
        sigma = np.exp(log_sigma)
        log_root += np.log(diagonals[:, :-1]).sum(axis=1)
        log_marginal = log_ridge.sum(axis=1) / 2 - log_root - self.count * log_sigma
        log_marginal -= (diagonals[:, -1] / sigma) ** 2 / 2
        return Factor(local, list(cross), shared, sigma, log_marginal, roots)

    def reduced(self, cross: Array, roots: Array) -> Array:
        """The lower triangle of the shared block, with the areas' coefficients integrated out."""
        inner = self.inner.copy(order="F")
        if cross.size:
            inner = dsyrk(-1.0, cross.T, 1.0, inner, trans=1, lower=1, overwrite_c=1)
        if self.wide:
            rows = self.wide.with_shared * roots[:, None]
            inner = dsyrk(-1.0, rows.T, 1.0, inner, lower=1, overwrite_c=1)
        return inner

    def _root(self, cross: Array, roots: Array, ridge: Array) -> Array:
        """The Cholesky factor of that plus the ridge, in place, unlike NumPy's."""
        inner = self.reduced(cross, roots)
        inner.T.flat[: -1 : len(inner) + 1] += ridge
        root, failed = dpotrf(inner, lower=1, overwrite_a=1)
        if failed:
            raise np.linalg.LinAlgError("The coefficients' precision is not positive definite.")
        return root

    @property
    def width(self) -> int:
        """The length of z."""
        width = len(self.shared) + self.local.size
        if self.wide:
            width += self.wide.places.size
        return width

    def coefficients(self, factor: Factor, z: Array) -> Array:
        """Maps standard normal z to draws from the posterior, and zero to its mean."""
        split = len(self.shared)
        z = z * factor.sigma[:, None]
        b = np.empty((len(z), self.size + 1))
        rest, of_wide = np.split(z[:, split:], [self.local.size], axis=1)
        for row, (root, cross) in enumerate(zip(factor.shared, factor.cross, strict=True)):
            # With -1 in the response's place, the border adds the posterior mean.
            shared = dtrsv(root, np.append(z[row, :split], -root[-1, -1]), lower=1, trans=1)
            b[row, self.shared] = shared[:-1]
            rest[row] -= shared @ cross
        rest = rest.reshape(len(z), *self.local.shape)
        local = np.einsum("sija,sia->sja", factor.local, rest)
        b[:, self.local] = local
        if self.wide:
            bordered = np.column_stack([b[:, self.shared], -np.ones(len(z))])
            places = self.wide.places.ravel()
            b[:, places] = self.wide.coefficients(factor.wide, of_wide, bordered, local)
        return b[:, :-1]

    def gradient_in_z(self, factor: Factor, gradient: Array) -> Array:
        """From a function's gradient in the coefficients."""
        padded = np.column_stack([gradient, np.zeros(len(gradient))])
        local = padded[:, self.local]
        rest = padded[:, np.append(self.shared, -1)]
        wide = padded[:, :0]
        if self.wide:
            wide, of_local, of_shared = self.wide.gradient_in_z(factor.wide, gradient)
            local = local - of_local.reshape(local.shape)
            rest = rest - of_shared
        local = np.einsum("sija,sja->sia", factor.local, local).reshape(len(padded), -1)
        for row, (root, cross) in enumerate(zip(factor.shared, factor.cross, strict=True)):
            rest[row] = dtrsv(root, rest[row] - cross @ local[row], lower=1)
        return np.hstack([rest[:, :-1], local, wide]) * factor.sigma[:, None]
