"""How a study draws its volunteers and its reference sample."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import expit

from ...data.errors import DataError, check_count, is_number

WEIGHT = "reference weight"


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

        def standard(name: str) -> np.ndarray:
            values = population[name].to_numpy(dtype=float)
            return (values - values.mean()) / (values.std() or 1)

        numeric = [c for c in covariates if pd.api.types.is_numeric_dtype(population[c])]
        logits = self.outcome_tilt * standard(outcome)
        for name in numeric[:1]:
            logits += self.tilt * standard(name)
        for name in [c for c in covariates if c not in numeric][:1]:
            logits += 0.6 * self.tilt * (pd.factorize(population[name], sort=True)[0] == 0)
        able = (
            np.ones(len(logits))
            if self.eligible is None
            else 1.0 * (population[self.eligible].to_numpy() != 0)
        )
        if self.held_out:
            labels = population[area].unique() if area else []
            if self.held_out >= len(labels) - 1:
                raise DataError(
                    f"held_out is {self.held_out}, of {len(labels)} areas. Hold out fewer."
                )
            able *= (
                ~population[area].isin(rng.choice(labels, self.held_out, replace=False)).to_numpy()
            )
        if not (0 < self.volunteers < able.sum() and 0 < self.reference < len(able)):
            raise DataError(
                f"The population has {len(able):,} units, {able.sum():,.0f} of them able to "
                "volunteer. Ask for fewer volunteers and reference units, but more than none."
            )
        level = brentq(lambda a: able @ expit(a + logits) - self.volunteers, -200, 200)
        sample = population[rng.random(len(able)) < able * expit(level + logits)]
        kept = [*covariates, *[outcome] * self.reference_has_outcome]
        kept += [area] if area and self.reference_has_area and area not in kept else []
        reference = population[kept].sample(self.reference, random_state=rng)
        return sample, reference.assign(**{WEIGHT: len(able) / self.reference})
