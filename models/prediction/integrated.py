"""Prediction for `integrated`."""

from dataclasses import dataclass

import numpy as np

from ...data.arrays import Array, group_means
from ..population.weighted import area_design_means, area_sizes, known_design_means
from .surrogate import LinearSurrogate


@dataclass(frozen=True)
class IntegratedPredictor(LinearSurrogate):
    """As for `bhf`, but no volunteer's value is kept, and estimated covariate means may err."""

    @property
    def keeps_sample(self) -> bool:
        return False

    def predict(self, rng: np.random.Generator, random_sizes: bool = False) -> dict[str, Array]:
        data, beta, sizes = self.data, self.draws["beta"], area_sizes(self.data)
        variance = self._unit_law(np.arange(len(sizes))).variance() / sizes
        noise = np.sqrt(variance) * rng.standard_normal(variance.shape)
        mean = self._composition_part(rng, random_sizes) + self.draws["nu"] + noise
        if not np.isnan(known_design_means(data)).any() or data.reference is None:
            return {"area_mean": mean}
        b, reference = beta.mean(axis=0), data.reference
        fitted, shares = data.design() @ b, sizes / sizes.sum()
        within = np.average(
            (fitted - (area_design_means(data) @ b)[data.area]) ** 2, weights=data.weights
        )
        totals = np.maximum(np.bincount(data.area, data.weights, len(sizes)), 1e-300)
        errors = rng.normal(
            0,
            np.sqrt(
                within * group_means(data.area, data.weights, len(sizes), data.weights) / totals
            ),
            mean.shape,
        )
        errors = np.nan_to_num(errors)
        # The reference sets the overall covariate means; the volunteers only how areas differ.
        values, order = data.design(reference.x) @ b, reference.sorted_order()
        overall = np.concatenate(
            [
                np.average(np.broadcast_to(values, w.shape), 1, w)
                for chunk in self.chunks(len(values))
                for w in [reference.draw_weights(len(chunk), rng, order)]
            ]
        )
        shift = overall - shares @ area_design_means(data) @ b - errors @ shares
        return {"area_mean": mean + errors + shift[:, None]}
