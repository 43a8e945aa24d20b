"""What all figures share: their style, their width and their files. Nothing here touches pyplot."""

import io
import logging
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import cache, wraps
from pathlib import Path
from typing import Any, ParamSpec

import matplotlib.style
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties, findfont, fontManager, get_font
from matplotlib.lines import Line2D
from matplotlib.text import Text
from matplotlib.textpath import text_to_path

from unspoken.report.table import printable

INK, MUTED, ACCENT, PALE, WARM = "#1c2430", "#5d6878", "#1f63b5", "#9dbbdf", "#c4561a"
# Okabe and Ito's colours, which the colour-blind can tell apart, then further ones.
PALETTE = (
    *("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#333333", "#7b4fc9"),
    *("#8c6d31", "#a3b800", "#999999", "#882255", "#44ccbb", "#332288", "#ff9da7", "#116622"),
)
# Lengths are in points. A journal's column is 89 mm wide, which is also legible on a phone.
WIDTH = 252
FONT_SIZE = 7
SMALL = 5.5

_STYLE = Path(__file__).parent / "templates" / "figure.mplstyle"
_METADATA: dict[str, Any] = {"svg": dict.fromkeys(["Date", "Creator", "Format", "Type"]), "pdf": {"CreationDate": None}}
_MOST_IN_LEGEND = 32

_warn_once = cache(logging.getLogger(__name__).warning)
_Arguments = ParamSpec("_Arguments")


class _NotebookFigure(Figure):
    def _repr_png_(self) -> bytes:
        """Jupyter shows a plain `Figure` only after pyplot has been used."""
        return render(self, "png")


@contextmanager
def style() -> Iterator[None]:
    """Our style for the length of the block, whatever the user's own is."""
    with matplotlib.style.context(_STYLE, after_reset=True), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")  # see `_font_with`
        yield


def styled(draw: Callable[_Arguments, Figure]) -> Callable[_Arguments, Figure]:
    """Decorate a function that draws. Its figure keeps our style, and gets a font for each script in its text."""

    @wraps(draw)
    def draw_in_style(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> Figure:
        with style():
            figure = draw(*args, **kwargs)
            for text in figure.findobj(Text):
                fonts = map(_font_with, "a" + text.get_text())  # the usual font comes first
                text.set_fontfamily(list(dict.fromkeys([*fonts, "sans-serif"])))
        return figure

    return draw_in_style


def new_figure(height: float, width: float = WIDTH) -> Figure:
    return _NotebookFigure(figsize=(width / 72, height / 72), layout="constrained")


def render(figure: Figure, file_format: str) -> bytes:
    """The content of an `svg`, `pdf` or `png` file."""
    file = io.BytesIO()
    with style():
        figure.savefig(file, format=file_format, dpi=200, metadata=_METADATA.get(file_format))
    return file.getvalue()


def colour_of(number: int) -> str:
    return PALETTE[number % len(PALETTE)]


def text_width(text: str) -> float:
    return text_to_path.get_text_width_height_descent(text, FontProperties(), ismath=False)[0]


def shorten(text: str, width: float) -> str:
    """A name that fits `width`. Long names tend to differ at their ends, so the middle goes."""
    text = printable(text)
    shown, kept = text, min(len(text), int(width) // 2)
    while kept > 2 and text_width(shown) > width:
        kept -= 1
        shown = f"{text[: kept // 2]}…{text[kept // 2 - kept :]}"
    return shown


def add_legend(figure: Any, colours: Mapping[str, str], side: str = "upper") -> None:
    """Name the colours at the edge of a figure or subfigure, which grows to make room."""
    if not 0 < len(colours) <= _MOST_IN_LEGEND:
        return
    labels = [shorten(name, 100) for name in colours]
    n_columns = int(WIDTH // (max(map(text_width, labels)) + 3 * FONT_SIZE))
    dots = [Line2D([], [], color=colour, marker="o", linestyle="") for colour in colours.values()]
    legend = figure.legend(dots, [""] * len(dots), loc=f"outside {side} right", ncols=n_columns)
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set_text(label)  # given at once, a name that starts with `_` would be left out
    _make_taller(figure.figure, 1.6 * FONT_SIZE * -(-len(labels) // n_columns))


def _make_taller(figure: Figure, height: float) -> None:
    figure.set_figheight(figure.get_figheight() + height / 72)


@styled
def add_caution(figure: Figure, caution: str) -> Figure:
    """Write the run's caution under a figure that will travel without its page."""
    if caution:
        figure.set_layout_engine("constrained")
        text = figure.supxlabel(printable(caution), x=0.01, ha="left", size=6, color=WARM, wrap=True)
        _make_taller(figure, 72 * text.get_window_extent().height / figure.dpi + 6)
    return figure


@cache
def _font_with(letter: str) -> str:
    """The name of an installed font that has this letter: the style's own if it can be."""
    usual = get_font(findfont(FontProperties()))
    if letter.isascii() or usual.get_char_index(ord(letter)):
        return usual.family_name
    for font in sorted(fontManager.ttflist, key=lambda font: "Sans" not in font.name):
        is_placeholder = "LastResort" in font.name.replace(" ", "")
        if not is_placeholder and get_font(font.fname).get_char_index(ord(letter)):
            return font.name
    _warn_once("Some names have letters that no installed font has. PDF and PNG figures show boxes for them.")
    return usual.family_name
