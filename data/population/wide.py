"""A table with a column for each level, as a row for each cell."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array, Label
from ..checking.arguments import Columns
from ..errors import DataError, count, silenced, some
from ..notes import NoteKind, Notes
from ..reading import Table
from ..reading.cells import COMPARED_ROWS, Column, texts_of
from ..reading.labels import label_key
from .headings import NEW_LINE, Claim, Found, Words, claims_on, headings_of
from .shape import SIZE, count_column, with_whole_counts

HEADING = "heading"
"""The column that has the headings' other words, where several columns count one cell."""

_NO_COUNTS = {"margin", "error", "moe", "annotation"}
_NO_COUNTS |= {"ratio", "median", "mean", "%", "percent", "pct"}
_OF_TOTALS = {"total", "all", "persons", "population", "pop"}
_SAME_SUM = 0.005


@dataclass(frozen=True)
class _Level:
    """A column that counts one cell in each row."""

    position: int
    levels: tuple[Label, ...]
    rest: tuple[str, ...]
    """The other words of its heading."""


def long_forms(
    table: Table, sample: Table, columns: Columns, taken: Sequence[str], notes: Notes
) -> list[Table]:
    """A table for each set of covariates that the columns cross; none if they are no levels.

    Args:
        taken: The columns that have another use.
    """
    lacking = [name for name in columns.covariates if sample.has(name) and not table.has(name)]
    if not lacking or table.frame.shape[1] < 2:
        return []
    counts = count_column(table, columns.population_count, columns.covariates)
    has_counts = bool(counts and table.has(counts))
    # Beside an area's size, a covariate's column holds its mean.
    if has_counts and any(map(table.has, columns.covariates)) and _has_areas_once(table, columns):
        return []
    headings = _headings_of_numbers(table, [*taken, counts or SIZE])
    try:
        claims = claims_on(table.role, lacking, sample, headings)
    except DataError:
        if has_counts:
            return []
        raise
    claimed = {position for claim in claims for position in claim.found}
    spare = {position: words for position, words in headings.items() if position not in claimed}
    tables = []
    for crossed in _crossings(claims):
        levels = _levels(crossed, claims, headings)
        if len(crossed) == 1:
            levels += _unsampled_levels(table, levels, spare, counts if has_counts else None)
        names = [claim.name for claim in crossed]
        totals = [_numbers(table, position) for position in spare]
        if has_counts:
            totals = [table.numbers(counts or SIZE)]
        sums = _sums(table, levels)
        is_whole = any(_miss(sums, total) <= _SAME_SUM for total in totals)
        if has_counts and not is_whole:
            notes.warn(
                NoteKind.POPULATION,
                f"The {table.role} has columns for levels of {some(names)}, which do not sum to "
                f"{counts!r} and are not used. To use them, leave out {counts!r}.",
            )
            continue
        _tell(table, names, levels, notes)
        if not is_whole:
            beside = {j: headings[j] for j in headings if all(j in c.found for c in crossed)}
            _warn_of_other_columns(table, levels, spare | beside, notes)
        summed = table
        if any(_miss(sums[:1], total) <= _SAME_SUM for total in totals):
            summed, levels = _one_column_each(table, levels)
        long = _melted(summed, names, levels, claimed, counts or SIZE)
        tables.append(with_whole_counts(long, counts or SIZE, notes))
    return tables


def _has_areas_once(table: Table, columns: Columns) -> bool:
    return bool(columns.area and table.has(columns.area) and table.column(columns.area).is_unique)


def _headings_of_numbers(table: Table, taken: Sequence[str]) -> dict[int, Words]:
    """By position. A share such as sex[male] is read beside the area's size."""
    passed = set(map(label_key, taken))
    contents = Column.each_of(texts_of(table.frame.head(COMPARED_ROWS)), table.frame.shape[1])
    return {
        position: words
        for position, (name, words) in enumerate(zip(table.names, headings_of(table), strict=False))
        if contents[position].holds_figures
        and label_key(name) not in passed
        and label_key(name).split("[")[0] not in passed
    }


def _crossings(claims: Sequence[Claim]) -> list[list[Claim]]:
    """The largest sets of covariates that a heading has levels of. The smaller are their totals."""
    positions = sorted({position for claim in claims for position in claim.found})
    sets = dict.fromkeys(frozenset(c.name for c in claims if j in c.found) for j in positions)
    largest = [names for names in sets if not any(names < other for other in sets)]
    return [[claim for claim in claims if claim.name in names] for names in largest]


def _levels(
    crossed: Sequence[Claim], claims: Sequence[Claim], headings: Mapping[int, Words]
) -> list[_Level]:
    """The fullest sets of columns whose headings are otherwise alike, and that hold counts."""
    names = [claim.name for claim in crossed]
    found = {
        position: [claim.found[position] for claim in crossed]
        for position in headings
        if [claim.name for claim in claims if position in claim.found] == names
    }
    rests = _other_words(found, headings)
    by_rest: dict[tuple[str, ...], list[_Level]] = {}
    for position, rest in rests.items():
        level = _Level(position, tuple(one.level for one in found[position]), rest)
        by_rest.setdefault(rest, []).append(level)
    groups = [group for rest, group in by_rest.items() if not _NO_COUNTS.intersection(rest)]
    groups = groups or list(by_rest.values())
    fullest = {level.levels for level in max(groups, key=len)}
    return [
        level for group in groups if {one.levels for one in group} == fullest for level in group
    ]


def _other_words(
    found: Mapping[int, Sequence[Found]], headings: Mapping[int, Words]
) -> dict[int, tuple[str, ...]]:
    """Those beside the levels. A row of the header that only names each column has no say."""
    lines: dict[int, list[list[str]]] = {}
    has_level = set()
    for position, levels in found.items():
        read = {place for level in levels for place in level.places}
        lines[position] = [[]]
        for place, word in enumerate(headings[position]):
            if word == NEW_LINE:
                lines[position].append([])
            elif place in read:
                has_level.add(len(lines[position]) - 1)
            elif word.isalnum() or word == "%":
                lines[position][-1].append(word)
    rows = list(zip(*lines.values(), strict=True))
    telling = [
        number
        for number, row in enumerate(rows)
        if number in has_level or len(set(map(tuple, row))) < len(row)
    ]
    return {j: tuple(word for number in telling for word in lines[j][number]) for j in lines}


def _numbers(table: Table, position: int) -> Array:
    column = replace(table, frame=table.frame.iloc[:, [position]].set_axis([SIZE], axis=1))
    try:
        with silenced(ours_only=True):
            return with_whole_counts(column, SIZE, Notes()).numbers(SIZE)
    except DataError:
        return np.full(len(table), np.nan)


def _sums(table: Table, levels: Sequence[_Level]) -> list[Array]:
    """In each row: over all the columns, and over each set of them, which may total the others."""
    by_rest: dict[tuple[str, ...], Array] = {}
    for level in levels:
        by_rest[level.rest] = by_rest.get(level.rest, 0) + _numbers(table, level.position)
    return [np.sum(list(by_rest.values()), axis=0), *by_rest.values()]


def _miss(sums: Sequence[Array], total: Array) -> float:
    """The share of a column of totals by which the nearest of these sums misses it."""
    misses = [np.inf]
    for summed in sums:
        known = ~np.isnan(summed + total)
        if total[known].any():
            misses.append(np.abs(summed - total)[known].sum() / np.abs(total[known]).sum())
    return float(min(misses))


def _unsampled_levels(
    table: Table, levels: Sequence[_Level], spare: Mapping[int, Words], counts: str | None
) -> list[_Level]:
    """Other columns are levels too, if a column of totals before or after them counts them."""
    totals = {position: _numbers(table, position) for position in spare}
    if counts:
        totals[list(table.frame.columns).index(table.column(counts).name)] = table.numbers(counts)
    first = levels[0].position
    (summed, *_) = _sums(table, levels)
    for place, total in totals.items():
        start, stop = (place, table.frame.shape[1]) if place < first else (first, place)
        others = [position for position in spare if start < position < stop]
        miss = _miss([summed + sum(totals[j] for j in others)], total)
        if miss < min(_SAME_SUM, _miss([summed], total)):
            return [_Level(j, (table.names[j],), levels[0].rest) for j in others]
    return []


def _one_column_each(table: Table, levels: Sequence[_Level]) -> tuple[Table, list[_Level]]:
    """Add up the columns of one cell, such as the men and the women of an age."""
    by_cell: dict[tuple[Label, ...], list[_Level]] = {}
    for level in levels:
        by_cell.setdefault(level.levels, []).append(level)
    frame = table.frame.copy(deep=False)
    for same in by_cell.values():
        if len(same) > 1:
            frame.isetitem(same[0].position, sum(_numbers(table, one.position) for one in same))
    return replace(table, frame=frame), [replace(same[0], rest=()) for same in by_cell.values()]


def _tell(table: Table, names: Sequence[str], levels: Sequence[_Level], notes: Notes) -> None:
    used = [level.position for level in levels]
    notes.add(
        NoteKind.POPULATION,
        f"The {table.role} has a column for each level of {' by '.join(map(repr, names))}: "
        f"{count(len(used), 'column')}, from {table.names[min(used)]!r} to "
        f"{table.names[max(used)]!r}, were read as counts.",
    )


def _warn_of_other_columns(
    table: Table, levels: Sequence[_Level], spare: Mapping[int, Words], notes: Notes
) -> None:
    used = {level.position for level in levels}
    others = [
        table.names[position]
        for position, words in spare.items()
        if position not in used
        and position > 0
        and not (_NO_COUNTS | _OF_TOTALS).intersection(words)
    ]
    if others:
        notes.warn(
            NoteKind.LEFT_OUT,
            f"The {table.role} has other columns of numbers, which are not read as levels "
            f"and not counted: {some(others)}. If any counts people, add it to a level's column.",
            what=f"the columns {some(others)}",
        )


def _melted(
    table: Table, names: Sequence[str], levels: Sequence[_Level], claimed: set[int], counts: str
) -> Table:
    positions = [level.position for level in levels]
    kept = [
        position
        for position, name in enumerate(table.frame.columns)
        if position not in {*claimed, *positions} and label_key(name) != label_key(counts)
    ]
    rows = np.repeat(np.arange(len(table)), len(levels))
    long = replace(table, frame=table.frame.iloc[:, kept], descriptions=()).take(rows)
    for place, name in enumerate(names):
        labels = np.array([level.levels[place] for level in levels], dtype=object)
        long = long.with_column(name, np.tile(labels, len(table)))
    rests = {level.rest for level in levels}
    if len(rests) > 1:
        shared = set.intersection(*map(set, rests))
        texts = [
            " ".join(word for word in level.rest if word not in shared) or "all" for level in levels
        ]
        long = long.with_column(HEADING, np.tile(np.array(texts, dtype=object), len(table)))
    values = table.frame.iloc[:, positions].to_numpy().ravel()
    role = f"{table.role} by {' and '.join(map(repr, names))}"
    return replace(long, role=role).with_column(counts, values)
