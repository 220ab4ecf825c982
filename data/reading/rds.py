"""R's .rds files and workspaces. rdata parses them, and each column is then converted by itself."""

import os
import re
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..errors import DataError, count, silenced
from ..notes import NoteKind, Notes
from .frames import cannot_convert
from .signatures import unpacked
from .statistical import Contents

SUFFIXES = (".rds", ".rda", ".rdata")

_MOST_LISTED = 20
_UTF8 = 8
_LATIN1 = 4
_RAW = 24
_BASE_NAMESPACE = 250
_HAS_ATTRIBUTES = 512
_BYTECODE_PARTS = (2, 6, 21, 239, 240, 243, 244)
_NUMBERS = ("LGL", "INT", "REAL")


def _resolved(node: Any) -> Any:
    return node.referenced_object if node.info.type.name == "REF" else node


def _by_name(link: Any) -> dict[str, Any]:
    """The objects in one of R's linked lists."""
    found = {}
    while link is not None and link.info.type.name == "LIST":
        name = _resolved(link.tag).value.value.decode(errors="replace")
        found[name] = _resolved(link.value[0])
        link = link.value[1]
    return found


def _attributes(node: Any) -> dict[str, Any]:
    return _by_name(node.attributes)


def _string(node: Any) -> str | bytes | None:
    """Text that R did not mark stays bytes, for the encoding to be settled with the rest."""
    if node.value is None:
        return None
    # R reads text that is marked Latin-1 as Windows-1252.
    if node.info.gp & _LATIN1:
        encoding = "cp1252"
    elif node.info.gp & _UTF8:
        encoding = "utf-8"
    else:
        encoding = "ascii"
    try:
        return node.value.decode(encoding)
    except UnicodeDecodeError:
        return node.value


def _vector(node: Any) -> pd.Series:
    kind = node.info.type.name
    if kind == "STR":
        return pd.Series(list(map(_string, node.value)), dtype=object)
    if kind not in _NUMBERS:
        raise TypeError("it is a list, or another object that is not a plain vector")
    values = pd.Series(np.ma.getdata(node.value).astype(node.value.dtype.newbyteorder("=")))
    gaps = np.ma.getmaskarray(node.value)
    if not gaps.any():
        return values
    return values.astype("boolean" if kind == "LGL" else "Int64").mask(gaps)


def _listed(attributes: dict[str, Any], name: str) -> list[Any]:
    return _vector(attributes[name]).tolist() if name in attributes else []


def _column(node: Any) -> tuple[pd.Series, dict[object, Any]]:
    """A column's values, and the value labels that haven read from SPSS or Stata."""
    values = _vector(node)
    attributes = _attributes(node)
    classes = _listed(attributes, "class")
    if np.prod(_listed(attributes, "dim")[1:]) != 1:
        raise TypeError("it is a matrix")
    if values.dtype == float and "integer64" not in classes:
        # R's NA is a signalling NaN, which NumPy warns of at every step.
        values = values.mask(values.isna())
    if "integer64" in classes:
        # The bit64 package keeps an integer's bits in a double, and the least integer is NA.
        whole = values.to_numpy().view(np.int64)
        values = pd.Series(whole, dtype="Int64").mask(whole == np.iinfo(np.int64).min)
    elif "factor" in classes:
        levels = _listed(attributes, "levels")
        names = np.array([None, *levels], dtype=object)[values.fillna(0).to_numpy(int)]
        known = [level for level in dict.fromkeys(levels) if level is not None]
        values = pd.Series(pd.Categorical(names, pd.Index(known, object), "ordered" in classes))
    elif "Date" in classes:
        values = pd.Series(np.floor(values.to_numpy(float, na_value=np.nan)).astype("M8[D]"))
    elif "POSIXct" in classes:
        micro = np.round(values.to_numpy(float, na_value=np.nan) * 1e6)
        zone = next(iter(_listed(attributes, "tzone")), None) or "UTC"
        values = pd.Series(micro.astype("M8[us]")).dt.tz_localize("UTC").dt.tz_convert(zone)
    if "haven_labelled" not in classes:
        return values, {}
    values = values.mask(values.isin(_listed(attributes, "na_values")))
    if limits := _listed(attributes, "na_range"):
        values = values.mask(values.between(*limits).fillna(False))
    names = _listed(_attributes(attributes["labels"]), "names") if "labels" in attributes else []
    return values, dict(zip(_listed(attributes, "labels"), names, strict=False))


def _parse(path: Path) -> Any:
    from rdata import parser

    content = unpacked(path)[0]
    try:
        return parser.parse_data(content)
    except (NotImplementedError, ValueError, KeyError) as error:
        try:
            return _parse_past_unknown_types(content)
        except Exception:  # It leans on rdata's internals, so the first failure is the one to tell.
            raise error from None


def _parse_past_unknown_types(content: bytes) -> Any:
    """rdata stops at raw bytes, R's base namespace and packages' own vectors, in any column."""
    from rdata.parser import DEFAULT_ALTREP_MAP, RObject
    from rdata.parser._parser import parse_r_object_info
    from rdata.parser._xdr import ParserXDR

    class Lenient(ParserXDR):
        def parse_R_object(
            self, reference_list: Any = None, bytecode_rep_list: Any = None, info_int: Any = None
        ) -> Any:
            if info_int not in _BYTECODE_PARTS:
                flags = self.parse_int()
                if flags & 255 in (_RAW, _BASE_NAMESPACE):
                    if flags & 255 == _RAW:
                        self.file.read(self.parse_int())
                    if flags & _HAS_ATTRIBUTES:
                        self.parse_R_object(reference_list, bytecode_rep_list)
                    return RObject(parse_r_object_info(_RAW), None, None)
                self.file.seek(-4, os.SEEK_CUR)
            return super().parse_R_object(reference_list, bytecode_rep_list, info_int)

    known = defaultdict(lambda: lambda _: (parse_r_object_info(_RAW), None), DEFAULT_ALTREP_MAP)
    content = re.sub(rb"^(RDX\d\n)?X\n", b"", content)
    return Lenient(
        memoryview(content), expand_altrep=True, altrep_constructor_dict=known
    ).parse_all()


def _is_data_frame(node: Any) -> bool:
    return "data.frame" in _listed(_attributes(node), "class")


def _described(name: str, node: Any) -> str:
    if _is_data_frame(node):
        return f"{name!r} (a data frame of {count(len(node.value), 'column')})"
    attributes = _attributes(node)
    kinds = {"CLO": "function", "VEC": "list", "ENV": "environment"}
    kind = "matrix" if "dim" in attributes else kinds.get(node.info.type.name, "vector")
    return f"{name!r} ({next(iter(_listed(attributes, 'class')), kind)})"


def _only_data_frame(workspace: Any, role: str, notes: Notes) -> Any:
    objects = _by_name(workspace)
    frames = [name for name, node in objects.items() if _is_data_frame(node)]
    if len(frames) != 1:
        names = [*frames, *(name for name in objects if name not in frames)]
        listed = ", ".join(_described(name, objects[name]) for name in names[:_MOST_LISTED])
        if len(names) > _MOST_LISTED:
            listed += f" and {len(names) - _MOST_LISTED:,} more"
        raise DataError(
            f"The {role} is an R workspace with {count(len(frames), 'data frame')}. It holds "
            f"{listed}. In R, load it and save the one table with saveRDS(frame, path)."
        )
    notes.add(NoteKind.READING, f"The {role} was read from its data frame {frames[0]!r}.")
    return objects[frames[0]]


def read_r_file(path: Path, role: str, notes: Notes) -> Contents:
    """The one data frame in a file."""
    with silenced():
        parsed = _parse(path)
    node = parsed.object
    if node.info.type.name == "LIST":
        node = _only_data_frame(node, role, notes)
    if not _is_data_frame(node):
        raise DataError(f"The {role} holds no data frame. Save one with saveRDS(frame, path).")
    names = _listed(_attributes(node), "names")
    columns = []
    value_labels = {}
    unreadable = {}
    for name, vector in zip(names, node.value, strict=True):
        try:
            column, value_labels[name] = _column(_resolved(vector))
        except (TypeError, ValueError, LookupError, OverflowError) as error:
            column = pd.Series(dtype=float)
            unreadable[name] = cannot_convert(error)
        columns.append(column)
    frame = pd.concat(columns, axis=1) if columns else pd.DataFrame()
    labelled = {name: named for name, named in value_labels.items() if named}
    native = (parsed.extra.encoding or "").upper()
    declared = native if native.startswith(("CP", "ISO", "LATIN", "WINDOWS")) else None
    return Contents(frame.set_axis(pd.Index(names, object), axis=1), labelled, unreadable, declared)
