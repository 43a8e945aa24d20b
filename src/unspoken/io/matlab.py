"""MATLAB files: which layout one has, and FieldTrip's raw data structure and the BBCI toolbox's epochs.

MNE's reader of FieldTrip needs the variable's name and trials of one length.
"""

import re
import zipfile
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import mne
import numpy as np
from pymatreader import read_mat

from unspoken.errors import UnspokenError, listing
from unspoken.io.arrays import HOW_TO_NAME, Arrays, clock_rate, find_roles
from unspoken.io.base import Continuous, Epoched, FileOptions, NoMarkerError, NotARecordingError, event_name, reading
from unspoken.io.events import from_array
from unspoken.io.matlab_layouts import EEGLAB, GTEC, from_bbci_continuous, from_eeglab, from_gtec
from unspoken.io.metadata import Sidecar, parse_unit

SHUFFLED_REPETITIONS = (
    "In track 3 of the BCI Competition 2020, each cue was followed by four repetitions, which were released shuffled. "
    "No split can keep them together, so scores are probably too high."
)
_TRACK_3 = ("epo_train", "epo_validation", "epo_test")
_FIELDTRIP, _BBCI = {"trial", "time", "label"}, {"x", "fs", "clab"}
_MAX_SHEET_BYTES = 10**7


def read_matlab(path: Path, options: FileOptions) -> Continuous | Epoched:
    variables = {name: value for name, value in read_mat(path, ignore_fields=["previous"]).items() if name[0] != "_"}
    structures = {name: value for name, value in variables.items() if isinstance(value, dict)}
    layouts = (_FIELDTRIP, _BBCI, EEGLAB, GTEC)
    found = [name for name, fields in structures.items() if any(set(fields) >= layout for layout in layouts)]
    if set(variables) >= EEGLAB:
        structures, found = {"EEG": variables}, ["EEG"]
    if "cnt" in variables and "mrk" in structures:
        found = ["cnt", *(name for name in found if name != "cnt")]
    if options.variables:
        found = [name for name in found if options.variables == {"signals": name}]
    if not found:
        return _plain_arrays(_flat(variables, ""), path, options)
    if len(found) > 1:
        raise UnspokenError(
            f"{path} holds several structures of EEG: {listing(found)}. "
            f"Choose one with dataset.variables, as in {{signals: {found[0]}}}."
        )
    name = found[0]
    recording: Continuous | Epoched
    if name == "cnt" and "mrk" in structures:
        recording = from_bbci_continuous(variables, path, options)
    elif set(structures[name]) >= _FIELDTRIP:
        recording = _fieldtrip(structures[name], path, options)
    elif set(structures[name]) >= _BBCI:
        recording = _bbci(structures[name], name, path, options)
    elif set(structures[name]) >= EEGLAB:
        recording = from_eeglab(structures[name], path, options)
    else:
        recording = from_gtec(structures[name], path, options)
    unstated = {"events": f"structure {name}", "rate": f"structure {name}", "unit": options.unit_source([], "")}
    recording.sources = unstated | recording.sources | {"signal": f"variable {name}"}
    return recording


def _flat(content: Any, name: str) -> dict[str, np.ndarray]:
    """Every array by its path, as in `run.X`, or `runs.2.X` in the second cell."""
    if isinstance(content, list) and content and all(isinstance(item, dict) for item in content):
        content = dict(enumerate(content, 1))
    if isinstance(content, dict):
        parts = (_flat(value, f"{name}.{key}".removeprefix(".")) for key, value in content.items())
        return {key: array for part in parts for key, array in part.items()}
    try:
        return {name: np.asarray(content)}
    except ValueError:  # cells of different sizes
        return {name: np.empty(len(content), dtype=object)}


def _plain_arrays(arrays: dict[str, np.ndarray], path: Path, options: FileOptions) -> Continuous | Epoched:
    names = find_roles(arrays, options.variables, path)
    values = {role: arrays[name] for role, name in names.items()}
    signals = values.get("signals", np.zeros(0))
    has_rate = "sfreq" in names or options.sfreq or options.usual_sfreq or Sidecar.beside(path, []).sfreq
    if signals.ndim == 2 and signals.dtype.kind == "f":
        has_rate = has_rate or clock_rate(signals if len(signals) < signals.shape[1] else signals.T)
    if signals.ndim not in (2, 3) or not has_rate:
        held = listing((f"{name} ({' x '.join(map(str, array.shape or [1]))})" for name, array in arrays.items()), 30)
        raise NotARecordingError(
            f"{path} holds no FieldTrip structure, none of EEGLAB, BBCI or g.tec, and no signals with a rate under "
            f"names that are known; its variables are {held}. {HOW_TO_NAME} dataset.sfreq also gives the rate."
        )
    unused = [name for name in arrays if name not in names.values()]
    return Arrays(path, values, names, unused, trials_may_be_last=True).read(options)


def _fieldtrip(data: dict[str, Any], path: Path, options: FileOptions) -> Continuous | Epoched:
    channels = np.atleast_1d(data["label"]).tolist()
    single = np.ndim(data["time"][0]) == 0
    times = [np.asarray(time) for time in ([data["time"]] if single else data["time"])]
    trials = [data["trial"]] if single else data["trial"]
    trials = [np.reshape(trial, (len(channels), len(time))) for trial, time in zip(trials, times, strict=True)]
    sfreq = float(data.get("fsample") or round(1 / np.diff(times[0]).mean(), 6))
    header = data["hdr"] if isinstance(data.get("hdr"), dict) else {}
    stated = dict(zip(*(np.ravel(header.get(key, [])) for key in ("label", "chanunit")), strict=False))
    units = [parse_unit(stated.get(name)) for name in channels]
    info, volts = mne.create_info(channels, sfreq, "eeg"), options.volts(units)
    unit = {"unit": options.unit_source(units, "field hdr.chanunit")}
    if single and "trialinfo" not in data:
        recording = from_array(trials[0], channels, sfreq, options, units)
        recording.sources |= unit
        return recording
    firsts = np.array([round(time[0] * sfreq) for time in times])
    start, stop = firsts.max(), (firsts + [len(time) for time in times]).min()
    if start >= stop:
        raise UnspokenError(f"{path}: its trials have no stretch of time in common. Align them with ft_redefinetrial.")
    signals = np.array([trial[:, start - first : stop - first] for trial, first in zip(trials, firsts, strict=True)])
    epoched = Epoched(
        mne.EpochsArray(signals * volts, info, tmin=start / sfreq, verbose="error"),
        _trialinfo(data, len(trials), options, path),
        np.full(len(trials), np.nan),
        sources=unit | {"events": f"column {options.marker_column or 1} of trialinfo"},
    )
    if options.marker_column is None and np.size(data.get("trialinfo", ())) > len(trials):
        epoched.notes.append("The classes are column 1 of trialinfo; dataset.marker_column chooses another.")
    if "sampleinfo" in data:
        epoched.onsets = (np.reshape(data["sampleinfo"], (len(trials), 2))[:, 0] - 1 - firsts) / sfreq
    if any(len(time) != stop - start for time in times):
        epoched.notes.append(f"Cut the trials of {path.name} to the {start / sfreq:g} to {stop / sfreq:g} s all have.")
    return epoched


def _trialinfo(data: dict[str, Any], n_trials: int, options: FileOptions, path: Path) -> list[str]:
    if "trialinfo" not in data:
        return []
    table = np.reshape(data["trialinfo"], (1, -1)) if n_trials == 1 else np.atleast_1d(data["trialinfo"])
    if len(table) != n_trials:
        raise UnspokenError(f"{path} has {n_trials} trials but {len(table)} rows of trialinfo. Give one for each.")
    table = table.reshape(n_trials, -1)
    column, columns = options.marker_column or "1", [str(at + 1) for at in range(table.shape[1])]
    if column not in columns:
        raise NoMarkerError(
            f"dataset.marker_column must be a column of trialinfo ({listing(columns)}), but is {column!r}."
        )
    return [event_name(value) for value in table[:, columns.index(column)]]


def _bbci(epo: dict[str, Any], variable: str, path: Path, options: FileOptions) -> Epoched:
    """`x` is `(n_times, n_channels, n_trials)`, `t` is in milliseconds, and `y` has a row for each class."""
    channels, signals = np.ravel(epo["clab"]).tolist(), np.asarray(epo["x"], dtype=np.float64)
    times = np.ravel(epo.get("t", []))
    if signals.ndim == 2 and (len(channels) == 1 or len(times)):  # MATLAB and its readers drop axes of length 1
        signals = signals.reshape(len(signals), len(channels), -1)
    if signals.ndim != 3 or signals.shape[1] != len(channels) or len(times) not in (0, len(signals)):
        raise UnspokenError(
            f"{path}: {variable}.x has the shape {signals.shape}, not (samples, {len(channels)} channels, trials). "
            "Save it as BBCI epochs."
        )
    n_trials, notes = signals.shape[2], [SHUFFLED_REPETITIONS] if variable in _TRACK_3 else []
    sfreq = options.rate(path, {"field fs": float(epo["fs"])}, notes)
    classes = [event_name(name) for name in np.ravel(epo.get("className", []))]
    sheet = answer_sheet(path) if variable == "epo_test" else None
    numbers = _answers(sheet, path, n_trials) if sheet else _class_numbers(epo.get("y", []), n_trials, path)
    if classes and numbers and not 1 <= min(numbers) <= max(numbers) <= len(classes):
        raise UnspokenError(f"{sheet or path} numbers up to {max(numbers)} classes, but {listing(classes)} are named.")
    if variable == "epo_test" and not sheet and len(set(numbers)) < 2:
        raise NotARecordingError(f"{path} has no labels. Put Track3_Answer Sheet_Test.xlsx beside it.")
    classes = classes or [str(number + 1) for number in range(max(numbers, default=0))]
    volts = options.volts([parse_unit(epo.get("yUnit"))] * len(channels))
    info, tmin = mne.create_info(channels, sfreq, "eeg"), times[0] / 1000 if len(times) else 0
    epochs = mne.EpochsArray(signals.T * volts, info, tmin=tmin, verbose="error")
    codes = {name: str(number) for number, name in enumerate(classes, 1) if str(number) not in classes}
    sources = {
        "events": sheet.name if sheet else "field y",
        "rate": options.rate_source({"field fs": sfreq}),
        "unit": options.unit_source([parse_unit(epo.get("yUnit"))], "field yUnit"),
    }
    names = [classes[number - 1] for number in numbers]
    return Epoched(epochs, names, np.full(n_trials, np.nan), codes, notes, sources=sources)


def _class_numbers(marks: Any, n_trials: int, path: Path) -> list[int]:
    """Each trial's class, from 1; none if the labels were blanked."""
    marks = np.nan_to_num(np.asarray(marks, dtype=np.float64))
    if not marks.any():
        return []
    marks = marks.reshape(-1, 1) if n_trials == 1 else np.atleast_2d(marks)
    marks = marks if marks.shape[1] == n_trials else marks.T
    if marks.shape[1] != n_trials or ((marks != 0).sum(axis=0) != 1).any() or not np.isin(marks, (0, 1)).all():
        raise UnspokenError(f"{path}: y must have a row for each class, and a single 1 for each of {n_trials} trials.")
    return (marks.argmax(axis=0) + 1).tolist()


def answer_sheet(path: Path) -> Path | None:
    return next(path.parent.glob("Track3*.xlsx"), None)


def _answers(sheet: Path, path: Path, n_trials: int) -> list[int]:
    """The test labels of track 3. From column B on, each subject has a column of trial numbers and one of classes."""
    with reading(sheet, "the competition's answer sheet"), zipfile.ZipFile(sheet) as workbook:
        with workbook.open("xl/worksheets/sheet1.xml") as file:
            cells = ElementTree.fromstring(file.read(_MAX_SHEET_BYTES)).iterfind(".//{*}c")
        columns: dict[int, list[int]] = {}
        for cell in cells:
            if cell.get("t", "n") == "n" and (value := cell.findtext("{*}v")):
                letters = cell.attrib["r"].rstrip("0123456789")
                column = sum((ord(letter) - ord("A") + 1) * 26**at for at, letter in enumerate(reversed(letters)))
                columns.setdefault(column, []).append(round(float(value)))
    subject = int(match[1]) if (match := re.search(r"Sample(\d+)", path.name, re.I)) else 0
    numbers, answers = columns.get(2 * subject, []), columns.get(2 * subject + 1, [])
    if numbers != list(range(1, n_trials + 1)) or len(answers) != n_trials or min(answers) < 1:
        raise UnspokenError(f"{sheet} does not list the {n_trials} trials of {path.name}. Use both as published.")
    return answers
