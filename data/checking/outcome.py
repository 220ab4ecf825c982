"""The outcome column: numbers, or two values recognised as a yes and a no."""

from collections.abc import Sequence

import numpy as np

from ..arrays import Array, Label, spread_over
from ..errors import DataError, Notes, count, some
from ..reading import Table, align_labels
from ..reading.labels import TRUTH, label_key
from .missing_codes import checked_numbers, note_coded_labels

_LEAST_ANSWERED = 0.5


def read_outcome(
    name: str, tables: Sequence[Table], event: Label | None, notes: Notes
) -> list[Array]:
    """The outcome in each table. A two-valued outcome becomes 0 and 1."""
    first = tables[0]
    # Spellings aside, only a column with few distinct cells can be two-valued.
    column = first.column(name)
    if event is not None or all(part.nunique() <= 12 for part in (column.head(1000), column)):
        levels, codes = align_labels(name, [table.labels(name) for table in tables], Notes())
        keys = [label_key(level) for level in levels]
        yes_or_no = all(key in TRUTH for key in keys)
        if event is None and not yes_or_no and len(levels) == 2:
            event = _label_of_one(name, first)
        if event is not None or len(levels) == 2 or yes_or_no:
            values = _indicator(name, levels, event, notes)
            for table in tables:
                note_coded_labels(table, name, notes, answers=True, but=event)
            return _varying(name, first, [values[own] for own in codes])
    remedy = "For the share with one label, name that label with event= (--event)."
    return _varying(name, first, [checked_numbers(table, name, notes, remedy) for table in tables])


def read_both_outcomes(
    name: str, sample: Table, reference: Table | None, event: Label | None, notes: Notes
) -> tuple[Array, Array | None]:
    """The sample's outcome, and any that the reference has, with NaN where it is missing."""
    if not (reference and reference.has(name)):
        return read_outcome(name, [sample], event, notes)[0], None
    answered = ~reference.is_missing(name)
    told = f"The reference's {name!r}"
    gaps = f"{told} is missing in {count(int((~answered).sum()), 'row')}"
    if answered.mean() < _LEAST_ANSWERED:
        notes.append(f"{gaps}, too many for the rest to be a probability sample: not used.")
        return read_outcome(name, [sample], event, notes)[0], None
    try:
        y, answers = read_outcome(name, [sample, reference.take(answered)], event, notes)
    except DataError as error:
        if answered.all():
            raise
        y = read_outcome(name, [sample], event, notes)[0]
        notes.warn(f"{told} is not used. {error}")
        return y, None
    if np.isin(y, (0, 1)).all() and len(others := np.setdiff1d(answers, (0, 1))):
        notes.warn(
            f"{told} has {some(others.tolist())} besides 0 and 1, and is not used. If those mean "
            "no answer, name them in na_values= (--na-values)."
        )
        return y, None
    if not answered.all():
        notes.append(f"{gaps}. crossed takes them to be like the rest, given their covariates.")
    return y, spread_over(answered, answers)


def _label_of_one(name: str, table: Table) -> Label | None:
    """In a column of zeros and ones with value labels, the label of the ones."""
    column = table.column(name)
    if str(column.name) not in table.value_labels or set(column) != {0, 1}:
        return None
    labels = table.labels(name)
    return labels.values[labels.codes[np.argmax(column.to_numpy() == 1)]]


def _indicator(name: str, levels: Sequence[Label], event: Label | None, notes: Notes) -> Array:
    keys = [label_key(level) for level in levels]
    if event is None and all(key in TRUTH for key in keys):
        notes.append(f"{name!r} is binary, so the estimates are proportions.")
        return np.array([TRUTH[key] for key in keys])
    if event is None:
        event = levels[-1]
        notes.warn(
            f"{name!r} has two values, {some(levels)}, so the estimates are the share with "
            f"{event!r}. Choose the other with event= (--event)."
        )
    elif label_key(event) in keys:
        notes.append(f"The estimates are the share with {name!r} equal to {event!r}.")
    else:
        raise DataError(f"Column {name!r} is never {event!r}. Choose event= from {some(levels)}.")
    return np.array([float(key == label_key(event)) for key in keys])


def _varying(name: str, table: Table, columns: list[Array]) -> list[Array]:
    if np.ptp(columns[0]) == 0:
        problem = f"has the same value, {table.column(name).iloc[0]},"
        remedy = "There is nothing to estimate: check that this is the outcome."
        table.refuse(name, np.ones(len(table), dtype=bool), problem, remedy)
    return columns
