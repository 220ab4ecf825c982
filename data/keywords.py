"""The optional keywords of `prepare`, so that its overloads need not list them."""

from collections.abc import Mapping, Sequence
from typing import Literal, TypedDict

from .arrays import Label, Seed
from .checking.availability import Available
from .checking.covariates import Bins
from .checking.events import Event
from .checking.ordering import Ordered
from .checking.previous import Previous
from .checking.questions import Checks
from .maps import MapSource
from .reading import NaValues, Source
from .weighting.reweighting import Distance
from .weighting.totals import Totals


class Keywords(TypedDict, total=False):
    """For type checkers and editors only. A test keeps it the same as the signature."""

    area: str | None
    covariates: Sequence[str]
    reference_weights: str | None
    weighting: str
    bins: Bins | None
    categorical: Sequence[str]
    event: Event | Mapping[str, Event]
    outcome_levels: Sequence[Label] | Mapping[str, Sequence[Label]] | None
    among: str | Mapping[str, str] | None
    available: Available
    frequency: str | None
    trials: str | Mapping[str, str] | None
    exposure: str | Mapping[str, str] | None
    wave: str | None
    trim: float | None
    morans_i: float
    link: Literal["logit", "probit", "cloglog"]
    propensity_classes: int
    propensity_covariates: Sequence[str] | None
    calibration: Distance | None
    totals: Totals | None
    calibration_covariates: Sequence[str] | None
    bounds: tuple[float, float] | None
    weights: str | None
    clusters: str | None
    design_strata: str | Sequence[str] | None
    strata: str | None
    neighbors: Source | None
    population: Source | Sequence[Source] | None
    population_count: str | None
    areas: Sequence[Label] | None
    area_neighbors: Source | Literal[False] | None
    map: MapSource | None
    map_key: str | None
    area_table: Source | None
    area_covariates: Sequence[str]
    nested_in: Sequence[str]
    previous: Previous
    results: Mapping[Label, str] | None
    electorate: str | None
    past_turnout: str | None
    past_vote: str | None
    seats: str | int | None
    area_names: str | None
    ordered: Ordered
    checks: Checks
    reference_area: str | bool
    reference_strata: str | Sequence[str] | None
    reference_clusters: str | None
    replicate_weights: Sequence[str] | None
    replicate_scale: float | None
    missing: Literal["refuse", "drop"]
    na_values: NaValues | None
    encoding: str | None
    decimal: str | None
    sheet: str | None
    random_seed: Seed
