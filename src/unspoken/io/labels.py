"""Labels that come as a list in the order of the trials, without times."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from pymatreader import read_mat

from unspoken.errors import UnspokenError, listing
from unspoken.io.base import Continuous, Epoched, Event, event_name, load_array, reading
from unspoken.io.events import EventClasses, is_break
from unspoken.io.table import Head, column_key

_HEADINGS = ("label", "labels", "class")
_GDF_UNKNOWN_CUE = "783"


def read_labels(path: Path, encoding: str | None, n_trials: int | None = None) -> list[str]:
    """From text, a NumPy file, or a MATLAB file with one list."""
    with reading(path, "a file of labels", "Check dataset.labels."):
        if path.suffix.lower() == ".npy":
            labels = load_array(path)
        elif path.suffix.lower() == ".mat":
            labels = _matlab_labels(path)
        else:
            labels = _text_labels(Head.read(path, encoding))
            if len(labels) - 1 == n_trials and labels[0] == "y":  # a heading, not a prompt
                labels = labels[1:]
    if not labels.size:
        raise UnspokenError(f"{path} lists no labels. Give one for each trial.")
    if labels.size != max(labels.shape, default=0):
        raise UnspokenError(f"{path} has the shape {labels.shape}, but labels are a list: one for each trial.")
    return checked_labels(labels.ravel().tolist(), path)


def checked_labels(labels: Sequence[object], source: object) -> list[str]:
    names = [event_name(label) for label in labels]
    if unlabelled := [at + 1 for at, name in enumerate(names) if name in ("", "nan", "None")]:
        raise UnspokenError(f"{source} has no label for trial {listing(unlabelled, 5)}. Give one for each trial.")
    return names


def _matlab_labels(path: Path) -> np.ndarray:
    variables = {name: value for name, value in read_mat(path).items() if name[0] != "_"}
    named = [name for name in variables if "label" in name.lower() or name.lower() == "y"] or list(variables)
    if len(named) != 1:
        raise UnspokenError(f"{path} has the variables {listing(variables)}. Call that of the labels `labels`.")
    return np.asarray(variables[named[0]])


def _text_labels(head: Head) -> np.ndarray:
    """The column under a heading such as `label`, or else one label a line, which may hold spaces or commas."""
    header = head.first_row(lambda row: any(column_key(cell) in _HEADINGS for cell in row))
    if header is None or len(head.rows[header]) == 1:
        whole_lines = replace(head, separator="\t", rows=[])
        return whole_lines.table(0 if header is None else header + 1, 1, [0]).texts(0).to_numpy(dtype=str)
    column = next(at for at, cell in enumerate(head.rows[header]) if column_key(cell) in _HEADINGS)
    return head.table(header + 1, len(head.rows[header]), [column]).texts(column).to_numpy(dtype=str)


def all_cues(source: Continuous | Epoched) -> list[Event]:
    """Every event, or every epoch by its index."""
    if isinstance(source, Epoched):
        return [Event(at, name) for at, name in enumerate(source.names or [""] * len(source.epochs))]
    return sorted(source.events or [event for event in source.on_request if not is_break(event.name)])


def unlabelled_cues(source: Continuous | Epoched) -> list[Event]:
    """The trials, if they do not tell their classes: all have one name, or GDF's code for an unknown cue."""
    cues = all_cues(source)
    if len({cue.name for cue in cues}) == 1:
        return cues
    return [cue for cue in cues if cue.name == _GDF_UNKNOWN_CUE]


def with_labels(
    source: Continuous | Epoched, cues: list[Event], labels: Sequence[str], origin: str
) -> Continuous | Epoched:
    """Only the `cues` remain, each under its label. They still answer to their old names."""
    sources = source.sources | {"events": f"{source.sources.get('events', 'none')}; labels from {origin}"}
    if isinstance(source, Epoched):
        names = [""] * len(source.epochs)
        for cue, label in zip(cues, labels, strict=True):
            names[cue.sample] = label
        return replace(source, names=names, codes={}, sources=sources)
    events = [Event(cue.sample, label) for cue, label in zip(cues, labels, strict=True)]
    former = [event for event in source.events + source.on_request if event.name not in labels]
    return replace(source, events=events, on_request=former, idle=[], ambiguity=None, sources=sources)


def labels_file(given: list[str] | str | None, recording: Path) -> Path | None:
    """The file that `dataset.labels` names for a recording: beside it, or else from the current folder."""
    if not isinstance(given, str):
        return None
    named = Path(given.replace("{stem}", recording.stem)).expanduser()
    beside = recording.parent / named
    return named if named.is_file() and not beside.is_file() else beside


class GivenLabels:
    """`dataset.labels`: a list, or the name of a file beside each recording. Those that share a list take turns."""

    def __init__(self, given: list[str] | str, paths: Sequence[Path], encoding: str | None) -> None:
        self._given, self._encoding = given, encoding
        self._sharing = Counter(labels_file(given, path) for path in paths)
        self._lists: dict[Path | None, list[str]] = {}
        self._n_taken: Counter[Path | None] = Counter()

    def apply(
        self, source: Continuous | Epoched, path: Path, classes: EventClasses
    ) -> tuple[Continuous | Epoched, EventClasses]:
        """The labelled recording, and what gives its labels their classes.

        `classes` choose the events that get the labels, unless they name the labels themselves.
        """
        file = labels_file(self._given, path)
        if file not in self._lists:
            self._lists[file] = read_labels(file, self._encoding) if file else list(self._given)
        left = self._lists[file][self._n_taken[file] :]
        is_shared, cues = self._sharing[file] > 1, _chosen(source, EventClasses(classes.by_class))
        names_labels = set(classes.wanted) <= set(self._lists[file]) and not (cues and is_shared)
        if classes.wanted and (len(cues) == len(left) or not names_labels):
            _chosen(source, classes)
            classes = EventClasses(None)
        else:
            cues = all_cues(source) if is_shared else _as_many(source, len(left))
        if len(cues) > len(left) or (len(cues) < len(left) and not is_shared):
            counts = Counter(cue.name for cue in all_cues(source))
            events = listing(f"{count} times {name!r}" for name, count in counts.items() if name)
            raise UnspokenError(
                f"{file or 'dataset.labels'} has {len(left)} labels for {path.name}, which has {len(cues)} trials. "
                f"Its events are {events}. Give one label each, or choose the events with dataset.events."
            )
        self._n_taken[file] += len(cues)
        return with_labels(source, cues, left[: len(cues)], file.name if file else "dataset.labels"), classes

    def require_all_used(self) -> None:
        for file, labels in self._lists.items():
            if self._n_taken[file] != len(labels):
                raise UnspokenError(
                    f"{file or 'dataset.labels'} has {len(labels)} labels, but the recordings that were read have "
                    f"{self._n_taken[file]} trials. Give one label each, or a file for each as in '{{stem}}.txt'."
                )


def _chosen(source: Continuous | Epoched, classes: EventClasses) -> list[Event]:
    if isinstance(source, Epoched):
        return [cue for cue in all_cues(source) if classes.of(cue.name, source.codes.get(cue.name))]
    chosen = [event for event in source.events if classes.of(event.name)]
    chosen += [event for event in source.on_request + source.idle if classes.of(event.name, on_request=True)]
    return sorted({event.sample: event for event in chosen}.values())


def _as_many(source: Continuous | Epoched, count: int) -> list[Event]:
    """The events that are plainly meant by so many labels, or else all."""
    cues = all_cues(source)
    names = [name for name, times in Counter(cue.name for cue in cues).items() if times == count]
    if len(cues) != count and len(unknown := unlabelled_cues(source)) == count:
        return unknown
    return [cue for cue in cues if cue.name in names] if len(names) == 1 else cues
