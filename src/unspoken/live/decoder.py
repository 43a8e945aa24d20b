"""`LiveDecoder`: a decoder's decisions on an LSL stream, as they fall due."""

import logging
from collections import Counter, defaultdict, deque
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np
import torch

from unspoken.arguments import ChecksChoices
from unspoken.decoding.decoder import Decoder
from unspoken.decoding.idle import IDLE_STEP
from unspoken.decoding.words import WordStream
from unspoken.errors import ElectrodeError, UnspokenError, listing, require
from unspoken.io.base import Unit, event_name
from unspoken.io.event_names import EventNamer
from unspoken.io.events import EventClasses
from unspoken.live.lsl import Outlet, find_streams, local_clock
from unspoken.live.streams import EEGStream, MarkerStream
from unspoken.live.watchdog import Cause, Watchdog, silence_of
from unspoken.preprocessing.electrodes import beyond_repair

_log = logging.getLogger(__name__)

HOLE, LATE, REFUSED, UNFINISHED = "with a hole", "to keep up", "flat or far off in amplitude", "unfinished"
# The seconds that a complete window may wait for the decoder. A sliding one may wait a step, if that is longer.
_SLIDING_WAIT, _MARKER_WAIT = 0.25, 5.0
_MOST_MARKERS = 10_000
_NO_DECISION = "No decision was made."
_MANY_MARKERS = 5  # fewer may only announce the experiment
_REPEATS = 3  # of an unknown marker that make it a cue, and of refusals that make them the rule


@dataclass(eq=False)
class _Window:
    """`time` is a marker's, on the stream's clock. `onset` is its sample, once known."""

    onset: int | None
    event: str = ""
    label: str = ""
    time: float = np.nan
    noticed: float = -np.inf


class LiveDecoder(ChecksChoices):
    """Decodes a Lab Streaming Layer stream: at each marker, or with a sliding window.

    Iterating gives a dict for each decision, with the columns of `Decoder.decode`; `onset` counts seconds from the
    first sample received. It ends after `duration`, or with a `Replay`; any other stream is waited for when it is
    lost. A window with a lost sample or NaN is never decided on, and one that the decoder or your loop is too slow
    for is skipped. Use it in a `with` block, which disconnects. It needs the extra `live`.

    Args:
        decoder: A `Decoder`, or the path of one.
        stream: The name or source id of the EEG stream. Its channel order, unit and rate may differ from the
            training's.
        markers: That of a marker stream, to decide at its events.
        step: Or the seconds from one sliding decision to the next. With neither, one trial follows another,
            unless the decoder is `idle`: that slides by 0.25 s, and names each word at one window only.
        events: The markers to decode; by default those of the training.
        tmin: Seconds from a marker to the start of its trial; by default as in training.
        min_confidence: `predicted` is None below this probability.
        subject: Which of the decoder's subjects this is, for a method that aligns them.
        adapt: Align to someone new on this many first seconds of the stream, in which nothing is decided. A
            decoder that `follows_sessions` needs none: it adapts as it goes, like `Decoder.decode`.
        duration: Stop this many seconds after connecting.
        publish: Send each word to an LSL stream of this name, and its probabilities to `NAME-probabilities`.
        unit: `V`, `mV`, `uV` or `nV`, in place of the stream's own. One that states none is taken for µV.
        channels: The names of the stream's channels, all or those of EEG, if it gives none.
        timeout: The seconds to wait for the streams to appear, and then for a first window that can be used.
        accumulate: Take successive trials as repetitions of one word, and give it only at this confidence. The dicts
            are then the rows of `Decoder.accumulate`.
        event_pattern: A regular expression that finds the event in a marker; by default as in training.
        event_field: The key that holds the event in a JSON marker, likewise.

    Attributes:
        decoder: The decoder in use, which adapting replaces.
        columns: The keys of a decision.
        accumulator: With `accumulate`, it has the `probabilities` and `n_repetitions` of the word under way.
        skipped: The number of windows that were not decided on, by reason.

    Raises:
        UnspokenError: If there is no such stream or more than one, or it does not fit the decoder; and while
            iterating, if it ends without a decision.

    Example:
        >>> import mne, unspoken
        >>> from unspoken.datasets import Simulated
        >>> trials = Simulated(n_subjects=1, trials_per_class=10, n_channels=4, duration=1).load()
        >>> info = mne.create_info(list(trials.channels), trials.sfreq, "eeg")
        >>> events = [[256 * at, 0, label + 1] for at, label in enumerate(trials.labels)]
        >>> epochs = mne.EpochsArray(trials.signals * 1e-6, info, events, event_id={"yes": 1, "no": 2}, verbose=False)
        >>> decoder = unspoken.crossval(epochs, method="tangent_logistic", folds=2).decoder()  # doctest: +ELLIPSIS
        Report: ...
        >>> with unspoken.Replay(epochs, speed=20) as replay:
        ...     with unspoken.LiveDecoder(decoder, replay.name, markers=replay.markers) as live:
        ...         words = [decision["predicted"] for decision in live]
        >>> words == list(decoder.predict(epochs))
        True
    """

    def __init__(
        self,
        decoder: Decoder | str | Path,
        stream: str,
        *,
        markers: str | None = None,
        step: float | None = None,
        events: Sequence[str | int] | None = None,
        tmin: float | None = None,
        min_confidence: float = 0.0,
        subject: str | None = None,
        adapt: float | None = None,
        duration: float | None = None,
        publish: str | None = None,
        unit: Unit | None = None,
        channels: Sequence[str] | None = None,
        timeout: float = 10.0,
        accumulate: float | None = None,
        event_pattern: str | None = None,
        event_field: str | None = None,
    ) -> None:
        self.decoder = decoder = decoder if isinstance(decoder, Decoder) else Decoder.load(decoder)
        for key, value in (("step", step), ("adapt", adapt), ("duration", duration)):
            require(value is None or 0 < value < np.inf, key, "above 0 seconds", value)
        require(tmin is None or abs(tmin) < 100, "tmin", "a time in seconds, within 100 of the marker", tmin)
        require(0 <= min_confidence <= 1, "min_confidence", "a probability from 0 to 1", min_confidence)
        require(markers is None or step is None, "step", "left out with markers", step)
        require(markers or (events is None and tmin is None), "events and tmin", "used with markers", events or tmin)
        require(publish is None or publish not in (stream, markers), "publish", "a name of its own", publish)
        known = f"one of {listing(decoder.subjects, 30)}, and left out with adapt"
        require(subject is None or (str(subject) in decoder.subjects and not adapt), "subject", known, subject)
        if adapt and not decoder.adaptable:
            raise UnspokenError("This decoder's method does not align subjects (data.alignment), so it cannot adapt.")
        if decoder.repetitions > 1 and not markers:
            raise UnspokenError(f"This decoder decides on {decoder.repetitions} repetitions of a prompt: give markers.")
        if decoder.idle and not markers:
            step = step or IDLE_STEP
        self._words = WordStream(decoder, step, min_confidence, accumulate)
        self.columns, self.accumulator = self._words.columns, self._words.accumulator
        self.skipped: Counter[str] = Counter()
        self._step, self._adapt, self._subject = step, adapt, subject
        self._following = decoder.following(subject, step)
        self._calibration: list[np.ndarray] = []
        self._repeated: defaultdict[str, list[tuple[_Window, np.ndarray]]] = defaultdict(list)
        self._waiting: deque[_Window] = deque(maxlen=_MOST_MARKERS)
        self._chooser = _MarkerChooser(decoder.events, events)
        self._namer = EventNamer(event_field, event_pattern) or decoder.event_namer
        self._heard: deque[str] = deque(maxlen=20)  # the latest markers
        self._n_slid = self._n_decided = self._n_chosen = 0
        self._hole = ""  # what the latest was due to
        self._refusal: UnspokenError | None = None
        tmin = (decoder.tmin if tmin is None else tmin) if markers else 0.0

        with ExitStack() as opened:
            self._outlets = _outlets(publish, decoder.classes, opened) if publish else None
            infos = find_streams([stream, markers] if markers else [stream], timeout)
            self._markers = MarkerStream(markers, infos[1]) if markers else None  # first, so that none is missed
            if self._markers:
                opened.callback(self._markers.close)
            seconds = decoder.duration + abs(tmin)
            self._eeg = EEGStream(stream, infos[0], seconds, needed=decoder.channels, eeg_channels=channels, unit=unit)
            opened.callback(self._eeg.close)
            sfreq = self._eeg.sfreq
            require(step is None or step * sfreq >= 1 - 1e-9, "step", f"at least one sample, {1 / sfreq:g} s", step)
            self._opened = opened.pop_all()
        self._lead, self._deadline = round(tmin * sfreq), local_clock() + (duration or np.inf)
        self._watchdog = Watchdog(_NO_DECISION, timeout)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Disconnect, and withdraw the published streams."""
        self._deadline = -np.inf
        self._opened.close()

    @property
    def status(self) -> str:
        """`decoding`, `adapting`, or `waiting` while no samples come."""
        return "waiting" if self._eeg.silence > 2 else "adapting" if self._adapt else "decoding"

    def __iter__(self) -> Iterator[dict[str, Any]]:
        return filter(None, self.poll())

    def poll(self) -> Iterator[dict[str, Any] | None]:
        """Like iterating, but it also gives None, at least ten times a second, for a loop that has more to do."""
        eeg = self._eeg
        while local_clock() < self._deadline and not eeg.has_ended:
            eeg.pull(0.05)
            yield from self._decide_due()
            self._watchdog.watch(None if self._n_decided else self._cause())
            yield None
        eeg.flush()
        deadline = min(self._deadline, local_clock() + _MARKER_WAIT)
        while self._markers and self._markers.has_more and eeg.n_times and local_clock() < deadline:
            self._note_markers(0.05)
        self._waiting += self._chooser.release()
        yield from self._decide_due()
        self.skipped += Counter({UNFINISHED: len(self._waiting)})
        self._waiting.clear()
        self.require_decision()

    def require_decision(self) -> None:
        """Raise an `UnspokenError` that names the cause, if no window has been decoded."""
        if self._n_decided:
            return
        if cause := self._cause():
            raise UnspokenError(f"{_NO_DECISION} {cause.sentence}")
        awaited = f"{self._adapt:g} s of trials to adapt on" if self._adapt else "a whole window"
        if any(self._repeated.values()):
            awaited = f"{self.decoder.repetitions} repetitions of one prompt"
        seconds = self._eeg.n_times / self._eeg.sfreq
        raise UnspokenError(f"{_NO_DECISION} It ended after {seconds:.1f} s of samples, before {awaited} had come.")

    def _cause(self) -> Cause | None:
        """Why no window has been decoded; None if it only takes time."""
        eeg, markers = self._eeg, self._markers
        is_rule = self.skipped[HOLE] + self.skipped[REFUSED] >= _REPEATS
        if not eeg.n_times:
            return silence_of(eeg.name)
        if self._calibration or any(self._repeated.values()):
            return None
        if self._refusal:
            return Cause(REFUSED, str(self._refusal), is_rule)
        if self._hole:
            return Cause(HOLE, self._hole, is_rule)
        if markers and not self._heard:
            return Cause("no markers", f"No marker has come from {markers.name!r}. Start the program that sends them.")
        if markers and not self._n_chosen and not self.skipped:
            return Cause(
                "other markers",
                f"The markers {listing(map(repr, dict.fromkeys(self._heard)), 6)} are none of the events to decode "
                f"({listing(self._chooser.wanted)}). Choose with `events`, `event_pattern` or `event_field`.",
                len(self._heard) >= _MANY_MARKERS,
            )
        if eeg.silence > _MARKER_WAIT:
            return Cause("stopped", f"The stream {eeg.name!r} has stopped sending samples.", True)
        if self._waiting and (lead := self._waiting[0].time - eeg.end) > _MARKER_WAIT:
            return Cause("ahead", f"The markers are {lead:.0f} s ahead of the signals, as if on another clock.", True)
        return None

    @property
    def _length(self) -> int:
        return round(
            (self.decoder.window if self._step and not self._adapt else self.decoder.duration) * self._eeg.sfreq
        )

    def _note_markers(self, timeout: float = 0.0) -> None:
        if not self._markers or not self._eeg.n_times:  # until then, the clock of the signals is not known
            return
        for marker in self._markers.pull(timeout):
            self._heard += marker.names
            if names := [name for name in map(self._namer, marker.names) if name]:
                window = _Window(None, self._chooser.best_of(names), time=self._eeg.time_of_marker(marker))
                chosen = self._chooser.choose(window)
                self._waiting += chosen
                self._n_chosen += len(chosen)

    def _decide_due(self) -> Iterator[dict[str, Any]]:
        self._note_markers()
        for window in self._at_markers() if self._markers else self._sliding():
            assert window.onset is not None
            signal = self._eeg.read(window.onset + self._lead, self._length)
            if not np.isfinite(signal).all():
                self._hole = self._explain_hole(window.onset, signal)
                self._skip(HOLE, self._hole)
            elif self._adapt:
                self._calibrate(window.onset, signal)
            elif decision := self._decide(window, signal):
                yield decision
            with self._threads():
                self._following.catch_up()  # after the decision is out, so that it is not late

    def _explain_hole(self, onset: int, signal: np.ndarray) -> str:
        second, is_missing = onset / self._eeg.sfreq, np.isnan(signal).all(axis=1)
        if second < -_MARKER_WAIT:
            return f"A marker lies {-second:.0f} s before the first sample, as if on another clock."
        if is_missing.any() and not is_missing.all():
            return f"The channels {listing(np.array(self._eeg.channels)[is_missing])} are NaN near {second:.1f} s."
        return f"Samples are lost or NaN near {second:.1f} s."

    def _at_markers(self) -> Iterator[_Window]:
        for window in list(self._waiting):
            if window.onset is None:
                window.onset = self._eeg.sample_at(window.time)
            if window.onset is None or not self._is_complete(window.onset):
                continue
            self._waiting.remove(window)
            if min(self._waited(window.onset), local_clock() - window.noticed) > _MARKER_WAIT:
                self._skip(LATE, "Markers come faster than the decoder decides.")
            else:
                yield window

    def _sliding(self) -> Iterator[_Window]:
        is_behind = False
        while self._is_complete(onset := self._onset(self._n_slid)):
            self._n_slid += 1
            is_whole = np.isfinite(self._eeg.time_and_arrival(onset + self._length - 1)[0])
            allowed = max(self._step or self.decoder.duration, _SLIDING_WAIT)
            is_behind = is_behind or (is_whole and not self._adapt and self._waited(onset) > allowed)
            if is_behind and self._is_complete(self._onset(self._n_slid)):
                self._skip(LATE, "Windows come faster than the decoder decides.")
            else:
                yield _Window(onset)

    def _onset(self, count: int) -> int:
        """The places of `Decoder.decode`, so that a replay gives the rows of its file."""
        return round(count * (self._step * self._eeg.sfreq if self._step and not self._adapt else self._length))

    def _is_complete(self, onset: int) -> bool:
        return onset + self._lead + self._length <= self._eeg.n_times

    def _waited(self, onset: int) -> float:
        return local_clock() - self._eeg.time_and_arrival(onset + self._lead + self._length - 1)[1]

    def _skip(self, reason: str, warning: str) -> None:
        if not self.skipped[reason]:
            _log.warning("%s Such windows are skipped and counted.", warning)
        self.skipped[reason] += 1

    def _calibrate(self, onset: int, signal: np.ndarray) -> None:
        assert self._adapt
        end = onset + self._lead + self._length
        if beyond_repair(np.ptp(signal[None], axis=2) == 0).any():
            self._skip(REFUSED, "Too many channels are flat.")
        else:
            self._calibration.append(signal)
        if end >= self._adapt * self._eeg.sfreq and len(self._calibration) > 1:
            self.decoder = self.decoder.adapt(np.array(self._calibration), **self._described)
            self._following = self.decoder.following(step=self._step)
            _log.info("Adapted on %d trials.", len(self._calibration))
            self._adapt, self._calibration = None, []
            self._n_slid = int(np.ceil(end / (self._step * self._eeg.sfreq))) if self._step else self._n_slid

    @property
    def _described(self) -> dict[str, Any]:
        return {"channels": self._eeg.channels, "sfreq": self._eeg.sfreq, "unit": "uV"}

    def _decide(self, last: _Window, signal: np.ndarray) -> dict[str, Any] | None:
        prompt = last.label or last.event
        self._repeated[prompt].append((last, signal))
        if len(self._repeated[prompt]) < self.decoder.repetitions:
            return None
        windows, signals = zip(*self._repeated.pop(prompt), strict=True)
        try:
            with self._threads():
                probabilities, imagery = self._score(np.array(signals))
        except UnspokenError as error:
            self._refuse(error, np.array(signals))
            return None
        self._n_decided += 1
        first = windows[0]
        decision = self._words.add(first.onset / self._eeg.sfreq, first.event, first.label, probabilities, imagery)
        if self.accumulator and self._following.is_in_new_session:
            self.accumulator.meet_new_session()
        if decision and self._outlets:
            assert last.onset is not None
            time = self._eeg.to_local(self._eeg.time_and_arrival(last.onset + self._lead + self._length - 1)[0])
            self._outlets[0].send([decision["predicted"] or ""], time)
            self._outlets[1].send(self._words.probabilities_in(decision), time)
        return decision

    def _threads(self) -> AbstractContextManager[None]:
        return nullcontext() if self.decoder.has_backbone else _one_thread()

    def _score(self, signals: np.ndarray) -> tuple[np.ndarray, float | None]:
        """The probabilities of one decision, and its score of imagery if the decoder knows rest."""
        if not self.decoder.idle:
            return self._following.predict_proba(signals, subject=self._subject, **self._described)[0], None
        decisions = self._following._decisions(signals, subject=self._subject, **self._described)
        assert decisions.imagery is not None
        return decisions.probabilities[0], float(decisions.imagery[0])

    def _refuse(self, error: UnspokenError, signals: np.ndarray) -> None:
        """A loose electrode may be put back, but a wrong unit will never give a decision."""
        may_pass = True
        if not np.ptp(signals, axis=2).any():
            problem = "All channels are flat. Check the electrodes."
        elif isinstance(error, ElectrodeError):
            problem = str(error)
        else:
            problem, may_pass = f"{error} dataset.unit also sets the unit of a stream.", False
        self._refusal = UnspokenError(f"The stream {self._eeg.name!r}: {problem}")
        if not may_pass and not self._n_decided and self.skipped[REFUSED] + 1 >= _REPEATS:
            raise self._refusal from error
        self._skip(REFUSED, str(self._refusal))


class _MarkerChooser:
    """Takes the training's events. As for a file, all are taken if there is none of those.

    A stream does not say what is to come, so unknown markers are held until one of them has come three times.
    """

    def __init__(self, trained: dict[str, list[str]], asked: Sequence[str | int] | None) -> None:
        names = None if asked is None else list(map(event_name, [asked] if isinstance(asked, str | int) else asked))
        require(names != [], "events", "a list of markers", asked)
        self._trained = EventClasses(trained)
        self._wanted = self._trained if names is None else EventClasses({"asked": names})
        self._unknown: deque[_Window] = deque(maxlen=100)
        self._is_strict, self._takes_all = names is not None, False

    @property
    def wanted(self) -> list[str]:
        return list(self._wanted.wanted)

    def best_of(self, names: list[str]) -> str:
        """Of the events of one moment, one is decided on."""
        return next((name for name in names if self._wanted.of(name, on_request=True)), names[0])

    def choose(self, marker: _Window) -> list[_Window]:
        marker.noticed, marker.label = local_clock(), "/".join(sorted(self._trained.of(marker.event, on_request=True)))
        if self._wanted.of(marker.event, on_request=True):
            self._is_strict = True
            self._unknown.clear()
            return [marker]
        if self._is_strict:
            return []
        self._unknown.append(marker)
        is_cue = sum(other.event == marker.event for other in self._unknown) >= _REPEATS
        return self.release() if self._takes_all or is_cue else []

    def release(self) -> list[_Window]:
        markers = list(self._unknown)
        self._unknown.clear()
        if markers and not self._takes_all:
            self._takes_all = True
            names = listing(sorted({repr(marker.event) for marker in markers}))
            _log.warning("No marker is an event of the training, so all are taken: %s. `events` chooses some.", names)
        for marker in markers:
            marker.noticed = local_clock()
        return markers


@contextmanager
def _one_thread() -> Iterator[None]:
    """One window is many small steps. Shared out, each would wait for whichever core the stream has just taken."""
    before = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(before)


def _outlets(name: str, classes: Sequence[str], opened: ExitStack) -> tuple[Outlet, Outlet]:
    words = Outlet(name, "Markers", {"predicted": ("Marker", "")}, text=True)
    opened.callback(words.close)
    probabilities = Outlet(f"{name}-probabilities", "Probabilities", dict.fromkeys(classes, ("Probability", "")))
    opened.callback(probabilities.close)
    return words, probabilities
