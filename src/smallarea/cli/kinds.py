"""The kinds of value that flags take: how each is typed, and how a TOML file holds it."""

import json
import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path
from typing import Any

from ..data.errors import DataError
from . import texts
from .outcomes import OutcomeSyntax

type TomlReader = Callable[[Any], Any]
"""Takes a TOML value, and gives the flag's value or raises `WrongForm`."""


class WrongForm(Exception):
    """A file's value is not of the flag's kind."""


def _as_it_is(value: Any) -> Any:
    return value


@dataclass(frozen=True)
class FlagKind:
    """A flag and a file's key give the same value, which is near to the library's argument."""

    metavar: str
    from_flag: texts.FlagReader
    from_file: TomlReader
    form: str
    """What a file should have, for a refusal; KEY stands for the key."""
    is_repeated: bool = False
    to_file: Callable[[Any], Any] = _as_it_is
    by_outcome: OutcomeSyntax | None = None
    """How one outcome is given its own value, if it can be."""


def _of_type(*types: type) -> TomlReader:
    def read(value: Any) -> Any:
        # Exact types, since to Python true is a number.
        if type(value) not in types:
            raise WrongForm
        return value

    return read


def _either(*readers: TomlReader) -> TomlReader:
    def read(value: Any) -> Any:
        for reader in readers[:-1]:
            try:
                return reader(value)
            except WrongForm:
                continue
        return readers[-1](value)

    return read


def _list_of(reader: TomlReader) -> TomlReader:
    return lambda value: [reader(entry) for entry in _of_type(list)(value)]


def _table_of(reader: TomlReader) -> TomlReader:
    return lambda value: {key: reader(entry) for key, entry in _of_type(dict)(value).items()}


def _some(reader: TomlReader) -> TomlReader:
    """A list, or one item without it. A lone text with commas may be meant as either."""

    def read(value: Any) -> Any:
        if isinstance(value, str) and "," in value:
            raise WrongForm
        return _list_of(reader)(value if isinstance(value, list) else [value])

    return read


_text = _of_type(str)
_number = _of_type(int, float)


def _label(value: Any) -> Any:
    return value.isoformat() if isinstance(value, date) else _of_type(str, int, float, bool)(value)


def _none_if(*marks: object) -> TomlReader:
    """TOML has no None, so a word stands for it."""

    def read(value: Any) -> None:
        if not any(type(value) is type(mark) and value == mark for mark in marks):
            raise WrongForm

    return read


def _with_optional(reader: TomlReader) -> TomlReader:
    """A list of names, or a table in which true marks a name with no value."""
    table = _table_of(_either(_none_if(True), reader))
    return _either(table, lambda value: dict.fromkeys(_some(_text)(value)))


def _optional_to_file(values: dict[str, Any]) -> Any:
    if all(value is None for value in values.values()):
        return list(values)
    return {name: True if value is None else value for name, value in values.items()}


def _blanks_for_none(value: Any) -> Any:
    """TOML has no None, so an empty text stands for it."""
    if isinstance(value, dict):
        return {name: _blanks_for_none(entry) for name, entry in value.items()}
    return "" if value is None else value


def _groupings(value: Any) -> list[list[str]]:
    """A flat list of several names could be one crossed table, or a table for each."""
    if isinstance(value, list) and len(value) > 1 and all(isinstance(key, str) for key in value):
        raise WrongForm
    return _some(_some(_text))(value)


def _options_to_file(options: dict[str, Any]) -> Any:
    """JSON's null has no TOML form, so options that hold one stay as they are typed."""
    typed = [f"{name}={json.dumps(value)}" for name, value in options.items()]
    return typed if any("null" in text for text in typed) else options


def _last(given: list[str], _: str) -> str:
    return given[-1]


def _trim(given: list[str], flag: str) -> float | None:
    return None if given[-1].lower() == "none" else texts.number(given, flag)


def _title(given: list[str], flag: str) -> str:
    """Bytes that the terminal's code page left undecoded could not be written in the report."""
    if re.search(r"[\ud800-\udfff]", given[-1]):
        raise DataError(f"{flag} is not valid Unicode. Give it in a UTF-8 file of --config.")
    return given[-1]


def text(metavar: str) -> FlagKind:
    """One text, taken as it is."""
    return FlagKind(metavar, _last, _text, 'one text in quotes, as in KEY = "..."')


def numbers(metavar: str, example: str) -> FlagKind:
    """A number, or several."""
    return FlagKind(
        metavar,
        lambda given, flag: texts.one_or_all(texts.numbers(given[-1], flag, example)),
        _either(_number, _list_of(_number)),
        f"a number or a list, as in KEY = [{example.replace(',', ', ')}]",
    )


def _by_outcome(
    metavar: str,
    from_flag: texts.FlagReader,
    from_file: TomlReader,
    form: str,
    syntax: OutcomeSyntax | None = None,
) -> FlagKind:
    return FlagKind(
        metavar,
        from_flag,
        _either(from_file, _table_of(from_file)),
        f"{form}, or a table of them by outcome",
        is_repeated=True,
        by_outcome=syntax or OutcomeSyntax(),
    )


COLUMN = text("COLUMN")
NAME = text("NAME")
TITLE = replace(text("TEXT"), from_flag=_title)
NUMBER = FlagKind("NUMBER", texts.number, _number, "a number without quotes, as in KEY = 0.5")
COUNT = FlagKind("N", texts.whole_number, _of_type(int), "a whole number without quotes")
SWITCH = FlagKind("", lambda given, _: given[-1], _of_type(bool), "true or false, without quotes")
FILE = FlagKind(
    "FILE",
    lambda given, _: Path(given[-1]),
    lambda value: Path(_text(value)),
    'one path in quotes, as in KEY = "data/table.csv"',
)
FOLDER = replace(FILE, metavar="FOLDER", form='one path in quotes, as in KEY = "results"')
FILES = FlagKind(
    "FILE",
    lambda given, _: texts.one_or_all([Path(path) for path in given]),
    _either(FILE.from_file, lambda value: texts.one_or_all(_list_of(FILE.from_file)(value))),
    'a path or a list of paths, as in KEY = ["ages.csv", "sexes.csv"]',
    is_repeated=True,
)
COLUMNS = FlagKind(
    "COLUMNS", texts.names, _some(_text), 'a list, as in KEY = ["age", "sex"]', is_repeated=True
)
NAMES = replace(COLUMNS, metavar="NAMES", form='a list, as in KEY = ["first", "second"]')
LABELS = replace(NAMES, metavar="LABELS", from_flag=texts.labels, from_file=_some(_label))
TRIM = FlagKind(
    "NUMBER",
    _trim,
    _either(_number, _none_if("none", "None", False)),
    'a number, or "none"',
    to_file=lambda value: "none" if value is None else value,
)
BIAS = replace(numbers("NUMBERS", "0.3,0.25"), from_flag=texts.bias)
BINS = FlagKind(
    "COLUMN=EDGES",
    texts.bins,
    _table_of(_either(_of_type(int), _list_of(_number))),
    "edges or a count by covariate, as in KEY = { age = [20, 40, 90], income = 5 }",
    is_repeated=True,
)
ORDERS = FlagKind(
    "COLUMN[=LEVELS]",
    texts.orders,
    _with_optional(_list_of(_label)),
    'a list of covariates, or a table, as in KEY = { educ = ["low", "high"], age = true }',
    is_repeated=True,
    to_file=_optional_to_file,
)
CHECKS = FlagKind(
    "COLUMN[=VALUE]",
    texts.checks,
    _with_optional(_number),
    "a list of questions, or a table, as in KEY = { veteran = 0.07, owns_home = true }",
    is_repeated=True,
    to_file=_optional_to_file,
)
_nested_numbers = _table_of(_either(_number, _table_of(_number)))
KNOWN = FlagKind(
    "VALUE",
    texts.known,
    _either(_number, _nested_numbers),
    "a number, or a table by label, as in KEY = { North = 0.5, South = 0.4 }",
    is_repeated=True,
)
TOTALS = FlagKind(
    "LABEL=TOTAL",
    texts.totals,
    _nested_numbers,
    "a table by covariate, as in KEY = { sex = { f = 520, m = 480 }, age = 41000 }",
    is_repeated=True,
)
STANDARD = FlagKind(
    "COLUMN[:LEVEL=WEIGHT]",
    texts.standard,
    _with_optional(_table_of(_number)),
    'a list of covariates, or a table, as in KEY = { age = { "18-64" = 0.83, "65+" = 0.17 } }',
    is_repeated=True,
    to_file=_optional_to_file,
)
GROUPS = FlagKind(
    "COLUMN=LEVELS",
    texts.groups,
    _table_of(_either(_list_of(_label), _table_of(_list_of(_label)))),
    'a table by covariate, as in KEY = { age = ["18-64", "65+"] }',
    is_repeated=True,
)
CODES_BY_COLUMN = FlagKind(
    "COLUMN=CODES",
    texts.codes_by_column,
    _table_of(_some(_label)),
    "a table by column, as in KEY = { income = [-9, 99] }; na-value is for every column",
    is_repeated=True,
)
SHARED_CODES = FlagKind(
    "TEXT", texts.shared_codes, _some(_label), 'a list, as in KEY = ["?"]', is_repeated=True
)
GROUPINGS = FlagKind(
    "COLUMNS",
    lambda given, flag: [texts.names([text], flag) for text in given],
    _groupings,
    'a list for each table: KEY = [["area", "educ"]] for one that crosses the two, or '
    'KEY = [["area"], ["educ"]] for two',
    is_repeated=True,
)
INTERACTIONS = FlagKind(
    "COLUMN:COLUMN",
    lambda given, flag: [name.split(":") for name in texts.names(given, flag)],
    _some(_either(_list_of(_text), lambda value: _text(value).split(":"))),
    'a list of pairs, as in KEY = [["region", "educ"]]',
    is_repeated=True,
)
OPTIONS = FlagKind(
    "NAME=VALUE",
    texts.model_options,
    _either(_of_type(dict), lambda value: texts.model_options(_list_of(_text)(value), "option")),
    "a table, as in KEY = { n_clusters = 10 }",
    is_repeated=True,
    to_file=_options_to_file,
)
PRIORS = FlagKind(
    "NAME=PRIOR",
    texts.priors,
    _table_of(_text),
    'a table by parameter, as in KEY = { sigma = "HalfNormal(10)" }',
    is_repeated=True,
)
EVENT = _by_outcome(
    "ANSWER",
    lambda given, _: texts.one_or_all(given),
    _either(_label, _list_of(_label)),
    "an answer or a list of answers",
    OutcomeSyntax(is_free_text=True),
)
LEVELS = _by_outcome(
    "ANSWERS", lambda given, flag: texts.names(given, flag) or None, _list_of(_label), "a list"
)
COLUMN_BY_OUTCOME = _by_outcome("COLUMN", texts.once, _text, "a column's name in quotes")
FAMILY = _by_outcome(
    "NAME", texts.once, _text, "a name in quotes", OutcomeSyntax(takes_commas=True)
)
_previous_column = _either(_none_if(""), _text)
PREVIOUS = replace(
    _by_outcome(
        "COLUMN",
        texts.previous,
        _either(_text, _table_of(_previous_column)),
        "a column's name in quotes, or a table of columns by category",
        OutcomeSyntax(marks="=:"),
    ),
    to_file=_blanks_for_none,
)
AVAILABLE = _by_outcome(
    "ANSWER=COLUMN",
    texts.columns_by_answer,
    _either(_text, _table_of(_text)),
    "a table of columns by answer",
    OutcomeSyntax(marks="=:"),
)
RESULTS = FlagKind(
    "PARTY=COLUMN",
    texts.columns_by_answer,
    _table_of(_text),
    'a table of columns by party, as in KEY = { Red = "red_2020", Blue = "blue_2020" }',
    is_repeated=True,
)
SEATS = FlagKind(
    "COLUMN",
    lambda given, _: int(given[-1]) if given[-1].isdecimal() else given[-1],
    _either(_text, _of_type(int)),
    "a column's name in quotes, or a whole number",
)
