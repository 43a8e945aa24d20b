"""Putting one subject's files together: copies, time order, and files that are a trial each."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import datetime

import numpy as np

from unspoken.channels import channel_key, find_channels
from unspoken.datasets.preprocessing import keep_channels
from unspoken.errors import listing
from unspoken.trials import Trials

_SAME_SIGNAL = 0.999
_SHORTEST_SHARE = 0.75  # of the usual length; a shorter file was broken off


@dataclass
class FileTrials:
    name: str
    suffix: str
    trials: Trials
    date: datetime | None
    fingerprint: np.ndarray  # of the first trial's EEG, whichever part was read
    is_one_trial: bool


def gather(files: list[FileTrials], notes: list[str]) -> list[Trials]:
    """A subject's recordings in the order made: by date if all have one, else by name. Adds to `notes`."""
    files = _settle_copies(files, notes)
    if all(file.date for file in files):
        files.sort(key=lambda file: file.date or datetime.min)
    alike: dict[object, list[FileTrials]] = {}
    for file in files:
        if file.is_one_trial:
            alike.setdefault((file.trials.sfreq, frozenset(map(channel_key, file.trials.channels))), []).append(file)
    joined = [_as_one_recording(group, len(alike) > 1, notes) for group in alike.values()]
    return [file.trials for file in files if not file.is_one_trial] + joined


def _settle_copies(files: list[FileTrials], notes: list[str]) -> list[FileTrials]:
    """Leave out a recording's export to another format. A plain copy stays for `inspect` to show, but cannot leak."""
    kept: list[FileTrials] = []
    for file in files:
        original = next((other for other in kept if _same_signal(file, other)), None)
        if original and original.suffix != file.suffix:
            notes.append(f"Left out {file.name}: it is a duplicate of {original.name} in another format.")
            continue
        if original:
            notes.append(f"{file.name} is a duplicate of {original.name}; splits keep their trials together.")
            file.trials = replace(file.trials, parents=original.trials.parents)
        kept.append(file)
    return kept


def _same_signal(file: FileTrials, other: FileTrials) -> bool:
    comparable = len(file.trials) == len(other.trials) and len(file.fingerprint) == len(other.fingerprint)
    return comparable and file.fingerprint @ other.fingerprint > _SAME_SIGNAL


def _as_one_recording(files: list[FileTrials], name_by_file: bool, notes: list[str]) -> Trials:
    usual = np.median([file.trials.n_times for file in files])
    if short := [file.name for file in files if file.trials.n_times < _SHORTEST_SHARE * usual]:
        notes.append(
            f"Dropped {len(short)} of {len(files)} trials that are much shorter than the usual "
            f"{usual / files[0].trials.sfreq:g} s: {listing(short, 4)}."
        )
        files = [file for file in files if file.name not in short]
    first = files[0].trials
    parts = [keep_channels(f.trials, find_channels(first.channels, f.trials.channels, f.name)) for f in files]
    trials = Trials.concatenate(cut_to_shortest(parts, notes))
    starts = np.array([file.date.timestamp() if file.date else np.nan for file in files])
    known = np.isfinite(starts).all() and len(set(starts)) == len(starts)
    return replace(
        trials,
        recordings=np.full(len(trials), files[0].name if name_by_file else first.subjects[0]),
        onsets=starts - starts[0] if known else np.full(len(trials), np.nan),
    )


def cut_to_shortest(parts: Iterable[Trials], notes: list[str]) -> list[Trials]:
    """Trials of one length, so that length cannot tell the classes apart."""
    parts = list(parts)
    lengths = [part.n_times for part in parts if len(part)]
    if len(set(lengths)) < 2 or len({part.sfreq for part in parts}) > 1:
        return parts
    sfreq = parts[0].sfreq
    notes.append(f"Cut trials of up to {max(lengths) / sfreq:g} s to the shortest, {min(lengths) / sfreq:g} s.")
    return [replace(part, signals=part.signals[:, :, : min(lengths)]) for part in parts]
