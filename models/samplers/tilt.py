"""What the quadratic misses of the scales' marginal posterior, as it is learnt in warm-up.

With few respondents in an area, the quadratic makes a scale's posterior too narrow. Proposals would
then seldom reach its tails, and a chain that came there would stick.
"""

from dataclasses import dataclass

import numpy as np

from ...data.arrays import Array
from ...data.guards import TINY_FACTOR

_REACH = 4.0
"""In SDs. Beyond it the tilt is constant, so the tails stay as light as they were."""
_MOST_CHANGE = 6.0
"""In the remainder. A rare far proposal must not set the tilt."""
_RIDGE = 10.0


@dataclass(frozen=True)
class Tilt:
    """A parabola in each scale, to add to the log marginal posterior. Its arguments are logs."""

    centre: Array
    sd: Array
    slopes: Array

    @classmethod
    def of(cls, before: Array, proposed: Array, changes: Array) -> "Tilt":
        """By regression of the remainder's changes, on moves from rows of draws."""
        scales = np.exp(before)
        flat = cls(scales.mean(axis=0), scales.std(axis=0) + TINY_FACTOR, np.zeros(0))
        moves = flat._powers(proposed) - flat._powers(before)
        changes = np.nan_to_num(changes).clip(-_MOST_CHANGE, _MOST_CHANGE)
        gram = moves.T @ moves + _RIDGE * np.eye(moves.shape[1])
        return cls(flat.centre, flat.sd, np.linalg.solve(gram, changes @ moves))

    def _powers(self, scales: Array) -> Array:
        standard = np.minimum((np.exp(scales) - self.centre) / self.sd, _REACH)
        standard = np.maximum(standard, -_REACH)
        return np.concatenate([standard, standard**2], axis=1)

    def __call__(self, scales: Array) -> Array:
        return self._powers(scales) @ self.slopes
