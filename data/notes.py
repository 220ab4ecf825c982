"""What was done to the user's data. Code reads a note's kind and facts, and people its text."""

from collections.abc import Iterable
from enum import StrEnum
from typing import Any, Self

from .errors import warn


class NoteKind(StrEnum):
    """What a note is about. Saved fits hold these values."""

    OTHER = "other"
    """A note that was made without a kind."""
    READING = "reading"
    """How files, labels, codes and rows were read."""
    OUTCOME = "outcome"
    """The outcome, and the checks and earlier values that go with it."""
    COVARIATES = "covariates"
    AREAS = "areas"
    """The areas, their columns and their map."""
    WAVES = "waves"
    POPULATION = "population"
    """The population's size, tables and margins."""
    LEFT_OUT = "left_out"
    """What the population's total does not count. Facts: `what`, as a phrase."""
    SAMPLING = "sampling"
    """What either sample is taken to stand for: its design, and the weights and strata given."""
    EVENT = "event"
    """Facts: `answers`, those that count towards the share, as they are shown."""
    DROPPED_ROWS = "dropped_rows"
    """Rows with missing values. Facts: `table`, such as "sample" or "reference", and `rows`."""
    WEIGHTS = "weights"
    """How weights were derived from the population, which a model may not use."""
    NEIGHBOURS = "neighbours"
    """How the strata's neighbours were derived, which a model may not use."""


class Note(str):
    """A sentence for people, with a kind and facts for code."""

    kind: NoteKind
    facts: dict[str, Any]

    def __new__(cls, text: str, kind: str = NoteKind.OTHER, **facts: Any) -> Self:
        note = super().__new__(cls, text)
        note.kind = NoteKind(kind)
        note.facts = facts
        return note


class Notes(list[str]):
    """The notes so far, in order. Only those that came with older data may be plain text."""

    def add(self, kind: NoteKind, text: str, **facts: Any) -> None:
        """Record what was done."""
        self.append(Note(text, kind, **facts))

    def warn(self, kind: NoteKind, text: str, **facts: Any) -> None:
        """Record a change that the user should see without asking."""
        self.add(kind, text, **facts)
        warn(text)


def of_kind(notes: Iterable[str], kind: NoteKind) -> list[Note]:
    """The notes of one kind. Plain text, which a user may have added, has none."""
    return [note for note in notes if isinstance(note, Note) and note.kind is kind]
