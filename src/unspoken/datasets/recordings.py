"""One's own recordings, in any format that `unspoken.io` opens."""

import codecs
import math
import re
import unicodedata
from collections.abc import Iterator, Mapping
from contextlib import suppress
from copy import copy
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from unspoken.datasets.base import Dataset, Part
from unspoken.datasets.notes import merge_notes
from unspoken.datasets.sessions import FileTrials, SubjectFiles, cut_to_shortest
from unspoken.datasets.survey import LateSensorError, Survey
from unspoken.errors import UnavailableError, UnspokenError, listing, require, suggestion
from unspoken.io.arrays import ROLES
from unspoken.io.base import Continuous, Epoched, Event, FileOptions, NotARecordingError, SampleWidth, Unit, event_name
from unspoken.io.bids import stated_design
from unspoken.io.channel_types import channel_kinds
from unspoken.io.discover import Found, find_files, natural_key
from unspoken.io.epoch_metadata import (
    SESSION_COLUMNS,
    SUBJECT_COLUMNS,
    epochs_of,
    metadata_column,
    subjects_in_file,
    subjects_of,
)
from unspoken.io.epoching import Epocher, channel_notes, with_codes
from unspoken.io.epochs import from_epochs
from unspoken.io.events import EventClasses
from unspoken.io.judging import sensor_notes
from unspoken.io.labels import GivenLabels, all_cues, checked_labels, labels_file
from unspoken.io.preview import Preview
from unspoken.io.read import naming_failures, open_recording, suffix_of
from unspoken.io.sensors import Sensor
from unspoken.preprocessing.filters import Preprocessing
from unspoken.trials import ONLY_SESSION, Trials

_BIDS_SUBJECT = re.compile(r"(?<![^\W_])sub-([^\W_]+)")
_BIDS_SESSION = re.compile(r"(?<![^\W_])ses-([^\W_]+)")
_UNNAMED_SESSION = "unnamed"
_LABELS_ALLOWED = "a list of labels or the name of a file, and left out with dataset.label_pattern"


class Recordings(Dataset):
    """Continuous recordings with events, epoch files, BIDS folders, NumPy arrays and headset CSVs.

    `load` gives `Trials` whose signals are `(n_trials, n_channels, n_times)` in microvolts, and whose notes name the
    files, trials and channels that were left out.

    Args:
        path: A file, a folder or a glob.
        events: From each class to its annotations or trigger codes. By default every event is its own class.
        tmin: The start of a trial in seconds after its event. By default the event, or the start of an epoch.
        tmax: The end of a trial, which is excluded. Continuous recordings need it, unless `record` made them.
        subject_pattern: A regular expression that finds the subject in a file's path. By default `sub-XX`, or
            else the column `subject` of the metadata of MNE's epochs.
        label_pattern: For one file a trial or a class: a regular expression that finds the class in the path.
        file_pattern: Read only the files in whose path this regular expression is found.
        rest: A period [start, end] without the task, in seconds after the event, for the audit's control.
        sfreq: The sample rate in Hz of a table or array.
        unit: The unit of the stored numbers, whatever the file says. If neither gives one, microvolts.
        eeg_channels: The channels or columns that hold EEG, whatever their values show; also the names of the
            unnamed channels of an array or a stream.
        marker_column: The column, channel, XDF stream or BCI2000 state that holds the events, if not the usual one;
            or the name or ending of a file beside each recording, such as `_cues.csv`.
        sample_width: The width of a Neuroscan file's samples, where its header does not show it.
        encoding: The encoding of text that is neither UTF-8 nor UTF-16, such as `cp1252`.
        stream: The stream of EEG in an XDF file that has several: its name, source id, type, or `name:type`. A
            number must mean the same stream in every file.
        session_pattern: A regular expression that finds the session in a file's path. By default `ses-XX`, or else
            the column `session` of the metadata of MNE's epochs. With none of these, a subject has one session.
        event_pattern: A regular expression whose first group, or else whole match, is the name of an event.
            Markers in which it is not found are no events.
        event_field: The key that holds the name, in markers that are JSON. Dots lead into nested objects.
        labels: The label of each trial in order, through all files; or a file of such labels beside each recording,
            where `{stem}` stands for the recording's name. `events` then chooses the events that get them.
        variables: The names in a MATLAB or NumPy file of its `signals`, `labels`, `sfreq`, `channels`, `unit`,
            `events`, `trigger` (a code for each sample), `positions` (each label's sample, from 1) or `onsets`
            (its second). Dots lead into structures and cells, as in `runs.2.X`.
        **kwargs: The arguments of `Dataset`.

    Example:
        >>> import numpy as np
        >>> signals = np.random.default_rng(0).normal(0, 10, (4, 2, 256))
        >>> np.savez("sub-01.npz", signals=signals, labels=["yes", "no"] * 2, sfreq=128, channels=["C3", "C4"])
        >>> trials = Recordings("sub-01.npz", tmin=0.5, tmax=1.5).load()
        >>> trials.signals.shape, trials.class_counts
        ((4, 2, 128), {'no': 2, 'yes': 2})
    """

    def __init__(
        self,
        path: str | Path,
        events: dict[str, list[str | int] | str | int] | None = None,
        tmin: float | None = None,
        tmax: float | None = None,
        subject_pattern: str | None = None,
        label_pattern: str | None = None,
        file_pattern: str | None = None,
        rest: tuple[float, float] | None = None,
        sfreq: float | None = None,
        unit: Unit | None = None,
        eeg_channels: list[str | int] | None = None,
        marker_column: str | int | None = None,
        sample_width: SampleWidth = "auto",
        encoding: str | None = None,
        stream: str | int | None = None,
        session_pattern: str | None = None,
        event_pattern: str | None = None,
        event_field: str | None = None,
        labels: list[str | int] | str | None = None,
        variables: dict[str, str] | None = None,
        **kwargs: Any,
    ) -> None:
        super().__init__(**kwargs)
        for key, value in (("tmin", tmin), ("tmax", tmax)):
            require(value is None or abs(value) < 1e6, f"dataset.{key}", "a time in seconds", value)
        require(tmin is None or tmax is None or tmin < tmax, "dataset.tmax", f"above tmin ({tmin})", tmax)
        require(rest is None or -1e6 < rest[0] < rest[1] < 1e6, "dataset.rest", "[start, end] in seconds", rest)
        apart = rest is None or tmax is None or rest[1] <= max(tmin or 0, 0) or rest[0] >= tmax
        require(apart, "dataset.rest", f"outside the task, which lasts until {tmax} s", rest)
        require(sfreq is None or 0 < sfreq < math.inf, "dataset.sfreq", "above 0 Hz", sfreq)
        require(labels is None or (len(labels) and not label_pattern), "dataset.labels", _LABELS_ALLOWED, labels)
        has_roles = isinstance(variables, Mapping) and set(variables) <= set(ROLES)
        require(
            variables is None or has_roles, "dataset.variables", f"a mapping with keys of {listing(ROLES)}", variables
        )
        self.labels = labels if labels is None or isinstance(labels, str) else checked_labels(labels, "dataset.labels")
        self.path = Path(path).expanduser()
        self.events = None if events is None else _event_lists(events)
        self.tmin, self.tmax, self.rest = tmin, tmax, rest
        self.subject_pattern = _compiled(subject_pattern, "subject_pattern")
        self.session_pattern = _compiled(session_pattern, "session_pattern")
        self.label_pattern = _compiled(label_pattern, "label_pattern")
        self.file_pattern = _compiled(file_pattern, "file_pattern")
        self.options = FileOptions(
            sfreq,
            unit,
            [str(name) for name in eeg_channels] if eeg_channels else None,
            None if marker_column is None else str(marker_column),
            sample_width,
            _known_encoding(encoding),
            None if stream is None else str(stream),
            event_pattern=pattern.pattern if (pattern := _compiled(event_pattern, "event_pattern")) else None,
            event_field=event_field,
            variables={role: str(name) for role, name in variables.items()} if variables else None,
        )
        self._order: list[str] = []  # of the recordings last read; a file's date is known only once it is open
        self._codes: dict[str, list[str]] = {}  # likewise
        self._survey = Survey()

    @property
    def previews(self) -> list[Preview]:
        """A stretch of each kind of recording that was last loaded, with where its parts came from."""
        return self._survey.previews

    def load(self, part: Part = "task", *, check: bool = True) -> Trials:
        if part == "non_eeg" and not self.common_channels:
            lenient = copy(self)
            lenient.common_channels = True  # an input may be unused, and so left out, in some recordings only
            return lenient.load(part, check=check)
        self._survey = Survey()
        while True:
            with suppress(LateSensorError):
                return with_codes(super().load(part, check=check), self._codes, self._survey.stream_names)

    def read(self, part: Part) -> Iterator[Trials]:
        found = find_files(self.path, self.file_pattern, prefer_epochs=self.tmax is None)
        self._survey, given = Survey(self._survey.sensors), self._given_labels(found)
        labels, sessions = self._labels(found), found.search(self.session_pattern or _BIDS_SESSION)
        classes, notes, skipped = EventClasses(self.events), found.notes, dict[str, UnspokenError]()
        by_subject = self._by_subject(found, skipped)
        self._order = []
        last = None  # held back, to carry the notes on the files after it
        for subject in self.choose_subjects(by_subject):
            subject_files = SubjectFiles(notes)
            files = self._files(found, by_subject[subject], subject, given or labels, sessions, classes, part, skipped)
            for trials in subject_files.recordings(files):
                if last is not None:
                    yield last
                last = trials
            self._order += subject_files.order_made()
        if skipped and not self._survey.n_opened:
            raise next(iter(skipped.values()))
        self._require_events(classes, notes, skipped)
        if given:
            given.require_all_used()
        self._codes = classes.codes
        if skipped:
            reason = str(next(iter(skipped.values()))).replace(
                str(found.files[next(iter(skipped))]), next(iter(skipped))
            )
            notes.append(f"Passed over {len(skipped)} files that are not recordings: {listing(skipped, 4)}. {reason}")
        if last is None:
            raise UnspokenError(" ".join([f"{self.path} gave no trials.", *merge_notes(notes, found.noted)[-3:]]))
        yield replace(last, notes=merge_notes(notes, found.noted))

    def _join(self, recordings: list[Trials], last_steps: Preprocessing) -> Trials:
        notes: list[str] = []
        rank = {name: at for at, name in enumerate(self._order)}
        recordings.sort(key=lambda trials: rank[trials.recordings[0]] if len(trials) else len(rank))
        if self.label_pattern and self.tmax is None:
            recordings[:] = cut_to_shortest(recordings, notes)
        trials = super()._join(recordings, last_steps)
        order = tuple(sorted(trials.classes, key=natural_key))
        if self.classes:
            order = trials.classes
        elif self.events and set(order) <= set(self.events):
            order = tuple(self.events)
        labels = np.array([order.index(name) for name in trials.classes])[trials.labels]
        return replace(trials, labels=labels, classes=order, notes=(*trials.notes, *notes))

    def _given_labels(self, found: Found) -> GivenLabels | None:
        """The files that `labels` names leave `found`."""
        if self.labels is None:
            return None
        files = {labels_file(self.labels, path) for path in found.files.values()}
        found.files = {name: path for name, path in found.files.items() if path not in files}
        return GivenLabels(self.labels, list(found.files.values()), self.options.encoding)

    def _labels(self, found: Found) -> dict[str, str]:
        """Each file's label by `label_pattern`. Files without one leave `found`."""
        if self.label_pattern is None:
            return {}
        labels = found.search(self.label_pattern)
        if not labels:
            raise _no_match("label_pattern", self.label_pattern, list(found.files))
        if others := [name for name in found.files if name not in labels]:
            found.notes.append(f"Left out {len(others)} files that label_pattern does not match: {listing(others, 4)}.")
        found.files = {name: found.files[name] for name in labels}
        return labels

    def _by_subject(self, found: Found, skipped: dict[str, UnspokenError]) -> dict[str, list[str]]:
        pattern = self.subject_pattern or _BIDS_SUBJECT
        subjects = found.search(pattern)
        by_metadata = _by_metadata(found, subjects)
        if by_metadata and self.subject_pattern is None:
            return by_metadata
        if not subjects and self.subject_pattern is None:
            if len(found.files) > 1:
                found.notes.append("No path holds sub-XX, so all files count as one subject; see subject_pattern.")
            return {"1": list(found.files)}
        unmatched = [name for name in found.files if name not in subjects]
        if not subjects or (first := next((name for name in unmatched if self._open(found, name, skipped)), None)):
            raise _no_match("subject_pattern", pattern, [first] if subjects and first else unmatched)
        by_subject: dict[str, list[str]] = {name: [] for name in sorted(set(subjects.values()), key=natural_key)}
        for name, subject in subjects.items():
            by_subject[subject].append(name)
        return by_subject

    def _open(self, found: Found, name: str, skipped: dict[str, UnspokenError]) -> Continuous | Epoched | None:
        try:
            path = found.files[name]
            return open_recording(path, self.options, labels_file(self.labels, path))
        except NotARecordingError as error:
            skipped[name] = NotARecordingError(str(error))  # without the traceback, which holds the file's content
            return None

    def _files(
        self,
        found: Found,
        names: list[str],
        subject: str,
        labels: dict[str, str] | GivenLabels,
        sessions: dict[str, str],
        classes: EventClasses,
        part: Part,
        skipped: dict[str, UnspokenError],
    ) -> Iterator[FileTrials]:
        for name in names:
            if source := self._open(found, name, skipped):
                path, notes = found.files[name], list[str]()
                source.notes = [note.replace(path.name, name, 1) for note in source.notes]
                self._survey.add(source, name)
                recording = name
                if isinstance(source, Epoched) and len(subjects_of(source.epochs)) > 1:
                    recording = f"{subject}/{name}"
                    source = _of_subject(source, subject)
                session = self._session(source, name, sessions)
                timed = self._as_stated(path, found.notes)
                if part == "rest" and timed.rest is None:
                    raise UnavailableError(f"{self.unavailable(part)} Name one with dataset.rest.")
                label, own_classes = None, classes
                if isinstance(labels, GivenLabels):
                    source, own_classes = labels.apply(source, path, classes)
                    classes.met.update(cue.name for cue in all_cues(source))
                else:
                    label = labels.get(name)
                with naming_failures(path):
                    files = timed._cut(source, recording, subject, session, label, own_classes, part, notes)
                found.notes += notes
                for note in dict.fromkeys(notes):
                    found.noted.setdefault(note, []).append(name)
                del source
                yield from files

    def _session(self, source: Continuous | Epoched, name: str, by_path: dict[str, str]) -> str | np.ndarray:
        """A file's session, or that of each of its epochs."""
        if self.session_pattern and name not in by_path:
            raise _no_match("session_pattern", self.session_pattern, [name])
        if name in by_path:
            return by_path[name]
        if isinstance(source, Epoched) and (named := metadata_column(source.epochs, SESSION_COLUMNS)) is not None:
            return named
        return _UNNAMED_SESSION if by_path else ONLY_SESSION

    def _as_stated(self, path: Path, notes: list[str]) -> "Recordings":
        """A copy with the times that `record` left beside a file, where the user gave none."""
        stated, timed = stated_design(path), copy(self)
        if stated.is_simulated:
            notes.append("Simulated EEG: this is no result on speech.")
        if stated.task and self.tmax is None:
            timed.tmin, timed.tmax = stated.task[0] if self.tmin is None else self.tmin, stated.task[1]
        timed.rest = self.rest or stated.rest
        return timed

    def _cut(
        self,
        source: Continuous | Epoched,
        name: str,
        subject: str,
        session: str | np.ndarray,
        label: str | None,
        classes: EventClasses,
        part: Part,
        notes: list[str],
    ) -> list[FileTrials]:
        """The file's trials, or nothing if it has none. Adds to `notes`."""
        epocher = self._locate(source, name, label, classes)
        eeg = self._survey.eeg_picks(source, self.options.eeg_channels, name)
        if not len(epocher.places):
            notes += [*source.notes, *(epocher.notes or [f"Left out {name}: it has none of the events."])]
            return []
        window = epocher.fit((self.tmin, self.tmax))
        parents = epocher.parents(eeg, window)
        probe = epocher.signals(eeg, window, epocher.places[:1])
        if part == "rest" and self.rest:
            window = epocher.fit(self.rest, "The times of dataset.rest")
        notes += [*source.notes, *epocher.notes]
        if not len(epocher.places):
            return []
        picks = eeg
        if part == "non_eeg":
            kinds = channel_kinds(epocher.info, self.options.eeg_channels)
            moving = [self._survey.sensors.get(name) == Sensor.MOTION for name in epocher.info.ch_names]
            picks = [at for at, kind in enumerate(kinds) if kind == "non_eeg" or moving[at]]
            spans = np.ptp(epocher.signals(picks, window), axis=2).max(axis=0) if picks else []
            picks = [at for at, span in zip(picks, spans, strict=True) if span > 0]  # unused inputs are flat
            if not picks:
                raise self.unavailable(part)
        signals = epocher.signals(picks, window)
        if part == "task":
            notes += channel_notes(epocher.info, picks, signals, "Check dataset.unit.")
            if self.options.eeg_channels:
                notes += sensor_notes(source.sensors or {}, "Kept", "dataset.eeg_channels names them.")
            else:
                notes += sensor_notes(self._survey.sensors, "Left out", "dataset.eeg_channels overrules that.")
            self._survey.show(epocher, eeg, window)
        trials = Trials.create(
            signals,
            epocher.labels,
            [epocher.info.ch_names[at] for at in picks],
            epocher.info["sfreq"],
            subject=subject,
            recording=name,
            classes=classes.classes,
            numbers=epocher.places,
            parents=[parents[place] for place in epocher.places],
            onsets=epocher.onsets,
            tmin=window.start / epocher.info["sfreq"] + (source.epochs.tmin if isinstance(source, Epoched) else 0),
            session=session if isinstance(session, str) else session[epocher.places],
        )
        is_one_trial = label is not None and isinstance(source, Continuous)
        start = probe[0, :8, :256].copy()
        return [FileTrials(name, suffix_of(Path(name)), trials, epocher.info["meas_date"], start, is_one_trial)]

    def _locate(self, source: Continuous | Epoched, name: str, label: str | None, classes: EventClasses) -> Epocher:
        if label is not None:
            source = replace(source, sources=source.sources | {"events": "its path, by dataset.label_pattern"})
        hints = "".join(f"\n{hint}" for hint in source.hints)
        if label is not None and isinstance(source, Epoched):
            source = replace(source, names=[label] * len(source.epochs), codes={})
        elif label is not None and isinstance(source, Continuous):
            source = replace(source, events=[Event(0, label)], on_request=[], idle=[])
        elif isinstance(source, Epoched) and not source.names:
            raise UnspokenError(
                f"{name} has trials but no labels. Add them, or set dataset.labels or dataset.label_pattern.{hints}"
            )
        elif isinstance(source, Continuous) and source.ambiguity:
            raise UnspokenError(source.ambiguity)
        elif isinstance(source, Continuous) and source.events and self.tmax is None:
            names = sorted({event.name for event in source.events}, key=natural_key)
            raise UnspokenError(
                f"{name} is a continuous recording with the events {listing(names)}. "
                f"Say how long a trial is with dataset.tmin and dataset.tmax, in seconds after its event.{hints}"
            )
        return Epocher.at_events(source, name, classes)

    def _require_events(self, classes: EventClasses, notes: list[str], skipped: dict[str, UnspokenError]) -> None:
        hints = "".join(f"\n{hint}" for hint in self._survey.hints)
        if not classes.met and not classes.matched:
            if hints:
                raise UnspokenError(f"{self.path} gave no trials.{hints}")
            raise UnspokenError(
                f"{self.path} has no events: no annotations, stimulus channel, marker column or events file. "
                "Name the markers with dataset.marker_column or, for one file a trial, set dataset.label_pattern."
                + "".join(f"\n{note}" for note in notes[-2:-1])  # what was noted of the last file
                + "".join(f"\nPassed over: {error}" for error in list(skipped.values())[:1])
            )
        if absent := [name for name in classes.wanted if name not in classes.matched]:
            met = sorted(classes.met, key=natural_key)
            raise UnspokenError(
                f"dataset.events names {listing(map(repr, absent))}, which no recording has. "
                f"The events are {listing(map(repr, met), 30)}.{suggestion(absent[0], met)}{hints}"
            )


def _of_subject(source: Epoched, subject: str) -> Epoched:
    own = from_epochs(epochs_of(source.epochs, subject))
    rows = np.flatnonzero(metadata_column(source.epochs, SUBJECT_COLUMNS) == subject)
    return replace(source, epochs=own.epochs, onsets=own.onsets, names=[source.names[row] for row in rows])


def _by_metadata(found: Found, by_path: dict[str, str]) -> dict[str, list[str]]:
    """Each subject's files, if the metadata of epoch files tells several apart and their paths do not."""
    named = {name: subjects_in_file(path) for name, path in found.files.items()}
    for name, subject in by_path.items():
        if len(named[name]) > 1:
            raise UnspokenError(
                f"{name} is subject {subject}'s by its path, but its metadata names {listing(named[name])}. "
                "Save each subject's epochs on their own, or name no subject in the path."
            )
    subjects = sorted({subject for own in named.values() for subject in own}, key=natural_key)
    if by_path or len(subjects) < 2:
        return {}
    if nameless := [name for name, own in named.items() if not own]:
        raise UnspokenError(
            f"The metadata of some files names the subjects {listing(subjects, 4)}, but {listing(nameless, 3)} name "
            "none. Set dataset.subject_pattern, or choose the files with dataset.file_pattern."
        )
    return {subject: [name for name in named if subject in named[name]] for subject in subjects}


def _event_lists(events: dict[str, Any]) -> dict[str, list[str]]:
    allowed = "a mapping from each class to its events"
    require(isinstance(events, Mapping), "dataset.events", allowed, events)
    lists = {
        str(label): [event_name(name) for name in (names if isinstance(names, list | tuple) else [names])]
        for label, names in events.items()
    }
    require(lists and all(lists.values()), "dataset.events", allowed, events)
    return lists


def _compiled(pattern: str | None, key: str) -> re.Pattern[str] | None:
    try:
        return None if pattern is None else re.compile(unicodedata.normalize("NFC", pattern))
    except re.error as error:
        raise UnspokenError(f"dataset.{key} '{pattern}' is not a regular expression: {error}.") from error


def _known_encoding(encoding: str | None) -> str | None:
    try:
        return encoding and codecs.lookup(encoding).name
    except LookupError as error:
        raise UnspokenError(f"dataset.encoding {encoding!r} is unknown. Give a name such as cp1252.") from error


def _no_match(key: str, pattern: re.Pattern[str], names: list[str]) -> UnspokenError:
    return UnspokenError(
        f"dataset.{key} '{pattern.pattern}' is not found in {listing(names, 3)}. "
        "Change it, or choose the files with dataset.file_pattern."
    )
