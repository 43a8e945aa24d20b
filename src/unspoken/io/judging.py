"""Judging the channels of an opened file by their values."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from unspoken.errors import listing
from unspoken.io.base import Continuous, Epoched, FileOptions, NoMarkerError
from unspoken.io.channel_types import channel_kinds
from unspoken.io.events import with_events_of, with_own_events
from unspoken.io.sensors import Sensor, find_sensors, is_stepwise

_MOST_VALUES = 2**22
_N_STRETCHES = 32


def sensors_of(source: Continuous | Epoched, eeg_channels: list[str] | None, name: str) -> dict[str, Sensor]:
    """The channels that pass for EEG by name and type, but not by their values."""
    picks = [at for at, kind in enumerate(channel_kinds(source.info, eeg_channels, name)) if kind == "eeg"]
    if len(picks) < 2:
        return {}
    names = [source.info.ch_names[at] for at in picks]
    return {names[at]: sensor for at, sensor in find_sensors(_sample(source, picks) * 1e6, names).items()}


def sensors_in_trials(signals: np.ndarray, names: Sequence[str]) -> dict[str, Sensor]:
    """The same for `(n_trials, n_channels, n_times)` microvolts."""
    joined = np.hstack(list(signals[:: -(-signals.size // _MOST_VALUES)])).astype(np.float64)
    return {names[at]: sensor for at, sensor in find_sensors(joined, names).items()}


def with_trigger_events(recording: Continuous, options: FileOptions) -> Continuous:
    """A recording without any other events takes those of its one trigger line."""
    lines = [name for name, sensor in (recording.sensors or {}).items() if sensor == Sensor.TRIGGER]
    has_source = recording.events or recording.ambiguity or recording.sources.get("events", "none") != "none"
    if len(lines) != 1 or has_source or options.eeg_channels or options.marker_column:
        return recording
    if is_stepwise(recording.raw.get_data(lines, verbose="error")[0]):
        with suppress(NoMarkerError):
            steps = with_own_events(recording.raw, lines[0])
            return with_events_of(recording, replace(steps, notes=[f"The events are the steps of channel {lines[0]}."]))
    return recording


def sensor_notes(sensors: dict[str, Sensor], done: str, advice: str) -> list[str]:
    """Worded alike for every file, so that it is said once."""
    if not sensors:
        return []
    kinds = dict.fromkeys(sensors.values())
    found = "; ".join(f"{listing(name for name in sensors if sensors[name] == kind)} like {kind}" for kind in kinds)
    return [f"{done} channels that do not behave like EEG: {found}. {advice}"]


def _sample(source: Continuous | Epoched, picks: list[int]) -> np.ndarray:
    """`(n_picks, n_times)` in volts: all of a small recording, and of a large one stretches around its events."""
    n_times = _MOST_VALUES // len(picks)
    if isinstance(source, Epoched):
        every = -(-len(source.epochs) * len(source.epochs.times) // n_times)
        return np.hstack(list(source.epochs.get_data(copy=False, verbose="error")[::every, picks]))
    raw = source.raw
    if raw.n_times <= n_times:
        return raw.get_data(picks, verbose="error")
    length = n_times // _N_STRETCHES
    starts = np.linspace(0, raw.n_times - length, _N_STRETCHES).astype(int)
    events = np.array([event.sample for event in source.events if 0 <= event.sample < raw.n_times - length])
    stretches = []
    for start, limit in zip(starts, [*(starts[1:] - length), starts[-1]], strict=True):
        near = events[(events >= start + length // 4) & (events <= limit)]
        first = near[0] - length // 4 if len(near) else start
        stretches.append(raw.get_data(picks, first, first + length, verbose="error"))
    return np.hstack(stretches)
