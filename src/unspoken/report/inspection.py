"""The figure of `inspect`: spectra, labels over time, and a stretch of each kind of recording."""

from itertools import count
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba_array
from matplotlib.figure import Figure

from unspoken.diagnostics.inspect import Inspection, mean_spectra
from unspoken.files import atomic
from unspoken.report.charts import Curve, draw_curves
from unspoken.report.drawing import INK, MUTED, WIDTH, add_legend, colour_of, new_figure, render, shorten, styled
from unspoken.report.previews import draw_preview, preview_height
from unspoken.trials import Trials

_MAX_ROWS_NAMED = 40
_MAX_CHANNELS_NAMED = 8


def write_inspection_figure(inspection: Inspection, folder: Path) -> Path:
    """Write `inspect.png` into `folder`, or `inspect-2.png` and so on if that name is taken."""
    names = (folder / ("inspect.png" if number == 1 else f"inspect-{number}.png") for number in count(1))
    path = next(name for name in names if not name.exists())
    with atomic(path) as scratch:
        scratch.write_bytes(render(inspection_plot(inspection), "png"))
    return path


@styled
def inspection_plot(inspection: Inspection) -> Figure:
    trials = inspection.trials
    hertz, power = mean_spectra(trials)
    hertz, decibels = hertz[1:].tolist(), 10 * np.ma.log10(np.ma.masked_invalid(power))[:, :, 1:]
    medians = np.ma.median(decibels, axis=1)
    by_class = [Curve(hertz, medians[at], colour_of(at), name) for at, name in enumerate(trials.classes)]
    spectra = dict(zip(trials.channels, decibels.mean(axis=0), strict=True))
    by_channel = [Curve(hertz, spectrum, MUTED, faint=True) for spectrum in spectra.values()]
    problems = {bad.channel: bad.problem for bad in inspection.bad_channels}
    for at, name in enumerate(list(problems)[:_MAX_CHANNELS_NAMED]):
        by_channel.append(Curve(hertz, spectra[name], colour_of(-1 - at), f"{name}: {problems[name]}"))

    heights = [190, 45 + 10 * min(len(trials.subject_names), _MAX_ROWS_NAMED)]
    heights += map(preview_height, inspection.previews)
    figure = new_figure(sum(heights), 2 * WIDTH)
    cells = figure.add_gridspec(len(heights), 2, height_ratios=heights)
    panels = {"Spectrum by class (median channel)": by_class, "Spectrum by channel": by_channel}
    for column, (title, curves) in enumerate(panels.items()):
        panel = figure.add_subfigure(cells[0, column])
        axes = panel.add_subplot(title=title, xlabel="Frequency (Hz)", ylabel="Power (dB re 1 µV²/Hz)")
        add_legend(panel, draw_curves(axes, curves), "lower")
    _draw_labels_over_time(figure.add_subfigure(cells[1, :]).add_subplot(), trials)
    for row, preview in enumerate(inspection.previews, 2):
        draw_preview(figure.add_subfigure(cells[row, :]), preview, trials.classes)
    return figure


def _draw_labels_over_time(axes: Axes, trials: Trials) -> None:
    colours = to_rgba_array([colour_of(at) for at in range(len(trials.classes))])
    names, longest = [], 0
    for row, subject in enumerate(trials.subject_names):
        names.append(shorten(subject, 75))
        index = trials.in_time_order(trials.of_subject(subject))
        if index is None:
            index = trials.of_subject(subject)
            names[-1] += " (order unknown)"
        longest = max(longest, len(index))
        axes.pcolormesh(np.arange(len(index) + 1) + 0.5, [row - 0.44, row + 0.44], colours[None, trials.labels[index]])
        recordings = trials.recordings[index]
        starts = np.flatnonzero(recordings[1:] != recordings[:-1]) + 1.5
        if 2 * len(starts) < len(index):  # a line for each trial would hide the labels
            axes.vlines(starts, row - 0.44, row + 0.44, color=INK, linewidth=0.9)
    every = -(-len(names) // _MAX_ROWS_NAMED)
    axes.set_yticks(range(0, len(names), every), names[::every], color=INK)
    axes.set(xticks=np.unique(np.linspace(1, longest, 6).round()), ylim=(len(names) - 0.5, -0.5), frame_on=False)
    axes.set(title="Labels over time", xlabel="Trial of each subject (a black line starts a new recording)")
