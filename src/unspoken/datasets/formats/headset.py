"""The tables that consumer headsets export: a row for each sample, and EEG among many other columns."""

import re
from pathlib import Path

import mne
import numpy as np

from unspoken.channels import channel_key, channel_positions, find_channels
from unspoken.datasets.formats import clock
from unspoken.datasets.formats.contents import VOLTS, Continuous, Event, FileOptions, NotARecordingError, event_name
from unspoken.datasets.formats.kinds import kind_by_name
from unspoken.datasets.formats.table import Head, Table, is_number
from unspoken.errors import UnspokenError, listing

_UNIT = re.compile(r"(?:^|[ _]*[(\[]|[ _])([uµμmn]?)V[)\]]?$", re.I)
_NUMBERED = re.compile(r"((eeg|exg)[ _.-]?)?(channel|chan|ch|electrode|eeg|e|exg )[ _.-]?\d+")
_MARKER = re.compile(
    r"(marker|label|class|event|trigger|stim|stimulus|annotation|target|word|prompt|condition)s?"
    r"(\d|id|code|channel|value|valueint|hardware)?"
)
_RATE = re.compile(
    r"(?:\bsampl(?:e|ing)[ _]?(?:rate|freq\w*)|\bsampling|\bs?rate|\bsfreq|\bfs|\btime(?=:\d+hz))"
    r"(?: ?[(\[]hz[)\]])?[\s:=,;\"]*(?:eeg_)?(\d+(?:\.\d+|,\d+(?= ?hz))?)( ?khz)?",
    re.I,
)
_MIN_ROWS = 16
_OFFSET_VOLTS = 500e-6


def read_headset(path: Path, options: FileOptions) -> Continuous:
    head = Head.read(path, options.encoding)
    header = head.find_header()
    start = head.first_row(lambda row: any(map(is_number, row[1:] or row)), -1 if header is None else header)
    if start is None:
        raise NotARecordingError(f"{path} has no rows of numbers.")
    named = header is not None and not all(is_number(name) for name in head.names(header) if name)
    width = len(head.rows[start if header is None else header])
    names = head.names(header) if header is not None and named else _numbered(width, options)
    eeg = _eeg_columns(names, options, path) if named or options.eeg_channels else None
    markers = _marker_columns(names, options, path)
    table = head.table(start, width, markers)
    eeg = eeg or _all_columns(table, width, markers)
    signals = np.array([table.numbers(column, names[column]) for column in eeg])
    # Some apps give each marker or blink a row of its own.
    is_sample = ~np.isnan(signals).all(axis=0)
    samples = Table(path, table.cells[is_sample])
    if len(samples.cells) < _MIN_ROWS:
        raise NotARecordingError(f"{path} has only {len(samples.cells)} rows of EEG.")
    body = _body_columns(samples, names, eeg)
    signals = np.vstack([signals[:, is_sample], *body.values()])
    above = "\n".join(head.lines[:start])
    signals *= _volts([names[column] for column in eeg], head.rows[start - 1] if start else [], options)
    seconds = _seconds(samples, names)
    notes: list[str] = []
    sfreq = _rate(above, seconds, options, path, notes)
    channels = [_plain(names[column]) for column in (*eeg, *body)]
    if repeated := {name for name in channels if channels.count(name) > 1}:
        raise UnspokenError(f"{path} has several columns named {listing(sorted(repeated))}. Rename or remove one.")
    damaged = ~np.isfinite(signals[: len(eeg)]).all(axis=0)
    _remove_offsets(signals[: len(eeg)], damaged, [names[column] for column in eeg], path, notes)
    info = mne.create_info(channels, sfreq, ["eeg"] * len(eeg) + ["misc"] * len(body))
    raw = mne.io.RawArray(signals, info, verbose="error")
    edges = np.flatnonzero(np.diff(damaged, prepend=False, append=False)).reshape(-1, 2) / sfreq
    raw.annotations.append(edges[:, 0], edges[:, 1] - edges[:, 0], ["BAD_empty"] * len(edges))
    if damaged.any():
        notes.append(f"{path.name} lacks EEG values on line {listing(samples.cells.index[damaged], 5)}.")
    if seconds is not None:
        raw.set_meas_date(clock.start_date(seconds))
        for sample in clock.gaps(seconds, sfreq):
            raw.annotations.append(sample / sfreq, 0, "BAD_gap")
    if others := [name for at, name in enumerate(names) if name and at not in (*eeg, *markers)]:
        notes.append(f"Columns not taken for EEG: {listing(others, 8)}.")
    recording = Continuous(raw, notes=notes)
    _add_markers(recording, table, names, markers, np.cumsum(is_sample) - is_sample)
    return recording


def _plain(name: str) -> str:
    return re.sub(r"^(eeg\.|raw_)", "", _UNIT.sub("", name), flags=re.I)


def _key(name: str) -> str:
    return re.sub(r"[\W_]", "", channel_key(name))


def _numbered(width: int, options: FileOptions) -> list[str]:
    given = options.eeg_channels or []
    return given if len(given) == width else [str(column + 1) for column in range(width)]


def _eeg_columns(names: list[str], options: FileOptions, path: Path) -> list[int]:
    plain = [_plain(name) for name in names]
    if options.eeg_channels:
        wanted = [_plain(name) for name in options.eeg_channels]
        if not {channel_key(name) for name in wanted} & {channel_key(name) for name in plain}:
            raise NotARecordingError(f"{path} has none of dataset.eeg_channels; its columns are {listing(names)}.")
        return find_channels(wanted, plain, f"{path}, dataset.eeg_channels")
    sites = [re.sub(r"^eeg_|-(ref|le|avg|[am][12])$", "", channel_key(name)) for name in plain]
    placed = ~np.isnan(channel_positions(sites)).any(axis=1)
    found = [at for at, name in enumerate(plain) if placed[at] or _NUMBERED.fullmatch(name.casefold())]
    if not found:
        raise NotARecordingError(
            f"{path} has no column named like an electrode: {listing(name[:30] for name in names)}. "
            "Name the EEG columns with dataset.eeg_channels."
        )
    return found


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
    columns = (at for at, name in enumerate(names) if re.match(r"(unix|lsl)?time|(t|seconds?|ms)$", _key(name)))
    return next((found for at in columns if (found := clock.read_seconds(table, at, names[at])) is not None), None)


def _rate(above: str, seconds: np.ndarray | None, options: FileOptions, path: Path, notes: list[str]) -> float:
    match = _RATE.search(above)
    stated = float(match[1].replace(",", ".")) * (1000 if match[2] else 1) if match else None
    measured = None if seconds is None else clock.measured_rate(seconds)
    sfreq = options.sfreq or stated or measured
    if not sfreq:
        raise UnspokenError(
            f"{path} states no sample rate and has no timestamps that give one. Set --dataset.sfreq to the rate in Hz."
        )
    for found, where in ((stated, "header"), (measured, "timestamps")):
        if found and abs(found / sfreq - 1) > 0.01:
            notes.append(f"{path.name} is read at {sfreq:g} Hz, but by its {where} the rate is {found:g} Hz.")
    return sfreq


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


def _marker_columns(names: list[str], options: FileOptions, path: Path) -> list[int]:
    if options.marker_column is not None:
        return find_channels([options.marker_column], names, f"{path}, dataset.marker_column")
    return [at for at, name in enumerate(names) if _MARKER.fullmatch(_key(name))]


def _add_markers(recording: Continuous, table: Table, names: list[str], columns: list[int], rows: np.ndarray) -> None:
    """An event is where the marker changes, or where a trial counter does while the marker is held."""
    counters = [table.texts(at).to_numpy() for at, name in enumerate(names) if _key(name) in ("trial", "epoch")]
    found = {}
    for column in columns:
        texts = table.texts(column)
        values = texts.map({text: _marker(text) for text in texts.unique()}).to_numpy(dtype=object)
        changes = np.any([series[1:] != series[:-1] for series in (values, *counters)], axis=0)
        starts = np.flatnonzero(np.append(True, changes))
        # A column that is mostly 0 rests at 0; in one that is mostly empty, 0 is a code like any other.
        idle = "0" if (values == "0").sum() > (values == "").sum() else ""
        events = [Event(int(rows[at]), values[at]) for at in starts if values[at]]
        lengths = np.diff(starts, append=len(values))[~np.isin(values[starts], ["", idle])]
        if len(lengths):
            found[names[column]] = (events, idle, lengths)
    if len({tuple(events) for events, _, _ in found.values()}) > 1:
        recording.doubt = f"{table.path} has markers in {listing(found)}. Choose one with dataset.marker_column."
    elif found:
        events, idle, lengths = next(iter(found.values()))
        recording.events = [event for event in events if event.name != idle]
        recording.spare = [event for event in events if event.name == idle]
        if np.median(lengths) >= _MIN_ROWS and lengths.max() > 1.8 * np.median(lengths):
            recording.notes.append(
                f"{table.path.name} holds some markers much longer than others. Each stretch gave one trial; "
                "a column named trial would part those that follow each other."
            )


def _marker(text: str) -> str:
    return "" if text.lower() in ("nan", "n/a") else event_name(text)
