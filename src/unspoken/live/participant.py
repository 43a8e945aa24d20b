"""A simulated person under a simulated amplifier, who imagines what `record` asks for."""

import logging
from collections.abc import Iterator, Sequence
from itertools import count

import numpy as np

from unspoken.datasets.simulated import Simulated
from unspoken.errors import listing, require
from unspoken.io.base import Event
from unspoken.live.lsl import Inlet
from unspoken.live.replay import Player

_log = logging.getLogger(__name__)

_SFREQ = 256.0
_PIECE = 2.0  # seconds that are simulated at once
_BATCH = 8  # pieces of each word
_THINKING = 3.0  # seconds, when nobody gives cues
_DRIFT_PERIODS = (200.0, 1000.0)


class SimulatedParticipant(Player):
    """Follows the cues in the stream `NAME-cues`. Without them it thinks of its words at random, and sends markers.

    Faster than real time, it never runs past the end of the last cue, so a slow computer cannot put it out of step.

    Args:
        words: Those that it knows. Each has a signal of its own, by its place in the list.
        strength: Of that signal, as in `Simulated`; 0 is none.
        drift: Slow change of each channel's gain; 1 is strong.
        loop: Go on when the last listener has left.
        rest: The seconds that it rests before each word that nobody cues.
        feedback: The name of a decoder's stream of words. It then repeats each word until one comes out there.
    """

    def __init__(
        self,
        name: str,
        words: Sequence[str],
        *,
        strength: float = 2.0,
        drift: float = 0.0,
        n_channels: int = 8,
        seed: int | None = None,
        speed: float = 1.0,
        loop: bool = False,
        rest: float = 1.0,
        feedback: str | None = None,
    ) -> None:
        require(2 <= len(set(words)) == len(words) <= 64, "words", "2 to 64 different words", words)
        require(0 <= drift <= 10, "drift", "from 0 to 10", drift)
        require(seed is None or seed >= 0, "seed", "0 or more", seed)
        require(1 <= rest <= 600, "rest", "from 1 to 600 seconds", rest)
        self._words, self._drift, self._loop = list(words), drift, loop
        self._rest, self._feedback = rest, feedback
        self._shape = {"n_classes": len(words), "n_channels": n_channels, "strength": strength}
        self._seed = int(np.random.default_rng(seed).integers(2**31))
        # Two supplies, so that a seed gives the same cued trials however long it waited for them.
        self._cued = {word: self._simulate(word, supply=0) for word in (*words, "")}
        self._uncued = {word: self._simulate(word, supply=1) for word in (*words, "")}
        self._n_cued = 0
        channels = self._dataset(0).load().channels
        self._rates, self._phases = np.random.default_rng(self._seed).uniform(size=(2, len(channels)))
        super().__init__(name, dict.fromkeys(channels, "eeg"), _SFREQ, speed, simulated="true")

    def _dataset(self, seed: int) -> Simulated:
        # With no variability, every seed gives new trials of the same head.
        settings = {"n_subjects": 1, "trials_per_class": _BATCH, "sfreq": _SFREQ, "duration": _PIECE, "variability": 0}
        return Simulated(**settings, **self._shape, seed=seed)  # type: ignore[arg-type]

    def _simulate(self, word: str, supply: int) -> Iterator[np.ndarray]:
        """Endless pieces `(n_times, n_channels)` of a word, or of rest."""
        label = self._words.index(word) if word else len(self._words)
        for batch in count():
            dataset = self._dataset(((self._seed * 10**6 + batch) * 2 + supply) * 100 + label)
            trials = dataset.load("task" if word else "rest")
            yield from (signal.T for signal in (trials.signals[trials.labels == label] if word else trials.signals))

    def _signal(self, pieces: Iterator[np.ndarray], length: int, start: int) -> np.ndarray:
        """`start` is the sample up to which it has drifted."""
        signal = np.concatenate([next(pieces) for _ in range(0, length, round(_PIECE * _SFREQ))])[:length]
        periods = np.interp(self._rates, (0, 1), _DRIFT_PERIODS)
        cycles = (start + np.arange(length))[:, None] / _SFREQ / periods + self._phases
        return signal * np.exp(0.4 * self._drift * np.sin(2 * np.pi * cycles))

    @property
    def _is_wanted(self) -> bool:
        return not self._stop.is_set() and (self._loop or self._eeg.has_listeners)

    def _play(self) -> None:
        cues, random = Inlet(f"{self.name}-cues"), np.random.default_rng(self._seed)
        answers = Inlet(self._feedback) if self._feedback else None
        word = None
        try:
            while self._is_wanted:
                if cues.found:
                    self._follow(cues)
                    continue
                self._think("", self._rest)
                if word and answers and _has_word(answers):
                    word = None
                    self._think("", self._rest)  # it reads the answer
                if not word or not answers:
                    word = str(random.choice(self._words))
                    if answers:
                        _log.info("The participant means %r.", word)
                self._think(word, _THINKING)
        finally:
            cues.close()
            if answers:
                answers.close()

    def _think(self, word: str, seconds: float) -> None:
        """Of a word, with its marker, or of nothing."""
        signal = self._signal(self._uncued[word], round(seconds * _SFREQ), self._n_sent)
        self._send(signal, [Event(0, word)] if word else [])

    def _follow(self, cues: Inlet) -> None:
        signal, is_timed, tick = np.zeros((0, 0)), False, round(0.02 * _SFREQ)
        while cues.found and self._is_wanted:
            in_step = is_timed and self._speed != 1
            if cue := cues.take(0.05 if in_step and not len(signal) else 0):
                phase, word, seconds = cue.samples[0]
                is_timed, length = float(seconds) > 0, round(float(seconds) * _SFREQ)
                if phase == "imagine" and word not in self._words:
                    _log.warning("The participant knows %s, and rests at %r.", listing(self._words), word)
                pieces = self._cued.get(word if phase == "imagine" else "", self._cued[""])
                ahead = max(0, round((self._time(self._n_sent) - cue.stamps[0]) * _SFREQ))
                signal = self._signal(pieces, length, self._n_cued)[ahead:] if is_timed else signal[:0]
                self._n_cued += length
            elif len(signal):
                size = len(signal) if in_step else tick
                self._send(signal[:size], speed=None if is_timed else min(self._speed, 1))
                signal = signal[size:]
            elif not in_step:
                signal, is_timed = self._signal(self._uncued[""], round(_PIECE * _SFREQ), self._n_cued), False


def _has_word(answers: Inlet) -> bool:
    """Whether one has come since the last call. A decoder that names none sends empty text."""
    chunks = list(iter(answers.take, None))
    return any(sample[0] for chunk in chunks for sample in chunk.samples)
