"""The tables that consumer headsets export: a row for each sample, and EEG among many other columns."""

import re
from dataclasses import replace
from pathlib import Path

import mne
import numpy as np

from unspoken.channels import channel_key, channel_positions, find_channels
from unspoken.errors import UnspokenError, listing
from unspoken.io import timestamps as clock
from unspoken.io.base import VOLTS, Continuous, FileOptions, NotARecordingError
from unspoken.io.channel_types import kind_by_name
from unspoken.io.markers import add_markers, marker_columns
from unspoken.io.table import Head, Table, column_key, is_comment, is_number

OTHER_COLUMNS = "Columns not taken for EEG"
_UNIT = re.compile(r"(?:^|[ _]*[(\[]|[ _])([uµμmn]?)V[)\]]?$", re.I)
_NUMBERED = re.compile(r"((eeg|exg)[ _.-]?)?(channel|chan|ch|electrode|eeg|e|exg )[ _.-]?\d+")
_RATE = re.compile(
    r"(?:\bsampl(?:e|ing)[ _]?(?:rate|freq\w*)|\bsampling|\bs?rate|\bsfreq|\bfs|\btime(?=:\d+hz))"
    r"(?: ?[(\[]hz[)\]])?[\s:=,;\"]*(?:eeg_)?(\d+(?:\.\d+|,\d+(?= ?hz))?)( ?khz)?",
    re.I,
)
_CLOCK = re.compile(r"(unix|lsl)?time|(t|seconds?|ms)$")
_MIN_ROWS = 16
_OFFSET_VOLTS = 500e-6


def read_headset(path: Path, options: FileOptions) -> Continuous:
    head = Head.read(path, options.encoding)
    header = head.find_header()
    start = head.first_row(lambda row: any(map(is_number, row[1:] or row)), -1 if header is None else header)
    if start is None:
        raise NotARecordingError(f"{path} has no rows of numbers.")
    above, width = "\n".join(head.lines[:start]), len(head.rows[start if header is None else header])
    headings = _headings(head, header, start, width)
    names = headings or _numbered(width, options)
    eeg = _eeg_columns(names, options, path) if headings or options.eeg_channels else []
    markers = marker_columns(names, options.marker_column, path)
    table = head.table(_with_leading_markers(head, header, start, eeg, markers), width, markers)
    eeg = eeg or _all_columns(table, width, markers)
    signals = np.array([table.numbers(column, names[column]) for column in eeg])
    notes: list[str] = []
    is_sample = _sample_rows(table, signals, above, notes)
    samples = replace(table, cells=table.cells[is_sample])
    body = _body_columns(samples, names, eeg)
    signals = np.vstack([signals[:, is_sample], *body.values()])
    signals *= _volts([names[column] for column in eeg], head.rows[start - 1] if start else [], options)
    seconds = _seconds(samples, names)
    sfreq = _rate(above, seconds, options, path, notes)
    channels = [_plain(names[column]) for column in (*eeg, *body)]
    if repeated := {name for name in channels if channels.count(name) > 1}:
        raise UnspokenError(f"{path} has several columns named {listing(sorted(repeated))}. Rename or remove one.")
    damaged = ~np.isfinite(signals[: len(eeg)]).all(axis=0)
    _remove_offsets(signals[: len(eeg)], damaged, [names[column] for column in eeg], path, notes)
    info = mne.create_info(channels, sfreq, ["eeg"] * len(eeg) + ["misc"] * len(body))
    raw = mne.io.RawArray(signals, info, verbose="error")
    _mark_breaks(raw, damaged, seconds)
    if damaged.any():
        notes.append(f"{path.name} lacks EEG values on line {listing(samples.cells.index[damaged], 5)}.")
    if others := [name for at, name in enumerate(names) if name and at not in (*eeg, *markers)]:
        notes.append(f"{OTHER_COLUMNS}: {listing(others, 8)}.")
    recording = Continuous(raw, notes=notes)
    add_markers(recording, table, names, markers, np.cumsum(is_sample) - is_sample)
    return recording


def _headings(head: Head, header: int | None, start: int, width: int) -> list[str]:
    """The columns' names, if the file gives any. Emotiv's older programs list them in the metadata line."""
    if listed := re.search(r"\blabels: *(COUNTER [\w ]+)", "\n".join(head.lines[:start])):
        return (listed[1].split() + [""] * width)[:width]
    last = head.rows[start - 1] if start and not is_comment(head.lines[start - 1]) else []
    if header is None and len(last) < width and len(_electrodes(last)) > 1:
        raise UnspokenError(
            f"{head.path} has {len(last)} headings but rows of {width} cells. "
            "If commas are also its decimal marks, export it with semicolons between the cells."
        )
    names = [] if header is None else head.names(header)
    return [] if all(is_number(name) for name in names if name) else names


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


def _mark_breaks(raw: mne.io.BaseRaw, damaged: np.ndarray, seconds: np.ndarray | None) -> None:
    sfreq = raw.info["sfreq"]
    edges = np.flatnonzero(np.diff(damaged, prepend=False, append=False)).reshape(-1, 2) / sfreq
    raw.annotations.append(edges[:, 0], edges[:, 1] - edges[:, 0], ["BAD_empty"] * len(edges))
    if seconds is not None:
        raw.set_meas_date(clock.start_date(seconds))
        gaps = np.array(clock.gaps(seconds, sfreq)) / sfreq
        raw.annotations.append(gaps, np.zeros(len(gaps)), ["BAD_gap"] * len(gaps))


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
    plain = [_plain(name) for name in names]
    sites = [re.sub(r"^eeg_|-(ref|le|avg|[am][12])$", "", channel_key(name)) for name in plain]
    placed = ~np.isnan(channel_positions(sites)).any(axis=1)
    return [at for at, name in enumerate(plain) if placed[at] or _NUMBERED.fullmatch(name.casefold())]


def _all_columns(table: Table, width: int, markers: list[int]) -> list[int]:
    """Without names, every column is EEG, unless one looks like a counter, a clock or a marker."""
    columns = [at for at in range(width) if at not in markers and table.cells[at].notna().any()]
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


def _volts(eeg_names: list[str], row_above: list[str], options: FileOptions) -> float:
    """The unit from the option, the columns' names or a row of units; otherwise microvolts."""
    stated = (match[1].lower() for cell in (*eeg_names, *row_above) if (match := _UNIT.search(cell)))
    prefix = next(stated, "u")
    return VOLTS[options.unit or f"{'u' if prefix in ('µ', 'μ') else prefix}V"]


def _seconds(table: Table, names: list[str]) -> np.ndarray | None:
    columns = (at for at, name in enumerate(names) if _CLOCK.match(column_key(name)))
    return next((found for at in columns if (found := clock.read_seconds(table, at, names[at])) is not None), None)


def _rate(above: str, seconds: np.ndarray | None, options: FileOptions, path: Path, notes: list[str]) -> float:
    match = _RATE.search(above)
    stated = float(match[1].replace(",", ".")) * (1000 if match[2] else 1) if match else None
    measured = None if seconds is None else clock.measured_rate(seconds)
    if seconds is not None and (step := np.quantile(np.diff(seconds), 0.1)) > 1 / clock.LOWEST_RATE:
        raise UnspokenError(
            f"{path} has a row only every {step:.2g} s by its timestamps, which is too seldom for raw EEG. "
            "Set the headset's app to record every sample."
        )
    return options.rate(path, {"header": stated, "timestamps": measured}, notes)


def _remove_offsets(eeg: np.ndarray, damaged: np.ndarray, names: list[str], path: Path, notes: list[str]) -> None:
    if damaged.all():
        worst = np.isfinite(eeg).sum(axis=1).argmin()
        raise UnspokenError(
            f"{path}: no row has all its EEG values; column {names[worst]} has the fewest. "
            "Name the columns to read with dataset.eeg_channels."
        )
    offsets = np.median(eeg[:, ~damaged], axis=1, keepdims=True)
    if np.median(np.abs(offsets)) > _OFFSET_VOLTS:
        eeg -= offsets
        notes.append("Removed the headset's offset: each channel's median over its file.")
