"""Who wins each area, and how many seats that makes, under the total error."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..data.arrays import Array, Label
from ..data.checking.previous import is_not_voting
from ..data.errors import DataError, check_probability, count, is_number, some, warn
from ..data.guards import ROUNDING
from ..data.prepared.base import Prepared
from ..data.reading.labels import positions_among, with_codes
from ..models.estimates.grouping import Key
from ..models.estimates.labels import crossed_index
from ..models.result import AnyFit, Result
from .estimands import IndicatorDraws, shared_draws
from .reliability import estimates_shares
from .stacked_outcomes import for_each_outcome

type Seats = Mapping[Any, float] | pd.Series | str | int | None


def is_election(data: Prepared) -> bool:
    """Whether the report is to call winners: the answers are all the sides of a vote."""
    has_all_sides = bool(data.categories) or (data.is_binary and not data.is_among_several)
    return has_all_sides and (data.is_vote or data.area_columns.seats is not None)


@dataclass(frozen=True)
class Race:
    """Draws of the shares, as (chain, draw, area, wave, category)."""

    shares: IndicatorDraws
    areas: pd.Index
    layers: Mapping[str, tuple[Label, ...]]
    """The labels of any wave, and of the categories."""

    @classmethod
    def of(cls, result: Result, by: Key = "area") -> "Race":
        """In each area, or in each group of them."""
        data = result.data
        if not estimates_shares(result):
            raise DataError(
                f"{data.outcome_name!r} is a number, and has no winner. Fit the answers to a vote, "
                "or for the chance that a mean is above a value, use contrasts(exceeds=)."
            )
        if isinstance(by, list | tuple) or (isinstance(by, str) and by in data.layers):
            raise DataError("by= is one grouping here, such as a column of nested_in=.")
        _warn_if_sides_are_not_parties(data)
        layers = {dim: tuple(labels) for dim, labels in result.estimates.axes.layers.items()}
        if isinstance(by, str) and by == "area":
            # A fit's own draws, which every model has.
            total = result.total_estimates
            shares = IndicatorDraws(result.estimates.by_chain, total.by_chain if total else None)
            areas = pd.Index(list(result.estimates.axes.areas), name="area")
        else:
            found = shared_draws(result, by=by)
            shares, areas = IndicatorDraws.of(found), found.index.unique(0)
        waves = len(layers.get("wave", [None]))
        shares = shares.mapped(lambda draws: draws.reshape(*draws.shape[:2], len(areas), waves, -1))
        if "category" not in layers:
            layers["category"] = data.sides
            shares = shares.mapped(lambda yes: np.concatenate([1 - yes, yes], axis=-1))
        return cls(shares, areas, layers)

    @cached_property
    def wins(self) -> Array:
        """Under the total error, as (draw, area, wave, category). A tie is shared."""
        draws = self.shares.widest
        return _shared_first_place(draws.reshape(-1, *draws.shape[2:]))

    def winners(self, prob: float, with_diagnostics: bool) -> pd.DataFrame:
        """The table of `winners`. The chains' diagnostics take far longer than the rest."""
        index = crossed_index(self.areas, self.layers)
        leads = self.shares.mapped(lambda draws: _leads(draws).reshape(*draws.shape[:2], -1))
        table = leads.summarized(index, prob) if with_diagnostics else leads.described(index, prob)
        table.insert(0, "p_win", self.wins.mean(axis=0).ravel())
        return table

    def seats(self, seats: Array, prob: float) -> pd.DataFrame:
        """The table of `seats`, for areas that have so many."""
        won = np.tensordot(seats, self._drawn_by_lot(), (0, 1))
        tail = (1 - prob) / 2
        columns = {
            "pm": np.tensordot(seats, self.wins.mean(axis=0), 1),
            "total_lower": np.quantile(won, tail, axis=0, method="lower"),
            "total_upper": np.quantile(won, 1 - tail, axis=0, method="higher"),
            "p_most": _shared_first_place(won).mean(axis=0),
            "p_majority": (2 * won > seats.sum()).mean(axis=0),
        }
        index = crossed_index(pd.Index(["all"], name="area"), self.layers).droplevel("area")
        table = pd.DataFrame({name: values.ravel() for name, values in columns.items()}, index)
        table.attrs["seats"] = int(seats.sum())
        return table

    def _drawn_by_lot(self) -> Array:
        """`wins`, with each tied area given whole to one of its leaders."""
        wins = self.wins
        lots = np.random.default_rng(0).random((*wins.shape[:-1], 1))
        winner = (np.cumsum(wins, axis=-1) > lots).argmax(axis=-1)
        return np.eye(wins.shape[-1], dtype=np.int8)[winner]


def _shared_first_place(values: Array) -> Array:
    is_first = values >= values.max(axis=-1, keepdims=True) - ROUNDING
    return is_first / is_first.sum(axis=-1, keepdims=True)


def _leads(shares: Array) -> Array:
    """Each share less the greatest of the others."""
    ordered = np.sort(shares, axis=-1)
    first, second = ordered[..., -1:], ordered[..., -2:-1]
    return shares - np.where(shares == first, second, first)


def _warn_if_sides_are_not_parties(data: Prepared) -> None:
    abstaining = [answer for answer in data.categories if is_not_voting(answer)]
    if abstaining:
        warn(
            f"{some(abstaining)} counts as a party here, and can win. To leave out non-voters, "
            "leave their answers blank and name the column of who voted in among= (--among)."
        )
    if not data.categories and data.is_among_several:
        warn(
            f"{data.event} has several rivals, and is set against them all together, so it wins "
            "only with over half. For the greatest share, leave out event=."
        )


def _given_seats(seats: Seats, data: Prepared) -> Any:
    """A number for all the areas, or a mapping by label."""
    columns = data.area_columns
    if seats is None:
        return 1 if columns.seats is None else dict(zip(data.areas, columns.seats, strict=True))
    if not isinstance(seats, str):
        return seats
    if seats == columns.seats_name:
        return _given_seats(None, data)
    for column, values in columns.items():
        if column.name == seats and not column.levels:
            return dict(zip(data.areas, values, strict=True))
    raise DataError(
        f"The fit does not keep a column {seats!r}. Name it in seats= of prepare, or give a "
        f"mapping from each area to its seats, as in table.set_index(AREA)[{seats!r}]."
    )


def _checked_seats(given: Any, areas: pd.Index, data: Prepared) -> Array:
    """Each area's."""
    if isinstance(given, pd.DataFrame):
        raise DataError("seats is a table. Give one column, as in table.set_index(AREA)[COLUMN].")
    pairs = list(given.items()) if hasattr(given, "items") else [(None, given)]
    numbers = [number for _, number in pairs]
    wrong = [number for number in numbers if not is_number(number) or number < 0 or number % 1]
    if wrong or not any(numbers):
        raise DataError(
            f"seats has {some(wrong or numbers, 1) or 'nothing'}. Give a whole number for every "
            "area, or a mapping from each area to its own."
        )
    if not hasattr(given, "items"):
        return np.full(len(areas), int(given))
    labels = [label for label, _ in pairs]
    places = positions_among(labels, with_codes(areas.tolist(), data.labels_of(areas.name)))
    lacking = np.setdiff1d(np.arange(len(areas)), places)
    if len(lacking):
        raise DataError(
            f"seats= lacks {count(len(lacking), 'area')}: {some(areas[lacking])}. Give each its "
            "seats, with 0 for one that has none."
        )
    if places.min() < 0:
        unknown = [label for label, place in zip(labels, places, strict=True) if place < 0]
        raise DataError(
            f"seats= names {count(len(unknown), 'area')} that the fit lacks: {some(unknown)}. A "
            "majority would be miscounted, so estimate them too, or leave them out."
        )
    if len(places) > len(areas):
        raise DataError("seats= names an area twice. Give each one number.")
    return np.array(numbers, int)[np.argsort(places)]


@for_each_outcome
def winners(idata: AnyFit, *, by: Key = "area", prob: float = 0.95) -> pd.DataFrame:
    """Each answer's chance of coming first in each area, and its lead.

    There is a row for each area, any wave, and category. A two-sided question has one for each
    side.

    Columns:
        p_win: The probability of the greatest share, under the total error. A tie is shared.
        pm: The lead, which is the answer's share less the greatest of the others. It is negative
            for one that is behind. The other columns of `summarize` are of the lead too.

    Args:
        by: Where the contest is decided, if not in each area: a column of `nested_in`, "all", or a
            mapping from area to group.
    """
    check_probability(prob)
    return Race.of(Result.of(idata), by).winners(prob, with_diagnostics=True)


@for_each_outcome
def seats(
    idata: AnyFit, seats: Seats = None, *, by: Key = "area", prob: float = 0.95
) -> pd.DataFrame:
    """The seats that each answer wins, if each area's winner takes all of that area's.

    They are counted in every draw under the total error, so that a shared bias moves all the
    areas together. There is a row for any wave and each category.

    Columns:
        pm: The expected number.
        total_lower, total_upper: An equal-tailed interval of probability `prob`, or a little more.
        p_most: The probability of more seats than any other answer. A tie is shared.
        p_majority: That of more than half of all the seats, which `attrs["seats"]` has.

    Args:
        seats: A mapping from each area to its seats, or one number for all. By default those
            that `prepare` was given, or else 1.
        by: As in `winners`. `seats` is then by its groups.
    """
    check_probability(prob)
    result = Result.of(idata)
    race = Race.of(result, by)
    is_by_area = isinstance(by, str) and by in ("area", result.data.area_name)
    if not is_by_area and not hasattr(seats, "items") and not is_number(seats):
        if seats is not None or result.data.area_columns.seats is not None:
            raise DataError("With by=, the seats are those of its groups. Give them as a mapping.")
        seats = 1
    return race.seats(
        _checked_seats(_given_seats(seats, result.data), race.areas, result.data), prob
    )
