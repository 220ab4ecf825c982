"""`Cells`: rows of the sample or of the population, with named columns."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ...data.arrays import Array, first_rows, row_codes
from ...data.checking.covariates import Covariate
from ...data.errors import check_choice
from ...data.prepared.survey import SurveyData

AREA = "(area)"


@dataclass(frozen=True)
class Cells:
    """Rows that a term's basis is wanted at. `cells[name]` gives numbers, or codes of levels."""

    values: dict[str, Array]
    variables: dict[str, Covariate]
    count: Array
    """How many sampled units each row holds. A row of the population alone has 0."""
    aliases: dict[str, str] = field(default_factory=dict)

    @classmethod
    def of(cls, data: SurveyData, x: Array, area: Array) -> "Cells":
        """The sample's units, and then these rows of the population."""
        count = np.append(np.ones(data.n), np.zeros(len(area)))
        cells = cls({}, {}, count, {"area": AREA, data.area_name: AREA})
        area = np.append(data.area, area)
        cells = cells.with_column(Covariate(AREA, tuple(map(str, data.areas))), area)
        for covariate, own, other in zip(data.covariates, data.x.T, x.T, strict=True):
            cells = cells.with_column(covariate, np.append(own, other))
        for covariate, values in data.area_columns.items():
            cells = cells.with_column(covariate, values[area])
        return cells

    def __len__(self) -> int:
        return len(self.count)

    def __getitem__(self, name: str) -> Array:
        return self.values[self.variable(name).name]

    def variable(self, name: str) -> Covariate:
        """A column's `levels`, which a numeric one lacks, and their `ranks` if they are ordered."""
        if name not in self.variables:
            shown = [own for own in (*self.aliases, *self.variables) if not own.startswith("(")]
            check_choice("column in interactions= or terms=", name, list(dict.fromkeys(shown)))
        return self.variables[name if name in self.variables else self.aliases[name]]

    def standardised(self, name: str) -> Array:
        """A numeric column less the sample's mean, over the sample's SD."""
        gaps = self[name] - np.average(self[name], weights=self.count)
        varies = np.ptp(self[name][self.count > 0]) > 0
        return gaps / (np.sqrt(np.average(gaps**2, weights=self.count)) if varies else 1.0)

    def with_column(self, variable: Covariate, values: Array) -> "Cells":
        """The same rows with one more column."""
        values = values.astype(np.int32) if variable.levels else values
        return replace(
            self,
            values=self.values | {variable.name: values},
            variables=self.variables | {variable.name: variable},
        )

    def distinct(self, names: Sequence[str]) -> tuple["Cells", Array]:
        """These columns with each distinct row once, and the position of every row among them."""
        kept = {own.name: own for own in map(self.variable, names)}
        codes = row_codes(*(self[name] for name in kept)) if kept else np.zeros(len(self), int)
        rows = first_rows(codes)
        values = {name: self[name][rows] for name in kept}
        return Cells(values, kept, np.bincount(codes, self.count), self.aliases), codes
