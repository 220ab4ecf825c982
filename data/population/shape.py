"""What a population table's rows are: areas, cells with counts, or units."""

import re
from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Literal

import numpy as np
import pandas as pd

from ..errors import DataError, some
from ..notes import NoteKind, Notes
from ..reading import Table
from ..reading.labels import label_key

SIZE = "size"

type Kind = Literal["areas", "counts", "census"]

_COUNT_NAME = re.compile(
    r"n|freq(uency)?|counts?|pop(ulation|n)?(\W|_|\d|total|size|est|count)*|totals?|people|number"
    r"|persons|residents|inhabitants|(obs_)?value|observation|estimate"
    r"|shares?|prop(ortion)?|pct|percent(age)?|\w*weights?|wt\w*|\w*wg?t|pwgtp"
    r"|(cell|total|area)[\W_]?(n|count|size|pop\w*)|n[\W_]?(cell|pop|total|people|persons|adults)"
)
_ROUNDING = 5e-6
"""The most that a percentage with three decimals is off, as a share of 100."""
_INSPECTED_ROWS = 50_000
_EXPECTED_TWINS = 10
_MOST_DIMENSIONS = 20
_MOST_LEVELS = 120
"""The most that one dimension of a table of counts is expected to have: single years of age."""


def count_column(table: Table, given: str | None, covariates: Sequence[str]) -> str | None:
    """The name of the column of counts, if the table has one."""
    # A covariate may itself be called "size".
    usual = table.has(SIZE) and SIZE not in map(label_key, covariates)
    return given or (SIZE if usual else None)


def with_whole_counts(table: Table, name: str, notes: Notes) -> Table:
    """Read counts such as "12,345" as thousands, unless they could be percentages."""
    if table.options.decimal or pd.api.types.is_numeric_dtype(table.column(name)):
        return table
    try:
        options = (replace(table.options, decimal=mark) for mark in ".,")
        readings = [replace(table, options=given).numbers(name) for given in options]
    except DataError:
        return table
    fractions, wholes = sorted(readings, key=np.nansum)
    differs = fractions < wholes
    hundreds = np.nansum(fractions) / 100
    are_percentages = hundreds > 0.5 and abs(hundreds - round(hundreds)) <= _ROUNDING * len(table)
    if not differs.any() or are_percentages:
        return table
    example = str(table.column(name).to_numpy()[differs][0]).strip()
    told = f"In {name!r} of the {table.role}, {example!r} is read as"
    if "," in example or table.delimiter not in (None, ","):
        with suppress(DataError):
            # The table's other columns may show its decimal mark.
            return table.with_column(name, table.numbers(name))
        notes.add(NoteKind.READING, f"{told} {wholes[differs][0]:.0f}.")
        return table.with_column(name, wholes)
    # Three decimals would be written in every row, so a plain 987 beside them points to thousands.
    is_whole = bool(np.any(fractions[~differs] > 0))
    counts = wholes if is_whole else fractions
    notes.warn(
        NoteKind.READING,
        f"{told} {counts[differs][0]:g}. If that is wrong, name the decimal mark with "
        f'decimal="{"." if is_whole else ","}" (--decimal).',
    )
    return table.with_column(name, counts)


def population_kind(table: Table, area: str | None, counts: str | None) -> Kind:
    """A row per area, a row per cell with its count, or a row per unit."""
    if counts is None:
        return "census"
    one_each = len(table) == 1
    if area is not None and table.has(area):
        one_each = not table.column(area).duplicated().any()
    return "areas" if one_each else "counts"


def _holds_amounts(table: Table, name: str) -> bool:
    try:
        return bool(
            np.nanmin(table.numbers(name), initial=np.inf) >= 0 and not table.holds_labels(name)
        )
    except DataError:
        return False


def _lists_each_once(codes: pd.DataFrame) -> bool:
    """Whether no two rows agree on these columns, where among units many pairs would."""
    pairs = max(len(codes) * (len(codes) - 1) / 2, 1)
    tallies = (np.bincount(column + 1) for _, column in codes.items())
    chance = np.prod([(tally * (tally - 1) / 2).sum() / pairs for tally in tallies])
    return bool(codes.size and pairs * chance > _EXPECTED_TWINS and not codes.duplicated().any())


def _codes(table: Table, names: Sequence[str]) -> pd.DataFrame:
    """Each readable column's values, numbered."""
    codes = {}
    for name in names:
        with suppress(DataError):
            codes[label_key(name)] = pd.factorize(table.column(name))[0]
    return pd.DataFrame(codes)


def _counts_of_finer_cells(table: Table, keys: Sequence[str], amounts: Sequence[str]) -> list[str]:
    """The amounts without which the table still has one row for each cell of its classes."""
    if not amounts:
        return []
    codes = _codes(table, table.names)
    codes = codes.loc[:, (codes.max() < _MOST_LEVELS) | codes.columns.isin(map(label_key, keys))]
    if codes.shape[1] > _MOST_DIMENSIONS:
        return []
    return [
        name
        for name in amounts
        if _lists_each_once(codes.drop(columns=label_key(name), errors="ignore"))
    ]


def check_rows_are_units(
    table: Table,
    keys: Sequence[str],
    notes: Notes,
    remedy: str,
    *,
    least_rows: int = 0,
    area: str | None = None,
    not_counts: Collection[str] = (),
) -> None:
    """Refuse a "census" that is plainly a table of counts, and warn of one that may be.

    Args:
        keys: The columns that are used.
        least_rows: How many units the population is known to have at least.
        not_counts: Other columns that are known to describe a unit.
    """
    head = table.take(np.arange(min(len(table), _INSPECTED_ROWS)))
    passed = {*map(label_key, [*keys, *not_counts]), ""}
    keys = [name for name in keys if table.has(name)]
    others = [name for name in table.names if label_key(name) not in passed]
    amounts = [name for name in others if not table.has(name) or _holds_amounts(head, name)]
    named = [name for name in amounts if _COUNT_NAME.fullmatch(label_key(name))]
    suspects = some(named or amounts, 8)
    evidence = ""
    if len(table) < least_rows:
        evidence = f"it has {len(table):,} rows, and the sample {least_rows:,}"
    elif area and table.has(area) and len(table) > 1 and table.column(area).is_unique:
        evidence = "it has one row for each area"
    elif amounts and _lists_each_once(_codes(head, keys)):
        evidence = f"it has one row for each cell of {some(keys, 8)}"
    if evidence:
        hint = f" Its counts may be in {suspects}." if amounts else ""
        raise DataError(f"The {table.role} cannot be a census: {evidence}.{hint} {remedy}")
    if named := named or _counts_of_finer_cells(head, keys, amounts):
        notes.warn(
            NoteKind.POPULATION,
            f"The {table.role} is read as a census, with one unit in each of its {len(table):,} "
            f"rows, but {some(named, 8)} may hold counts. {remedy}",
        )
