"""The tables that consumer headsets export: a row for each sample, and EEG among many other columns."""

import re
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import mne
import numpy as np

from unspoken.channels import channel_key, find_channels
from unspoken.errors import UnspokenError, listing
from unspoken.io import timestamps as clock
from unspoken.io.base import Continuous, FileOptions, NotARecordingError, Unit
from unspoken.io.channel_types import electrodes, kind_by_name
from unspoken.io.clocks import TICKS, Clock, without_wrong_stamps
from unspoken.io.gaps import COUNTERS, INTERPOLATED, counted_losses, mark_lost_samples, mark_spans
from unspoken.io.markers import add_markers, marker_columns
from unspoken.io.metadata import RATE_KEYS, Sidecar, parse_unit, rate_in, unit_in
from unspoken.io.sensors import find_sensors
from unspoken.io.table import Head, Table, column_key, is_comment, is_number

OTHER_COLUMNS = "Columns not taken for EEG"
_UNIT = re.compile(r"(?:^|[ _]*[(\[]|[ _])((?:[uµμmn]|micro|milli|nano)?V(?:olts?)?)[)\]]?$", re.I)
_CLOCK = re.compile(r"(unix|lsl)?time|(t|seconds?|ms)$")
_OLD_OPENBCI = re.compile(r"^%(OpenBCI Raw|OBCI SD|First Column = SampleIndex)", re.M)
_MIN_ROWS = 16
_OFFSET_VOLTS = 500e-6


def read_headset(path: Path, options: FileOptions) -> Continuous:
    head = Head.read(path, options.encoding)
    header = head.find_header()
    if header is None:
        head, header = _with_missing_heading(head)
    start = head.first_row(lambda row: any(map(is_number, row[1:] or row)), -1 if header is None else header)
    if start is None:
        raise NotARecordingError(f"{path} has no rows of numbers.")
    notes: list[str] = []
    above, width = "\n".join(head.lines[:start]), len(head.rows[start if header is None else header])
    headings = _headings(head, header, start, width) or _openbci_headings(head, start, options, notes)
    names = headings or _numbered(width, options)
    eeg = _eeg_columns(names, options, path) if headings or options.eeg_channels else []
    spare = str(len(names) + 1)  # a last column may have no heading, and start late
    markers = marker_columns([*names, spare], options.marker_column, path)
    first = _with_leading_markers(head, header, start, eeg, markers)
    table = head.table(first, len(names), [*markers, len(names)], spare=bool(headings))
    if table.cells[len(names)].notna().any():
        if not markers:
            markers = [len(names)]
            notes.append(f"Column {spare} has no heading, and is taken for the markers.")
        names = [*names, spare]
    markers = marker_columns(names, options.marker_column, path) or markers
    if len(table.cells) < _MIN_ROWS:
        raise NotARecordingError(f"{path} has only {len(table.cells)} rows of EEG.")
    keys = [
        _role(table, at) if name.isdecimal() and at not in eeg + markers else column_key(name)
        for at, name in enumerate(names)
    ]
    eeg = eeg or _all_columns(table, [at for at, key in enumerate(keys) if not key and at not in markers])
    signals = np.array([table.numbers(column, names[column]) for column in eeg])
    is_sample = _sample_rows(table, signals, above, notes)
    samples = replace(table, cells=table.cells[is_sample])
    body = _body_columns(samples, names, eeg)
    channels = [_plain(names[column]) for column in (*eeg, *body)]
    if repeated := {name for name in channels if channels.count(name) > 1}:
        raise UnspokenError(f"{path} has several columns named {listing(sorted(repeated))}. Rename or remove one.")
    sidecar, unit = Sidecar.beside(path, notes), unit_in(above)
    units = [_unit(head, start, names, at) or unit or sidecar.unit_of(_plain(names[at])) for at in eeg]
    signals = np.vstack([signals[:, is_sample], *body.values()]) * options.volts(units + [None] * len(body))
    stamps, date = _clock(samples, names, keys, notes)
    seconds = stamps.seconds if stamps else None
    rates = _column(samples, keys, RATE_KEYS)
    stated = {"header": rate_in(above) or (None if rates is None else float(rates[0]))}
    stated |= {"JSON file": sidecar.sfreq} if sidecar.sfreq else {}
    stated["timestamps"] = _measured_rate(seconds, path)
    sfreq = options.rate(path, stated, notes)
    damaged = ~np.isfinite(signals[: len(eeg)]).all(axis=0)
    sensors = find_sensors(signals[: len(eeg)] * 1e6, channels[: len(eeg)])  # while their levels still show
    rows = [at for at in range(len(eeg)) if at not in sensors or options.eeg_channels]
    _remove_offsets(signals, rows, damaged, channels, path, notes)
    info = mne.create_info(channels, sfreq, ["eeg"] * len(eeg) + ["misc"] * len(body))
    raw = mne.io.RawArray(signals, info, verbose="error").set_meas_date(date)
    mark_spans(raw, damaged, "BAD_empty")
    counter, interpolated = _column(samples, keys, COUNTERS), _column(samples, keys, INTERPOLATED)
    timeline = mark_lost_samples(raw, seconds, counter, interpolated, path, notes)
    if damaged.any():
        notes.append(f"{path.name} lacks EEG values on line {listing(samples.cells.index[damaged], 5)}.")
    if others := [name for at, name in enumerate(names) if name and at not in (*eeg, *body, *markers)]:
        notes.append(f"{OTHER_COLUMNS}: {listing(others, 8)}.")
    recording = Continuous(raw, notes=notes, timeline=timeline, clock=stamps)
    if stamps is None:
        recording.clock = _unannounced_clock(samples, names, [*eeg, *body, *markers], sfreq)
    recording.numberings = _numberings(samples, names, keys, stamps)
    recording.sensors = {channels[at]: sensor for at, sensor in sensors.items()}
    recording.sources = {
        "signal": f"columns {listing((names[at] for at in np.array(eeg)[rows]), 4)}",
        "events": "none",
        "rate": options.rate_source(stated).replace("its timestamps", f"its column {stamps and stamps.name}"),
        "unit": options.unit_source(units, "its header or sidecar"),
    }
    add_markers(recording, table, names, markers, np.cumsum(is_sample) - is_sample)
    return recording


def _with_missing_heading(head: Head) -> tuple[Head, int | None]:
    """Find a header that is one short of its rows. R leaves out the first heading, that of its row numbers."""
    start = head.first_row(lambda row: any(map(is_number, row[1:])))
    if not start or len(head.rows[start - 1]) + 1 < max(map(len, head.rows[start:])):
        return head, None
    names, rows = head.rows[start - 1], [row for row in head.rows[start:] if row]
    if len(_electrodes(names)) < 2 or (head.separator == "," and head.decimal_mark(start) != "."):
        return head, None
    if len(rows[0]) > len(names) and all(row[0] == str(number) for number, row in enumerate(rows, 1)):
        return replace(head, rows=[*head.rows[: start - 1], ["", *names], *head.rows[start:]]), start - 1
    last = [row[-1] for row in rows if len(row) > len(names)]
    is_marker = sum(cell != before for before, cell in pairwise(last)) <= len(last) / 4
    return head, start - 1 if is_marker else None


def _headings(head: Head, header: int | None, start: int, width: int) -> list[str]:
    """The columns' names, if the file gives any. Emotiv's older programs list them in the metadata line."""
    if listed := re.search(r"\blabels: *(COUNTER [\w ]+)", "\n".join(head.lines[:start])):
        return (listed[1].split() + [""] * width)[:width]
    last = head.rows[start - 1] if start and not is_comment(head.lines[start - 1]) else []
    if header is None and len(last) < width and len(_electrodes(last)) > 1:
        raise UnspokenError(
            f"{head.path} has {len(last)} headings but rows of {width} cells. Add any heading that is missing. "
            "If commas are also its decimal marks, export it with semicolons between the cells."
        )
    names = [] if header is None else head.names(header)
    return [] if all(is_number(name) for name in names if name) else names


def _openbci_headings(head: Head, start: int, options: FileOptions, notes: list[str]) -> list[str]:
    """Before version 5, OpenBCI's GUI named no column: a counter, the EEG, further inputs and perhaps clocks."""
    above = "\n".join(head.lines[:start])
    if not _OLD_OPENBCI.search(above) or all(name.isdecimal() for name in options.eeg_channels or ["unset"]):
        return []
    widest = max(head.rows[start:], key=len)
    if stated := re.search(r"Number of channels = (\d+)", above):
        n_channels = int(stated[1])
    else:
        n_inputs = sum(is_number(cell) and not re.fullmatch(r"\d{13}", cell) for cell in widest[1:])
        n_channels = max((size for size in (4, 8, 16) if size <= n_inputs), default=n_inputs)
        notes.append(f"Columns 2 to {n_channels + 1} are taken for OpenBCI's EEG; dataset.eeg_channels chooses others.")
    eeg = [f"EXG Channel {at}" for at in range(min(n_channels, len(widest) - 1))]
    given = options.eeg_channels or []
    eeg = given if len(given) == len(eeg) and set(given).isdisjoint(eeg) else eeg
    return ["Sample Index", *eeg, *(str(at + 1) for at in range(len(eeg) + 1, len(widest)))]


def _with_leading_markers(head: Head, header: int | None, start: int, eeg: list[int], markers: list[int]) -> int:
    """The table's first line. Markers with rows of their own may come before the first sample."""

    def is_marker(row: list[str]) -> bool:
        filled = {at for at, cell in enumerate(row) if cell}
        return bool(filled.intersection(markers)) and filled.isdisjoint(eeg)

    return start if header is None else min(start, head.first_row(is_marker, header) or start)


def _sample_rows(table: Table, signals: np.ndarray, above: str, notes: list[str]) -> np.ndarray:
    """Which rows are samples. Some apps give each marker or blink a row of its own."""
    path, is_sample = table.path, ~np.isnan(signals).all(axis=0)
    if is_sample.sum() < _MIN_ROWS:
        raise NotARecordingError(f"{path} has only {is_sample.sum()} rows of EEG.")
    if is_sample[-1] and np.isnan(signals[:, -1]).any():
        is_sample[-1] = False
        notes.append(f"Left out the last line of {path.name}, which breaks off.")
    if str(table.cells.iat[-1, 0]).strip().casefold() in ("total", "sum", "mean", "average"):
        is_sample[-1] = False
        notes.append(f"Left out the last line of {path.name}, which sums up the others.")
    if (stated := re.search(r"\bsamples: *(\d+)", above)) and int(stated[1]) > len(is_sample) + 1:
        notes.append(f"{path.name} is cut short: it holds {is_sample.sum()} of the {stated[1]} samples that it states.")
    return is_sample


def _plain(name: str) -> str:
    return re.sub(r"^(eeg\.|raw[_ ])", "", _UNIT.sub("", name), flags=re.I)


def _numbered(width: int, options: FileOptions) -> list[str]:
    given = options.eeg_channels or []
    return given if len(given) == width else [str(column + 1) for column in range(width)]


def _eeg_columns(names: list[str], options: FileOptions, path: Path) -> list[int]:
    if options.eeg_channels:
        plain, wanted = ([_plain(name) for name in group] for group in (names, options.eeg_channels))
        if not {channel_key(name) for name in wanted} & {channel_key(name) for name in plain}:
            raise NotARecordingError(f"{path} has none of dataset.eeg_channels; its columns are {listing(names)}.")
        return find_channels(wanted, plain, f"{path}, dataset.eeg_channels")
    found = _electrodes(names)
    if not found:
        raise NotARecordingError(
            f"{path} has no column named like an electrode: {listing(name[:30] for name in names)}. "
            "Name the EEG columns with dataset.eeg_channels."
        )
    return found


def _electrodes(names: list[str]) -> list[int]:
    return electrodes([_plain(name) for name in names])


def _role(table: Table, column: int) -> str:
    """What a column without a name would be called, if it is a sample counter or a clock."""
    values = table.numbers(column, "", strict=False)
    values = np.where(np.isfinite(values), values, np.nan)
    if np.isnan(values).mean() > 0.5:
        return "time" if table.texts(column).str.contains(r"\d:\d\d:\d\d").mean() > 0.9 else ""
    steps = np.diff(values[np.isfinite(values)])
    if (np.median(steps) < 2 or (steps < 0).any()) and counted_losses(values):  # else 2 ms a sample
        return "counter"
    rises = (steps > 0).mean() > 0.5 or np.nanmin(values) > clock.UNIX_TIMES[0]  # a trial's number rises seldom
    return "time" if rises and (steps < 0).mean() < 0.1 and (steps > 0).any() else ""


def _all_columns(table: Table, candidates: list[int]) -> list[int]:
    """Without names, every other column is EEG, unless one looks like a marker or a slow sensor."""
    columns = [at for at in candidates if table.cells[at].notna().any()]
    if not columns:
        raise NotARecordingError(f"{table.path} has no header, and no column that looks like EEG.")
    for column in columns:
        try:
            steps = np.diff(table.numbers(column, str(column + 1)))
        except UnspokenError as error:
            raise NotARecordingError(f"{error} If it is a recording, give it a header.") from error
        if len(steps) < _MIN_ROWS or not 0.1 < (steps < 0).mean() < 0.9:
            raise NotARecordingError(
                f"{table.path} has no header, and column {column + 1} does not look like EEG. Add a header, "
                "or give the columns' numbers in dataset.eeg_channels and dataset.marker_column."
            )
    return columns


def _body_columns(table: Table, names: list[str], eeg: list[int]) -> dict[int, np.ndarray]:
    """The eye, muscle and motion columns that have a value for every sample."""
    columns = {}
    for column, name in enumerate(names):
        if column not in eeg and kind_by_name(name) == "non_eeg" and names.count(name) == 1:
            try:
                columns[column] = table.numbers(column, name)
            except UnspokenError:
                continue
    return {column: values for column, values in columns.items() if np.isfinite(values).all()}


def _unit(head: Head, start: int, names: list[str], column: int) -> Unit | None:
    """The unit in a column's name, or in a row of units."""
    if named := _UNIT.search(names[column]):
        return parse_unit(named[1])
    return next(filter(None, (parse_unit(row[column]) for row in head.rows[:start] if len(row) > column)), None)


def _column(table: Table, keys: list[str], wanted: tuple[str, ...]) -> np.ndarray | None:
    """The first of these columns that is filled with numbers."""
    columns = (table.numbers(keys.index(key), key, strict=False) for key in wanted if key in keys)
    return next((values for values in columns if np.isfinite(values).all()), None)


def _clock(table: Table, names: list[str], keys: list[str], notes: list[str]) -> tuple[Clock | None, float | None]:
    """The first column that is a clock, and the start by the first that knows the date."""
    first = None
    for column in (at for at, key in enumerate(keys) if _CLOCK.match(key)):
        if (seconds := clock.read_seconds(table, column, names[column])) is not None:
            seconds, n_wrong = without_wrong_stamps(seconds)
            if first is None:
                first = Clock(names[column], seconds, _unit_of_time(table, column, seconds))
                notes += clock.wrong_stamps_note(n_wrong, table.path)
            if date := clock.start_date(seconds):
                return first, date
    return first, None


def _unannounced_clock(table: Table, names: list[str], taken: list[int], sfreq: float) -> Clock | None:
    """A column of any name that keeps time at the rate of the samples. Events may be on it."""
    for column, name in enumerate(names):
        if column in taken or table.cells[column].dtype.kind not in "iuf" or _role(table, column) != "time":
            continue
        seconds = clock.read_seconds(table, column, name)
        if seconds is not None:
            seconds, _ = without_wrong_stamps(seconds)
            if np.isclose(clock.measured_rate(seconds) or 0, sfreq, rtol=0.02):
                return Clock(name, seconds, _unit_of_time(table, column, seconds))
    return None


def _unit_of_time(table: Table, column: int, seconds: np.ndarray) -> float:
    if table.cells[column].dtype.kind not in "iuf":
        return 1.0
    middle = table.numbers(column, "")[len(seconds) // 2]
    return 1 / min(TICKS, key=lambda ticks: abs(middle / ticks - seconds[len(seconds) // 2]))


def _numberings(table: Table, names: list[str], keys: list[str], stamps: Clock | None) -> dict[str, np.ndarray]:
    """Counters that never start over, and clocks whose unit is not known."""
    found = {}
    for column, key in enumerate(keys):
        if key in COUNTERS or (stamps is None and _CLOCK.match(key)):
            values = table.numbers(column, key, strict=False)
            if np.isfinite(values).all() and (np.diff(values) > 0).all():
                found[names[column].casefold()] = values
    return found


def _measured_rate(seconds: np.ndarray | None, path: Path) -> float | None:
    if seconds is not None and (step := np.quantile(np.diff(seconds), 0.1)) > 1 / clock.LOWEST_RATE:
        raise UnspokenError(
            f"{path} has a row only every {step:.2g} s by its timestamps, which is too seldom for raw EEG. "
            "Set the headset's app to record every sample."
        )
    return None if seconds is None else clock.measured_rate(seconds)


def _remove_offsets(
    signals: np.ndarray, eeg: list[int], damaged: np.ndarray, names: list[str], path: Path, notes: list[str]
) -> None:
    if damaged.all():
        worst = np.isfinite(signals).sum(axis=1).argmin()
        raise UnspokenError(
            f"{path}: no row has all its EEG values; column {names[worst]} has the fewest. "
            "Name the columns to read with dataset.eeg_channels."
        )
    offsets = np.array([[np.median(signals[row, ~damaged])] for row in eeg])
    if np.median(np.abs(offsets)) > _OFFSET_VOLTS:
        signals[eeg] -= offsets
        notes.append("Removed the headset's offset: each channel's median over its file.")
