"""Any dataset of MOABB, with the trials that it cuts into windows kept together."""

from collections.abc import Iterator
from typing import Any

import mne
import numpy as np

from unspoken.datasets import asu, nieto
from unspoken.datasets.base import Dataset, Part
from unspoken.errors import UnspokenError, import_extra, require, suggestion
from unspoken.trials import Trials

_ASU_TASKS = {
    "Nguyen2017_V": "vowels",
    "Nguyen2017_S": "short_words",
    "Nguyen2017_L": "long_words",
    "Nguyen2017_SL": "short_long_words",
}
_ASU_WINDOWS = 3  # MOABB presents this many overlapping windows of each ASU trial as trials
_PLAUSIBLE_MICROVOLTS = (0.1, 1e4)


class MOABB(Dataset):
    """A dataset of `moabb.datasets`, which MOABB downloads into its own folder.

    Args:
        name: The dataset's class, such as `Nguyen2017_L` or `AguileraRodriguez2025`.
        tmin: The start of a trial in seconds after its event; by default the dataset's own.
        tmax: Its end, which is excluded; by default the dataset's own.
        drop_bad: Drop the trials that MOABB marks as bad, as its paradigms do.
    """

    def __init__(
        self, name: str, tmin: float | None = None, tmax: float | None = None, drop_bad: bool = True, **kwargs: Any
    ) -> None:
        super().__init__(**kwargs)
        self.name = name
        self.tmin = tmin
        self.tmax = tmax
        self.drop_bad = drop_bad

    def read(self, part: Part) -> Iterator[Trials]:
        if part == "rest":
            raise self.unavailable(part)
        source = self._source()
        # MOABB numbers ASU's subjects within each task, so that its subject 1 is three different people.
        names = asu.TASKS[_ASU_TASKS[self.name]].subjects if self.name in _ASU_TASKS else map(str, source.subject_list)
        numbers = dict(zip(names, source.subject_list, strict=True))
        for subject in self.choose_subjects(numbers):
            try:
                with mne.use_log_level("error"):
                    sessions = source.get_data([numbers[subject]])[numbers[subject]]
            except Exception as error:  # each of MOABB's readers and downloaders has its own
                raise UnspokenError(f"MOABB could not load subject {subject} of {self.name}: {error}") from error
            for session, runs in sessions.items():
                for run in list(runs):
                    yield self._trials(source, runs.pop(run), subject, f"{subject}/{session}/{run}", part)

    def _source(self) -> Any:
        module = import_extra("moabb.datasets", "moabb", "The MOABB dataset")
        known = {name: found for name, found in vars(module).items() if hasattr(found, "get_data")}
        if self.name not in known:
            raise UnspokenError(f"dataset.name: moabb.datasets has no {self.name!r}.{suggestion(self.name, known)}")
        return known[self.name]()

    def _trials(self, source: Any, raw: mne.io.BaseRaw, subject: str, recording: str, part: Part) -> Trials:
        kinds = ("eog", "emg", "ecg") if part == "non_eeg" else ("eeg",)
        picks = [at for at, kind in enumerate(raw.get_channel_types()) if kind in kinds]
        if not picks:
            raise self.unavailable(part) if part == "non_eeg" else UnspokenError(f"{self.name} has no EEG channel.")
        sfreq, marks = raw.info["sfreq"], raw.annotations
        tmin, tmax = (own if s is None else s for s, own in zip((self.tmin, self.tmax), source.interval, strict=True))
        n_times = round((tmax - tmin) * sfreq)
        require(n_times > 0, "dataset.tmax", f"after tmin, {tmin:g} s", tmax)
        samples = np.round((marks.onset - raw.first_time) * sfreq).astype(int)
        is_trial = np.isin(marks.description.tolist(), list(source.event_id))
        # MOABB's annotations begin where its own interval does, not at the event.
        events = samples[is_trial] - int(source.interval[0] * sfreq)
        starts = events + round(tmin * sfreq)
        labels, notes = marks.description[is_trial].tolist(), []
        if (self.name, recording) == ("Nieto2022", "3/1/0"):
            mistaken = labels[nieto.MISTAKEN_TRIALS]
            labels[nieto.MISTAKEN_TRIALS] = [label.replace("inner/", "visualized/") for label in mistaken]
            notes.append(nieto.MISTAKE_NOTE)
        parents = self._parents(starts, n_times, labels)  # before any trial is dropped, while positions still count
        bad = np.zeros(len(starts), dtype=bool)
        for first, seconds, description in zip(samples, marks.duration, marks.description, strict=True):
            if self.drop_bad and description.lower().startswith("bad"):
                bad |= (starts < first + seconds * sfreq) & (first < starts + n_times)
        outside = (starts < 0) | (starts + n_times > raw.n_times)
        for dropped, reason in ((outside, "they run past the recording"), (bad & ~outside, "MOABB marks them as bad")):
            if dropped.any():
                notes.append(f"Dropped {dropped.sum()} of {len(starts)} trials of recording {recording}: {reason}.")
        numbers = np.flatnonzero(~bad & ~outside)
        signals = np.empty((len(numbers), len(picks), n_times), dtype=np.float32)
        for at, start in enumerate(starts[numbers]):
            signals[at] = raw.get_data(picks, start, start + n_times, verbose="error") * source.unit_factor
        stitched = _is_stitched(raw, events)
        if stitched and not signals.any(axis=1).all():
            raise UnspokenError(
                f"{self.name} stores only its trials, and {tmin:g} to {tmax:g} s reaches into the zeros between them. "
                "Narrow dataset.tmin and tmax."
            )
        low, high = _PLAUSIBLE_MICROVOLTS
        if len(signals) and not low < (deviation := np.median(signals.std(axis=2))) < high:
            notes.append(f"Recording {recording} varies by {deviation:.2g} µV: MOABB's unit for it is probably wrong.")
        return Trials.create(
            signals,
            [labels[number] for number in numbers],
            [raw.ch_names[pick] for pick in picks],
            sfreq,
            subject=subject,
            recording=recording,
            classes=list(source.event_id),
            numbers=numbers,
            parents=parents[numbers],
            onsets=None if stitched else starts[numbers] / sfreq,
            notes=notes,
        )

    def _parents(self, starts: np.ndarray, n_times: int, labels: list[str]) -> np.ndarray:
        """The position of the first of the events that belong together, for each event."""
        positions = np.arange(len(starts))
        if self.name not in _ASU_TASKS:
            overlaps = np.diff(starts, prepend=-np.inf) < n_times
            return np.maximum.accumulate(np.where(overlaps, 0, positions))
        parents = positions - positions % _ASU_WINDOWS
        if len(labels) % _ASU_WINDOWS or [labels[parent] for parent in parents] != labels:
            raise UnspokenError(
                f"This MOABB release does not cut {self.name} into {_ASU_WINDOWS} windows a trial, so they cannot be "
                "kept together. Use unspoken.datasets.ASU."
            )
        return parents


def _is_stitched(raw: mne.io.BaseRaw, events: np.ndarray) -> bool:
    """Whether MOABB joined stored trials with zeros between them. Their order then says nothing about time."""
    inner = events[(events > 0) & (events <= raw.n_times)]
    return bool(len(inner)) and not any(raw.get_data(start=event - 1, stop=event).any() for event in inner)
