"""One set of labels for the areas of every table, and the map among them."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ..arrays import Array, Label, as_list
from ..errors import DataError, count, some
from ..limits import MAX_AREAS
from ..notes import NoteKind, Notes
from ..reading import Labels, align_labels
from ..reading.labels import as_label, not_among
from ..weighting.neighbors import Graph, clean_edges, read_pairs
from .inputs import Tables
from .missing_codes import note_coded_labels

_ENDS = ("map", "map's second column")


@dataclass(frozen=True)
class Areas:
    """Every area named anywhere, and each table's codes into them."""

    labels: tuple[Label, ...]
    codes: dict[str, Array] = field(default_factory=dict)
    graph: Graph | None = None


def _named_areas(
    tables: Tables, name: str, extra: Sequence[Label] | None, notes: Notes
) -> dict[str, Labels]:
    """The areas of each table and list, without those where nobody lives."""
    sources = {"sample": (tables.sample, name)}
    if tables.reference and tables.reference_area:
        sources["reference"] = tables.reference, tables.reference_area
    if tables.population and tables.population.has(name):
        sources["population"] = tables.population, name
    columns = {role: table.labels(heading) for role, (table, heading) in sources.items()}
    for role, column in columns.items():
        if len(column.values) > MAX_AREAS:
            raise DataError(
                f"Column {name!r} of the {role} has {len(column.values):,} distinct labels; the "
                f"limit is {MAX_AREAS:,} areas. Check that it is not an ID column."
            )
    # An area that the population has is real, whatever its code.
    if "population" not in sources:
        for table, heading in sources.values():
            note_coded_labels(table, heading, notes, digits=2)
    named = [label for column in columns.values() for label in column.values]
    if empty := not_among(tables.empty_areas, named):
        notes.add(
            NoteKind.AREAS,
            f"Left out {count(len(empty), 'area')} with no population: {some(empty)}.",
        )
    listed = [as_label(label) for label in as_list(extra) if label is not None]
    if listed := not_among(listed, empty):
        columns["list of areas"] = Labels(np.arange(len(listed)), listed)
    # A population table lists all the areas, so an area table adds none to it.
    if tables.area_table and "population" not in sources:
        described = tables.area_table.complete([name], None, notes).labels(name)
        columns["area table"] = described
        named = [*named, *described.values]
    if tables.area_neighbors:
        pairs, ends = read_pairs(tables.area_neighbors, [*named, *listed], empty)
        columns |= dict(zip(_ENDS, map(pairs.labels, ends), strict=True))
    return columns


def read_areas(
    tables: Tables, name: str | None, extra: Sequence[Label] | None, notes: Notes
) -> Areas:
    """Gather the areas of the sample, the reference, the population table and the map."""
    if name is None:
        if (extra is not None and np.size(extra)) or tables.area_neighbors:
            raise DataError("areas= and area_neighbors= need area=, the sample's area column.")
        parts = {"sample": tables.sample, "population": tables.population}
        zeros = {role: np.zeros(len(table), dtype=int) for role, table in parts.items() if table}
        return Areas(("all",), zeros)
    columns = _named_areas(tables, name, extra, notes)
    labels, aligned = align_labels(name, list(columns.values()), notes)
    if len(labels) > MAX_AREAS:
        raise DataError(
            f"The tables name {len(labels):,} areas in all; the limit is {MAX_AREAS:,} areas. "
            "Check that they label areas alike."
        )
    codes = dict(zip(columns, aligned, strict=True))
    for role in ("reference", "map", "area table"):
        if role in codes and not np.isin(codes[role], codes["sample"]).any():
            raise DataError(
                f"The {role}'s areas ({some(columns[role].values, 3)}) are none of the sample's "
                f"({some(columns['sample'].values, 3)}). Label them alike"
                + (", or set reference_area=False." if role == "reference" else ".")
            )
    if "reference" in codes:
        notes.add(
            NoteKind.AREAS, f"The reference's column {tables.reference_area!r} gives its areas."
        )
    if lost := not_among(tables.dropped_areas, [*labels, *tables.empty_areas]):
        notes.add(
            NoteKind.AREAS, f"Left out {count(len(lost), 'area')} with no row left: {some(lost)}."
        )
    unsampled = np.setdiff1d(np.arange(len(labels)), codes["sample"])
    if len(unsampled):
        notes.add(
            NoteKind.AREAS,
            f"{count(len(unsampled), 'area')} with no sample will be predicted by the model "
            f"alone: {some(labels[i] for i in unsampled)}.",
        )
    if tables.area_neighbors is None:
        return Areas(labels, codes)
    return Areas(labels, codes, _map(tables.area_neighbors.role, labels, codes, notes))


def _map(role: str, labels: Sequence[Label], codes: dict[str, Array], notes: Notes) -> Graph:
    pairs = np.column_stack([codes[end] for end in _ENDS])
    elsewhere = [named for source, named in codes.items() if source not in _ENDS]
    strangers = np.setdiff1d(pairs, np.concatenate(elsewhere))
    if len(strangers):
        notes.warn(
            NoteKind.AREAS,
            f"The {role} names {count(len(strangers), 'area')} that no other table has: "
            f"{some(labels[i] for i in strangers)}. They are kept as unsampled areas; if they are "
            "misspelt, correct them.",
        )
    graph = Graph(len(labels), clean_edges(pairs, role, notes))
    islands = np.flatnonzero(graph.degrees == 0)
    if len(islands):
        notes.add(
            NoteKind.AREAS,
            f"Areas with no neighbour on the map: {some(labels[i] for i in islands.tolist())}.",
        )
    return graph
