"""Putting one subject's files together: copies, time order, and files that are a trial each."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from datetime import datetime
from typing import NamedTuple

import numpy as np

from unspoken.channels import channel_key, find_channels
from unspoken.duplicates import is_copy
from unspoken.errors import listing
from unspoken.io.timestamps import date_in_name
from unspoken.preprocessing.filters import keep_channels
from unspoken.trials import Trials

_DISTINCT_SHARE = 0.9  # of the dates; names give whole seconds, in which two trials may start
_SHORTEST_SHARE = 0.75  # of the usual length; a shorter file was broken off


@dataclass
class FileTrials:
    name: str
    suffix: str
    trials: Trials
    date: datetime | None
    probe: np.ndarray  # the start of the first trial's EEG, whichever part was read
    is_one_trial: bool


class _Original(NamedTuple):
    name: str
    n_trials: int
    probe: np.ndarray


class SubjectFiles:
    """One subject's files. Only those that are a trial each are held until the last has come."""

    def __init__(self, notes: list[str]) -> None:
        self.notes = notes
        self._originals: dict[str, list[_Original]] = {}  # by format
        self._dates: dict[str, datetime | None] = {}
        self._single: list[FileTrials] = []

    def recordings(self, files: Iterable[FileTrials]) -> Iterator[Trials]:
        for file in filter(self._admit, files):
            if file.is_one_trial:
                self._single.append(file)
            else:
                self._dates[file.name] = file.date
                yield file.trials
        yield from self._joined()

    def _joined(self) -> Iterator[Trials]:
        """The files that are a trial each, joined where their rate and channels agree."""
        dates = _best_dates({file.name: file.date for file in self._single})
        self._single = [replace(file, date=dates.get(file.name)) for file in self._single]
        if dates:
            self._single.sort(key=lambda file: file.date or datetime.min)
        alike: dict[object, list[FileTrials]] = {}
        for file in self._single:
            alike.setdefault((file.trials.sfreq, frozenset(map(channel_key, file.trials.channels))), []).append(file)
        self._single = []
        for group in alike.values():
            trials = _as_one_recording(group, len(alike) > 1, self.notes)
            self._dates[trials.recordings[0]] = group[0].date
            group.clear()
            yield trials

    def order_made(self) -> list[str]:
        """The recordings by date if all have one, else as they came."""
        dates = _best_dates(self._dates)
        return sorted(dates, key=dates.__getitem__) or list(self._dates)

    def _admit(self, file: FileTrials) -> bool:
        """Leave out a recording's export to another format. Any other copy stays, and `Dataset.load` groups it."""
        others = (other for suffix, kept in self._originals.items() if suffix != file.suffix for other in kept)
        for other in others:
            if other.n_trials == len(file.trials) and is_copy(file.probe, other.probe):
                self.notes.append(f"Left out {file.name}: it is a duplicate of {other.name} in another format.")
                return False
        self._originals.setdefault(file.suffix, []).append(_Original(file.name, len(file.trials), file.probe))
        return True


def _best_dates(own: dict[str, datetime | None]) -> dict[str, datetime]:
    """The files' own dates or those in their names, whichever tell more files apart. Empty unless all have one."""
    named = {name: date_in_name(name) for name in own}
    known = [{name: date for name, date in dates.items() if date} for dates in (own, named)]
    return max((dates for dates in known if len(dates) == len(own)), key=lambda d: len(set(d.values())), default={})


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
    trials = Trials.concatenate(cut_to_shortest(parts, notes), release=True)
    starts = np.array([file.date.timestamp() if file.date else np.nan for file in files])
    known = np.isfinite(starts).all() and len(set(starts)) >= _DISTINCT_SHARE * len(starts)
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
