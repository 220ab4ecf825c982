"""Which areas touch, though their border was digitised twice and the two lines differ."""

from collections.abc import Sequence

import numpy as np
import shapely

from ..arrays import Array, Label
from ..errors import count, some
from ..notes import NoteKind, Notes
from .features import Features, Polygon

GAP = 0.01
"""The widest gap within a border, as a share of the root of the smaller outline's area."""


def _with_copies_round_the_world(shapes: Array) -> tuple[Array, Array]:
    """Add the westernmost shapes again 360 degrees east, where they may meet the easternmost."""
    west, _, east, _ = shapely.bounds(shapes).T
    again = np.flatnonzero(west + 359 < east.max())
    moved = shapely.transform(shapes[again], lambda points: points + np.array([360, 0]))
    return np.append(shapes, moved), np.append(np.arange(len(shapes)), again)


def _near(shapes: Array, areas: Array) -> tuple[Array, Array]:
    """Pairs of different areas within reach of each other, and whether their shapes meet."""
    reach = GAP * np.sqrt(shapely.area(shapes))
    shapely.prepare(shapes)
    small, large = shapely.STRtree(shapes).query(shapes, "dwithin", reach)
    wanted = (reach[small] <= reach[large]) & (areas[small] != areas[large])
    small = small[wanted]
    large = large[wanted]
    pairs = np.sort(np.column_stack([areas[small], areas[large]]), axis=1)
    return pairs, shapely.intersects(shapes[large], shapes[small])


def _multipolygon(shape: Sequence[Polygon]) -> shapely.MultiPolygon:
    return shapely.MultiPolygon([shapely.Polygon(rings[0], rings[1:]) for rings in shape])


def touching_pairs(
    features: Features, places: Array, areas: Sequence[Label], notes: Notes
) -> Array:
    """The pairs (low, high) of areas that touch, if only at a corner: the queen's rule."""
    used = np.flatnonzero(places >= 0)
    outlines = [_multipolygon(features.shapes[index]) for index in used]
    shapes = np.array(outlines, dtype=object)
    places = places[used]
    is_broken = ~shapely.is_valid(shapes)
    if is_broken.any():
        broken = np.unique(places[is_broken])
        notes.add(
            NoteKind.AREAS,
            f"Outlines that cross themselves were repaired: {some(areas[i] for i in broken)}.",
        )
        shapes[is_broken] = shapely.make_valid(
            shapes[is_broken], method="structure", keep_collapsed=False
        )
    has_area = ~shapely.is_empty(shapes)
    shapes = shapes[has_area]
    places = places[has_area]
    if not len(shapes):
        return np.empty((0, 2), dtype=int)
    if features.in_degrees:
        shapes, origin = _with_copies_round_the_world(shapes)
        places = places[origin]
    pairs, meet = _near(shapes, places)
    edges = np.unique(pairs, axis=0)
    met = set(map(tuple, pairs[meet].tolist()))
    if apart := [(areas[a], areas[b]) for a, b in edges.tolist() if (a, b) not in met]:
        notes.add(
            NoteKind.AREAS,
            f"A small gap between outlines was taken as a border for {count(len(apart), 'pair')} "
            f"of areas: {some(apart, 3)}.",
        )
    return edges
