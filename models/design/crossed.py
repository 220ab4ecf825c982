"""The design of `crossed`: its columns, cells and score classes, for the sample and the target."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from scipy.special import expit, logit

from ...data.arrays import Array
from ...data.checking.covariates import Covariate
from ...data.errors import DataError, check_choice
from ...data.population.reference import Design, Units
from ...data.prepared.packing import packable
from ...data.prepared.survey import SurveyData
from ..scales import require_positive
from .classes import class_precisions, class_shapes, score_cuts
from .columns import Columns, crossed_cells
from .normals import Normals, Rough, normal_equations, rough_fit

type Family = Literal["normal", "lognormal", "binary"]

COEFFICIENT_SD = 2.5
"""The prior SD of a linear coefficient, in units of the design's `scale`."""


@packable
@dataclass(frozen=True)
class Rows:
    """Rows of the sample or of the target, as the model sees them."""

    x: Array
    cell: Array
    score: Array
    """The covariates' rough prediction, standardised."""
    member: Array
    """The class of the score."""

    def take(self, index: Array | slice) -> "Rows":
        """Some of the rows."""
        return Rows(self.x[index], self.cell[index], self.score[index], self.member[index])


@packable
@dataclass(frozen=True)
class CrossedDesign:
    """All that is fixed before `crossed` is sampled."""

    family: str
    centre: float
    scale: float
    """The outcome's SD on the model's scale; 1 for a binary outcome."""
    columns: Columns
    cells: tuple[str, ...]
    sample: Rows
    target: Rows
    shapes: Array
    """How an area's tilt and bend act on each class."""
    precision: Array
    """Each class's error precision, relative to 1 / sigma^2."""

    @property
    def classes(self) -> int:
        """The number of score classes."""
        return len(self.shapes)

    def response(self, y: Array) -> Array:
        """The outcome on the model's scale."""
        return np.log(y) if self.family == "lognormal" else y

    def class_counts(self, rows: Rows, area: Array, areas: int) -> Array:
        """The number of rows in each area and class."""
        flat = np.bincount(area * self.classes + rows.member, minlength=areas * self.classes)
        return flat.reshape(areas, self.classes).astype(float)


def target_units(data: SurveyData) -> Units:
    """What stands for the population. With no reference, the weighted sample itself."""
    if data.target is not None:
        return data.target
    area = data.area if data.weighting == "given" else None
    return Units(data.x, data.weights, area, None, data.given_stratum, Design())


def turnout(data: SurveyData) -> Array:
    """The centred log of each area's sample size.

    Few volunteers may mean an area of the kind that does not volunteer, so this is a covariate.
    """
    logs = np.log(data.area_counts + 0.5)
    return logs - logs[data.area_counts > 0].mean()


def _family(data: SurveyData, family: Family | None) -> str:
    if family is None:
        return "binary" if data.is_binary else "normal"
    check_choice("family", family, ["normal", "lognormal", "binary"])
    if family == "binary" and not data.is_binary:
        raise DataError(
            f"{data.outcome_name!r} has more than two values. Name the one to count with event= "
            "in prepare, or leave out family=."
        )
    if family == "lognormal":
        require_positive(data, 0, 'Use family="normal", which allows for skew and unequal spread.')
    return family


def crossed_design(data: SurveyData, family: Family | None = None) -> CrossedDesign:
    """Lay out the columns, and class every row by a first rough fit."""
    kind, target = _family(data, family), target_units(data)
    covariates, x = data.covariates, np.vstack([data.x, target.x])
    given = None
    if data.given_stratum is not None and target.given_stratum is not None:
        given = np.append(data.given_stratum, target.given_stratum)
    cell, labels = crossed_cells(covariates, x, data.n, given)
    if data.target is None and np.ptp(data.weights) > 1e-9 * data.weights.max():
        # The weights may know of selection that the covariates do not.
        covariates = (*covariates, Covariate("log weight"))
        x = np.column_stack([x, np.log(np.tile(data.weights, 2))])

    y = np.log(data.y) if kind == "lognormal" else data.y
    centre, scale = (logit(y.mean()), 1.0) if kind == "binary" else (y.mean(), y.std())
    rows = Rows(x, cell, np.zeros(len(x)), np.zeros(len(x), dtype=int))
    own, other = slice(data.n), slice(data.n, None)
    columns, one = Columns.of(covariates, x[own]), np.ones(1)
    design = CrossedDesign(
        kind, centre, scale, columns, labels, rows.take(own), rows, np.zeros((1, 2)), one
    )
    rough = outcome_fit(data, design)

    fitted = shared_part(design, rows, rough.coefficients)
    if np.ptp(fitted[own]) > 1e-6:
        score = (fitted - fitted[own].mean()) / fitted[own].std()
        rows = Rows(x, cell, score, np.searchsorted(score_cuts(score[own], score[other]), score))
    counts = np.bincount(rows.member[own])
    precision = np.ones(len(counts))
    if kind != "binary":
        residuals = (y - centre) / scale - fitted[own] - rough.effects[data.area, 0]
        precision = class_precisions(residuals, rows.member[own], len(counts))
    shares = (
        counts / data.n
        + np.bincount(rows.member[other], target.weights, len(counts)) / target.weights.sum()
    )
    parts = {"sample": rows.take(own), "target": rows.take(other)}
    return replace(design, **parts, shapes=class_shapes(shares), precision=precision)  # type: ignore[arg-type]


def shared_part(design: CrossedDesign, rows: Rows, coefficients: Array) -> Array:
    """The part of the predictor that all areas share, for one vector of coefficients or many."""
    split = coefficients.shape[-1] - len(design.cells)
    padding = np.zeros((*coefficients.shape[:-1], 1))
    by_cell = np.concatenate([coefficients[..., split:], padding], axis=-1)
    total = by_cell[..., rows.cell]
    for start in range(0, len(rows.x), 100_000):
        part = slice(start, start + 100_000)
        total[..., part] += coefficients[..., :split] @ design.columns.matrix(rows.x[part]).T
    return total


def outcome_fit(data: SurveyData, design: CrossedDesign) -> Rough:
    """The rough fit of the centred outcome over its scale, with the normal equations it used."""
    rows, areas = design.sample, len(data.areas)
    dense, owners = design.columns.matrix(rows.x), design.columns.owners
    own = np.column_stack([np.ones(data.n), rows.score])[:, : 1 + (design.classes > 1)]

    def equations(y: Array, w: Array) -> Normals:
        return normal_equations(dense, rows.cell, len(design.cells), own, data.area, areas, y, w)

    def working(rough: Rough | None) -> Normals:
        eta = np.zeros(data.n)
        if rough:
            eta = shared_part(design, rows, rough.coefficients)
            eta += (own * rough.effects[data.area]).sum(axis=1)
        chance = expit(design.centre + eta).clip(1e-4, 1 - 1e-4)
        information = chance * (1 - chance)
        return equations(eta + (data.y - chance) / information, information)

    last = len(design.columns.smooths)
    groups = np.concatenate(
        [np.full(len(design.columns.terms), -1), owners, np.full(len(design.cells), last)]
    )
    if design.family == "binary":
        return rough_fit(working, groups, COEFFICIENT_SD**2)
    y = (design.response(data.y) - design.centre) / design.scale
    fixed = equations(y, design.precision[rows.member])
    return rough_fit(lambda _: fixed, groups, COEFFICIENT_SD**2)
