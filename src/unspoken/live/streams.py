"""An LSL stream as EEG, in microvolts and a steady order of channels, or as markers."""

import logging
from collections.abc import Iterator, Sequence
from itertools import groupby
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np

from unspoken.channels import find_channels
from unspoken.errors import UnspokenError, listing, require
from unspoken.io.base import VOLTS, Unit
from unspoken.io.judging import sensor_notes
from unspoken.io.sensors import MIN_SAMPLES, Sensor
from unspoken.io.streams import MarkerReader, needs_signals_for_names, role_of
from unspoken.io.streams import marker_names as marker_names
from unspoken.live.channels import labels_of, sensors_among, types_of
from unspoken.live.delay import OTHER_CLOCK, Delay, is_plausible, moment_of
from unspoken.live.lsl import Chunk, Inlet, Source, local_clock
from unspoken.live.timeline import Timeline

_log = logging.getLogger(__name__)

_KEPT = 120.0  # seconds before a window, for markers that come late
_AT_ONCE = 30.0  # seconds of a backlog that one `pull` takes
_RATE_CHECK, _RATE_TOLERANCE = 10.0, 0.02  # seconds, and a share
_TO_NAME, _TO_JUDGE = 1.0, 30.0  # seconds of samples: the fewest that show which channels are EEG, and the most


class Marker(NamedTuple):
    """The events of one sample of a marker stream. Both times are on the local clock, if the stream is on LSL's."""

    names: list[str]
    time: float
    arrival: float


class Block(NamedTuple):
    """Samples `(n_samples, n_channels)` without a gap, and the number of the first."""

    start: int
    samples: np.ndarray


class EEGStream:
    """The latest minutes of a stream. Samples are numbered from the first that came, and lost ones are NaN.

    Args:
        name: What the user called it.
        info: From `find_streams`.
        seconds: The longest stretch that will be read.
        needed: The channels to keep; by default all.
        eeg_channels: The names of a stream's unnamed channels, all or those of EEG; or its named ones that are EEG.
        unit: Overrides the stream's own.

    Attributes:
        types: MNE's type of each channel.
        n_times: the number that the next sample will have.
        speed: above 1 for a replay that runs faster than real time.
    """

    def __init__(
        self,
        name: str,
        info: Any,
        seconds: float,
        *,
        needed: Sequence[str] | None = None,
        eeg_channels: Sequence[str] | None = None,
        unit: Unit | None = None,
    ) -> None:
        require(unit is None or unit in VOLTS, "unit", f"one of {listing(VOLTS)}", unit)
        if isinstance(info.dtype, str) or not info.sfreq:
            what = "holds text" if isinstance(info.dtype, str) else "has no regular sample rate"
            raise UnspokenError(f"The stream {name!r} {what}, so it is not EEG. Name the amplifier's stream.")
        self.name, self.sfreq, self.n_times = name, float(info.sfreq), 0
        self._needed, self._eeg_channels, self._unit = needed, eeg_channels, unit
        self.channels: tuple[str, ...] = ()
        self._first_chunks: list[Chunk] = []
        self._inlet, self.timeline = Inlet(name, info), Timeline(self.sfreq)
        try:
            source = self._inlet.first_source
            assert source is not None
            self._bind(source)
        except BaseException:
            self.close()
            raise
        self.speed, self.is_simulated = float(source.extras.get("speed", 1)), "simulated" in source.extras
        capacity = round((seconds + _KEPT) * self.sfreq)
        self._samples = np.full((capacity, len(self.channels)), np.nan, dtype=np.float32)
        self._times, self._arrivals = np.full(capacity, -np.inf), np.full(capacity, -np.inf)
        self._held = self._samples[:0].copy()
        self._delay, self._has_told_of_clocks = Delay(), False
        self._n_received, self._heard, self._is_away = 0, local_clock(), False
        self._is_rate_checked = False

    @property
    def has_backlog(self) -> bool:
        return self._inlet.has_backlog

    @property
    def is_away(self) -> bool:
        """Whether the connection is lost, and all that came before has been pulled."""
        return self._is_away

    @property
    def has_ended(self) -> bool:
        """Only a replay says how long it is. Any other stream may come back."""
        total = self._source.extras.get("n_samples")
        return total is not None and (self._is_away or self._n_received >= int(total))

    @property
    def silence(self) -> float:
        """The seconds since samples last came."""
        return local_clock() - self._heard

    @property
    def end(self) -> float:
        """The time of the next sample. Like all times here it is on the stream's clock."""
        return float(self._times[(self.n_times - 1) % len(self._times)]) + 1 / self.sfreq

    @property
    def has_own_clock(self) -> bool:
        """Whether its timestamps are neither LSL's nor this computer's time of day."""
        return self._delay.has_own_clock and not self._delay.is_unix_time

    def from_local(self, time: float) -> float:
        """A time of this computer's LSL clock, on the stream's."""
        return time - self._inlet.drift

    def to_local(self, time: float) -> float:
        return time + self._inlet.drift

    def time_of(self, moment: float) -> float:
        """Where in the stream a moment of the local clock lies, also if the stream has a clock of its own."""
        if self.speed != 1:
            return self.end
        return self.from_local(moment) - self._delay.offset

    def time_of_marker(self, marker: Marker) -> float:
        """Where in the stream a marker lies, whichever clock stamps either."""
        delay = marker.arrival - marker.time
        is_apart = abs(delay - self._delay.least) > OTHER_CLOCK or (is_plausible(delay) and self._delay.is_surely_apart)
        if self.speed != 1 or not is_apart:
            return self.from_local(marker.time)
        if not self._has_told_of_clocks:
            self._has_told_of_clocks = True
            means = "the time of day" if self._delay.is_unix_time else "their arrival, so they may be off by its delay"
            _log.warning("The markers and %r are on different clocks. They are matched by %s.", self.name, means)
        return self.time_of(moment_of(marker.time, marker.arrival))

    def judge_channels(self) -> None:
        """Correct `types` by the latest samples, unless the user has said which channels are EEG."""
        if self._eeg_channels and (any(self._source.labels) or len(self._eeg_channels) < len(self.channels)):
            return
        length = min(self.n_times, round(_TO_JUDGE * self.sfreq))
        sensors = sensors_among(self.read(self.n_times - length, length), self.channels, self.types)
        for name, sensor in sensors.items():
            self.types[self.channels.index(name)] = "stim" if sensor == Sensor.TRIGGER else "misc"
        for note in sensor_notes(sensors, "Marked as other sensors those", "--dataset.eeg_channels overrules that."):
            _log.warning("%s", note)

    def pull(self, timeout: float) -> list[Block]:
        """Take in what has arrived, waiting up to `timeout` seconds if nothing has."""
        blocks, limit = [], self.n_times + _AT_ONCE * self.sfreq
        is_connected = self._inlet.found
        while self.n_times < limit and (chunk := self._inlet.take(timeout)):
            blocks += self._take(chunk)
            timeout = 0
        if not is_connected and timeout and not self._is_away:
            self._is_away = True
            blocks += self.flush()
            if not self.has_ended:
                _log.warning("The stream %r is lost. Waiting for it to come back.", self.name)
        return blocks

    def flush(self) -> list[Block]:
        """Give up waiting to see whether the last samples were late."""
        self.timeline.interrupt()
        return self._store(*self.timeline.place(np.zeros(0)), local_clock())

    def sample_at(self, time: float) -> int | None:
        """The number of the sample at a time; None if the stream has not come so far."""
        if not self.n_times or time >= self.end:
            return None
        nearest = int(np.abs(self._times - time).argmin())
        number = self.n_times - 1 - (self.n_times - 1 - nearest) % len(self._times)
        return number + round((time - self._times[nearest]) * self.sfreq)

    def read(self, start: int, length: int) -> np.ndarray:
        """`(n_channels, length)`, with NaN for samples that are lost, forgotten or yet to come."""
        numbers = np.arange(start, start + length)
        samples = self._samples[numbers % len(self._samples)]
        samples[(numbers < max(0, self.n_times - len(self._samples))) | (numbers >= self.n_times)] = np.nan
        return np.ascontiguousarray(samples.T)

    def time_and_arrival(self, number: int) -> tuple[float, float]:
        """Of a recent sample. The arrival is on the local clock."""
        place = number % len(self._times)
        return float(self._times[place]), float(self._arrivals[place])

    def close(self) -> None:
        self._inlet.close()

    def _take(self, chunk: Chunk) -> list[Block]:
        blocks = []
        if chunk.source is not self._source:
            blocks = self.flush()
            self._bind(chunk.source)
            self._n_received, self._is_away = 0, True
            self._delay = Delay()
        if self._is_away:
            self._is_away = False
            _log.warning("The stream %r is back.", self.name)
        self._n_received, self._heard = self._n_received + len(chunk.stamps), chunk.arrival
        self._delay.add(self.from_local(chunk.arrival), chunk.stamps)
        if self._needs_names:
            self._first_chunks.append(chunk)
            samples = np.concatenate([first.samples for first in self._first_chunks])
            if len(samples) < max(_TO_NAME * self.sfreq, 2 * MIN_SAMPLES):
                return blocks
            stamps = np.concatenate([first.stamps for first in self._first_chunks])
            chunk = chunk._replace(samples=samples, stamps=stamps)
            self._bind(chunk.source, samples.T * chunk.source.volts(self._unit)[:, None] / VOLTS["uV"])
        with np.errstate(over="ignore"):
            samples = (chunk.samples[:, self._picks] * self._gains).astype(np.float32)
        self._held = np.concatenate([self._held, samples])
        return blocks + self._store(*self.timeline.place(chunk.stamps), chunk.arrival)

    def _store(self, numbers: np.ndarray, times: np.ndarray, arrival: float) -> list[Block]:
        samples, self._held = self._held[: len(numbers)], self._held[len(numbers) :]
        blocks, capacity = [], len(self._times)
        for run in np.split(np.arange(len(numbers)), np.flatnonzero(np.diff(numbers) > 1) + 1) if len(numbers) else ():
            start, places = int(numbers[run[0]]), numbers[run] % capacity
            if times[run[0]] < self.end - 1:  # the clock was set back, so old times would pass for new ones
                self._times[:] = -np.inf
            lost = np.arange(max(self.n_times, start - capacity), start) % capacity
            self._samples[lost], self._times[lost] = np.nan, -np.inf
            self._samples[places], self._times[places], self._arrivals[places] = samples[run], times[run], arrival
            self.n_times = start + len(run)
            blocks.append(Block(start, samples[run]))
        if not self._is_rate_checked and self.n_times > _RATE_CHECK * self.sfreq:
            self._check_rate()
        return blocks

    def _check_rate(self) -> None:
        self._is_rate_checked, span = True, self.end - self._times[0]
        if 0 < span < np.inf and abs(self.n_times / span / self.sfreq - 1) > _RATE_TOLERANCE:
            message = "The stream %r states %g Hz, but its timestamps show %.0f Hz. Check the amplifier's settings."
            _log.warning(message, self.name, self.sfreq, self.n_times / span)

    def _bind(self, source: Source, signals: np.ndarray | None = None) -> None:
        """Find the channels in a source. Which of its unnamed ones get the names shows only in its first `signals`."""
        if source.sfreq != self.sfreq:
            raise UnspokenError(
                f"The stream {self.name!r} came back at {source.sfreq:g} Hz, but began at {self.sfreq:g} Hz. "
                "Start again."
            )
        self._source, self._first_chunks = source, []
        self._needs_names = signals is None and needs_signals_for_names(source, self._eeg_channels)
        given = self._eeg_channels
        if not given and self._needed and all(name.isdecimal() for name in self._needed):
            given = self._needed  # as a file numbers the channels that have no name
        labels = labels_of(source, given, signals)
        if not self.n_times and (not self.channels or signals is not None):
            self.channels = tuple(self._needed or labels)
            self.types = ["eeg"] * len(self.channels) if self._needed else types_of(source, labels, given)
        self._picks = find_channels(self.channels, labels, f"The stream {self.name!r}")
        gains = source.volts(self._unit)[self._picks] / VOLTS["uV"]
        self._gains = np.where(np.equal(self.types, "stim"), 1, gains)
        if signals is not None:
            places = (at for at, label in enumerate(labels, 1) if label in (given or ()))
            _log.warning("dataset.eeg_channels names the channels %s of %r.", listing(places, 70), self.name)
            return
        if not any(source.labels) and not given:
            _log.warning("The stream %r does not name its channels. --dataset.eeg_channels names them.", self.name)
        eeg = [at for at, kind in zip(self._picks, self.types, strict=True) if kind == "eeg"]
        for note in source.unit_notes(self._unit, eeg):
            _log.warning("%s", note)


class MarkerStream:
    """Text, numeric codes, or one named channel for each event as mne-lsl's player sends them."""

    def __init__(self, name: str, info: Any) -> None:
        is_signal = role_of(info.stype, isinstance(info.dtype, str)) != "markers"
        if is_signal and info.sfreq and info.n_channels > 1:
            raise UnspokenError(
                f"The stream {name!r} has {info.n_channels} channels of numbers at {info.sfreq:g} Hz, so it does not "
                "hold markers. Name the stream of the program that shows the cues."
            )
        self.name, self._inlet, self._n_received = name, Inlet(name, info), 0
        self._reader: MarkerReader | None = None

    @property
    def has_more(self) -> bool:
        """Whether a replay has announced markers that have not come."""
        source = self._inlet.source
        return source is not None and self._inlet.found and self._n_received < int(source.extras.get("n_markers", 0))

    def pull(self, timeout: float = 0.0) -> Iterator[Marker]:
        """Those that have arrived."""
        while chunk := self._inlet.take(timeout):
            self._n_received, timeout = self._n_received + len(chunk.stamps), 0
            if self._reader is None or self._reader.header is not chunk.source:
                self._reader = MarkerReader(chunk.source)
            for row, events in groupby(self._reader.read(chunk.samples, chunk.stamps), itemgetter(0)):
                yield Marker([name for _, name in events], chunk.stamps[row] + self._inlet.drift, chunk.arrival)

    def close(self) -> None:
        self._inlet.close()
