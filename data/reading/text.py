"""Delimited text as people save it: any encoding, delimiter, line end or title."""

import codecs
import csv
import io
import re
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from functools import lru_cache
from typing import IO, Any

import pandas as pd

from ..errors import DataError, Notes, count, some
from ..limits import MAX_ROWS
from .labels import label_key, tidy

HEADER_SEARCH_ROWS = 50
_DELIMITERS = ",;\t|"
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = [f"cp{page}" for page in (1250, 1251, 1252, 1253, 1254, 1255, 1256, 1257, 932, 936)]
# Signs that Windows-1252 shows in place of other code pages' letters, or a run of accents.
_NOT_WESTERN = re.compile(r"[\ufffd£¥³¹¿¾¼¯ŸÐðÞþÝ]\w|\w[\ufffd£¥³¹¿¾¼¯Ÿ]|[^\x00-\x7f]{4}")


def decode(raw: bytes, encoding: str | None, role: str, notes: Notes) -> str:
    """The text of a file. A guessed code page is reported, since no file declares one."""
    marked = next((name for mark, name in _BYTE_ORDER_MARKS if raw.startswith(mark)), None)
    if marked is None and raw[:200].count(0) > len(raw[:200]) // 4:
        marked = "utf-16-le" if raw[1:200:2].count(0) > raw[0:200:2].count(0) else "utf-16-be"
    try:
        return raw.decode(marked or "utf-8")
    except UnicodeDecodeError as error:
        if encoding is None and marked in (None, "utf-8-sig"):
            _refuse_damaged_utf8(raw, error.start, role)
        chosen = marked or encoding or _guess_code_page(raw)
    try:
        text = raw.decode(chosen)
    except (UnicodeDecodeError, LookupError) as error:
        raise DataError(
            f"The {role} cannot be read as {chosen} text ({error}). Save it as UTF-8, or name "
            'its code page, as in encoding="cp1250" (--encoding).'
        ) from None
    if encoding is None and "\0" not in text:
        words = dict.fromkeys(re.findall(r"\w*[^\x00-\x7f]\w*", text[:100_000]))
        notes.warn(
            f"The {role} is not UTF-8 and was read as {chosen}, giving {some(words, 3)}. If that "
            'looks wrong, name the code page, as in encoding="cp1250" (--encoding).'
        )
    return text


def _refuse_damaged_utf8(raw: bytes, position: int, role: str) -> None:
    """Any code page would garble every accent of a file that is UTF-8 but for a few bytes."""
    text = raw.decode("utf-8", errors="replace")
    broken = text.count("\ufffd")
    accents = len(text) - len(text.encode("ascii", errors="ignore")) - broken
    if accents > 2 * broken:
        line = raw.count(b"\n", 0, position) + 1
        raise DataError(
            f"The {role} is UTF-8 text with {count(broken, 'byte')} of another encoding, first on "
            f"line {line}. Correct that line, or name a code page with encoding= (--encoding)."
        )


def _guess_code_page(raw: bytes) -> str:
    from charset_normalizer import from_bytes

    fields = re.split(rb'[,;\t\r\n"]', raw[:2_000_000])
    excerpt = b" ".join(dict.fromkeys(field for field in fields if not field.isascii()))
    if not _NOT_WESTERN.search(excerpt.decode("cp1252", errors="replace")):
        return "cp1252"
    pages = [page for page in _CODE_PAGES if page != "cp1252"]
    best = from_bytes(excerpt, cp_isolation=pages).best()
    return best.encoding if best else "cp1252"


def header_rank(row: Sequence[object], wanted: Collection[str]) -> tuple[int, int]:
    """How much a row looks like the header: wanted names in it, then filled cells."""
    keys = [key for cell in row if not pd.isna(cell) and (key := label_key(cell))]
    return len(set(keys) & _keys_of(tuple(wanted))), len(keys)


@lru_cache(maxsize=8)
def _keys_of(names: tuple[str, ...]) -> frozenset[str]:
    return frozenset(map(label_key, names))


def find_header(text: str, wanted: Collection[str], role: str) -> tuple[list[str], int, str]:
    """The column names, the number of lines above them, and the delimiter."""
    lines = text[:1_000_000].split("\n")[:HEADER_SEARCH_ROWS]
    candidates = []
    for mark in _DELIMITERS:
        rows = [_first_record([line[:100_000]], mark) for line in lines]
        widths = [len(row) for row in rows]
        for index, row in enumerate(rows):
            found, filled = header_rank(row, wanted)
            # The right delimiter gives the lines below as many cells as the header.
            alike = widths[index:].count(len(row)) if filled else 0
            candidates.append(((found, min(filled, 2), alike, filled), index, mark))
    _, start, delimiter = max(candidates, key=lambda candidate: candidate[0])
    start = _record_start(lines, start, delimiter)
    header = [tidy(name) for name in _first_record(lines[start:], delimiter)]
    if not any(header):
        raise DataError(f"The {role} is empty. Give a table with a header and rows.")
    return header, start, delimiter


def _first_record(lines: Sequence[str], delimiter: str) -> list[str]:
    ended = (line + "\n" for line in lines)
    try:
        return next(csv.reader(ended, delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return []


def _record_start(lines: Sequence[str], index: int, delimiter: str) -> int:
    """The line on which a line's record begins: a quoted name may be wrapped over several."""
    reader = csv.reader(lines[: index + 1], delimiter=delimiter, skipinitialspace=True)
    start = 0
    with suppress(csv.Error):
        for _ in reader:
            if reader.line_num > index:
                break
            start = reader.line_num
    # A lone quote in a title opens a record that never closes.
    return start if "".join(lines[start : index + 1]).count('"') % 2 == 0 else index


def parse_rows(
    file: IO[Any], header: list[str], start: int, delimiter: str, role: str, chunk_rows: int
) -> Iterator[pd.DataFrame]:
    """Chunks of cells as text, indexed by line number, from a file that stands at its header."""
    remedy = f"Quote every value that holds {delimiter!r}, and close every quote."
    try:
        for frame in pd.read_csv(
            file,
            sep=delimiter,
            names=range(len(header) + 1),
            dtype=str,
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=True,
            chunksize=chunk_rows,
        ):
            frame = frame.set_axis(frame.index + start + 1).loc[start + 2 :]
            overflow = frame.pop(len(header)).str.strip() != ""
            if overflow.any():
                raise DataError(
                    f"The {role} has more values than its {len(header)} column names on line "
                    f"{some(frame.index[overflow])}. {remedy}"
                )
            _refuse_swallowed_rows(frame, delimiter, role)
            yield without_empty_rows(frame.set_axis(header, axis=1))
    except pd.errors.ParserError as error:
        cause = re.sub(
            r"(line|row) (\d+)", lambda m: f"line {int(m[2]) + start + (m[1] == 'row')}", str(error)
        )
        cause = cause.split("C error: ")[-1].strip()
        raise DataError(f"The {role} has a malformed row ({cause}). {remedy}") from None


def _refuse_swallowed_rows(frame: pd.DataFrame, delimiter: str, role: str) -> None:
    """Two stray quotes make one cell of all the rows between them."""
    width = frame.shape[1]
    for _, column in frame.items():
        wrapped = column[column.str.contains("\n", regex=False)]
        for line, cell in wrapped.items():
            # In prose a space follows a comma; between cells there is seldom one.
            marks = cell.count(delimiter) - cell.count(delimiter + " ")
            if width > 1 and marks >= (width - 1) * cell.count("\n"):
                raise DataError(
                    f"The {role} has a quote that opens near line {line} and takes in the rows "
                    "after it. Close or remove that quote."
                )


def read_delimited(text: str, wanted: Collection[str], role: str) -> tuple[pd.DataFrame, str]:
    """Every cell as text, indexed by line number, and the delimiter."""
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise DataError(
            f"The {role} is not a text table: line {line} holds a NUL byte. Check its format and "
            "file extension."
        )
    text = text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
    if text.count("\n") > MAX_ROWS:
        raise DataError(f"The {role} has more than the limit of {MAX_ROWS:,} rows. Split it.")
    header, start, delimiter = find_header(text, wanted, role)
    file = io.BytesIO(text.split("\n", start)[-1].encode())
    return pd.concat(parse_rows(file, header, start, delimiter, role, MAX_ROWS + 2)), delimiter


def without_empty_rows(frame: pd.DataFrame) -> pd.DataFrame:
    """Leave out rows with nothing in any cell."""
    empty = pd.Series(True, index=frame.index)
    for _, column in frame.items():
        # Old DOS programs end a file with Ctrl-Z.
        empty &= column.isna() | column.astype(str).str.strip().isin(["", "\x1a"])
        if not empty.any():
            return frame
    return frame[~empty]
