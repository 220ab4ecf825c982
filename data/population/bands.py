"""Labels such as "18 to 24 years" and "85+", as ranges of whole numbers."""

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise

from ..arrays import Label
from ..reading.labels import label_key

AGE_WORDS = {"age", "aged", "ages", "year", "years", "yr", "yrs", "old"}
AGE_WORDS |= {"alter", "jahr", "jahre", "jahren", "âge", "ans", "edad", "año", "años"}
_BELOW = {"<", "under", "below", "less", "fewer", "lt", "unter", "moins", "menos"}
_UP_TO = {"≤", "le", "to", "bis"}
_ABOVE = {">", "over", "above", "more", "greater", "gt", "über"}
_UPWARDS = {"+", "≥", "plus", "older", "up", "least", "ge", "from", "ab", "mehr", "älter", "más"}
_JOINING = {"and", "or", "und", "oder", "et", "ou", "y", "o"}
_OTHER_WORDS = {"than", "at", "of", "a", "à", "de", "younger", "$", "£", "€"}
BAND_WORDS = AGE_WORDS | _BELOW | _UP_TO | _ABOVE | _UPWARDS | _JOINING | _OTHER_WORDS
"""All that a band's label may have beside its numbers."""

_WORD = re.compile(
    r"[\[(]-?\d+(?:\.0)?, ?(?:\d+|inf)(?:\.0)?[\])]"
    r"|\d+(?:,\d{3}(?!\d))*|[^\W\d_]+|[+<>≤≥%$£€]|!!|[:;|]"
)
_AGE_IN_WORD = re.compile(r"^age(?!n[ct]|d.)|age(y|gr|cat)|^(r|resp|d)_?age$")
_INTERVAL = re.compile(r"([\[(])(-?\d+)(?:\.0)?, ?(\d+|inf)(?:\.0)?([\])])")


@dataclass(frozen=True, order=True)
class Band:
    """The whole numbers from `low` up to, but without, `high`."""

    low: float
    high: float

    @property
    def width(self) -> float:
        """Infinite for an open top."""
        return self.high - self.low

    def holds(self, other: "Band") -> bool:
        """Whether the other lies within it."""
        return self.low <= other.low and other.high <= self.high

    def cut(self, edges: Iterable[float]) -> list["Band"]:
        """Its pieces between these edges."""
        inner = sorted({edge for edge in edges if self.low < edge < self.high})
        return [Band(*ends) for ends in pairwise([self.low, *inner, self.high])]

    def __str__(self) -> str:
        if math.isinf(self.high):
            return f"{self.low:.0f}+"
        return f"{self.low:.0f}" if self.width == 1 else f"{self.low:.0f}-{self.high - 1:.0f}"


def is_age(name: str) -> bool:
    """Whether a covariate's name says that it is an age, as "age_group" and "RIDAGEYR" do."""
    words = words_of(name)
    return bool(AGE_WORDS.intersection(words)) or any(map(_AGE_IN_WORD.search, words))


def words_of(label: object) -> list[str]:
    """A label's words, numbers, signs and intervals, and the marks that part a heading."""
    return _WORD.findall(label_key(label).replace("<=", "≤").replace(">=", "≥"))


def _interval(found: re.Match[str]) -> Band:
    return Band(float(found[2]) + (found[1] == "("), float(found[3]) + (found[4] == "]"))


def read_band(label: object) -> Band | None:
    """None if the label is no band. A whole number is a band of one."""
    key = label_key(label)
    if found := _INTERVAL.fullmatch(key):
        return _interval(found)
    if re.search(r"^-\d|\d\.\d|\d,(?!\d{3})\d", key):
        return None
    words = words_of(label)
    places = [place for place, word in enumerate(words) if word[0].isdecimal()]
    numbers = [float(words[place].replace(",", "")) for place in places]
    others = {word for word in words if not word[0].isdecimal()}
    if len(numbers) not in (1, 2) or not others <= BAND_WORDS:
        return None
    before = set(words[: places[-1]])
    after = set(words[places[-1] + 1 :])
    low = numbers[0]
    if len(numbers) == 2:
        high = numbers[1] + (not before & _BELOW)
        return Band(low, high) if low < high else None
    if before & _BELOW:
        return Band(0, low) if low else None
    if before & _UP_TO or after & (_BELOW | {"younger"}):
        return Band(0, low + 1)
    if before & _ABOVE:
        return Band(low + 1, math.inf)
    if others & (_UPWARDS | _ABOVE):
        return Band(low, math.inf)
    return Band(low, low + 1)


def read_bands(labels: Sequence[Label]) -> list[Band | None]:
    """One column's, whose neighbours settle what "20-30" beside "30-40", or "over 65", means."""
    bands = list(map(read_band, labels))
    wide = {band for band in bands if band and band.width > 1}
    lows = {band.low for band in wide}
    highs = {band.high for band in bands if band}
    shares_ends = any(band.high - 1 in lows and band.high not in lows for band in wide)
    settled = []
    for band in bands:
        if band and shares_ends and band.width > 1 and band.high - 1 in lows - {band.low}:
            band = Band(band.low, band.high - 1)
        elif band and math.isinf(band.high) and band.low not in highs and band.low - 1 in highs:
            band = Band(band.low - 1, band.high)
        settled.append(band)
    return settled


def is_covered(band: Band, others: Iterable[Band]) -> bool:
    """Whether each of its numbers is in one of the others."""
    reached = band.low
    for other in sorted(others):
        if other.low <= reached:
            reached = max(reached, other.high)
    return reached >= band.high


def overlap(bands: Iterable[Band]) -> tuple[Band, Band] | None:
    """Two bands that share a number, if any do."""
    pairs = pairwise(sorted(set(bands)))
    return next(((first, second) for first, second in pairs if second.low < first.high), None)
