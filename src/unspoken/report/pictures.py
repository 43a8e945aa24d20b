"""Confusion matrices and the scalp. Each is a matplotlib `Figure`."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Arc, Circle

from unspoken.channels import channel_positions
from unspoken.report.drawing import FONT_SIZE, INK, MUTED, WIDTH, new_figure, shorten, styled, text_width

_BLUES = ListedColormap(colormaps["Blues"](np.linspace(0.03, 0.9, 101)))
_MOST_CELLS_NUMBERED = 400
_HEAD_CENTRE = np.array([0.0, 0.015, 0.045])
_SCALP_PIXELS = 160
_N_NAMED = 5


@styled
def confusion_plot(counts: np.ndarray, classes: Sequence[str]) -> Figure:
    """Counts, shaded by their share of the true class."""
    labels = [shorten(name, 52) for name in classes]
    longest = max(map(text_width, labels))
    side = np.clip(37 * len(classes), 115, WIDTH - longest - 25)
    cell = side / len(classes)
    is_slanted = longest > cell - 3
    figure = new_figure(side + 28 + 0.75 * longest * is_slanted)
    axes = figure.add_subplot(xlabel="Predicted class", ylabel="True class", aspect="equal", ylim=(len(classes), 0))
    _draw_counts(axes, counts, min(8, _font_size(counts, cell)))
    middles = np.arange(len(classes)) + 0.5
    axes.set_yticks(middles, labels, color=INK, size=min(FONT_SIZE, 0.7 * cell))
    axes.set_xticks(middles, labels, color=INK, size=min(FONT_SIZE, 0.7 * cell))
    if is_slanted:
        for label in axes.get_xticklabels():
            label.set(rotation=50, rotation_mode="anchor", ha="right", va="center")
    return figure


@styled
def confusion_grid(matrices: Mapping[str, np.ndarray]) -> Figure:
    """A small matrix under each name. They share one `Axes`, since a hundred would take seconds to lay out."""
    n_classes = len(next(iter(matrices.values())))
    across = int(np.clip(np.ceil(np.sqrt(len(matrices))), 3, 8))
    down = -(-len(matrices) // across)
    tile = WIDTH / across
    cell = (tile - 10) / n_classes
    pitch = tile / cell
    figure = new_figure(tile * down + 4)
    axes = figure.add_subplot(xlim=(0, pitch * across), ylim=(pitch * down - 9 / cell, -9 / cell), aspect="equal")
    axes.set_axis_off()
    is_numbered = len(matrices) * n_classes**2 <= _MOST_CELLS_NUMBERED
    for at, (name, counts) in enumerate(matrices.items()):
        top, left = pitch * np.array(divmod(at, across))
        axes.text(left, top - 2 / cell, shorten(name, tile - 12), size=6, weight="bold", in_layout=False)
        _draw_counts(axes, counts, is_numbered * min(6.5, _font_size(counts, cell)), left, top)
    return figure


def _font_size(counts: np.ndarray, cell: float) -> float:
    return 1.5 * cell / max(3, len(str(counts.max())))


def _draw_counts(axes: Axes, counts: np.ndarray, font_size: float, left: float = 0, top: float = 0) -> None:
    """Cells of side 1. The counts are written in if they would be legible."""
    shares = counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)
    edges = np.arange(len(counts) + 1)
    axes.pcolormesh(left + edges, top + edges, shares, cmap=_BLUES, vmin=0, vmax=1, in_layout=False)
    for (row, column), count in np.ndenumerate(counts):
        if font_size >= 3.5 and (count or len(counts) <= 6):
            text = axes.text(left + column + 0.5, top + row + 0.5, str(count), size=font_size, in_layout=False)
            text.set(ha="center", va="center_baseline")
            if shares[row, column] > 0.6:
                text.set_color("white")


def scalp_plot(values: Mapping[str, float], unit: str) -> Figure | None:
    """Fractions on the head from above, nose up. None if fewer than three channels have a known place."""
    offsets = channel_positions(list(values)) - _HEAD_CENTRE
    known = ~np.isnan(offsets).any(axis=1)
    if known.sum() < 3:
        return None
    x, y, z = offsets[known].T
    polar, azimuth = np.arctan2(np.hypot(x, y), z), np.arctan2(y, x)
    radii = polar / max(np.pi / 2, polar.max()) / 1.1
    places = radii[:, None] * np.c_[np.cos(azimuth), np.sin(azimuth)]
    return _draw_scalp(np.array(list(values))[known], places, 100 * np.array(list(values.values()))[known], unit)


@styled
def _draw_scalp(names: np.ndarray, places: np.ndarray, levels: np.ndarray, unit: str) -> Figure:
    figure = new_figure(182)
    axes = figure.add_subplot(xlim=(-1.15, 1.15), ylim=(-1.03, 1.14))
    axes.set_axis_off()
    field, opacity = _interpolate(places, levels)
    scale = {"cmap": _BLUES, "vmin": 0, "vmax": max(levels.max(), 1e-4)}
    image = axes.imshow(field, alpha=opacity, extent=(-1, 1, -1, 1), origin="lower", interpolation="bilinear", **scale)
    figure.colorbar(image, shrink=0.55, aspect=14, label=unit)
    axes.add_patch(Circle((0, 0), 1, fill=False, color=MUTED, linewidth=0.9))
    axes.plot([-0.1, 0, 0.1], [1, 1.11, 1], color=MUTED, linewidth=0.9)
    for side in (-1, 1):
        axes.add_patch(Arc((0.99 * side, 0), 0.14, 0.28, theta1=-90 * side, theta2=90 * side, color=MUTED))
    axes.plot(*places.T, "o", color=INK, markersize=3)
    named = np.argsort(-levels)
    if len(names) > 20:
        named = named[:_N_NAMED]
    plate = {"boxstyle": "round,pad=0.15", "facecolor": "white", "linewidth": 0, "alpha": 0.8}
    for name, (x, y) in zip(names[named], places[named], strict=True):
        axes.text(x, y + 0.05, shorten(name.rstrip("."), 30), ha="center", size=6.3, bbox=plate)
    return figure


def _interpolate(places: np.ndarray, levels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Inverse-distance weights, which never overshoot, and an opacity that fades where no electrode is near."""
    grid = np.stack(np.meshgrid(*[np.linspace(-1, 1, _SCALP_PIXELS)] * 2), axis=-1)
    distances = np.linalg.norm(grid[:, :, None] - places, axis=-1)
    spacing = np.median(np.sort(np.linalg.norm(places[:, None] - places, axis=-1))[:, 1])
    weights = (distances**2 + (0.4 * spacing) ** 2 + 1e-6) ** -2.0
    near = np.clip(2.5 - 1.5 * distances.min(axis=-1) / max(spacing, 0.1), 0, 1)
    inside = np.clip((1 - np.linalg.norm(grid, axis=-1)) * _SCALP_PIXELS / 2, 0, 1)
    return weights @ levels / weights.sum(axis=-1), near * inside
