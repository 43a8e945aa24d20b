"""LabRecorder's XDF: one stream of EEG, and the marker streams on its clock."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from logging.handlers import BufferingHandler
from pathlib import Path
from typing import Any

import mne
import numpy as np

from unspoken.channels import channel_key
from unspoken.errors import UnspokenError, listing
from unspoken.io.base import Continuous, FileOptions, NoMarkerError, NotARecordingError, Unit, event_name
from unspoken.io.channel_types import kind_by_name
from unspoken.io.events import Annotations, mark_device_gaps, place_annotations, with_own_events
from unspoken.io.gaps import MIN_GAP, Timeline, clock_gaps, mark_gaps
from unspoken.io.metadata import parse_unit
from unspoken.io.timestamps import measured_rate

_MARKER_TYPES = ("marker", "event", "trigger", "stim")
_POWERS_OF_TEN: dict[str, Unit] = {"0": "V", "-3": "mV", "-6": "uV", "-9": "nV"}  # as MNE-LSL writes units


@dataclass(frozen=True)
class _Stream:
    info: dict[str, Any]
    seconds: np.ndarray
    values: Any  # (n_times, n_channels)

    @property
    def name(self) -> str:
        return _text(self.info, "name")

    @property
    def number(self) -> str:
        return str(self.info["stream_id"])

    @property
    def sfreq(self) -> float:
        return float(_text(self.info, "nominal_srate") or 0)

    @property
    def kind(self) -> str:
        kind = _text(self.info, "type").casefold()
        if _text(self.info, "channel_format") == "string" or kind.startswith(_MARKER_TYPES):
            return "markers"
        return "eeg" if kind in ("eeg", "exg") else "other" if self.sfreq else "irregular"

    def channels(self, key: str) -> list[str]:
        """One field of each channel's description; empty where the stream gives none."""
        described = (_child(_child(self.info, "desc"), "channels") or {}).get("channel", [])
        count = int(_text(self.info, "channel_count"))
        return ([_text(channel, key) for channel in described] + [""] * count)[:count]

    @property
    def labels(self) -> list[str]:
        names = zip(self.channels("label"), self.channels("name"), strict=True)
        return [label or name or str(at) for at, (label, name) in enumerate(names, 1)]

    def __str__(self) -> str:
        return f"{self.name} (stream {self.number})"


def read_xdf(path: Path, options: FileOptions) -> Continuous:
    import pyxdf

    with _pyxdf_errors() as errors:
        # Its removal of jitter would spread a break of under 500 samples over the whole recording.
        loaded, header = pyxdf.load_xdf(path, dejitter_timestamps=False)
    notes = [f"Parts of {path.name} are cut short or damaged, and were left out."] if errors else []
    streams = [_Stream(one["info"], one["time_stamps"], one["time_series"]) for one in loaded]
    eeg = _eeg_stream([stream for stream in streams if len(stream.seconds) > 1], options, path)
    measured = measured_rate(eeg.seconds)
    sfreq = options.rate(path, {"header": eeg.sfreq, "timestamps": measured}, notes)
    raw = _as_raw(eeg, sfreq, options)
    with suppress(ValueError):
        raw.set_meas_date(datetime.fromisoformat(_text(_child(header, "info"), "datetime")).astimezone(UTC))
    timeline, origin = _timeline(eeg.seconds, measured or sfreq)
    mark_gaps(raw, timeline.edges[1:-1])
    mark_device_gaps(raw, path, notes)
    others = [stream for stream in streams if stream is not eeg and stream.kind in ("markers", "irregular")]
    named = [stream for stream in others if options.marker_column in (stream.name, stream.number)]
    channel = None if named else options.marker_column
    if channel is not None and channel_key(channel) not in map(channel_key, raw.ch_names):
        raise NoMarkerError(
            f"dataset.marker_column: {path} has no stream or channel {channel!r}. "
            f"Its marker streams are {listing(others)}."
        )
    unnamed = [one for one in others if one.kind == "markers" or _text(one.info, "type") == ""]
    markers = {str(stream): found for stream in named or unnamed if (found := _markers(stream))}
    merged = sorted({marker for found in markers.values() for marker in found})
    annotations = Annotations(np.array([at - origin for at, _ in merged]), [name for _, name in merged])
    events = place_annotations(raw, timeline, annotations, path, notes)
    recording = with_own_events(raw, channel, events, triggers=not named)
    # Two streams may use one code for different things.
    names = [{name for _, name in found} for found in markers.values()]
    if not options.marker_column and sum(map(len, names)) > len(set().union(*names)):
        recording.events = []
        recording.ambiguity = f"{path} has like markers in {listing(markers)}. Choose one with dataset.marker_column."
    recording.timeline = timeline
    recording.notes += notes
    return recording


def _eeg_stream(streams: list[_Stream], options: FileOptions, path: Path) -> _Stream:
    numeric = [stream for stream in streams if stream.kind != "markers"]
    if options.stream is not None:
        found = [one for one in numeric if options.stream in (one.name, one.number, _text(one.info, "source_id"))]
        if not found:
            raise UnspokenError(f"dataset.stream is {options.stream!r}, but {path} has signals in {listing(numeric)}.")
    else:
        found = [one for one in numeric if one.kind == "eeg"] or [one for one in numeric if one.kind == "other"]
    if not found:
        raise NotARecordingError(f"{path} has no stream of EEG; those with samples are {listing(streams)}.")
    wanted = set(map(channel_key, options.eeg_channels or []))
    found = [stream for stream in found if wanted <= set(map(channel_key, stream.labels))] or found
    if len(found) > 1:
        raise UnspokenError(f"{path} has several streams of EEG: {listing(found)}. Choose one with dataset.stream.")
    return found[0]


def _as_raw(stream: _Stream, sfreq: float, options: FileOptions) -> mne.io.BaseRaw:
    labels, types = stream.labels, []
    for label, stated in zip(labels, map(str.casefold, stream.channels("type")), strict=True):
        if stated.startswith(_MARKER_TYPES) or kind_by_name(label) == "stim" or label == options.marker_column:
            types.append("stim")
        else:
            types.append(stated if stated in ("eog", "emg", "ecg") else "eeg" if stated in ("eeg", "") else "misc")
    units = [parse_unit(unit) or _POWERS_OF_TEN.get(unit) for unit in stream.channels("unit")]
    is_voltage = [kind != "stim" and kind_by_name(label) != "other" for label, kind in zip(labels, types, strict=True)]
    signals = stream.values.T * np.where(np.array(is_voltage)[:, None], options.volts(units), 1)
    return mne.io.RawArray(signals, mne.create_info(labels, sfreq, types, verbose="error"), verbose="error")


def _timeline(seconds: np.ndarray, sfreq: float) -> tuple[Timeline, float]:
    """A straight line through the stamps of each unbroken segment, and the time of the first sample by it."""
    deviations = np.sort(np.abs(np.diff(seconds) - 1 / sfreq))
    jitter = deviations[max(len(deviations) - max(6, len(deviations) // 1000), 0)]  # the largest may be the gaps
    shortest = max(min(max(6 * jitter, MIN_GAP / 5), MIN_GAP), 1.5 / sfreq)
    edges = np.array([0, *clock_gaps(seconds, sfreq, shortest), len(seconds)])
    lines = []
    for stamps in np.split(seconds, edges[1:-1]):
        samples = np.arange(len(stamps))
        # Within a few bursts, the slope would be that of their arrival.
        step = np.polyfit(samples, stamps - stamps[0], 1)[0] if len(stamps) > 2 * sfreq + 2 else 0
        step = step if step > 0 else 1 / sfreq
        lines.append((np.mean(stamps - samples * step), 1 / step))
    starts, rates = np.transpose(lines)
    return Timeline(edges, starts - starts[0], rates), starts[0]


def _markers(stream: _Stream) -> list[tuple[float, str]]:
    """The time and name of every value. A stream of numbers at a fixed rate is a trigger line, and gives its steps."""
    columns = [at for at, label in enumerate(stream.labels) if "time" not in label.casefold()]  # Emotiv sends two
    found = []
    for column in columns if len(stream.seconds) else ():
        if isinstance(stream.values, np.ndarray):
            values = stream.values[:, column]
            rows = np.flatnonzero(
                (np.diff(values, prepend=0) != 0) & (values != 0) if stream.sfreq else values == values
            )
        else:
            values = np.array([row[column] for row in stream.values], dtype=object)
            rows = np.arange(len(values))
        found += [(float(stream.seconds[row]), name) for row in rows if (name := event_name(values[row]))]
    return found


def _child(element: Any, key: str) -> Any:
    """pyxdf gives each XML element as a mapping from a tag to a list, or as None if it is empty."""
    return (element.get(key) or [None])[0] if isinstance(element, dict) else None


def _text(element: Any, key: str) -> str:
    return str(_child(element, key) or "").strip()


@contextmanager
def _pyxdf_errors() -> Iterator[list[logging.LogRecord]]:
    """pyxdf skips what it cannot read, and says so only in its log."""
    log, handler = logging.getLogger("pyxdf"), BufferingHandler(10**6)
    handler.setLevel(logging.ERROR)
    propagate, log.propagate = log.propagate, False
    log.addHandler(handler)
    try:
        yield handler.buffer
    finally:
        log.removeHandler(handler)
        log.propagate = propagate
