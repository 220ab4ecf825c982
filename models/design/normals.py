"""Normal equations with shared coefficients and a few effects for each area.

They are the sufficient statistics of a normal likelihood, and a working approximation of any
other. A quick empirical Bayes fit to them gives `crossed` its score and its guides.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.special import softmax

from ...data.arrays import Array


@dataclass(frozen=True)
class Normals:
    """The cross-products of shared columns Z, area columns S and the outcome, under weights."""

    gram: Array
    """Z'Z."""
    moment: Array
    """Z'y."""
    cross: Array
    """S'Z in each area: (areas, area columns, shared columns)."""
    area_gram: Array
    area_moment: Array
    squares: float = 0.0
    """y'y."""

    def given_areas(self, variances: Array) -> tuple[Array, Array, Array]:
        """Z'Z and Z'y with the area effects integrated out, and those effects' covariances."""
        covariance = np.linalg.inv(self.area_gram + np.diag(1 / variances))
        width = len(self.moment)
        reach = (covariance @ self.cross).reshape(-1, width)
        gram = self.gram - self.cross.reshape(-1, width).T @ reach
        return gram, self.moment - self.area_moment.ravel() @ reach, covariance


def normal_equations(
    dense: Array, cell: Array, cells: int, own: Array, area: Array, areas: int, y: Array, w: Array
) -> Normals:
    """Z is the dense columns and then the cells' indicators; `own` holds the columns of S."""
    rows = np.arange(len(y))
    member = sparse.csr_array((np.ones(len(y)), (rows, cell)), (len(y), cells + 1))[:, :cells]

    def by_area(values: Array) -> sparse.csr_array:
        return sparse.csr_array((w * values, (area, rows)), (areas, len(y)))

    side = (member.T * w) @ dense
    gram = np.block([[(dense.T * w) @ dense, side.T], [side, np.diag(member.T @ w)]])
    gathers = [by_area(column) for column in own.T]
    return Normals(
        gram,
        np.append((w * y) @ dense, member.T @ (w * y)),
        np.stack([np.hstack([g @ dense, (g @ member).toarray()]) for g in gathers], axis=1),
        np.stack([g @ own for g in gathers], axis=1),
        np.stack([g @ y for g in gathers], axis=1),
        float(w @ y**2),
    )


@dataclass(frozen=True)
class Rough:
    """Empirical Bayes estimates, with variances relative to the errors'."""

    normals: Normals
    coefficients: Array
    effects: Array
    variances: Array
    """The prior variance of each coefficient."""
    area_variances: Array


def rough_fit(
    equations: Callable[[Rough | None], Normals],
    groups: Array,
    fixed: float,
    steps: int = 8,
    second: float = 0.01,
) -> Rough:
    """Fit by MacKay's updates of the variances.

    Args:
        equations: The normal equations at the current fit, or at the start.
        groups: Coefficients with the same number share a variance; -1 has the `fixed` one.
        second: The variance of the areas' second effect. Left free, slopes on a fitted score would
            take over the shared effects.
    """
    rough, start = None, 0.02
    for _ in range(steps):
        normals = equations(rough)
        variances = rough.variances.copy() if rough else np.where(groups < 0, fixed, start)
        own = (
            rough.area_variances
            if rough
            else np.array([5 * start, second])[: normals.cross.shape[1]]
        )
        gram, moment, covariance = normals.given_areas(own)
        uncertainty = np.linalg.inv(gram + np.diag(1 / variances))
        b = uncertainty @ moment
        effects = (covariance @ (normals.area_moment - normals.cross @ b)[..., None])[..., 0]
        learnt = 1 - np.diag(uncertainty) / variances
        for group in range(groups.max() + 1):
            inside = groups == group
            variances[inside] = (b[inside] @ b[inside] + start) / (learnt[inside].sum() + 1)
        level = (effects[:, 0] @ effects[:, 0] + start) / (
            np.sum(1 - covariance[:, 0, 0] / own[0]) + 1
        )
        own = np.append(level, own[1:])
        rough = Rough(normals, b, effects, variances, own)
    assert rough is not None
    return rough


def tilt_fit(counts: Array, shapes: Array) -> Rough:
    """Fit counts[i] ~ Multinomial(softmax(alpha + shapes @ effects_i)) by scoring."""
    totals = counts.sum(axis=1)
    start = np.log(counts.sum(axis=0) + 0.5)

    def equations(rough: Rough | None) -> Normals:
        alpha = rough.coefficients if rough else start - start.mean()
        effects = rough.effects if rough else np.zeros((len(counts), shapes.shape[1]))
        chance = softmax(alpha + effects @ shapes.T, axis=1)
        expected = totals[:, None] * chance
        cross = expected[:, None, :] * (shapes.T - (chance @ shapes)[:, :, None])
        gram, information = np.diag(expected.sum(axis=0)) - expected.T @ chance, cross @ shapes
        moment = (counts - expected).sum(axis=0) + gram @ alpha + np.tensordot(effects, cross)
        own = (
            (counts - expected) @ shapes
            + cross @ alpha
            + (information @ effects[..., None])[..., 0]
        )
        return Normals(gram, moment, cross, information, own)

    return rough_fit(equations, np.full(len(shapes), -1), 9.0, steps=12, second=0.04)
