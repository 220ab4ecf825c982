"""A run's settings in a TOML file: reading one, and writing the one that repeats a run."""

import codecs
import os
import re
import tomllib
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from ..data.errors import DataError, some, suggestion, warn
from ..data.files import as_path
from . import kinds
from .flags import Flag, Group, flags_of

SAMPLE = Flag("sample", kinds.FILE, "The commands' argument, which a file has as a key.")
_MOST_BYTES = 10_000_000
_ONLY_TYPED = {
    "force": "Files are replaced only when --force is typed.",
    "config": "One file cannot name another.",
}
_HEADER = """\
# Written by smallarea {version}. To repeat this run, from any folder:
#     smallarea fit --config THIS_FILE --out NEW_FOLDER
# The keys are the flags of `smallarea fit --help`. Paths start from this file's folder.
"""
_BACKSLASHES = (
    "In double quotes a backslash starts an escape. Write a Windows path with forward slashes, "
    "or in single quotes, as in 'C:\\data\\poll.csv'."
)
_SLIPS = (
    (r'"[^"]*\\', _BACKSLASHES),
    (r"[\u2018\u2019\u201c\u201d]", "Use straight quotes, and not a word processor's."),
    (r"[\xa0\u2000-\u200b\u202f]", "The line has a no-break or hidden space. Type it again."),
    (r"=\s*(True|False|TRUE|FALSE)\b", "Write true and false in lower case."),
    (r"=\s*-?\d+,\d", "Write decimals with a point, and a list in brackets, as in [0.3, 3]."),
    (r"", 'Write key = value, once for each key, with text in quotes, as in area = "county".'),
)


def _key(name: str) -> str:
    return name.replace("_", "-")


def _flag_name(key: str) -> str:
    return key.replace("-", "_")


def _flags_among(value: Any, flags: Mapping[str, Flag]) -> list[str]:
    """The keys of a TOML table that are flags, and so were meant to stand outside it."""
    if not isinstance(value, dict):
        return []
    return [key for key in value if _flag_name(key) in flags]


def _decoded(path: Path) -> str:
    """The file's text, as any editor or PowerShell saves it."""
    try:
        with path.open("rb") as file:
            raw = file.read(_MOST_BYTES + 1)
        is_wide = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        if len(raw) > _MOST_BYTES or (b"\0" in raw and not is_wide):
            raise DataError(f"{str(path)!r} is no file of settings. Give --config a TOML file.")
        return re.sub(r"\r+\n?", "\n", raw.decode("utf-16" if is_wide else "utf-8-sig"))
    except OSError as error:
        raise DataError(
            f"The settings in {str(path)!r} cannot be read ({error.strerror}). Check the path."
        ) from None
    except UnicodeError:
        raise DataError(f"{str(path)!r} is not UTF-8 text. Save it as UTF-8.") from None


def _parsed(path: Path) -> dict[str, Any]:
    text = _decoded(path)
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        found = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(found[1]) - 1] if found else text.rstrip().split("\n")[-1]
        remedy = next(remedy for slip, remedy in _SLIPS if re.search(slip, line))
        raise DataError(
            f"{str(path)!r} is not valid TOML: {error}, in `{line.strip()[:80]}`. {remedy}"
        ) from None


def _folder_of(path: Path) -> Path:
    """Where the file's paths start from. A pipe has no folder, so they start from here."""
    if not path.is_file():
        return Path()
    return path.resolve().parent if path.is_symlink() else path.parent


def _with_paths(value: Any, change: Callable[[Path], Any]) -> Any:
    if isinstance(value, list):
        return [_with_paths(entry, change) for entry in value]
    return change(value) if isinstance(value, Path) else value


def _located(given: Path, folder: Path, where: str) -> Path:
    path = folder / as_path(given)
    if os.path.lexists(path):
        return path
    if re.search(r"[\b\t\n\f\r]", str(given)):
        raise DataError(f"{where} is {str(given)!r}. {_BACKSLASHES}")
    if re.match(r"\w+:/", given.as_posix()) and not given.drive:
        raise DataError(f"{where} is {str(given)!r}. Give the path of a file on this computer.")
    # A file that was written on Windows serves elsewhere too.
    return folder / as_path(str(given).replace("\\", "/"))


def _flag_for(key: str, value: Any, flags: Mapping[str, Flag], file: str) -> Flag:
    name = _flag_name(key)
    if name in _ONLY_TYPED:
        raise DataError(f"{file} has the key {key!r}. {_ONLY_TYPED[name]} Take the key out.")
    if name not in flags:
        remedy = suggestion(key, map(_key, flags))
        if _flags_among(value, flags):
            remedy = f" Settings stand under no heading, so take out the line [{key}]."
        raise DataError(
            f"{file} has the unknown key {key!r}.{remedy} The keys are sample and the flags in "
            "--help, without the first two hyphens."
        )
    return flags[name]


def _value(flag: Flag, key: str, given: Any, flags: Mapping[str, Flag], file: str) -> Any:
    try:
        return flag.kind.from_file(given)
    except kinds.WrongForm:
        remedy = f"Give {flag.kind.form.replace('KEY', key)}."
        strays = _flags_among(given, flags)
        if strays:
            remedy += f" Keys below the line [{key}] belong to it: move {some(strays)} above it."
        shown = _written(given)
        if len(shown) > 80:
            shown = f"{shown[:77]}..."
        raise DataError(f"{file} has {key} = {shown}. {remedy}") from None


def read_config(
    path: Path, groups: Sequence[Group], passed_over: Collection[str] = ()
) -> dict[str, Any]:
    """A file's settings by flag, with paths that hold from the working folder.

    Args:
        passed_over: Another command's flags, which are warned of rather than refused.
    """
    path = as_path(path)
    file = repr(str(path))
    flags = {SAMPLE.name: SAMPLE} | flags_of(*groups)
    flags |= {flag.alias: flag for flag in flags.values() if flag.alias}
    given = _parsed(path)
    folder = _folder_of(path)
    of_others = set(passed_over) - set(flags)
    unused = [key for key in given if _flag_name(key) in of_others]
    if unused:
        warn(f"This command has no use for {some(unused, 12)} in {file}.")
    values: dict[str, Any] = {}
    for key, written in given.items():
        if key in unused:
            continue
        flag = _flag_for(key, written, flags, file)
        if flag.name in values:
            raise DataError(f"{file} sets {_key(flag.name)} twice, in two spellings. Keep one.")
        value = _value(flag, key, written, flags, file)
        locate = partial(_located, folder=folder, where=f"{key} in {file}")
        values[flag.name] = _with_paths(value, locate)
    return values


def _seen_from(folder: Path, path: Path) -> str:
    """Relative where the two share a folder, so that a project can be moved as a whole."""
    path = as_path(path)
    start = as_path(folder).resolve()
    # The name stays, since its ending tells the format and a link's target may have none.
    whole = path.parent.resolve() / path.name
    with suppress(ValueError):  # They are on two drives.
        if Path(os.path.commonpath([whole, start])) != Path(whole.anchor):
            relative = Path(os.path.relpath(whole, start)).as_posix()
            return f"./{relative}" if relative.startswith("~") else relative
    return whole.as_posix()


def _written(value: Any) -> str:
    """A value on one line. Under a [table] line, a key that the user appends would go astray."""
    import tomli_w

    if isinstance(value, dict):
        pairs = [
            tomli_w.dumps({key: 0}).removesuffix("0\n") + _written(entry)
            for key, entry in value.items()
        ]
        return f"{{ {', '.join(pairs)} }}" if value else "{}"
    if isinstance(value, list):
        return f"[{', '.join(map(_written, value))}]"
    return tomli_w.dumps({"key": value}).removeprefix("key = ").removesuffix("\n")


def config_text(values: Mapping[str, Any], groups: Sequence[Group], folder: Path) -> str:
    """The file that gives these settings when it lies in the folder."""
    from ..version import __version__

    def line(flag: Flag) -> str:
        value = _with_paths(values[flag.name], lambda path: _seen_from(folder, path))
        return f"{_key(flag.name)} = {_written(flag.kind.to_file(value))}\n"

    parts = [_HEADER.format(version=__version__), line(SAMPLE)]
    for group in groups:
        lines = [line(flag) for flag in group.flags if flag.name in values]
        if lines:
            parts.append(f"# {group.heading}\n{''.join(lines)}")
    return "\n".join(parts)


def is_as_written(path: Path, groups: Sequence[Group]) -> bool:
    """Whether a run wrote the file and nobody has edited it, so that nothing is lost with it."""
    values = read_config(path, groups)
    return SAMPLE.name in values and _decoded(path) == config_text(values, groups, path.parent)
