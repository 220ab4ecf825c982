"""Any kind of map, as polygons of arrays and columns of labels."""

import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Array, Label
from ..errors import DataError, count
from ..files import PathLike
from ..notes import NoteKind, Notes
from ..reading.formats import existing_file
from ..reading.labels import as_label, tidy
from .files import CONVERT, SUFFIXES, read_file

type MapSource = PathLike | Mapping[str, Any] | Any
"""A GeoJSON file or mapping, a shapefile, or anything with `__geo_interface__`."""
type Polygon = list[Array]
"""Closed rings of points: the outer one, and then the holes."""

_WITHOUT_AREA = ("Point", "MultiPoint", "LineString", "MultiLineString")
# A step of more longitude than this goes the short way, in a ring that was not cut at 180.
_LONGEST_STEP = 345


@dataclass(frozen=True)
class Features:
    """The features that have an outline, in the map's order."""

    role: str
    shapes: list[list[Polygon]]
    columns: dict[str, list[Label | None]]
    """Each property, and the features' ids."""
    in_degrees: bool


def is_map(source: object) -> bool:
    """Whether something that could be a table is a map."""
    if isinstance(source, str | os.PathLike):
        return Path(source).suffix.lower() in SUFFIXES
    if isinstance(source, Mapping):
        return "features" in source or isinstance(source.get("type"), str)
    return hasattr(source, "__geo_interface__")


def read_features(source: MapSource, encoding: str | None, notes: Notes) -> Features:
    """Read a map. Features with no polygon are left out, with a note."""
    role = "map"
    if isinstance(source, str | os.PathLike):
        path = existing_file(source, role)
        role = f"map ({path.name})"
        source = read_file(path, role, encoding, notes)
    content = getattr(source, "__geo_interface__", source)
    listed = _listed(content, role)
    kept = []
    shapes = []
    for number, feature in enumerate(listed, 1):
        try:
            feature = getattr(feature, "__geo_interface__", feature)
            if polygons := list(_polygons(feature.get("geometry"))):
                kept.append((dict(feature.get("properties") or {}), feature.get("id")))
                shapes.append(polygons)
        except (AttributeError, LookupError, TypeError, ValueError) as error:
            raise DataError(
                f"Feature {number:,} of the {role} is not valid GeoJSON ({error}). Correct or "
                "remove it."
            ) from error
    if not shapes:
        raise DataError(f"The {role} has no polygons. Give the areas' outlines.")
    if skipped := len(listed) - len(shapes):
        notes.add(
            NoteKind.AREAS, f"Left out {count(skipped, 'feature')} of the {role} with no polygon."
        )
    reach = np.abs(np.vstack([polygon[0] for shape in shapes for polygon in shape])).max(axis=0)
    in_degrees = bool((reach < (360.01, 90.01)).all()) and not content.get("is_projected")
    if in_degrees and reach[0] > _LONGEST_STEP / 2:
        shapes = [list(map(_unwrapped, shape)) for shape in shapes]
    return Features(role, shapes, _columns(kept), in_degrees)


def _listed(content: Any, role: str) -> list[Any]:
    kind = content.get("type") if isinstance(content, Mapping) else None
    if kind == "Topology":
        raise DataError(f"The {role} is TopoJSON. {CONVERT}")
    if kind == "Feature":
        return [content]
    if isinstance(content, Mapping):
        if isinstance(content.get("features"), list | tuple):
            if "geometryType" in content:
                raise DataError(f"The {role} is Esri's JSON. {CONVERT}")
            return list(content["features"])
        if "coordinates" in content or "geometries" in content:
            return [{"geometry": content}]
    raise DataError(
        f"The {role} is a {type(content).__name__} with no features. Give a GeoJSON file or "
        "mapping, a shapefile or a GeoDataFrame."
    )


def _polygons(geometry: Any) -> Iterator[Polygon]:
    geometry = getattr(geometry, "__geo_interface__", geometry)
    if not geometry or geometry["type"] in _WITHOUT_AREA:
        return
    kind = geometry["type"]
    if kind == "GeometryCollection":
        for part in geometry["geometries"]:
            yield from _polygons(part)
        return
    if kind not in ("Polygon", "MultiPolygon"):
        raise ValueError(f"its geometry's type is {kind!r}")
    polygons = [geometry["coordinates"]] if kind == "Polygon" else geometry["coordinates"]
    for polygon in polygons:
        if len(polygon) and len(polygon[0]) > 2:
            yield [_ring(ring) for ring in polygon if len(ring) > 2]


def _ring(positions: Any) -> Array:
    try:
        points = np.array(positions, dtype=float)
    except ValueError:  # Only some positions have a height.
        points = np.array([position[:2] for position in positions], dtype=float)
    if points.ndim != 2 or points.shape[1] < 2 or not np.isfinite(points[:, :2]).all():
        raise ValueError("a ring is not a list of pairs of numbers")
    points = points[:, :2]
    is_closed = len(points) > 3 and (points[0] == points[-1]).all()
    return points if is_closed else np.vstack([points, points[:1]])


def _unwrapped(polygon: Polygon) -> Polygon:
    """Rings that run on past 180 degrees where they jumped to -180."""
    rings: Polygon = []
    for ring in polygon:
        steps = np.diff(ring[:, 0], prepend=ring[0, 0])
        jumps = np.sign(steps) * (np.abs(steps) > _LONGEST_STEP)
        # A band round the world, or the edge along a pole, does go the whole way.
        if (np.abs(steps[jumps != 0]) < 359.999).any():
            ring = ring - np.outer(np.cumsum(jumps), (360, 0))
            if jumps.sum():
                pole = np.copysign(90, ring[:, 1].mean())
                ring = np.vstack([ring, (ring[-1, 0], pole), (ring[0, 0], pole), ring[:1]])
        if rings and not rings[0][:, 0].min() <= ring[0, 0] <= rings[0][:, 0].max():
            ring = ring + np.array([360 * round((rings[0][:, 0].mean() - ring[0, 0]) / 360), 0])
        rings.append(ring)
    return rings


def _label(value: object) -> Label | None:
    if not pd.api.types.is_scalar(value) or pd.isna(value) or not tidy(value):
        return None
    return as_label(value)


def _columns(features: list[tuple[dict[Any, Any], Any]]) -> dict[str, list[Label | None]]:
    names = dict.fromkeys(name for properties, _ in features for name in properties)
    columns = {
        str(name): [_label(properties.get(name)) for properties, _ in features] for name in names
    }
    ids = [feature_id for _, feature_id in features]
    if any(feature_id is not None for feature_id in ids):
        columns["feature id" if "id" in columns else "id"] = list(map(_label, ids))
    return columns
