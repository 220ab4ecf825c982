"""Prediction for `integrated`."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...data.arrays import Array, group_means
from ...data.guards import TINY
from ..population.weighted import area_design_means, area_sizes, known_design_means
from .surrogate import LinearSurrogate


@dataclass(frozen=True)
class IntegratedPredictor(LinearSurrogate):
    """As for `bhf`, but no volunteer's value is kept, and estimated covariate means may err."""

    why_no_loo = "its volunteers form the prior, not the likelihood"

    @property
    def keeps_sample(self) -> bool:
        return False

    def cautions(self) -> Iterator[str]:
        # Those of a linear model judge it by the volunteers alone.
        yield from ()

    def volunteers_share(self, options: Mapping[str, Any]) -> float:
        assert self.data.reference is not None
        discount = self.draws.get("discount", options.get("discount") or 0.0)
        weights = self.data.reference.weights
        volunteers = (1 - np.mean(discount)) * self.data.effective_size
        return float(volunteers / (volunteers + weights.sum() ** 2 / (weights**2).sum()))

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
        totals = np.maximum(np.bincount(data.area, data.weights, len(sizes)), TINY)
        typical_weight = group_means(data.area, data.weights, len(sizes), data.weights)
        errors = np.nan_to_num(rng.normal(0, np.sqrt(within * typical_weight / totals), mean.shape))
        # The reference sets the overall covariate means; the volunteers only how areas differ.
        values, order = data.design(reference.x) @ b, reference.sorted_order()
        overall = []
        for chunk in self.chunks(len(values)):
            weights = reference.draw_weights(len(chunk), rng, order)
            overall.append(np.average(np.broadcast_to(values, weights.shape), 1, weights))
        shift = np.concatenate(overall) - shares @ area_design_means(data) @ b - errors @ shares
        return {"area_mean": mean + errors + shift[:, None]}
