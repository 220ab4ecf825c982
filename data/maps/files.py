"""A map's file, as the mapping that GeoJSON would give."""

import io
import json
import re
import zipfile
from collections.abc import Callable, Iterable
from pathlib import Path, PurePath, PurePosixPath
from typing import Any

from ..errors import DataError, some
from ..notes import NoteKind, Notes
from ..reading.encodings import decode
from .code_pages import cpg_code_page, dbf_code_page

GEOJSON = (".geojson", ".json")
SUFFIXES = (*GEOJSON, ".topojson", ".shp", ".zip")
CONVERT = "Save it as GeoJSON or a shapefile, as QGIS and mapshaper do."
INSTALL = 'Install the extra: pip install "smallarea[maps]"'
_OTHER_FORMATS = (".gpkg", ".kml", ".kmz", ".gml", ".svg", ".parquet", ".fgb", ".rds")
_SHAPEFILE = (".shp", ".shx", ".dbf", ".prj", ".cpg")


def read_file(path: Path, role: str, encoding: str | None, notes: Notes) -> Any:
    """The content of a GeoJSON file, a shapefile, or a zip file that holds one of them."""
    suffix = path.suffix.lower()
    if suffix in _OTHER_FORMATS:
        raise DataError(f"The {role} is a {suffix} file, which smallarea does not read. {CONVERT}")
    try:
        if suffix == ".zip":
            return _zipped(path, role, encoding, notes)
        if suffix in _SHAPEFILE:
            parts = _parts(path, path.parent.iterdir(), Path.read_bytes)
            return _shapefile(parts, role, encoding, notes)
        return _geojson(path.read_bytes(), role, encoding, notes)
    except (DataError, MemoryError, Warning):
        raise
    except Exception as error:  # Each reader has its own exception types.
        raise DataError(
            f"The {role} cannot be read ({error}). Give a whole GeoJSON file, or a shapefile as "
            ".shp or .zip."
        ) from error


def files_of(path: Path) -> list[Path]:
    """Every file that reading this path opens."""
    if path.suffix.lower() not in _SHAPEFILE:
        return [path]
    return sorted(_parts(path, path.parent.iterdir(), Path).values())


def _parts[P: PurePath, T](main: P, beside: Iterable[P], read: Callable[[P], T]) -> dict[str, T]:
    """A shapefile's files by suffix, which may be in capitals."""
    siblings = (path for path in beside if (path.parent, path.stem) == (main.parent, main.stem))
    return {
        path.suffix.lower(): read(path) for path in siblings if path.suffix.lower() in _SHAPEFILE
    }


def _geojson(raw: bytes, role: str, encoding: str | None, notes: Notes) -> Any:
    text, fault = decode(raw, encoding, role, notes)
    if fault:
        notes.warn(NoteKind.READING, f"The {role} {fault}. Save it as UTF-8.")
    return json.loads(text.removeprefix("\ufeff"))


def _zipped(path: Path, role: str, encoding: str | None, notes: Notes) -> Any:
    with zipfile.ZipFile(path) as archive:
        # macOS adds a hidden twin of each file.
        names = {PurePosixPath(n): n for n in archive.namelist() if not re.search(r"(^|/)\._", n)}
        shapefiles = [name for name in names if name.suffix.lower() == ".shp"]
        maps = shapefiles or [name for name in names if name.suffix.lower() in GEOJSON]
        if len(maps) != 1:
            held = f"several maps ({some(map(str, maps))})" if maps else "no .shp or .geojson file"
            raise DataError(f"The {role} holds {held}. Unzip it, and give the areas' own file.")
        if not shapefiles:
            return _geojson(archive.read(names[maps[0]]), role, encoding, notes)
        parts = _parts(maps[0], names, lambda name: archive.read(names[name]))
    return _shapefile(parts, role, encoding, notes)


def _shapefile(parts: dict[str, bytes], role: str, encoding: str | None, notes: Notes) -> Any:
    try:
        import shapefile
    except ImportError:
        raise DataError(f"Shapefiles need the library pyshp. {INSTALL}.") from None
    if lacking := [suffix for suffix in (".shp", ".dbf") if suffix not in parts]:
        raise DataError(
            f"The {role} has no {lacking[0]} file beside it. Keep a shapefile's files together: "
            "the .shp has the outlines, and the .dbf their labels."
        )
    streams = {s[1:]: io.BytesIO(parts[s]) for s in (".shp", ".shx", ".dbf") if s in parts}
    features = []
    # The bytes of the texts are kept, to be decoded as a table's are.
    with shapefile.Reader(**streams, encoding="ascii", encodingErrors="surrogateescape") as reader:
        for index, shape in enumerate(reader.iterShapes()):
            # A deleted record is None, and its shape stays in the file.
            record = reader.record(index)
            if record is not None:
                geometry = shape.__geo_interface__ if shape.points else None
                features.append({"properties": record.as_dict(), "geometry": geometry})
    # Many programs write one id in every .dbf, so the user's word counts for more.
    code_page = cpg_code_page(parts.get(".cpg", b"")) or encoding or dbf_code_page(parts[".dbf"])
    _decode_properties(features, role, code_page, notes)
    is_projected = parts.get(".prj", b"").lstrip().upper().startswith(b"PROJ")
    return {"features": features, "is_projected": is_projected}


def _decode_properties(features: list[Any], role: str, encoding: str | None, notes: Notes) -> None:
    found = (
        text for feature in features for pair in feature["properties"].items() for text in pair
    )
    coded = list(dict.fromkeys(t for t in found if isinstance(t, str) and not t.isascii()))
    raw = "\n".join(text.replace("\n", " ") for text in coded).encode("ascii", "surrogateescape")
    decoded = dict(zip(coded, decode(raw, encoding, role, notes)[0].split("\n"), strict=False))
    if not coded:
        return
    for feature in features:
        pairs = feature["properties"].items()
        feature["properties"] = {decoded.get(k, k): decoded.get(v, v) for k, v in pairs}
