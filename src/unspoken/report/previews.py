"""A stretch of a recording with its events and trial windows, in which a person can see a misread."""

import textwrap
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import SubFigure

from unspoken.io.preview import Preview, Span
from unspoken.report.drawing import INK, MUTED, SMALL, WARM, colour_of, shorten
from unspoken.report.table import printable

_ROW, _LINE, _FRAME = 9, 8, 95  # points: of a channel, of a line of text, and of all else
_LETTERS = 135  # in a line of text
_MOST_NAMED = 24  # events


def preview_height(preview: Preview) -> int:
    return _FRAME + _ROW * max(len(preview.channels), 5) + _LINE * len(_caption(preview))


def draw_preview(panel: SubFigure, preview: Preview, classes: Sequence[str]) -> None:
    names = list(dict.fromkeys([*classes, *(trial.name for trial in preview.trials)]))
    colours = {name: colour_of(at) for at, name in enumerate(names)}
    whole, stretch = panel.subplots(2, height_ratios=[14, _ROW * max(len(preview.channels), 5) + 22])
    more = f" and {preview.n_files - 1} more of its kind" if preview.n_files > 1 else ""
    panel.suptitle(shorten(preview.file, 300) + more, weight="bold")
    whole.set_title("\n".join(_caption(preview)), loc="left", size=SMALL, weight="normal", color=MUTED)
    times = preview.start + np.arange(preview.signals.shape[1]) / preview.sfreq
    _draw_whole(whole, preview, colours, (times[0], times[-1]))
    _draw_signals(stretch, preview, times)
    _draw_events(stretch, preview, colours, (times[0], times[-1]))


def _caption(preview: Preview) -> list[str]:
    parts = (f"{key.capitalize()}: {printable(source)}." for key, source in preview.sources.items())
    return textwrap.wrap("   ".join(parts), _LETTERS, max_lines=4)


def _draw_whole(axes: Axes, preview: Preview, colours: dict[str, str], shown: tuple[float, float]) -> None:
    """Events that crowd into one end of the recording are on another clock, or in another unit."""
    spans = [(trial.start, trial.stop - trial.start) for trial in preview.trials]
    axes.broken_barh(spans, (0, 0.6), facecolors=[colours[trial.name] for trial in preview.trials], linewidth=0)
    axes.vlines([event.start for event in preview.events], 0.6, 1, color=INK, linewidth=0.4)
    axes.axvspan(*shown, color=MUTED, alpha=0.15, linewidth=0, zorder=0)
    axes.set(xlim=(0, preview.duration), ylim=(0, 1))
    axes.set_yticks([0.5], ["whole"], size=SMALL)
    axes.tick_params(axis="x", labelsize=SMALL)
    axes.grid(visible=False)


def _draw_signals(axes: Axes, preview: Preview, times: np.ndarray) -> None:
    """The EEG shares one scale. Each other channel fills its row."""
    signals = np.ma.masked_invalid(preview.signals.astype(np.float64))
    signals = signals - np.ma.median(signals, axis=1, keepdims=True)
    n_eeg = len(preview.channels) - len(preview.others)
    usual = float(np.median(np.ma.filled(signals[:n_eeg].std(axis=1), 0)))
    spacing = float(f"{6 * usual:.1g}") or 1.0
    for row, signal in enumerate(signals):
        scale = spacing if row < n_eeg else 2.2 * float(np.ma.filled(abs(signal).max(), 0)) or 1.0
        axes.plot(times, row - np.ma.clip(signal / scale, -1, 1), color=INK if row < n_eeg else WARM, linewidth=0.3)
    axes.set_yticks(range(len(signals)), [shorten(name, 70) for name in preview.channels], size=SMALL)
    for label in axes.get_yticklabels()[n_eeg:]:
        label.set_color(WARM)
    others = " Orange channels are not decoded." if preview.others else ""
    axes.set(xlim=(times[0], times[-1]), ylim=(len(signals), -2))
    axes.set_xlabel(f"Seconds. Rows are {spacing:g} µV apart; lines are events, and shades the trials.{others}")
    axes.grid(visible=False)


def _draw_events(axes: Axes, preview: Preview, colours: dict[str, str], shown: tuple[float, float]) -> None:
    def visible(spans: list[Span]) -> list[Span]:
        return [span for span in spans if span.stop >= shown[0] and span.start <= shown[1]]

    for trial in visible(preview.trials)[:_MOST_NAMED]:
        axes.axvspan(trial.start, trial.stop, color=colours[trial.name], alpha=0.2, linewidth=0)
        middle = (max(trial.start, shown[0]) + min(trial.stop, shown[1])) / 2
        axes.text(middle, -1.9, shorten(trial.name, 60), color=colours[trial.name], ha="center", va="top", size=SMALL)
    events = visible(preview.events)
    axes.vlines([event.start for event in events], -2, len(preview.channels), color=MUTED, linewidth=0.5)
    for event in events[:_MOST_NAMED]:
        axes.text(event.start, -2.1, shorten(event.name, 60), ha="center", va="bottom", size=SMALL, color=MUTED)
