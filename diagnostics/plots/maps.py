"""A choropleth from the user's GeoJSON or shapefile."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib import colormaps
from matplotlib import path as outlines
from matplotlib.collections import PathCollection
from matplotlib.figure import Figure

from ...data.errors import DataError, Notes, check_choice, count, some, warn
from ...data.files import PathLike, as_path
from ...data.reading import Labels, align_labels
from ...models.saving.record import data_of
from ..summaries import summarize
from .style import canvas, plain, quantity, styled


def _features(shapes: PathLike | Mapping[str, Any] | Any) -> list[dict[str, Any]]:
    shapes = getattr(shapes, "__geo_interface__", shapes)
    try:
        if not isinstance(shapes, Mapping):
            shapes = _read(as_path(shapes))
        features = [
            f for f in shapes["features"] if "Polygon" in (f["geometry"] or {}).get("type", "")
        ]
    except DataError:
        raise
    except Exception as error:  # Each reader has its own exception types.
        raise DataError(
            f"The map cannot be read ({error}). Give a GeoJSON FeatureCollection or a .shp file."
        ) from error
    if not features:
        raise DataError("The map has no polygons. Give the areas' outlines.")
    return features


def _read(path: Path) -> Any:
    if path.suffix.lower() not in (".shp", ".zip"):
        return json.loads(path.read_bytes())
    try:
        import shapefile
    except ImportError:
        raise DataError('Shapefiles need the extra: pip install "smallarea[maps]".') from None
    with shapefile.Reader(path.resolve(strict=True)) as reader:
        return reader.__geo_interface__


def _outline(geometry: Mapping[str, Any]) -> outlines.Path:
    polygons = (
        [geometry["coordinates"]] if geometry["type"] == "Polygon" else geometry["coordinates"]
    )
    rings = []
    for polygon in polygons:
        for index, ring in enumerate(np.array(ring, dtype=float)[:, :2] for ring in polygon):
            # A hole shows only if it runs the other way round, which files do not promise.
            turn = np.sum(ring[:-1, 0] * ring[1:, 1] - ring[1:, 0] * ring[:-1, 1])
            rings.append(
                outlines.Path(ring if (turn > 0) == (index == 0) else ring[::-1], closed=True)
            )
    return outlines.Path.make_compound_path(*rings)


@styled
def choropleth(
    result: xr.DataTree | pd.DataFrame,
    shapes: PathLike | Mapping[str, Any],
    *,
    key: str,
    column: str = "pm",
) -> Figure:
    """A map of one column of the estimates. Outlines with no estimate are grey.

    Args:
        result: A fit, or a table with a row for each area.
        shapes: A GeoJSON file or mapping, a GeoDataFrame, or a shapefile (the extra "maps").
        key: The property of each outline that holds its area's label.
    """
    table = result if isinstance(result, pd.DataFrame) else summarize(result)
    if table.index.nlevels > 1:
        raise DataError(
            "A map needs one row for each area. Pick one, as with table.xs(LABEL, level=1)."
        )
    column = "estimate" if column == "pm" and "estimate" in table else column
    check_choice("column", column, list(table.columns))
    features = _features(shapes)
    check_choice("property of the map", key, list(features[0].get("properties") or {}))
    names = [table.index.tolist(), [feature["properties"].get(key) for feature in features]]
    labels, (own, drawn) = align_labels(key, [Labels(np.arange(len(n)), n) for n in names], Notes())
    if len(absent := np.setdiff1d(own, drawn)) == len(own):
        raise DataError(
            f"The map's {key!r} ({some(names[1], 3)}) names none of the areas "
            f"({some(names[0], 3)}). Choose another key."
        )
    if len(absent):
        warn(
            f"The map has no outline for {count(len(absent), 'area')}: "
            f"{some(labels[i] for i in absent)}."
        )
    values = np.full(len(labels), np.nan)
    values[own] = table[column]

    paths = [_outline(feature["geometry"]) for feature in features]
    regions = PathCollection(paths, array=values[drawn], edgecolors="white", linewidths=0.3)
    regions.set_cmap(colormaps["viridis"].with_extremes(bad="#d9d9d9"))
    corners = np.vstack([path.vertices for path in paths])
    low, high = corners.min(axis=0), corners.max(axis=0)
    in_degrees = np.abs(corners[:, 0]).max() <= 360 and np.abs(corners[:, 1]).max() <= 90
    figure, axes = canvas(5)
    axes.add_collection(regions, autolim=False)
    axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]))
    axes.set_aspect(1 / max(np.cos(np.radians((low[1] + high[1]) / 2)), 0.1) if in_degrees else 1)
    axes.axis("off")
    named = column == "pm" and not isinstance(result, pd.DataFrame)
    figure.colorbar(
        regions, label=quantity(data_of(result)) if named else plain(column), shrink=0.7
    )
    return figure
