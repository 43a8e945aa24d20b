"""An example of the model's input for each class, kept in the run folder so that the page needs no data."""

from pathlib import Path
from typing import TYPE_CHECKING
from zipfile import BadZipFile

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure

from unspoken.errors import UnspokenError, require_version
from unspoken.files import atomic
from unspoken.report.drawing import ACCENT, SMALL, WIDTH, new_figure, shorten, styled
from unspoken.report.page import Chart
from unspoken.runs.folder import RunFolder
from unspoken.splits import group_repetitions
from unspoken.trials import Trials

if TYPE_CHECKING:
    from unspoken.training.method import Method

EXAMPLES_VERSION = 1
_MOST_TRACES = 6
_MOST_POINTS = 512
_CAPTIONS = {
    "signals": "The start of the first window, at up to six channels, on one scale.",
    "images": "The first image, with its first three planes as red, green and blue.",
    "covariances": "The covariance of the channels in the first band, on one scale: red is positive, blue negative.",
    "features": "A row for each channel, on one scale from dark to bright.",
}


def store_examples(folder: RunFolder, method: "Method", trials: Trials) -> None:
    groups = group_repetitions(trials, np.arange(len(trials)), method.data.trials_per_decision)
    labels, firsts = np.unique(trials.labels[groups[:, 0]], return_index=True)
    inputs = np.stack([method.data.first_input(trials.signals[group]) for group in groups[firsts]])
    channels = np.array(trials.channels)
    if method.data.kind == "signals":
        shown = np.linspace(0, len(channels) - 1, min(len(channels), _MOST_TRACES)).round().astype(int)
        inputs, channels = inputs[:, shown, :_MOST_POINTS], channels[shown]
    with atomic(_path(folder)) as scratch, scratch.open("wb") as file:
        np.savez_compressed(
            file,
            format_version=EXAMPLES_VERSION,
            kind=method.data.kind,
            inputs=inputs[:, :1] if method.data.kind == "covariances" else inputs,
            classes=np.array(trials.classes)[labels],
            channels=channels,
        )


def example_figure(folder: RunFolder) -> Chart | None:
    if not (path := _path(folder)).is_file():
        return None
    try:
        with np.load(path) as stored:
            require_version(int(stored["format_version"]), EXAMPLES_VERSION, path)
            kind, inputs = str(stored["kind"]), stored["inputs"]
            classes, channels = stored["classes"].tolist(), stored["channels"].tolist()
    except UnspokenError:
        raise
    except (BadZipFile, EOFError, KeyError, ValueError) as error:
        raise UnspokenError(f"{path} is damaged. Delete it; report --explain makes it again.") from error
    caption = f"The first trial of each class, before scaling, alignment and blink removal. {_CAPTIONS[kind]}"
    return Chart("examples", "Example inputs", caption, example_plot(inputs, kind, classes, channels))


@styled
def example_plot(inputs: np.ndarray, kind: str, classes: list[str], channels: list[str]) -> Figure:
    across = 2 if len(classes) in (2, 4) else 3
    down = -(-len(classes) // across)
    figure = new_figure(down * (min(WIDTH / across, 95) + 10))
    tiles = [figure.add_subplot(down, across, at + 1, xticks=[], yticks=[]) for at in range(len(classes))]
    for axes, name in zip(tiles, classes, strict=True):
        axes.set_title(shorten(name, WIDTH / across - 20), loc="left", size=SMALL)
    if kind != "signals":
        for axes, colours in zip(tiles, _colours(inputs, kind), strict=True):
            axes.imshow(colours, aspect="auto", interpolation="none")
        return figure
    centred = inputs - inputs.mean(axis=2, keepdims=True)
    traces = centred / (7 * np.median(centred.std(axis=2)) or 1)
    rows = np.arange(len(channels))
    for axes, own in zip(tiles, traces, strict=True):
        axes.plot(rows - own.T.clip(-0.75, 0.75), color=ACCENT, linewidth=0.35)
        axes.set(ylim=(len(rows) - 0.25, -0.75), frame_on=False)
    for axes in tiles[::across]:
        axes.set_yticks(rows, [shorten(name, 30) for name in channels], size=SMALL)
    return figure


def _colours(inputs: np.ndarray, kind: str) -> np.ndarray:
    if kind == "covariances":
        return colormaps["RdBu_r"](0.5 + inputs[:, 0] / (2 * np.quantile(np.abs(inputs), 0.99) or 1))
    low, high = np.quantile(inputs, [0, 1] if kind == "images" else [0.01, 0.99])
    levels = np.clip((inputs - low) / (high - low or 1), 0, 1)
    if kind == "images":
        planes = np.minimum(np.arange(3), inputs.shape[1] - 1)
        return np.moveaxis(levels[:, planes], 1, -1)
    return colormaps["viridis"](levels.reshape(*levels.shape[:2], -1))


def _path(folder: RunFolder) -> Path:
    return folder.path / "report" / "examples.npz"
