"""The truth's normal law given a draw of the survey, for each draw of the scales.

    survey_i = truth_i + B + b_i

With the outcome's previous value p_i, less its mean over the areas in the slopes,

    survey_i = truth_i + B + D p_i + b_i        truth_i = p_i + C + E p_i + c_i

so the survey's apparent change is split into bias and real change by their variances. With
waves or categories, each of them has its B and its b_i, and those are correlated.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

from ...data.arrays import Array
from .layers import ONE_LAYER, Layers
from .scales import AREA, REGIONAL_SHARE, ScalePrior, uniforms

CHANGE_SPREAD = 0.5
SHARED_CHANGE, SLOPE_CHANGE, AREA_CHANGE = 0.25, 0.1, 0.17
"""The root mean squares of C, E and c."""
SLOPE_BIAS = 0.4
"""That of D, when the areas' own bias has its default scale."""

_POOL = 1024


@dataclass(frozen=True)
class Law:
    """Arrays have a row for each draw. Column 0 is for each area's own part, and the others for
    the patterns."""

    patterns: Array
    """Orthonormal rows over the areas: a constant, and then any previous value.

    With layers they are the independent parts of B, and no gap is pulled along them.
    """
    regions: Array
    """A row of zeros and ones for each region."""
    gap: Array
    """The survey's mean less the previous value."""
    pulls: Array
    """The share of a gap that is bias."""
    sds: Array
    scales: Array
    """The SDs of b_i and of B."""
    own_root: Array | None = None
    """With layers, the Cholesky factor of the correlation within an area."""

    def correlated(self, noise: Array) -> Array:
        """Independent normals, given that correlation."""
        if self.own_root is None:
            return noise
        return (noise.reshape(-1, len(self.own_root)) @ self.own_root.T).reshape(noise.shape)

    def take(self, own: Array | list[int], shared: Array | list[int]) -> "Law":
        """The areas' own part from some draws, and the patterns' from others."""
        parts = {name: getattr(self, name) for name in ("pulls", "sds", "scales")}
        joined = {k: np.hstack([v[own, :1], v[shared, 1:]]) for k, v in parts.items()}
        return replace(self, **joined)

    def pulled(self, gaps: Array) -> Array:
        """The part of these gaps that is bias."""
        own = self.pulls[:, :1]
        return own * gaps + ((self.pulls[:, 1:] - own) * (gaps @ self.patterns.T)) @ self.patterns

    @property
    def own_sd(self) -> Array:
        """Of the part that is independent between areas."""
        return self.sds[:, :1] * np.sqrt(1 - REGIONAL_SHARE * bool(len(self.regions)))

    @property
    def regional_sd(self) -> Array:
        """Of the part that a region shares."""
        return self.sds[:, :1] * np.sqrt(REGIONAL_SHARE)

    def noise(self, shared: Array, rng: np.random.Generator) -> Array:
        """Draws of the truth about its centre. `shared` holds the patterns' standard normals."""
        size = len(self.sds)
        noise = self.own_sd * self.correlated(rng.standard_normal((size, len(self.gap))))
        noise += self.regional_sd * rng.standard_normal((size, len(self.regions))) @ self.regions
        return noise + (self.sds[:, 1:] * shared[:, : len(self.patterns)]) @ self.patterns


def prior_law(
    shared: ScalePrior,
    area: ScalePrior,
    regions: Array,
    draws: int,
    rng: np.random.Generator,
    layers: Layers = ONE_LAYER,
) -> tuple[Law, Array]:
    """With no previous value. Also standard normals for `noise`, spread evenly with the scales."""
    u, areas = uniforms(draws, 7, rng).T, regions.shape[1]
    scales = np.column_stack([area.draw(u[3], u[4]), shared.draw(u[1], u[2])])
    level, sds = np.full((1, areas), areas**-0.5), scales * [1, areas**0.5]
    if len(layers) == 1:
        return Law(level, regions, np.zeros(areas), 0 * scales, sds, scales), ndtri(u[[0, 5]].T)
    patterns, regions = np.kron(level, layers.shared_root.T), np.kron(regions, layers.own_root.T)
    sds, gap = sds.repeat([1, len(layers)], axis=1), np.zeros(patterns.shape[1])
    normals = np.column_stack([ndtri(u[0]), rng.standard_normal((draws, len(layers) - 1))])
    return Law(patterns, regions, gap, 0 * sds, sds, scales, layers.own_root), normals


def _split(
    bias: ScalePrior,
    change: float,
    squares: Array,
    dimensions: float,
    length: float,
    known: Array,
    rng: np.random.Generator,
) -> Array:
    """For each draw's sum of squared gaps, the variances of bias and change, as two rows.

    They are resampled from the prior by the gaps' likelihood. A pattern of this squared length
    multiplies them, and `known` adds to their sum.
    """
    u = uniforms(_POOL, 4, rng).T
    pool = np.array([bias.draw(u[0], u[1]), ScalePrior(change, CHANGE_SPREAD).draw(u[2], u[3])])
    total = length * (pool**2).sum(axis=0) + known[:, None]
    log_weights = -(dimensions * np.log(total) + squares[:, None] / total) / 2
    return pool[:, np.argmax(log_weights + rng.gumbel(size=log_weights.shape), axis=1)] ** 2


def _telling_gaps(gaps: Array, centred: Array, shares: Array) -> tuple[Array, float, float]:
    """The gaps per unit of bias, the unsampled share that they have, and how many of them count.

    An area that is mostly observed shows real change and little bias. So as far as it has less
    unsampled than the others, its gap gives way to their trend.
    """
    unsampled = max(shares @ shares / (shares.sum() + 1e-300), 0.05)
    weights, x = np.minimum(shares / unsampled, 1), np.column_stack([np.ones(len(gaps)), centred])
    gram = (x.T * weights**2) @ x + np.diag([1e-9, 1e-6])
    trend = x @ np.linalg.solve(gram, (weights**2 * gaps) @ x)
    return (trend + weights * (gaps - trend)) / unsampled, unsampled, float(weights @ weights)


def given_previous(
    law: Law,
    shared: ScalePrior,
    area: ScalePrior,
    previous: Array,
    gaps: Array,
    errors: Array,
    shares: Array,
    rng: np.random.Generator,
) -> Law:
    """The law once each draw's gaps from the previous values are seen.

    Args:
        gaps: The areas' estimates less their previous values.
        errors: The draws of the unobserved part, less their mean.
        shares: The unsampled share of each area.
    """
    centred, areas = previous - previous.mean(), len(previous)
    gaps, unsampled, telling = _telling_gaps(gaps, centred, shares)
    gaps = gaps + errors
    parts, patterns = [(shared, SHARED_CHANGE, float(areas))], law.patterns
    if (length := float(centred @ centred)) > 1e-12:
        parts.append((replace(area, rms=area.rms * SLOPE_BIAS / AREA), SLOPE_CHANGE, length))
        patterns = np.vstack([patterns, centred / length**0.5])
    along = (gaps @ patterns.T) ** 2
    rest = np.maximum(np.vecdot(gaps, gaps) - along.sum(axis=1), 0)
    dimensions = max(telling - len(parts), 0)
    own = _split(area, AREA_CHANGE / unsampled, rest, dimensions, 1.0, 0 * rest, rng)
    found = [
        _split(prior, change / unsampled, squares, 1, length, own.sum(axis=0), rng)
        for (prior, change, length), squares in zip(parts, along.T, strict=True)
    ]
    added = [length * each for (*_, length), each in zip(parts, found, strict=True)]
    bias, change = np.stack([own, *(own + each for each in added)], axis=2)
    variances = bias * change / (bias + change)
    variances[:, 1:] -= variances[:, :1]
    scales = np.sqrt(np.column_stack([own[0], found[0][0]]))
    pulls, sds = bias / (bias + change), np.sqrt(variances.clip(0))
    return Law(patterns, law.regions, gaps.mean(axis=0), pulls, sds, scales)
