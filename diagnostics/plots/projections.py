"""Longitudes and latitudes to a plane, with areas kept in proportion."""

import numpy as np

from ...data.arrays import Array

_LONGEST_EDGE = 1.0
_WIDEST_REGION = np.radians(70)
_NEAR_ANTIPODE = 1e-9
"""Keeps the stretch finite at the point opposite the centre."""
_NO_DIRECTION = 1e-6
"""A shorter vector is the middle of points all round the globe, and points nowhere."""


def densified(ring: Array) -> Array:
    """With points along its long edges, which are straight in degrees and curve on the page."""
    pieces = np.ceil(np.abs(np.diff(ring, axis=0)).max(axis=1) / _LONGEST_EDGE).clip(1)
    if pieces.max() == 1:
        return ring
    known = np.append(0, np.cumsum(pieces))
    steps = np.arange(known[-1] + 1)
    return np.column_stack([np.interp(steps, known, degrees) for degrees in ring.T])


def on_sphere(points: Array) -> Array:
    """Unit vectors."""
    longitude, latitude = np.radians(points).T
    across = np.cos(latitude)
    return np.column_stack(
        [across * np.cos(longitude), across * np.sin(longitude), np.sin(latitude)]
    )


def _azimuthal(vectors: Array, centre: Array) -> Array:
    """Lambert's azimuthal projection, with north up at the centre."""
    longitude = np.arctan2(centre[1], centre[0])
    east = np.array([-np.sin(longitude), np.cos(longitude), 0])
    stretch = np.sqrt(2 / (1 + vectors @ centre).clip(_NEAR_ANTIPODE))
    return stretch[:, None] * (vectors @ np.column_stack([east, np.cross(centre, east)]))


def _equal_earth(points: Array) -> Array:
    """The projection of Šavrič, Patterson and Jenny (2019)."""
    longitude, latitude = np.radians(points).T
    angle = np.arcsin(np.sqrt(3) / 2 * np.sin(latitude))
    height = np.polynomial.Polynomial([0, 1.340264, 0, -0.081106, 0, 0, 0, 0.000893, 0, 0.003796])
    x = 2 / np.sqrt(3) * longitude * np.cos(angle) / height.deriv()(angle)
    return np.column_stack([x, height(angle)])


def _central_meridian(longitudes: Array) -> float:
    """Opposite the widest stretch with no outline, or Greenwich if the map goes all round."""
    around = np.unique(longitudes % 360)
    gaps = np.diff(around, append=around[0] + 360)
    return 0.0 if gaps.max() < 30 else float(around[gaps.argmax()] + gaps.max() / 2 + 180)


def _centre(vectors: Array) -> Array:
    """The middle of the points' extent. Their mean would lean to the most detailed coast."""
    centre = (vectors.min(axis=0) + vectors.max(axis=0)) / 2
    length = np.linalg.norm(centre)
    return centre / length if length > _NO_DIRECTION else np.array([1.0, 0, 0])


def is_regional(vectors: Array) -> bool:
    """Whether points lie well within one half of the globe."""
    return bool((vectors @ _centre(vectors)).min() > np.cos(_WIDEST_REGION))


def projected(rings: list[Array]) -> list[Array]:
    """Densified rings, centred on themselves: azimuthal for a region, Equal Earth for the world."""
    points = np.vstack(rings)
    lengths = list(map(len, rings))
    vectors = on_sphere(points)
    if is_regional(vectors):
        flat = _azimuthal(vectors, _centre(vectors))
    else:
        meridian = _central_meridian(points[:, 0])
        middles = np.array([ring[:, 0].min() + ring[:, 0].max() for ring in rings]) / 2
        # A ring moves as a whole, or it would be drawn across the map.
        points[:, 0] -= meridian + np.repeat(360 * np.round((middles - meridian) / 360), lengths)
        flat = _equal_earth(points)
    return np.split(flat, np.cumsum(lengths)[:-1])
