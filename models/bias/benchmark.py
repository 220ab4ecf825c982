"""A known mean of the whole population, or of each larger area, in any wave and category."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from ...data.arrays import Array
from ...data.errors import DataError
from .conditioning import Measurements
from .unobserved import Unobserved


@dataclass(frozen=True)
class Benchmark:
    """Means of groups of areas that do not overlap."""

    members: sparse.csr_array
    """A row of zeros and ones for each group."""
    values: Array
    errors: Array

    @classmethod
    def overall(cls, value: float, areas: int, error: float = 0.0) -> "Benchmark":
        """The mean of all the areas."""
        return cls(sparse.csr_array(np.ones((1, areas))), np.array([value]), np.array([error]))

    def among(self, places: Array) -> "Benchmark":
        """For a model that has these areas, which must be all that it is a mean of."""
        if (members := self.members[:, places]).nnz < self.members.nnz:
            raise DataError(
                "The model lacks some of the benchmark's areas. Build it with them all."
            )
        return replace(self, members=members)

    def measurements(self, sizes: Array) -> Measurements:
        """For areas of these sizes."""
        weights = self.members * sizes / (self.members @ sizes)[:, None]
        return Measurements(sparse.csr_array(weights), self.values, self.errors**2, 0 * self.errors)

    def misses(self, means: Array, sizes: Array) -> Array:
        """By how much each draw falls short of each exact value."""
        found = (self.members @ (sizes * means).T) / (self.members @ sizes.T)
        return (self.values - found.T) * (self.errors == 0)

    def met(self, survey: Unobserved, shift: Array) -> Array:
        """The shift with the same small step added throughout each group, to meet exact values."""
        longest = survey.link.longest_step
        for _ in range(30):
            misses = self.misses(survey.moved(shift), survey.sizes)
            if np.all(np.abs(misses) <= 1e-12 * (np.abs(self.values) + survey.link.unit)):
                break
            slopes = (misses - self.misses(survey.moved(shift + 1e-5), survey.sizes)) / 1e-5
            step = np.divide(misses, slopes, out=0 * misses, where=slopes > 0)
            shift = shift + step.clip(-longest, longest) @ self.members
        return shift
