"""The columns of `crossed`: linear terms, smooths, and the cells of the crossed covariates."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...data.arrays import Array, first_rows, row_codes
from ...data.checking.covariates import Covariate
from ...data.prepared.packing import packable

MOST_CELLS = 300
_KNOTS = 10


@packable
@dataclass(frozen=True)
class Smooth:
    """A penalised linear spline of one standardised covariate, free of its straight line."""

    column: int
    knots: Array
    mix: Array
    """Maps [1, x, hinges] to the basis."""

    def basis(self, standard: Array) -> Array:
        """The basis columns at these values."""
        return _hinges(standard, self.knots) @ self.mix


def _hinges(standard: Array, knots: Array) -> Array:
    bends = np.maximum(standard[:, None] - knots, 0)
    return np.column_stack([np.ones(len(standard)), standard, bends])


def _smooth(column: int, standard: Array) -> Smooth | None:
    levels = np.linspace(0, 1, _KNOTS + 2)
    edges = np.unique(np.quantile(standard, levels, method="inverted_cdf"))
    if len(edges) < 3:
        return None
    rows = _hinges(np.quantile(standard, (np.arange(2000) + 0.5) / 2000), edges[1:-1])
    mix = np.vstack([-np.linalg.lstsq(rows[:, :2], rows[:, 2:])[0], np.eye(len(edges) - 2)])
    return Smooth(column, edges[1:-1], mix / np.sqrt(np.sum((rows @ mix) ** 2) / len(rows)))


@packable
@dataclass(frozen=True)
class Columns:
    """An intercept, each level and standardised number, and then the smooths."""

    covariates: tuple[Covariate, ...]
    centre: Array
    spread: Array
    smooths: tuple[Smooth, ...]

    @classmethod
    def of(cls, covariates: Sequence[Covariate], x: Array) -> "Columns":
        """Columns whose scaling and knots suit these rows."""
        centre, spread = x.mean(axis=0), np.where(np.ptp(x, axis=0) > 0, x.std(axis=0), 1)
        numeric = [index for index, covariate in enumerate(covariates) if not covariate.levels]
        smooths = [_smooth(i, (x[:, i] - centre[i]) / spread[i]) for i in numeric]
        return cls(tuple(covariates), centre, spread, tuple(filter(None, smooths)))

    @property
    def terms(self) -> list[str]:
        """Names of the linear columns."""
        names = ["(intercept)"]
        for c in self.covariates:
            names += [f"{c.name}[{level}]" for level in c.levels] or [f"{c.name} (per SD)"]
        return names

    @property
    def owners(self) -> Array:
        """The smooth that each spline column belongs to."""
        return np.repeat(np.arange(len(self.smooths)), [len(s.knots) for s in self.smooths])

    def matrix(self, x: Array) -> Array:
        """The columns at these covariate rows."""
        standard = (x - self.centre) / self.spread
        blocks = [np.ones((len(x), 1))]
        for covariate, raw, own in zip(self.covariates, x.T, standard.T, strict=True):
            levels = np.arange(len(covariate.levels))
            blocks.append(raw[:, None] == levels if covariate.levels else own[:, None])
        return np.hstack(blocks + [s.basis(standard[:, s.column]) for s in self.smooths])


def crossed_cells(
    covariates: Sequence[Covariate], x: Array, sampled: int, given: Array | None
) -> tuple[Array, tuple[str, ...]]:
    """Each row's cell, and the cells' labels. The first `sampled` rows are the sample.

    Only the fullest cells get an effect; rows in the others have the code one past the last.
    """
    classes = [
        covariate.classify(column) for covariate, column in zip(covariates, x.T, strict=True)
    ]
    codes = row_codes(np.zeros(len(x)), *(classes if given is None else [given]))
    counts = np.bincount(codes[:sampled], minlength=codes.max() + 1)
    kept = np.sort(np.argsort(-counts, kind="stable")[:MOST_CELLS])
    if len(kept) < 2:
        return np.zeros(len(x), dtype=int), ()
    position = np.full(len(counts), len(kept))
    position[kept] = np.arange(len(kept))
    rows = first_rows(codes)[kept]
    if given is not None:
        return position[codes], tuple(f"stratum {index + 1}" for index in given[rows])
    named = [(c.name, c.classes, own) for c, own in zip(covariates, classes, strict=True)]
    labels = [", ".join(f"{name} {known[own[r]]}" for name, known, own in named) for r in rows]
    return position[codes], tuple(labels)
