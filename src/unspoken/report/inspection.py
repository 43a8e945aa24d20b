"""The figure of `inspect`: spectra, and labels over time."""

from itertools import count
from pathlib import Path

import numpy as np

from unspoken.diagnostics.inspect import Inspection, mean_spectra
from unspoken.files import atomic
from unspoken.report.charts import Curve, line_plot
from unspoken.report.png import write_png
from unspoken.report.svg import INK, MUTED, PALETTE, WIDTH, Canvas, shorten, text_width
from unspoken.trials import Trials

_MAX_ROWS_NAMED = 40
_MAX_CLASSES_NAMED = 20
_MAX_CHANNELS_NAMED = 8
_MARGIN, _TITLE = 12, 30
_AXES = ("Frequency (Hz)", "Power (dB re 1 µV²/Hz)")


def write_inspection_figure(inspection: Inspection, folder: Path) -> Path:
    """Write `inspect.png` into `folder`, or `inspect-2.png` and so on if that name is taken."""
    names = (folder / ("inspect.png" if number == 1 else f"inspect-{number}.png") for number in count(1))
    path = next(name for name in names if not name.exists())
    with atomic(path) as scratch:
        write_png(_draw(inspection), scratch)
    return path


def _draw(inspection: Inspection) -> Canvas:
    trials = inspection.trials
    hertz, power = mean_spectra(trials)
    hertz, decibels = hertz[1:], 10 * np.ma.log10(np.ma.masked_invalid(power))[:, :, 1:]
    is_named = len(trials.classes) <= _MAX_CLASSES_NAMED
    by_class = [
        _curve(hertz, spectrum, PALETTE[at % len(PALETTE)], name * is_named)
        for at, (name, spectrum) in enumerate(zip(trials.classes, np.ma.median(decibels, axis=1), strict=True))
    ]
    spectra = dict(zip(trials.channels, decibels.mean(axis=0), strict=True))
    problems = list({bad.channel: bad.problem for bad in inspection.bad_channels}.items())[:_MAX_CHANNELS_NAMED]
    by_channel = [_curve(hertz, spectrum, MUTED, faint=True) for spectrum in spectra.values()]
    by_channel += [
        _curve(hertz, spectra[name], PALETTE[-1 - at], f"{name}: {what}") for at, (name, what) in enumerate(problems)
    ]
    left, right, strip = _spectra(by_class), _spectra(by_channel), _labels_over_time(trials)
    middle = max(left.height, right.height) + _TITLE
    sheet = Canvas(strip.width + 2 * _MARGIN, middle + _TITLE + strip.height, "What inspect found")
    for title, panel, x, y in (
        ("Spectrum by class (median channel)", left, _MARGIN, 0),
        ("Spectrum by channel", right, _MARGIN + WIDTH, 0),
        ("Labels over time", strip, _MARGIN, middle),
    ):
        sheet.text(x + panel.width / 2, y + _TITLE / 2, title, "middle", font_weight=700)
        sheet.add("g", transform=f"translate({x} {y + _TITLE})").append(panel.root)
    return sheet


def _curve(hertz: np.ndarray, decibels: np.ndarray, colour: str, label: str = "", faint: bool = False) -> Curve:
    known = ~np.ma.getmaskarray(decibels)
    return Curve(hertz[known].tolist(), np.asarray(decibels)[known].tolist(), colour, label, faint)


def _spectra(curves: list[Curve]) -> Canvas:
    heights = [value for curve in curves for value in curve.y] or [0]
    extent = Curve([0, 0], [min(heights), max(heights)], "none")  # or the peaks of faint curves would be cut off
    return line_plot([extent, *(curve for curve in curves if curve.x or curve.label)], *_AXES)


def _labels_over_time(trials: Trials) -> Canvas:
    rows = {}
    for subject in trials.subject_names:
        ordered = trials.in_time_order(trials.of_subject(subject))
        rows[subject] = (trials.of_subject(subject), " (order unknown)") if ordered is None else (ordered, "")
    names = [shorten(subject, 130) + remark for subject, (_, remark) in rows.items()]
    every = -(-len(rows) // _MAX_ROWS_NAMED)
    left, height, longest = max(map(text_width, names)) + 12, 16 / every, max(len(index) for index, _ in rows.values())
    canvas = Canvas(2 * WIDTH, height * len(rows) + 46, "Labels over time")
    step, filled = (canvas.width - left - 16) / longest, height - 2 * (every == 1)
    for row, (index, _) in enumerate(rows.values()):
        top, labels, recordings = row * height, trials.labels[index], trials.recordings[index]
        for label in np.unique(labels):
            for start, stop in np.flatnonzero(np.diff(labels == label, prepend=False, append=False)).reshape(-1, 2):
                colour = PALETTE[label % len(PALETTE)]
                canvas.add(
                    "rect", x=left + step * start, y=top, width=step * (stop - start), height=filled, fill=colour
                )
        starts = np.flatnonzero(recordings[1:] != recordings[:-1]) + 1
        for start in starts if 2 * len(starts) < len(index) else ():  # a line for each trial would hide the labels
            canvas.line(left + step * start, [top, top + filled], INK, 1.5)
        if row % every == 0:
            canvas.text(left - 6, top + filled / 2, names[row], "end")
    bottom = height * len(rows)
    for number in np.unique(np.linspace(1, longest, 6).round()):
        canvas.text(left + step * (number - 0.5), bottom + 10, f"{number:g}", "middle", fill=MUTED)
    title = "Trial of each subject (a black line starts a new recording)"
    canvas.text(left + step * longest / 2, bottom + 30, title, "middle", fill=MUTED)
    return canvas
