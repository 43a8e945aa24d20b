"""Events kept in a file beside the recording."""

import os
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import mne
import numpy as np
import pandas as pd

from unspoken.errors import UnspokenError, listing
from unspoken.io.base import Continuous, Event, event_name, reading
from unspoken.io.events import Annotations, from_annotations, is_bad_span, place_annotations
from unspoken.io.gaps import Timeline
from unspoken.io.table import Head, Table, column_key, is_comment, is_number

_ROLE = re.compile(r"[-_.](raw|epo|eeg)$", re.I)
_TEXT = (".tsv", ".csv", ".txt")
_SUFFIXES = (*_TEXT, ".fif", ".fif.gz", ".npy")
_WORDS = ("eve", "events", "annot", "annotations", "markers")
IS_SIDECAR = re.compile(rf"(^|[-_.])({'|'.join(_WORDS)}|labels)\.(tsv|csv|txt|fif|fif\.gz|npy)$", re.I)
# Columns in order of preference. Times carry their factor to seconds; None counts samples.
_TIMES = {"onset": 1.0, "onsets": 1.0, "onsetms": 1e-3, "sample": None, "time": 1.0, "times": 1.0, "timems": 1e-3}
_NAMES = ("trialtype", "label", "class", "description", "condition", "event", "marker", "type", "name")
_CODES = ("value", "code", "eventid", "trigger")


def bare_stem(path: Path) -> str:
    """A file's name without its extension and MNE's `_raw`, `-epo` or `_eeg`."""
    return _ROLE.sub("", Path(path.name.removesuffix(".gz")).stem)


def first_beside(path: Path, stems: Sequence[str], suffixes: Sequence[str]) -> Path | None:
    """The first file in `path`'s folder that has one of these names, with its extension in either case."""
    folder = f"{path.parent}{os.sep}"  # as text, since hundreds of names are tried for each file
    names = (folder + stem + spelt for suffix in suffixes for stem in stems for spelt in (suffix, suffix.upper()))
    return next(map(Path, filter(os.path.isfile, names)), None)


def find_events_file(path: Path) -> Path | None:
    for stem in dict.fromkeys([Path(path.name.removesuffix(".gz")).stem, bare_stem(path)]):
        stems = [f"{stem}{mark}{word}" for word in _WORDS for mark in "-_."]
        if found := first_beside(path, stems, _SUFFIXES) or first_beside(path, [stem], [".eve"]):
            return found
    if shared := first_beside(path, ["events"], _SUFFIXES):
        others = (other for other in path.parent.iterdir() if other.suffix == path.suffix and other != path)
        return shared if all(IS_SIDECAR.search(other.name) for other in others) else None
    return None


def has_column(path: Path, column: str, encoding: str | None) -> bool:
    if path.suffix.lower() not in _TEXT:
        return False
    head = Head.read(path, encoding)
    return (header := _header(head)) is not None and _key(column) in map(_key, head.rows[header])


def with_events_file(recording: Continuous, path: Path, encoding: str | None, column: str | None = None) -> Continuous:
    """`column` is the one that names the events in a table, if not the usual one."""
    raw = recording.raw
    with reading(path, "an events file", "Repair or remove it."):
        if re.search(r"annot(ations)?\.fif", path.name):
            notes = mne.read_annotations(path)
            onsets = notes.onset + _lead(raw, notes.orig_time)
            read = _continuous(
                raw, recording.timeline, Annotations(onsets, list(notes.description), notes.duration), path
            )
        elif path.suffix.lower() in (".fif", ".gz"):
            read = _from_matrix(raw, mne.read_events(path, verbose="error"))
        elif path.suffix.lower() == ".npy":
            read = _from_matrix(raw, np.load(path, allow_pickle=False))
        else:
            read = _from_text(raw, recording.timeline, Head.read(path, encoding), column)
    return replace(read, notes=read.notes + recording.notes, timeline=recording.timeline)


def _from_matrix(raw: mne.io.BaseRaw, events: np.ndarray) -> Continuous:
    """MNE's rows of sample, previous value and code. Its samples count from the start of the acquisition."""
    if events.ndim != 2 or events.shape[1] != 3 or not (np.abs(events) < 2**53).all() or (events % 1).any():
        raise ValueError("it is not rows of three whole numbers: sample, 0, code")
    return Continuous(raw, sorted(Event(int(sample) - raw.first_samp, str(int(code))) for sample, _, code in events))


def _header(head: Head) -> int | None:
    return head.first_row(lambda row: len(row) > 1 and any(_key(cell) in _TIMES for cell in row))


def _from_text(raw: mne.io.BaseRaw, timeline: Timeline | None, head: Head, column: str | None) -> Continuous:
    header = _header(head)
    if header is None:
        rows = [row for line, row in zip(head.lines, head.rows, strict=True) if any(row) and not is_comment(line)]
        if rows and all(len(row) == len(rows[0]) in (3, 4) and all(map(is_number, row)) for row in rows):
            table, width = head.table(0, len(rows[0])), len(rows[0])  # MNE-C puts seconds second
            events = np.column_stack([table.numbers(at, str(at + 1)) for at in (0, width - 2, width - 1)])
            return _from_matrix(raw, events[events[:, 2] != 0])
        raise UnspokenError(
            f"{head.path} needs a header with a column named onset (seconds) or sample, and one named label or "
            f"trial_type. It begins {head.lines[0][:60]!r}."
        )
    names = head.names(header)
    keys = [_key(name) for name in names]
    time = next(key for key in _TIMES if key in keys)
    naming = [keys.index(key) for key in ([_key(column)] if column else (*_NAMES, *_CODES)) if key in keys]
    others = [at for at, key in enumerate(keys) if key and key not in (*_TIMES, "duration")]
    if not naming and len(others) != 1:
        raise UnspokenError(
            f"{head.path} has the columns {listing(names)}. Choose the one with the events by dataset.marker_column."
        )
    naming = naming or others
    table = head.table(header + 1, len(names), naming)
    factor = _TIMES[time]
    times = _times(raw, head, table, keys.index(time), time)
    if factor is None and (fractional := np.isfinite(times) & (times != np.rint(times))).any():
        raise UnspokenError(
            f"{head.path}, line {table.cells.index[fractional.argmax()]}: {times[fractional][0]:g} is not a whole "
            "sample. Remove thousands separators or, for seconds, name the column onset."
        )
    labels = _texts(table, naming[0])
    code = next((at for at in naming if keys[at] in _CODES), naming[0])
    codes = _texts(table, code)
    labels = [label or code for label, code in zip(labels, codes, strict=True)]
    spans = "duration" in keys and any(is_bad_span(label, np.inf) for label in labels)
    usable = np.isfinite(times) & np.array([bool(label) for label in labels], dtype=bool)
    durations = np.nan_to_num(table.numbers(keys.index("duration"), "duration"))[usable] if spans else None
    onsets, timeline = (times * factor, timeline) if factor else (times / raw.info["sfreq"], None)
    annotations = Annotations(onsets[usable], np.array(labels)[usable].tolist(), durations)
    recording = _continuous(raw, timeline, annotations, head.path)
    # An event also answers to its code, unless that is another event's name.
    aliased = usable & np.isin(codes, list(set(codes) - set(labels) - {""}))
    aliases = Annotations(onsets[aliased], np.array(codes)[aliased].tolist())
    recording.on_request += place_annotations(raw, timeline, aliases, head.path, [])
    if not usable.any():
        recording.notes.append(f"{head.path.name} lists no event with both a time and a name.")
    elif not usable.all():
        lines = listing(table.cells.index[~usable], 5)
        recording.notes.append(f"Left out {(~usable).sum()} rows of {head.path.name} (line {lines}): no time or name.")
    return recording


def _times(raw: mne.io.BaseRaw, head: Head, table: Table, column: int, name: str) -> np.ndarray:
    """The time column, also as MNE saves annotations: as dates, or as seconds after an `orig_time`."""
    texts = table.texts(column)
    if len(texts) and texts.str.match(r"\d{4}-\d\d-\d\d").all():
        dates = pd.to_datetime(texts, format="ISO8601", utc=True)
        origin = raw.info["meas_date"] or pd.Timestamp(0, tz="UTC")
        return (dates - origin).dt.total_seconds().to_numpy() - raw.first_time
    origin = re.search(r"^# orig_time : (\d.+)", "\n".join(head.lines[:3]), re.M)
    return table.numbers(column, name) + _lead(raw, origin and pd.Timestamp(origin[1], tz="UTC"))


def _lead(raw: mne.io.BaseRaw, origin: pd.Timestamp | None) -> float:
    """Seconds from the first sample to the moment from which annotations count."""
    if origin is None or raw.info["meas_date"] is None:
        return 0.0
    return (origin - raw.info["meas_date"]).total_seconds() - raw.first_time


def _continuous(raw: mne.io.BaseRaw, timeline: Timeline | None, annotations: Annotations, path: Path) -> Continuous:
    notes: list[str] = []
    recording = from_annotations(raw, place_annotations(raw, timeline, annotations, path, notes))
    recording.notes += notes
    return recording


def _texts(table: Table, column: int) -> list[str]:
    return ["" if text == "n/a" else event_name(text) for text in table.texts(column)]


def _key(name: str) -> str:
    return column_key(name).removesuffix("econds").removesuffix("ec")
