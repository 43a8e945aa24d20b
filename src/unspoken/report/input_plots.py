"""Example inputs, a panel for each class: traces, or images with their axes and a colour bar."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis, XAxis
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from unspoken.report.drawing import ACCENT, MUTED, SMALL, WIDTH, new_figure, shorten, styled

_MOST_CLASSES_BY_PLANE = 5
_NAME_SIZE = 4.6


@styled
def trace_plot(signals: np.ndarray, classes: Sequence[str], channels: Sequence[str], sfreq: float) -> Figure:
    """`signals` are `(n_classes, n_channels, n_times)`."""
    across = _across(len(classes))
    figure, panels = _panels(classes, across, 18)
    centred = signals - signals.mean(axis=2, keepdims=True)
    traces = centred / (7 * np.median(centred.std(axis=2)) or 1)
    rows, seconds = np.arange(len(channels)), np.arange(signals.shape[2]) / sfreq
    for axes, own in zip(panels, traces, strict=True):
        axes.plot(seconds, rows - own.T.clip(-0.75, 0.75), color=ACCENT, linewidth=0.35)
        axes.set(xlim=(0, len(seconds) / sfreq), ylim=(len(rows) - 0.25, -0.75), frame_on=False)
    for axes in panels[::across]:
        axes.set_yticks(rows, [shorten(name, 30) for name in channels], size=SMALL)
    for axes in panels[-across:]:
        _label(axes.xaxis, {"title": "Time (s)"}, WIDTH / across)
    return figure


@styled
def image_plot(images: np.ndarray, classes: Sequence[str], labels: dict[str, Any]) -> Figure:
    """`images` are `(n_classes, n_planes, n_rows, n_columns)`, and `labels` as `input_labels` gives them."""
    if "palette" in labels:
        shown, titles, across = list(np.moveaxis(images, 1, -1)), list(classes), _across(len(classes))
        colours = ScalarMappable(Normalize(0, 1), labels["palette"])
    else:
        n_planes = min(3, images.shape[1]) if len(classes) <= _MOST_CLASSES_BY_PLANE else 1
        shown = list(images[:, :n_planes].reshape(-1, *images.shape[2:]))
        planes = labels.get("planes") or [f"plane {at + 1}" * (images.shape[1] > 1) for at in range(n_planes)]
        titles = [", ".join(filter(None, [name, plane])) for name in classes for plane in planes[:n_planes]]
        across = n_planes if n_planes > 1 else _across(len(classes))
        colours = _colour_scale(np.array(shown), labels.get("signed", False))
    figure, panels = _panels(titles, across, 52)
    rows, columns = labels.get("rows", {"title": "Row"}), labels.get("columns", {"title": "Column"})
    left, right = columns.get("edges", (-0.5, images.shape[3] - 0.5))
    top, bottom = rows.get("edges", (-0.5, images.shape[2] - 0.5))
    for axes, image in zip(panels, shown, strict=True):
        style: dict[str, Any] = {"cmap": colours.cmap, "norm": colours.norm, "aspect": "auto", "interpolation": "none"}
        axes.imshow(image, extent=(left, right, bottom, top), **style)
        if "edges" in rows:
            axes.set_ylim(min(top, bottom), max(top, bottom))
    for axes in panels[::across]:
        _label(axes.yaxis, rows, WIDTH / across - 14)
    for axes in panels[-across:]:
        _label(axes.xaxis, columns, WIDTH / across - 14)
    bar = figure.colorbar(colours, ax=panels, location="bottom", shrink=0.5, aspect=25, fraction=0.05, pad=0.02)
    bar.set_label(shorten(labels.get("unit", "Value"), 200), size=SMALL)
    bar.ax.tick_params(labelsize=SMALL)
    return figure


def _across(n_panels: int) -> int:
    return 2 if n_panels in (1, 2, 4) else 3


def _panels(titles: Sequence[str], across: int, margin: float) -> tuple[Figure, list[Axes]]:
    down = -(-len(titles) // across)
    figure = new_figure(down * WIDTH / across + margin)
    cells, panels = figure.add_gridspec(down, across), []
    for at, title in enumerate(titles):
        panels.append(figure.add_subplot(cells[at], xticks=[], yticks=[]))
        panels[-1].set_title(shorten(title, 1.15 * WIDTH / across - 20), loc="left", size=SMALL, pad=3)
    return figure, panels


def _colour_scale(values: np.ndarray, signed: bool) -> ScalarMappable:
    """One scale for all panels, which a few extreme values do not stretch."""
    low, high = np.quantile(values, [0.01, 0.99])
    if signed:
        reach = max(-low, high) or 1
        return ScalarMappable(Normalize(-reach, reach), "RdBu_r")
    return ScalarMappable(Normalize(low, high), "viridis")


def _label(axis: Axis, scale: dict[str, Any], length: float) -> None:
    """Of many names, as many are shown as fit into `length`."""
    axis.set_label_text(scale["title"], size=SMALL, color=MUTED)
    axis.set_tick_params(length=1.5, width=0.4, pad=1.5, labelsize=SMALL)
    if "names" not in scale:
        axis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10], integer=scale["title"] in ("Row", "Column")))
        return
    every = int(np.ceil(0.95 * _NAME_SIZE * len(scale["names"]) / length))
    names = [shorten(name.rstrip("."), 40) for name in scale["names"][::every]]
    axis.set_ticks(range(0, len(scale["names"]), every), names, size=_NAME_SIZE)
    if isinstance(axis, XAxis):
        axis.set_tick_params(labelrotation=90)
