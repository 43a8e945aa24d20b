"""The events in a table's marker column."""

import re
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd

from unspoken.errors import listing
from unspoken.io.base import Continuous, Event, event_name
from unspoken.io.events import IDLE_SHARE, find_marker
from unspoken.io.table import Table, column_key

_MARKER = re.compile(
    r"(marker|label|class|event|element|trigger|stim|stimulus|annotation|target|word|prompt|condition)s?"
    r"(\d|id|code|channel|value|valueint|hardware)?"
)
_JOINS = re.compile(r"[:;|]")
_HELD_ROWS = 16


def marker_columns(names: list[str], wanted: str | None, path: Path) -> list[int]:
    if wanted is not None:
        return find_marker(wanted, names, path)
    return [at for at, name in enumerate(names) if _MARKER.fullmatch(column_key(name))]


def add_markers(recording: Continuous, table: Table, names: list[str], columns: list[int], rows: np.ndarray) -> None:
    """An event is where the marker changes, or where a trial counter does while the marker is held.

    `rows` gives the sample of each of the table's rows.
    """
    keys = [column_key(name) for name in names]
    counters = [table.texts(at).to_numpy() for at, key in enumerate(keys) if key in ("trial", "epoch")]
    found = {}
    for column in columns:
        texts = table.texts(column)
        if keys[column] == "markervalueint" and "markerindex" in keys:
            # Emotiv ends an interval with a second marker, whose index is negative.
            texts = texts.mask(table.numbers(keys.index("markerindex"), "MarkerIndex") < 0, "")
        values = texts.map({text: _marker(text) for text in texts.unique()}).to_numpy(dtype=object)
        changes = np.any([series[1:] != series[:-1] for series in (values, *counters)], axis=0)
        starts = np.flatnonzero(np.append(True, changes))
        idle = _resting_value(values, starts)
        if keys[column] == "eventid" and "eventdate" in keys:
            events = _dated_events(recording, table, values, keys.index("eventdate"), rows)
        else:
            events = [Event(int(rows[at]), name) for at in starts for name in _codes_in(values[at], table)]
        lengths = np.diff(starts, append=len(values))[~np.isin(values[starts], ["", idle])]
        if len(lengths):
            aliases = [Event(int(rows[at]), word) for at in starts for word in _aliases(values[at], table)]
            found[names[column]] = (events, idle, lengths, aliases)
    if len({tuple(events) for events, *_ in found.values()}) > 1:
        recording.ambiguity = f"{table.path} has markers in {listing(found)}. Choose one with dataset.marker_column."
    elif found:
        events, idle, lengths, aliases = next(iter(found.values()))
        recording.events = [event for event in events if event.name != idle]
        recording.idle = [event for event in events if event.name == idle]
        recording.on_request = aliases
        recording.sources["events"] = f"column {next(iter(found))}"
        if np.median(lengths) >= _HELD_ROWS:
            recording.notes += _notes_on_held_markers(table.path, lengths, idle)


def _codes_in(cell: str, table: Table) -> list[str]:
    """The events of a cell such as `768:769` or `[1, 2]`. Joined words stay one event."""
    marks = r"[:;|\s]+" if table.decimal == "," else r"[:;|,\s]+"
    parts = [event_name(part) for part in re.split(marks, cell.strip("[]"))]
    return parts if all(part.isdecimal() for part in parts) else [cell] if cell not in ("", "[]") else []


def _aliases(cell: str, table: Table) -> list[str]:
    """Joined codes also answer to the whole cell, and joined words to each word."""
    if len(_codes_in(cell, table)) > 1:
        return [cell]
    return [word.strip() for word in _JOINS.split(cell)] if _JOINS.search(cell) else []


def _dated_events(recording: Continuous, table: Table, cells: np.ndarray, column: int, rows: np.ndarray) -> list[Event]:
    """OpenViBE gives each event its time, which may be before that of the row that lists it."""
    events, dates, clock = [], table.texts(column), table.numbers(0, "Time", strict=False)
    for at in np.flatnonzero(cells != ""):
        codes = _codes_in(cells[at], table)
        times = pd.to_numeric(dates.iloc[at].replace(",", ".").split(":"), errors="coerce")
        shifts = (times - clock[at]) * recording.raw.info["sfreq"]
        if len(shifts) != len(codes) or not (np.abs(shifts) < len(rows)).all():
            shifts = np.zeros(len(codes))
        events += [Event(int(rows[at]) + round(shift), code) for shift, code in zip(shifts, codes, strict=True)]
    return sorted(events)


def _resting_value(values: np.ndarray, starts: np.ndarray) -> str:
    """What nearly fills the column between short markers, or else 0 or the empty cell, whichever is commoner."""
    commonest, count = Counter(values.tolist()).most_common(1)[0]
    if count > IDLE_SHARE * len(values) and (values[starts] == commonest).sum() > 2:
        return str(commonest)
    return "0" if (values == "0").sum() > (values == "").sum() else ""


def _notes_on_held_markers(path: Path, lengths: np.ndarray, idle: str) -> list[str]:
    notes = [f"The marker {idle} is a class only if dataset.events names it."] if idle else []
    if lengths.max() > 1.8 * np.median(lengths):
        notes.append(
            f"{path.name} holds some markers much longer than others. Each stretch gave one trial; "
            "a column named trial would part those that follow each other."
        )
    return notes


def _marker(text: str) -> str:
    return "" if text.lower() in ("nan", "n/a") else event_name(text)
