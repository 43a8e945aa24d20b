"""Choosing between a recording's own events and those of the files beside it. None of these goes unmentioned."""

from dataclasses import dataclass, replace
from pathlib import Path

from unspoken.errors import UnspokenError, listing
from unspoken.io.base import Continuous, Epoched, FileOptions
from unspoken.io.bids import bids_events_file, is_bids_recording
from unspoken.io.labels import read_labels, unlabelled_cues, with_labels
from unspoken.io.siblings import Siblings, content_of, find_events_file, find_siblings
from unspoken.io.sidecars import has_column, with_events_file
from unspoken.io.table import TEXT_SUFFIXES


@dataclass(frozen=True)
class FilesBeside:
    """`chosen` takes the place of the recording's own events, by its `column` if the user named one.

    `options` are those for the recording itself.
    """

    siblings: Siblings
    chosen: Path | None
    column: str | None
    options: FileOptions

    @classmethod
    def find(cls, path: Path, options: FileOptions, ignored: Path | None) -> "FilesBeside":
        usual = (bids_events_file(path) if is_bids_recording(path) else None) or find_events_file(path)
        siblings = Siblings(*([other for other in group if other != ignored] for group in find_siblings(path)))
        wanted = options.marker_column
        if usual and usual not in siblings.own:
            siblings = Siblings([usual, *siblings.own], [other for other in siblings.stray if other != usual])
        if wanted is None:
            return cls(siblings, usual, None, options)
        without = replace(options, marker_column=None)
        for other in (*siblings.own, *siblings.stray):
            if "." in wanted and other.name.endswith(wanted):
                return cls(siblings, other, None, without)
        if usual and has_column(usual, wanted, options.encoding):
            return cls(siblings, usual, wanted, without)
        return cls(siblings, None, None, options)  # the user chose the recording's own markers

    def with_column_elsewhere(self) -> "FilesBeside | None":
        """For a `marker_column` that the recording itself turns out to lack."""
        wanted, options = self.options.marker_column, self.options
        for other in self.siblings.own:
            if wanted and has_column(other, wanted, options.encoding):
                return FilesBeside(self.siblings, other, wanted, replace(options, marker_column=None))
        return None

    def apply(self, recording: Continuous | Epoched) -> Continuous | Epoched:
        if isinstance(recording, Continuous):
            recording = self._with_events(recording)
        recording = self._with_labels(recording)
        used = recording.sources.get("events", "")
        if unused := [other.name for other in self._worth_naming if other.name not in used]:
            note = (
                f"Not used, though they may hold events or labels: {listing(unused, 4)}. "
                "dataset.marker_column takes such a file's name or ending, and dataset.labels a file of labels."
            )
            recording.notes.append(note)
            recording.hints.append(note)
        return recording

    @property
    def _worth_naming(self) -> list[Path]:
        return self.siblings.own if self.chosen else self.siblings.own + self.siblings.stray

    def _with_events(self, recording: Continuous) -> Continuous:
        encoding = self.options.encoding
        if self.chosen:
            return with_events_file(recording, self.chosen, encoding, self.column)
        tables = [other for other in self.siblings.own if content_of(other) == "events"]
        if not tables and not recording.events:
            return self._with_causes(recording)
        if len(tables) != 1 or self.options.marker_column is not None:
            return recording
        try:
            # On a copy of the signals, since its bad spans count only if its events do.
            other = replace(recording, raw=recording.raw.copy(), notes=[], hints=[]) if recording.events else recording
            read = with_events_file(other, tables[0], encoding)
        except UnspokenError as error:
            return recording if recording.events else replace(recording, ambiguity=str(error))
        if not recording.events:
            read.notes.append(f"The events are those of {tables[0].name}.")
            return read
        names = sorted({event.name for event in read.events})
        if names and {event.name for event in recording.events + recording.on_request}.isdisjoint(names):
            hint = f"The events of {tables[0].name} ({listing(names, 8)}) count only if dataset.events names them."
            recording.on_request += read.events
            recording.notes += [hint, *read.notes]
            recording.hints.append(hint)
            recording.sources["events"] += f" and, on request, {read.sources['events']}"
        return recording

    def _with_causes(self, recording: Continuous) -> Continuous:
        """Why the tables that are named for a recording without events give none."""
        for other in self.siblings.own:
            if other.suffix.lower() in TEXT_SUFFIXES:
                try:
                    with_events_file(replace(recording, notes=[], hints=[]), other, self.options.encoding)
                except UnspokenError as error:
                    recording.hints.append(str(error))
        return recording

    def _with_labels(self, recording: Continuous | Epoched) -> Continuous | Epoched:
        """A list of labels is used unasked only for trials that have none."""
        lists = [other for other in self.siblings.own if other != self.chosen and content_of(other) == "labels"]
        cues = unlabelled_cues(recording)
        if len(lists) != 1 or not cues:
            return recording
        try:
            labels = read_labels(lists[0], self.options.encoding, len(cues))
        except UnspokenError:
            return recording
        if len(labels) != len(cues):
            return recording
        labelled = with_labels(recording, cues, labels, lists[0].name)
        labelled.notes.append(f"The labels are those of {lists[0].name}, in the order of the trials.")
        return labelled
