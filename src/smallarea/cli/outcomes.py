"""Flags that each of several outcomes can have its own value of."""

from collections.abc import Callable
from typing import Any

from ..data.errors import DataError
from .options import names


def one_value(texts: list[str], flag: str) -> str | None:
    """A flag that each outcome takes once."""
    if texts[1:]:
        raise DataError(f"{flag} is given {len(texts)} times for one outcome. Give it once.")
    return texts[0] if texts else None


def _previous(texts: list[str], flag: str) -> Any:
    if not texts or not all("=" in text for text in texts):
        return one_value(texts, flag)
    pairs = dict(item.rpartition("=")[::2] for item in names(texts))
    if len(pairs) < len(names(texts)):
        raise DataError(f"{flag} names a category twice. Give each one column.")
    return pairs


def by_outcome(
    texts: list[str] | None, outcomes: list[str], flag: str, read: Callable[[list[str], str], Any]
) -> Any:
    """A flag's value. With several outcomes, OUTCOME=VALUE is for that one alone."""
    own: dict[str, list[str]] = {}
    for text in texts or ():
        # One outcome's event is taken as it is written, since a label may hold anything.
        is_named = len(outcomes) > 1 or flag != "--event"
        marks = "=:" if flag == "--previous" else "="
        whose = [
            name for name in outcomes for mark in marks if is_named and text.startswith(name + mark)
        ]
        name = max(whose, key=len, default="")
        own.setdefault(name, []).append(text[len(name) + bool(name) :])
    if own.keys() <= {""}:
        return read(own.get("", []), flag)
    values = {name: read(own.get(name, own.get("", [])), flag) for name in outcomes}
    return values if outcomes[1:] else values[outcomes[0]]


def outcome_arguments(data: dict[str, Any], outcomes: list[str]) -> dict[str, Any]:
    """The arguments of `prepare`, once the outcomes are known."""
    readers: dict[str, Callable[[list[str], str], Any]] = {
        "event": lambda texts, _: texts if texts[1:] else texts[0] if texts else None,
        "outcome_levels": lambda texts, _: names(texts) or None,
        "trials": one_value,
        "exposure": one_value,
        "previous": _previous,
    }
    own = {
        key: by_outcome(data[key], outcomes, f"--{key.replace('_', '-')}", read)
        for key, read in readers.items()
    }
    return data | own | {"outcome": outcomes if outcomes[1:] else outcomes[0]}


def nested_by_outcome(given: Any, outcomes: list[str]) -> Any:
    """Known values by outcome, where their labels are written OUTCOME:LABEL."""
    if not (isinstance(given, dict) and outcomes[1:]):
        return given
    nested: dict[str, Any] = {}
    for label, value in given.items():
        whose = [name for name in outcomes if label.startswith(f"{name}:")]
        name = max(whose, key=len, default=label) if label not in outcomes else label
        if name in nested and not (name != label and isinstance(nested[name], dict)):
            raise DataError(f"{name!r} has one benchmark, and more by label. Give either.")
        nested[name] = (
            value if name == label else nested.get(name, {}) | {label[len(name) + 1 :]: value}
        )
    return nested
