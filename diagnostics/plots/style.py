"""The plots' shared look, and users' text made safe for them."""

import functools
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import matplotlib
from matplotlib.figure import Figure

from ...data.errors import silenced
from ...data.prepared.base import Prepared
from ...data.prepared.survey import SurveyData
from ...data.reading.labels import tidy
from .fonts import settle_fonts

COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
"""Okabe and Ito's palette, which people with colour blindness can tell apart."""
MARKERS = "osD^vP<>"
GREY = "#666666"
WIDTH = 7.0

# Missing glyphs get one warning of ours.
MISSING_GLYPHS = r"Glyph \d+ |Matplotlib currently does not"
_IS_OFFSCREEN = ContextVar("is_offscreen", default=False)
_LOOK: dict[Any, Any] = {
    "axes.prop_cycle": matplotlib.rcsetup.cycler(color=COLOURS),
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": 10,
    "axes.formatter.useoffset": False,
    "figure.constrained_layout.use": True,
    "font.size": 9,
    "legend.frameon": False,
    "text.usetex": False,
    "text.parse_math": True,
}


def _splits_a_letter(text: str, at: int) -> bool:
    """Whether a cut here would part a letter from its marks, or two letters that are joined."""
    is_mark = unicodedata.category(text[at]).startswith("M")
    is_after_virama = unicodedata.combining(text[at - 1]) == 9
    return is_mark or is_after_virama or "\u200d" in text[at - 1 : at + 1]


def plain(text: object, most: int = 32) -> str:
    """A label as literal text of limited length."""
    shown = tidy(text)
    if len(shown) > most:
        cuts = [at for at in range(1, len(shown)) if not _splits_a_letter(shown, at)]
        head = max((at for at in cuts if at <= most - 9), default=most - 9)
        tail = min((at for at in cuts if at >= len(shown) - 8), default=len(shown))
        shown = f"{shown[:head]}\u2026{shown[tail:]}"
    return shown.replace("$", r"\$")


def row_name(key: Any) -> str:
    """A table's row label, which may have several levels, as one text."""
    return ", ".join(map(str, key)) if isinstance(key, tuple) else str(key)


def quantity(data: Prepared) -> str:
    """The axis label for an area's estimate."""
    if data.membership is None:
        return _quantity(data)
    return f"{_quantity(data)}, among {plain(data.membership.outcome_name, 20)}"


def _quantity(data: Prepared) -> str:
    name = plain(data.outcome_name)
    if not isinstance(data, SurveyData):
        return name
    if data.categories:
        return f"Share by {name}"
    if data.exposure is not None:
        return f"Rate of {name}"
    if not data.is_binary:
        return f"Mean {name}"
    return f"Share with {name} = {plain(data.event or 'yes', 20)}"


def styled[**P](draw: Callable[P, Figure]) -> Callable[P, Figure]:
    """Draw in the shared look, with fonts for every label."""

    @functools.wraps(draw)
    def wrapped(*arguments: P.args, **options: P.kwargs) -> Figure:
        with matplotlib.rc_context(_LOOK), silenced(MISSING_GLYPHS):
            figure = draw(*arguments, **options)
            settle_fonts(figure)
        return figure

    return wrapped


@contextmanager
def offscreen() -> Iterator[None]:
    """For figures that are only saved. A worker process must not touch its parent's windows."""
    token = _IS_OFFSCREEN.set(True)
    try:
        yield
    finally:
        _IS_OFFSCREEN.reset(token)


def new_figure(width: float, height: float, **options: Any) -> Figure:
    """Of so many inches. It is never left open in pyplot."""
    if _IS_OFFSCREEN.get():
        return Figure((width, height), **options)
    # A notebook shows figures only once pyplot has made one.
    import matplotlib.pyplot as plt

    figure = plt.figure(figsize=(width, height), **options)
    plt.close(figure)
    return figure


def canvas(height: float = 3.4, columns: int = 1, **options: Any) -> tuple[Figure, Any]:
    """A figure of the usual width, and its axes."""
    figure = new_figure(WIDTH, height)
    return figure, figure.subplots(1, columns, **options)


def legend_above(figure: Figure, handles: list[Any], labels: Sequence[object]) -> None:
    """A legend clear of the data. A space goes first, since Matplotlib hides labels like _a."""
    shown = [f" {plain(label)}" for label in labels]
    figure.legend(
        handles,
        shown,
        loc="outside upper center",
        ncols=min(len(shown), 3 if max(map(len, shown)) > 16 else 5),
    )
