"""The shape that every example has."""

from dataclasses import dataclass
from importlib.resources import files
from typing import Any

import pandas as pd

from ..preparation import prepare
from ..prepared.survey import SurveyData


@dataclass(frozen=True, repr=False)
class Example:
    """Two samples, the population behind them, and the arguments that `prepare` needs."""

    description: str
    sample: pd.DataFrame
    reference: pd.DataFrame
    population: pd.DataFrame
    arguments: dict[str, Any]

    @property
    def truth(self) -> pd.Series:
        """The population's mean in each area."""
        by_area = self.population.groupby(self.arguments["area"] or (lambda _: "all"))
        return by_area[self.arguments["outcome"]].mean().rename("truth")

    def prepare(self, **changes: Any) -> SurveyData:
        """Prepare the two samples, with any arguments changed."""
        return prepare(
            self.sample, self.reference, **{"random_seed": 1, **self.arguments, **changes}
        )

    def __repr__(self) -> str:
        return self.description


def bundled(name: str) -> pd.DataFrame:
    """A table that ships with the package."""
    with (files(__package__) / name).open(encoding="utf-8") as file:
        return pd.read_csv(file)
