"""The epochs of the inner speech dataset of Nieto et al. (OpenNeuro ds003626, `derivatives`)."""

import io
import pickle
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Literal, Self, get_args

import mne
import numpy as np

from unspoken.channels import find_channels
from unspoken.datasets.base import Dataset, Part
from unspoken.datasets.public import absence_notes, not_found, one_each
from unspoken.errors import UnspokenError, listing, require
from unspoken.files import decode_text
from unspoken.io.base import files_under, reading
from unspoken.io.delimited import numbers_in, read_delimited
from unspoken.trials import Trials

Condition = Literal["spoken", "inner", "visualised"]  # in the order of their codes, from 0

SUBJECTS = tuple(f"sub-{number:02d}" for number in range(1, 11))
SESSIONS = ("ses-01", "ses-02", "ses-03")
# Cued as inner speech in the first session of sub-03, who visualised instead.
MISTAKEN_TRIALS = slice(80, 120)
MISTAKE_NOTE = "Trials 80-119 of subject 3's first session count as visualised, as the authors corrected them."
MAX_EVENTS_BYTES = 10**6
_CLASSES = ("arriba", "abajo", "derecha", "izquierda")
_FIRST_TRIGGER = 31
_EVENT_SFREQ = 1024.0  # events count samples of the raw recording
_EYES_AND_MOUTH = ("EXG3", "EXG4", "EXG5", "EXG6", "EXG7", "EXG8")
_NAME = re.compile(r"(sub-\d+_ses-\d+)_eeg-epo\.fif")
_ADVICE = "Download it again, from version 2.1.0 of the dataset or later."


class Nieto(Dataset):
    """Four Spanish directions: 128 channels at 256 Hz, in three sessions a subject.

    `load` gives `(n_trials, 128, 640)` in microvolts, for 10 subjects. Each session is one recording.

    Args:
        path: A folder with the dataset's `derivatives` anywhere below it.
        condition: Inner speech, speech aloud, or visualising the direction.
        tmin: The start of a trial, in seconds after the cue.
        tmax: Its end, which is excluded.
        **kwargs: The arguments of `Dataset`.

    Example:
        >>> dataset = Nieto("data/nieto", condition="inner", subjects=[3])
        >>> dataset.choose_subjects(["sub-01", "sub-03"]), dataset.tmax - dataset.tmin
        (['sub-03'], 2.5)

    References:
        Nieto et al. (2022). Thinking out loud, an open-access EEG-based BCI dataset for inner speech recognition.
        Scientific Data 9, 52. doi:10.1038/s41597-022-01147-2
    """

    def __init__(
        self,
        path: str | Path = "data/nieto",
        condition: Condition = "inner",
        tmin: float = 1.0,
        tmax: float = 3.5,
        **kwargs: Any,
    ) -> None:
        super().__init__(**kwargs)
        self.path = Path(path).expanduser()
        self.condition = condition
        self.tmin = tmin
        self.tmax = tmax

    def read(self, part: Part) -> Iterator[Trials]:
        files = one_each((match[1], path) for path in files_under(self.path) if (match := _NAME.fullmatch(path.name)))
        if not files:
            raise not_found("Nieto", self.path, "sub-01_ses-01_eeg-epo.fif or the like")
        subjects = self.choose_subjects(name.partition("_")[0] for name in sorted(files))
        published = [f"{s}_{session}" for s in (subjects if self.subjects else SUBJECTS) for session in SESSIONS]
        notes = absence_notes(published, files, self.path)
        chosen = {name: files[name] for name in sorted(files) if name.partition("_")[0] in subjects}
        if part == "non_eeg":
            chosen = {name: path.with_name(f"{name}_exg-epo.fif") for name, path in chosen.items()}
            if not all(path.is_file() for path in chosen.values()):
                raise self.unavailable(part)
        for recording, path in chosen.items():
            yield self._trials(path, recording, part, [*notes])

    def _trials(self, path: Path, recording: str, part: Part, notes: list[str]) -> Trials:
        events = path.with_name(f"{recording}_events.dat")
        samples, labels, conditions = _read_events(events).T
        with reading(path, "an MNE epochs file", _ADVICE):
            epochs = mne.read_epochs(path, preload=False, verbose="error")
        if len(epochs) != len(labels):
            raise UnspokenError(f"{path} has {len(epochs)} trials, but {events.name} has {len(labels)}. {_ADVICE}")
        cued = epochs.events[:, 2] - _FIRST_TRIGGER
        if (differing := np.isin(cued, range(len(_CLASSES))) & (cued != labels)).any():
            raise UnspokenError(
                f"{events} and {path.name} disagree on the class of {differing.sum()} trials. {_ADVICE}"
            )
        if recording == "sub-03_ses-01" and len(conditions) >= MISTAKEN_TRIALS.stop:
            conditions[MISTAKEN_TRIALS] = get_args(Condition).index("visualised")
            notes.append(MISTAKE_NOTE)
        numbers = np.flatnonzero(conditions == get_args(Condition).index(self.condition))
        if not len(numbers):
            notes.append(f"Left out {recording}: it has no trial in the condition {self.condition}.")
        channels = _EYES_AND_MOUTH if part == "non_eeg" else [n for n in epochs.ch_names if not n.startswith("EXG")]
        picks = find_channels(channels, epochs.ch_names, str(path))
        start, stop = self._span(epochs, part)
        signals = np.empty((len(numbers), len(picks), stop - start), dtype=np.float32)
        with reading(path, "an MNE epochs file", _ADVICE):
            for at, number in enumerate(numbers):
                signals[at] = epochs.get_data(item=[number], verbose="error")[0, picks, start:stop] * 1e6
        return Trials.create(
            signals,
            [_CLASSES[label] for label in labels[numbers]],
            channels,
            epochs.info["sfreq"],
            subject=recording.partition("_")[0],
            recording=recording,
            classes=_CLASSES,
            numbers=numbers,
            onsets=samples[numbers] / _EVENT_SFREQ + epochs.times[start],
            notes=notes,
            session=recording.partition("_ses-")[2],
        )

    def _span(self, epochs: mne.BaseEpochs, part: Part) -> tuple[int, int]:
        seconds = (epochs.tmin, 0.0) if part == "rest" else (self.tmin, self.tmax)
        start, stop = (round((second - epochs.tmin) * epochs.info["sfreq"]) for second in seconds)
        allowed = f"in order, between {epochs.tmin:g} and {epochs.tmax:g} s"
        require(0 <= start < stop <= len(epochs.times), "dataset.tmin and tmax", allowed, seconds)
        return start, stop


def _read_events(path: Path) -> np.ndarray:
    """Each trial's sample, class and condition. The authors have written pickles, CSV and `.npy` under one name."""
    with reading(path, "a table of events", _ADVICE):
        if path.stat().st_size > MAX_EVENTS_BYTES:
            raise UnspokenError(f"{path} has more than {MAX_EVENTS_BYTES / 1e6:g} MB, too much for events. {_ADVICE}")
        content = path.read_bytes()
        if content.startswith(b"\x93NUMPY"):
            table = np.load(io.BytesIO(content), allow_pickle=False)
        elif content.startswith((b"\x80", b"cnumpy", b"ccopy_reg")):
            table = unpickle_table(content)
        else:
            table = _events_in_text(decode_text(content, path), path)
    if table.ndim != 2 or table.shape[1] not in (3, 4):
        raise UnspokenError(f"{path} must list sample, class, condition and block, but has the shape {table.shape}.")
    for column, name, n_codes in ((1, "class", len(_CLASSES)), (2, "condition", len(get_args(Condition)))):
        if wrong := np.setdiff1d(table[:, column], range(n_codes)).tolist():
            raise UnspokenError(f"{path}: {name} codes run from 0 to {n_codes - 1}, but it has {listing(wrong, 4)}.")
    if fractions := table[table[:, 0] % 1 != 0, 0].tolist():
        raise UnspokenError(f"{path}: samples are whole numbers without separators, but it has {fractions[0]}.")
    if not (np.diff(table[:, 0]) > 0).all():
        raise UnspokenError(f"{path}: the trials are not in the order of their samples. {_ADVICE}")
    return table[:, :3].astype(np.int64)


def _events_in_text(text: str, path: Path) -> np.ndarray:
    table = read_delimited(text, path, header=r"[,;\t|][ \"]*condition|condition[ \"]*[,;\t|]")
    names = []
    for spellings in (("time", "sample"), ("code", "class"), ("condition",)):
        names += [name for name in table.columns if name.lower() in spellings][:1]
    if len(names) < 3:
        raise UnspokenError(f"{path} needs the columns Time, Code and condition, but has {listing(table.columns)}.")
    return numbers_in(table, names, path)


class _Call:
    """Stands in for every class and function of a pickle, and only records what it was given."""

    args: tuple[Any, ...]
    state: Any = None

    def __new__(cls, *args: Any) -> Self:
        call = super().__new__(cls)
        call.args = args
        return call

    def __setstate__(self, state: Any) -> None:
        self.state = state


class _Recorder(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> type:
        return type(name, (_Call,), {})


def unpickle_table(content: bytes) -> np.ndarray:
    """The values of a pickled NumPy array or pandas frame of numbers. Anything else is a `ValueError`."""
    return _array(_Recorder(io.BytesIO(content), encoding="latin1").load())


def _array(call: Any) -> np.ndarray:
    kind = type(call).__name__
    if kind == "DataFrame":
        blocks, _axes = call.state["_mgr"].args
        columns: dict[int, np.ndarray] = {}
        for values, place, *_ in (block.args for block in blocks):
            positions = range(*place.args) if type(place).__name__ == "slice" else _array(place)
            columns.update(zip(positions, _array(values), strict=True))
        return np.column_stack([columns[at] for at in range(len(columns))])
    if kind == "_frombuffer":
        values, dtype, shape, order = call.args
    elif kind == "_reconstruct":
        _version, shape, dtype, by_column, values = call.state
        order = "F" if by_column else "C"
    else:
        raise ValueError(f"it holds a pickled {kind}, which was not run")
    if isinstance(values, list):  # an array of Python objects
        return np.array(values, dtype=np.float64).reshape(shape)
    if dtype.args[0][0] not in "iuf":
        raise ValueError(f"its values have the type {dtype.args[0]}")
    if isinstance(values, _Call):  # protocol 2 spells bytes as a call that encodes text
        values = values.args[0]
    values = values.encode("latin1") if isinstance(values, str) else values
    return np.frombuffer(values, dtype.state[1] + dtype.args[0]).reshape(shape, order=order)
