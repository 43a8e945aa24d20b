"""MNE's and EEGLAB's epochs."""

from collections import Counter
from pathlib import Path
from typing import Any

import mne
import numpy as np
from pymatreader import read_mat

from unspoken.io.base import Epoched, event_name
from unspoken.io.mne_private import event_sfreq

_EVENT_FIELDS = ("latency", "epoch", "urevent")


def from_epochs(epochs: mne.BaseEpochs) -> Epoched:
    if not epochs.preload:
        epochs = epochs.copy().drop_bad(verbose="error")  # until then `events` also lists the rejected
    names = {code: name for name, code in epochs.event_id.items()}
    samples = epochs.events[:, 0]
    onsets = samples / event_sfreq(epochs)
    if len(samples) > 1 and np.median(np.diff(np.sort(samples))) <= 1:
        onsets[:] = np.nan  # arrays that were wrapped as epochs are numbered 0, 1, 2, which says nothing about time
    reasons = Counter(log[0] for log in epochs.drop_log if log and log[0] != "IGNORED")
    return Epoched(
        epochs,
        [names[code] for code in epochs.events[:, 2]],
        onsets,
        {name: str(code) for code, name in names.items() if str(code) not in epochs.event_id},  # a name wins
        [f"MNE had already dropped {reasons.total()} epochs ({', '.join(list(reasons)[:5])})."] if reasons else [],
    )


def read_eeglab_epochs(path: Path) -> Epoched:
    eeg = read_mat(path, variable_names=["EEG", "trials", "xmin", "event", "urevent"])
    eeg = eeg.get("EEG", eeg)
    n_trials = int(eeg["trials"])
    numbered = np.column_stack([np.arange(n_trials), np.zeros(n_trials, int), np.ones(n_trials, int)])
    return label_eeglab_epochs(eeg, mne.read_epochs_eeglab(path, numbered, {"epoch": 1}, verbose="error"), path)


def label_eeglab_epochs(eeg: dict[str, Any], epochs: mne.BaseEpochs, path: Path) -> Epoched:
    """An epoch's class is the event at its time 0. MNE would join the names of all its events, and invent times."""
    n_trials, n_times, sfreq = len(epochs), len(epochs.times), epochs.info["sfreq"]
    types = [event_name(name) if np.size(name) else "" for name in field_of(eeg.get("event"), "type")]
    # Latencies count from 1 through the epochs, laid end to end.
    latencies, owners, originals = (_numbers(eeg.get("event"), key, len(types)) - 1 for key in _EVENT_FIELDS)
    owners = np.where(np.isnan(owners), latencies // n_times, owners)
    offsets = latencies - owners * n_times + float(eeg.get("xmin", 0)) * sfreq
    recorded = _numbers(eeg.get("urevent"), "latency", 0) - 1
    is_event = np.array([name not in ("", "boundary") for name in types], dtype=bool)
    members = [np.flatnonzero(is_event & (owners == epoch)) for epoch in range(n_trials)]
    locked = [own[np.abs(offsets[own]) < min(np.abs(offsets[own]).min(initial=1) + 0.5, 1.01)] for own in members]
    notes = []
    if all(len(own) == 1 for own in members) and not all(map(len, locked)):
        locked = members
        notes.append(f"Epochs of {path.name} have no event at time 0, so the only event of each is its class.")
    kept = [at for at, own in enumerate(locked) if len(own)]
    if not kept:
        return Epoched(epochs, [], np.full(n_trials, np.nan))
    if len(kept) < n_trials:
        notes.append(f"Dropped {n_trials - len(kept)} of {n_trials} epochs of {path.name}: no event at their time 0.")
    onsets = np.full(len(kept), np.nan)
    for at, event in enumerate(locked[epoch][0] for epoch in kept):
        if 0 <= originals[event] < len(recorded):  # the event as it was in the continuous recording
            onsets[at] = (recorded[int(originals[event])] - offsets[event]) / sfreq
    names = ["/".join(sorted({types[event] for event in locked[epoch]})) for epoch in kept]
    return Epoched(epochs if len(kept) == n_trials else epochs[kept], names, onsets, notes=notes)


def field_of(structures: Any, key: str) -> list[Any]:
    """One field of a MATLAB array of structures, which may hold one or none."""
    if isinstance(structures, list):
        return [structure.get(key, []) for structure in structures]
    values = structures.get(key, []) if isinstance(structures, dict) else []
    return list(values) if isinstance(values, list) or np.ndim(values) else [values]


def _numbers(structures: Any, key: str, length: int) -> np.ndarray:
    """NaN where the field is empty, and `length` of them if it is absent."""
    values = [float(np.ravel(value)[0]) if np.size(value) else np.nan for value in field_of(structures, key)]
    return np.array(values or [np.nan] * length)
