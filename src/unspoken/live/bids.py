"""Writes a session into a BIDS dataset while it is recorded.

The signals go to a BrainVision data file, whose header does not state its length, so it is whole after every write.
mne-bids and pybv write only finished recordings.
"""

import csv
import errno
import io
import logging
import os
import re
import time
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass
from datetime import UTC, datetime
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np

from unspoken import __version__
from unspoken.errors import UnspokenError, require
from unspoken.files import read_json, read_text, write_json, write_text
from unspoken.io.bids import REST_PERIOD, SIMULATED, TASK_PERIOD, is_bids_root
from unspoken.live.design import Design
from unspoken.live.quality import Quality
from unspoken.live.streams import Block, EEGStream

_log = logging.getLogger(__name__)

_PATIENCE = 10.0  # seconds for which a file may be held by another program before or after a session
_TASK = "imaginedspeech"
_FORMAT_VERSION = 1
_COLUMNS = {
    "trial_type": "The word that was imagined. BAD_gap marks lost samples; any other BAD_ a trial that was repeated.",
    "sample": "The onset as a sample, counted from 0.",
    "word": "The word that was cued, also in a trial that failed.",
    "block": "The block, within which words are balanced and in random order.",
    "cue_onset": "The second at which the word appeared.",
    "marker_error": "The most seconds by which the onset can be off, without the delays of monitor and amplifier.",
}


@dataclass
class Row:
    """A line of the events file. `start`, `length` and `cue` are in the stream's samples."""

    start: int
    length: int
    kind: str
    word: str | None = None
    block: int | None = None
    cue: int | None = None
    error: float | None = None


def check_destination(root: Path, subject: str, design: Design) -> None:
    """Refuse now what would spoil the dataset, before anyone has sat through a session."""
    require(re.fullmatch("[a-zA-Z0-9]+", subject), "subject", "letters and digits, as BIDS asks", subject)
    is_empty = not root.exists() or (root.is_dir() and all(path.name.startswith(".") for path in root.iterdir()))
    if not is_empty and not is_bids_root(root):
        raise UnspokenError(f"{root} exists and is not a BIDS dataset. Choose a new folder with --output.")
    above = next(folder for folder in (root.absolute(), *root.absolute().parents) if folder.exists())
    if not above.is_dir() or not os.access(above, os.W_OK):
        raise UnspokenError(f"Cannot write to {above}. Choose another --output.")
    for sidecar in root.glob(f"sub-*/ses-*/eeg/*_task-{_TASK}_eeg.json"):
        period = read_json(sidecar).get(TASK_PERIOD)
        if period and period != [0, design.duration]:
            raise UnspokenError(
                f"The trials of {sidecar} last {period[1]:g} s, and one dataset has one length. "
                f"Give --duration {period[1]:g}, or another --output."
            )


class SessionWriter:
    """The next free session of a subject. It counts as a recording once `save` has written its header.

    Attributes:
        rows: the events so far, which `save` writes.
        header: the recording's main file.
    """

    def __init__(
        self, root: Path, subject: str, stream: EEGStream, design: Design, quality: Sequence[Quality], seed: int
    ) -> None:
        self.rows: list[Row] = []
        self._root, self._stream, self._design, self._seed = root, stream, design, seed
        self._quality = {found.channel: found.status for found in quality}
        self._first = self._next = stream.n_times
        self._started = datetime.now(UTC)
        self._last = np.zeros(len(stream.channels), dtype="<f4")
        self._subject = f"sub-{subject}"
        self._is_behind = False
        _patiently(self._describe_dataset)
        folder = _new_session(root / self._subject)
        self._stem = f"{self._subject}_{folder.name}_task-{_TASK}"
        self._folder = folder / "eeg"
        self._folder.mkdir()
        self.header = self._path("eeg.vhdr")
        self._data = self._path("eeg.eeg").open("xb", buffering=0)

    def append(self, block: Block) -> None:
        """A gap repeats the sample before it, so that times stay true and the file can be filtered."""
        if missing := block.start - self._next:
            self.rows.append(Row(self._next, missing, "BAD_gap"))
            self._write(np.tile(self._last, (missing, 1)))
        self._write(block.samples)
        self._next, self._last = block.start + len(block.samples), block.samples[-1]

    def save(self) -> None:
        """Put all that has come on disk. What a spreadsheet or a virus scanner holds is written the next time."""
        try:
            self._save()
        except OSError as error:
            if not _is_held(error):
                raise
            if not self._is_behind:
                _log.warning("%s cannot be replaced now. Close what holds it; the session goes on.", _file_in(error))
            self._is_behind = True

    def _save(self) -> None:
        """The signals before the events that point into them."""
        os.fsync(self._data.fileno())
        self._write_events(self._path("events.tsv"))
        write_json(self._path("eeg.json"), self._sidecar())
        if not self.header.exists():
            self._describe_session()
        _add_participant(self._root / "participants.tsv", self._subject)
        self._is_behind = False

    def _write_events(self, path: Path) -> None:
        _write_table(path, ["onset", "duration", *_COLUMNS], map(self._event, self._ordered))

    def close(self) -> None:
        """A session without a single trial is not kept."""
        try:
            if any(row.word for row in self.rows):
                _patiently(self._save)
        except OSError as error:
            if not _is_held(error):
                raise
            spare = self._path("events.unsaved")
            self._write_events(spare)
            if not self.header.exists():
                self._describe_session()
            raise UnspokenError(
                f"{_file_in(error)} could not be replaced: {error.strerror}. No trial is lost: close the program "
                f"that holds it, and rename {spare} to {self._path('events.tsv').name}."
            ) from error
        finally:
            self._data.close()
        if not self.header.exists():
            self._path("eeg.eeg").unlink()
            with suppress(OSError):
                for folder in (self._folder, *self._folder.parents[:2]):
                    folder.rmdir()

    @property
    def marker_errors(self) -> dict[str, float] | None:
        """In seconds; None if no page showed the cues."""
        errors = [row.error for row in self.rows if row.error is not None and row.kind == row.word]
        return {"median": round(float(np.median(errors)), 5), "largest": round(max(errors), 5)} if errors else None

    @property
    def _ordered(self) -> list[Row]:
        return sorted(self.rows, key=lambda row: row.start)

    def _write(self, samples: np.ndarray) -> None:
        left = memoryview(samples.astype("<f4").tobytes())
        while left:
            left = left[self._data.write(left) :]

    def _path(self, ending: str) -> Path:
        return self._folder / f"{self._stem}_{ending}"

    def _event(self, row: Row) -> list[object]:
        sfreq, start = self._stream.sfreq, row.start - self._first
        cue = None if row.cue is None else round((row.cue - self._first) / sfreq, 6)
        error = None if row.error is None else round(row.error, 5)
        return [round(start / sfreq, 6), round(row.length / sfreq, 6), row.kind, start, row.word, row.block, cue, error]

    def _sidecar(self) -> dict[str, Any]:
        counts, design = Counter(self._stream.types), self._design
        return {
            "TaskName": _TASK,
            "TaskDescription": "Rest, a written word, a delay, then imagining saying the word.",
            "SamplingFrequency": self._stream.sfreq,
            "RecordingDuration": (self._next - self._first) / self._stream.sfreq,
            "RecordingType": "continuous",
            **dict.fromkeys(("EEGReference", "PowerLineFrequency", "SoftwareFilters"), "n/a"),
            **{f"{kind.upper()}ChannelCount": counts[kind] for kind in ("eeg", "eog", "ecg", "emg")},
            TASK_PERIOD: [0, design.duration],
            REST_PERIOD: design.rest_period,
            SIMULATED: self._stream.is_simulated,
            "Unspoken": {
                "format_version": _FORMAT_VERSION,
                "stream": self._stream.name,
                "design": asdict(design),
                "seed": self._seed,
                "marker_error": self.marker_errors,
            },
        }

    def _describe_dataset(self) -> None:
        if is_bids_root(self._root):
            return
        name = "Simulated EEG" if self._stream.is_simulated else "Imagined speech"
        made_by = [{"Name": "unspoken", "Version": __version__}]
        description = {"Name": name, "BIDSVersion": "1.9.0", "DatasetType": "raw", "GeneratedBy": made_by}
        write_json(self._root / "dataset_description.json", description)
        write_text(self._root / "README", f"{name}, recorded with unspoken. Each event is the start of the imagery.\n")

    def _describe_session(self) -> None:
        stream, session = self._stream, self._folder.parent
        write_json(self._path("events.json"), {key: {"Description": text} for key, text in _COLUMNS.items()})
        statuses = [self._quality.get(name, "good") for name in stream.channels]
        channels = [
            [name, "TRIG", "n/a"] if kind == "stim" else [name, kind.upper(), "µV"]
            for name, kind in zip(stream.channels, stream.types, strict=True)
        ]
        _write_table(
            self._path("channels.tsv"),
            ["name", "type", "units", "status", "status_description"],
            (
                [*channel, "bad" if status in ("flat", "missing") else "good", f"{status} at the start"]
                for channel, status in zip(channels, statuses, strict=True)
            ),
        )
        scan = [f"eeg/{self.header.name}", f"{self._started:%Y-%m-%dT%H:%M:%S.%fZ}"]
        _write_table(session / f"{self._subject}_{session.name}_scans.tsv", ["filename", "acq_time"], [scan])
        common = f"[Common Infos]\nCodepage=UTF-8\nDataFile={self._path('eeg.eeg').name}\n"
        write_text(
            self._path("eeg.vmrk"),
            f"Brain Vision Data Exchange Marker File, Version 1.0\n\n{common}\n"
            f"[Marker Infos]\nMk1=New Segment,,1,1,0,{self._started:%Y%m%d%H%M%S%f}\n",
        )
        names = [name.replace(",", r"\1") for name, *_ in channels]
        listed = "".join(f"Ch{at + 1}={names[at]},,1,{unit}\n" for at, (*_, unit) in enumerate(channels))
        write_text(
            self.header,
            f"Brain Vision Data Exchange Header File Version 1.0\n\n{common}MarkerFile={self._path('eeg.vmrk').name}\n"
            f"DataFormat=BINARY\nDataOrientation=MULTIPLEXED\nNumberOfChannels={len(channels)}\n"
            f"SamplingInterval={1e6 / stream.sfreq!r}\n\n[Binary Infos]\nBinaryFormat=IEEE_FLOAT_32\n\n"
            f"[Channel Infos]\n{listed}",
        )


def _is_held(error: OSError) -> bool:
    return isinstance(error, PermissionError) or error.errno in (errno.EBUSY, errno.ETXTBSY)


def _file_in(error: OSError) -> str:
    return str(error.filename2 or error.filename or "A file of the session")


def _patiently(write: Callable[[], None]) -> None:
    deadline = time.monotonic() + _PATIENCE
    while True:
        try:
            write()
            return
        except OSError as error:
            if not _is_held(error) or time.monotonic() > deadline:
                raise
        time.sleep(0.1)


def _new_session(subject: Path) -> Path:
    taken = [int(match[1]) for path in subject.glob("ses-*") if (match := re.fullmatch(r"ses-([0-9]+)", path.name))]
    for number in count(max(taken, default=0) + 1):
        with suppress(FileExistsError):
            (folder := subject / f"ses-{number:02d}").mkdir(parents=True)
            return folder
    raise AssertionError


def _add_participant(path: Path, subject: str) -> None:
    """Keeps the columns that the user has added."""
    lines = (read_text(path).strip("\n") if path.exists() else "").splitlines() or ["participant_id"]
    if subject not in (line.partition("\t")[0] for line in lines):
        write_text(path, "\n".join([*lines, subject + "\tn/a" * lines[0].count("\t"), ""]))


def _write_table(path: Path, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    text = io.StringIO()
    cells = (["n/a" if cell is None else cell for cell in row] for row in (header, *rows))
    csv.writer(text, delimiter="\t", lineterminator="\n").writerows(cells)
    write_text(path, text.getvalue())
