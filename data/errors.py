"""Refusals, and the record of what was done to the user's data."""

import difflib
import warnings
from collections.abc import Collection, Iterable
from pathlib import Path

_PACKAGE_FOLDERS = tuple(
    str(Path(__file__).parents[1] / folder) for folder in ("data", "models", "diagnostics")
)


class DataError(ValueError):
    """The input cannot be used. The message names the cause and the remedy."""


class DataWarning(UserWarning):
    """The input was used, but something in it was dropped, merged or guessed."""


def warn(message: str, category: type[Warning] = DataWarning) -> None:
    """Warn, pointing at the caller's line."""
    warnings.warn(message, category, skip_file_prefixes=_PACKAGE_FOLDERS)


class Notes(list[str]):
    """Sentences that tell the user what was done to their data."""

    def warn(self, message: str) -> None:
        """Record a change that the user should see without asking."""
        self.append(message)
        warn(message)


def some(values: Iterable[object], most: int = 5) -> str:
    """The first few values, for a message."""
    listed = list(values)
    shown = ", ".join(repr(str(v)[:60]) if isinstance(v, str) else str(v) for v in listed[:most])
    return shown + (f" and {len(listed) - most:,} more" if len(listed) > most else "")


def count(number: int, singular: str, plural: str | None = None) -> str:
    """'1 row', '1,200 rows'."""
    return f"{number:,} {singular if number == 1 else plural or singular + 's'}"


def suggestion(word: str, known: Iterable[str]) -> str:
    """' Did you mean ...?' if a known word is close, else nothing."""
    folded = {name.casefold(): name for name in known}
    close = difflib.get_close_matches(word.casefold(), folded, n=1)
    return f" Did you mean {folded[close[0]]!r}?" if close else ""


def check_choice(what: str, value: object, valid: Collection[str]) -> None:
    """Refuse a value that is not one of the valid names."""
    if not isinstance(value, str) or value not in valid:
        raise DataError(
            f"Unknown {what} {value!r}.{suggestion(str(value), valid)} "
            f"Choose from: {', '.join(valid)}."
        )
