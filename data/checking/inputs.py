"""Read the user's tables into arrays on shared labels."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from ..arrays import Array, Label
from ..errors import DataError, Notes, count, some
from ..limits import MAX_AREAS
from ..population.known import SIZE, Kind, population_kind
from ..reading import Labels, ReadOptions, Source, Table, align_labels, open_table
from ..reading.labels import as_label
from ..weighting.neighbors import Graph, clean_edges, edge_labels

type Missing = Literal["refuse", "drop"]


@dataclass(frozen=True)
class Columns:
    """The user's column names."""

    outcome: str
    area: str | None
    covariates: Sequence[str]
    weights: str | None = None
    strata: str | None = None
    reference_weights: str | None = None
    reference_area: str | bool = True

    def __post_init__(self) -> None:
        for argument in ("outcome", "area", "weights", "strata", "reference_weights"):
            if not isinstance(given := getattr(self, argument), str | int | np.integer | None):
                raise DataError(
                    f"{argument}= takes the name of one column, but was given a value of type "
                    f"{type(given).__name__}. Put the values in the table, and name their column."
                )
        for name in self.covariates:
            if list(self.covariates).count(name) > 1:
                raise DataError(f"Covariate {name!r} is listed twice. List it once.")
            if name == self.outcome:
                raise DataError(f"{name!r} is the outcome. Take it out of the covariates.")


@dataclass(frozen=True)
class Tables:
    """The user's tables, complete in the columns that will be used."""

    sample: Table
    kept_rows: Array
    reference: Table | None = None
    population: Table | None = None
    population_kind: Kind | None = None
    reference_area: str | None = None


def open_tables(
    sample: Source,
    reference: Source | None,
    population: Source | None,
    columns: Columns,
    missing: Missing,
    options: ReadOptions,
    notes: Notes,
) -> Tables:
    """Open each table and deal with its missing values."""
    shared = [*columns.covariates]
    own = [n for n in (columns.outcome, columns.area, columns.weights, columns.strata) if n]
    table = open_table(sample, "sample", own + shared, options, notes)
    complete = table.complete(own + shared, missing, notes)
    for name in shared:
        if table.column(name).name == table.column(columns.outcome).name:
            raise DataError(f"{name!r} is the outcome. Take it out of the covariates.")
    rows = np.arange(len(table))
    if len(complete) < len(table):
        rows = rows[~np.any([table.is_missing(name) for name in own + shared], axis=0)]
    tables = Tables(complete, rows)

    if reference is not None:
        wanted = shared + [n for n in (columns.reference_weights,) if n]
        table = open_table(reference, "reference", wanted, options, notes)
        area = columns.reference_area if isinstance(columns.reference_area, str) else None
        if columns.reference_area is True and table.has(columns.area):
            area = columns.area
        if columns.strata and (columns.weights is None or table.has(columns.strata)):
            wanted.append(columns.strata)
        area = area if columns.area else None
        complete = table.complete(wanted + ([area] if area else []), missing, notes)
        if len(complete) < len(table):
            notes.append("The dropped reference rows' weights no longer count in the population.")
        tables = replace(tables, reference=complete, reference_area=area)
    elif columns.reference_weights:
        raise DataError(
            "reference_weights= is set, but there is no reference sample. Give one (--reference), "
            "or name the sample's own weights with weights= (--weights)."
        )

    if population is not None:
        wanted = shared + [n for n in (columns.area, SIZE) if n]
        table = open_table(population, "population table", wanted, options, notes, only_wanted=True)
        kind = population_kind(table, columns.area, shared)
        needed = [] if kind == "areas" else shared
        if kind == "counts" and reference is not None:
            needed = [name for name in shared if table.has(name)]
        needed += [columns.area] if columns.area and table.has(columns.area) else []
        tables = replace(
            tables, population=table.complete(needed, None, notes), population_kind=kind
        )
    return tables


@dataclass(frozen=True)
class Areas:
    """Every area named anywhere, and each table's codes into them."""

    labels: tuple[Label, ...]
    codes: dict[str, Array] = field(default_factory=dict)
    graph: Graph | None = None


def read_areas(
    tables: Tables,
    name: str | None,
    extra: Sequence[Label] | None,
    neighbors: Table | None,
    notes: Notes,
) -> Areas:
    """Gather the areas of the sample, the reference, the population table and the map."""
    if name is None:
        if (extra is not None and len(extra)) or neighbors:
            raise DataError("areas= and area_neighbors= need area=, the sample's area column.")
        parts = {"sample": tables.sample, "population": tables.population}
        return Areas(("all",), {k: np.zeros(len(t), dtype=int) for k, t in parts.items() if t})
    columns = {"sample": tables.sample.labels(name)}
    if tables.reference and tables.reference_area:
        columns["reference"] = tables.reference.labels(tables.reference_area)
    if tables.population and (tables.population.has(name) or tables.population_kind == "areas"):
        columns["population"] = tables.population.labels(name)
    if extra is not None and len(extra):
        listed = [as_label(label) for label in ([extra] if isinstance(extra, str) else extra)]
        columns["list of areas"] = Labels(np.arange(len(listed)), listed)
    if neighbors:
        named = [label for column in columns.values() for label in column.values]
        columns["map"], columns["map's second column"] = edge_labels(neighbors, named)[1]
    for role, column in columns.items():
        if len(column.values) > MAX_AREAS:
            raise DataError(
                f"Column {name!r} of the {role} has {len(column.values):,} distinct labels; the "
                f"limit is {MAX_AREAS:,} areas. Check that it is not an ID column."
            )
    labels, aligned = align_labels(name, list(columns.values()), notes)
    codes = dict(zip(columns, aligned, strict=True))
    for role in ("reference", "map"):
        if role in codes and not np.isin(codes[role], codes["sample"]).any():
            raise DataError(
                f"The {role}'s areas ({some(columns[role].values, 3)}) are none of the sample's "
                f"({some(columns['sample'].values, 3)}). Label them alike"
                + (", or set reference_area=False." if role == "reference" else ".")
            )
    if "reference" in codes:
        notes.append(f"The reference's column {tables.reference_area!r} gives its areas.")
    unsampled = np.setdiff1d(np.arange(len(labels)), codes["sample"])
    if len(unsampled):
        notes.append(
            f"{count(len(unsampled), 'area')} with no sample will be predicted by the model "
            f"alone: {some(labels[i] for i in unsampled)}."
        )
    graph = None
    if neighbors:
        pairs = np.column_stack([codes["map"], codes["map's second column"]])
        elsewhere = [own for role, own in codes.items() if not role.startswith("map")]
        strangers = np.setdiff1d(pairs, np.concatenate(elsewhere))
        if len(strangers):
            notes.warn(
                f"The {neighbors.role} names {count(len(strangers), 'area')} that no other table "
                f"has: {some(labels[i] for i in strangers)}. They are kept as unsampled areas; "
                "if they are misspelt, correct them."
            )
        graph = Graph(len(labels), clean_edges(pairs, neighbors.role, notes))
        islands = np.flatnonzero(graph.degrees == 0)
        if len(islands):
            notes.append(f"Areas with no neighbour on the map: {some(labels[i] for i in islands)}.")
    return Areas(labels, codes, graph)
