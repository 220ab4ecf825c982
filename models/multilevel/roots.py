"""Square roots of the shared coefficients' precision, which is bordered by the response."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.linalg.blas import dsyrk, dtrsv
from scipy.linalg.lapack import dpotrf

from ...data.arrays import Array
from ...data.guards import TINY_FACTOR

_RELATIVE_RIDGE = 1e-9
"""Lets a term be solved for though no row tells of some of its coefficients."""


@dataclass(frozen=True)
class Cholesky:
    """L, where the precision is L L'."""

    lower: Array
    """Its upper triangle means nothing."""

    @classmethod
    def of(cls, reduced: Array, ridge: Array) -> "Cholesky":
        """Of a matrix in Fortran's order plus the ridge, in place, unlike NumPy's."""
        reduced.ravel("F")[: -1 : len(reduced) + 1] += ridge
        lower, failed = dpotrf(reduced, lower=1, overwrite_a=1, clean=0)
        if failed:
            raise np.linalg.LinAlgError("The coefficients' precision is not positive definite.")
        return cls(lower)

    @property
    def diagonal(self) -> Array:
        """Its last entry is the root of the residual sum of squares."""
        return self.lower.diagonal()

    def solve(self, vector: Array) -> Array:
        """L^-1 vector."""
        return dtrsv(self.lower, vector, lower=1)

    def solve_transposed(self, vector: Array) -> Array:
        """L'^-1 vector."""
        return dtrsv(self.lower, vector, lower=1, trans=1)


@dataclass(frozen=True)
class DenseForm:
    """A precision with no structure, as one vector."""

    size: int

    def packed(self, reduced: Array) -> Array:
        """From its lower triangle."""
        return reduced.ravel("F")

    def root(self, packed: Array, ridge: Array) -> Cholesky:
        """With the ridge added. The vector is overwritten."""
        return Cholesky.of(packed.reshape(self.size, self.size, order="F"), ridge)


@dataclass(frozen=True)
class ArrowForm:
    """A precision in which one large term's block, such as the map's, is taken as diagonal.

    That is exact in the block's eigenvectors at typical scales, and stays close at the others. A
    root then costs the term's width, where it would cost the cube.
    """

    term: slice
    rest: Array
    vectors: Array

    @classmethod
    def of(cls, reduced: Array, term: slice) -> "ArrowForm":
        """From the lower triangle at typical scales. The term's ridge must be a constant."""
        rest = np.delete(np.arange(len(reduced)), term)
        return cls(term, rest, np.linalg.eigh(reduced[term, term])[1])

    def packed(self, reduced: Array) -> Array:
        """The term's regression on the rest is kept, so the result is a precision too."""
        whole = np.tril(reduced) + np.tril(reduced, -1).T
        block = whole[self.term, self.term].copy()
        block[np.diag_indices(len(block))] += _RELATIVE_RIDGE * block.max() + TINY_FACTOR
        cross = whole[self.term, self.rest]
        slopes = cho_solve(cho_factor(block), cross)
        corner = whole[np.ix_(self.rest, self.rest)] - cross.T @ slopes
        diagonal = (self.vectors * (block @ self.vectors)).sum(axis=0)
        slopes = self.vectors.T @ slopes
        cross = diagonal[:, None] * slopes
        return np.concatenate([diagonal, cross.ravel(), (corner + slopes.T @ cross).ravel()])

    def root(self, packed: Array, ridge: Array) -> "ArrowRoot":
        """With the ridge added. The vector is overwritten."""
        width, rest = len(self.vectors), len(self.rest)
        roots = np.sqrt(packed[:width] + ridge[self.term.start])
        cross = packed[width : width * (rest + 1)].reshape(width, rest) / roots[:, None]
        corner = packed[width * (rest + 1) :].reshape(rest, rest).T
        corner = dsyrk(-1.0, cross.T, 1.0, corner, lower=1, overwrite_c=1)
        return ArrowRoot(self, roots, cross, Cholesky.of(corner, ridge[self.rest[:-1]]))


@dataclass(frozen=True)
class ArrowRoot:
    """It answers as a `Cholesky` does. The large term is eliminated first."""

    form: ArrowForm
    roots: Array
    cross: Array
    corner: Cholesky

    @property
    def diagonal(self) -> Array:
        """In the order of elimination."""
        return np.append(self.roots, self.corner.diagonal)

    def solve(self, vector: Array) -> Array:
        """L^-1 vector."""
        form = self.form
        solved = np.empty(len(vector))
        solved[form.term] = vector[form.term] @ form.vectors / self.roots
        solved[form.rest] = self.corner.solve(vector[form.rest] - solved[form.term] @ self.cross)
        return solved

    def solve_transposed(self, vector: Array) -> Array:
        """L'^-1 vector."""
        form = self.form
        solved = np.empty(len(vector))
        rest = self.corner.solve_transposed(vector[form.rest])
        solved[form.rest] = rest
        solved[form.term] = form.vectors @ ((vector[form.term] - self.cross @ rest) / self.roots)
        return solved


type Root = Cholesky | ArrowRoot
