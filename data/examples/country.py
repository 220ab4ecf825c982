"""An invented country: its districts' names, regions, borders and people."""

from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial import Voronoi
from scipy.special import expit

from ..arrays import Array

# fmt: off
_NAMES = (
    "Aldmoor", "Brackenby", "Calder Reach", "Dunmarsh", "Elverwick", "Fennick", "Galemouth",
    "Harrowmere", "Ivel Cross", "Juniper Vale", "Kestrel Bay", "Larkhollow", "Marlhaven",
    "Nettlefold", "Orrindale", "Pellingham", "Quarrow", "Rookstead", "Saltreach", "Tarnwick",
    "Ulverne", "Varrow Head", "Wrenfield", "Yarrowby", "Zellin", "Ashmarket", "Birchwater",
    "Corvane", "Dovermere", "Eastering",
)
# fmt: on
LEVELS = {
    "age": ["18-29", "30-44", "45-64", "65+"],
    "sex": ["female", "male"],
    "educ": ["school", "college", "degree"],
}
_STEP = 0.02
# Degrees east and north of a stretch of open Atlantic, and degrees to a unit of the drawing.
_PLACE = np.array([-30.0, 10.0])
_SCALE = 1.5


def _towns(rng: np.random.Generator) -> Array:
    """Points that spiral out from the middle, closer together there, and a ring in the sea."""
    turn = np.arange(len(_NAMES))
    radius = ((turn + 0.5) / len(turn)) ** 0.65
    land = radius * np.exp(1j * turn * np.pi * (3 - 5**0.5))
    land += rng.normal(0, 0.04, len(turn)) + 1j * rng.normal(0, 0.04, len(turn))
    sea = rng.uniform(1.15, 1.4, 20) * np.exp(2j * np.pi * np.arange(20) / 20)
    points = np.append(land, sea)
    return np.column_stack([1.25 * points.real, points.imag])


def _bent(points: Array) -> Array:
    """Shears keep the plane in one piece, so borders wander and yet never cross."""
    x, y = points.T
    for frequency, size in ((2.3, 0.12), (7.0, 0.035), (19.0, 0.012), (47.0, 0.004)):
        x = x + size * np.sin(frequency * (y + 1))
        y = y + size * np.sin(frequency * (x + 2))
    return np.column_stack([x, y])


def _ring(cells: Voronoi, district: int) -> list[list[float]]:
    """A district's border, anticlockwise and closed."""
    corners = np.array(cells.regions[cells.point_region[district]])
    x, y = (cells.vertices[corners] - cells.points[district]).T
    corners = corners[np.argsort(np.arctan2(y, x))]
    ring: list[list[float]] = []
    for start, end in pairwise([*corners, corners[0]]):
        # Both neighbours draw a border from the same end, and so get the same points.
        first, last = cells.vertices[sorted([start, end])]
        line = np.linspace(first, last, 2 + int(np.hypot(*(last - first)) / _STEP))
        points = np.round(_PLACE + _SCALE * _bent(line), 4).tolist()
        ring += (points if start < end else points[::-1])[:-1]
    return [*ring, ring[0]]


def country() -> tuple[pd.DataFrame, dict[str, Any]]:
    """Each district's region and distance from the middle, and the map as GeoJSON."""
    cells = Voronoi(_towns(np.random.default_rng(1)))
    x, y = cells.points[: len(_NAMES)].T
    quarter = np.round(np.arctan2(y, x / 1.25) / (np.pi / 2)).astype(int) % 4
    region = np.array(["East", "North", "West", "South"], object)[quarter]
    region[: len(_NAMES) // 5] = "Central"
    districts = pd.DataFrame({"district": _NAMES, "region": region, "distance": np.hypot(x, y)})
    districts = districts.sort_values("district")
    features = [
        {
            "type": "Feature",
            "properties": {"district": name},
            "geometry": {"type": "Polygon", "coordinates": [_ring(cells, place)]},
        }
        for place, name in zip(districts.index, districts["district"], strict=True)
    ]
    return districts.reset_index(drop=True), {"type": "FeatureCollection", "features": features}


def effects_in(cells: pd.DataFrame, effects: dict[str, Any]) -> Array:
    """The sum of the covariates' effects in each cell of numbered levels."""
    return np.sum([np.array(by_level)[cells[name]] for name, by_level in effects.items()], axis=0)


def census(distance: Array, rng: np.random.Generator) -> tuple[pd.DataFrame, Array]:
    """Adults in cells of numbered levels, and each district's urban share.

    The middle of the country is more urban, and so larger, younger and longer at school.
    """
    urban = np.round(expit(rng.normal(1.8 - 2.2 * distance, 0.6)), 2)
    adults = 110_000 * np.exp(rng.normal(urban - 0.5, 0.3))
    adults[np.argsort(distance)[-2:]] = 9_000, 5_000
    shape = len(urban), *map(len, LEVELS.values())
    district, age, sex, educ = np.indices(shape).reshape(len(shape), -1)
    town = urban[district] - 0.5
    share = np.array([0.19, 0.25, 0.33, 0.23])[age] * np.array([0.45, 0.28, 0.27])[educ]
    share *= np.exp(town * (0.9 * educ - 0.35 * age) - 0.15 * (age - 1.5) * educ)
    share *= np.exp(rng.normal(0, 0.05, len(share)) - 0.2 * (age == 3) * sex)
    size = np.round(share * (adults / np.bincount(district, share))[district]).astype(int)
    cells = {"district": district, "age": age, "sex": sex, "educ": educ, "size": size}
    return pd.DataFrame(cells), urban


def with_labels(cells: pd.DataFrame, districts: pd.DataFrame) -> pd.DataFrame:
    """Cells of numbered levels, with their districts' and levels' names."""
    labels = {"district": districts["district"], **LEVELS}
    return cells.assign(**{name: np.array(levels)[cells[name]] for name, levels in labels.items()})
