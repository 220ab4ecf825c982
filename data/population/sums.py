"""Which of a column's levels are the sums of others, judged by their counts alone.

Counts can add up by chance. So each match is given the chance of a coincidence, from how near it
is, how coarse the counts are, and how many sets of levels were tried.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Array
from ..guards import TINY

_SIZE_SLACK = 0.005
_CELL_SLACK = 0.03
"""Published counts are rounded or perturbed, so totals miss their parts by up to these shares."""
_SURE_OF_WHOLE = 0.01
_SURE = 1e-4
_SUSPECT = 3e-3
_POSSIBLE = (2e-4, 5e-3, 0.05)
"""Chances of a coincidence. Few tables have unsampled levels as large as all the rest, so a match
with the whole needs less."""
_MOST_TIERS = 4
"""Of totals within totals, such as counties, regions and the nation."""
_MOST_TRIED = 1000
_MOST_TRIED_THOROUGHLY = 50
_MOST_FOR_SUBSETS = 14
_NEAREST = 5
_FEWEST_LEVELS = 6
"""Among fewer, one can well equal the rest."""
_LARGE_SHARE = 0.15
_NEARLY_ALL = 0.9


@dataclass(frozen=True)
class Tally:
    """Counts as (level, cell), with the levels in the table's order."""

    counts: Array

    @cached_property
    def sizes(self) -> Array:
        """Each level's count."""
        return self.counts.sum(axis=1)

    @cached_property
    def _step(self) -> float:
        """The least by which two sums can be expected to differ."""
        sizes = self.sizes[self.sizes > 0]
        if 2 * len(np.unique(sizes.round(9))) <= len(sizes):
            return float(sizes.min())
        scale = 1 if np.all(self.counts % 1 == 0) else 1e12 / 10 ** np.ceil(np.log10(sizes.max()))
        return float(np.gcd.reduce(np.round(self.counts * scale).astype(np.int64), None) / scale)

    @cached_property
    def _variety(self) -> float:
        """How far a typical level's cells lie from those of its size with the usual make-up."""
        usual = np.outer(self.sizes, self.counts.sum(axis=0) / self.sizes.sum())
        return float(np.median(np.abs(self.counts - usual).sum(axis=1)))

    def is_near(self, total: Array, parts: Array) -> bool:
        """Whether two rows of counts agree, but for rounding."""
        gaps = total - parts
        size = total.sum()
        return abs(gaps.sum()) <= _SIZE_SLACK * size and np.abs(gaps).sum() <= _CELL_SLACK * size

    def chance(self, total: Array, parts: Array, tries: float) -> float:
        """That the best of so many sums would come as near by coincidence."""
        gaps = total - parts
        of_size = tries * (abs(gaps.sum()) + self._step) / total.sum()
        of_make_up = min((np.abs(gaps).sum() + self._step) / max(self._variety, TINY), 1)
        return of_size * of_make_up ** min(len(gaps) - 1, 3)


@dataclass(frozen=True)
class _Match:
    level: int
    parts: Array
    chance: float


def find_sums(tally: Tally, is_unsampled: Array) -> tuple[Array, Array]:
    """Which levels are surely sums of others, and which may be. A sampled one is never sure."""
    none = np.zeros(len(is_unsampled), bool)
    if np.count_nonzero(tally.sizes) < 3:
        return none, none
    candidates = is_unsampled & (tally.sizes > 0)
    sure = _sums_of_whole(tally, candidates)
    if sure.any():
        return sure, none
    # A loose match may be a coincidence that hides true ones, and a strict search misses rounding.
    searches = [_sums_of_parts(tally, candidates, most) for most in _POSSIBLE]
    sure, suspect = max(searches, key=lambda search: tally.sizes[search[0]].sum())
    return sure, (suspect | _oversized(tally, candidates)) & ~sure


def _sums_of_whole(tally: Tally, candidates: Array) -> Array:
    """A few levels that count all the others once or more: the largest, the first or the last."""
    places = np.flatnonzero(candidates)
    most = max(np.count_nonzero(~candidates) // 2, 1)
    whole = tally.counts.sum(axis=0)
    by_size = places[np.argsort(-tally.sizes[places], kind="stable")]
    for order in (by_size, places, places[::-1]):
        blocks = np.cumsum(tally.counts[order[:most]], axis=0)
        for number in range(len(blocks), 0, -1):
            block = blocks[number - 1]
            rest = whole - block
            tiers = round(block.sum() / max(rest.sum(), TINY))
            if (
                1 <= tiers <= min(number, _MOST_TIERS)
                and tally.is_near(block, tiers * rest)
                and tally.chance(block, tiers * rest, number) < _SURE_OF_WHOLE
            ):
                return np.isin(np.arange(len(candidates)), order[:number])
    return np.zeros(len(candidates), bool)


def _sums_of_parts(tally: Tally, candidates: Array, most_chance: float) -> tuple[Array, Array]:
    """From the smallest up, so that a region's parts need not count its counties' totals."""
    largest = np.argsort(-tally.sizes, kind="stable")
    largest = largest[candidates[largest]][:_MOST_TRIED]
    sizes = tally.sizes.copy()
    sure = np.zeros(len(sizes), bool)
    suspect = sure.copy()
    possible = []
    for rank in range(len(largest), 0, -1):
        level = int(largest[rank - 1])
        sizes[level] = 0
        match = _best_match(tally, sizes, level, rank <= _MOST_TRIED_THOROUGHLY)
        if match is not None and len(match.parts) > 1:
            # Each larger candidate had its chance of a coincidence too.
            sure[level] = match.chance * rank < _SURE
            is_exact = np.allclose(tally.counts[level], tally.counts[match.parts].sum(axis=0))
            is_large = tally.sizes[level] > _LARGE_SHARE * tally.sizes.sum()
            stands_out = is_exact and is_large and np.sum(~candidates) >= _FEWEST_LEVELS
            suspect[level] = match.chance * rank < _SUSPECT or stands_out
        if match is not None and match.chance < most_chance:
            possible.append(match)
        else:
            sizes[level] = tally.sizes[level]
    # Totals that between them cover the table bear each other out.
    levels = [match.level for match in possible]
    covers = tally.sizes[levels].sum() >= _NEARLY_ALL * sizes.sum()
    if covers and np.prod([match.chance for match in possible]) < _SURE:
        sure[levels] = True
    return sure, suspect


def _best_match(tally: Tally, sizes: Array, level: int, is_thorough: bool) -> _Match | None:
    total = tally.counts[level]
    matches = []
    for parts, tries in _likely_parts(sizes, level, tally.sizes[level], is_thorough):
        parts = parts[sizes[parts] > 0]
        summed = tally.counts[parts].sum(axis=0)
        if tally.is_near(total, summed):
            matches.append(_Match(level, parts, tally.chance(total, summed, tries * len(parts))))
    return min(matches, key=lambda match: match.chance, default=None)


def _likely_parts(
    sizes: Array, level: int, size: float, is_thorough: bool
) -> Iterator[tuple[Array, float]]:
    """Sets of levels of about this size, each with how many like it were tried."""
    ends = np.cumulative_sum(sizes, include_initial=True)
    before, after = _nearest(ends, ends[level] + np.array([-size, size]))
    yield np.arange(before, level), 2
    yield np.arange(level, after), 2
    if not is_thorough:
        return
    stops = _nearest(ends, ends[:-1] + size)
    for start in np.argsort(np.abs(ends[stops] - ends[:-1] - size))[:_NEAREST]:
        yield np.arange(start, stops[start]), len(sizes)
    left = np.flatnonzero(sizes)
    if len(left) <= _MOST_FOR_SUBSETS:
        subsets = (np.arange(1, 2 ** len(left))[:, None] >> np.arange(len(left))) % 2
        for row in np.argsort(np.abs(subsets @ sizes[left] - size))[:_NEAREST]:
            yield left[subsets[row] == 1], len(subsets) / subsets[row].sum()


def _nearest(rising: Array, values: Array) -> Array:
    above = np.searchsorted(rising, values).clip(1, len(rising) - 1)
    return np.where(values - rising[above - 1] < rising[above] - values, above - 1, above)


def _oversized(tally: Tally, candidates: Array) -> Array:
    """One level as large as the rest, or a few unsampled ones as large as all the sampled."""
    sizes = tally.sizes
    rest = sizes.sum() - sizes
    sampled = sizes[~candidates & (sizes > 0)]
    marked = np.zeros(len(sizes), bool)
    if len(sizes) >= _FEWEST_LEVELS:
        marked = np.abs(sizes - rest) <= 2 * _SIZE_SLACK * sizes
    if len(sampled) < _FEWEST_LEVELS:
        return marked
    large = candidates & (sizes > 1.5 * np.median(sampled)) & (sizes < (1 + _CELL_SLACK) * rest)
    if 2 * large.sum() <= len(sampled) and sizes[large].sum() >= _NEARLY_ALL * sampled.sum():
        return marked | large
    return marked
