"""Find a covariate's levels in the headings of a table that has a column for each."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from ..arrays import Label
from ..errors import DataError
from ..reading import Table
from ..reading.headers import filled_rightwards
from ..reading.labels import positions_among
from .bands import AGE_WORDS, BAND_WORDS, Band, is_age, read_band, read_bands, words_of
from .scope import sampled_bands

type Words = Sequence[str]

NEW_LINE = "\n"
"""Among a heading's words, the end of one of the header's rows."""

_LEAST_COVERED = 0.8
"""Of the sample's rows, by the levels that are found."""
_FAR_ABOVE = 10
"""A number so many times the sample's greatest is a year or a code."""
_CODE_NAME = re.compile(r"[A-Za-z]\w*(?<!\d)0\d\w*")


@dataclass(frozen=True)
class Found:
    """A level in one heading."""

    level: Label
    places: range
    """Those of its words."""


@dataclass(frozen=True)
class Claim:
    """A covariate's levels in a table's headings."""

    name: str
    found: Mapping[int, Found]
    """By the column's position."""
    merit: tuple[bool, bool]
    """Whether the headings mention the covariate, and whether its levels are bands."""

    def clashes(self, other: "Claim") -> bool:
        """Whether both read the same words."""
        shared = self.found.keys() & other.found.keys()
        return any(set(self.found[j].places) & set(other.found[j].places) for j in shared)


def headings_of(table: Table) -> list[Words]:
    """The words above each column, from all the rows of the header."""
    names = list(table.frame.columns)
    if not table.descriptions:
        return list(map(words_of, names))
    headings: list[Words] = []
    for name, *texts in zip(filled_rightwards(names), *table.descriptions, strict=True):
        # A code such as B01001_003E must not be read as a band.
        lines = ["" if _CODE_NAME.fullmatch(name) and any(texts) else name, *texts]
        headings.append([word for line in lines for word in (*words_of(line), NEW_LINE)])
    return headings


def _singular(words: Words) -> list[str]:
    return [word.removesuffix("s") if len(word) > 3 else word for word in words]


def _level_in(heading: Words, levels: Mapping[tuple[str, ...], Label]) -> Found | None:
    """The one with the most words."""
    words = _singular(heading)
    for length in range(len(words), 0, -1):
        for start in reversed(range(len(words) - length + 1)):
            level = levels.get(tuple(words[start : start + length]))
            if level is not None:
                return Found(level, range(start, start + length))
    return None


def _band_in(heading: Words, greatest: float) -> Found | None:
    """An interval such as [18, 35), or else the last run of words that makes one."""
    for place, word in enumerate(heading):
        if word[0] in "[(":
            return Found(word, range(place, place + 1))
    runs = groupby(
        range(len(heading)), lambda i: heading[i][0].isdecimal() or heading[i] in BAND_WORDS
    )
    found = None
    for is_of_band, group in runs:
        places = list(group)
        numbers = [i for i in places if heading[i][0].isdecimal()]
        is_far = [float(heading[i].replace(",", "")) > _FAR_ABOVE * greatest for i in numbers]
        if numbers and is_far[0]:
            places = places[places.index(numbers[0]) + 1 :]
        elif len(numbers) > 1 and is_far[-1]:
            places = places[: places.index(numbers[-1])]
        text = re.sub(r"(?<=\d) (?=\d)", "-", " ".join(heading[i] for i in places))
        if is_of_band and read_band(text):
            found = Found(text, range(places[0], places[-1] + 1))
    return found


def _by_labels(name: str, sample: Table, headings: Mapping[int, Words]) -> dict[int, Found]:
    column = sample.labels(name)
    levels = {tuple(_singular(words_of(label))): label for label in sample.declared(name)}
    found = {j: level for j, words in headings.items() if (level := _level_in(words, levels))}
    is_found = positions_among(column.values, [level.level for level in found.values()]) >= 0
    is_enough = is_found.sum() > 1 and is_found[column.codes].mean() >= _LEAST_COVERED
    return found if is_enough else {}


def _by_bands(
    name: str, sampled: Sequence[float], headings: Mapping[int, Words]
) -> dict[int, Found]:
    greatest = max(sampled)
    found = {j: band for j, words in headings.items() if (band := _band_in(words, greatest))}
    words = {headings[j][place] for j, band in found.items() for place in band.places}
    # Bands of years cover any covariate's numbers.
    if words & AGE_WORDS and not is_age(name):
        return {}
    bands: set[Band] = set(filter(None, read_bands([band.level for band in found.values()])))
    values = np.array(sampled)
    is_covered = np.zeros(len(values), bool)
    for one in bands:
        is_covered |= (one.low <= values) & (values < one.high)
    return found if len(bands) > 1 and is_covered.mean() >= _LEAST_COVERED else {}


def _claim(name: str, sample: Table, headings: Mapping[int, Words]) -> Claim:
    column = sample.labels(name)
    if sample.holds_labels(name):
        sampled = [band.low for band in sampled_bands(column.values)]
    else:
        sampled = [float(value) for value in np.unique(sample.numbers(name)) if value == value]
    by_bands = _by_bands(name, sampled, headings) if len(sampled) > 1 else {}
    by_labels = {}
    if sample.holds_labels(name) or not by_bands:
        by_labels = _by_labels(name, sample, headings)
    found = max(by_labels, by_bands, key=len)
    mentions = set(words_of(name)) & {word for j in found for word in headings[j]}
    is_banded = any(read_band(level.level) for level in by_bands.values()) and len(found) > 2
    return Claim(name, found, (bool(mentions), is_banded))


def claims_on(
    role: str, names: Sequence[str], sample: Table, headings: Mapping[int, Words]
) -> list[Claim]:
    """Those of these covariates whose levels are in the headings, each with words of its own."""
    claims = [claim for name in names if (claim := _claim(name, sample, headings)).found]
    accepted: list[Claim] = []
    for claim in sorted(claims, key=lambda claim: claim.merit, reverse=True):
        rivals = [other for other in accepted if claim.clashes(other)]
        if rivals and rivals[0].merit == claim.merit:
            raise DataError(
                f"The columns of the {role} could be the levels of {rivals[0].name!r} or of "
                f"{claim.name!r}. Put the covariate's name in each column's, as in "
                f"'{claim.name}_{next(iter(claim.found.values())).level}'."
            )
        if not rivals:
            accepted.append(claim)
    return accepted
