"""When a wave was, from a label that is a number, a date, a month, a week or a span of years."""

import datetime
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..arrays import Array, Label
from ..errors import DataError
from ..notes import NoteKind, Notes
from ..reading.labels import Labelled
from ..reading.numbers import parse_numbers

_YEAR = r"(?P<year>(?:19|20)\d\d)"
_YEAR_FIRST = re.compile(r"\d{4}[-/]\d\d?([-/]\d\d?( \d\d:\d\d:\d\d(\.\d+)?)?)?")
_NAMED_MONTH = re.compile(
    r"(\d\d?[ -])?(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*[ -](\d\d?,? )?\d{4}",
    re.IGNORECASE,
)
_WEEK_WORD = r"(?:w|wk|week|kw|ew)\.? ?"
_EXCEL_ORIGIN = datetime.date(1899, 12, 30)
_EXCEL_DAYS = range(32_874, 54_789)
"""1990 to 2049."""
_WEEKS_IN_YEAR = 52
_LEAP = 6


@dataclass(frozen=True)
class _Reading:
    """The waves' times, with how they were read if that is worth telling."""

    times: Array
    how: str = ""
    is_guess: bool = False


def with_excel_dates(name: str, labels: Sequence[Label], notes: Notes) -> tuple[Label, ...]:
    """Excel's numbers for days, such as 45292, as dates. The number still names its wave."""
    numbers = {label: int(label) for label in labels if str(label).isdecimal()}
    dates = [label for label in labels if _YEAR_FIRST.fullmatch(str(label))]
    are_days = bool(numbers) and all(number in _EXCEL_DAYS for number in numbers.values())
    if not are_days or len(numbers) + len(dates) < len(labels):
        return tuple(labels)
    shown = {
        label: Labelled(str(_EXCEL_ORIGIN + datetime.timedelta(number)), number)
        for label, number in numbers.items()
    }
    label, date = next(iter(shown.items()))
    notes.add(NoteKind.WAVES, f"{name!r} is read as Excel's numbers for days: {label} is {date}.")
    return tuple(shown.get(label, label) for label in labels)


def _parts(pattern: str, texts: Sequence[str]) -> tuple[Array, list[str]] | None:
    """Each text's year and its part of that year, if all have the pattern."""
    found = [re.fullmatch(pattern, text, re.IGNORECASE) for text in texts]
    matches = [match for match in found if match]
    if len(matches) < len(texts):
        return None
    # As a decimal, 1.2020 has lost its last digit.
    years = np.array([int(match["year"].ljust(4, "0")) for match in matches])
    return years, [match["part"] for match in matches]


def _spans_of_years(texts: Sequence[str]) -> _Reading | None:
    found = _parts(rf"(?:FY ?)?{_YEAR} ?[-/\u2013] ?(?P<part>\d\d|\d{{4}})", texts)
    if found is None:
        return None
    years, ends = found
    if any(int(end) % 100 != (year + 1) % 100 for year, end in zip(years, ends, strict=True)):
        return None
    return _Reading(years * 1.0, "years that run into the next")


def _compact_dates(texts: Sequence[str]) -> _Reading | None:
    if not all(re.fullmatch(rf"{_YEAR}(0[1-9]|1[0-2])([0-3]\d)?", text) for text in texts):
        return None
    dates = ["-".join(filter(None, (text[:4], text[4:6], text[6:]))) for text in texts]
    return _Reading(np.array(list(map(_days, dates))), "dates")


def _months(texts: Sequence[str]) -> _Reading | None:
    """As 11.2023 or 2023.11, which must not be sorted as decimals."""
    month = r"(?P<part>0?[1-9]|1[0-2])"
    month_first = _parts(rf"{month}[-./,](?P<year>(?:19|20)\d\d?)", texts)
    month_first = month_first or _parts(rf"{month}{_YEAR}", texts)
    found = month_first or _parts(rf"{_YEAR}(?:[.,m]|(?=[1-4]$)){month}", texts)
    if found is None:
        return None
    years, parts = found
    months = np.array(list(map(int, parts)))
    if all(len(part) == 1 for part in parts):
        if months.max() <= 4 and np.ptp(years):
            return _parts_of_years(years, months)
        if not month_first and "m" not in texts[0].lower():
            return None
    is_guess = False
    # As a decimal, 2023.10 is 2023.1.
    if not month_first and "1" in parts and "10" not in parts and not _is_unpadded(parts):
        is_guess = not any(part.startswith("0") for part in parts)
        months = _with_octobers(years, months, np.array(parts) == "1", is_guess)
    days = [_days(f"{year}-{month:02}") for year, month in zip(years, months, strict=True)]
    return _Reading(np.array(days), "months", is_guess)


def _is_unpadded(parts: Sequence[str]) -> bool:
    return any(len(part) == 1 and part != "1" for part in parts)


def _with_octobers(years: Array, months: Array, unclear: Array, may_be_january: bool) -> Array:
    """Where nothing shows which is meant, the month that keeps the waves closest together."""
    octobers = np.where(unclear, 10, months)
    if may_be_january and np.ptp(12 * years + months) < np.ptp(12 * years + octobers):
        return months
    return octobers


def _parts_of_years(years: Array, parts: Array) -> _Reading:
    each_year = 2 if parts.max() <= 2 else 4
    how = "half-years" if each_year == 2 else "quarters"
    return _Reading(years * each_year + parts * 1.0, how, is_guess=True)


def _weeks(texts: Sequence[str]) -> _Reading | None:
    week = r"(?P<part>0?[1-9]|[1-4]\d|5[0-3])"
    found = (
        _parts(rf"{_YEAR}[-/ ,]*{_WEEK_WORD}{week}", texts)
        or _parts(rf"{_WEEK_WORD}{week}[-/ ,]+{_YEAR}", texts)
        or _parts(rf"{_YEAR}(?=\d\d$){week}", texts)
    )
    is_plain = found is not None
    found = found or _parts(rf"{_YEAR}[-/.](?=\d\d$){week}", texts)
    if found is None:
        return None
    years, parts = found
    weeks = np.array(list(map(int, parts)))
    # Without a word, 2021-03 is a month, and 2021.25 a quarter into the year.
    if not is_plain and (
        weeks.max() <= 12 or ("." in texts[0] and 1 not in np.diff(np.sort(weeks)))
    ):
        return None
    span = range(years.min(), years.max() + 1)
    long_years = {year for year in span if datetime.date(year, 12, 28).isocalendar().week == 53}
    with_week_53 = set(years[weeks == 53].tolist())
    # Epidemiological weeks start on Sunday, and have their week 53 in other years than ISO's.
    if not with_week_53 <= long_years:
        long_years = with_week_53
    before = [sum(long < year for long in long_years) for year in years]
    return _Reading(_WEEKS_IN_YEAR * years + before + weeks * 1.0, "years with their weeks")


def _days(text: str) -> float:
    quarter = r"Q(?P<part>[1-4])"
    found = _parts(rf"(?P<year>\d{{4}})[- ]?{quarter}", [text])
    if found := found or _parts(rf"{quarter}[-/ ]{_YEAR}", [text]):
        text = f"{found[0][0]}-{3 * int(found[1][0]) - 2:02}"
    is_date = _YEAR_FIRST.fullmatch(text) or _NAMED_MONTH.fullmatch(text)
    return pd.Timestamp(text).timestamp() / 86_400 if is_date else np.nan


_READERS: tuple[Callable[[Sequence[str]], _Reading | None], ...] = (
    _spans_of_years,
    _compact_dates,
    _months,
    _weeks,
)


def read_times(
    name: str, labels: Sequence[Label], decimal: str | None, notes: Notes
) -> Array | None:
    """The waves' times in any unit, if their labels are all numbers or all dates."""
    texts = list(map(str, labels))
    try:
        reading = next(filter(None, (read(texts) for read in _READERS)), None)
        if reading is None:
            numbers = parse_numbers(pd.Series(texts), decimal or ".")
            times = numbers if np.isfinite(numbers).all() else np.array(list(map(_days, texts)))
            if np.isfinite(numbers).all():
                _warn_if_dates(name, np.sort(numbers), notes)
            return None if np.isnan(times).any() else times
    except ValueError as error:
        raise DataError(
            f"Column {name!r} has a date that does not exist ({error}). Write dates as year, "
            f"month and day, like 2021-03-31, or list the waves in ordered={{{name!r}: [...]}}."
        ) from None
    first, last = (texts[index] for index in (reading.times.argmin(), reading.times.argmax()))
    told = f"{name!r} is read as {reading.how}, from {first} to {last}."
    if reading.is_guess:
        notes.warn(NoteKind.WAVES, f"{told} If that is wrong, write dates like 2021-03 or 2021Q1.")
    else:
        notes.add(NoteKind.WAVES, told)
    return reading.times


def _warn_if_dates(name: str, rising: Array, notes: Notes) -> None:
    """Long numbers with a leap among them, as 2212 and 2301, are likely dates in another form."""
    gaps = np.diff(rising)
    are_years = rising[0] >= 1900 and rising[-1] < 2100
    if rising[0] >= 1000 and not are_years and gaps.max() > _LEAP * gaps.min():
        notes.warn(
            NoteKind.WAVES,
            f"The waves in {name!r} are taken as plain numbers, from {rising[0]:.0f} to "
            f"{rising[-1]:.0f}. If they are dates, write them like 2021-03-31 or 2021-03.",
        )


def warn_if_year_turns(name: str, times: Array, notes: Notes) -> None:
    """Weeks 52, 53 and 1, or months 12 and 1, are in another order than their numbers."""
    rising = np.sort(times)
    for last, slack in ((12, 0), (53, 2)):
        is_at_both_ends = 0 <= rising[0] <= 1 + slack and last - slack <= rising[-1] <= last
        if is_at_both_ends and len(rising) > 2 and np.diff(rising).max() > last / 2:
            notes.warn(
                NoteKind.WAVES,
                f"The waves in {name!r} are taken to run from {rising[0]:g} to {rising[-1]:g}. If "
                "they run into a new year, add the year, or list them from first to last in "
                f"ordered={{{name!r}: [...]}}.",
            )
