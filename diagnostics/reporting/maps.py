"""The report's maps of the estimates and of their uncertainty."""

from collections.abc import Iterator
from typing import Any

import pandas as pd
import xarray as xr

from ...data.errors import silenced, some
from ...models.result import data_of
from .. import plots
from ..naming import named_index, with_name_column
from ..publication import Publication
from ..reliability import share_rows, to_publish
from .blocks import Section
from .results import by_indicator, last_wave, quantity, whose

type _Mapped = tuple[str, str, str, bool, pd.DataFrame]
"""A caption's start, the quantity, its wave, whether it is a share, and a row for each area."""

_MOST_MAPPED, _MOST_BYTES = 12, 4_000_000


def _by_area(idata: xr.DataTree, table: pd.DataFrame) -> Iterator[tuple[str, str, bool, Any]]:
    """For each thing with one value in each area: its label, wave, kind and rows."""
    data = data_of(idata)
    for indicator, rows in by_indicator(table).items():
        label, is_share = quantity(idata, indicator), bool(share_rows(idata, rows)[0])
        rows, when = last_wave(rows.droplevel("indicator") if indicator else rows)
        if "category" not in rows.index.names:
            yield label, when, is_share, with_name_column(rows, data)
            continue
        for category in rows.index.unique("category"):
            own = with_name_column(rows.xs(category, level="category"), data)
            yield f"{label}: {category}", when, is_share, own


def _add_pair(section: Section, outlines: Any, mapped: _Mapped, grey: str) -> None:
    start, label, when, percent, rows = mapped
    shown = to_publish(rows).join(rows.filter(["name"]))
    shown["margin"] = (shown["upper"] - shown["lower"]) / 2 * (100 if percent else 1)
    widest = shown["margin"].max() or 1
    section.figure(
        f"{start}The estimates{when}.{grey}",
        plots.choropleth,
        shown,
        outlines,
        column="estimate",
        label=label,
        percent=percent,
    )
    section.figure(
        f"{start}Their uncertainty: half the width of the 95% interval. Darker is less sure.",
        plots.choropleth,
        shown,
        outlines,
        column="margin",
        label="Margin of error" + ", points" * percent,
        colours="Oranges",
        # A narrower range would make a pattern of the simulation's noise.
        limits=(min(shown["margin"].min(), 0.7 * widest), widest),
    )


def maps_section(publication: Publication, outlines: Any) -> Section:
    """A pair of maps for each outcome, category, and indicator by area."""
    section, tables, fits = Section("Maps"), [publication.summaries], publication.featured
    if outlines is None:
        return section
    data = data_of(next(iter(fits.values())))
    for name, keys in publication.breakdowns.groupings.items():
        is_of_areas = (
            len(keys) == 1 and isinstance(keys[0], str) and keys[0] in ("area", data.area_name)
        )
        if publication.breakdowns.indicator and is_of_areas:
            tables.append(publication.asked[name])
    each = [
        (whose(name, publication), *found)
        for own in tables
        for name, idata in fits.items()
        for found in _by_area(idata, own[name])
    ]
    areas = next(iter(publication.summaries.values())).index.unique("area")
    grey = " Grey areas have none." * (not set(outlines.labels) <= set(areas))
    left = len(each)
    for mapped in each[:_MOST_MAPPED]:
        if section.bytes_besides_tables > _MOST_BYTES:
            break
        left -= 1
        section.add("heading", mapped[1] * (len(each) > 1))
        with silenced("The map.* has no outline for"):  # That was told when it was read.
            _add_pair(section, outlines, mapped, grey)
    if undrawn := named_index(areas[~areas.isin(outlines.labels)], data).tolist():
        section.add("note", f"The map has no outline for {some(undrawn, 12)}. See the tables.")
    if left:
        section.add("note", f"{left:,} more are in the tables, and are not mapped.")
    return section
