"""The models and estimators that a study or the command line can name."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from inspect import signature
from typing import Any

import numpy as np
import pandas as pd

from ...data.arrays import group_means
from ...data.errors import DataError, check_choice, some
from ...data.preparation import prepare
from ...data.prepared.survey import SurveyData
from ...data.weighting import WEIGHTINGS
from ...models.arguments import check_option_names
from ...models.catalogue import MODELS
from ...models.classical.best_prediction import eblup
from ...models.classical.design_based import METHODS, direct
from ...models.classical.intervals import interval_table
from ...models.fitting import fit
from ...models.samplers.plan import option_names
from ..comparison import Result

_PLAIN_MEANS = ("sample_mean", "reference_mean")
ESTIMATORS = (*_PLAIN_MEANS, *METHODS, "eblup", "obp")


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
        if self.name in MODELS:
            check_option_names(MODELS[self.name], self.options)
        elif self.name in _PLAIN_MEANS and self.options:
            raise DataError(f"{self.name} has no options. Leave out {some(self.options)}.")
        else:
            estimator = direct if self.name in METHODS else eblup
            for name in self.options:
                check_choice(f"option of {self.name}", name, option_names(estimator) or ())

    @classmethod
    def parse(cls, text: str) -> "Method":
        """From "name" or "name:weighting"."""
        name, _, weighting = text.partition(":")
        if weighting:
            check_choice("weighting", weighting, WEIGHTINGS)
        return cls(name, {"weighting": weighting} if weighting else {})

    def apply(self, data: SurveyData, seed: int, prob: float = 0.95, **fit_options: Any) -> Result:
        """The fit, or the estimator's table with intervals of this probability."""
        if self.name in MODELS:
            return fit(data, self.name, **{"random_seed": seed, **fit_options, **self.options})
        if self.name in METHODS:
            return direct(data, self.name, **{"random_seed": seed, "prob": prob, **self.options})  # type: ignore[arg-type]
        if self.name in ("eblup", "obp"):
            return eblup(
                data, **{"method": "obp" if self.name == "obp" else "reml", **self.options}
            )
        return _plain_mean(data, self.name, prob)


def _plain_mean(data: SurveyData, name: str, prob: float) -> pd.DataFrame:
    y, weights, area, size = data.y, np.ones(data.n), data.area, len(data.areas)
    if name == "reference_mean":
        reference = data.reference
        if reference is None or reference.y is None or (reference.area is None and size > 1):
            raise DataError(
                "reference_mean needs the outcome and the areas in the reference sample."
            )
        y, weights = reference.y, reference.weights
        area = np.zeros(len(y), dtype=int) if reference.area is None else reference.area
    means, counts = group_means(area, y, size, weights), np.bincount(area, minlength=size)
    squares = np.bincount(
        area, (weights * (y - means[area]) / np.bincount(area, weights)[area]) ** 2, size
    )
    se = np.sqrt(squares * counts / np.where(counts > 1, counts - 1, np.nan))
    table = interval_table(means, se, data.areas, prob, y, area, weights)
    table.attrs = {"model": name}
    return table
