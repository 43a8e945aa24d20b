"""The structures in which EEGLAB, the BBCI toolbox and g.tec's programs keep a recording in a MATLAB file."""

from pathlib import Path
from typing import Any

import mne
import numpy as np

from unspoken.errors import UnspokenError
from unspoken.io.arrays import events_at
from unspoken.io.base import Continuous, Epoched, FileOptions, Unit, event_name
from unspoken.io.epochs import field_of, label_eeglab_epochs
from unspoken.io.events import Annotations, from_annotations, from_array, place_annotations, with_events_of
from unspoken.io.metadata import parse_unit

EEGLAB, GTEC = {"data", "srate", "chanlocs"}, {"data", "samplingfrequency"}
_BBCI_COUNT = 0.1  # microvolts, in the competitions' files of 16-bit numbers
_GTEC_REJECTS = ("ARTIFACT", "REMOVE")


def from_eeglab(eeg: dict[str, Any], path: Path, options: FileOptions) -> Continuous | Epoched:
    if isinstance(eeg["data"], str):
        raise UnspokenError(
            f"{path} keeps its signals in {eeg['data']}. Give it the extension .set, or save them in it."
        )
    signals, notes = np.atleast_2d(np.asarray(eeg["data"], dtype=np.float64)), list[str]()
    names = _names(field_of(eeg.get("chanlocs"), "labels"), len(signals), options, path)
    sfreq = options.rate(path, {"field srate": float(eeg["srate"])}, notes)
    recording: Continuous | Epoched
    if signals.ndim == 3:
        tmin, volts = float(eeg.get("xmin", 0)), options.volts([None] * len(names))
        info = mne.create_info(names, sfreq, "eeg")
        epochs = mne.EpochsArray(np.moveaxis(signals, 2, 0) * volts, info, tmin=tmin, verbose="error")
        recording = label_eeglab_epochs(eeg, epochs, path)
    else:
        recording = from_array(signals, names, sfreq, options, [None] * len(names))
        types = [event_name(name) if np.size(name) else "" for name in field_of(eeg.get("event"), "type")]
        if any(types) and options.marker_column is None:
            onsets = (np.array(field_of(eeg["event"], "latency"), dtype=np.float64) - 1) / sfreq
            lengths = [float(value) if np.size(value) else 0 for value in field_of(eeg["event"], "duration")]
            durations = np.nan_to_num(lengths or [0] * len(types)) / sfreq * np.not_equal(types, "boundary")
            events = place_annotations(recording.raw, None, Annotations(onsets, types, durations), path, notes)
            annotated = from_annotations(recording.raw, [event for event in events if event.name])
            annotated.sources["events"] = "field event"
            recording = with_events_of(recording, annotated) if annotated.events else recording
    recording.notes += notes
    recording.sources["rate"] = options.rate_source({"field srate": sfreq})
    return recording


def from_bbci_continuous(variables: dict[str, Any], path: Path, options: FileOptions) -> Continuous:
    """`cnt` is `(n_times, n_channels)`, alone or as the field `x`. `mrk` counts samples or milliseconds from 1."""
    cnt, marks, notes = variables["cnt"], variables["mrk"], list[str]()
    about = {**variables.get("nfo", {}), **(cnt if isinstance(cnt, dict) else {"x": cnt})}
    stored = np.asarray(about["x"]).reshape(len(about["x"]), -1).T
    signals = stored.astype(np.float64)
    units: list[Unit | None] = [parse_unit(about.get("yUnit"))] * len(stored)
    if stored.dtype == np.int16 and not isinstance(cnt, dict) and not options.unit:
        signals *= _BBCI_COUNT
        notes.append(f"The 16-bit numbers of cnt count {_BBCI_COUNT} µV, as in the BCI Competitions; see dataset.unit.")
    rates = {"field fs": float(about.get("fs") or marks.get("fs") or 0)}
    sfreq = options.rate(path, rates, notes)
    names = _names(list(np.ravel(about.get("clab", []))), len(signals), options, path)
    recording = from_array(signals, names, sfreq, options, units)
    if "pos" in marks:
        positions = np.ravel(marks["pos"]) * sfreq / float(marks.get("fs") or sfreq)
    else:
        positions = np.ravel(marks.get("time", [])) * sfreq / 1000
    classes = [event_name(name) for name in np.ravel(marks.get("className", about.get("classes", [])))]
    labels = _bbci_labels(marks, classes, len(positions), path)
    if n_blank := labels.count(""):
        notes.append(f"Dropped {n_blank} of {len(labels)} events of {path.name}: mrk.y gives them no class.")
    if options.marker_column is None:
        events = events_at(np.ceil(positions - 0.01) - 1, labels, path)
        recording = with_events_of(recording, Continuous(recording.raw, events, sources={"events": "structure mrk"}))
    recording.notes += notes
    recording.sources |= {"rate": options.rate_source(rates), "unit": options.unit_source(units, "field yUnit")}
    return recording


def _bbci_labels(marks: dict[str, Any], classes: list[str], n_events: int, path: Path) -> list[str]:
    """`y` has a row for each class, or one of numbers: -1 and 1, or from 1. NaN hides a test trial's."""
    codes = marks.get("y", marks.get("toe"))
    if codes is None:
        return ["trial"] * n_events
    codes = np.asarray(codes, dtype=np.float64)
    if not n_events or codes.size % n_events:
        raise UnspokenError(f"{path}: mrk has {n_events} events, but its y has the shape {codes.shape}.")
    if codes.size > n_events:
        rows = codes if codes.shape[-1] == n_events else codes.T
        codes = np.where((rows > 0).sum(axis=0) == 1, np.nan_to_num(rows).argmax(axis=0) + 1, np.nan)
    codes = np.ravel(codes)
    known = set(codes[np.isfinite(codes)].tolist())
    named = dict(enumerate(classes, 1))
    if -1 in known and known <= {-1, 1}:
        named = dict(zip((-1, 1), classes, strict=False))
    named = named if known <= set(named) else {}
    return ["" if np.isnan(code) else named.get(code) or event_name(code) for code in codes.tolist()]


def from_gtec(structure: dict[str, Any], path: Path, options: FileOptions) -> Continuous | Epoched:
    """g.BSanalyze's `data` is `(n_trials, n_times, n_channels)`, and `attribute` has a row of flags for each name."""
    signals, notes = np.asarray(structure["data"], dtype=np.float64), list[str]()
    rates = {"field samplingfrequency": float(structure["samplingfrequency"])}
    sfreq = options.rate(path, rates, notes)
    names = _names(list(np.ravel(structure.get("channelname", []))), signals.shape[-1], options, path)
    sources = {"rate": options.rate_source(rates)}
    if signals.ndim == 2:
        recording = from_array(signals.T, names, sfreq, options, [None] * len(names))
        recording.notes += notes
        recording.sources |= sources
        return recording
    attributes = [event_name(name) for name in np.ravel(structure.get("attributename", []))]
    flags = np.reshape(structure.get("attribute", []), (len(attributes), len(signals))) > 0
    labels = ["/".join(np.compress(own, attributes)) for own in flags.T] if attributes else []
    is_rejected = flags[np.isin(attributes, _GTEC_REJECTS)].any(axis=0)
    if is_rejected.any():
        labels = np.where(is_rejected, "", labels).tolist()
        notes.append(f"Dropped {is_rejected.sum()} of {len(signals)} trials of {path.name}: marked as artifacts.")
    volts, tmin = options.volts([None] * len(names)), -float(structure.get("pretrigger") or 0) / sfreq
    info = mne.create_info(names, sfreq, "eeg")
    epochs = mne.EpochsArray(signals.swapaxes(1, 2) * volts, info, tmin=tmin, verbose="error")
    sources["events"] = "field attribute"
    return Epoched(epochs, labels if any(labels) else [], np.full(len(signals), np.nan), notes=notes, sources=sources)


def _names(stated: list[Any], n_channels: int, options: FileOptions, path: Path) -> list[str]:
    names = [event_name(name) for name in stated if np.size(name)]
    if any(names) and len(names) != n_channels:
        raise UnspokenError(f"{path} has {n_channels} channels, but {len(names)} channel names. Save it again.")
    if not any(names) and len(options.eeg_channels or []) == n_channels:
        return options.eeg_channels or []
    return [name or str(at) for at, name in enumerate(names or [""] * n_channels, 1)]
