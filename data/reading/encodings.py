"""Bytes to text, in every format that does not say how its text is encoded."""

import codecs
import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from ..errors import count, some
from ..notes import NoteKind, Notes
from .labels import label_key
from .table import Table

DAMAGED = "\ufffd"
"""Stands in for a byte that is not text. It gets a column refused only if the column is used."""

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = [f"cp{page}" for page in (1250, 1251, 1253, 1254, 1255, 1256, 1257, 932, 936)]
# Signs that Windows-1252 shows in place of other code pages' letters, or a run of accents.
_NOT_WESTERN = re.compile(r"[\ufffd£¥³¹¿¾¼¯ŸÐðÞþÝ]\w|\w[\ufffd£¥³¹¿¾¼¯Ÿ]|[^\x00-\x7f]{4}")
_NAME_IT = 'name the code page, as in encoding="cp1250" (--encoding).'


def _decodes(raw: bytes, encoding: str = "utf-8") -> bool:
    try:
        raw.decode(encoding)
    except UnicodeDecodeError:
        return False
    return True


def _guess_code_page(raw: bytes) -> str:
    from charset_normalizer import from_bytes

    fields = re.split(rb'[,;\t\r\n"]', raw[:2_000_000])
    excerpt = b" ".join(dict.fromkeys(field for field in fields if not field.isascii()))
    if not _NOT_WESTERN.search(excerpt.decode("cp1252", errors="replace")):
        return "cp1252"
    best = from_bytes(excerpt, cp_isolation=_CODE_PAGES).best()
    return best.encoding if best else "cp1252"


def _choose(raw: bytes, given: str | None, role: str, notes: Notes) -> tuple[str, str]:
    """The encoding of bytes that are not all UTF-8, and what is wrong with any that it leaves."""
    if given is None:
        text = raw.decode("utf-8", errors="replace")
        broken = text.count(DAMAGED)
        # Any code page would garble every accent of a file that is UTF-8 but for a few bytes.
        if len(text) - len(text.encode("ascii", errors="ignore")) - broken > 2 * broken:
            return "utf-8", f"is UTF-8 text with {count(broken, 'byte')} of another encoding"
    chosen = given or _guess_code_page(raw)
    if given is None:
        lines = (line for line in raw.splitlines() if not line.isascii())
        excerpt = b"\n".join(islice(lines, 100))
        words = re.findall(r"\w*[^\x00-\x7f]\w*", excerpt.decode(chosen, errors="replace"))
        notes.warn(
            NoteKind.READING,
            f"The {role} is not UTF-8 and was read as {chosen}, giving "
            f"{some(dict.fromkeys(words), 3)}. If that looks wrong, {_NAME_IT}",
        )
    return chosen, f"cannot be read as {chosen} text"


def marked_encoding(raw: bytes) -> str | None:
    """The form of Unicode that a file's first bytes show, if they show one."""
    marked = next((name for mark, name in _BYTE_ORDER_MARKS if raw.startswith(mark)), None)
    if marked is None and raw[:200].count(0) > len(raw[:200]) // 4:
        return "utf-16-le" if raw[1:200:2].count(0) > raw[0:200:2].count(0) else "utf-16-be"
    return marked


def decode(raw: bytes, encoding: str | None, role: str, notes: Notes) -> tuple[str, str]:
    """The text of a file, and what is wrong where it has `DAMAGED`. A guess is warned of."""
    marked = marked_encoding(raw)
    try:
        return raw.decode(marked or "utf-8"), ""
    except UnicodeDecodeError:
        chosen, fault = _choose(raw, marked or encoding, role, notes)
    return raw.decode(chosen, errors="replace"), "" if _decodes(raw, chosen) else fault


def with_damage(table: Table, fault: str) -> Table:
    """Mark the columns that hold `DAMAGED`, to be refused if they are used."""
    if not fault:
        return table
    unreadable = dict(table.unreadable)
    for name, column in table.frame.items():
        if pd.api.types.is_numeric_dtype(column):
            continue
        rows = column.astype(str).str.contains(DAMAGED, regex=False, na=False).to_numpy()
        if rows.any():
            where = f"first on {table.row_word} {table.frame.index[rows.argmax()]}"
        elif DAMAGED in str(name):
            where = "in its name"
        else:
            continue
        unreadable[name] = f"{fault}, {where}. Correct it and save as UTF-8, or {_NAME_IT}"
    return replace(table, unreadable=unreadable)


def _raw(values: Iterable[object]) -> bytes:
    return b"\n".join(value for value in values if isinstance(value, bytes))


def _text(value: Any, encoding: str) -> Any:
    return value.decode(encoding, errors="replace") if isinstance(value, bytes) else value


def _holds_bytes(column: pd.Series) -> bool:
    if isinstance(column.dtype, pd.CategoricalDtype):
        return _holds_bytes(pd.Series(column.cat.categories))
    if column.dtype.kind not in "OS":
        return False
    kind = pd.api.types.infer_dtype(column.astype(object))
    return kind == "bytes" or (kind == "mixed" and any(isinstance(v, bytes) for v in column))


def with_text(table: Table, used: Collection[str], notes: Notes, declared: str | None) -> Table:
    """Decode the bytes among a table's names, and in the columns that are used (if none, all).

    A column that is valid UTF-8 is taken as such. The rest share one code page.
    """
    frame = table.frame
    keys = set(map(label_key, used))
    parts: dict[int, list[object]] = {-1: list(frame.columns)}
    for index, (name, column) in enumerate(frame.items()):
        if keys and label_key(_text(name, "utf-8")) not in keys and _decodes(_raw([name])):
            continue
        named: Mapping[object, object] = table.value_labels.get(name, {})
        parts[index] = [*named, *named.values()]
        if _holds_bytes(column):
            parts[index] += list(dict.fromkeys(v for v in column if isinstance(v, bytes)))
    raws = {index: _raw(part) for index, part in parts.items()}
    raws = {index: raw for index, raw in raws.items() if raw}
    if not raws:
        return table
    chosen = "utf-8"
    fault = ""
    if legacy := [raw for raw in raws.values() if not _decodes(raw)]:
        given = table.options.encoding or declared
        chosen, fault = _choose(b"\n".join(legacy), given, table.role, notes)
    encodings = {index: "utf-8" if _decodes(raw) else chosen for index, raw in raws.items()}
    names = [_text(name, encodings.get(-1, "utf-8")) for name in frame.columns]
    frame = frame.copy(deep=False)
    value_labels = {}
    for index, name in enumerate(frame.columns):
        encoding = encodings.get(index, "utf-8")
        column = frame.iloc[:, index]
        if named := table.value_labels.get(name, {}):
            value_labels[names[index]] = {
                _text(k, encoding): _text(v, encoding) for k, v in named.items()
            }
        if index in raws and _holds_bytes(column):
            texts = pd.Series(np.array([_text(v, encoding) for v in column], object), column.index)
            frame.isetitem(index, texts.astype("category") if column.dtype == "category" else texts)
    renamed = dict(zip(frame.columns, names, strict=True))
    unreadable = {renamed[name]: why for name, why in table.unreadable.items()}
    frame = frame.set_axis(names, axis=1)
    table = replace(table, frame=frame, value_labels=value_labels, unreadable=unreadable)
    return with_damage(table, "" if all(_decodes(raw, chosen) for raw in legacy) else fault)
