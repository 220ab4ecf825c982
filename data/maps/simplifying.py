"""Outlines without the detail that a picture cannot show."""

import numpy as np

from ..arrays import Array

MOST_POINTS = 120_000
_STEPS_ACROSS_MAP = 2_500
_STEPS_ACROSS_OUTLINE = 150


def _thinned(rings: list[Array], tolerances: Array) -> list[Array]:
    """Each ring within its tolerance, by Douglas and Peucker's method. It may collapse."""
    import shapely

    owners = np.repeat(np.arange(len(rings)), list(map(len, rings)))
    lines = shapely.linestrings(np.vstack(rings), indices=owners)
    lines = shapely.simplify(lines, tolerances, preserve_topology=False)
    ends = np.cumsum(shapely.get_num_coordinates(lines))
    return np.split(shapely.get_coordinates(lines), ends[:-1])


def simplified(rings: list[Array], feature: Array) -> tuple[list[Array], Array]:
    """The rings that can be seen, and their positions. Each feature keeps its largest."""
    sizes = np.array([np.ptp(ring, axis=0).max() for ring in rings])
    largest = np.zeros(feature.max() + 1)
    np.maximum.at(largest, feature, sizes)
    is_largest = sizes == largest[feature]
    extent = np.ptp(np.vstack(rings), axis=0).max()
    tolerances = np.minimum(extent / _STEPS_ACROSS_MAP, largest[feature] / _STEPS_ACROSS_OUTLINE)
    kept = np.arange(len(rings))
    for _ in range(8):
        try:
            fewer = _thinned(rings, np.minimum(tolerances, sizes / 8)[kept])
        except ImportError:  # They are drawn all the same, only more slowly.
            break
        is_seen = (is_largest | (sizes > 2 * tolerances))[kept]
        rings = [new if len(new) > 3 else old for new, old in zip(fewer, rings, strict=True)]
        rings = [rings[index] for index in np.flatnonzero(is_seen)]
        kept = kept[is_seen]
        if sum(map(len, rings)) <= MOST_POINTS:
            break
        tolerances = tolerances * 2
    return rings, kept
