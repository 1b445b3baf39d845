"""Drawing labels and names in scripts that Matplotlib's own font lacks."""

import unicodedata
import warnings
from contextlib import suppress

import matplotlib
from matplotlib import font_manager
from matplotlib.figure import Figure
from matplotlib.ft2font import FT2Font
from matplotlib.text import Text

from dkdpp.errors import DkdppWarning

_OWN_FONT = "DejaVu Sans"
_FIRST_TO_SHAPE = (3, 11)
"""Earlier Matplotlibs neither join letters nor write from right to left."""


def provide_fonts(figure: Figure, kind: str) -> None:
    """Give the figure's texts installed fonts that have their characters, or say what to do.

    This sets an rcParam, so call it inside a style context.
    """
    texts = [text for text in figure.findobj(Text) if not text.get_text().isascii()]
    characters = {c for text in texts for c in text.get_text() if c.isprintable()}
    families, missing = _fonts_for(
        characters - _drawn_by(font_manager.findfont(_OWN_FONT), characters)
    )
    for text in texts:
        text.set_fontfamily([_OWN_FONT, *families])
    unshaped = matplotlib.__version_info__[:2] < _FIRST_TO_SHAPE and any(
        unicodedata.bidirectional(c) in ("R", "AL", "NSM") for c in characters
    )
    if kind == "svg" and (missing or unshaped):
        matplotlib.rcParams["svg.fonttype"] = "none"  # The viewer then draws the text.
    elif missing:
        warnings.warn(
            f"No installed font has the characters {''.join(sorted(missing)[:8])}, so they show as "
            "boxes. Install a font that does, such as Noto (on Debian, fonts-noto-cjk and "
            "fonts-noto-core); or write an .svg, whose text your browser draws.",
            DkdppWarning,
            stacklevel=2,
        )
    elif unshaped:
        warnings.warn(
            "This Matplotlib may draw some letters unjoined or in the wrong order. Upgrade it to "
            "3.11; or write an .svg, whose text your browser draws.",
            DkdppWarning,
            stacklevel=2,
        )


def _fonts_for(wanted: set[str]) -> tuple[list[str], set[str]]:
    """Families that draw these characters, and the characters that none does."""
    families = []
    # Matplotlib's list of fonts is cached, and misses those installed since. Short names go first,
    # because they are the regular weights.
    paths = font_manager.findSystemFonts() if wanted else []
    for path in sorted(paths, key=lambda path: ("Regular" not in path, len(path), path)):
        with suppress(OSError, RuntimeError, ValueError):  # Damaged, or of bitmaps.
            if (drawn := _drawn_by(path, wanted)) and "LastResort" not in path:
                font_manager.fontManager.addfont(path)
                families.append(FT2Font(path).family_name)
                wanted = wanted - drawn
        if not wanted:
            break
    return families, wanted


def _drawn_by(path: str, characters: set[str]) -> set[str]:
    font = FT2Font(path)
    return {c for c in characters if font.scalable and font.get_char_index(ord(c))}
