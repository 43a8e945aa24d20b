"""An LSL stream as EEG, in microvolts and a steady order of channels, or as markers."""

import logging
from collections import deque
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import mne
import numpy as np

from unspoken.channels import find_channels
from unspoken.errors import UnspokenError, listing, require
from unspoken.io.base import VOLTS, event_name
from unspoken.io.channel_types import channel_kinds
from unspoken.io.metadata import parse_unit
from unspoken.live.lsl import Chunk, Inlet, Source, local_clock
from unspoken.live.timeline import Timeline

_log = logging.getLogger(__name__)

_KEPT = 120.0  # seconds before a window, for markers that come late
_AT_ONCE = 30.0  # seconds of a backlog that one `pull` takes
_PLAUSIBLE_DELAY = (-0.1, 1.0)  # from a timestamp on LSL's clock to its arrival
_POWERS_OF_TEN = {"0": "V", "-3": "mV", "-6": "uV", "-9": "nV"}  # mne-lsl's way to write a unit
_RATE_CHECK, _RATE_TOLERANCE = 10.0, 0.02  # seconds, and a share
_MNE_TYPES = ("eeg", "eog", "emg", "ecg", "ecog", "seeg", "stim")
_MARKER_TYPES = ("marker", "markers", "trigger", "trig", "trg")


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
        eeg_channels: The names of a stream's unnamed channels, or those of its named ones that are EEG.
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
        unit: str | None = None,
    ) -> None:
        require(unit is None or unit in VOLTS, "unit", f"one of {listing(VOLTS)}", unit)
        if isinstance(info.dtype, str) or not info.sfreq:
            what = "holds text" if isinstance(info.dtype, str) else "has no regular sample rate"
            raise UnspokenError(f"The stream {name!r} {what}, so it is not EEG. Name the amplifier's stream.")
        self.name, self.sfreq, self.n_times = name, float(info.sfreq), 0
        self._eeg_channels, self._unit = eeg_channels, unit
        self._inlet, self.timeline = Inlet(name, info), Timeline(self.sfreq)
        try:
            source = self._inlet.first_source
            assert source is not None
            self.channels = tuple(needed or self._labels(source))
            self.types = ["eeg"] * len(needed) if needed else self._types(source)
            self._bind(source)
        except BaseException:
            self.close()
            raise
        self.speed, self.is_simulated = float(source.extras.get("speed", 1)), "simulated" in source.extras
        capacity = round((seconds + _KEPT) * self.sfreq)
        self._samples = np.full((capacity, len(self.channels)), np.nan, dtype=np.float32)
        self._times, self._arrivals = np.full(capacity, -np.inf), np.full(capacity, -np.inf)
        self._held = self._samples[:0].copy()
        self._delays: deque[float] = deque(maxlen=100)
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
        """Whether its timestamps are not LSL's, but such as the time of day."""
        return bool(self._delays) and not _PLAUSIBLE_DELAY[0] < min(self._delays) < _PLAUSIBLE_DELAY[1]

    def from_local(self, time: float) -> float:
        """A time of this computer's LSL clock, on the stream's."""
        return time - self._inlet.drift

    def to_local(self, time: float) -> float:
        return time + self._inlet.drift

    def time_of(self, moment: float) -> float:
        """Where in the stream a moment of the local clock lies, also if the stream has a clock of its own."""
        if self.speed != 1:
            return self.end
        return self.from_local(moment) - (min(self._delays) if self.has_own_clock else 0)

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
            self._delays.clear()
        if self._is_away:
            self._is_away = False
            _log.warning("The stream %r is back.", self.name)
        self._n_received, self._heard = self._n_received + len(chunk.stamps), chunk.arrival
        self._delays.append(self.from_local(chunk.arrival) - chunk.stamps[-1])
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

    def _bind(self, source: Source) -> None:
        if source.sfreq != self.sfreq:
            raise UnspokenError(
                f"The stream {self.name!r} came back at {source.sfreq:g} Hz, but began at {self.sfreq:g} Hz. "
                "Start again."
            )
        self._source = source
        self._picks = find_channels(self.channels, self._labels(source), f"The stream {self.name!r}")
        stated = [source.units[at] for at in self._picks]
        units = [self._unit or parse_unit(text) or _POWERS_OF_TEN.get(text) for text in stated]
        if unknown := {
            text for text, unit, kind in zip(stated, units, self.types, strict=True) if not unit and kind == "eeg"
        }:
            found = "no unit" if unknown == {""} else f"the unit {listing(map(repr, sorted(unknown)))}"
            _log.warning("The stream %r gives %s, so µV is assumed. --dataset.unit sets another.", self.name, found)
        gains = [VOLTS[unit or "uV"] / VOLTS["uV"] for unit in units]
        self._gains = np.where(np.equal(self.types, "stim"), 1, gains)

    def _labels(self, source: Source) -> list[str]:
        if any(source.labels):
            labels = [label or f"ch{at + 1}" for at, label in enumerate(source.labels)]
        elif self._eeg_channels and len(self._eeg_channels) == len(source.labels):
            labels = list(self._eeg_channels)
        elif self._eeg_channels:
            raise UnspokenError(
                f"The stream {self.name!r} has {len(source.labels)} unnamed channels, but dataset.eeg_channels has "
                f"{len(self._eeg_channels)} names. Name them all, in the stream's order."
            )
        else:
            labels = [f"ch{at + 1}" for at in range(len(source.labels))]
            _log.warning("The stream %r does not name its channels. --dataset.eeg_channels names them.", self.name)
        if repeated := sorted({label for label in labels if labels.count(label) > 1}):
            raise UnspokenError(
                f"The stream {self.name!r} has several channels called {listing(repeated)}. Rename them."
            )
        return labels

    def _types(self, source: Source) -> list[str]:
        stated = ["stim" if text in _MARKER_TYPES else text or "eeg" for text in map(str.casefold, source.types)]
        stated = [text if text in _MNE_TYPES else "misc" for text in stated]
        info = mne.create_info(list(self.channels), self.sfreq, stated, verbose="error")
        kinds = channel_kinds(info, self._eeg_channels if any(source.labels) else None, f"The stream {self.name!r}")
        if "eeg" not in kinds:
            raise UnspokenError(
                f"The stream {self.name!r} has no EEG channel, only {listing(self.channels)}. "
                "If some are EEG, name them in --dataset.eeg_channels."
            )
        return [
            kind if kind in ("eeg", "stim") else text if text in ("eog", "emg", "ecg") else "misc"
            for kind, text in zip(kinds, stated, strict=True)
        ]


class MarkerStream:
    """Text, numeric codes, or one named channel for each event as mne-lsl's player sends them."""

    def __init__(self, name: str, info: Any) -> None:
        if info.sfreq and info.n_channels > 1 and not isinstance(info.dtype, str):
            raise UnspokenError(
                f"The stream {name!r} has {info.n_channels} channels of numbers at {info.sfreq:g} Hz, so it does not "
                "hold markers. Name the stream of the program that shows the cues."
            )
        self._inlet, self._before, self._n_received = Inlet(name, info), None, 0

    @property
    def has_more(self) -> bool:
        """Whether a replay has announced markers that have not come."""
        source = self._inlet.source
        return source is not None and self._inlet.found and self._n_received < int(source.extras.get("n_markers", 0))

    def pull(self, timeout: float = 0.0) -> Iterator[tuple[float, str]]:
        """The time on the local clock and the name of each marker that has arrived."""
        while chunk := self._inlet.take(timeout):
            self._n_received, timeout = self._n_received + len(chunk.stamps), 0
            for sample, stamp in zip(chunk.samples, chunk.stamps, strict=True):
                names, self._before = marker_names(chunk.source, sample, self._before), sample
                yield from ((stamp + self._inlet.drift, name) for name in names if name)

    def close(self) -> None:
        self._inlet.close()


def marker_names(source: Source, sample: Any, before: Any) -> list[str]:
    """The events in one sample of a marker stream. `before` is the previous sample, if there was one."""
    if source.is_text:
        return [event_name(sample[0])]
    if all(source.labels) and (len(sample) > 1 or source.types[0] == "annotations"):
        return [event_name(label) for label, value in zip(source.labels, sample, strict=True) if value]
    # A trigger line holds its code for a while, and rests at 0.
    is_idle = source.sfreq and (not sample[0] or (before is not None and sample[0] == before[0]))
    return [] if is_idle else [event_name(sample[0])]
