"""`Replay`: a recording as an LSL stream with its markers."""

import threading
import uuid
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Self

import mne
import numpy as np

from unspoken.decoding.recordings import RecordingFile
from unspoken.errors import UnspokenError, require
from unspoken.io.base import Continuous, Epoched, Event
from unspoken.io.epochs import from_epochs
from unspoken.io.events import bad_spans, with_own_events
from unspoken.live.lsl import Outlet, local_clock

_CHUNK = 0.01  # seconds between two sends
_READ = 10.0  # seconds that are read from the file at once
_LINGER = 3.0  # for listeners to take the last samples, which liblsl drops with the outlet


class Player:
    """An amplifier's two streams, paced in a thread. A subclass gives `_play`.

    Attributes:
        name: of the EEG stream.
        markers: the name of the marker stream.
    """

    def __init__(self, name: str, channels: dict[str, str], sfreq: float, speed: float, **extras: object) -> None:
        require(0 < speed <= 1000, "speed", "above 0 and at most 1000", speed)
        self.name, self.markers = name, f"{name}-markers"
        self._sfreq, self._speed, self._n_sent = sfreq, speed, 0
        described = {label: (kind.upper(), "" if kind == "stim" else "microvolts") for label, kind in channels.items()}
        self._eeg = Outlet(name, "EEG", described, sfreq=sfreq, extras={"speed": speed, **extras})
        self._markers = Outlet(self.markers, "Markers", {"event": ("Marker", "")}, text=True, extras=extras)
        self._stop, self._failure = threading.Event(), list[Exception]()
        self._thread = threading.Thread(target=self._run, name=f"replay {name}", daemon=True)
        self._thread.start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def wait(self) -> None:
        """Return when it has played to its end."""
        while self._thread.is_alive():
            self._thread.join(0.2)  # Windows cannot interrupt an endless wait
        if self._failure:
            raise self._failure.pop()

    def close(self) -> None:
        """Stop, and withdraw the streams."""
        self._stop.set()
        self.wait()

    def _play(self) -> None:
        raise NotImplementedError

    def _run(self) -> None:
        try:
            while not self._eeg.has_listeners and not self._stop.wait(0.01):
                pass
            self._due = local_clock()
            self._start = self._due + 1 / self._sfreq
            self._play()
        except Exception as error:
            self._failure.append(error)
        finally:
            self._eeg.close()
            self._markers.close()

    def _time(self, sample: Any) -> Any:
        return self._start + sample / self._sfreq

    def _send(self, samples: np.ndarray, events: Sequence[Event] = (), speed: float | None = None) -> None:
        """Send `(n_samples, n_channels)`, each chunk when its last sample is due. `events` count from the first."""
        speed = speed or self._speed
        size = max(1, round(_CHUNK * speed * self._sfreq))
        if self._speed != 1:
            self._due = max(self._due, local_clock() - _CHUNK)  # only real time has to be caught up with
        for start in range(0, len(samples), size):
            chunk = samples[start : start + size]
            self._due += len(chunk) / self._sfreq / speed
            if self._stop.wait(self._due - local_clock()):
                return
            for sample, name in events:
                if start <= sample < start + size:
                    self._markers.send([name], self._time(self._n_sent + sample - start))
            self._eeg.send_all(chunk, self._time(self._n_sent + np.arange(len(chunk))))
            self._n_sent += len(chunk)


class Replay(Player):
    """Plays a recording over Lab Streaming Layer in the background, as an amplifier would.

    It starts when the first program connects to the EEG stream. Samples are sent in µV, and spans that are marked bad
    as NaN. Epochs are played one after another with NaN between them. It needs the extra `live`.

    Args:
        eeg: An `mne.io.Raw`, `mne.Epochs`, or the path of any recording that `decode` reads.
        name: Of the EEG stream; by default a new one.
        speed: How many times faster than real time. The timestamps stay a sample period apart.
        loop: Start again at the end, until it is closed.

    Attributes:
        name: The name of the EEG stream.
        markers: That of the stream with the recording's events, `NAME-markers`.

    Example:
        >>> import mne, numpy as np, unspoken
        >>> raw = mne.io.RawArray(np.zeros((2, 256)), mne.create_info(["C3", "C4"], 256, "eeg"), verbose=False)
        >>> with unspoken.Replay(raw, name="headset") as replay:
        ...     replay.markers
        'headset-markers'
    """

    def __init__(self, eeg: Any, *, name: str | None = None, speed: float = 1.0, loop: bool = False) -> None:
        source = _continuous(eeg)
        self._raw, self._loop = source.raw, loop
        self._events = sorted(event for event in source.events if 0 <= event.sample < source.raw.n_times)
        self._bad = bad_spans(source.raw, {event.name for event in source.events})
        channels = dict(zip(self._raw.ch_names, self._raw.get_channel_types(), strict=True))
        self._gains = np.array([1 if kind == "stim" else 1e6 for kind in channels.values()])
        extras = {} if loop else {"n_samples": self._raw.n_times, "n_markers": len(self._events)}
        name = f"replay-{uuid.uuid4().hex[:6]}" if name is None else name
        super().__init__(name, channels, self._raw.info["sfreq"], speed, **extras)

    def _play(self) -> None:
        total, size = self._raw.n_times, round(_READ * self._sfreq)
        while not self._stop.is_set():
            for start in range(0, total, size):
                stop = min(start + size, total)
                samples = self._raw.get_data(start=start, stop=stop, verbose="error").T * self._gains
                for begin, end in self._bad - start:
                    samples[max(begin, 0) : max(end, begin + 1, 0)] = np.nan
                self._send(samples, [Event(at - start, name) for at, name in self._events if start <= at < stop])
                if self._stop.is_set():
                    return
            if not self._loop:
                self._stop.wait(_LINGER)
                return
            self._send(np.full((1, len(self._gains)), np.nan))  # no window spans the join


def _continuous(eeg: Any) -> Continuous:
    if isinstance(eeg, str | Path | RecordingFile):
        eeg = (eeg if isinstance(eeg, RecordingFile) else RecordingFile(Path(eeg))).open({})
    elif isinstance(eeg, mne.BaseEpochs):
        eeg = from_epochs(eeg)
    elif isinstance(eeg, mne.io.BaseRaw):
        eeg = with_own_events(eeg)
    else:
        raise UnspokenError(f"A replay needs MNE Raw, MNE Epochs or the path of a recording, not {type(eeg).__name__}.")
    if isinstance(eeg, Epoched):
        return _end_to_end(eeg)
    if eeg.ambiguity:
        raise UnspokenError(eeg.ambiguity)
    return eeg


def _end_to_end(source: Epoched) -> Continuous:
    """Each epoch with room for its time 0, where its marker goes, and one sample of NaN after it."""
    epochs = source.epochs
    signals, first = epochs.get_data(verbose="error"), round(epochs.tmin * epochs.info["sfreq"])
    before, after = max(first, 0), max(-first - signals.shape[2], 0) + 1
    padded = np.pad(signals, ((0, 0), (0, 0), (before, after)), constant_values=np.nan)
    names = source.names or ["trial"] * len(signals)
    events = [Event(at * padded.shape[2] + before - first, name) for at, name in enumerate(names)]
    return Continuous(mne.io.RawArray(np.hstack(list(padded)), epochs.info, verbose="error"), events)
