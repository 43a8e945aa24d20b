"""LabRecorder's XDF: one stream of EEG, and the marker streams on its clock."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cached_property
from logging.handlers import BufferingHandler
from pathlib import Path
from typing import Any

import mne
import numpy as np

from unspoken.channels import channel_key
from unspoken.errors import UnspokenError, listing
from unspoken.io.base import Continuous, FileOptions, NoMarkerError, NotARecordingError, NumberedStream, StreamId
from unspoken.io.channel_types import kind_by_name
from unspoken.io.clocks import Clock, without_wrong_stamps
from unspoken.io.events import Annotations, mark_device_gaps, place_annotations, with_own_events
from unspoken.io.gaps import mark_gaps
from unspoken.io.sensors import is_stepwise
from unspoken.io.streams import (
    CHANNEL_FIELDS,
    MarkerReader,
    Role,
    StreamHeader,
    channel_fields,
    channel_names,
    needs_signals_for_names,
    role_of,
    streams_called,
)
from unspoken.io.timestamps import measured_rate, wrong_stamps_note

_NEAR = 10.0  # seconds around the signals, in which a lone marker of the start or the end may lie


@dataclass(frozen=True, eq=False, kw_only=True)
class _Stream(StreamHeader):
    number: str
    seconds: np.ndarray
    values: Any  # (n_times, n_channels)

    @cached_property
    def role(self) -> Role:
        """By its values, a trigger line is a marker stream whatever type it states."""
        if role_of(self.stype, self.is_text) == "markers" or (not self.sfreq and not self.stype):
            return "markers"
        if len(self.labels) == 1 and self.holds_codes and role_of(self.stype, False) == "eeg":
            return "markers"
        return role_of(self.stype, False)

    @property
    def holds_codes(self) -> bool:
        if self.is_text or not self.sfreq or len(self.seconds) < 2:
            return True
        is_sparse = np.median(np.diff(self.seconds)) > 2.5 / self.sfreq and (self.values % 1 == 0).all()
        return is_sparse or all(map(is_stepwise, self.values.T))

    @property
    def identity(self) -> StreamId:
        return StreamId(self.name, self.stype, self.source_id)

    def __str__(self) -> str:
        return f"{self.name} (stream {self.number})"


def read_xdf(path: Path, options: FileOptions) -> Continuous:
    import pyxdf

    with _pyxdf_errors() as errors:
        # Its removal of jitter would spread a break of under 500 samples over the whole recording.
        loaded, header = pyxdf.load_xdf(path, dejitter_timestamps=False)
    notes = [f"Parts of {path.name} are cut short or damaged, and were left out."] if errors else []
    streams = [_as_stream(one) for one in loaded]
    eeg = _eeg_stream([stream for stream in streams if len(stream.seconds) > 1], options, path)
    seconds, n_wrong = without_wrong_stamps(eeg.seconds)
    notes += wrong_stamps_note(n_wrong, path)
    clock, measured = Clock("timestamps", seconds), measured_rate(seconds)
    rates = {"header": eeg.sfreq, "timestamps": measured}
    raw = _as_raw(eeg, options.rate(path, rates, notes), options, notes)
    with suppress(ValueError):
        raw.set_meas_date(datetime.fromisoformat(_text(_child(header, "info"), "datetime")).astimezone(UTC))
    timeline, origin = clock.fitted(measured or raw.info["sfreq"])
    mark_gaps(raw, timeline.edges[1:-1])
    mark_device_gaps(raw, path, notes)

    others = [stream for stream in streams if stream is not eeg]
    named = _named_markers(others, eeg, raw, options.marker_column, path)
    markers: dict[_Stream, list[tuple[float, str]]] = {}
    unplaced = []
    for stream in named or [one for one in others if one.role == "markers"]:
        found = MarkerReader(stream).read(stream.values, stream.seconds)
        times = _on_clock(stream, eeg, seconds, path, notes) if found else None
        if times is not None:
            markers[stream] = [(float(times[row]), name) for row, name in found]
        elif found:
            unplaced.append(_other_clock(stream, eeg, path))
    merged = sorted({marker for found in markers.values() for marker in found})
    annotations = Annotations(np.array([at - origin for at, _ in merged]), [name for _, name in merged])
    events = place_annotations(raw, timeline, annotations, path, notes)
    channel = None if named else options.marker_column
    recording = with_own_events(raw, channel, events, triggers=not named, annotated_by=f"stream {listing(markers)}")
    # Two streams may use one code for different things.
    names = [{name for _, name in found} for found in markers.values()]
    if not options.marker_column and sum(map(len, names)) > len(set().union(*names)):
        recording.events = []
        recording.ambiguity = f"{path} has like markers in {listing(markers)}. Choose one with dataset.marker_column."
    elif unplaced and not recording.events:
        recording.ambiguity = unplaced[0]
    else:
        notes += unplaced
    recording.timeline, recording.clock = timeline, clock
    recording.notes += notes
    recording.sources |= {
        "signal": f"stream {eeg.identity}",
        "rate": options.rate_source(rates),
        "unit": options.unit_source(eeg.stated_units, _unit_source(eeg)),
    }
    chosen = {"stream": (options.stream, eeg), "marker_column": (options.marker_column, (named or [eeg])[0])}
    for key, (wanted, stream) in chosen.items():
        if wanted and wanted.isdecimal() and not streams_called(wanted, streams) and (named or key == "stream"):
            present = tuple(one.identity for one in streams)
            recording.numbered[key] = NumberedStream(stream.identity, _best_name(stream, streams), present)
    return recording


def _as_stream(loaded: dict[str, Any]) -> _Stream:
    info = loaded["info"]
    channels = (_child(_child(info, "desc"), "channels") or {}).get("channel", [])
    described = [{key: _text(channel, key) for key in CHANNEL_FIELDS} for channel in channels]
    return _Stream(
        name=_text(info, "name"),
        sfreq=float(_text(info, "nominal_srate") or 0),
        is_text=_text(info, "channel_format") == "string",
        **channel_fields(described, int(_text(info, "channel_count"))),
        stype=_text(info, "type"),
        source_id=_text(info, "source_id"),
        number=str(info["stream_id"]),
        seconds=loaded["time_stamps"],
        values=loaded["time_series"],
    )


def _called(wanted: str, streams: list[_Stream]) -> list[_Stream]:
    by_number = [one for one in streams if one.number == wanted]
    by_type = [one for one in streams if one.stype.casefold() == wanted.casefold()]
    return streams_called(wanted, streams) or by_number or by_type


def _best_name(stream: _Stream, streams: list[_Stream]) -> str:
    """What finds the stream in another file too, whatever its number there."""
    names = [stream.name, f"{stream.name}:{stream.stype}", stream.source_id, f"{stream.source_id}:{stream.stype}"]
    return next((name for name in names if name and streams_called(name, streams) == [stream]), stream.number)


def _eeg_stream(streams: list[_Stream], options: FileOptions, path: Path) -> _Stream:
    found = numeric = [stream for stream in streams if stream.role != "markers"]
    if options.stream is not None and not (found := _called(options.stream, numeric)):
        raise UnspokenError(f"dataset.stream is {options.stream!r}, but {path} has signals in {listing(numeric)}.")
    found = [one for one in found if one.role == "eeg"] or [one for one in found if one.sfreq or options.stream]
    if not found:
        raise NotARecordingError(f"{path} has no stream of EEG; those with samples are {listing(streams)}.")
    wanted = set(map(channel_key, options.eeg_channels or []))
    found = [one for one in found if wanted <= set(map(channel_key, channel_names(one, None, "")))] or found
    if len(found) > 1:
        names = listing(repr(_best_name(one, streams)) for one in found)
        raise UnspokenError(
            f"{path} has several streams of EEG: {listing(found)}. Choose one with dataset.stream: {names}."
        )
    return found[0]


def _as_raw(stream: _Stream, sfreq: float, options: FileOptions, notes: list[str]) -> mne.io.BaseRaw:
    volts, start = stream.volts(options.unit), None
    if needs_signals_for_names(stream, options.eeg_channels):
        start = stream.values[: round(60 * sfreq)].T * volts[:, None] * 1e6
    labels = channel_names(stream, options.eeg_channels, "", start)
    if start is not None:
        places = listing((at for at, label in enumerate(labels, 1) if label != str(at)), 70)
        notes.append(f"dataset.eeg_channels names the channels {places} of the stream {stream.name!r}.")
    types = stream.channel_types(labels)
    types = ["stim" if label == options.marker_column else kind for label, kind in zip(labels, types, strict=True)]
    is_voltage = [kind != "stim" and kind_by_name(label) != "other" for label, kind in zip(labels, types, strict=True)]
    notes += stream.unit_notes(options.unit, np.flatnonzero(is_voltage).tolist())
    signals = stream.values.T * np.where(is_voltage, volts, 1)[:, None]
    return mne.io.RawArray(signals, mne.create_info(labels, sfreq, types, verbose="error"), verbose="error")


def _unit_source(stream: _Stream) -> str:
    factors = sorted(set(stream.factors.tolist()) - {1})
    return "the stream's header" + (f", with the scaling_factor {listing(factors, 3)}" if factors else "")


def _named_markers(
    others: list[_Stream], eeg: _Stream, raw: mne.io.BaseRaw, wanted: str | None, path: Path
) -> list[_Stream]:
    """The streams that `marker_column` names; none if it names a channel of the EEG that holds codes."""
    if wanted is None:
        return []
    usable = [stream for stream in others if stream.role == "markers" or stream.holds_codes]
    keys = [channel_key(name) for name in raw.ch_names]
    is_channel = channel_key(wanted) in keys
    named = _called(wanted, usable)
    if named and not (is_channel and named[0].stype.casefold() == wanted.casefold() != named[0].name.casefold()):
        return [stream for stream in named if stream.role == "markers"] or named
    if is_channel and is_stepwise(np.rint(eeg.values[:, keys.index(channel_key(wanted))])):
        return []
    problem = f"has no stream or channel {wanted!r}"
    if is_channel or _called(wanted, [eeg, *others]):
        problem = f"has signals in {wanted!r}, not markers"
    advice = " Give a name, since a stream's number changes from file to file." if wanted.isdecimal() else ""
    raise NoMarkerError(f"dataset.marker_column: {path} {problem}. Its marker streams are {listing(usable)}.{advice}")


def _on_clock(markers: _Stream, eeg: _Stream, seconds: np.ndarray, path: Path, notes: list[str]) -> np.ndarray | None:
    """The markers' times on the clock of the EEG. Either stream may carry the other's clock in a channel."""
    beyond = (markers.seconds < seconds.min() - _NEAR) | (markers.seconds > seconds.max() + _NEAR)
    is_overlapping = _overlap(markers.seconds, seconds)
    if is_overlapping and (beyond.sum() < 2 or beyond.mean() < 0.1):
        return markers.seconds
    bridged = f"In {path.name}, {markers.name} and {eeg.name} are on different clocks, which a channel of %s links."
    for values in () if markers.is_text else markers.values.T.astype(np.float64):
        if _overlap(values, seconds) and _runs_with(values, markers.seconds) and _is_apart(values, markers.seconds):
            notes.append(bridged % markers.name)
            return values
    for values in (channel.astype(np.float64) for channel in eeg.values.T):
        if _overlap(markers.seconds, values) and _runs_with(values, seconds) and _is_apart(values, seconds):
            notes.append(bridged % eeg.name)
            return markers.seconds + np.median(seconds - values)
    if not is_overlapping:
        return None
    notes.append(
        f"In {path.name}, {beyond.sum()} of the {len(beyond)} markers of {markers.name} lie over {_NEAR:g} s outside "
        f"{eeg.name}. Unless that stream began late or broke off, they are on different clocks, and all are misplaced."
    )
    return markers.seconds


def _overlap(times: np.ndarray, clock: np.ndarray) -> bool:
    margin = _NEAR if len(times) < 3 else 0
    return bool(((times >= clock.min() - margin) & (times <= clock.max() + margin)).any())


def _runs_with(values: np.ndarray, seconds: np.ndarray) -> bool:
    return bool(np.ptp(seconds) > 1 and np.ptp(np.quantile(values - seconds, [0.05, 0.95])) < 0.25)


def _is_apart(values: np.ndarray, seconds: np.ndarray) -> bool:
    return bool(abs(np.median(values - seconds)) > _NEAR)


def _other_clock(markers: _Stream, eeg: _Stream, path: Path) -> str:
    spans = [f"{one.name} from {one.seconds[0]:.1f} to {one.seconds[-1]:.1f} s" for one in (markers, eeg)]
    return (
        f"In {path.name}, markers and EEG are on different clocks: {spans[0]}, and {spans[1]}. Nothing in the file "
        "links them. Have both programs stamp with LSL's clock, or give the events' onsets in a file beside it."
    )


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
