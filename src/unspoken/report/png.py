"""A canvas as a PNG file, for figures that are looked at outside a browser."""

import re
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

from matplotlib import patches
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.transforms import Affine2D, Transform

from unspoken.report.svg import FONT_SIZE, INK, Canvas

_SCALE = 1.6  # pixels to a unit of the canvas
_ALIGNMENTS = {"start": "left", "middle": "center", "end": "right"}


def write_png(canvas: Canvas, path: Path) -> None:
    """Paints rectangles, lines, dots and text, also of the canvases that were placed on this one."""
    figure = Figure(figsize=(canvas.width / 72, canvas.height / 72), dpi=72 * _SCALE)
    _paint(canvas.root, figure, Affine2D().scale(_SCALE, -_SCALE).translate(0, canvas.height * _SCALE))
    FigureCanvasAgg(figure).print_png(path)


def _paint(element: Element, figure: Figure, place: Transform) -> None:
    def numbers(*keys: str) -> list[float]:
        return [float(value) for key in keys for value in re.findall(r"-?[\d.]+", element.get(key, "0"))]

    colour = element.get("fill", INK)
    style: dict[str, Any] = {"transform": place, "zorder": 0}
    match element.tag:
        case "svg" | "g":
            shift = numbers("transform") if element.tag == "g" else [0, 0]
            for child in element:
                _paint(child, figure, Affine2D().translate(*shift) + place)
        case "rect":
            x, y, width, height = numbers("x", "y", "width", "height")
            figure.add_artist(patches.Rectangle((x, y), width, height, color=colour, linewidth=0, **style))
        case "circle":
            x, y, radius = numbers("cx", "cy", "r")
            figure.add_artist(patches.Circle((x, y), radius, color=colour, linewidth=0, **style))
        case "polyline":
            points, (width,), alpha = numbers("points"), numbers("stroke-width"), float(element.get("opacity", 1))
            line = Line2D(points[::2], points[1::2], linewidth=width, color=element.get("stroke"), alpha=alpha)
            figure.add_artist(line).set(solid_capstyle="butt", **style)
        case "text":
            x, y = numbers("x", "y")
            # A class named `$1` is no formula.
            text = figure.text(x, y, element.text or "", color=colour, size=0.9 * FONT_SIZE, parse_math=False)
            text.set(ha=_ALIGNMENTS[element.attrib["text-anchor"]], va="center", rotation_mode="anchor", **style)
            text.set(rotation=-numbers("transform")[0], weight=int(element.get("font-weight", 400)))
        case other:
            raise ValueError(f"An SVG {other} cannot be painted.")
