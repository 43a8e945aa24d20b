"""An example of the model's input for each class, kept in the run folder so that the page needs no data."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Any
from zipfile import BadZipFile

import numpy as np

from unspoken.errors import UnspokenError, require_version
from unspoken.files import atomic
from unspoken.report.input_plots import image_plot, trace_plot
from unspoken.report.page import Chart
from unspoken.runs.folder import RunFolder
from unspoken.splits import group_repetitions
from unspoken.trials import Trials

if TYPE_CHECKING:
    from unspoken.training.method import Method

EXAMPLES_VERSION = 1
_MOST_TRACES = 6
_MOST_POINTS = 512


def store_examples(folder: RunFolder, method: "Method", trials: Trials) -> None:
    from unspoken.report.input_labels import input_labels  # it brings in torch, which `report` does not need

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
            inputs=inputs[:, :3] if method.data.kind == "covariances" else inputs,
            classes=np.array(trials.classes)[labels],
            channels=channels,
            labels=json.dumps(input_labels(method.data, inputs.shape[1:])),
        )


def example_figure(folder: RunFolder) -> Chart | None:
    if not (path := _path(folder)).is_file():
        return None
    try:
        with np.load(path) as stored:
            require_version(int(stored["format_version"]), EXAMPLES_VERSION, path)
            kind, inputs = str(stored["kind"]), stored["inputs"]
            classes, channels = stored["classes"].tolist(), stored["channels"].tolist()
            labels = json.loads(str(stored.get("labels", "{}")))
    except UnspokenError:
        raise
    except (BadZipFile, EOFError, KeyError, ValueError) as error:
        raise UnspokenError(f"{path} is damaged. Delete it; report --explain makes it again.") from error
    if kind == "signals":
        figure = trace_plot(inputs, classes, channels, folder.info["sfreq"])
        note = "The start of the first window, at up to six channels, on one scale."
    else:
        images = _as_images(inputs)
        labels = labels or _evident_labels(images, channels)
        figure = image_plot(images, classes, labels | {"signed": kind == "covariances"})
        note = labels.get("note", "")
    caption = f"The first trial of each class, before scaling, alignment and blink removal. {note}"
    return Chart("examples", "Example inputs", caption.strip(), figure)


def _as_images(inputs: np.ndarray) -> np.ndarray:
    """Inputs of any shape as `(n_classes, n_planes, n_rows, n_columns)`."""
    inputs = np.atleast_3d(inputs)
    return inputs.reshape(len(inputs), -1, *inputs.shape[-2:])


def _evident_labels(images: np.ndarray, channels: list[str]) -> dict[str, Any]:
    """For a user's own DataModule, or a run that stored no labels: a side as long as the channels is theirs."""
    sides = zip(("rows", "columns"), images.shape[2:], strict=True)
    return {side: {"title": "Channel", "names": channels} for side, length in sides if length == len(channels)}


def _path(folder: RunFolder) -> Path:
    return folder.path / "report" / "examples.npz"
