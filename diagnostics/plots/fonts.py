"""Labels in any script: drawn in an installed font that has their letters, or warned of."""

import re
import unicodedata
from collections.abc import Iterable
from contextlib import suppress
from functools import cache, lru_cache

import matplotlib
from matplotlib import font_manager
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties, fontManager
from matplotlib.text import Text

from ...data.errors import some, warn

# The first has a box for every letter, and the others are TeX's, with signs in letters' places.
_NOT_FOR_TEXT = re.compile(r"\.?Last ?Resort|cm[a-z]+10|STIX(NonUni|Size)")
_VARIATION_SELECTOR = re.compile("[\ufe00-\ufe0f\U000e0100-\U000e01ef]")
# Scripts that run from the right, or whose letters change with their neighbours.
_SHAPED = re.compile("[\u0590-\u0dff\u0f00-\u109f\u1780-\u17ff]")


def _letters(text: str) -> frozenset[str]:
    """What needs a glyph, beyond the letters that every font has."""
    bare = _VARIATION_SELECTOR.sub("", text)
    return frozenset(c for c in bare if not c.isascii() and unicodedata.category(c) != "Cf")


def _found_in(path: str, letters: frozenset[str]) -> frozenset[str]:
    try:
        font = font_manager.get_font(path)
    except (OSError, RuntimeError):  # It was removed, or is damaged.
        return frozenset()
    return frozenset(letter for letter in letters if font.get_char_index(ord(letter)))


def _lacking(properties: FontProperties, letters: frozenset[str]) -> frozenset[str]:
    for family in properties.get_family():
        single = properties.copy()
        single.set_family(family)
        with suppress(ValueError):
            letters -= _found_in(fontManager.findfont(single, fallback_to_default=False), letters)
    return letters


@cache
def _add_new_fonts() -> None:
    """Matplotlib lists the fonts once, and would never see one that was installed since."""
    for path in set(font_manager.findSystemFonts()) - {face.fname for face in fontManager.ttflist}:
        with suppress(Exception):  # FreeType refuses bitmap and damaged fonts in several ways.
            fontManager.addfont(path)


@lru_cache(maxsize=256)
def _families_with(letters: frozenset[str], fonts: tuple[tuple[str, str], ...]) -> list[str]:
    """Few families that have these letters between them, so that a label keeps one look."""
    found = {family: _found_in(path, letters) for family, path in fonts}
    chosen = []
    while found:
        best = max(found, key=lambda family: len(found[family] & letters))
        if not found[best] & letters:
            break
        chosen.append(best)
        letters -= found[best]
    return chosen


def _installed() -> tuple[tuple[str, str], ...]:
    """Each family with the file of its plainest face, those without serifs first."""
    _add_new_fonts()
    faces = sorted(
        (face for face in fontManager.ttflist if not _NOT_FOR_TEXT.match(face.name)),
        key=lambda face: (
            "Sans" not in face.name,
            face.name,
            face.style != "normal",
            face.weight != 400,
        ),
    )
    files: dict[str, str] = {}
    for face in faces:
        files.setdefault(face.name, face.fname)
    return tuple(files.items())


def fall_back(texts: Iterable[Text]) -> list[Text]:
    """Give texts the fonts that their letters need. Returns those that still lack one.

    The fonts are set on each text, and so hold wherever the figure is drawn later.
    """
    lacking = {}
    for text in texts:
        letters = _letters(text.get_text())
        if not letters:
            continue
        if absent := _lacking(text.get_fontproperties(), letters):
            lacking[text] = absent
    if not lacking:
        return []
    families = _families_with(frozenset().union(*lacking.values()), _installed())
    for text in lacking:
        text.set_fontfamily(list(dict.fromkeys([*text.get_fontfamily(), *families])))
    return [text for text, absent in lacking.items() if _lacking(text.get_fontproperties(), absent)]


def _named(texts: Iterable[Text]) -> str:
    return some(dict.fromkeys(" ".join(t.get_text().replace(r"\$", "$").split()) for t in texts))


def settle_fonts(figure: Figure) -> None:
    """Find fonts for all of a figure's texts, and warn once of those that cannot be drawn."""
    for axes in figure.axes:
        # Ticks get their texts only when they are asked for.
        axes.get_xticklabels()
        axes.get_yticklabels()
    texts = [text for text in figure.findobj(Text) if text.get_visible()]
    shaped = [text for text in texts if _SHAPED.search(text.get_text())]
    if boxed := fall_back(texts):
        warn(
            f"No installed font has all the letters of {_named(boxed)}, so the plot shows boxes "
            "for them. Install a font for that script, such as one of the Noto fonts, and start "
            "Python again; or label in another script."
        )
    elif shaped and matplotlib.__version_info__ < (3, 11):
        warn(
            f"This Matplotlib does not join or order the font's letters in {_named(shaped)}. "
            "Upgrade it to 3.11 or later."
        )
