"""The figure of `inspect`: spectra, and labels over time."""

from itertools import count
from pathlib import Path

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure

from unspoken.diagnostics.inspect import Inspection, mean_spectra
from unspoken.files import atomic
from unspoken.trials import Trials

_MAX_ROWS_NAMED = 40
_MAX_CLASSES_NAMED = 20
_MAX_CHANNELS_NAMED = 8


def write_inspection_figure(inspection: Inspection, folder: Path) -> Path:
    """Write `inspect.png` into `folder`, or `inspect-2.png` and so on if that name is taken."""
    names = (folder / ("inspect.png" if number == 1 else f"inspect-{number}.png") for number in count(1))
    path = next(name for name in names if not name.exists())
    # A class named `$1` is no formula.
    with matplotlib.rc_context({"text.parse_math": False, "font.size": 9}), atomic(path) as scratch:
        _draw(inspection).savefig(scratch, format="png", dpi=130)
    return path


def _draw(inspection: Inspection) -> Figure:
    trials = inspection.trials
    strip_height = 1 + 0.2 * min(len(trials.subject_names), _MAX_ROWS_NAMED)
    figure = Figure(figsize=(11, 4 + strip_height), layout="constrained")
    axes = figure.subplot_mosaic([["classes", "channels"], ["labels", "labels"]], height_ratios=[3.4, strip_height])
    palette = matplotlib.colormaps["tab10" if len(trials.classes) <= 10 else "tab20"]
    colours = [palette(at % palette.N) for at in range(len(trials.classes))]

    hertz, power = mean_spectra(trials)
    decibels = 10 * np.ma.log10(np.ma.masked_invalid(power))[:, :, 1:]
    by_class = [
        axes["classes"].plot(hertz[1:], spectrum, color=colour, linewidth=1)[0]
        for spectrum, colour in zip(np.ma.median(decibels, axis=1), colours, strict=True)
    ]
    _draw_channels(axes["channels"], hertz[1:], decibels.mean(axis=0), inspection)
    for name, title in (("classes", "Spectrum by class (median channel)"), ("channels", "Spectrum by channel")):
        axes[name].set(title=title, xlabel="Frequency (Hz)", ylabel="Power (dB re 1 µV²/Hz)")
        axes[name].margins(x=0)
    _draw_labels(axes["labels"], trials, ListedColormap(colours))
    if len(trials.classes) <= _MAX_CLASSES_NAMED:
        names = [_short(name) for name in trials.classes]
        legend = figure.legend(by_class, names, loc="outside lower center", ncols=8, frameon=False)
        for line in legend.get_lines():
            line.set_linewidth(6)
    return figure


def _draw_channels(axes: Axes, hertz: np.ndarray, decibels: np.ndarray, inspection: Inspection) -> None:
    lines = dict(zip(inspection.trials.channels, axes.plot(hertz, decibels.T, color="0.6", linewidth=0.5), strict=True))
    problems = list({bad.channel: bad.problem for bad in inspection.bad_channels}.items())[:_MAX_CHANNELS_NAMED]
    for at, (name, _) in enumerate(problems):
        lines[name].set(color=matplotlib.colormaps["Dark2"](at), linewidth=1.2, zorder=3)
    if problems:
        axes.legend([lines[name] for name, _ in problems], [f"{_short(name)}: {what}" for name, what in problems])


def _draw_labels(axes: Axes, trials: Trials, palette: ListedColormap) -> None:
    rows, names = [], []
    for row, subject in enumerate(trials.subject_names):
        ordered = trials.in_time_order(trials.of_subject(subject))
        index = trials.of_subject(subject) if ordered is None else ordered
        rows.append(trials.labels[index])
        names.append(_short(subject) + " (order unknown)" * (ordered is None))
        recordings = trials.recordings[index]
        starts = np.flatnonzero(recordings[1:] != recordings[:-1]) + 1
        if 2 * len(starts) < len(index):  # with a file for each trial, the lines would hide the labels
            axes.vlines(starts + 0.5, row - 0.5, row + 0.5, color="black", linewidth=1.5)
    grid = np.full((len(rows), max(map(len, rows))), np.nan)
    for row, labels in enumerate(rows):
        grid[row, : len(labels)] = labels
    extent = (0.5, grid.shape[1] + 0.5, len(rows) - 0.5, -0.5)
    axes.imshow(grid, palette, vmin=-0.5, vmax=palette.N - 0.5, extent=extent, aspect="auto", interpolation="nearest")
    step = -(-len(rows) // _MAX_ROWS_NAMED)
    if step == 1:
        axes.hlines(np.arange(1, len(rows)) - 0.5, *extent[:2], color="white", linewidth=2)
    axes.set_yticks(range(0, len(rows), step), names[::step])
    axes.set(title="Labels over time", xlabel="Trial (a black line starts a new recording)", ylabel="Subject")


def _short(name: str) -> str:
    return name if len(name) <= 20 else name[:19] + "…"
