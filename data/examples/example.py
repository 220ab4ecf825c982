"""The shape that every example has."""

import json
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from importlib.resources import files
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import pandas as pd

from ..errors import warn
from ..preparation import prepare
from ..prepared.survey import SurveyData

type Writer = Callable[[Path], object]


@dataclass(frozen=True, repr=False)
class Example:
    """Two samples, the population behind them, and the arguments that `prepare` needs."""

    description: str
    sample: pd.DataFrame
    reference: pd.DataFrame | None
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

    def writers(self) -> dict[str, Writer]:
        """For each input file's name, a function that writes it to a path."""
        tables = {"sample.csv": self.sample, "reference.csv": self.reference}
        return {
            name: partial(table.to_csv, index=False)
            for name, table in tables.items()
            if table is not None
        }

    def __repr__(self) -> str:
        return self.description


@dataclass(frozen=True, repr=False)
class MappedExample(Example):
    """A poll of districts with no reference sample. Its `population` is a table of counts."""

    area_table: pd.DataFrame
    map: dict[str, Any]
    """The districts as GeoJSON, named by the property "district"."""

    def prepare(self, **changes: Any) -> SurveyData:
        """Prepare the poll with its tables and its map, and with any arguments changed."""
        tables: dict[str, Any] = {"population": self.population, "area_table": self.area_table}
        if "map" not in changes:
            if find_spec("shapely"):
                tables |= {"map": self.map, "map_key": "district"}
            else:
                warn('The poll goes without its map, which needs: pip install "smallarea[maps]".')
        return super().prepare(**tables | changes)

    def tables(self) -> dict[str, pd.DataFrame]:
        """The input files' tables by name, and the truth."""
        raise NotImplementedError

    def writers(self) -> dict[str, Writer]:
        """For each input file's name, a function that writes it to a path. The truth has one."""
        writers: dict[str, Writer] = {
            f"{name}.csv": partial(table.to_csv, index=False)
            for name, table in self.tables().items()
        }
        writers["districts.geojson"] = self._write_map
        return writers

    def _write_map(self, path: Path) -> int:
        return Path(path).write_text(json.dumps(self.map), "utf-8")


def bundled(name: str) -> pd.DataFrame:
    """A table that ships with the package."""
    with (files(__package__) / name).open(encoding="utf-8") as file:
        return pd.read_csv(file)
