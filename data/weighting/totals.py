"""The user's known totals of the covariates, as counts, shares or percentages."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array
from ..checking.covariates import Covariate
from ..errors import DataError, check_choice, some
from ..notes import Notes
from ..population.size import NEAR_ONE, share_total
from ..reading.labels import Labels, align_labels

type Totals = Mapping[str, float | Mapping[Any, float]]

_SAME_SIZE = 1e-7
"""The relative gap between two sums of counts that calibration can still meet together."""


@dataclass(frozen=True)
class KnownTotals:
    """Totals of the design's columns, of which the first counts the units."""

    values: Array
    size: float | None
    """The population's size; None if the totals are only relative."""


def _number(name: str, value: Any) -> float:
    try:
        return float(value)
    except (TypeError, ValueError):
        raise DataError(f"totals[{name!r}] holds {value!r}. Give a number.") from None


def _level_counts(covariate: Covariate, given: Any) -> Array:
    pairs = list(given.items()) if hasattr(given, "items") else []
    counts = np.array([_number(covariate.name, value) for _, value in pairs])
    names = [covariate.levels, [str(level) for level, _ in pairs]]
    columns = [Labels(np.arange(len(labels)), labels) for labels in names]
    levels, listed = align_labels("totals=", columns, Notes())[1]
    # A level that nobody has counts for nothing.
    kept = np.isin(listed, levels) | (counts != 0)
    if sorted(listed[kept]) != sorted(levels):
        raise DataError(
            f"totals[{covariate.name!r}] must give a count for each of its levels, "
            f"{some(covariate.levels, 12)}, and for no other."
        )
    return np.bincount(listed, counts)[levels]


def read_totals(covariates: Sequence[Covariate], totals: Totals, sampled: int) -> KnownTotals:
    """Margins that sum to 1 or 100 are shares of whatever size the others give."""
    if not hasattr(totals, "items"):
        raise DataError('Give totals= by covariate, as in totals={"sex": {"f": 520, "m": 480}}.')
    names = [covariate.name for covariate in covariates]
    for name, _ in totals.items():
        check_choice("covariate in totals=", name, [*names, "population"])
    parts: list[Array | float] = []
    for covariate in (c for c in covariates if c.name in totals):
        given = totals[covariate.name]
        if not covariate.levels and hasattr(given, "items"):
            raise DataError(
                f"{covariate.name!r} is numeric, so totals= needs its sum. For counts, list it in "
                "categorical=."
            )
        parts.append(
            _level_counts(covariate, given) if covariate.levels else _number(covariate.name, given)
        )
    sums = [float(part.sum()) for part in parts if isinstance(part, np.ndarray)]
    counted = [total for total in sums if not share_total(total)]
    if "population" in totals and "population" not in names:
        counted.insert(0, _number("population", totals["population"]))
    # Beside shares a numeric total is a mean; beside percentages nothing says what it is.
    unclear = len(sums) < len(parts) and share_total(np.array(sums)) != 1
    if not counted and (not sums or unclear):
        raise DataError('totals= lacks the population\'s size. Add it, as in "population": 6194.')
    size = counted[0] if counted else 1.0
    finite = np.isfinite(np.hstack([*counted, *parts])).all()
    if not (finite and min([size, *sums]) > 0 and np.allclose(counted, size, _SAME_SIZE)):
        listed = " and ".join(f"{total:,.8g}" for total in counted or sums)
        raise DataError(
            f"The totals are infeasible: they put the population at {listed}. Give finite totals "
            "whose counts add up to one size."
        )
    columns = [p[1:] * (size / p.sum()) if isinstance(p, np.ndarray) else p for p in parts]
    return KnownTotals(np.hstack([size, *columns]), size if size >= NEAR_ONE * sampled else None)
