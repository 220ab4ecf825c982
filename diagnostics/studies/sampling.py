"""How a study draws its volunteers and its reference sample."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import expit

from ...data.arrays import Array
from ...data.errors import DataError, check_count, is_number

WEIGHT = "reference weight"
_WIDEST_LOGIT = 200
"""Brackets the search for the intercept that gives the expected number of volunteers."""


@dataclass(frozen=True)
class Sampling:
    """Units volunteer independently, and the reference is a simple random sample.

    The log odds of volunteering rise by `tilt` for each SD of the first numeric covariate, by
    0.6 `tilt` for the first level of the first categorical one, and by `outcome_tilt` for each SD
    of the outcome.
    """

    volunteers: int = 1500
    """The expected number."""
    reference: int = 400
    tilt: float = 0.8
    outcome_tilt: float = 0.0
    eligible: str | None = None
    """A 0/1 column of who can volunteer at all."""
    held_out: int = 0
    """How many areas, picked at random, have no volunteers."""
    reference_has_area: bool = False
    reference_has_outcome: bool = False

    def __post_init__(self) -> None:
        check_count("held_out", self.held_out, 0)
        for name in ("volunteers", "reference", "tilt", "outcome_tilt"):
            if not is_number(getattr(self, name)):
                raise DataError(f"{name} is {getattr(self, name)!r}. Give a number.")

    def draw(
        self,
        population: pd.DataFrame,
        outcome: str,
        area: str | None,
        covariates: Sequence[str],
        rng: np.random.Generator,
    ) -> tuple[pd.DataFrame, pd.DataFrame]:
        """One sample of volunteers and one reference sample."""
        logits = self._log_odds(population, outcome, covariates)
        able = self._able(population, area, rng)
        if not (0 < self.volunteers < able.sum() and 0 < self.reference < len(able)):
            raise DataError(
                f"The population has {len(able):,} units, {able.sum():,.0f} of them able to "
                "volunteer. Ask for fewer volunteers and reference units, but more than none."
            )

        def excess(intercept: float) -> float:
            return able @ expit(intercept + logits) - self.volunteers

        intercept = brentq(excess, -_WIDEST_LOGIT, _WIDEST_LOGIT)
        sample = population[rng.random(len(able)) < able * expit(intercept + logits)]
        columns = list(covariates)
        if self.reference_has_outcome:
            columns.append(outcome)
        if area and self.reference_has_area and area not in columns:
            columns.append(area)
        reference = population[columns].sample(self.reference, random_state=rng)
        return sample, reference.assign(**{WEIGHT: len(able) / self.reference})

    def _log_odds(self, population: pd.DataFrame, outcome: str, covariates: Sequence[str]) -> Array:
        """Each unit's, of volunteering, but for the intercept."""
        numeric = [name for name in covariates if pd.api.types.is_numeric_dtype(population[name])]
        categorical = [name for name in covariates if name not in numeric]
        logits = self.outcome_tilt * _standardised(population[outcome])
        if numeric:
            logits += self.tilt * _standardised(population[numeric[0]])
        if categorical:
            codes, _ = pd.factorize(population[categorical[0]], sort=True)
            logits += 0.6 * self.tilt * (codes == 0)
        return logits

    def _able(self, population: pd.DataFrame, area: str | None, rng: np.random.Generator) -> Array:
        """1 for each unit that can volunteer, and 0 for the others."""
        able = np.ones(len(population))
        if self.eligible is not None:
            able *= population[self.eligible].to_numpy() != 0
        if self.held_out:
            labels = population[area].unique() if area else []
            if self.held_out >= len(labels) - 1:
                raise DataError(
                    f"held_out is {self.held_out}, of {len(labels)} areas. Hold out fewer."
                )
            left_out = rng.choice(labels, self.held_out, replace=False)
            able *= ~population[area].isin(left_out).to_numpy()
        return able


def _standardised(column: pd.Series) -> Array:
    values = column.to_numpy(dtype=float)
    return (values - values.mean()) / (values.std() or 1)
