"""Any dataset of MOABB, with the trials that it cuts into windows kept together."""

from collections.abc import Collection, Iterator
from dataclasses import replace
from typing import Any

import mne
import numpy as np

from unspoken.datasets import asu, nieto
from unspoken.datasets.base import Dataset, Part
from unspoken.errors import UnspokenError, import_extra, listing, require, suggestion
from unspoken.trials import Trials

_ASU_TASKS = {
    "Nguyen2017_V": "vowels",
    "Nguyen2017_S": "short_words",
    "Nguyen2017_L": "long_words",
    "Nguyen2017_SL": "short_long_words",
}
_ASU_WINDOWS = 3  # MOABB presents this many overlapping windows of each ASU trial as trials
_AGUILERA = "AguileraRodriguez2025"
_AGUILERA_IMAGERY = 1.4  # seconds from one beep to the next; in session 2, speech aloud follows
_AGUILERA_CUE = 3.0  # seconds; closer events of one word repeat one cue, even if a marker between them is lost
_MOST_SCALE_RATIO = 300  # between sessions; beyond it, only a wrong unit is plausible
_PLAUSIBLE_MICROVOLTS = (0.1, 1e4)


class MOABB(Dataset):
    """A dataset of `moabb.datasets`, which MOABB downloads into its own folder.

    Args:
        name: The dataset's class, such as `Nguyen2017_L` or `AguileraRodriguez2025`.
        tmin: The start of a trial in seconds after its event; by default the dataset's own.
        tmax: Its end, which is excluded; by default the dataset's own, and 1.4 for `AguileraRodriguez2025`.
        drop_bad: Drop the trials that MOABB marks as bad, as its paradigms do.
        sessions: The sessions to load, by MOABB's names; by default all.

    Of `Nieto2022` only inner speech is loaded, unless `classes` names others, such as `pronounced/up`.

    Example:
        >>> dataset = MOABB("AguileraRodriguez2025", sessions=[1], subjects=[1, 2])
        >>> trials = dataset.load()  # doctest: +SKIP
    """

    def __init__(
        self,
        name: str,
        tmin: float | None = None,
        tmax: float | None = None,
        drop_bad: bool = True,
        sessions: list[str | int] | None = None,
        **kwargs: Any,
    ) -> None:
        super().__init__(**kwargs)
        self.name = name
        self.tmin = tmin
        self.tmax = tmax
        self.drop_bad = drop_bad
        require(sessions is None or sessions, "dataset.sessions", "a list of sessions, or null for all", sessions)
        self.sessions = sessions and [str(session) for session in sessions]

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
            self._require_sessions(sessions, f"Subject {subject} of {self.name}")
            scales: dict[str, float] = {}
            for session in (name for name in sessions if not self.sessions or name in self.sessions):
                for run in list(sessions[session]):
                    trials = self._trials(
                        source, sessions[session].pop(run), subject, f"{subject}/{session}/{run}", part
                    )
                    if part == "task" and len(trials) and (scale := float(np.median(trials.signals[:20].std(axis=2)))):
                        scales[session] = scale
                        self._refuse_other_scales(scales, subject)
                    yield replace(trials, sessions=np.full(len(trials), session))

    def _require_sessions(self, available: Collection[str], whose: str) -> None:
        if absent := [name for name in self.sessions or [] if name not in available]:
            raise UnspokenError(
                f"dataset.sessions: {whose} has no session {absent[0]}. Choose from {listing(available)}."
            )

    def _refuse_other_scales(self, scales: dict[str, float], subject: str) -> None:
        low, high = min(scales, key=scales.__getitem__), max(scales, key=scales.__getitem__)
        if scales[high] > _MOST_SCALE_RATIO * scales[low]:
            raise UnspokenError(
                f"The sessions of subject {subject} of {self.name} differ in scale: session {low} varies by "
                f"{scales[low]:.2g} µV and session {high} by {scales[high]:.2g} µV, so MOABB has a unit wrong. "
                f"Load one of them, as with --dataset.sessions='[{low}]'."
            )

    def _source(self) -> Any:
        module = import_extra("moabb.datasets", "moabb", "The MOABB dataset")
        known = {name: found for name, found in vars(module).items() if hasattr(found, "get_data")}
        if self.name not in known:
            raise UnspokenError(f"dataset.name: moabb.datasets has no {self.name!r}.{suggestion(self.name, known)}")
        if self.name == _AGUILERA and self.sessions:  # spares the download of the other
            self._require_sessions(("1", "2"), self.name)
            return known[self.name](sessions=sorted(set(map(int, self.sessions))))
        return known[self.name]()

    def _trials(self, source: Any, raw: mne.io.BaseRaw, subject: str, recording: str, part: Part) -> Trials:
        kinds = ("eog", "emg", "ecg") if part == "non_eeg" else ("eeg",)
        picks = [at for at, kind in enumerate(raw.get_channel_types()) if kind in kinds]
        if not picks:
            raise self.unavailable(part) if part == "non_eeg" else UnspokenError(f"{self.name} has no EEG channel.")
        sfreq, marks = raw.info["sfreq"], raw.annotations
        interval = (0, _AGUILERA_IMAGERY) if self.name == _AGUILERA else source.interval
        tmin, tmax = (
            own if given is None else given for given, own in zip((self.tmin, self.tmax), interval, strict=True)
        )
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
        if self.name == _AGUILERA and recording.split("/")[1] == "2" and tmax > _AGUILERA_IMAGERY:
            notes.append(
                f"In session 2 the word is spoken aloud after {_AGUILERA_IMAGERY} s, and the trials include that."
            )
        classes = list(source.event_id)
        if self.name == "Nieto2022" and not self.classes:
            classes = [name for name in classes if name.startswith("inner/")]
            notes.append("Only inner speech is loaded; dataset.classes can name pronounced/ and visualized/ classes.")
        parents = self._parents(starts, n_times, labels, sfreq)  # before any is dropped, while positions count
        bad = np.zeros(len(starts), dtype=bool)
        for first, seconds, description in zip(samples, marks.duration, marks.description, strict=True):
            if self.drop_bad and description.lower().startswith("bad"):
                bad |= (starts < first + seconds * sfreq) & (first < starts + n_times)
        outside = (starts < 0) | (starts + n_times > raw.n_times)
        for dropped, reason in ((outside, "they run past the recording"), (bad & ~outside, "MOABB marks them as bad")):
            if dropped.any():
                notes.append(f"Dropped {dropped.sum()} of {len(starts)} trials of recording {recording}: {reason}.")
        numbers = np.flatnonzero(~bad & ~outside & np.isin(labels, classes))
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
            classes=classes,
            numbers=numbers,
            parents=parents[numbers],
            onsets=None if stitched else starts[numbers] / sfreq,
            notes=notes,
        )

    def _parents(self, starts: np.ndarray, n_times: int, labels: list[str], sfreq: float) -> np.ndarray:
        """The position of the first of the events that belong together, for each event."""
        positions = np.arange(len(starts))
        if self.name not in _ASU_TASKS:
            gaps = np.diff(starts, prepend=-np.inf)
            joins = gaps < n_times
            if self.name == _AGUILERA:
                joins |= (gaps < _AGUILERA_CUE * sfreq) & (np.array(labels) == np.roll(labels, 1))
            return np.maximum.accumulate(np.where(joins, 0, positions))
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
