"""The fits of several outcomes, and their tables stacked into one."""

import functools
from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd

from ..data.errors import DataError
from ..data.prepared.outcomes import ByOutcome
from ..models.estimates.labels import ordered_index
from ..models.result import AnyFit, Result


def opened(fits: Mapping[str, AnyFit]) -> Mapping[str, Result]:
    """Each fit opened. Those of several outcomes stay a `ByOutcome`."""
    results = {name: Result.of(fit) for name, fit in fits.items()}
    return ByOutcome(results) if isinstance(fits, ByOutcome) else results


def stacked_tables(tables: Mapping[str, pd.DataFrame], level: str = "outcome") -> pd.DataFrame:
    """One table, by the mapping's keys first. One with no categories has "" for its category."""
    names = max((list(table.index.names) for table in tables.values()), key=len)
    keys = [
        table.index.to_frame(index=False).reindex(columns=names, fill_value="").astype(object)
        for table in tables.values()
    ]
    outcomes = np.repeat(list(tables), list(map(len, keys)))
    table = pd.concat(tables.values(), ignore_index=True)
    if "sampled" in table:
        table["sampled"] = table.pop("sampled").ne(False)
    index = ordered_index([outcomes, *pd.concat(keys).to_numpy().T], [level, *names])
    return table.set_axis(index)


def for_each_outcome[**P](make: Callable[P, pd.DataFrame]) -> Callable[P, pd.DataFrame]:
    """Let a function of one fit take the fits of several outcomes, and give one table."""

    @functools.wraps(make)
    def wrapped(*arguments: P.args, **options: P.kwargs) -> pd.DataFrame:
        fits = arguments[0] if arguments else options.get("idata")
        if not isinstance(fits, ByOutcome):
            return make(*arguments, **options)
        if not fits:
            raise DataError("There are no fits here. Pass the result of fit() or load().")
        others = {name: value for name, value in options.items() if name != "idata"}
        tables = fits.mapped(lambda _, fit: make(fit, *arguments[1:], **others))  # type: ignore[arg-type]
        return stacked_tables(tables)

    return wrapped
