"""`Outlines`: a map as plain arrays, which a saved fit can hold and a plot can draw."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from ..arrays import Array, Label
from ..errors import count
from ..notes import Notes
from .features import Features, MapSource, read_features
from .keys import choose_key, match, places_among
from .namesakes import find_namesakes
from .simplifying import simplified

_UNSEEN_SHIFT = 1e-5
"""Points are kept as short floats if that moves none by this share of the map's extent."""


@dataclass(frozen=True, eq=False, repr=False)
class Outlines:
    """The simplified outlines of a map's features, in the map's order."""

    key: str
    labels: tuple[Label | None, ...]
    """Each feature's label, spelt as its area's is."""
    points: Array
    """The closed rings, end to end. Outer ones run anticlockwise, and holes clockwise."""
    ring_ends: Array
    ring_feature: Array
    """Each ring's position in `labels`."""
    in_degrees: bool
    """Whether the points are longitudes and latitudes."""

    @classmethod
    def of(cls, features: Features, key: str, labels: Sequence[Label | None]) -> Self:
        """Simplify a map's features."""
        rings = []
        owners = []
        for number, shape in enumerate(features.shapes):
            for polygon in shape:
                # A hole shows only if it runs the other way round, which files do not promise.
                rings += [
                    ring if (signed_area(ring) > 0) == (index == 0) else ring[::-1]
                    for index, ring in enumerate(polygon)
                ]
                owners += [number] * len(polygon)
        rings, kept = simplified(rings, np.array(owners))
        points = np.vstack(rings)
        short = points.astype(np.float32)
        if np.abs(short - points).max() < _UNSEEN_SHIFT * np.ptp(points, axis=0).max():
            points = short
        ends = np.cumsum(list(map(len, rings)), dtype=np.int32)
        feature = np.array(owners, dtype=np.int32)[kept]
        return cls(key, tuple(labels), points, ends, feature, features.in_degrees)

    @property
    def rings(self) -> list[Array]:
        """The points of each ring."""
        return np.split(self.points.astype(float), self.ring_ends[:-1])

    def __repr__(self) -> str:
        return f"{count(len(self.labels), 'outline')} by {self.key!r}"


def signed_area(ring: Array) -> float:
    """Positive for a ring that runs anticlockwise."""
    x, y = (ring - ring[0]).T
    return float(x[:-1] @ y[1:] - x[1:] @ y[:-1]) / 2


def matched_outlines(
    features: Features, key: str | None, areas: Sequence[Label], notes: Notes
) -> tuple[Outlines, Array]:
    """The outlines, and each one's position among the areas, or -1."""
    key = choose_key(features, key, areas, notes)
    given = features.columns[key]
    is_stranger = find_namesakes(features, key, places_among(given, areas), areas, notes)
    given = [
        f"{label} (elsewhere)" if stranger else label
        for label, stranger in zip(given, is_stranger, strict=True)
    ]
    places = match(given, areas, features.role, notes)
    labels = [
        label if place < 0 else areas[place] for label, place in zip(given, places, strict=True)
    ]
    return Outlines.of(features, key, labels), places


def read_outlines(map: MapSource, key: str | None, areas: Sequence[Label]) -> Outlines:
    """A map's outlines, for drawing these areas. Warns of areas that it lacks.

    Args:
        map: A GeoJSON file or mapping, a shapefile, or anything with `__geo_interface__`.
        key: The property, or "id", that holds each area's label. None seeks the one that does.
    """
    notes = Notes()
    areas = list(areas)
    if isinstance(map, Outlines):
        match(map.labels, areas, "map", notes)
        return map
    return matched_outlines(read_features(map, None, notes), key, areas, notes)[0]
