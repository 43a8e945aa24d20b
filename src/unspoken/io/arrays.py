"""Plain arrays, from NumPy or MATLAB: trials with labels, or one continuous `(n_channels, n_times)`."""

import re
import zipfile
from collections.abc import Collection
from dataclasses import dataclass, replace
from pathlib import Path

import mne
import numpy as np

from unspoken.errors import UnspokenError, listing, suggestion
from unspoken.io.base import (
    MAX_LOADED_BYTES,
    Continuous,
    Epoched,
    Event,
    FileOptions,
    NotARecordingError,
    Unit,
    event_name,
    explain_numpy_failure,
    load_array,
    require_size,
)
from unspoken.io.clocks import TimeColumn
from unspoken.io.events import from_array, with_events_of, with_own_events
from unspoken.io.labels import checked_labels, read_labels
from unspoken.io.metadata import RATE_KEYS, UNIT_KEYS, Sidecar, parse_unit
from unspoken.io.siblings import first_beside
from unspoken.io.table import column_key
from unspoken.io.timestamps import LOWEST_RATE

# What each variable is for, and the names by which it is found unasked.
ROLES = {
    "signals": ("signals", "data", "x", "eeg", "epochs", "trials", "arr0", "y"),
    "labels": ("labels", "label", "y", "arr1", "classlabel"),
    "sfreq": RATE_KEYS,
    "unit": UNIT_KEYS,
    "channels": ("channels", "chnames", "channelnames", "clab"),
    "events": ("events",),
    "trigger": ("trig", "trigger", "triggers"),
    "positions": ("pos", "positions", "trial"),
    "onsets": ("onsets", "onset"),
}
_SURELY_TIME = 4  # times as long as the other, an axis of a trial is not its channels
HOW_TO_NAME = "Name them in dataset.variables, as in {signals: A, labels: B, sfreq: C}."


@dataclass(frozen=True)
class Arrays:
    """A file's arrays by their role, and the `names` that they have in it."""

    path: Path
    values: dict[str, np.ndarray]
    names: dict[str, str]
    unused: list[str]
    trials_may_be_last: bool = False  # as is usual in MATLAB

    def read(self, options: FileOptions) -> Continuous | Epoched:
        path, signals = self.path, self.values["signals"]
        if signals.ndim not in (2, 3) or signals.dtype.kind not in "iuf" or not signals.size:
            problem = f"{path} holds {signals.dtype} of shape {signals.shape}, not signals."
            raise NotARecordingError(f"{problem} It also has {listing(self.unused)}. {HOW_TO_NAME}")
        notes = [f"Arrays that were not used: {listing(self.unused)}."] if self.unused else []
        sidecar = Sidecar.beside(path, notes)
        stated = [event_name(name) for name in np.ravel(self.values.get("channels", []))]
        names = stated or _given_names(options, signals.shape)
        signals = _channels_first(self._trials_first(signals, names), names, path).astype(np.float64)
        names = names or [str(row + 1) for row in range(signals.shape[-2])]
        rates = {f"array {self.names.get('sfreq', 'sfreq')}": self._rate, "JSON file": sidecar.sfreq}
        if by_clock := signals.ndim == 2 and not any(rates.values()) and clock_rate(signals):
            rates["timestamps"] = by_clock
        sfreq = options.rate(path, rates, notes)
        own = np.resize(np.ravel(self.values.get("unit", "")), len(names))
        units = [parse_unit(event_name(unit)) or sidecar.unit_of(name) for unit, name in zip(own, names, strict=True)]
        read = self._continuous if signals.ndim == 2 else self._epoched
        recording = read(signals, names, sfreq, options, units)
        recording.notes += notes
        recording.sources |= {
            "signal": f"array {self.names['signals']}",
            "rate": options.rate_source(rates),
            "unit": options.unit_source(units, f"array {self.names['unit']}" if "unit" in self.names else "a sidecar"),
        }
        return recording

    @property
    def _rate(self) -> float:
        rate = np.ravel(self.values.get("sfreq", 0))
        if len(set(rate.tolist())) != 1 or not re.fullmatch(r"[\d.e+]+", str(rate[0])):
            raise UnspokenError(f"{self.path}: {self.names['sfreq']} is not a rate in Hz. {HOW_TO_NAME}")
        return float(rate[0])

    def _trials_first(self, signals: np.ndarray, names: list[str] | None) -> np.ndarray:
        if signals.ndim != 3 or not self.trials_may_be_last:
            return signals
        n_labels = max(np.shape(self.values.get("labels", 0)), default=0)
        axes = [axis for axis in (0, 2) if n_labels in (0, signals.shape[axis])]
        if not axes and n_labels == signals.shape[1]:
            signals = signals.swapaxes(0, 1)
        axes = [axis for axis in axes if not names or len(names) in np.delete(signals.shape, axis)] or axes
        if len(axes) == 2 and n_labels:
            raise UnspokenError(
                f"{self.path} has {n_labels} labels and signals of the shape {signals.shape}, so either end may be "
                "the trials. Save another number of trials in each file."
            )
        trials = np.moveaxis(signals, 2, 0) if axes == [2] else signals
        is_time_first = not names and n_labels and trials.shape[1] > _SURELY_TIME * trials.shape[2]
        return trials.swapaxes(1, 2) if is_time_first else trials

    def _continuous(
        self, signals: np.ndarray, names: list[str], sfreq: float, options: FileOptions, units: list[Unit | None]
    ) -> Continuous:
        recording, values = from_array(signals, names, sfreq, options, units), self.values
        per_sample = [role for role in ("trigger", "labels") if np.size(values.get(role, 0)) == signals.shape[1]]
        is_open = not per_sample and not recording.events
        if "events" in values:
            events, source = _events(values["events"], self.path), f"{self.names['events']}, in samples from 0"
        elif "positions" in values and is_open:
            positions = np.ravel(values["positions"])
            labels = self._labels(len(positions)) or ["trial"] * len(positions)
            events = events_at(positions - 1, labels, self.path)
            source = f"{self.names['positions']}, in samples from 1"
        elif "onsets" in values and is_open:
            times = TimeColumn(self.path.name, self.names["onsets"], np.ravel(values["onsets"]).astype(float), 1.0)
            timed = times.interpret(signals.shape[1], sfreq, None, None, recording.notes)
            labels = self._labels(len(timed.onsets)) or ["trial"] * len(timed.onsets)
            events = events_at(np.rint(timed.onsets * sfreq), labels, self.path)
            source = f"{times.heading}, {timed.meaning}"
        elif per_sample and not recording.events and values[per_sample[0]].dtype.kind in "biuf":
            name = self.names[per_sample[0]]
            codes = values[per_sample[0]].reshape(1, -1).astype(np.float64)
            line = mne.io.RawArray(codes, mne.create_info([name], sfreq), verbose="error")
            steps = with_own_events(line, name)
            return with_events_of(recording, replace(steps, sources={"events": f"array {name}"}))
        else:
            if idle := [self.names[role] for role in ("trigger", "labels") if role in values]:
                recording.hints.append(
                    f"{listing(idle)} in {self.path.name} does not have a value for each sample. dataset.variables "
                    f"names their positions or onsets among the other arrays: {listing(self.unused)}."
                )
            return recording
        return with_events_of(recording, Continuous(recording.raw, events, sources={"events": f"array {source}"}))

    def _epoched(
        self, signals: np.ndarray, names: list[str], sfreq: float, options: FileOptions, units: list[Unit | None]
    ) -> Epoched:
        signals *= options.volts(units)
        labels, source = self._labels(len(signals)), f"array {self.names.get('labels')}"
        if not labels and (beside := find_labels_file(self.path)):
            labels, source = read_labels(beside, options.encoding, len(signals)), beside.name
            if len(labels) != len(signals):
                raise UnspokenError(
                    f"{self.path} has {len(signals)} trials, but {beside.name} has {len(labels)} labels. Give one each."
                )
        epochs = mne.EpochsArray(signals, mne.create_info(names, sfreq, "eeg"), verbose="error")
        recording = Epoched(epochs, labels, np.full(len(signals), np.nan), timed=False)
        recording.sources["events"] = source if labels else "none"
        if not labels and self.unused:
            recording.hints.append(f"It has the arrays {listing(self.unused)}. {HOW_TO_NAME}")
        return recording

    def _labels(self, n_trials: int) -> list[str]:
        if "labels" not in self.values:
            return []
        labels = self.values["labels"]
        if labels.ndim == 2 and labels.size > n_trials and np.isin(labels, (0, 1)).all():
            rows = labels if len(labels) == n_trials else labels.T
            labels = rows.argmax(axis=1) + 1 if (rows.sum(axis=1) == 1).all() else labels
        if labels.shape not in ((n_trials,), (n_trials, 1), (1, n_trials)):
            raise UnspokenError(
                f"{self.path} has {n_trials} trials, but its labels have the shape {labels.shape}. "
                "Give one label for each trial, and signals as (trials, channels, samples)."
            )
        return checked_labels(list(labels.ravel()), self.path)


def read_arrays(path: Path, options: FileOptions) -> Continuous | Epoched:
    if path.suffix.lower() != ".npz":
        return Arrays(path, {"signals": load_array(path)}, {"signals": path.stem}, []).read(options)
    with zipfile.ZipFile(path) as archive:
        require_size(path, sum(member.file_size for member in archive.infolist()), MAX_LOADED_BYTES)
    with np.load(path, allow_pickle=False) as archive:
        names = find_roles(archive.files, options.variables, path)
        if "signals" not in names:
            raise NotARecordingError(
                f"{path} has no array named {listing(ROLES['signals'][:4])}, only {listing(archive.files)}. "
                + HOW_TO_NAME
            )
        try:
            values = {role: archive[name] for role, name in names.items()}
        except ValueError as error:
            raise explain_numpy_failure(error, path) from error
        unused = [name for name in archive.files if name not in names.values()]
    return Arrays(path, values, names, unused).read(options)


def find_roles(present: Collection[str], given: dict[str, str] | None, path: Path) -> dict[str, str]:
    """The variable for each role: as `given`, or by its name. A structure's fields go with the signals in it."""
    names = dict(given or {})
    if absent := [name for name in names.values() if name not in present]:
        raise NotARecordingError(
            f"dataset.variables names {listing(absent)}, but {path} has {listing(present, 30)}."
            + suggestion(absent[0], present)
        )
    structures = {name.rpartition(".")[0] for name in present}
    holders = [one for one in structures if _named("signals", present, [one])]
    home = names["signals"].rpartition(".")[0] if "signals" in names else holders[0] if len(holders) == 1 else ""
    for role in ROLES:
        free = [name for name in present if name not in names.values()]
        if role not in names and (found := _named(role, free, [home, ""])):
            names[role] = found
    return names


def _named(role: str, present: Collection[str], structures: list[str]) -> str | None:
    by_place = {(name.rpartition(".")[0], column_key(name.rpartition(".")[2])): name for name in present}
    places = ((structure, key) for structure in structures for key in ROLES[role])
    return next((by_place[place] for place in places if place in by_place), None)


def clock_rate(signals: np.ndarray) -> float | None:
    """The rate by a row of `(n_channels, n_times)` that holds the seconds, as Simulink saves them."""
    for steps in np.diff(signals[:, :1000]):
        if len(steps) > 16 and 1e-5 < steps[0] < 1 / LOWEST_RATE and np.allclose(steps, steps[0], rtol=1e-3, atol=0):
            return round(float(1 / steps.mean()), 2)
    return None


def events_at(samples: np.ndarray, names: list[str], path: Path) -> list[Event]:
    if samples.dtype.kind not in "iuf" or not np.isfinite(samples).all() or (samples % 1).any():
        raise UnspokenError(f"{path}: the positions of its events must be whole sample numbers.")
    return sorted(Event(int(sample), name) for sample, name in zip(samples, names, strict=True) if name)


def _events(rows: np.ndarray, path: Path) -> list[Event]:
    if rows.ndim != 2 or rows.shape[1] not in (2, 3) or (rows[:, 0].astype(float) % 1).any():
        raise UnspokenError(f"{path}: each row of events must be a whole sample number and a code, as in [512, 1].")
    return sorted(Event(int(float(row[0])), event_name(row[-1])) for row in rows)


def _given_names(options: FileOptions, shape: tuple[int, ...]) -> list[str] | None:
    """`eeg_channels` name all of an array's channels, unless they are the numbers of some."""
    given = options.eeg_channels or []
    are_numbers = all(name.isdecimal() for name in given) and len(given) not in shape[-2:]
    return None if are_numbers else given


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
