"""A fit of any format, in today's. To add a format, add its step to `upgraded`."""

from collections.abc import Mapping
from typing import Any

import xarray as xr

from ...data.errors import warn
from ...data.prepared.base import Prepared
from ..prediction import Predictor
from ..saving.record import FORMAT_VERSION, saved_contents
from ..specification import Specification
from . import format1, format2, format6
from .notes import with_kinds


def _format(idata: xr.DataTree) -> int:
    return idata.attrs.get("smallarea_format", FORMAT_VERSION)


def upgraded(idata: xr.DataTree) -> xr.DataTree:
    """The fit itself if it is in today's format, or else a copy that is."""
    if _format(idata) == 1:
        idata = format1.migrated(idata)
    if _format(idata) == 2:
        idata = format2.migrated(idata)
    if _format(idata) in (3, 4, 5, 6):
        # Formats 4 to 6 only added fields, whose defaults say what the earlier ones meant.
        idata = format6.migrated(idata)
    if _format(idata) in (7, 8, 9, 10, 11):
        # The notes of 7 are plain text, and gain their kinds whenever it is opened. Format 9 only
        # added fields, for among= and available=. Format 10 added value labels' codes, and seeds
        # of any length. Format 11 added the sample's design, and each effect's columns.
        # Format 12 added tables that repeat a block, for the areas' walks.
        idata = idata.copy()
        idata.attrs = {**idata.attrs, "smallarea_format": 12}
    return idata


def contents(idata: xr.DataTree) -> tuple[Prepared, Specification]:
    """The data and the specification that a fit of any format holds."""
    read = format1.contents if _format(idata) == 1 else saved_contents
    data, specification = read(idata)
    return with_kinds(data), specification


def follows_rows(idata: xr.DataTree) -> bool:
    """Whether a fit's random numbers followed the order of the tables' rows, as before format 7."""
    return bool(idata.attrs.get("follows_rows", 1))


def warn_if_only_means_were_benchmarked(settings: Mapping[str, Any], predictor: Predictor) -> None:
    """Before format 3 a benchmark left no shift that simulated units could follow."""
    if "benchmark" in settings and "shift" not in predictor.draws:
        warn("An earlier release benchmarked only this fit's means and totals. Fit it again.")
