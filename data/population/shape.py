"""What a population table's rows are: areas, cells with counts, or units."""

import re
from collections.abc import Collection, Sequence
from typing import Literal

import numpy as np
import pandas as pd

from ..errors import DataError, Notes, some
from ..reading import Table
from ..reading.labels import label_key

SIZE = "size"

type Kind = Literal["areas", "counts", "census"]

_COUNT_NAME = re.compile(
    r"n|freq(uency)?|counts?|pop(ulation|n)?(\W|_|\d|total|size|est|count)*|totals?|people|number"
    r"|shares?|prop(ortion)?|pct|percent(age)?|weights?|wg?t|perwt|pwgtp"
    r"|(cell|total|area)[\W_]?(n|count|size|pop\w*)|n[\W_]?(cell|pop|total|people|persons|adults)"
)
_INSPECTED_ROWS = 50_000
_EXPECTED_TWINS = 10


def count_column(table: Table, given: str | None, covariates: Sequence[str]) -> str | None:
    """The name of the column of counts, if the table has one."""
    # A covariate may itself be called "size".
    usual = table.has(SIZE) and SIZE not in map(label_key, covariates)
    return given or (SIZE if usual else None)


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


def _lists_each_once(table: Table, keys: Sequence[str]) -> bool:
    """Whether no two rows agree on these columns, where among units many pairs would."""
    if not keys:
        return False
    codes = pd.DataFrame({index: table.labels(name).codes for index, name in enumerate(keys)})
    pairs = max(len(codes) * (len(codes) - 1) / 2, 1)
    tallies = (column.value_counts() for _, column in codes.items())
    chance = np.prod([(tally * (tally - 1) / 2).sum() / pairs for tally in tallies])
    return bool(pairs * chance > _EXPECTED_TWINS and not codes.duplicated().any())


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
    keys, passed = (
        [name for name in keys if table.has(name)],
        {*map(label_key, [*keys, *not_counts]), ""},
    )
    others = [name for name in table.names if label_key(name) not in passed]
    amounts = [name for name in others if not table.has(name) or _holds_amounts(head, name)]
    named = [name for name in amounts if _COUNT_NAME.fullmatch(label_key(name))]
    suspects, evidence = some(named or amounts, 8), ""
    if len(table) < least_rows:
        evidence = f"it has {len(table):,} rows, and the sample {least_rows:,}"
    elif area and table.has(area) and len(table) > 1 and table.column(area).is_unique:
        evidence = "it has one row for each area"
    elif amounts and _lists_each_once(head, keys):
        evidence = f"it has one row for each cell of {some(keys, 8)}"
    if evidence:
        hint = f" Its counts may be in {suspects}." if amounts else ""
        raise DataError(f"The {table.role} cannot be a census: {evidence}.{hint} {remedy}")
    words = [
        n
        for n in others
        if n not in amounts and n not in table.unreadable and _holds_words(head, n)
    ]
    if named or (amounts and words and _lists_each_once(head, [*keys, *words])):
        notes.warn(
            f"The {table.role} is read as a census, with one unit in each of its {len(table):,} "
            f"rows, but {suspects} may hold counts. {remedy}"
        )


def _holds_words(table: Table, name: str) -> bool:
    try:
        return table.holds_labels(name)
    except DataError:
        return False
