"""The waves of a repeated survey: their labels, and how far apart they lie."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ..arrays import Array, Label
from ..errors import DataError, count, some
from ..limits import MAX_AREAS, MAX_WAVES
from ..notes import NoteKind, Notes
from ..reading import Table, align_labels
from ..reading.labels import not_among, positions_among
from ..reading.numbers import parse_numbers
from .covariates import Covariate
from .inputs import Tables
from .missing_codes import note_coded_labels
from .ordering import with_orders

_YEAR_FIRST = re.compile(r"\d{4}[-/]\d\d?([-/]\d\d?( \d\d:\d\d:\d\d(\.\d+)?)?)?")
_NAMED_MONTH = re.compile(
    r"(\d\d?[ -])?(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*[ -](\d\d?,? )?\d{4}",
    re.IGNORECASE,
)
_QUARTER = re.compile(r"(\d{4})[- ]?Q([1-4])", re.IGNORECASE)
_ISO_WEEK = re.compile(r"(\d{4})-?W(\d\d)", re.IGNORECASE)
_OTHER_DATE = re.compile(r"\d{1,4}[/.-]\d{1,2}([/.-]\d{1,4})?")


@dataclass(frozen=True)
class Waves:
    """The times at which the sample was taken, first to last."""

    name: str
    labels: tuple[Label, ...]
    times: Array
    """From 0, in units of the median gap."""
    codes: Array
    """Each row's position in `labels`."""
    reference_codes: Array | None = None
    """The same for the reference, if it has the column; -1 for a wave that the sample lacks."""

    def take(self, rows: Array | slice) -> "Waves":
        """For other rows of the sample."""
        return replace(self, codes=self.codes[rows])


def _days(text: str) -> float:
    if found := _QUARTER.fullmatch(text):
        text = f"{found[1]}-{3 * int(found[2]) - 2:02}"
    if found := _ISO_WEEK.fullmatch(text):
        return pd.Timestamp.fromisocalendar(int(found[1]), int(found[2]), 1).timestamp() / 86_400
    is_date = _YEAR_FIRST.fullmatch(text) or _NAMED_MONTH.fullmatch(text)
    return pd.Timestamp(text).timestamp() / 86_400 if is_date else np.nan


def _times(name: str, labels: Sequence[Label], table: Table, notes: Notes) -> Array | None:
    """The waves' times, if their labels are all numbers or all dates."""
    texts = list(map(str, labels))
    numbers = parse_numbers(pd.Series(texts), table.options.decimal or ".")
    try:
        if all(re.fullmatch(r"(19|20)\d\d(0[1-9]|1[0-2])([0-3]\d)?", text) for text in texts):
            notes.add(
                NoteKind.WAVES, f"{name!r} is read as dates, written like 202103 or 20210331."
            )
            texts = ["-".join(filter(None, (t[:4], t[4:6], t[6:]))) for t in texts]
        elif all(re.fullmatch(r"(19|20)\d\d(0[1-9]|[1-4]\d|5[0-3])", text) for text in texts):
            notes.add(
                NoteKind.WAVES,
                f"{name!r} is read as years with their ISO weeks, written like 202151.",
            )
            texts = [f"{text[:4]}-W{text[4:]}" for text in texts]
        elif np.isfinite(numbers).all():
            return numbers
        days = np.array(list(map(_days, texts)))
    except ValueError as error:
        raise DataError(
            f"Column {name!r} has a date that does not exist ({error}). Write dates as year, "
            f"month and day, like 2021-03-31, or list the waves in ordered={{{name!r}: [...]}}."
        ) from None
    return None if np.isnan(days).any() else days


def _ranks(
    name: str, labels: Sequence[Label], order: list | None, table: Table, notes: Notes
) -> Array:
    """Equal gaps, in the order that is given or that the labels show."""
    has_order = order is not None or table.is_ordered(name)
    numbers = [re.findall(r"\d+", str(label)) for label in labels]
    wordings = {re.sub(r"\d+", "", str(label)) for label in labels}
    is_numbered = len(wordings) == 1 and all(len(found) == 1 for found in numbers)
    if not (has_order or is_numbered or table.labelled_codes(name)):
        dates = "Write dates like 2021-03-31" if _OTHER_DATE.match(str(labels[0])) else ""
        raise DataError(
            f"The waves in {name!r} ({some(labels)}) show no order. "
            f"{dates or 'Give numbers, or dates like 2021-03-31'}; or list them from first to "
            f"last, as in ordered={{{name!r}: [...]}} (--ordered NAME=FIRST,SECOND,...)."
        )
    if is_numbered and not has_order:
        return np.array([float(found[0]) for found in numbers])
    named = Covariate(name, tuple(map(str, labels)))
    notes.add(NoteKind.WAVES, f"The waves in {name!r} are taken as equally far apart.")
    return np.array(with_orders([named], {name: order}, table, notes)[0].ranks, float)


def read_waves(tables: Tables, name: str, order: list | None, areas: int, notes: Notes) -> Waves:
    """The sample's waves, and the reference's if it has them."""
    sample = tables.sample
    labels, (codes,) = align_labels(name, [sample.labels(name)], notes)
    if len(labels) > MAX_WAVES or len(labels) * areas > MAX_AREAS:
        raise DataError(
            f"Column {name!r} has {len(labels):,} waves, for {count(areas, 'area')}; the limits "
            f"are {MAX_WAVES} waves, and {MAX_AREAS:,} areas times waves. Group the times, as "
            "days into weeks."
        )
    if len(labels) == 1:
        raise DataError(f"Column {name!r} has one wave, {some(labels)}. Leave out wave= (--wave).")
    note_coded_labels(sample, name, notes, digits=2)
    times = None if order is not None else _times(name, labels, sample, notes)
    if times is None or sample.is_ordered(name):
        told = Notes()
        ranks = _ranks(name, labels, order, sample, told)
        # An ordered factor's numbers give the gaps, unless they contradict it as 11, 12, 1 do.
        if times is None or np.any(np.diff(times[np.argsort(ranks)]) < 0):
            times = ranks
            notes.extend(told)
    by_time = np.argsort(times, kind="stable")
    labels = tuple(labels[i] for i in by_time)
    gaps = np.diff(times[by_time])
    if not gaps.all():
        same = labels[np.argmin(gaps) :][:2]
        raise DataError(f"In {name!r}, {some(same)} are one time. Write each wave in one way.")
    if lost := not_among(tables.dropped_waves, labels):
        notes.add(
            NoteKind.WAVES, f"Left out {count(len(lost), 'wave')} with no row left: {some(lost)}."
        )
    gaps /= np.median(gaps)
    if gaps.max() > 1.2 * gaps.min():
        notes.add(
            NoteKind.WAVES,
            f"The gaps between waves run from {gaps.min():.2g} to {gaps.max():.3g} times the "
            "usual.",
        )
    waves = Waves(
        name, labels, np.cumulative_sum(gaps, include_initial=True), np.argsort(by_time)[codes]
    )
    if not (tables.reference and tables.reference.has(name)):
        return waves
    column = tables.reference.labels(name)
    positions = np.append(positions_among(column.values, labels), -1)
    return replace(waves, reference_codes=positions[column.codes])


def answers_in_waves(
    answers: Array | None, waves: Waves, outcome: str, notes: Notes
) -> Array | None:
    """The reference's outcomes that belong to one of the sample's waves."""
    if answers is None:
        return None
    if waves.reference_codes is None or np.all(waves.reference_codes < 0):
        notes.warn(
            NoteKind.WAVES,
            f"The reference's {outcome!r} is not used, since none of its rows is in a wave of the "
            f"sample. To use it, give the reference a column {waves.name!r} with those waves: "
            f"{some(waves.labels)}.",
        )
        return None
    dated = waves.reference_codes >= 0
    if not dated.all():
        notes.warn(
            NoteKind.WAVES,
            f"The reference's {outcome!r} is not used in {count(int((~dated).sum()), 'row')} whose "
            f"{waves.name!r} is no wave of the sample.",
        )
    return np.where(dated, answers, np.nan)
