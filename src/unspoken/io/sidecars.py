"""Events kept in a file beside the recording."""

import re
from pathlib import Path

import mne
import numpy as np
import pandas as pd

from unspoken.errors import UnspokenError, listing
from unspoken.io.base import Continuous, Event, event_name, reading
from unspoken.io.clocks import TimeColumn
from unspoken.io.events import Annotations, from_annotations, is_bad_span, place_annotations, with_events_of
from unspoken.io.gaps import Timeline
from unspoken.io.siblings import CODE_COLUMNS, NAME_COLUMNS, TIME_COLUMNS, events_header, heading_key
from unspoken.io.table import TEXT_SUFFIXES, Head, Table, is_comment, is_number

UNNAMED = "event"
_DAY = 86_400
_MOST_VALUES = 20  # of a column that may hold classes


def has_column(path: Path, column: str, encoding: str | None) -> bool:
    if path.suffix.lower() not in TEXT_SUFFIXES:
        return False
    head = Head.read(path, encoding)
    header = events_header(head)
    return header is not None and heading_key(column) in map(heading_key, head.rows[header])


def with_events_file(recording: Continuous, path: Path, encoding: str | None, column: str | None = None) -> Continuous:
    """`column` is the one that names the events in a table, if not the usual one."""
    raw, suffix = recording.raw, path.suffix.lower()
    with reading(path, "an events file", "Repair or remove it."):
        if re.search(r"annot(ations)?\.fif", path.name) or suffix in (".edf", ".bdf"):
            with mne.use_log_level("error"):
                notes = mne.read_annotations(path, encoding=encoding or "utf8")
            onsets = notes.onset + _lead(raw, notes.orig_time)
            annotations = Annotations(onsets, list(notes.description), notes.duration)
            read = _continuous(raw, recording.timeline, annotations, path)
        elif suffix in (".fif", ".gz"):
            read = _from_matrix(raw, mne.read_events(path, verbose="error"))
        elif suffix == ".npy":
            read = _from_matrix(raw, np.load(path, allow_pickle=False))
        else:
            read = _from_text(recording, Head.read(path, encoding), column)
    read.sources.setdefault("events", path.name)
    if not (read.events or read.on_request):
        lack = f"{path.name} lists no event with both a time and a name."
        read.notes.append(lack)
        read.hints.insert(0, lack)
    return with_events_of(recording, read)


def _from_matrix(raw: mne.io.BaseRaw, events: np.ndarray) -> Continuous:
    """MNE's rows of sample, previous value and code. Its samples count from the start of the acquisition."""
    if events.ndim != 2 or events.shape[1] != 3 or not (np.abs(events) < 2**53).all() or (events % 1).any():
        raise ValueError("it is not rows of three whole numbers: sample, 0, code")
    return Continuous(raw, sorted(Event(int(sample) - raw.first_samp, str(int(code))) for sample, _, code in events))


def _from_text(recording: Continuous, head: Head, column: str | None) -> Continuous:
    header = events_header(head)
    if header is None:
        shared = _time_columns(recording)
        header = head.first_row(lambda row: len(row) > 1 and any(heading_key(cell) in shared for cell in row))
    if header is None:
        header = head.first_row(lambda row: len(row) == 1 and heading_key(row[0]) in TIME_COLUMNS)
    if header is not None:
        return _from_table(recording, head, header, column)
    rows = [row for line, row in zip(head.lines, head.rows, strict=True) if any(row) and not is_comment(line)]
    if not rows:
        raise UnspokenError(f"{head.path} is empty, so it lists no events. Fill it, or remove it.")
    if all(len(row) == len(rows[0]) in (3, 4) and all(map(is_number, row)) for row in rows):
        table, width = head.table(0, len(rows[0])), len(rows[0])  # MNE-C puts seconds second
        events = np.column_stack([table.numbers(at, str(at + 1)) for at in (0, width - 2, width - 1)])
        return _from_matrix(recording.raw, events[events[:, 2] != 0])
    raise UnspokenError(
        f"{head.path} needs a header with a column named onset (seconds) or sample, and one named label or "
        f"trial_type. It begins {head.lines[0][:60]!r}."
    )


def _time_columns(recording: Continuous) -> dict[str, float | None]:
    """The usual headings of times, and after them those of the recording's own clock and counters."""
    columns = dict(TIME_COLUMNS)
    if recording.clock and not is_number(recording.clock.name):
        columns.setdefault(heading_key(recording.clock.name), recording.clock.unit)
    for name in recording.numberings:
        if not is_number(name):
            columns.setdefault(heading_key(name), None)
    return columns


def _counter_for(samples: np.ndarray, heading: str, recording: Continuous, notes: list[str]) -> np.ndarray | None:
    """The recording's counter of another name, if sample numbers fit only that."""
    for name, counter in recording.numberings.items():
        if counter[0] in (0, 1) or not len(samples) or not np.isin(samples, counter).all():
            continue
        if samples.max() >= len(counter):
            notes.append(f"The events' column {heading} is taken to count as the recording's column {name} does.")
            return counter
        notes.append(
            f"The events' column {heading} counts from the first row, although the recording's column {name} starts "
            f"at {counter[0]:g}. Give both the same heading to count by that."
        )
    return None


def _from_table(recording: Continuous, head: Head, header: int, column: str | None) -> Continuous:
    raw, path, names = recording.raw, head.path, head.names(header)
    keys = [heading_key(name) for name in names]
    time_columns = _time_columns(recording)
    time = keys.index(next(key for key in time_columns if key in keys))
    others = [at for at, key in enumerate(keys) if key and key not in (*TIME_COLUMNS, keys[time], "duration")]
    naming = [
        keys.index(key) for key in ([heading_key(column)] if column else (*NAME_COLUMNS, *CODE_COLUMNS)) if key in keys
    ]
    if not naming and len(others) > 1:
        raise UnspokenError(
            f"{path} has the columns {listing(names)}. Choose the one with the events by dataset.marker_column."
        )
    naming = naming or others
    table = head.table(header + 1, len(names), [*naming, *others])
    times = _times(recording, head, table, time, names[time])
    labels = codes = [""] * len(times)
    if naming:
        codes = _texts(table, next((at for at in naming if keys[at] in CODE_COLUMNS), naming[0]))
        labels = [label or code for label, code in zip(_texts(table, naming[0]), codes, strict=True)]
    is_unlabelled = bool(len(times)) and not any(labels)
    labels = [UNNAMED] * len(times) if is_unlabelled else labels
    usable = np.isfinite(times) & np.array([bool(label) for label in labels], dtype=bool)

    notes: list[str] = []
    factor, sfreq = time_columns[keys[time]], raw.info["sfreq"]
    numbering = recording.numberings.get(names[time].casefold())
    if numbering is None and factor is None:
        numbering = _counter_for(times[usable], names[time], recording, notes)
    if numbering is not None and usable.any() and np.isin(times[usable], numbering).mean() > 0.9:
        rows = np.interp(times[usable], numbering, np.arange(len(numbering)), -1, len(numbering))
        onsets, timeline, unit, meaning = rows / sfreq, None, 1.0, "as in the recording's own column"
    elif factor is None:
        _require_whole(times, table)
        onsets, timeline, unit, meaning = times[usable] / sfreq, None, 1.0, "in samples from 0"
    else:
        timed = TimeColumn(path.name, names[time], times[usable].clip(-1e20, 1e20), factor)
        onsets, timeline, unit, meaning = timed.interpret(
            raw.n_times, sfreq, recording.timeline, recording.clock, notes
        )
        unit /= factor
    durations = None
    if "duration" in keys and any(is_bad_span(label, np.inf) for label in labels):
        durations = np.nan_to_num(table.numbers(keys.index("duration"), "duration"))[usable] * unit
    read = _continuous(raw, timeline, Annotations(onsets, np.array(labels)[usable].tolist(), durations), path)
    # An event also answers to its code, unless that is another event's name.
    own_codes = np.array(codes, dtype=str)[usable]
    aliased = np.isin(own_codes, list(set(codes) - set(labels) - {""}))
    aliases = Annotations(onsets[aliased], own_codes[aliased].tolist())
    read.on_request += place_annotations(raw, timeline, aliases, path, [])

    read.notes += notes
    read.hints += _other_columns(table, {at: names[at] for at in others if at not in naming[:1]})
    named_by = f"column {names[naming[0]]}, at " if naming else ""
    read.sources["events"] = f"{path.name}: {named_by}{names[time]} {meaning}"
    if is_unlabelled:
        read.on_request, read.events = read.events, []
        lack = f"{path.name} gives the times of events, but no labels."
        advice = "Add a column trial_type, or list them in dataset.labels."
        read.hints.insert(0, f"{lack} {advice}")
        read.notes.append(lack)
        read.ambiguity = None if naming else f"{path} has only the columns {listing(names)}, so no labels. {advice}"
    elif usable.any() and not usable.all():
        lines = listing(table.cells.index[~usable], 5)
        read.notes.append(f"Left out {(~usable).sum()} rows of {path.name} (line {lines}): no time or name.")
    return read


def _require_whole(samples: np.ndarray, table: Table) -> None:
    if (fractional := np.isfinite(samples) & (samples != np.rint(samples))).any():
        raise UnspokenError(
            f"{table.path}, line {table.cells.index[fractional.argmax()]}: {samples[fractional][0]:g} is not a whole "
            "sample. Remove thousands separators or, for seconds, name the column onset."
        )


def _other_columns(table: Table, names: dict[int, str]) -> list[str]:
    described = []
    for at, name in names.items():
        values = sorted(set(_texts(table, at)) - {""})
        if values:
            described.append(f"{name} ({listing(values, 8)})" if len(values) <= _MOST_VALUES else name)
    if not described:
        return []
    return [f"{table.path.name} also has the columns {listing(described)}; dataset.marker_column chooses one."]


def _times(recording: Continuous, head: Head, table: Table, column: int, name: str) -> np.ndarray:
    """The time column, also as MNE saves annotations: as dates, or as seconds after an `orig_time`."""
    raw, texts = recording.raw, table.texts(column)
    if len(texts) and texts.str.match(r"\d{4}-\d\d-\d\d").all():
        dates = pd.to_datetime(texts, format="ISO8601", utc=True, errors="coerce")
        dates = dates.where(dates.dt.year.between(1900, 2200))
        if recording.clock and raw.info["meas_date"] and name.casefold() == recording.clock.name.casefold():
            return (dates - pd.Timestamp(0, tz="UTC")).dt.total_seconds().to_numpy()
        origin = raw.info["meas_date"] or pd.Timestamp(0, tz="UTC")
        return (dates - origin).dt.total_seconds().to_numpy() - raw.first_time
    if recording.clock and len(texts) and texts.str.fullmatch(r"\d\d?:\d\d:\d\d(\.\d+)?").all():
        start = recording.clock.seconds[0]
        return start + (pd.to_timedelta(texts).dt.total_seconds().to_numpy() - start + _DAY / 4) % _DAY - _DAY / 4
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
