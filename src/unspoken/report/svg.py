"""SVG, written directly. Every run draws its report, and matplotlib would spend seconds on these simple figures."""

import base64
import io
import textwrap
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any
from xml.etree import ElementTree

import numpy as np
from matplotlib.image import imsave

from unspoken.report.table import printable

INK, MUTED, GRID, ACCENT, PALE, WARM = "#1c2430", "#5d6878", "#e4e8ee", "#1f63b5", "#9dbbdf", "#c4561a"
# Okabe and Ito's colours, which the colour-blind can tell apart, then further ones.
PALETTE = (
    *("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#333333", "#7b4fc9"),
    *("#8c6d31", "#a3b800", "#999999", "#882255", "#44ccbb", "#332288", "#ff9da7", "#116622"),
)
WIDTH = 440  # two fit side by side on a desktop, and one is still legible on a phone
FONT_SIZE = 12


class Canvas:
    """Text goes through an XML serialiser, so no name can become markup."""

    def __init__(self, width: float, height: float, description: str) -> None:
        self.width, self.height = round(width), round(height)
        self.root = _element(
            "svg",
            xmlns="http://www.w3.org/2000/svg",
            viewBox=f"0 0 {self.width} {self.height}",
            width=self.width,
            height=self.height,
            role="img",
            aria_label=description,
            font_family="Helvetica Neue, Helvetica, Arial, sans-serif",
            font_size=FONT_SIZE,
            fill=INK,
        )

    def add(self, tag: str, **attributes: Any) -> ElementTree.Element:
        self.root.append(element := _element(tag, **attributes))
        return element

    def text(self, x: float, y: float, text: str, anchor: str = "start", turn: int = 0, **style: Any) -> None:
        """`y` is the middle of the line."""
        turning = {"transform": f"rotate({turn} {x:.1f} {y:.1f})"} if turn else {}
        self.add("text", x=x, y=y, dy=".35em", text_anchor=anchor, **turning, **style).text = printable(text)

    def line(self, x: Any, y: Any, colour: str = GRID, width: float = 1, **style: Any) -> None:
        points = " ".join(f"{a:.1f},{b:.1f}" for a, b in zip(*np.broadcast_arrays(x, y), strict=True))
        self.add("polyline", points=points, fill="none", stroke=colour, stroke_width=width, **style)

    def dot(self, x: float, y: float, radius: float, colour: str, **style: Any) -> None:
        self.add("circle", cx=x, cy=y, r=radius, fill=colour, **style)

    def pixels(self, x: float, y: float, size: float, colours: np.ndarray, smooth: bool = False) -> None:
        """A square picture of `(n_rows, n_columns, 3 or 4)` colours from 0 to 1."""
        imsave(png := io.BytesIO(), np.ascontiguousarray(colours), format="png")
        style = {} if smooth else {"style": "image-rendering:pixelated"}
        address = data_address(png.getvalue(), "image/png")
        self.add("image", x=x, y=y, width=size, height=size, preserveAspectRatio="none", href=address, **style)

    @property
    def markup(self) -> str:
        return ElementTree.tostring(self.root, encoding="unicode")


@dataclass(frozen=True)
class Figure:
    """One or more panels of one size. `name` is the stem of its file."""

    name: str
    title: str
    caption: str
    panels: Sequence[Canvas]

    def as_file(self, caution: str) -> str:
        """The panels in a grid on white, with the run's caution, since the file travels without the page."""
        width, height = (max(getattr(panel, side) for panel in self.panels) + 8 for side in ("width", "height"))
        across = max(1, min(len(self.panels), 2 * (WIDTH + 8) // width))
        bottom = height * -(-len(self.panels) // across)
        lines = textwrap.wrap(caution, int(width * across / 6.5))
        sheet = Canvas(width * across, bottom + 16 * len(lines), self.title)
        sheet.add("rect", width="100%", height="100%", fill="white")
        for at, panel in enumerate(self.panels):
            sheet.add("g", transform=f"translate({at % across * width + 4} {at // across * height + 4})").append(
                panel.root
            )
        for at, line in enumerate(lines):
            sheet.text(4, bottom + 16 * at + 6, line, fill=WARM)
        return sheet.markup + "\n"


def data_address(content: bytes, media_type: str) -> str:
    return f"data:{media_type};base64,{base64.b64encode(content).decode()}"


def text_width(text: str) -> float:
    """A generous guess, since the font is the reader's."""
    wide = sum(unicodedata.east_asian_width(letter) in "WF" or letter in "mwMW" for letter in text)
    return FONT_SIZE * (0.55 * len(text) + 0.45 * wide + 0.12 * sum(map(str.isupper, text)))


def shorten(text: str, width: float) -> str:
    """Long names tend to differ at their ends, so the middle goes."""
    text = printable(text)
    shown, kept = text, min(len(text), int(width / 6))
    while text_width(shown) > width and kept > 2:
        kept -= 1
        shown = f"{text[: kept // 2]}…{text[-(kept - kept // 2) :]}"
    return shown


def _element(tag: str, **attributes: Any) -> ElementTree.Element:
    texts = {
        key.replace("_", "-"): f"{round(float(value), 2):g}" if isinstance(value, float | np.floating) else str(value)
        for key, value in attributes.items()
    }
    return ElementTree.Element(
        tag, {key: printable(text) if key == "aria-label" else text for key, text in texts.items()}
    )
