"""`SurveyData`: the prepared data that every model is built on."""

import hashlib
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ..arrays import Array, Label, effective_size, group_means
from ..checking.area_columns import AreaColumns
from ..checking.covariates import Covariate
from ..checking.questions import Check
from ..errors import count
from ..population.known import Population
from ..population.reference import Units
from ..weighting.neighbors import Graph
from .base import Prepared

_NO_AREA_COLUMNS = AreaColumns()


@dataclass(frozen=True, eq=False, repr=False)
class SurveyData(Prepared):
    """A sample with weights, strata and neighbours. Made by `prepare`; print it to see how.

    Arrays with one entry for each unit are in the sample's row order, and are read-only.
    """

    outcome_name: str
    area_name: str
    y: Array
    area: Array
    """Each unit's position in `areas`."""
    areas: tuple[Label, ...]
    covariates: tuple[Covariate, ...]
    x: Array
    stratum: Array
    """Each unit's position in `strata`."""
    strata: tuple[Label, ...]
    weights: Array
    """The final weights W, which sum to the population's size where that is known."""
    weighting: str
    size_known: bool
    """False if nothing gives the population's size; it is then taken as infinite.

    The weights and any population figures are then only relative.
    """
    neighbors: Graph
    rows: Array
    """Each unit's position in the user's table, counted before any row was dropped."""
    reference: Units | None = None
    population: Population = field(default_factory=Population)
    area_neighbors: Graph | None = None
    given_stratum: Array | None = None
    """The user's own strata, before any donation or merging."""
    source_stratum: Array | None = None
    """The stratum of each row that the weights were derived from."""
    settings: dict[str, Any] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    # Plain defaults, so that data pickled without these fields still have them.
    area_columns: AreaColumns = _NO_AREA_COLUMNS
    previous: Array | None = None
    """The outcome's known mean in each area at an earlier time."""
    checks: tuple[Check, ...] = ()
    partial_answers: Array | None = None
    """The reference's outcomes, with NaN for the missing ones, if any are."""

    def __post_init__(self) -> None:
        for holder in (self, self.reference, self.neighbors, self.population):
            for value in vars(holder).values() if holder else ():
                if isinstance(value, np.ndarray):
                    value.flags.writeable = False

    @property
    def n(self) -> int:
        """The sample size."""
        return len(self.y)

    @cached_property
    def effective_size(self) -> float:
        """The effective sample size of the weights."""
        return effective_size(self.weights)

    @cached_property
    def adjusted_weights(self) -> Array:
        """The weights w of equation 1, which sum to the effective sample size."""
        return self.weights * (self.effective_size / self.weights.sum())

    @property
    def is_binary(self) -> bool:
        """Whether the outcome is 0 or 1."""
        return bool(np.all((self.y == 0) | (self.y == 1)))

    @property
    def is_unadjusted(self) -> bool:
        """Whether the sample is taken as a simple random one, for want of anything better."""
        known = self.target is not None or self.population.means is not None
        return self.weighting == "none" and not known and "calibration" not in self.settings

    @cached_property
    def stratum_sizes(self) -> Array:
        """The population size N_g of each stratum."""
        return np.bincount(self.stratum, self.weights, len(self.strata))

    @cached_property
    def area_counts(self) -> Array:
        """The number of sampled units in each area."""
        return np.bincount(self.area, minlength=len(self.areas))

    @cached_property
    def area_stratum_sizes(self) -> sparse.csr_array:
        """The sizes N_ig, sums of weights by area and stratum."""
        shape = len(self.areas), len(self.strata)
        return sparse.csr_array((self.weights, (self.area, self.stratum)), shape=shape)

    @cached_property
    def sample_means(self) -> Array:
        """The plain mean of the outcome in each area; NaN where there is no sample."""
        return group_means(self.area, self.y, len(self.areas))

    @property
    def coords(self) -> dict[str, Any]:
        """The labels of a model's dims."""
        return {"area": self.areas, "stratum": self.strata, "term": self.terms, "unit": self.rows}

    @property
    def target(self) -> Units | None:
        """The best rows to stand for the population: known counts, else the reference."""
        return self.population.cells or self.reference

    @property
    def reference_answers(self) -> Array | None:
        """The reference's outcomes, if it has any. NaN stands for a missing one."""
        whole = self.reference.y if self.reference else None
        return self.partial_answers if whole is None else whole

    @cached_property
    def fingerprint(self) -> str:
        """A digest of the outcomes and adjusted weights, in row order."""
        rounded = self.adjusted_weights.astype(np.float32)
        return hashlib.sha256(self.y.tobytes() + rounded.tobytes()).hexdigest()

    def take(self, rows: Array) -> "SurveyData":
        """The same areas and strata with other sample rows, each carrying its weight."""
        per_unit = ("y", "area", "x", "stratum", "weights", "rows", "given_stratum")
        values = {name: getattr(self, name) for name in per_unit}
        taken = {name: own[rows] for name, own in values.items() if own is not None}
        return replace(self, **taken, checks=tuple(check.take(rows) for check in self.checks))

    def overview(self) -> dict[str, str]:
        """The main facts, as the printed form shows them."""
        counts, graph = self.area_counts, self.neighbors
        facts = {
            "Sample": f"{count(self.n, 'unit')}, outcome {self.outcome_name!r}"
            + (" (binary)" if self.is_binary else ""),
            "Areas": f"{len(self.areas):,} by {self.area_name!r}, with {counts.min():,} to "
            f"{counts.max():,} sampled units",
        }
        if len(self.areas) == 1:
            facts["Areas"] = f"one, {self.areas[0]!r}"
        if self.reference:
            facts["Reference"] = count(len(self.reference.weights), "unit")
            if self.size_known:
                facts["Reference"] += f" standing for {self.reference.weights.sum():,.0f}"
            facts["Reference"] += ", with the outcome" * (self.reference_answers is not None)
        if self.size_known and (total := self.population.total):
            facts["Population"] = count(round(total), "unit")
        facts["Covariates"] = ", ".join(c.name for c in self.covariates) or "none"
        for title, own in (
            ("By area", self.area_columns.covariates),
            ("Nested in", self.area_columns.nested_in),
            ("Checks", self.checks),
        ):
            facts |= {title: ", ".join(c.name for c in own)} if own else {}
        facts |= {"Previous": self.settings["previous"]} if "previous" in self.settings else {}
        sampled = np.bincount(self.stratum)
        facts["Strata"] = f"{len(self.strata):,}, with {sampled.min():,} to {sampled.max():,} units"
        method = "equal within strata" if self.weighting == "equal" else self.weighting
        weights = self.weights if self.size_known else self.weights / self.weights.mean()
        scale = f", sum {weights.sum():,.0f}" if self.size_known else " times their mean"
        facts["Weights"] = (
            f"{method}, {weights.min():,.1f} to {weights.max():,.1f}{scale}; "
            f"effective sample size {self.effective_size:,.0f} "
            f"(design effect {self.n / self.effective_size:.2f})"
        )
        if graph.morans_i is not None:
            origin = "given" if graph.threshold is None else f"threshold {graph.threshold:.3g}"
            facts["Neighbours"] = (
                f"{count(len(graph.edges), 'pair')} of strata ({origin}), "
                f"Moran's I {graph.morans_i:.2f}"
            )
        return facts
