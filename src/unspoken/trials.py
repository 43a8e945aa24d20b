"""`Trials`: the unit that is split, scored and counted everywhere."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from xxhash import xxh3_64_intdigest

from unspoken.channels import channel_key
from unspoken.errors import UnspokenError, listing

PER_TRIAL = ("signals", "labels", "subjects", "recordings", "ids", "parents", "onsets", "hashes", "sessions")
ONLY_SESSION = "1"


@dataclass(frozen=True)
class Origin:
    """How trials came to be, before any method touched them. A decoder takes new EEG the same way.

    Attributes:
        rates: the sample rates of the recordings as they were read.
        duration: the seconds of a trial as it was read.
        steps: the arguments of the dataset's `Preprocessing`, which left `channels`, `sfreq` and `n_times`.
        codes: the trigger codes of each class that was read from epochs, which a continuous recording has in its place.
        streams: for each option that chose a stream by its number, the stream's name, which holds for other files.
    """

    rates: tuple[float, ...]
    duration: float
    steps: dict[str, Any]
    channels: tuple[str, ...]
    sfreq: float
    n_times: int
    codes: dict[str, list[str]] = field(default_factory=dict)
    streams: dict[str, str] = field(default_factory=dict)


@dataclass(frozen=True, eq=False, repr=False)
class Trials:
    """Equal-length stretches of EEG with their labels and origin. `Trials.create` fills in the details.

    Args:
        signals: float32 microvolts, `(n_trials, n_channels, n_times)`.
        labels: each trial's index into `classes`.
        classes: the class names.
        channels: the channel names.
        sfreq: the sample rate in Hz.
        subjects: each trial's subject.
        recordings: each trial's recording. A subject's recordings follow each other in the order made.
        ids: a unique name for each trial, which does not depend on which others were loaded.
        parents: equal for trials cut from one original, or that share samples or a cue. Splits keep these together.
        onsets: seconds from the start of the recording; NaN where the order of trials is unknown.
        hashes: of each trial's samples as they were read, so that it is known again after any preprocessing.
        notes: what a reader of the results must know, such as how many trials were dropped and why.
        tmin: seconds from a trial's event to its first sample as it was read, if the reader says.
        origin: set when a dataset has loaded them.
        sessions: each trial's session: a sitting of its subject, with the cap put on once. By default there is one.

    Example:
        >>> signals = np.random.default_rng(0).normal(0, 10, (4, 2, 256))
        >>> Trials.create(signals, ["yes", "no", "no", "yes"], ["C3", "C4"], 128, onsets=[0, 3, 6, 9])
        Trials(4 trials of 2 s, 2 channels at 128 Hz; classes no, yes; subjects 1)
    """

    signals: np.ndarray
    labels: np.ndarray
    classes: tuple[str, ...]
    channels: tuple[str, ...]
    sfreq: float
    subjects: np.ndarray
    recordings: np.ndarray
    ids: np.ndarray
    parents: np.ndarray
    onsets: np.ndarray
    hashes: np.ndarray
    notes: tuple[str, ...] = ()
    tmin: float | None = None
    origin: Origin | None = None
    sessions: np.ndarray = field(default_factory=lambda: np.array([ONLY_SESSION]))

    def __post_init__(self) -> None:
        if len(self.sessions) != len(self) and len(set(self.sessions)) == 1:
            object.__setattr__(self, "sessions", np.full(len(self), self.sessions[0]))
        if self.signals.ndim != 3 or self.signals.shape[1] != len(self.channels):
            raise UnspokenError(
                f"Signals must have the shape (n_trials, {len(self.channels)} channels, n_times), "
                f"but have {self.signals.shape}."
            )
        for name in PER_TRIAL:
            if len(getattr(self, name)) != len(self):
                raise UnspokenError(f"There are {len(self)} trials but {len(getattr(self, name))} {name}.")
        ids, counts = np.unique(self.ids, return_counts=True)
        if (counts > 1).any():
            raise UnspokenError(f"Trial ids must be unique, but these repeat: {listing(ids[counts > 1], 4)}.")

    @classmethod
    def create(
        cls,
        signals: np.ndarray,
        labels: Sequence[Any] | np.ndarray,
        channels: Sequence[str],
        sfreq: float,
        *,
        subject: str = "1",
        recording: str | None = None,
        classes: Sequence[str] | None = None,
        numbers: Sequence[Any] | np.ndarray | None = None,
        parents: Sequence[Any] | np.ndarray | None = None,
        onsets: Sequence[float] | np.ndarray | None = None,
        notes: Sequence[str] = (),
        tmin: float | None = None,
        session: str | Sequence[str] | np.ndarray = ONLY_SESSION,
    ) -> Self:
        """The trials of one recording.

        Args:
            signals: microvolts, `(n_trials, n_channels, n_times)`.
            labels: each trial's class name.
            recording: a name that no other recording of the dataset has; by default the subject's.
            classes: the class names in order; by default sorted.
            numbers: what names each trial within the recording; by default its position.
            parents: what names each trial's original within the recording; by default its number.
            session: the recording's session, or each trial's.
        """
        names = [str(label) for label in labels]
        index = {name: at for at, name in enumerate(sorted(set(names)) if classes is None else classes)}
        if unknown := set(names) - set(index):
            raise UnspokenError(f"Labels {listing(sorted(unknown))} are not among the classes {listing(index)}.")
        recording = recording or subject
        numbers = range(len(signals)) if numbers is None else numbers
        signals = np.ascontiguousarray(signals, dtype=np.float32)
        return cls(
            signals=signals,
            labels=np.array([index[name] for name in names], dtype=np.int64),
            classes=tuple(map(str, index)),
            channels=tuple(map(str, channels)),
            sfreq=float(sfreq),
            subjects=np.full(len(signals), subject),
            recordings=np.full(len(signals), recording),
            ids=np.array([f"{recording}#{number}" for number in numbers], dtype=str),
            parents=np.array([f"{recording}#{n}" for n in (numbers if parents is None else parents)], dtype=str),
            onsets=np.full(len(signals), np.nan) if onsets is None else np.asarray(onsets, dtype=np.float64),
            hashes=np.array([xxh3_64_intdigest(signal.tobytes()) for signal in signals], dtype=np.uint64),
            notes=tuple(notes),
            tmin=None if tmin is None else float(tmin),
            sessions=np.array(session, dtype=str, ndmin=1),
        )

    @classmethod
    def concatenate(cls, parts: list["Trials"], *, release: bool = False) -> "Trials":
        """Join trials of one layout. `release` empties `parts` while copying, so that no signal is held twice."""
        parts = parts if release else list(parts)
        if len({(tuple(map(channel_key, part.channels)), part.sfreq, part.n_times) for part in parts}) != 1:
            raise UnspokenError("Trials to be joined need the same channels in one order, one rate and one length.")
        first = parts[0]
        classes = tuple(dict.fromkeys(name for part in parts for name in part.classes))
        joined: dict[str, Any] = {
            name: np.concatenate([getattr(part, name) for part in parts]) for name in PER_TRIAL[2:]
        }
        labels = np.array([classes.index(name) for part in parts for name in part.label_names], dtype=np.int64)
        notes = tuple(dict.fromkeys(note for part in parts for note in part.notes))
        signals = np.empty((len(labels), *first.signals.shape[1:]), dtype=np.float32)
        stop = len(labels)
        while parts:
            part = parts.pop()
            signals[stop - len(part) : stop] = part.signals
            stop -= len(part)
        return replace(first, signals=signals, labels=labels, classes=classes, notes=notes, **joined)

    def __len__(self) -> int:
        return len(self.signals)

    def __getitem__(self, index: np.ndarray | slice | list[int]) -> Self:
        return replace(self, **{name: getattr(self, name)[index] for name in PER_TRIAL})

    def __repr__(self) -> str:
        return f"Trials({self.description})"

    @property
    def description(self) -> str:
        return (
            f"{len(self)} trials of {self.duration:g} s, {len(self.channels)} channels at {self.sfreq:g} Hz; "
            f"classes {listing(self.classes, 6)}; subjects {listing(self.subject_names, 4)}"
        )

    def with_note(self, note: str) -> Self:
        return replace(self, notes=(*self.notes, note))

    def with_origin(self) -> Self:
        """Trials that no dataset loaded are their own origin."""
        if self.origin:
            return self
        return replace(self, origin=Origin((self.sfreq,), self.duration, {}, self.channels, self.sfreq, self.n_times))

    def with_labels(self, labels: np.ndarray) -> Self:
        """The same signals under other labels, without hashing them again."""
        relabelled = replace(self, labels=labels)
        vars(relabelled)["signal_digests"] = self.signal_digests
        return relabelled

    @property
    def n_times(self) -> int:
        return self.signals.shape[2]

    @property
    def duration(self) -> float:
        return self.n_times / self.sfreq

    @property
    def label_names(self) -> list[str]:
        return [self.classes[label] for label in self.labels]

    @property
    def subject_names(self) -> list[str]:
        return list(dict.fromkeys(self.subjects.tolist()))

    @property
    def class_counts(self) -> dict[str, int]:
        return dict(zip(self.classes, np.bincount(self.labels, minlength=len(self.classes)).tolist(), strict=True))

    def of_subject(self, subject: str) -> np.ndarray:
        """The indices of one subject's trials."""
        return np.flatnonzero(self.subjects == subject)

    def sessions_of(self, subject: str) -> list[str]:
        """The names of one subject's sessions, in the order made."""
        return list(dict.fromkeys(self.sessions[self.subjects == subject].tolist()))

    def in_time_order(self, index: np.ndarray) -> np.ndarray | None:
        """`index` sorted by recording and onset, or None where the order is unknown."""
        if np.isnan(self.onsets[index]).any():
            return None
        rank = {name: at for at, name in enumerate(dict.fromkeys(self.recordings.tolist()))}
        return index[np.lexsort((self.onsets[index], [rank[name] for name in self.recordings[index]]))]

    @cached_property
    def signal_digests(self) -> dict[str, str]:
        """A hash of each subject's signals, and of nothing else."""
        digests = {subject: hashlib.sha256(repr(self.signals.shape[1:]).encode()) for subject in self.subject_names}
        for subject, signal in zip(self.subjects.tolist(), self.signals, strict=True):
            digests[subject].update(np.ascontiguousarray(signal).data)
        return {subject: digest.hexdigest() for subject, digest in digests.items()}

    @cached_property
    def digest(self) -> str:
        """Changes whenever a sample, label, name or the rate does."""
        names = (self.label_names, self.channels, self.sfreq, self.subjects.tolist(), self.ids.tolist())
        return hashlib.sha256(repr((self.signal_digests, names)).encode()).hexdigest()


def original_trials(trials: Trials) -> np.ndarray:
    """A number for each trial, equal for those that share both their parent and their class."""
    return np.unique(trials.parents, return_inverse=True)[1] * len(trials.classes) + trials.labels
