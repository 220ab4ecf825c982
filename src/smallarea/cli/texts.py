"""From the texts that were typed after a flag to its value."""

import csv
import json
import re
from collections.abc import Callable
from typing import Any

from ..data.errors import DataError, warn

type FlagReader = Callable[[list[str], str], Any]
"""Takes a text for each time that a flag was given, and the flag."""


def names(texts: list[str], flag: str = "A list") -> list[str]:
    """The items of comma-separated lists. Quote one that holds a comma."""
    try:
        rows = list(csv.reader(texts, skipinitialspace=True))
    except csv.Error:
        raise DataError(f"{flag} has a line break. Put double quotes around that name.") from None
    return [name.strip() for row in rows for name in row if name.strip()]


def labels(texts: list[str], flag: str) -> list[Any]:
    """Whole numbers stay numbers, or they would turn a table's numbered labels into text."""
    found = names(texts, flag)
    are_numbers = all(re.fullmatch(r"0|-?[1-9][0-9]{0,14}", name) for name in found)
    return [int(name) if are_numbers else name for name in found]


def numbers(text: str, flag: str, example: str) -> list[float]:
    """Numbers with commas between."""
    try:
        return [float(number) for number in text.split(",")]
    except ValueError:
        raise DataError(
            f"{flag} has {text!r} where numbers belong. Write it like {example}."
        ) from None


def number(texts: list[str], flag: str) -> float:
    """One number."""
    found = numbers(texts[-1], flag, "0.5")
    if len(found) > 1:
        raise DataError(f"{flag} has {texts[-1]!r}. Give one number, with a point for decimals.")
    return found[0]


def whole_number(texts: list[str], flag: str) -> int:
    """One whole number."""
    try:
        return int(texts[-1])
    except ValueError:
        raise DataError(f"{flag} has {texts[-1]!r}. Give a whole number, in digits.") from None


def one_or_all[T](values: list[T]) -> T | list[T] | None:
    """A lone value without its list."""
    if not values:
        return None
    return values[0] if len(values) == 1 else values


def once(texts: list[str], flag: str) -> str | None:
    """A flag that each outcome takes once."""
    if len(texts) > 1:
        raise DataError(f"{flag} is given {len(texts)} times for one outcome. Give it once.")
    return texts[0] if texts else None


def _add_once[T](found: dict[str, T], name: str, value: T, flag: str) -> None:
    if name in found:
        raise DataError(f"{flag} has {name!r} twice. Give it once.")
    found[name] = value


def _pairs(texts: list[str], flag: str, example: str) -> list[tuple[str, str]]:
    """Each NAME=TEXT as a pair."""
    pairs = []
    for text in texts:
        name, equals, value = text.partition("=")
        if not equals:
            raise DataError(f"{flag} has {text!r}. Write it like {example}.")
        pairs.append((name.strip(), value))
    return pairs


def _numbers_by_name(texts: list[str], flag: str, example: str) -> dict[str, float | None]:
    """A list of NAME=NUMBER. A name alone gets None."""
    found: dict[str, float | None] = {}
    for text in names(texts, flag):
        name, equals, value = text.rpartition("=")
        if equals:
            _add_once(found, name, numbers(value, flag, example)[0], flag)
        else:
            _add_once(found, text, None, flag)
    return found


def checks(texts: list[str], flag: str) -> dict[str, float | None]:
    """Questions, each with any known value."""
    return _numbers_by_name(texts, flag, "veteran=0.07,owns_home")


def known(texts: list[str], flag: str) -> Any:
    """One number, or LABEL=NUMBER for larger areas."""
    example = "0.48, or North=0.5,South=0.4"
    if any("=" in text for text in texts):
        by_label = _numbers_by_name(texts, flag, example)
        if None not in by_label.values():
            return by_label
    else:
        found = numbers(texts[-1], flag, example)
        if len(found) == 1:
            if len(texts) > 1:
                warn(f"{flag} is given {len(texts)} times, and only the last is used.")
            return found[0]
    raise DataError(f"{flag} has {','.join(texts)!r}. Write it like {example}.")


def standard(texts: list[str], flag: str) -> dict[str, dict[str, float] | None]:
    """COVARIATE:LEVEL=WEIGHT, or a covariate alone for the population's own distribution."""
    example = "age, or age:18-64=0.83,age:65+=0.17"
    found: dict[str, Any] = {}
    for label, weight in _numbers_by_name(texts, flag, example).items():
        name, colon, level = label.partition(":")
        if weight is None:
            _add_once(found, label, None, flag)
        elif colon and found.setdefault(name, {}) is not None:
            found[name][level] = weight
        else:
            raise DataError(f"{flag} has {label!r}. Write it like {example}.")
    return found


def groups(texts: list[str], flag: str) -> dict[str, Any]:
    """COVARIATE=BAND,BAND, or COVARIATE:GROUP=LEVEL,LEVEL for each group."""
    found: dict[str, dict[str, list[str]]] = {}
    for label, listed in _pairs(texts, flag, "age=18-64,65+ or educ:degree=BA,PhD"):
        name, colon, group = label.partition(":")
        levels = names([listed], flag)
        by_group = {group: levels} if colon else {level: [level] for level in levels}
        for title, members in by_group.items():
            _add_once(found.setdefault(name, {}), title, members, flag)
    return found


def totals(texts: list[str], flag: str) -> dict[str, Any]:
    """COVARIATE:LEVEL=COUNT, or COVARIATE=SUM."""
    example = "sex:f=520,sex:m=480,age=41000"
    found: dict[str, Any] = {}
    for label, value in _numbers_by_name(texts, flag, example).items():
        name, colon, level = label.partition(":")
        adds_a_level = bool(colon) and isinstance(found.get(name), dict)
        if value is None or (name in found and not adds_a_level):
            raise DataError(f"{flag} has {label!r}. Write it like {example}.")
        if colon:
            found.setdefault(name, {})[level] = value
        else:
            found[name] = value
    return found


def bias(texts: list[str], flag: str) -> Any:
    """One scale or two, which a decimal comma would pass for."""
    text = texts[-1]
    if re.fullmatch(r"\d,\d+", text) and not text.endswith(",0"):
        raise DataError(f"{flag} has {text!r}. Write decimals with a point, as in 0.3 or 0.0,0.3.")
    return one_or_all(numbers(text, flag, "0.3 or 0.3,0.25"))


def bins(texts: list[str], flag: str) -> dict[str, int | list[float]]:
    """Edges or a count, by covariate."""
    found: dict[str, int | list[float]] = {}
    for text in texts:
        name, _, value = text.rpartition("=")
        if not name:
            value += "="  # No number ends so, and the refusal shows where the name belongs.
        edges = numbers(value, flag, "age=20,40,65,100 or age=5")
        found[name] = int(edges[0]) if len(edges) == 1 and edges[0].is_integer() else edges
    return found


def orders(texts: list[str], flag: str) -> dict[str, list[str] | None]:
    """Covariates, each with any levels in order."""
    found: dict[str, list[str] | None] = {}
    for text in texts:
        name, equals, levels = text.partition("=")
        if equals:
            found[name] = names([levels], flag)
        else:
            found.update(dict.fromkeys(names([name], flag)))
    return found


def columns_by_answer(texts: list[str], flag: str) -> Any:
    """A column, or CATEGORY=COLUMN for each category."""
    if not texts or not all("=" in text for text in texts):
        return once(texts, flag)
    columns = {}
    for text in names(texts, flag):
        category, _, column = text.rpartition("=")
        if category in columns:
            raise DataError(f"{flag} names a category twice. Give each one column.")
        columns[category] = column
    return columns


def previous(texts: list[str], flag: str) -> Any:
    """The same, with None for a category that is new, and so has nothing after its sign."""
    columns = columns_by_answer(texts, flag)
    if not isinstance(columns, dict):
        return columns
    return {category: column or None for category, column in columns.items()}


def codes_by_column(texts: list[str], flag: str) -> dict[str, list[str]]:
    """COLUMN=CODE,CODE. A column's codes add up."""
    codes: dict[str, list[str]] = {}
    for text in texts:
        name, equals, listed = text.partition("=")
        if not equals:
            raise DataError(
                f"{flag} has {name!r}. Name the column too, as in income=-9,99, or give a "
                "code for every column with --na-value."
            )
        codes.setdefault(name, []).extend(names([listed], flag))
    return codes


def shared_codes(texts: list[str], flag: str) -> list[str]:
    """Each text as it is."""
    for text in texts:
        if "=" in text:
            warn(f"{flag} takes {text!r} as one text. For one column's codes, use --na-values.")
    return texts


def model_options(texts: list[str], flag: str) -> dict[str, Any]:
    """NAME=VALUE pairs, with each value read as JSON if it can be."""
    options = {}
    for name, text in _pairs(texts, flag, "n_clusters=10"):
        try:
            options[name] = json.loads(text.lower() if text in ("True", "False") else text)
        except ValueError:
            options[name] = text
    return options


def priors(texts: list[str], flag: str) -> dict[str, str]:
    """Each parameter's distribution, still as text."""
    found: dict[str, str] = {}
    for parameter, text in _pairs(texts, flag, "'sigma=HalfNormal(10)'"):
        _add_once(found, parameter, text, flag)
    return found
