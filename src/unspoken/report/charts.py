"""Charts with axes: dots with intervals, lines and scatter plots."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.ticker import MaxNLocator

from unspoken.report.svg import ACCENT, GRID, INK, MUTED, PALE, PALETTE, WARM, WIDTH, Canvas, shorten, text_width

_DASHED = {"stroke_dasharray": "4 3"}
_LEGEND_LINE = 18
_MOST_IN_LEGEND = 32


@dataclass(frozen=True)
class Dot:
    """One row of a dot plot. `needed` draws a tick, `others` faint dots, and `below` a second line of the label."""

    label: str
    value: float
    interval: Sequence[float] | None = None
    needed: float | None = None
    others: Sequence[float] = ()
    strong: bool = False
    below: str = ""


@dataclass(frozen=True)
class Curve:
    """`label` puts it in the legend. `spans` are intervals, one for each point."""

    x: Sequence[float]
    y: Sequence[float]
    colour: str
    label: str = ""
    faint: bool = False
    spans: Sequence[Sequence[float] | None] = ()


@dataclass(frozen=True)
class _Axis:
    ticks: np.ndarray
    start: float
    end: float

    def __call__(self, value: Any) -> Any:
        return np.interp(value, self.ticks[[0, -1]], [self.start, self.end])


def dot_plot(rows: Sequence[Dot], axis_title: str, chance: float | None = None, *, signed: bool = False) -> Canvas:
    """Fractions, drawn as percent: from 0 to 100, or if `signed` as far as needed on either side of 0."""
    labels = [[shorten(line, 170) for line in (row.label, row.below) if line] for row in rows]
    step = min(44, max(17 * max(map(len, labels)) + 2, 240 // len(rows)))
    left = 1.08 * max((text_width(line) for lines in labels for line in lines), default=0) + 16
    top, bottom = 20, 20 + step * len(rows)
    canvas = Canvas(WIDTH, bottom + 42, axis_title)
    reach = [100 * value for row in rows for value in (row.value, *(row.interval or ()), *row.others)]
    x = _Axis(_ticks([0, *reach] if signed else [0, 100]), left, WIDTH - 16)
    for tick in x.ticks:
        canvas.line(x(tick), [top, bottom], MUTED if signed and tick == 0 else GRID)
        canvas.text(x(tick), bottom + 12, f"{tick:zg}", "middle", fill=MUTED)
    canvas.text((x.start + x.end) / 2, bottom + 32, axis_title, "middle", fill=MUTED)
    if chance is not None:
        canvas.line(x(100 * chance), [top - 4, bottom], WARM, 1.2, **_DASHED)
        canvas.text(x(100 * chance), 8, "chance", "middle", fill=WARM)
    for at, (row, lines) in enumerate(zip(rows, labels, strict=True)):
        y, colour = top + step * (at + 0.5), INK if row.strong else ACCENT
        for number, line in enumerate(lines):
            style: dict[str, Any] = {"font_weight": 700 if row.strong else 400, "fill": MUTED if number else INK}
            canvas.text(left - 10, y + 14 * number - 7 * (len(lines) - 1), line, "end", **style)
        for other, offset in zip(row.others, np.linspace(-0.22, 0.22, len(row.others)), strict=True):
            canvas.dot(x(100 * other), y + step * offset, 2.2, PALE)
        if row.needed is not None:
            canvas.line(x(100 * row.needed), [y - 6, y + 6], WARM, 1.6)
        if row.interval:
            canvas.line(x(100 * np.array(row.interval)), y, colour, 2, stroke_linecap="round")
        canvas.dot(x(100 * row.value), y, 5 if row.strong else 4.5, colour, stroke="white")
    return canvas


def line_plot(
    curves: Sequence[Curve], x_title: str, y_title: str, *, chance: float | None = None, steps: Sequence[str] = ()
) -> Canvas:
    """With `steps`, x counts these named positions and each point is marked."""
    legend, legend_height = _lay_out({curve.label: curve.colour for curve in curves if curve.label})
    canvas, bottom = Canvas(WIDTH, 270 + legend_height, f"{y_title} by {x_title}"), 226
    heights = [value for curve in curves if not curve.faint for value in curve.y]
    heights += [end for curve in curves for span in curve.spans for end in span or ()]
    if faint := [value for curve in curves if curve.faint for value in curve.y]:
        heights += list(np.quantile(faint, [0, 0.98]))  # one wild epoch must not flatten the rest
    y = _Axis(_ticks([*heights, 0 if chance is None else chance]), bottom, 10)
    across = [value for curve in curves for value in curve.x]
    x = _Axis(np.arange(len(steps)), 72, WIDTH - 40) if steps else _Axis(_ticks([0, *across], True), 52, WIDTH - 16)
    for tick in y.ticks:
        canvas.line([52, WIDTH - 16], y(tick))
        canvas.text(46, y(tick), f"{tick:zg}", "end", fill=MUTED)
    for at, tick in enumerate(x.ticks):
        canvas.text(x(tick), bottom + 13, steps[at] if steps else f"{tick:g}", "middle", fill=MUTED)
    canvas.text((x.start + x.end) / 2, bottom + 33, x_title, "middle", fill=MUTED)
    canvas.text(9, bottom / 2 + 5, y_title, "middle", turn=-90, fill=MUTED)
    if chance is not None:
        canvas.line([52, WIDTH - 16], y(chance), WARM, 1.2, **_DASHED)
        canvas.text(WIDTH - 16, y(chance) + (-8 if y(chance) > 20 else 10), "chance", "end", fill=WARM)
    for at, curve in enumerate(curves):
        xs = x(curve.x) + (min(4, 24 / len(curves)) * (at - (len(curves) - 1) / 2) if steps else 0)
        canvas.line(xs, y(curve.y), curve.colour, 1 if curve.faint else 2, opacity=0.22 if curve.faint else 1)
        for position, span in zip(xs, curve.spans, strict=False):
            if span:
                canvas.line(position, y(span), curve.colour, 1.2, opacity=0.45)
        if not curve.faint and (steps or len(xs) == 1):
            for point in zip(xs, y(curve.y), strict=True):
                canvas.dot(*point, 3.5, curve.colour, stroke="white")
    _draw_legend(canvas, legend, 280)
    return canvas


def scatter_plot(points: np.ndarray, groups: Sequence[str], order: Sequence[str], title: str) -> Canvas:
    """Points `(n, 2)` in a plane without units, coloured by group."""
    colours = {name: PALETTE[at % len(PALETTE)] for at, name in enumerate(order)}
    legend, legend_height = _lay_out(colours if len(colours) <= _MOST_IN_LEGEND else {})
    canvas = Canvas(WIDTH, 304 + legend_height, title)
    canvas.add("rect", x=0.5, y=0.5, width=WIDTH - 1, height=296, rx=4, fill="none", stroke=GRID)
    placed = (points - points.min(axis=0)) / np.maximum(np.ptp(points, axis=0), 1e-9) * (WIDTH - 24, -272) + (12, 284)
    radius = 3.4 if len(points) < 400 else 2.3
    for at in np.random.default_rng(0).permutation(len(points)):  # or the last group would cover the others
        canvas.dot(placed[at, 0], placed[at, 1], radius, colours[groups[at]], opacity=0.75)
    _draw_legend(canvas, legend, 314)
    return canvas


def _ticks(values: Iterable[float], whole: bool = False) -> np.ndarray:
    low, high = min(reach := list(values)), max(reach)
    locator = MaxNLocator(6, steps=[1, 2, 5, 10], integer=whole)
    return np.round(locator.tick_values(low, high if high - low > 1e-6 else low + 1), 9)


def _lay_out(colours: dict[str, str]) -> tuple[list[tuple[float, float, str, str]], float]:
    """The legend's entries with their places, and its height."""
    entries, x, y = [], 6.0, 0.0
    for name, colour in colours.items():
        label = shorten(name, 190)
        if x + 10 + text_width(label) > WIDTH:
            x, y = 6.0, y + _LEGEND_LINE
        entries.append((x, y, label, colour))
        x += text_width(label) + 24
    return entries, y + _LEGEND_LINE + 2 if entries else 0


def _draw_legend(canvas: Canvas, entries: list[tuple[float, float, str, str]], top: float) -> None:
    for x, y, label, colour in entries:
        canvas.dot(x, top + y, 4.5, colour)
        canvas.text(x + 9, top + y, label)
