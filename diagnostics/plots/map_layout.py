"""Where each outline goes on the page. Far-off areas, such as Hawaii, become insets."""

from dataclasses import dataclass

import numpy as np
from matplotlib.path import Path
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from ...data.arrays import Array
from ...data.maps import Outlines
from .projections import densified, is_regional, on_sphere, projected

type Shape = list[Array]
"""One feature's rings."""

_MOST_INSETS = 6
_MAINLAND_SHARE = 0.75
"""Of the areas, for the others to be insets."""
_FAR = 0.06
"""The gap that sets areas apart, as a share of the map's extent."""
_WORTH_INSETS = 1.25
"""How many times wider the far-off areas must make the map."""
_MOST_CONTEXT = 4
"""How many times wider the outlines with no estimate may make it."""
_LEAST_SIZE = 1e-12
"""Keeps the scale of an inset that is only a point or a line finite."""


@dataclass(frozen=True)
class Layout:
    """A map on the plane."""

    paths: list[Path]
    """One for each feature, and empty for one that is left out."""
    insets: list[Array]
    """The lower and upper corners of each inset's frame."""
    corners: Array


def _corners(points: list[Array]) -> Array:
    stacked = np.vstack(points)
    return np.array([stacked.min(axis=0), stacked.max(axis=0)])


def _extent(points: list[Array], chosen: Array) -> float:
    return float(np.linalg.norm(np.diff(_corners([points[i] for i in chosen]), axis=0)))


def _in_view(points: list[Array], has_value: Array) -> Array:
    """All the features, or on a map of a far larger place those around the estimates."""
    every = np.arange(len(points))
    valued = np.flatnonzero(has_value)
    extent = _extent(points, valued)
    if _extent(points, every) <= _MOST_CONTEXT * extent:
        return every
    low, high = _corners([points[i] for i in valued]) + np.array([[-0.25], [0.25]]) * extent
    return np.flatnonzero([((outline >= low) & (outline <= high)).all() for outline in points])


def _groups(points: list[Array], shown: Array) -> list[Array]:
    """The features in groups that lie far from each other, the most numerous first."""
    step = _FAR * _extent(points, shown) / 3 or 1.0
    owners = np.repeat(np.arange(len(shown)), [len(points[i]) for i in shown])
    squares = np.round(np.vstack([points[i] for i in shown]) / step).astype(int)
    squares -= squares.min(axis=0)
    codes = np.ravel_multi_index(tuple(squares.T), squares.max(axis=0) + 1)
    _, first, square = np.unique(codes, return_index=True, return_inverse=True)
    near = KDTree(squares[first]).query_pairs(3, output_type="ndarray")
    links = np.vstack([near, np.column_stack([square, len(first) + owners])])
    size = len(first) + len(shown)
    graph = sparse.coo_array((np.ones(len(links)), tuple(links.T)), (size, size))
    group = connected_components(graph, directed=False)[1][len(first) :]
    return sorted((shown[group == number] for number in np.unique(group)), key=len, reverse=True)


def _panels(shapes: list[Shape], has_value: Array, in_degrees: bool) -> list[Array]:
    """The features of the main map, and then of each inset."""
    points = [np.vstack(shape) for shape in shapes]
    points = list(map(on_sphere, points)) if in_degrees else points
    shown = _in_view(points, has_value)
    # Whoever projected a map has laid it out already.
    if not in_degrees:
        return [shown]
    main, *others = _groups(points, shown)
    if has_value[main].sum() < _MAINLAND_SHARE * has_value.sum():
        return [shown]
    insets = []
    extent = _extent(points, main)
    for group in sorted(others, key=lambda other: _extent(points, np.append(main, other))):
        if _extent(points, np.append(main, group)) < _WORTH_INSETS * extent:
            main = np.append(main, group)
        elif has_value[group].any():
            insets.append(group)
    if len(insets) > _MOST_INSETS or not is_regional(np.vstack([points[i] for i in main])):
        return [shown]
    return [main, *insets]


def _path(rings: Shape) -> Path:
    return Path.make_compound_path(*(Path(ring, closed=True) for ring in rings))


def _row_of_insets(main: Array, sizes: Array) -> tuple[Array, list[Array]]:
    """Each inset's scale and frame, below the main map: at its scale, or less if need be."""
    low, high = _corners([main])
    width, height = high - low
    unit = max(width, height)
    margin = 0.012 * unit
    tallest = min(0.16 * unit, 0.3 * height)
    widest = max(width, 0.7 * unit) / max(len(sizes), 3) - 3 * margin
    scales = np.minimum(((widest, tallest) / sizes.clip(_LEAST_SIZE)).min(axis=1), 1)
    frames = (sizes * scales[:, None] + 2 * margin).clip(0.06 * unit)
    lefts = low[0] + np.cumsum(frames[:, 0] + margin) - frames[:, 0] - margin
    # The row rises into any room that the main map leaves in that corner.
    top = main[main[:, 0] < lefts[-1] + frames[-1, 0] + 2 * margin, 1].min() - 2 * margin
    bottom = min(top - frames[:, 1].max(), low[1])
    return scales, [
        np.array([(left, bottom), (left + wide, bottom + tall)])
        for left, (wide, tall) in zip(lefts, frames, strict=True)
    ]


def lay_out(outlines: Outlines, has_value: Array) -> Layout:
    """Project the outlines, around those that have a value."""
    shapes: list[Shape] = [[] for _ in outlines.labels]
    for ring, feature in zip(outlines.rings, outlines.ring_feature, strict=True):
        shapes[feature].append(densified(ring) if outlines.in_degrees else ring)
    panels = _panels(shapes, has_value, outlines.in_degrees)
    drawn = [[ring for feature in panel for ring in shapes[feature]] for panel in panels]
    drawn = list(map(projected, drawn)) if outlines.in_degrees else drawn
    main, *boxes = map(_corners, drawn)
    frames: list[Array] = []
    if boxes:
        sizes = np.array([high - low for low, high in boxes])
        scales, frames = _row_of_insets(np.vstack(drawn[0]), sizes)
        for rings, box, scale, frame in zip(drawn[1:], boxes, scales, frames, strict=True):
            rings[:] = [(ring - box.mean(axis=0)) * scale + frame.mean(axis=0) for ring in rings]
    paths = [Path(np.empty((0, 2)))] * len(shapes)
    for panel, placed in zip(panels, map(iter, drawn), strict=True):
        for feature in panel:
            paths[feature] = _path([next(placed) for _ in shapes[feature]])
    return Layout(paths, frames, _corners([main, *frames]))
