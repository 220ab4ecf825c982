"""`prepare_areas`: a table of direct estimates, for the area-level models."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..arrays import Array, Label
from ..checking.covariates import Covariate, read_covariates
from ..checking.inputs import Tables, read_areas
from ..errors import DataError, Notes, count, some
from ..reading import ReadOptions, Source, Table, open_table
from ..weighting.neighbors import Graph
from .base import Prepared, note_aliased_terms
from .packing import packable


@packable
@dataclass(frozen=True, eq=False, repr=False)
class AreaData(Prepared):
    """Direct estimates with their standard errors. Made by `prepare_areas`."""

    outcome_name: str
    area_name: str
    areas: tuple[Label, ...]
    area: Array
    """The position in `areas` of each area that has an estimate."""
    y: Array
    standard_error: Array | None
    sample_size: Array | None
    covariates: tuple[Covariate, ...]
    area_x: Array
    """The covariates of every area, with an estimate or not."""
    sizes: Array | None = None
    area_neighbors: Graph | None = None
    notes: tuple[str, ...] = ()

    @property
    def x(self) -> Array:  # type: ignore[override]
        """The covariates of the areas that have an estimate."""
        return self.area_x[self.area]

    @property
    def size_known(self) -> bool:
        """Whether the areas' population sizes are given."""
        return self.sizes is not None

    def by_area(self, values: Array, fill: float) -> Array:
        """Values of the areas with an estimate, spread over all the areas."""
        spread = np.full(len(self.areas), fill)
        spread[self.area] = values
        return spread

    @property
    def area_counts(self) -> Array:
        """Each area's sample size: 0 with no estimate, and NaN if it was not given."""
        if self.sample_size is None:
            return self.by_area(np.full(len(self.y), np.nan), 0.0)
        return self.by_area(np.ceil(self.sample_size), 0)

    @property
    def sample_means(self) -> Array:
        """The direct estimates."""
        return self.by_area(self.y, np.nan)

    @property
    def coords(self) -> dict[str, Any]:
        """The labels of a model's dims."""
        return {"area": self.areas, "term": self.terms, "unit": [self.areas[i] for i in self.area]}

    @cached_property
    def fingerprint(self) -> str:
        """A digest of the estimates and their precision."""
        parts = (self.y, self.standard_error, self.sample_size)
        return hashlib.sha256(b"".join(p.tobytes() for p in parts if p is not None)).hexdigest()

    def variances(self) -> Array:
        """The sampling variances, which Fay and Herriot's model needs to be positive."""
        if self.standard_error is None:
            raise DataError("This needs each estimate's standard error. Give standard_error=.")
        if len(exact := self.area[self.standard_error == 0]):
            raise DataError(
                f"The standard error is 0 for {some(self.areas[i] for i in exact)}. Smooth the "
                "standard errors, blank those estimates, or for proportions use binomial."
            )
        return self.standard_error**2

    def effective_sizes(self) -> Array:
        """For proportions, p (1 - p) / se^2; failing that, n over the median design effect."""
        if np.any((self.y < 0) | (self.y > 1)):
            raise DataError(
                f"{self.outcome_name!r} runs from {self.y.min():g} to {self.y.max():g}, and "
                "binomial needs proportions. Divide percentages, and their errors, by 100."
            )
        error = np.zeros(len(self.y)) if self.standard_error is None else self.standard_error
        sizes = self.y * (1 - self.y) / np.where(error > 0, error, np.inf) ** 2
        usable = sizes > 0
        if usable.all():
            return sizes
        if self.sample_size is None:
            raise DataError(
                f"An estimate of 0 or 1, or with no error, gives no effective sample size: "
                f"{some(self.areas[i] for i in self.area[~usable])}. Give sample_size=."
            )
        effect = np.median(self.sample_size[usable] / sizes[usable]) if usable.any() else 1.0
        return np.where(usable, sizes, self.sample_size / effect)

    def overview(self) -> dict[str, str]:
        """The main facts, as the printed form shows them."""
        return {
            "Areas": f"{len(self.areas):,} by {self.area_name!r}, {len(self.y):,} with an estimate",
            "Estimate": f"{self.outcome_name!r}, {self.y.min():.4g} to {self.y.max():.4g}",
            "Covariates": ", ".join(c.name for c in self.covariates) or "none",
        }


def prepare_areas(
    table: Source,
    *,
    area: str,
    estimate: str,
    standard_error: str | None = None,
    covariates: Sequence[str] = (),
    categorical: Sequence[str] = (),
    sample_size: str | None = None,
    size: str | None = None,
    area_neighbors: Source | None = None,
    **reading: Any,
) -> AreaData:
    """Check a table with a row for each area. An area with no estimate is predicted.

    Args:
        estimate: The column of direct estimates.
        standard_error: The column of their standard errors.
        covariates: Area-level covariates.
        categorical: Covariates whose numbers are labels.
        sample_size: A column of sample sizes, which `binomial` uses where there is no error.
        size: A column of population sizes, for totals and for groups of areas.
        area_neighbors: Two columns of area labels that touch on the map.
        **reading: encoding, decimal, sheet and na_values, as in `prepare`.
    """
    covariates = [covariates] if isinstance(covariates, str) else list(covariates)
    notes, options = Notes(), ReadOptions(**reading)
    if not (standard_error or sample_size):
        raise DataError("Give standard_error=, or for proportions sample_size=.")
    rows = open_table(table, "table of areas", [area, estimate, *covariates], options, notes)
    rows = rows.complete([area, *covariates], None, notes)
    if area_neighbors is not None:
        area_neighbors = open_table(area_neighbors, "list of area neighbours", (), options, notes)
    places = read_areas(Tables(rows, np.arange(len(rows))), area, None, area_neighbors, notes)
    codes = places.codes["sample"]
    if (repeated := np.bincount(codes)[codes] > 1).any():
        rows.refuse(area, repeated, "repeats an area", "Give each area one row.")
    if len(codes) < len(places.labels):
        raise DataError("The map names areas that the table lacks. Give each a row of covariates.")
    rows = replace(rows, frame=rows.frame.iloc[np.argsort(codes)])
    has_estimate = ~rows.is_missing(estimate)
    seen: Table = replace(rows, frame=rows.frame[has_estimate])
    if len(seen) < len(rows):
        notes.append(f"{count(len(rows) - len(seen), 'area')} with no estimate will be predicted.")
    used, (x,) = read_covariates(covariates, [rows], categorical, notes)
    if len(seen) < 4 or np.ptp(seen.numbers(estimate)) == 0:
        raise DataError(f"Column {estimate!r} needs at least 4 estimates, and not all the same.")
    note_aliased_terms(used, x[has_estimate], notes)
    return AreaData(
        str(estimate),
        str(area),
        places.labels,
        np.flatnonzero(has_estimate),
        seen.numbers(estimate),
        seen.weights(standard_error, allow_zero=True) if standard_error else None,
        seen.weights(sample_size) if sample_size else None,
        tuple(used),
        x,
        rows.weights(size) if size else None,
        places.graph,
        tuple(notes),
    )
