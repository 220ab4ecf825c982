"""What was done to the user's data. Code reads a note's kind and facts, and people its text."""

from collections.abc import Iterable
from enum import StrEnum
from typing import Any, Self


class NoteKind(StrEnum):
    """What a note is about. Saved fits hold these values."""

    OTHER = "other"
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
        note.kind, note.facts = NoteKind(kind), facts
        return note


def of_kind(notes: Iterable[str], kind: NoteKind) -> list[Note]:
    """The notes of one kind. Plain text, which a user may have added, has none."""
    return [note for note in notes if isinstance(note, Note) and note.kind is kind]
