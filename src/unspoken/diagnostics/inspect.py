"""What a dataset holds and what is wrong with it, before anything is trained."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any, Literal

import numpy as np
from scipy import signal

from unspoken.duplicates import Duplicates, find_duplicates
from unspoken.errors import listing
from unspoken.io.preview import Preview, preview_of_trials
from unspoken.stats.confounds import Confound, find_confounds
from unspoken.stats.levels import level_findings
from unspoken.trials import Trials

Problem = Literal["nan", "flat", "noisy"]

_FLAT, _NOISY = 0.01, 5.0  # a channel's deviation, relative to the median channel's
_PLAUSIBLE_MICROVOLTS = (0.1, 1000.0)
_PROBLEMS = {"nan": "NaN or infinite values", "flat": "Flat channels", "noisy": "Noisy channels"}


@dataclass(frozen=True)
class SubjectSummary:
    """One subject's trials. `amplitude` is the median standard deviation of a channel in a trial, in microvolts."""

    subject: str
    n_recordings: int
    n_trials: int
    classes: dict[str, int]
    amplitude: float | None


@dataclass(frozen=True)
class BadChannel:
    """A channel that has a problem in `n_trials` trials of one recording."""

    problem: Problem
    channel: str
    subject: str
    recording: str
    n_trials: int


@dataclass(frozen=True)
class Inspection:
    """What `inspect_trials` found."""

    trials: Trials
    by_subject: list[SubjectSummary]
    bad_channels: list[BadChannel]
    duplicates: Duplicates
    confounds: list[Confound]
    previews: list[Preview]

    @property
    def problems(self) -> list[str]:
        """All that needs the user's attention, in sentences."""
        found = [*self._channel_problems(), *self._subject_problems(), *level_findings(self.trials)]
        if self.duplicates.trials:
            found.append(
                f"{self.duplicates.reason} Remove the copies: they count twice, and between subjects are refused."
            )
        advice = "A decoder can score by that and not by the task."
        return found + [f"{confound.reason} {advice}" for confound in self.confounds if confound.status == "flagged"]

    @property
    def other_checks(self) -> list[str]:
        """The checks that found nothing or could not be run, in sentences."""
        found = [] if self.bad_channels else ["No channel is flat, noisy or holds NaN."]
        found += [] if self.duplicates.trials else [self.duplicates.reason]
        return found + [confound.reason for confound in self.confounds if confound.status != "flagged"]

    def as_dict(self) -> dict[str, Any]:
        trials = self.trials
        return {
            "n_trials": len(trials),
            "sfreq": trials.sfreq,
            "n_times": trials.n_times,
            "duration": trials.duration,
            "channels": list(trials.channels),
            "subjects": trials.subject_names,
            "classes": trials.class_counts,
            "by_subject": [asdict(summary) for summary in self.by_subject],
            "bad_channels": [asdict(bad) for bad in self.bad_channels],
            "duplicates": asdict(self.duplicates),
            "confounds": [asdict(confound) for confound in self.confounds],
            "sources": [{"file": one.file, "n_files": one.n_files, **one.sources} for one in self.previews],
            "problems": self.problems,
            "notes": list(trials.notes),
        }

    def _channel_problems(self) -> list[str]:
        found = []
        for problem, words in _PROBLEMS.items():
            places: dict[str, list[BadChannel]] = {}
            for bad in self.bad_channels:
                if bad.problem == problem:
                    places.setdefault(bad.channel, []).append(bad)
            channels = [
                f"{name} ({sum(bad.n_trials for bad in bads)} of {len(self.trials)} trials, "
                f"in {listing((bad.recording for bad in bads), 2)})"
                for name, bads in places.items()
            ]
            if channels:
                found.append(f"{words}: {listing(channels, 8)}. dataset.preprocessing.exclude leaves channels out.")
        return found

    def _subject_problems(self) -> list[str]:
        found = []
        low, high = _PLAUSIBLE_MICROVOLTS
        if odd := [row for row in self.by_subject if row.amplitude and not low <= row.amplitude <= high]:
            amplitudes = listing((f"{row.subject} ({row.amplitude:.3g} µV)" for row in odd), 4)
            found.append(f"Subjects with amplitudes unlike EEG: {amplitudes}. Check the unit of the files.")
        lacking = {row.subject: [name for name, count in row.classes.items() if not count] for row in self.by_subject}
        if gaps := [f"{subject} ({listing(names, 4)})" for subject, names in lacking.items() if names]:
            found.append(f"Subjects who lack a class: {listing(gaps, 6)}.")
        return found


def inspect_trials(trials: Trials, previews: Sequence[Preview] = ()) -> Inspection:
    """`previews` are those of the files. Without any, the first trials stand in."""
    deviations = np.array([_deviations(trial) for trial in trials.signals])
    return Inspection(
        trials,
        [_summarise(trials, subject, deviations) for subject in trials.subject_names],
        _bad_channels(trials, deviations),
        find_duplicates(trials),
        find_confounds(trials),
        list(previews) or [preview_of_trials(trials)],
    )


def mean_spectra(trials: Trials) -> tuple[np.ndarray, np.ndarray]:
    """Frequencies, and each class's and channel's mean power `(n_classes, n_channels, n_frequencies)` in µV²/Hz.

    A channel counts only in the trials where it holds no NaN.
    """
    n_samples = min(trials.n_times, max(2, round(2 * trials.sfreq)))
    hertz = np.fft.rfftfreq(n_samples, 1 / trials.sfreq)
    total = np.zeros((len(trials.classes), len(trials.channels), len(hertz)))
    counts = np.zeros((*total.shape[:2], 1))
    for trial, label in zip(trials.signals, trials.labels, strict=True):
        finite = np.isfinite(trial).all(axis=1)
        if finite.any():
            total[label, finite] += signal.welch(trial[finite], trials.sfreq, nperseg=n_samples)[1]
            counts[label, finite] += 1
    return hertz, total / np.where(counts > 0, counts, np.nan)


def _deviations(trial: np.ndarray) -> np.ndarray:
    with np.errstate(invalid="ignore"):
        return trial.std(axis=1, dtype=np.float64)


def _typical(deviations: np.ndarray) -> float | None:
    live = deviations[deviations > 0]
    return float(np.median(live)) if len(live) else None


def _summarise(trials: Trials, subject: str, deviations: np.ndarray) -> SubjectSummary:
    index = trials.of_subject(subject)
    counts = np.bincount(trials.labels[index], minlength=len(trials.classes)).tolist()
    classes = dict(zip(trials.classes, counts, strict=True))
    return SubjectSummary(subject, len(set(trials.recordings[index])), len(index), classes, _typical(deviations[index]))


def _bad_channels(trials: Trials, deviations: np.ndarray) -> list[BadChannel]:
    found = []
    for recording in dict.fromkeys(trials.recordings.tolist()):
        index = np.flatnonzero(trials.recordings == recording)
        own, subject = deviations[index], str(trials.subjects[index[0]])
        typical = _typical(own) or 0.0
        noisy = (own > _NOISY * typical).sum(axis=0)
        counts: dict[Problem, np.ndarray] = {
            "nan": np.isnan(own).sum(axis=0),
            "flat": (own <= _FLAT * typical).sum(axis=0),
            "noisy": noisy * (2 * noisy > len(index)),  # in fewer trials it is an artefact, not the electrode
        }
        found += [
            BadChannel(problem, trials.channels[at], subject, recording, int(n_trials[at]))
            for problem, n_trials in counts.items()
            for at in np.flatnonzero(n_trials)
        ]
    return found
