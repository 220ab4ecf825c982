"""What every map has: its outlines matched to the areas, a page, and the areas' names."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from ...data.arrays import Array, Label
from ...data.errors import DataError
from ...data.maps import MapSource, Outlines, read_outlines
from ...data.maps.keys import places_among
from .map_labels import MOST_LABELS, write_label
from .map_layout import Layout, lay_out
from .style import WIDTH, new_figure

NO_VALUE = "#d9d9d9"
_TALLEST = 7.0
_MARGIN = 0.08


@dataclass(frozen=True)
class Drawing:
    """The outlines as they will be drawn."""

    areas: Sequence[Label]
    places: Array
    """Each outline's position among the areas, or -1."""
    layout: Layout

    @classmethod
    def of(
        cls, shapes: MapSource | Outlines | None, key: str | None, areas: Sequence[Label]
    ) -> "Drawing":
        """For estimates of these areas."""
        if shapes is None:
            raise DataError(
                "There is no map to draw. Give shapes=, or pass a fit that was prepared with map=."
            )
        outlines = read_outlines(shapes, key, areas)
        places = places_among(outlines.labels, areas)
        return cls(areas, places, lay_out(outlines, places >= 0))

    @property
    def border_width(self) -> float:
        """In points: thinner for more outlines."""
        return float(np.clip(6 / np.sqrt(len(self.places)), 0.1, 0.6))

    def write_names(self, axes: Axes, names: Mapping[Any, Any], fills: Array) -> None:
        """Label the areas, if they are few. `fills` has each outline's colour."""
        shown = np.unique(self.places[self.places >= 0])
        if len(shown) > MOST_LABELS:
            return
        for area in shown:
            features = np.flatnonzero(self.places == area)
            paths = [self.layout.paths[feature] for feature in features]
            label = self.areas[area]
            write_label(axes, names.get(label, label), paths, fills[features[0]])


def map_page(layout: Layout, lines: int) -> tuple[Figure, Axes, Axes]:
    """A figure as tall as the map needs, its axes, and below them those of its key.

    It is laid out here, in inches, so that a label that fits now fits when it is drawn.
    """
    low, high = layout.corners
    size = np.maximum(high - low, 1e-3 * (high - low).max() or 1.0)
    size = 1.01 * size
    low = (low + high - size) / 2
    wide, tall = size * min((WIDTH - 2 * _MARGIN) / size[0], _TALLEST / size[1])
    bar = 0.46 + 0.25 * lines
    height = bar + 0.36 + tall + _MARGIN
    figure = new_figure(WIDTH, height, layout="none")

    def centred(width: float, bottom: float, rise: float) -> Axes:
        share = width / WIDTH
        return figure.add_axes((0.5 - share / 2, bottom / height, share, rise / height))

    axes = centred(wide, bar + 0.36, tall)
    axes.set(xlim=(low[0], low[0] + size[0]), ylim=(low[1], low[1] + size[1]), aspect=1)
    axes.axis("off")
    for corner, opposite in layout.insets:
        frame = Rectangle(corner, *(opposite - corner), fill=False, color="#aaaaaa", linewidth=0.6)
        axes.add_patch(frame)
    return figure, axes, centred(0.72 * WIDTH, bar, 0.2)
