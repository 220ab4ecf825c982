"""The coefficients' normal posterior under a quadratic log-likelihood, for many scales at once.

The coefficients that belong to one area form a block of their own, and are eliminated first. So the
cost grows with the number of areas, and not with its cube.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg.blas import dsyrk

from ...data.arrays import Array
from ...data.guards import TINY_FACTOR
from .basis import Gram, spans
from .cross import Cross
from .design import Effect
from .roots import Cholesky, Root
from .wide import Wide, WidePlaces

_DIAGONAL_MARGIN = 1e-11
"""Rounding must not make a collinear design or a perfect fit look indefinite."""


@dataclass(frozen=True)
class Layout:
    """The positions of the coefficients, by how they are eliminated."""

    shared_terms: dict[int, slice]
    """By each one's position, where its coefficients are among the shared ones."""
    shared: Array
    local: Array
    """Each area's own, as (slots, areas). An empty slot has the position one past the last."""
    wide: WidePlaces | None

    @classmethod
    def of(cls, effects: Sequence[Effect]) -> "Layout":
        """For a design's terms."""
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
        widths = {k: len(each.labels) for k, each in enumerate(effects) if each.owners is None}
        shared_terms = dict(zip(widths, spans(list(widths.values())), strict=True))
        return cls(shared_terms, np.flatnonzero(owners < 0), local, wide)

    def in_area(self, gram: Gram) -> Array:
        """Each coefficient's products with its own area's slots, and then with its wide block.

        Areas share no row, so one column can hold a slot of every area at once.
        """
        slots = len(self.local)
        width = self.wide.places.shape[1] if self.wide else 0
        probes = np.zeros((gram.basis.coefficients[-1].stop + 1, slots + width))
        probes[self.local, np.arange(slots)[:, None]] = 1
        if self.wide:
            probes[self.wide.places, slots + np.arange(width)] = 1
        probes[:-1] = gram @ probes[:-1]
        probes[-1] = 0
        return probes


@dataclass
class Factor:
    """Cholesky factors of the posterior precision times sigma^2, for each set of scales."""

    local: Array
    """The inverse factor of each area's block: (sets, slots, slots, areas)."""
    wide: Array
    """1 / sqrt(precision) of a wide term's coefficients: (sets, coefficients)."""
    shared: list[Root]
    """The factor of what is left, bordered by the response."""
    shared_ridge: Array
    """The shared coefficients' prior precisions, times sigma^2."""
    sigma: Array
    residual: Array
    """The sum of squares that is left at the posterior mean."""
    log_marginal: Array
    """The log-likelihood with the coefficients integrated out, up to a constant."""

    def merged(self, other: "Factor", where: Array) -> "Factor":
        """With the other's sets at these places. The large matrices are not copied."""
        taken = where.tolist()
        if all(taken):
            return other
        if not any(taken):
            return self

        def pick(old: Any, new: Any) -> Any:
            if isinstance(old, list):
                return [b if take else a for a, b, take in zip(old, new, taken, strict=True)]
            merged = old.copy()
            merged[where] = new[where]
            return merged

        return Factor(*map(pick, vars(self).values(), vars(other).values()))


@dataclass(frozen=True)
class Eliminated:
    """The areas' own coefficients, integrated out for each set of scales."""

    local: Array
    wide: Array
    """Both as in `Factor`."""
    log_root: Array
    """Half the log determinant of their precision."""


class Quadratic:
    """log L(b) = -(squares - 2 moment'b + b'gram b) / (2 sigma^2) - count log(sigma).

    A bordered vector has the shared coefficients and then -1, which stands for the response.
    """

    def __init__(
        self, layout: Layout, gram: Gram, moment: Array, squares: float, count: float
    ) -> None:
        self.shared, self.local = layout.shared, layout.local
        self.count = count
        self.size = len(moment)
        self.gram = gram
        self.moment = moment
        self.squares = squares
        columns = np.zeros((self.size + 1, len(self.shared) + 1))
        columns[:-1, :-1] = gram.columns(layout.shared_terms)
        columns[:-1, -1] = moment
        border = np.append(moment[self.shared], squares)
        self.inner = np.asfortranarray(np.vstack([columns[self.shared], border]))
        diagonal = self.inner.diagonal() * (1 + _DIAGONAL_MARGIN) + TINY_FACTOR
        np.fill_diagonal(self.inner, diagonal)
        local = self.local.ravel()
        self.cross = Cross(columns[local].T.copy(), gram, layout.shared_terms, local)
        slots, areas = self.local.shape
        in_area = layout.in_area(gram)
        self.blocks = in_area[self.local, :slots].transpose(0, 2, 1).copy()
        self.wide = None
        if layout.wide:
            places = layout.wide.places.ravel()
            self.wide = Wide.of(layout.wide, areas, in_area[places], columns[places])

    def eliminated(self, ridge: Array) -> Eliminated:
        """For each row of prior precisions times sigma^2, which has a 1 for the empty slots."""
        sets = len(ridge)
        slots, areas = self.local.shape
        log_root = np.zeros(sets)
        roots = np.zeros((sets, 0))
        # Gaussian elimination in all areas at once, since LAPACK is slow on so many small blocks.
        work = np.zeros((sets, slots, 2 * slots, areas))
        work[:, :, :slots] = self.blocks
        if self.wide:
            roots = 1 / np.sqrt(self.wide.values + ridge[:, self.wide.places.ravel()])
            log_root -= np.log(roots).sum(axis=1)
            work[:, :, :slots] -= self.wide.lost_by_blocks(roots, areas)
        for j in range(slots):
            work[:, j, slots + j] = 1
            pivot = np.sqrt(work[:, j, j] + ridge.take(self.local[j], axis=1))
            log_root += np.log(pivot).sum(axis=1)
            work[:, j] /= pivot[:, None]
            if j + 1 < slots:
                work[:, j + 1 :] -= work[:, j, j + 1 : slots, None] * work[:, j, None]
        return Eliminated(work[:, :, slots:], roots, log_root)

    def reduced(self, local: Array, roots: Array) -> Array:
        """For one set, the lower triangle of the shared block once the areas' are eliminated."""
        inner = self.inner.copy(order="F")
        cross = self.cross.matrix
        if self.wide:
            cross = cross - self.wide.lost_by_cross(roots)
            rows = self.wide.with_shared * roots[:, None]
            inner = dsyrk(-1.0, rows.T, 1.0, inner, lower=1, overwrite_c=1)
        if cross.size:
            cross = np.einsum("ija,pja->pia", local, cross.reshape(len(inner), *self.local.shape))
            cross = cross.reshape(len(inner), -1)
            inner = dsyrk(-1.0, cross.T, 1.0, inner, trans=1, lower=1, overwrite_c=1)
        return inner

    def log_ridge(self, log_sds: Array, log_sigma: Array) -> Array:
        """From each row of the coefficients' log prior SDs, and its sigma."""
        log_ridge = np.zeros((len(log_sds), self.size + 1))
        log_ridge[:, :-1] = 2 * (log_sigma[:, None] - log_sds)
        return log_ridge

    def factor(self, log_sds: Array, log_sigma: Array) -> Factor:
        """For each row of the coefficients' log prior SDs, and its sigma."""
        log_ridge = self.log_ridge(log_sds, log_sigma)
        areas = self.eliminated(np.exp(log_ridge))
        reduced = list(map(self.reduced, areas.local, areas.wide))
        return self.completed(areas, reduced, Cholesky.of, log_ridge, log_sigma)

    def completed(
        self,
        areas: Eliminated,
        reduced: list[Array],
        root: Callable[[Array, Array], Root],
        log_ridge: Array,
        log_sigma: Array,
        added_residual: Array | float = 0.0,
    ) -> Factor:
        """The whole factor, from each set's `reduced`, and what takes its root with a ridge."""
        ridge = np.exp(log_ridge.take(self.shared, axis=1))
        shared = list(map(root, reduced, ridge))
        diagonals = np.array([each.diagonal for each in shared])
        sigma = np.exp(log_sigma)
        residual = diagonals[:, -1] ** 2 + added_residual
        log_root = areas.log_root + np.log(diagonals[:, :-1]).sum(axis=1)
        log_marginal = (log_ridge.sum(axis=1) - residual / sigma**2) / 2
        log_marginal -= log_root + self.count * log_sigma
        return Factor(areas.local, areas.wide, shared, ridge, sigma, residual, log_marginal)

    @property
    def width(self) -> int:
        """The length of z."""
        width = len(self.shared) + self.local.size
        if self.wide:
            width += self.wide.places.size
        return width

    def products(self, bordered: Array) -> tuple[Array, Array]:
        """Those of rows of bordered vectors with the local columns, and with the wide ones."""
        of_wide = np.matvec(self.wide.with_shared, bordered) if self.wide else bordered[:, :0]
        return self.cross.of_shared(bordered), of_wide

    def whitened(
        self, areas: Eliminated | Factor, of_local: Array, of_wide: Array
    ) -> tuple[Array, Array]:
        """Such products, times the inverse factor of the areas' own coefficients."""
        if self.wide:
            of_wide = areas.wide * of_wide
            of_local = of_local - (self.wide.by_slot @ (areas.wide * of_wide).T).T
        of_local = of_local.reshape(len(of_local), *self.local.shape)
        local = np.einsum("sija,sja->sia", areas.local, of_local)
        return local.reshape(len(local), -1), of_wide

    def coefficients(self, factor: Factor, z: Array) -> Array:
        """Maps standard normal z to draws from the posterior, and zero to its mean."""
        return self.placed(factor, z)[0]

    def placed(self, factor: Factor, z: Array) -> tuple[Array, tuple[Array, Array]]:
        """The same, and the shared ones' `whitened` products."""
        split = len(self.shared)
        z = z * factor.sigma[:, None]
        bordered = np.empty((len(z), split + 1))
        bordered[:, :-1] = z[:, :split]
        for row, root in zip(bordered, factor.shared, strict=True):
            # This leaves -1 in the response's place, so the border adds the posterior mean.
            row[-1] = -root.diagonal[-1]
            row[:] = root.solve_transposed(row)
        of_local, of_wide = self.products(bordered)
        whitened = self.whitened(factor, of_local, of_wide)
        rest = z[:, split : split + self.local.size] - whitened[0]
        local = np.einsum("sija,sia->sja", factor.local, rest.reshape(len(z), *self.local.shape))
        b = np.empty((len(z), self.size + 1))
        b[:, self.shared] = bordered[:, :-1]
        b[:, self.local] = local
        if self.wide:
            z_of_wide = z[:, split + self.local.size :]
            places = self.wide.places.ravel()
            b[:, places] = self.wide.coefficients(factor.wide, z_of_wide, of_wide, local)
        return b[:, :-1], whitened

    def gradient_in_z(self, factor: Factor, gradient: Array) -> Array:
        """From a function's gradient in the coefficients."""
        sets = len(gradient)
        padded = np.zeros((sets, self.size + 1))
        padded[:, :-1] = gradient
        of_wide = self.wide.rotated_gradient(gradient) if self.wide else padded[:, :0]
        local, wide = self.whitened(factor, padded.take(self.local.ravel(), axis=1), of_wide)
        solved = np.einsum("sija,sia->sja", factor.local, local.reshape(sets, *self.local.shape))
        solved = solved.reshape(sets, -1)
        rest = -self.cross.of_local(solved)
        rest[:, :-1] += gradient.take(self.shared, axis=1)
        if self.wide:
            through_local = factor.wide * (self.wide.by_slot.T @ solved.T).T
            rest -= np.vecmat(factor.wide * (wide - through_local), self.wide.with_shared)
        for row, root in zip(rest, factor.shared, strict=True):
            row[:] = root.solve(row)
        return np.hstack([rest[:, :-1], local, wide]) * factor.sigma[:, None]
