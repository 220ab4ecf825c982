"""Amounts with many zeros."""

from collections.abc import Sequence

import numpy as np

from ...data.arrays import Array
from ...data.errors import DataError
from ...data.prepared.survey import SurveyData
from ..specification import Tensor
from .base import CompoundFamily, Moments, Stage
from .links import LogAmount
from .normal import LogNormal


class Hurdle(CompoundFamily):
    """Whether there is any amount is binary, and the amount is then log-normal (Cragg, 1971)."""

    description = "hurdle"
    has_zeros = True
    link = LogAmount

    def check(self, data: SurveyData) -> None:
        name = data.outcome_name
        least = data.both_outcomes.min()
        if least < 0:
            raise DataError(
                f"{name!r} is as low as {least:g}, and a hurdle is for amounts from 0 up. "
                'Name any code in na_values=, or use family="normal".'
            )
        if data.y.min() > 0:
            raise DataError(f'{name!r} is never 0, so it has no hurdle. Use family="lognormal".')
        if np.ptp(data.y[data.y > 0]) == 0:
            raise DataError(f"{name!r} has one value besides 0. Leave out family=.")

    def stages(self, data: SurveyData, order: Sequence[int]) -> list[Stage]:
        has_any = data.y > 0
        return [
            Stage("any", "binary", has_any * 1.0, np.ones(data.n_rows, bool), data.previous),
            Stage("amount", "lognormal", np.where(has_any, data.y, 1), has_any, data.previous),
        ]

    def distribution(
        self, predictors: Sequence[Tensor], sd: Tensor, order: Sequence[int]
    ) -> Tensor:
        import pymc as pm

        return pm.HurdleLogNormal.dist(pm.math.sigmoid(predictors[0]), predictors[1], sd)

    def moments(self, stages: Sequence[Moments], order: Sequence[int]) -> Moments:
        (chance, spread), (mean, variance) = stages
        return chance * mean, chance * variance + spread * mean**2

    def outcome(self, stages: Sequence[Array], order: Sequence[int]) -> Array:
        return stages[0] * stages[1]

    def mean_of(
        self, number: Array, mean: Array, variance: Array, rng: np.random.Generator
    ) -> Array:
        return LogNormal().mean_of(number, mean, variance, rng)
