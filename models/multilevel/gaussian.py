"""The coefficients' normal posterior under a quadratic log-likelihood, for many scales at once.

The coefficients that belong to one area form a block of their own, and are eliminated first. So the
cost grows with the number of areas, and not with its cube.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.linalg.blas import dtrsv

from ...data.arrays import Array
from .design import Effect


def layout(effects: Sequence[Effect]) -> tuple[Array, Array]:
    """The positions of the shared coefficients, and of each area's own as (slots, areas).

    An empty slot has the position one past the last.
    """
    owners = np.concatenate(
        [np.full(len(e.labels), -1) if e.owners is None else e.owners for e in effects]
    )
    order = np.argsort(owners, kind="stable")[np.sum(owners < 0) :]
    slot = np.arange(len(order)) - np.searchsorted(owners[order], owners[order])
    local = np.full((slot.max(initial=-1) + 1, owners.max() + 1), len(owners))
    local[slot, owners[order]] = order
    return np.flatnonzero(owners < 0), local


@dataclass
class Factor:
    """Cholesky factors of the posterior precision times sigma^2, for each set of scales."""

    local: Array
    """The inverse factor of each area's block: (sets, slots, slots, areas)."""
    cross: Array
    """That times the block's products with the shared columns, and with the response."""
    shared: Array
    """The factor of what is left, bordered by the response."""
    sigma: Array
    log_marginal: Array
    """The log-likelihood with the coefficients integrated out, up to a constant."""

    def assign(self, other: "Factor", where: Array) -> None:
        """Take the other's rows at these places."""
        for own, new in zip(vars(self).values(), vars(other).values(), strict=True):
            for index in np.flatnonzero(where):
                own[index] = new[index]

    def solve(self, values: Array, transposed: bool) -> Array:
        """Each row of values, divided by its shared factor."""
        pairs = zip(self.shared[:, :-1, :-1], values, strict=True)
        return np.array([dtrsv(root.T, own, trans=not transposed) for root, own in pairs])


class Quadratic:
    """log L(b) = -(squares - 2 moment'b + b'gram b) / (2 sigma^2) - count log(sigma)."""

    def __init__(
        self,
        places: tuple[Array, Array],
        gram: sparse.csr_array,
        moment: Array,
        squares: float,
        count: float,
    ) -> None:
        (self.shared, self.local), self.count, self.size = places, count, len(moment)
        self.gram, self.moment, self.squares = gram, moment, squares
        corner = sparse.diags_array([0.0, squares])
        side = sparse.csr_array(np.column_stack([0 * moment, moment]))
        whole = sparse.block_array([[gram, side], [side.T, corner]], format="csr")
        kept = np.append(self.shared, self.size + 1)
        columns, (slots, areas) = whole[:, kept], self.local.shape
        self.inner = columns[kept].toarray()
        # Rounding must not make a collinear design or a perfect fit look indefinite.
        self.inner[np.diag_indices(len(kept))] = self.inner.diagonal() * (1 + 1e-11) + 1e-100
        self.cross = (
            columns[self.local.ravel()]
            .toarray()
            .reshape(slots, areas, len(kept))
            .transpose(0, 2, 1)
            .copy()
        )
        first, second = map(np.array, np.broadcast_arrays(self.local[:, None], self.local))
        self.blocks = (
            whole[first.ravel(), second.ravel()].reshape(first.shape) if slots else first * 1.0
        )

    def factor(self, log_sds: Array, log_sigma: Array) -> Factor:
        """For each row of the coefficients' log prior SDs, and its sigma."""
        sets, (slots, areas), steps = len(log_sds), self.local.shape, np.arange(len(self.shared))
        log_ridge = np.zeros((sets, self.size + 1))
        log_ridge[:, :-1] = 2 * (log_sigma[:, None] - log_sds)
        ridge, log_root = np.exp(log_ridge), np.zeros(sets)
        # Gaussian elimination in all areas at once, since LAPACK is slow on so many small blocks.
        work = np.zeros((sets, slots, 2 * slots, areas))
        work[:, :, :slots] = self.blocks
        for j in range(slots):
            work[:, j, slots + j] = 1
            pivot = np.sqrt(work[:, j, j] + ridge[:, self.local[j]])
            log_root += np.log(pivot).sum(axis=1)
            work[:, j] /= pivot[:, None]
            work[:, j + 1 :] -= work[:, j, j + 1 : slots, None] * work[:, j, None]
        local = work[:, :, slots:]
        cross = np.einsum("sija,jpa->spia", local, self.cross).reshape(sets, len(self.inner), -1)
        inner = self.inner - cross @ cross.mT
        inner[:, steps, steps] += ridge[:, self.shared]
        shared = np.linalg.cholesky(inner)
        log_root += np.log(shared[:, steps, steps]).sum(axis=1)
        sigma = np.exp(log_sigma)
        log_marginal = log_ridge.sum(axis=1) / 2 - log_root - self.count * log_sigma
        return Factor(
            local, cross, shared, sigma, log_marginal - (shared[:, -1, -1] / sigma) ** 2 / 2
        )

    @property
    def width(self) -> int:
        """The length of z."""
        return len(self.shared) + self.local.size

    def coefficients(self, factor: Factor, z: Array) -> Array:
        """Maps standard normal z to draws from the posterior, and zero to its mean."""
        split, z = len(self.shared), z * factor.sigma[:, None]
        b = np.empty((len(z), self.size + 1))
        b[:, self.shared] = shared = factor.solve(factor.shared[:, -1, :-1] + z[:, :split], True)
        rest = factor.cross[:, -1] - (shared[:, None] @ factor.cross[:, :-1])[:, 0] + z[:, split:]
        b[:, self.local] = np.einsum(
            "sija,sia->sja", factor.local, rest.reshape(len(z), *self.local.shape)
        )
        return b[:, :-1]

    def gradient_in_z(self, factor: Factor, gradient: Array) -> Array:
        """From a function's gradient in the coefficients."""
        padded = np.column_stack([gradient, np.zeros(len(gradient))])
        local = np.einsum("sija,sja->sia", factor.local, padded[:, self.local]).reshape(
            len(padded), -1
        )
        rest = gradient[:, self.shared] - (factor.cross[:, :-1] @ local[..., None])[..., 0]
        return np.hstack([factor.solve(rest, False), local]) * factor.sigma[:, None]
