"""`results=`: a wide table of the last election, as previous shares and a margin of past vote."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Array, Label
from ..errors import DataError, count, some
from ..notes import NoteKind, Notes
from ..reading import Table, align_labels
from ..reading.labels import not_among, positions_among
from .arguments import check_column_names, check_needs

_MOST_SUM_GAP = 0.02
"""Published shares are rounded, so their sum may miss the whole by this part of it."""
_LEAST_PART_LEFT = 0.5
"""Volunteers vote more than others do, so shares that leave fewer non-voters cannot count them."""


@dataclass(frozen=True, kw_only=True)
class ResultColumns:
    """The columns of the area table that hold an election's results."""

    parties: Mapping[Any, str]
    """Each one's votes, or its share."""
    electorate: str | None
    turnout: str | None
    past_vote: str | None
    """The covariate that has each respondent's vote in it."""

    @classmethod
    def checked(
        cls,
        results: Mapping[Any, str] | None,
        electorate: str | None,
        past_turnout: str | None,
        past_vote: str | None,
    ) -> "ResultColumns | None":
        """From the arguments of `prepare`."""
        named = {"electorate": electorate, "past_turnout": past_turnout, "past_vote": past_vote}
        check_column_names(**named)
        check_needs("results= (--results)", results is not None, **named)
        if results is None:
            return None
        if not isinstance(results, Mapping) or len(results) < 2 or None in results.values():
            raise DataError(
                f"results is {results!r}. Name the area table's column of each party's votes, as "
                'in results={"Red": "red_2020", "Blue": "blue_2020"} (--results Red=red_2020).'
            )
        for name in results.values():
            check_column_names(results=name)
        if len(set(results.values())) < len(results):
            raise DataError("results= names one column for two parties. Give each its own.")
        if electorate is not None and past_turnout is not None:
            raise DataError("Give electorate= with counts of votes, or past_turnout=, not both.")
        return cls(
            parties=dict(results), electorate=electorate, turnout=past_turnout, past_vote=past_vote
        )

    @property
    def names(self) -> list[str]:
        """Those of the area table."""
        return [*self.parties.values(), *filter(None, (self.electorate, self.turnout))]


@dataclass(frozen=True)
class Results:
    """An election, with a row for each of the area table's."""

    columns: ResultColumns
    votes: Array
    """(row, party), as counts or as shares of 1."""
    abstentions: Array | None
    """The rest of the electorate, in the same units, if it is known."""
    non_voters: Label | None
    """Their answer to the past vote."""

    @property
    def parties(self) -> list[Label]:
        """Their labels."""
        return list(self.columns.parties)

    @property
    def turnout(self) -> Array | None:
        """In each row, if the electorate is known."""
        if self.abstentions is None:
            return None
        cast = self.votes.sum(axis=1)
        return cast / (cast + self.abstentions)

    def with_non_voters(self) -> tuple[list[Label], Array]:
        """The labels and the votes, ending with the non-voters' if they have a label."""
        if self.non_voters is None or self.abstentions is None:
            return self.parties, self.votes
        return [*self.parties, self.non_voters], np.column_stack([self.votes, self.abstentions])

    def votes_for(self, answers: Sequence[Label]) -> Array:
        """As (row, answer), with NaN for an answer that the election did not have."""
        labels, votes = self.with_non_voters()
        places = positions_among(answers, labels)
        return np.where(places >= 0, votes[:, places], np.nan)

    def margin(self, areas: pd.Series, count_name: str, as_counts: bool) -> pd.DataFrame:
        """A row for each area and past vote. `areas` is the area table's column."""
        labels, votes = self.with_non_voters()
        if not as_counts:
            votes = votes / votes.sum(axis=1, keepdims=True)
        columns = {
            areas.name: areas.repeat(len(labels)).to_numpy(),
            self.columns.past_vote: pd.Series(labels * len(areas), dtype=object),
            count_name: votes.ravel(),
        }
        return pd.DataFrame(columns)


def read_results(columns: ResultColumns, table: Table, sample: Table, notes: Notes) -> Results:
    """From the area table."""
    if lacking := table.lacks(columns.names):
        raise DataError(lacking)
    votes = np.column_stack([_votes(table, name, notes) for name in columns.parties.values()])
    first = next(iter(columns.parties.values()))
    cast = votes.sum(axis=1)
    if not cast.all():
        remedy = "Give every area its results."
        table.refuse(first, cast == 0, "is 0 or blank, as are the other parties',", remedy)
    whole = _whole_of_shares(cast)
    if whole is not None:
        votes = votes / whole
    abstentions = _abstentions(columns, table, votes, whole is not None)
    non_voters = None
    if columns.past_vote is not None:
        non_voters, sampled = _unnamed_answer(columns, sample)
        if non_voters is not None and abstentions is None:
            abstentions = _left_by_shares(votes, whole is not None, non_voters, sampled)
    results = Results(columns, votes, abstentions, non_voters)
    if non_voters is not None and results.turnout is not None:
        notes.add(
            NoteKind.POPULATION,
            f"In the results, all who voted for none of {some(results.parties, 12)} count as "
            f"{non_voters!r}: {1 - results.turnout.mean():.0%} of the average area.",
        )
    return results


def _votes(table: Table, name: str, notes: Notes) -> Array:
    """A blank is a party that did not stand."""
    votes = table.numbers(name, "results= names columns of votes, or of shares.")
    if np.any(votes < 0):
        table.refuse(name, votes < 0, "is negative", "Give 0 where a party did not stand.")
    blanks = int(np.isnan(votes).sum())
    if blanks:
        notes.add(NoteKind.AREAS, f"{name!r} is blank in {count(blanks, 'area')}: no votes.")
    return np.nan_to_num(votes)


def _whole_of_shares(cast: Array) -> float | None:
    """1 for proportions, 100 for percentages, and None for counts."""
    for whole in (1.0, 100.0):
        if cast.max() <= whole * (1 + _MOST_SUM_GAP):
            return whole
    return None


def _abstentions(
    columns: ResultColumns, table: Table, votes: Array, are_shares: bool
) -> Array | None:
    cast = votes.sum(axis=1)
    if columns.turnout is not None:
        turnout = table.amounts(columns.turnout, "a turnout")
        if turnout.max() > 1:
            turnout = turnout / 100
        wrong = (turnout == 0) | (turnout > 1)
        if wrong.any():
            remedy = "Give a proportion or a percentage. A count goes in electorate=."
            table.refuse(columns.turnout, wrong, "is no turnout", remedy)
        # Shares may leave out small parties, whose voters then count among the rest.
        return (np.maximum(cast, 1) if are_shares else cast) / turnout - cast
    if columns.electorate is None:
        return None
    if are_shares:
        raise DataError(
            "The results are shares, so the electorate cannot tell how many did not vote. Give "
            "counts of votes, or the turnout in past_turnout= (--past-turnout)."
        )
    electorate = table.amounts(columns.electorate, "an electorate")
    if np.any(electorate < cast):
        remedy = "Check the columns, and that no column of results= is a total."
        table.refuse(columns.electorate, electorate < cast, "is less than the votes cast", remedy)
    return electorate - cast


def _unnamed_answer(columns: ResultColumns, sample: Table) -> tuple[Label | None, float]:
    """The past vote that is no party's, if there is one, and the share of the rows that give it."""
    assert columns.past_vote is not None
    name = columns.past_vote
    labels, (codes,) = align_labels(name, [sample.labels(name)], Notes())
    parties = list(columns.parties)
    if absent := not_among(parties, labels):
        raise DataError(
            f"results= names {some(absent)}, and {name!r} has {some(labels, 12)}. Use the sample's "
            "labels. Add the votes of a party that nobody recalls to another column."
        )
    unnamed = not_among(labels, parties)
    if len(unnamed) > 1:
        raise DataError(
            f"{name!r} has {some(unnamed)}, which results= does not name. Name each party's "
            "column, give all who did not vote one label, and list any answer that means missing "
            "in na_values= (--na-values)."
        )
    if not unnamed:
        return None, 0.0
    return unnamed[0], float(np.mean(codes[codes >= 0] == labels.index(unnamed[0])))


def _left_by_shares(votes: Array, are_shares: bool, answer: Label, sampled: float) -> Array:
    """With no electorate, the results must be shares that leave room for the unnamed answer."""
    left = (1 - votes.sum(axis=1)).clip(0)
    if not are_shares or left.mean() < _LEAST_PART_LEFT * sampled:
        raise DataError(
            f"The results are of the votes cast, and {sampled:.0%} of the sample's past votes are "
            f"{answer!r}. If those did not vote, name the column of electorate= (--electorate) or "
            "of past_turnout= (--past-turnout). If it is a party, add it to results=."
        )
    return left
