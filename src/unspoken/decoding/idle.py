"""No word at rest: a second model tells imagery from rest, and lets each word out once."""

import math
from typing import Any

import numpy as np

from unspoken.errors import require_version
from unspoken.training.checkpoint import restore
from unspoken.training.method import Method

IDLE_VERSION = 1
IDLE_STEP = 0.25  # seconds; words that nobody cues do not fall on a grid of trials

_RELEASE = 1.0  # deviations below the threshold, to which the score must fall between two words
_PATIENCE = 0.25  # of a window: so long without a higher score shows that the peak has passed


def log_odds(method: Method, signals: np.ndarray) -> np.ndarray:
    """Of imagery against rest, for preprocessed signals. Of longer ones than it was trained on, the middle counts."""
    n_times = method.data.layout.n_times
    start = max(signals.shape[2] - n_times, 0) // 2
    middle = signals.take(start + np.arange(n_times), axis=2, mode="clip")
    rest, imagery = np.log(method.probabilities(middle, "").astype(float).clip(1e-38)).T
    return imagery - rest


class IdleDetector:
    """`stored` is what `with_idle` added to a decoder.

    Attributes:
        threshold: the score above which a signal holds a word; infinite if rest and imagery could not be told apart.
    """

    def __init__(self, stored: dict[str, Any]) -> None:
        require_version(stored["format_version"], IDLE_VERSION, "The decoder's model of rest")
        self._method = restore(stored["model"], trainer={"accelerator": "cpu"})
        self._mean, self._deviation = stored["rest_mean"], stored["rest_deviation"]
        self.threshold: float = stored["threshold"]

    def scores(self, signals: np.ndarray) -> np.ndarray:
        """How far each signal lies towards imagery, in standard deviations of held-out rest."""
        return (log_odds(self._method, signals) - self._mean) / self._deviation


class Trigger:
    """Many sliding windows overlap one word. It comes out once, as seen by the window that fitted it best.

    Args:
        window: the seconds of a window.
        step: those from one window to the next.
    """

    def __init__(self, threshold: float, window: float, step: float) -> None:
        self._threshold, self._window = threshold, window
        self._patience = _PATIENCE * window if step < window else 0.0
        self._is_armed = True
        self._peak: tuple[float, float, np.ndarray] | None = None
        self._crossed = self._fired = -math.inf

    def add(self, onset: float, score: float, probabilities: np.ndarray) -> np.ndarray | None:
        """The probabilities of the word that comes out at this window, if one does."""
        if not self._is_armed:
            has_passed = onset - self._fired >= self._window / 2
            self._is_armed = has_passed and score < self._threshold - _RELEASE
            return None
        if self._peak is None:
            if score <= self._threshold:
                return None
            self._crossed = onset
        if self._peak is None or score > self._peak[1]:
            self._peak = onset, score, probabilities
        peak_onset, _, word = self._peak
        if onset - peak_onset < self._patience - 1e-9 and onset - self._crossed < self._window:
            return None
        self._peak, self._fired = None, onset
        # Where windows hardly overlap, the one that shows that the peak has passed may be the only one of rest.
        self._is_armed = score < self._threshold - _RELEASE and onset - peak_onset >= self._window / 2
        return word

    def over(self, onsets: np.ndarray, scores: np.ndarray, probabilities: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """At which of a recording's windows a word comes out, and the probabilities with each word's put in."""
        is_word, changed = np.zeros(len(onsets), dtype=bool), probabilities.copy()
        for at, (onset, score) in enumerate(zip(onsets, scores, strict=True)):
            word = self.add(onset, score, probabilities[at])
            if word is not None:
                is_word[at], changed[at] = True, word
        return is_word, changed
