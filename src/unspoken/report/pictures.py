"""Figures without axes: confusion matrices, example inputs and the scalp."""

from collections.abc import Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import to_hex

from unspoken.channels import channel_positions
from unspoken.report.svg import ACCENT, GRID, INK, MUTED, WIDTH, Canvas, shorten, text_width

_BLUES = [to_hex(colormaps["Blues"](level)) for level in np.linspace(0.03, 0.9, 101)]
_TILE = 160
_MOST_CELLS_NUMBERED = 20
_HEAD_CENTRE = np.array([0.0, 0.015, 0.045])
_SCALP_PIXELS = 160
_N_NAMED = 5


def confusion_plot(counts: np.ndarray, classes: Sequence[str]) -> Canvas:
    """Counts, shaded by their share of the true class."""
    labels = [shorten(name, 90) for name in classes]
    longest = max(map(text_width, labels))
    cell = min(max(64.0, 200 / len(classes)), (WIDTH - longest - 36) / len(classes))
    side, slanted = cell * len(classes), longest > cell - 4
    left, bottom = (WIDTH - side + longest + 26) / 2, side + 8
    canvas = Canvas(WIDTH, bottom + (0.75 * longest if slanted else 4) + 38, "Confusion matrix")
    shares = _shade(canvas, counts, left, 8, cell)
    size = min(14.0, 1.5 * cell / max(3, len(str(counts.max()))))
    for row, column in np.argwhere(counts > 0 if len(classes) > 6 else counts >= 0):
        if len(classes) <= _MOST_CELLS_NUMBERED:
            x, y, ink = left + cell * (column + 0.5), 8 + cell * (row + 0.5), shares[row, column] > 0.6
            canvas.text(x, y, str(counts[row, column]), "middle", font_size=size, fill="white" if ink else INK)
    for at, label in enumerate(labels):
        middle, size = cell * (at + 0.5), min(12.0, 0.7 * cell)
        canvas.text(left - 6, 8 + middle, label, "end", font_size=size)
        canvas.text(left + middle, bottom + 11, label, "end" if slanted else "middle", -50 * slanted, font_size=size)
    canvas.text(left + side / 2, canvas.height - 9, "Predicted class", "middle", fill=MUTED)
    canvas.text(left - longest - 20, 8 + side / 2, "True class", "middle", turn=-90, fill=MUTED)
    return canvas


def confusion_tile(counts: np.ndarray, title: str) -> Canvas:
    canvas, cell = _tile(title), _TILE / len(counts)
    shares = _shade(canvas, counts, 0, 20, cell)
    if len(counts) <= 6:
        for (row, column), count in np.ndenumerate(counts):
            ink = "white" if shares[row, column] > 0.6 else INK
            canvas.text(cell * (column + 0.5), 20 + cell * (row + 0.5), str(count), "middle", fill=ink)
    return canvas


def image_tile(colours: np.ndarray, title: str) -> Canvas:
    canvas = _tile(title)
    canvas.pixels(0, 20, _TILE, colours)
    return canvas


def trace_tile(signals: np.ndarray, channels: Sequence[str], title: str) -> Canvas:
    """`signals` are in units of the distance between two traces."""
    canvas, step = _tile(title), _TILE / (len(signals) + 0.5)
    for at, (signal, name) in enumerate(zip(signals, channels, strict=True)):
        y = 20 + step * (at + 0.75)
        canvas.text(0, y, shorten(name, 36), fill=MUTED, font_size=9)
        canvas.line(np.linspace(28, _TILE, len(signal)), y - step * signal.clip(-0.75, 0.75), ACCENT, 0.6)
    return canvas


def scalp_plot(values: dict[str, float], unit: str) -> Canvas | None:
    """The head from above, nose up. None if fewer than three channels have a known place."""
    offsets = channel_positions(list(values)) - _HEAD_CENTRE
    known = ~np.isnan(offsets).any(axis=1)
    if known.sum() < 3:
        return None
    names, levels, offsets = np.array(list(values))[known], np.array(list(values.values()))[known], offsets[known]
    polar = np.arccos(offsets[:, 2] / np.linalg.norm(offsets, axis=1))
    azimuth = np.arctan2(offsets[:, 1], offsets[:, 0])
    places = (polar / max(np.pi / 2, polar.max()) / 1.1)[:, None] * np.c_[np.cos(azimuth), -np.sin(azimuth)]
    top, (x, y), radius = max(float(levels.max()), 1e-6), (190, 162), 140
    canvas = Canvas(WIDTH, 312, "Importance of each channel on the scalp")
    canvas.line([x - 14, x, x + 14], [y - radius + 1, y - radius - 16, y - radius + 1], MUTED, 1.5)
    canvas.pixels(x - radius, y - radius, 2 * radius, _scalp_colours(places, levels / top), smooth=True)
    canvas.dot(x, y, radius, "none", stroke=MUTED, stroke_width=1.5)
    for side in (-1, 1):
        ear = f"M{x + side * (radius - 1)} {y - 20}a9 20 0 0 {int(side > 0)} 0 40"
        canvas.add("path", d=ear, fill="none", stroke=MUTED, stroke_width=1.5)
    points = places * radius + (x, y)
    for across, down in points:
        canvas.dot(across, down, 2.4, INK, stroke="white", stroke_width=0.8)
    for at in np.argsort(-levels)[: _N_NAMED if len(names) > 20 else None]:
        label, (across, down) = shorten(names[at].rstrip("."), 50), points[at] - (0, 11)
        width = text_width(label) + 2
        canvas.add("rect", x=across - width / 2, y=down - 7, width=width, height=14, rx=3, fill="white", opacity=0.8)
        canvas.text(across, down, label, "middle", font_size=11)
    for step in range(50):
        canvas.add("rect", x=368, y=238 - 3.2 * step, width=12, height=3.6, fill=_BLUES[2 * step])
    canvas.text(385, 240, "0", fill=MUTED)
    canvas.text(385, 83, f"{100 * top:.1f}", fill=MUTED)
    canvas.text(394, 162, unit, "middle", turn=-90, fill=MUTED)
    return canvas


def _scalp_colours(places: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """Inverse-distance weights, which never overshoot. The colour fades where no electrode is near."""
    grid = np.stack(np.meshgrid(*[np.linspace(-1, 1, _SCALP_PIXELS)] * 2), axis=-1)
    distances = np.linalg.norm(grid[:, :, None] - places, axis=-1)
    spacing = np.median(np.sort(np.linalg.norm(places[:, None] - places, axis=-1))[:, 1])
    weights = (distances**2 + (0.4 * spacing) ** 2 + 1e-6) ** -2.0
    colours = colormaps["Blues"](0.03 + 0.87 * np.clip(weights @ levels / weights.sum(axis=-1), 0, 1))
    near = np.clip(2.5 - 1.5 * distances.min(axis=-1) / max(spacing, 0.1), 0, 1)
    colours[..., 3] = near * np.clip((1 - np.linalg.norm(grid, axis=-1)) * _SCALP_PIXELS / 2, 0, 1)
    return colours


def _tile(title: str) -> Canvas:
    canvas = Canvas(_TILE, _TILE + 20, title)
    canvas.text(0, 8, shorten(title, _TILE - 12), font_weight=700)
    return canvas


def _shade(canvas: Canvas, counts: np.ndarray, left: float, top: float, cell: float) -> np.ndarray:
    shares, side = counts / np.maximum(counts.sum(axis=1, keepdims=True), 1), cell * len(counts)
    canvas.add("rect", x=left, y=top, width=side, height=side, fill=_BLUES[0], stroke=GRID)
    for row, column in np.argwhere(counts):
        colour = _BLUES[round(100 * shares[row, column])]
        canvas.add("rect", x=left + cell * column, y=top + cell * row, width=cell, height=cell, fill=colour)
    return shares
