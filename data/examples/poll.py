"""A simulated opt-in poll, in three waves, of an invented country."""

import json
from dataclasses import dataclass
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from ..arrays import Array
from ..errors import warn
from ..prepared.survey import SurveyData
from .country import country
from .example import Example, Writer

_MONTHS = ("2025-03", "2025-04", "2025-05")
_VOLUNTEERS = 1_500
_LEVELS = {
    "age": ["18-29", "30-44", "45-64", "65+"],
    "sex": ["female", "male"],
    "educ": ["school", "college", "degree"],
}
# Effects in logits, by level.
_ON_SUPPORT = {"age": [0.35, 0.2, -0.1, -0.45], "sex": [0.1, -0.1], "educ": [-0.3, 0, 0.45]}
_ON_JOINING = {"age": [-0.4, 0, 0.2, 0.1], "sex": [-0.1, 0.1], "educ": [-0.5, 0, 0.6]}
_SWING = (0, 0.08, 0.25)
_SHARED_BIAS = 0.4
_OWN_BIAS = 0.15


@dataclass(frozen=True, repr=False)
class PollExample(Example):
    """A poll with no reference sample. Its `population` is a table of counts."""

    area_table: pd.DataFrame
    """Each district's region, urban share and earlier result."""
    map: dict[str, Any]
    """The districts as GeoJSON, named by the property "district"."""
    supporters: pd.DataFrame
    """What no pollster has: the number who would say yes, in each row of `population` by month."""

    @property
    def truth(self) -> pd.Series:
        """The share who would say yes, in each district and month."""
        district = self.population["district"]
        sizes = self.population["size"].groupby(district).sum()
        shares = self.supporters.groupby(district).sum().div(sizes, axis=0)
        return shares.stack().rename_axis(["area", "wave"]).rename("truth")

    def prepare(self, **changes: Any) -> SurveyData:
        """Prepare the poll with its tables and its map, and with any arguments changed."""
        tables: dict[str, Any] = {"population": self.population, "area_table": self.area_table}
        if "map" not in changes:
            if find_spec("shapely"):
                tables |= {"map": self.map, "map_key": "district"}
            else:
                warn('The poll goes without its map, which needs: pip install "smallarea[maps]".')
        return super().prepare(**tables | changes)

    def writers(self) -> dict[str, Writer]:
        """For each input file's name, a function that writes it to a path. The truth has one."""
        truth = self.truth.round(4).rename_axis(["district", "month"]).rename("support")
        tables = {"sample": self.sample, "population": self.population}
        tables |= {"districts": self.area_table, "truth": truth.reset_index()}
        writers: dict[str, Writer] = {
            f"{name}.csv": partial(table.to_csv, index=False) for name, table in tables.items()
        }
        writers["districts.geojson"] = self._write_map
        return writers

    def _write_map(self, path: Path) -> int:
        return Path(path).write_text(json.dumps(self.map), "utf-8")


def _effects(cells: pd.DataFrame, effects: dict[str, Any]) -> Array:
    return np.sum([np.array(by_level)[cells[name]] for name, by_level in effects.items()], axis=0)


def _census(distance: Array, rng: np.random.Generator) -> tuple[pd.DataFrame, Array]:
    """Adults in cells of numbered levels, and each district's urban share.

    The middle of the country is more urban, and so larger, younger and longer at school.
    """
    urban = np.round(expit(rng.normal(1.8 - 2.2 * distance, 0.6)), 2)
    adults = 110_000 * np.exp(rng.normal(urban - 0.5, 0.3))
    adults[np.argsort(distance)[-2:]] = 9_000, 5_000
    shape = len(urban), *map(len, _LEVELS.values())
    district, age, sex, educ = np.indices(shape).reshape(len(shape), -1)
    town = urban[district] - 0.5
    share = np.array([0.19, 0.25, 0.33, 0.23])[age] * np.array([0.45, 0.28, 0.27])[educ]
    share *= np.exp(town * (0.9 * educ - 0.35 * age) - 0.15 * (age - 1.5) * educ)
    share *= np.exp(rng.normal(0, 0.05, len(share)) - 0.2 * (age == 3) * sex)
    size = np.round(share * (adults / np.bincount(district, share))[district]).astype(int)
    cells = {"district": district, "age": age, "sex": sex, "educ": educ, "size": size}
    return pd.DataFrame(cells), urban


def _volunteers(chances: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    """One wave's answers and cells, from chances with a row for no and a row for yes."""
    picked = rng.choice(chances.size, _VOLUNTEERS, p=chances.ravel() / chances.sum())
    return np.divmod(picked, chances.shape[1])


def poll(random_seed: int = 1) -> PollExample:
    """Simulated support for a ballot measure: 30 districts, 3 months, 1,500 volunteers a month.

    No real person or place is in it. Graduates and older people join more. So do supporters, by
    0.4 logits and by a further amount in each district with an SD of 0.15, which no covariate
    can correct. Support rises over the months. `last_vote` is an earlier ballot's result, and
    two districts are so small that they have hardly any volunteers.

    Args:
        random_seed: Draws the people and the poll. The map stays the same.
    """
    rng = np.random.default_rng(random_seed)
    districts, shapes = country()
    cells, urban = _census(districts["distance"].to_numpy(), rng)
    district = cells["district"].to_numpy()
    size = cells["size"].to_numpy()
    areas = len(districts)
    region, regions = pd.factorize(districts["region"])
    leaning = 0.8 * (urban - 0.5) + rng.normal(0, 0.2, len(regions))[region]
    leaning += rng.normal(0, 0.2, areas)
    drift = rng.normal(0, 0.04, (len(_MONTHS), areas)).cumsum(axis=0)
    in_district = leaning + drift + np.array(_SWING)[:, None] - 0.25
    supporters = rng.binomial(size, expit(in_district[:, district] + _effects(cells, _ON_SUPPORT)))
    at_first = np.bincount(district, supporters[0]) / np.bincount(district, size)
    last_vote = expit(logit(at_first) - rng.normal(0.2, 0.15, areas))

    keen = np.exp(_effects(cells, _ON_JOINING))
    keener = np.exp(rng.normal(_SHARED_BIAS, _OWN_BIAS, areas))[district]
    labels = {"district": districts["district"], **_LEVELS}
    population = cells.assign(
        **{name: np.array(levels)[cells[name]] for name, levels in labels.items()}
    )
    waves = []
    for month, yes in zip(_MONTHS, supporters, strict=True):
        answer, cell = _volunteers(keen * np.array([size - yes, keener * yes]), rng)
        people = population.loc[cell, list(labels)]
        waves.append(people.assign(month=month, support=np.where(answer, "yes", "no")))
    return PollExample(
        "An opt-in poll on a ballot measure (simulated; no real people or places): 30 districts "
        "and 3 months, with supporters keener to take part.",
        pd.concat(waves, ignore_index=True),
        None,
        population,
        {
            "outcome": "support",
            "event": "yes",
            "area": "district",
            "covariates": list(_LEVELS),
            "wave": "month",
            "area_covariates": ["urban"],
            "nested_in": ["region"],
            "previous": "last_vote",
        },
        districts[["district", "region"]].assign(urban=urban, last_vote=last_vote.round(3)),
        shapes,
        pd.DataFrame(supporters.T, columns=list(_MONTHS)),
    )
