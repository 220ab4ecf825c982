"""Which columns are the outcomes, and the flags that each can have its own value of."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..data.errors import DataError, silenced
from .texts import FlagReader, names


@dataclass(frozen=True)
class OutcomeSyntax:
    """How a flag is written to give one outcome its own value: by default OUTCOME=VALUE."""

    marks: str = "="
    """Any of these may follow the outcome's name."""
    takes_commas: bool = False
    """Whether one text may list several outcomes' values."""
    is_free_text: bool = False
    """Whether a value may hold anything, so that a lone outcome's is taken as it is written."""


def outcome_names(texts: list[str], tables: list[Path], reading: Mapping[str, Any]) -> list[str]:
    """The columns to estimate. A text with a comma is one name, if a table has that column."""
    if len(texts) > 1 or not texts[0].strip():
        return names(texts, "--outcome")
    if "," not in texts[0]:
        return texts
    split = names(texts, "--outcome")
    for path in tables:
        found = _columns_among([*texts, *split], path, reading)
        if texts[0] in found:
            return texts
        if found == split:
            break
    return split


def _columns_among(wanted: list[str], path: Path, reading: Mapping[str, Any]) -> list[str]:
    """Those of the names that a table has. A large file's header is enough to tell."""
    from ..data.reading import ReadOptions, open_table
    from ..data.reading.formats import names_in_large_file

    header = names_in_large_file(path, wanted)
    if found := [name for name in wanted if name in header]:
        return found
    # Whatever is wrong with the table is told when it is read for use.
    with silenced(), suppress(DataError):
        table = open_table(path, "table", wanted, ReadOptions(**reading))
        return [name for name in wanted if table.has(name)]
    return []


def _named_outcome(text: str, outcomes: list[str], marks: str) -> tuple[str | None, str]:
    """The longest outcome's name that opens a text before a mark, and the rest of the text."""
    named = [name for name in outcomes for mark in marks if text.startswith(name + mark)]
    if not named:
        return None, text
    outcome = max(named, key=len)
    return outcome, text[len(outcome) + 1 :]


def by_outcome(
    texts: list[str], outcomes: list[str], flag: str, read: FlagReader, syntax: OutcomeSyntax
) -> Any:
    """A flag's value. With several outcomes, OUTCOME=VALUE is for that one alone."""
    if syntax.takes_commas:
        texts = names(texts, flag)
    if syntax.is_free_text and len(outcomes) <= 1:
        return read(texts, flag)
    for_all: list[str] = []
    for_one: dict[str, list[str]] = {}
    for text in texts:
        outcome, rest = _named_outcome(text, outcomes, syntax.marks)
        if outcome is None:
            for_all.append(text)
        else:
            for_one.setdefault(outcome, []).append(rest)
    if not for_one:
        return read(for_all, flag)
    values = {outcome: read(for_one.get(outcome, for_all), flag) for outcome in outcomes}
    return {outcome: value for outcome, value in values.items() if value is not None}


def for_one_outcome(given: Any, outcomes: list[str]) -> Any:
    """A value by outcome as the value itself, where there is only that outcome."""
    is_alone = isinstance(given, dict) and len(outcomes) == 1 and list(given) == outcomes
    return given[outcomes[0]] if is_alone else given


def nested_by_outcome(given: Any, outcomes: list[str]) -> Any:
    """Known values by outcome, where their labels are written OUTCOME:LABEL."""
    if not (isinstance(given, dict) and len(outcomes) > 1):
        return given
    nested: dict[str, Any] = {}
    for label, value in given.items():
        outcome, rest = _named_outcome(label, outcomes, ":")
        if outcome is None or label in outcomes:
            if label in nested:
                raise _two_benchmarks(label)
            nested[label] = value
        else:
            by_label = nested.get(outcome, {})
            if not isinstance(by_label, dict):
                raise _two_benchmarks(outcome)
            nested[outcome] = by_label | {rest: value}
    return nested


def _two_benchmarks(outcome: str) -> DataError:
    return DataError(f"{outcome!r} has one benchmark, and more by label. Give either.")
