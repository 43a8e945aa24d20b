"""Charts with axes: dots with intervals, lines and scatter plots. Each is a matplotlib `Figure`."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from unspoken.report import drawing
from unspoken.report.drawing import ACCENT, INK, MUTED, PALE, WARM, new_figure, shorten, styled

_STEPS = [1, 2, 5, 10]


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

    x: Sequence[float] | np.ndarray
    y: Sequence[float] | np.ndarray
    colour: str
    label: str = ""
    faint: bool = False
    spans: Sequence[Sequence[float] | None] = ()


@styled
def dot_plot(rows: Sequence[Dot], axis_title: str, chance: float | None = None, *, signed: bool = False) -> Figure:
    """Fractions, drawn as percent: from 0 to 100, or if `signed` as far as needed on either side of 0."""
    n_lines = 1 + any(row.below for row in rows)
    row_height = np.clip(140 / len(rows), 10 * n_lines, 25)
    figure = new_figure(row_height * len(rows) + 38)
    axes = figure.add_subplot(frame_on=False, xlabel=axis_title, ylim=(len(rows) - 0.5, -0.5), yticks=[])
    for at, row in enumerate(rows):
        _draw_row(axes, at, row)
    axes.xaxis.set_major_locator(MaxNLocator(6, steps=_STEPS))
    axes.grid(axis="x")
    if signed:
        axes.axvline(0, color=MUTED, linewidth=0.6, zorder=1)
    else:
        axes.set_xlim(-2, 102)
    if chance is not None:
        axes.axvline(100 * chance, color=WARM, linewidth=0.7, linestyle="--", zorder=1)
        axes.text(100 * chance, -0.5 - 3 / row_height, "chance", ha="center", color=WARM)
    return figure


def _draw_row(axes: Axes, at: int, row: Dot) -> None:
    colour, weight = ACCENT, "normal"
    if row.strong:
        colour, weight = INK, "bold"
    label = "\n".join(shorten(line, 100) for line in (row.label, row.below) if line)
    axes.text(-0.015, at, label, transform=axes.get_yaxis_transform(), ha="right", va="center", weight=weight)
    if len(row.others):
        heights = at + np.linspace(-0.22, 0.22, len(row.others))
        axes.plot(100 * np.array(row.others), heights, "o", color=PALE, markersize=3)
    if row.needed is not None:
        axes.plot(100 * row.needed, at, "|", markeredgecolor=WARM, markeredgewidth=1, markersize=7)
    if row.interval:
        axes.plot(100 * np.array(row.interval), [at, at], color=colour, solid_capstyle="round")
    axes.plot(100 * row.value, at, "o", color=colour, markersize=5.5)


@styled
def line_plot(
    curves: Sequence[Curve], x_title: str, y_title: str, *, chance: float | None = None, steps: Sequence[str] = ()
) -> Figure:
    """With `steps`, x counts these named positions and each point is marked."""
    figure = new_figure(155)
    axes = figure.add_subplot(xlabel=x_title, ylabel=y_title)
    drawing.add_legend(figure, draw_curves(axes, curves, steps))
    heights = [chance or 0]
    for curve in curves:
        heights += [end for span in curve.spans for end in span or ()]
        if not curve.faint:
            heights += list(curve.y)
    if faint := [value for curve in curves if curve.faint for value in curve.y]:
        heights += list(np.quantile(faint, [0, 0.98]))  # one wild epoch must not flatten the rest
    low, high = min(heights), max(heights)
    ticks = MaxNLocator(6, steps=_STEPS).tick_values(low, max(high, low + 0.01))
    margin = 0.02 * np.ptp(ticks)
    axes.set(yticks=ticks, ylim=(ticks[0] - margin, ticks[-1] + margin))
    if chance is not None:
        axes.axhline(chance, color=WARM, linewidth=0.7, linestyle="--", zorder=1)
        axes.text(1, chance + margin / 2, "chance", transform=axes.get_yaxis_transform(), ha="right", color=WARM)
    return figure


def draw_curves(axes: Axes, curves: Sequence[Curve], steps: Sequence[str] = ()) -> dict[str, str]:
    """Draw into `axes`, and return the colours of the curves that have a label."""
    axes.set_frame_on(False)
    axes.grid(axis="y")
    axes.xaxis.set_major_locator(MaxNLocator(6, steps=_STEPS, integer=True, min_n_ticks=1))
    if steps:
        axes.set_xticks(range(len(steps)), [shorten(step, 220 / len(steps)) for step in steps])
        axes.set_xlim(-0.3, len(steps) - 0.7)
    for at, curve in enumerate(curves):
        x = np.array(curve.x, dtype=float)
        if steps:
            x += min(0.04, 0.24 / len(curves)) * (at - (len(curves) - 1) / 2)  # or equal points would hide each other
        (line,) = axes.plot(x, curve.y, color=curve.colour, markersize=4.5)
        if curve.faint:
            line.set(linewidth=0.6, alpha=0.22)
        elif steps or len(x) == 1:
            line.set_marker("o")
        for position, span in zip(x, curve.spans, strict=False):
            if span:
                axes.plot([position, position], span, color=curve.colour, linewidth=0.7, alpha=0.45)
    return {curve.label: curve.colour for curve in curves if curve.label}


@styled
def scatter_plot(points: np.ndarray, groups: Sequence[str], order: Sequence[str]) -> Figure:
    """Points `(n, 2)` in a plane without units, coloured by group."""
    colours = {name: drawing.colour_of(at) for at, name in enumerate(order)}
    figure = new_figure(175)
    drawing.add_legend(figure, colours)
    shuffled = np.random.default_rng(0).permutation(len(points))  # or the last group would cover the others
    area = np.clip(6000 / len(points), 6, 15)
    axes = figure.add_subplot(xticks=[], yticks=[])
    x, y = points[shuffled].T
    axes.scatter(x, y, s=area, c=[colours[groups[at]] for at in shuffled], alpha=0.75, linewidths=0)
    return figure
