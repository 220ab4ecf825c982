"""`report`: one self-contained HTML file."""

import os
from collections.abc import Mapping
from importlib.resources import files
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr
from jinja2 import Environment, StrictUndefined

from ...data.errors import DataError, warn_unused
from ...data.files import PathLike, as_path, atomic
from ...data.prepared.outcomes import ByOutcome
from ...models.saving.record import current, data_of
from ...models.saving.storage import load
from ..comparison import Result
from ..summaries import summarize
from . import sections
from .bias import bias_sections
from .verdict import verdict


def render(
    results: Mapping[str, Result],
    baseline: float | None = None,
    comparison: pd.DataFrame | None = None,
) -> str:
    """The report's HTML."""
    fits = {
        name: current(own) for name, own in results.items() if not isinstance(own, pd.DataFrame)
    }
    is_by_outcome = isinstance(results, ByOutcome)
    fits, results = (
        (ByOutcome(fits), ByOutcome(fits)) if is_by_outcome else (fits, {**results, **fits})
    )
    if not fits:
        raise DataError(
            "A report needs at least one fit. Write an estimator's table with export()."
        )
    is_compared = len(results) > 1 and not is_by_outcome
    if baseline is not None and not is_compared:
        warn_unused("baseline", "a comparison of several fits")
    data = data_of(next(iter(fits.values())))
    tables = {name: summarize(idata) for name, idata in fits.items()}
    parts = [sections.comparison_section(results, baseline, comparison)] if is_compared else []
    parts += [
        sections.estimates_section(results, tables),
        *bias_sections(fits),
        sections.data_section(fits),
        sections.convergence_section(fits, tables),
        sections.fit_section(fits),
        sections.settings_section(fits),
    ]
    environment = Environment(
        autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    template = environment.from_string((files(__package__) / "report.html").read_text("utf-8"))
    return template.render(
        title=f"{', '.join(fits) if is_by_outcome else data.outcome_name} by {data.area_name}",
        names=list(
            dict.fromkeys(own.attrs["model"] for own in fits.values()) if is_by_outcome else results
        ),
        verdict=verdict(fits, tables),
        sections=parts,
    )


def report(
    result: xr.DataTree | Mapping[str, Result] | PathLike,
    path: PathLike = "report.html",
    *,
    baseline: float | None = None,
    force: bool = False,
) -> Path:
    """Write a report that opens offline, begins with a verdict, and prints. The write is atomic.

    Args:
        result: What `fit` gave, the path that it was saved at, or fits and estimators' tables
            by name.
        baseline: As in `compare`.
        force: Whether to replace a file that exists.
    """
    with atomic([path], force) as (partial,):
        given: Any = load(result) if isinstance(result, str | os.PathLike) else result
        if isinstance(given, xr.DataTree) or not isinstance(given, Mapping):
            data_of(given)
            given = {given.attrs["model"]: given}
        given = given if isinstance(given, ByOutcome) else {str(k): v for k, v in given.items()}
        partial.write_text(render(given, baseline), "utf-8")
    return as_path(path)
