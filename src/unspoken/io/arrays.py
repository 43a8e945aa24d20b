"""NumPy arrays: `(n_trials, n_channels, n_times)` with labels, or one continuous `(n_channels, n_times)`."""

import re
import zipfile
from dataclasses import replace
from pathlib import Path

import mne
import numpy as np

from unspoken.errors import UnspokenError, listing
from unspoken.io.base import (
    MAX_LOADED_BYTES,
    Continuous,
    Epoched,
    Event,
    FileOptions,
    NotARecordingError,
    event_name,
    require_size,
)
from unspoken.io.events import from_array
from unspoken.io.metadata import RATE_KEYS, UNIT_KEYS, Sidecar, parse_unit
from unspoken.io.sidecars import first_beside
from unspoken.io.table import Head, column_key

_KEYS = {
    "signals": ("signals", "data", "x", "eeg", "epochs", "trials", "arr0"),
    "labels": ("labels", "label", "y", "arr1"),
    "sfreq": RATE_KEYS,
    "unit": UNIT_KEYS,
    "channels": ("channels", "chnames", "channelnames"),
    "events": ("events",),
}
_LABEL_HEADINGS = ("label", "labels", "class")


def read_arrays(path: Path, options: FileOptions) -> Continuous | Epoched:
    arrays, unused = _archive(path) if path.suffix.lower() == ".npz" else ({"signals": _load(path)}, [])
    signals = arrays.get("signals")
    if signals is None:
        raise NotARecordingError(f"{path} has no array named {listing(_KEYS['signals'][:4])}, only {listing(unused)}.")
    if signals.ndim not in (2, 3) or signals.dtype.kind not in "iuf" or not signals.size:
        raise NotARecordingError(f"{path} holds {signals.dtype} of shape {signals.shape}, not signals.")
    notes = [f"Arrays that were not used: {listing(unused)}."] if unused else []
    sidecar = Sidecar.beside(path, notes)
    stated = {"array sfreq": float(np.ravel(arrays.get("sfreq", 0))[0]), "JSON file": sidecar.sfreq}
    sfreq = options.rate(path, stated, notes)
    names = [event_name(name) for name in np.ravel(arrays.get("channels", []))] or options.eeg_channels
    signals = _channels_first(signals, names, path).astype(np.float64)
    names = names or [str(row + 1) for row in range(signals.shape[-2])]
    own = np.resize(np.ravel(arrays.get("unit", "")), len(names))
    units = [parse_unit(event_name(unit)) or sidecar.unit_of(name) for unit, name in zip(own, names, strict=True)]
    if signals.ndim == 2:
        recording = from_array(signals, names, sfreq, options, units)
        if "events" in arrays:
            recording = Continuous(recording.raw, _events(arrays["events"], path))
        return replace(recording, notes=notes)
    signals *= options.volts(units)
    info = mne.create_info(names, sfreq, "eeg")
    labels = arrays["labels"] if "labels" in arrays else _labels_beside(path, len(signals), options)
    if labels is not None and labels.shape not in ((len(signals),), (len(signals), 1)):
        raise UnspokenError(
            f"{path} has {len(signals)} trials, but its labels have the shape {labels.shape}. "
            "Give one label for each trial, and signals as (trials, channels, samples)."
        )
    names = [] if labels is None else [event_name(label) for label in labels.ravel()]
    if unlabelled := [at + 1 for at, name in enumerate(names) if name in ("", "nan")]:
        raise UnspokenError(f"{path} has no label for trial {listing(unlabelled, 5)}. Give one for each trial.")
    epochs = mne.EpochsArray(signals, info, verbose="error")
    return Epoched(epochs, names, np.full(len(signals), np.nan), notes=notes, timed=False)


def _events(rows: np.ndarray, path: Path) -> list[Event]:
    if rows.ndim != 2 or rows.shape[1] not in (2, 3) or (rows[:, 0].astype(float) % 1).any():
        raise UnspokenError(f"{path}: each row of events must be a whole sample number and a code, as in [512, 1].")
    return sorted(Event(int(float(row[0])), event_name(row[-1])) for row in rows)


def _archive(path: Path) -> tuple[dict[str, np.ndarray], list[str]]:
    with zipfile.ZipFile(path) as archive:
        require_size(path, sum(member.file_size for member in archive.infolist()), MAX_LOADED_BYTES)
    with np.load(path, allow_pickle=False) as archive:
        present = {column_key(name): name for name in archive.files}
        used = {role: present[key] for role, keys in _KEYS.items() for key in reversed(keys) if key in present}
        try:
            arrays = {role: archive[name] for role, name in used.items()}
        except ValueError as error:
            raise _explained(error, path) from error
        return arrays, [name for name in archive.files if name not in used.values()]


def _load(path: Path) -> np.ndarray:
    try:
        return np.load(path, allow_pickle=False)
    except ValueError as error:
        raise _explained(error, path) from error


def _explained(error: ValueError, path: Path) -> UnspokenError:
    if "Object arrays" in str(error):
        return UnspokenError(
            f"{path} holds pickled Python objects, which could run code and are never loaded. "
            "Save arrays of numbers or text instead, such as labels.astype(str)."
        )
    return UnspokenError(f"{path} is cut short, damaged or not a NumPy file. Save it again.")


def _channels_first(signals: np.ndarray, names: list[str] | None, path: Path) -> np.ndarray:
    rows, columns = signals.shape[-2:]
    if names and len(names) not in (rows, columns):
        raise UnspokenError(f"{path} has the shape {signals.shape}, but there are {len(names)} channel names.")
    if not names and signals.ndim == 3 and rows > columns:
        raise UnspokenError(
            f"{path} has the shape {signals.shape}: {rows} channels of {columns} samples, or the reverse? "
            "Name the channels with dataset.eeg_channels."
        )
    return signals.swapaxes(-1, -2) if (len(names) != rows if names else rows > columns) else signals


def find_labels_file(path: Path) -> Path | None:
    stems = [f"{path.stem}{mark}labels" for mark in "_-"]
    for word in ("labels", "y"):
        renamed = re.sub(r"(?<![^\W_])(x|data|signals|eeg|epochs)(?![^\W_])", word, path.stem, count=1, flags=re.I)
        stems += [renamed] if renamed != path.stem else []
    return first_beside(path, stems, (".npy", ".txt", ".csv"))


def _labels_beside(path: Path, n_trials: int, options: FileOptions) -> np.ndarray | None:
    beside = find_labels_file(path)
    if beside is None:
        return None
    if beside.suffix.lower() == ".npy":
        labels = _load(beside)
    else:
        labels = _text_labels(Head.read(beside, options.encoding))
        labels = labels[1:] if len(labels) == n_trials + 1 and labels[0] == "y" else labels  # a heading, not a prompt
    if labels.shape[:1] != (n_trials,):
        raise UnspokenError(f"{path} has {n_trials} trials, but {beside.name} has {labels.size} labels. Give one each.")
    return labels


def _text_labels(head: Head) -> np.ndarray:
    """The column under a heading such as `label`, or else one label a line, which may hold spaces or commas."""
    header = head.first_row(lambda row: any(column_key(cell) in _LABEL_HEADINGS for cell in row))
    if header is None or len(head.rows[header]) == 1:
        whole_lines = replace(head, separator="\t", rows=[])
        return whole_lines.table(0 if header is None else header + 1, 1, [0]).texts(0).to_numpy(dtype=str)
    column = next(at for at, cell in enumerate(head.rows[header]) if column_key(cell) in _LABEL_HEADINGS)
    return head.table(header + 1, len(head.rows[header]), [column]).texts(column).to_numpy(dtype=str)
