"""Adapting to a new session while it goes on: without labels, and from its earlier trials only."""

from collections.abc import Callable
from math import sqrt

import numpy as np
from scipy.stats import chi2

from unspoken.datamodules.base import TrialDataModule
from unspoken.datamodules.sessions import FEWEST_TRIALS
from unspoken.stats.spread import Spread, total_spread

# The probabilities of signals in a DataModule's frame.
Classify = Callable[[np.ndarray, str, TrialDataModule], np.ndarray]

_FRAME = "(this session)"
_MOST_TRIALS = 48
_MOST_WAITING = 24
_CLEAR = 1.0  # the spread between words over that within one, at which about five trials in six are right
_DOMINANT = 2 / 3
_ALPHA = 0.005  # low, since a long run of one word is tested again and again


class SessionAdapter:
    """Decides on one session's trials in their order, and aligns later ones by earlier ones.

    After 6 trials it corrects each channel's gain and learns a reference, and that again after 12, 24 and 48.
    The mean of one word would take that word out of the signal. So no reference is learnt from trials that look like
    a session of the training, which needs none, nor from trials that look like one word. If the signal changes a lot,
    as when electrodes settle, it starts anew.

    Args:
        subject: Whose session it is; "" if that is not known.
        spread: Of the model's decisions in training. Without it, one word cannot be told from several.
        every: Of sliding windows, how many it takes to cover a new stretch of the signal.
    """

    def __init__(
        self, data: TrialDataModule, classify: Classify, subject: str, spread: Spread | None, every: int = 1
    ) -> None:
        self._trained, self._classify, self._subject, self._spread = data, classify, subject, spread
        self._every, self._overlapping = every, 0
        self._block: list[np.ndarray] = []
        self._start()

    def _start(self) -> None:
        self._data, self._frame = self._trained, self._subject
        self._gains = np.ones((len(self._trained.layout.channels), 1), dtype=np.float32)
        self._is_new = False
        self._learnt: list[np.ndarray] = []
        self._waiting: list[np.ndarray] = []  # the latest trials that were not learnt from

    @property
    def n_trials(self) -> int:
        """From how many the reference in use was learnt; 0 while it is one of the training's."""
        return len(self._learnt)

    @property
    def is_new(self) -> bool:
        """Whether the trials so far are unlike every session of the training."""
        return self._is_new

    @property
    def notes(self) -> list[str]:
        if self._is_new and not self._learnt and len(self._waiting) > FEWEST_TRIALS:
            return [
                "The EEG differs from the training's sessions, but its trials look like one word, so only the "
                "channels' gains were adapted. On a new day, begin with a dozen trials of different words."
            ]
        return []

    def probabilities(self, signals: np.ndarray, is_trial: np.ndarray | None = None) -> np.ndarray:
        """For the next preprocessed signals. `is_trial` is false for those that hold no word."""
        if is_trial is None:
            is_trial = np.ones(len(signals), dtype=bool)
        parts, start = [], 0
        while start < len(signals):
            self.update()
            stop = start + 1 + (FEWEST_TRIALS - len(self._block) - 1) * self._every  # the soonest change
            self._collect(signals[start:stop], is_trial[start:stop])
            parts.append(self._classify(signals[start:stop] * self._gains, self._frame, self._data))
            start = stop
        return np.concatenate(parts)

    def update(self) -> None:
        """Learn from a full block. `probabilities` would do so too, but a live decoder has time for it earlier."""
        if len(self._block) < FEWEST_TRIALS:
            return
        block, self._block = self._block, []
        sfreq = self._trained.layout.sfreq
        if self._learnt and self._data.sessions.have_changed(np.array(block) * self._gains, sfreq, _FRAME):
            self._start()
        self._waiting = (self._waiting + block)[-_MOST_WAITING:]
        if not self._learnt:
            self._compare_with_training(np.array(self._waiting))
        if self._is_new and self.n_trials < _MOST_TRIALS and len(self._waiting) >= min(self.n_trials, _MOST_WAITING):
            self._learn(self._waiting[-max(self.n_trials, 2 * FEWEST_TRIALS) :])

    def _learn(self, latest: list[np.ndarray]) -> None:
        learnt = self._learnt + latest
        aligned = self._trained.aligned_to(np.array(learnt) * self._gains, _FRAME, self._subject)
        if not self._is_one_word(np.array(latest) * self._gains, aligned):
            self._data, self._frame = aligned, _FRAME
            self._learnt, self._waiting = learnt, []

    def _collect(self, signals: np.ndarray, is_trial: np.ndarray) -> None:
        for signal, counts in zip(signals, is_trial, strict=True):
            if self._overlapping:
                self._overlapping -= 1
            elif counts:
                self._block.append(signal.copy())
                self._overlapping = self._every - 1

    def _compare_with_training(self, signals: np.ndarray) -> None:
        sessions, sfreq = self._trained.sessions, self._trained.layout.sfreq
        known = sessions.recognise(signals, sfreq, self._subject)
        self._is_new = known is None
        if known is None:
            self._gains, self._frame = sessions.gains(signals, sfreq, self._subject)
        else:
            self._gains, self._frame = np.ones_like(self._gains), known

    def _is_one_word(self, latest: np.ndarray, aligned: TrialDataModule) -> bool:
        """A new day can also turn all decisions into one word. But once it is aligned, its words lie apart again."""
        if self._spread is None or self._spread.between < _CLEAR * self._spread.within:
            return False
        words = self._classify(latest, self._frame, self._data).argmax(axis=1)
        if np.bincount(words).max() < _DOMINANT * len(words):
            return False
        probabilities = self._classify(np.array(self._waiting) * self._gains, _FRAME, aligned)
        within, between = self._spread
        freedom = (probabilities.shape[0] - 1) * (probabilities.shape[1] - 1)
        by_chance = within * chi2.isf(_ALPHA, freedom) / freedom
        halfway = sqrt(within * (within + between))
        return bool(total_spread(probabilities) < max(by_chance, halfway))
