"""The models and estimators that a study or the command line can name."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from inspect import signature
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ...data.arrays import Array, group_means
from ...data.errors import DataError, check_choice, some, warn_unused
from ...data.preparation import prepare
from ...data.prepared.survey import SurveyData
from ...data.weighting import WEIGHTINGS
from ...models.arguments import check_option_names
from ...models.catalogue import MODELS
from ...models.classical.best_prediction import eblup
from ...models.classical.design_based import METHODS, direct
from ...models.classical.intervals import interval_table
from ...models.fitting import fit
from ...models.model import Model
from ...models.samplers.plan import option_names


@dataclass(frozen=True)
class _Estimator:
    """A method that gives a table at once, with no draws."""

    estimate: Callable[[SurveyData, int, float, Mapping[str, Any]], pd.DataFrame]
    """Takes the data, a seed, the intervals' probability and the options."""
    options_of: Callable[..., object] | None = None
    """The function whose options it takes, if it takes any."""


def _direct(
    method: Any, data: SurveyData, seed: int, prob: float, options: Mapping[str, Any]
) -> pd.DataFrame:
    return direct(data, method, **{"random_seed": seed, "prob": prob, **options})


def _eblup(
    method: str, data: SurveyData, seed: int, prob: float, options: Mapping[str, Any]
) -> pd.DataFrame:
    return eblup(data, **{"method": method, **options})


def _sample_mean(
    data: SurveyData, seed: int, prob: float, options: Mapping[str, Any]
) -> pd.DataFrame:
    table = _weighted_means(data, data.y, data.area, np.ones(data.n), prob)
    table.attrs = {"model": "sample_mean"}
    return table


def _reference_mean(
    data: SurveyData, seed: int, prob: float, options: Mapping[str, Any]
) -> pd.DataFrame:
    reference = data.reference
    if reference is None or reference.y is None or (reference.area is None and len(data.areas) > 1):
        raise DataError("reference_mean needs the outcome and the areas in the reference sample.")
    area = np.zeros(len(reference.y), dtype=int) if reference.area is None else reference.area
    table = _weighted_means(data, reference.y, area, reference.weights, prob)
    table.attrs = {"model": "reference_mean"}
    return table


def _weighted_means(
    data: SurveyData, y: Array, area: Array, weights: Array, prob: float
) -> pd.DataFrame:
    n_areas = len(data.areas)
    means = group_means(area, y, n_areas, weights)
    counts = np.bincount(area, minlength=n_areas)
    influence = weights * (y - means[area]) / np.bincount(area, weights)[area]
    squares = np.bincount(area, influence**2, n_areas)
    se = np.sqrt(squares * counts / np.where(counts > 1, counts - 1, np.nan))
    return interval_table(means, se, data.areas, prob, y, area, weights)


ESTIMATORS = {
    "sample_mean": _Estimator(_sample_mean),
    "reference_mean": _Estimator(_reference_mean),
    **{name: _Estimator(partial(_direct, name), direct) for name in METHODS},
    "eblup": _Estimator(partial(_eblup, "reml"), eblup),
    "obp": _Estimator(partial(_eblup, "obp"), eblup),
}


@dataclass(frozen=True)
class Method:
    """A model or an estimator, with its own arguments."""

    name: str
    """A model; "weighted", "imputed" or "doubly_robust"; "eblup" or "obp"; or the plain
    "sample_mean" or weighted "reference_mean"."""
    prepare: Mapping[str, Any] = field(default_factory=dict)
    """Arguments for `prepare`, such as the weighting."""
    options: Mapping[str, Any] = field(default_factory=dict)
    """Arguments for `fit`, `direct` or `eblup`."""

    def __post_init__(self) -> None:
        check_choice("model or estimator", self.name, [*MODELS, *ESTIMATORS])
        for name in self.prepare:
            check_choice("argument of prepare", name, list(signature(prepare).parameters)[2:])
        if self.model is not None:
            check_option_names(self.model, self.options)
        else:
            self._check_estimators_options()

    def _check_estimators_options(self) -> None:
        function = ESTIMATORS[self.name].options_of
        for name in self.options:
            if function is None:
                raise DataError(f"{self.name} has no options. Leave out {some(self.options)}.")
            check_choice(f"option of {self.name}", name, option_names(function) or ())

    @property
    def model(self) -> Model | None:
        """The model that it fits, or None for an estimator."""
        return MODELS.get(self.name)

    @classmethod
    def parse(cls, text: str) -> "Method":
        """From "name" or "name:weighting"."""
        name, _, weighting = text.partition(":")
        if not weighting:
            return cls(name)
        check_choice("weighting", weighting, WEIGHTINGS)
        return cls(name, {"weighting": weighting})

    def apply(
        self, data: SurveyData, seed: int, prob: float = 0.95, **fit_options: Any
    ) -> xr.DataTree | pd.DataFrame:
        """The fit, or the estimator's table with intervals of this probability."""
        if self.model is None:
            return ESTIMATORS[self.name].estimate(data, seed, prob, self.options)
        return fit(data, self.name, **{"random_seed": seed, **fit_options, **self.options})


def with_area_effects(methods: Mapping[str, Method]) -> dict[str, Method]:
    """The methods, with `area_effects=True` for each model that takes it and does not say."""
    changed = {
        label: replace(method, options={"area_effects": True, **method.options})
        for label, method in methods.items()
        if method.model is not None and method.model.takes_area_effects
    }
    if not changed:
        warn_unused("area_effects", "the paper's models, and none is among these")
    return {**methods, **changed}
