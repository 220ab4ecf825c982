"""Open the population's tables as they were downloaded, and give each a row for each cell."""

from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ..arrays import Label, row_codes
from ..checking.arguments import Columns, as_names
from ..errors import DataError
from ..notes import NoteKind, Notes
from ..reading import Source, Table, open_table
from ..reading.formats import names_in_large_file
from ..reading.labels import found_among, label_key
from .bands import read_bands, words_of
from .shape import SIZE, count_column, with_whole_counts
from .size import MOST_PERCENT, share_total
from .wide import long_forms

_LEAST_BLANKS = 0.4
"""A label that spans two rows leaves half of its column blank, or less beside a row of totals."""


def open_population(
    source: Source | Sequence[Source] | None,
    sample: Table,
    columns: Columns,
    of_areas: Sequence[str],
    notes: Notes,
) -> tuple[Table | None, list[Table] | None]:
    """The one table, or else the margins."""
    if source is None:
        return None, None
    is_listed = isinstance(source, list | tuple)
    sources: dict[str, Source] = {"population table": source}
    if isinstance(source, list | tuple):
        sources = {f"population's margin {number}": one for number, one in enumerate(source, 1)}
    taken = [*as_names(columns.area), *columns.covariates, *of_areas, *as_names(columns.wave)]
    margins = []
    for role, one in sources.items():
        table = _open(one, role, sample, columns, taken, notes)
        by_level = long_forms(table, sample, columns, taken, notes)
        if not (is_listed or by_level):
            return table, None
        margins += by_level or [table]
    return None, margins


def _is_census(names: Collection[str], columns: Columns) -> bool:
    keys = set(map(label_key, names))
    covariates = set(map(label_key, columns.covariates))
    has_counts = columns.population_count is not None or SIZE in keys - covariates
    return bool(keys) and covariates <= keys and not has_counts


def _open(
    source: Source,
    role: str,
    sample: Table,
    columns: Columns,
    taken: Sequence[str],
    notes: Notes,
) -> Table:
    keys = [*as_names(columns.area), *columns.covariates]
    wanted = [*keys, columns.population_count or SIZE]
    # In a table of counts, any column may hold levels or totals.
    only_wanted = _is_census(names_in_large_file(source, wanted), columns)
    table = open_table(
        source, role, wanted, sample.options, notes, optional=taken, only_wanted=only_wanted
    )
    if _is_census(table.names, columns):
        return table
    for name in filter(sample.has, keys):
        table = _with_column_found(
            table, name, sample, name == columns.area, [*wanted, *taken], notes
        )
    counts = count_column(table, columns.population_count, columns.covariates)
    if counts and table.has(counts):
        table = with_whole_counts(table, counts, notes)
    return _filled_down(table, list(filter(table.has, keys)), notes)


def _with_column_found(
    table: Table, name: str, sample: Table, is_area: bool, taken: Sequence[str], notes: Notes
) -> Table:
    """A download has names of its own. A column serves if it plainly holds the sample's labels."""
    if table.has(name):
        return table
    sampled = sample.labels(name).values
    # Small numbers, and a yes or a no, are in many columns by chance.
    if is_area and (len(sampled) < 3 or min(len(str(label)) for label in sampled) < 3):
        return table
    passed = set(map(label_key, taken))
    for place, heading in enumerate(table.names):
        if label_key(heading) in passed or not (is_area or _mentions(heading, name)):
            continue
        with suppress(DataError):
            column = replace(table, frame=table.frame.iloc[:, [place]])
            labels = column.labels(heading).values
            has_labels = bool(found_among(sampled, labels).all())
            if (is_area and has_labels) or (not is_area and _are_levels(labels, has_labels)):
                text = f"Column {heading!r} of the {table.role} is taken as {name!r}."
                notes.add(NoteKind.READING, text)
                return table.renamed(place, name)
    return table


def _are_levels(labels: Sequence[Label], are_sampled: bool) -> bool:
    """Words that the sample has, or bands. Plain numbers may be the codes of either."""
    if all(isinstance(label, int) for label in labels):
        return False
    return are_sampled or 2 * sum(map(bool, read_bands(labels))) > len(labels)


def _mentions(heading: str, name: str) -> bool:
    """As "Age (6 categories)" does "age". "Median age" and "age[65+]" are something else."""
    words = words_of(name)
    return "[" not in heading and words_of(heading)[: len(words)] == words


def _filled_down(table: Table, keys: Sequence[str], notes: Notes) -> Table:
    """A label that is written once serves the rows below it, if that makes each cell another."""
    filled = table
    names = []
    for name in keys:
        blank = table.is_missing(name)
        if blank.mean() >= _LEAST_BLANKS and not blank[0]:
            above = np.maximum.accumulate(np.where(blank, 0, np.arange(len(table))))
            column = table.labels(name)
            values = np.array(column.values, dtype=object)[column.codes[above]]
            filled = filled.with_column(name, values)
            names.append(name)
    if not names or row_codes(*(filled.labels(key).codes for key in keys)).max() + 1 < len(table):
        return table
    for name in names:
        text = f"In {name!r} of the {table.role}, each blank cell takes the label above it."
        notes.add(NoteKind.READING, text)
    return filled


def margin_with_sizes(margins: Sequence[Table], columns: Columns) -> Table:
    """The first margin with areas and counts, or the nearest to that."""

    def merit(table: Table) -> tuple[bool, bool]:
        by_area = table.has(columns.area)
        counts = np.nan_to_num(table.numbers(columns.population_count or SIZE))
        codes = table.labels(columns.area or "").codes + 1 if by_area else np.zeros(len(table), int)
        totals = np.bincount(codes, counts)
        if totals.max() > MOST_PERCENT:
            return by_area, True
        holds_shares = share_total(totals[totals > 0]) or totals.sum() < 1.02
        return by_area, not holds_shares

    return max(margins, key=merit)
