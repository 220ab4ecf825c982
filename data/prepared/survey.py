"""`SurveyData`: the prepared data that every model is built on."""

import hashlib
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ..arrays import Array, Label, effective_size, group_means, respondents
from ..checking.area_columns import AreaColumns
from ..checking.collapsed import repeated_rows
from ..checking.covariates import Covariate
from ..checking.questions import Check
from ..checking.waves import Waves
from ..errors import DataError, count
from ..maps.given import describe_map
from ..maps.outlines import Outlines
from ..population.known import Population
from ..population.reference import Units
from ..weighting.neighbors import Graph
from .base import Prepared

_NO_AREA_COLUMNS = AreaColumns()


@dataclass(frozen=True, eq=False, repr=False)
class SurveyData(Prepared):
    """A sample with weights, strata and neighbours. Made by `prepare`; print it to see how.

    Arrays with one entry for each row are in the sample's row order, and are read-only.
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
    # field() keeps these two from taking the base's defaults.
    weighting: str = field()
    size_known: bool = field()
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
    """The outcome's known mean in each area, and any category, at an earlier time."""
    checks: tuple[Check, ...] = ()
    partial_answers: Array | None = None
    """The reference's outcomes, with NaN for the missing ones, if any are."""
    frequency: Array | None = None
    """How many respondents each row stands for, if not one. Its weight is for them all."""
    exposure: Array | None = None
    """Each row's exposure. `y` is then the count for each unit of it."""
    categories: tuple[Label, ...] = ()
    """A categorical outcome's answers. `y` is then each row's position in them."""
    is_ordinal: bool = False
    waves: Waves | None = None
    outlines: Outlines | None = None
    """The map, if one was given."""

    def __post_init__(self) -> None:
        for holder in (self, self.reference, self.neighbors, self.population, self.outlines):
            for value in vars(holder).values() if holder else ():
                if isinstance(value, np.ndarray):
                    value.flags.writeable = False

    @property
    def n(self) -> int:
        """The sample size: the respondents, over all the waves."""
        return len(self.y) if self.frequency is None else int(self.frequency.sum())

    @property
    def n_rows(self) -> int:
        """The length of the arrays. It is `n`, unless rows stand for several respondents."""
        return len(self.y)

    @cached_property
    def counts(self) -> Array:
        """The respondents in each row."""
        return np.ones(len(self.y), int) if self.frequency is None else self.frequency

    @cached_property
    def respondents(self) -> Array | slice:
        """An index that repeats rows in proportion to their respondents, as for a quantile."""
        return respondents(self.frequency)

    @property
    def n_waves(self) -> int:
        """One, if there are none."""
        return len(self.waves.labels) if self.waves else 1

    @cached_property
    def effective_size(self) -> float:
        """The effective sample size of the weights."""
        return effective_size(self.weights, self.counts)

    @cached_property
    def adjusted_weights(self) -> Array:
        """The weights w of equation 1, which sum to the effective sample size."""
        return self.weights * (self.effective_size / self.weights.sum())

    @property
    def is_binary(self) -> bool:
        """Whether the outcome is 0 or 1."""
        is_number = not self.categories and self.exposure is None
        return is_number and bool(np.all((self.y == 0) | (self.y == 1)))

    @property
    def is_share(self) -> bool:
        """Whether the estimates are shares."""
        return self.is_binary or bool(self.categories)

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
        return np.bincount(self.area, self.frequency, len(self.areas)).astype(int)

    def sums(self, values: Array, by_category: bool = True) -> Array:
        """Each respondent's value, summed by area and by `layers`."""
        codes, shape = [self.area], [len(self.areas)]
        if self.waves:
            codes, shape = [*codes, self.waves.codes], [*shape, self.n_waves]
        if self.categories and by_category:
            codes, shape = [*codes, self.y.astype(int)], [*shape, len(self.categories)]
        places = np.ravel_multi_index(codes, shape)
        return np.bincount(places, values * self.counts, np.prod(shape)).reshape(shape)

    @cached_property
    def sample_sizes(self) -> Array:
        """The respondents behind each estimate, by area and by `layers`."""
        sizes = self.sums(np.ones(1), by_category=False).astype(int)
        return sizes[..., None].repeat(len(self.categories), -1) if self.categories else sizes

    @cached_property
    def contributions(self) -> Array:
        """What each respondent adds to the area's total. A rate counts by its relative exposure."""
        if self.exposure is None:
            return self.y
        group = self.area * self.n_waves + (self.waves.codes if self.waves else 0)
        usual = group_means(group, self.exposure, len(self.areas) * self.n_waves, self.counts)
        return self.y * self.exposure / usual[group]

    @cached_property
    def sample_totals(self) -> Array:
        """The sum of their outcomes, or how many gave each answer."""
        return self.sums(np.ones(1) if self.categories else self.contributions)

    def means(self, weights: Array) -> Array:
        """The means or shares by area and `layers`, under a weight for each respondent."""
        weights = weights if self.exposure is None else weights * self.exposure
        totals = self.sums(weights if self.categories else weights * self.y)
        sizes = totals.sum(axis=-1, keepdims=True) if self.categories else self.sums(weights)
        return totals / np.where(sizes, sizes, np.nan)

    @cached_property
    def area_stratum_sizes(self) -> sparse.csr_array:
        """The sizes N_ig, sums of weights by area and stratum."""
        shape = len(self.areas), len(self.strata)
        return sparse.csr_array((self.weights, (self.area, self.stratum)), shape=shape)

    @cached_property
    def sample_means(self) -> Array:
        """The plain mean of the outcome by area and `layers`; NaN where there is no sample."""
        return self.means(np.ones(1))

    @property
    def coords(self) -> dict[str, Any]:
        """The labels of a model's dims."""
        dims = {"area": self.areas, "stratum": self.strata, "term": self.terms, "unit": self.rows}
        return dims | self.layers

    @property
    def target(self) -> Units | None:
        """The best rows to stand for the population: known counts, else the reference."""
        return self.population.cells or self.reference

    @property
    def reference_answers(self) -> Array | None:
        """The reference's outcomes, if it has any. NaN stands for a missing one."""
        whole = self.reference.y if self.reference else None
        return self.partial_answers if whole is None else whole

    @property
    def both_outcomes(self) -> Array:
        """The sample's, and then any that the reference has."""
        answers = self.reference_answers
        return self.y if answers is None else np.append(self.y, answers[~np.isnan(answers)])

    @cached_property
    def usual_exposure(self) -> float:
        """What each unit of the population is taken to have."""
        return 1.0 if self.exposure is None else np.average(self.exposure, weights=self.frequency)

    @cached_property
    def fingerprint(self) -> str:
        """A digest of the outcomes and adjusted weights, in row order."""
        rounded = self.adjusted_weights.astype(np.float32)
        others = b"".join(
            own.tobytes() for own in (self.frequency, self.exposure) if own is not None
        )
        return hashlib.sha256(self.y.tobytes() + rounded.tobytes() + others).hexdigest()

    def take(self, rows: Array | slice) -> "SurveyData":
        """The same areas and strata with other sample rows, each carrying its weight."""
        per_unit = ("y", "area", "x", "stratum", "weights", "rows", "given_stratum")
        values = {name: getattr(self, name) for name in (*per_unit, "frequency", "exposure")}
        taken = {name: own[rows] for name, own in values.items() if own is not None}
        checks = tuple(check.take(rows) for check in self.checks)
        return replace(self, **taken, checks=checks, waves=self.waves and self.waves.take(rows))

    def in_wave(self, wave: int) -> "SurveyData":
        """One wave as a survey by itself, with the reference's answers of that wave alone."""
        assert self.waves is not None
        own = replace(self.take(np.flatnonzero(self.waves.codes == wave)), waves=None)
        if (answers := self.reference_answers) is None:
            return own
        return own.answered(np.where(self.waves.reference_codes == wave, answers, np.nan))

    def in_category(self, category: int) -> "SurveyData":
        """One answer as a binary outcome."""
        own = replace(self, y=(self.y == category) * 1.0, categories=(), previous=None)
        if (answers := self.reference_answers) is None:
            return own
        return own.answered(np.where(np.isnan(answers), np.nan, answers == category))

    def answered(self, answers: Array) -> "SurveyData":
        """With these outcomes in the reference, and NaN for none."""
        reference = self.reference and replace(self.reference, y=None)
        partial = None if np.isnan(answers).all() else answers
        return replace(self, reference=reference, partial_answers=partial)

    def expanded(self, user: str) -> "SurveyData":
        """With a row for each respondent."""
        if self.frequency is None:
            return self
        own = self.take(repeated_rows(self.frequency, user))
        return replace(own, weights=own.weights / own.counts, frequency=None)

    def plain(self, user: str) -> "SurveyData":
        """The same for a method that takes one number from each respondent, at one time."""
        self.check_plain(user)
        return self.expanded(user)

    def check_plain(self, user: str) -> None:
        """Refuse what only the default model can take."""
        remedies = {
            "categories": (self.categories, "name the answers of one share with event="),
            "waves": (self.waves, "prepare one wave's rows without wave="),
            "an exposure": (self.exposure is not None, "prepare rates without exposure="),
        }
        for what, (has, remedy) in remedies.items():
            if has:
                raise DataError(
                    f"{user} cannot take data with {what}. Use the model crossed, or {remedy}."
                )

    def overview(self) -> dict[str, str]:
        """The main facts, as the printed form shows them."""
        counts, graph = self.area_counts, self.neighbors
        kind = "ordered levels" if self.is_ordinal else "categories"
        facts = {
            "Sample": count(self.n, "unit")
            + f" in {count(self.n_rows, 'row')}" * (self.frequency is not None)
            + f", outcome {self.outcome_name!r}"
            + " (binary)" * self.is_binary
            + f" ({len(self.categories)} {kind})" * bool(self.categories),
            "Areas": f"{len(self.areas):,} by {self.area_name!r}, with {counts.min():,} to "
            f"{counts.max():,} sampled units",
        }
        if len(self.areas) == 1:
            facts["Areas"] = f"one, {self.areas[0]!r}"
        facts |= describe_map(self.outlines, self.area_neighbors)
        if waves := self.waves:
            span = f"from {waves.labels[0]} to {waves.labels[-1]}"
            facts["Waves"] = f"{self.n_waves:,} by {waves.name!r}, {span}"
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
        sampled = np.bincount(self.stratum, self.frequency).astype(int)
        facts["Strata"] = f"{len(self.strata):,}, with {sampled.min():,} to {sampled.max():,} units"
        method = "equal within strata" if self.weighting == "equal" else self.weighting
        weights = (
            self.weights / self.counts / (1 if self.size_known else self.weights.sum() / self.n)
        )
        scale = f", sum {self.weights.sum():,.0f}" if self.size_known else " times their mean"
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
