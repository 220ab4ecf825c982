"""Before format 8 a note was plain text. Its kind and facts are read from its words."""

import re
from dataclasses import replace

from ...data.notes import Note, NoteKind
from ...data.prepared.base import Prepared

_EVENT = re.compile(
    r"The estimates are the share with .*? equal to (.*)\."
    r"|.* has two values, .* the share with (.*)\. Choose the other .*",
    re.DOTALL,
)
_DROPPED_ROWS = re.compile(r"Dropped ([\d,]+) rows? of the (sample|reference)")
_WEIGHTS = re.compile(
    r"Weights |[\d,]+ weights? trimmed|Stratum .* was empty in|Crossing every covariate"
    r"|[\d,]+ of [\d,]+ cells have units from one side",
    re.DOTALL,
)
_NEIGHBOURS = re.compile("The covariates fit the stratum means")


def _from_text(text: str) -> Note:
    if found := _EVENT.fullmatch(text):
        return Note(text, NoteKind.EVENT, answers=found[1] or found[2])
    if found := _DROPPED_ROWS.search(text):
        rows = int(found[1].replace(",", ""))
        return Note(text, NoteKind.DROPPED_ROWS, table=found[2], rows=rows)
    if _WEIGHTS.match(text):
        return Note(text, NoteKind.WEIGHTS)
    if _NEIGHBOURS.match(text):
        return Note(text, NoteKind.NEIGHBOURS)
    return Note(text)


def with_kinds[D: Prepared](data: D) -> D:
    """The data with each plain note made a `Note`. Old pickles bring such notes to new fits too."""
    if all(isinstance(note, Note) for note in data.notes):
        return data
    notes = tuple(note if isinstance(note, Note) else _from_text(note) for note in data.notes)
    return replace(data, notes=notes)  # type: ignore[type-var]
