"""Outcomes that keep the same rows share the steps in which the outcome plays no part."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from ..checking.inputs import Tables
from ..errors import Held, silenced, warn
from ..notes import Notes


@dataclass(frozen=True)
class _Done:
    """A step's result, with what it told the user."""

    result: Any
    notes: list[str]
    warnings: list[Held]


class SharedSteps:
    """The steps that have been taken. For a lone outcome it keeps none."""

    def __init__(self, *, has_several_outcomes: bool) -> None:
        self._keeps = has_several_outcomes
        self._done: dict[tuple[str, bytes, bytes], _Done] = {}

    def once[T](self, step: str, tables: Tables, notes: Notes, work: Callable[[], T]) -> T:
        """The work's result. Each outcome gets its notes and warnings, whichever did the work."""
        if not self._keeps:
            return work()
        assert tables.kept_rows is not None
        key = step, tables.kept_rows.tobytes(), tables.counts.tobytes()
        if key in self._done:
            notes.extend(self._done[key].notes)
        else:
            start = len(notes)
            with silenced(ours_only=True) as held:
                result = work()
            self._done[key] = _Done(result, notes[start:], held)
        for message in self._done[key].warnings:
            warn(message, message.category)
        return self._done[key].result
