"""Numbers a stream's samples from their timestamps, and tells lost samples from late ones.

A sample's lag is its timestamp minus its number times the period. Many programs stamp samples as they arrive, so the
lag rises in a burst and falls back; after a loss it stays up. Samples behind a long step are therefore held until
the lag has fallen back, or until a second has shown that it will not. Those behind a leap of the clock are held
likewise, since one wrong timestamp is soon undone.
"""

from collections import deque
from itertools import pairwise
from statistics import median

import numpy as np

from unspoken.io.bursts import LONG_BURST, burst_slack, is_within_burst

_LONG, _SHORT = 1.5, 0.9  # steps between timestamps, in periods
_PATIENCE = 1.0  # seconds, like all below
_BLOCK = 0.25  # of which the least lag is noted
_MEMORY = 10.0
_CLOCK_RESET = 2.0  # a step back that no burst explains
_LONGEST_GAP = 600.0  # a longer one is counted as this long
_FIRST_TOLERANCE = 0.015  # for uneven stamps, until their jitter has been measured
_BURST_MEMORY = 30.0
_MOST_DRIFT = 0.02  # of the true rate from the nominal one


class Timeline:
    """The samples of one stream, counted from its first.

    Attributes:
        n_lost: the samples that never came.
        jitter: how far the time of a sample may be off, in seconds; 0 for evenly stamped streams.
    """

    def __init__(self, sfreq: float) -> None:
        self.n_lost, self.jitter = 0, 0.0
        self._period, self._next = 1 / sfreq, 0
        self._placed: list[tuple[int, float]] = []
        self._held: list[float] = []
        self._todo: deque[float] = deque()
        self._last = self._last_placed = np.nan
        self._leapt: list[float] = []
        self._recent: deque[float] = deque(maxlen=round(_BURST_MEMORY * sfreq) + 2)
        self._burst_length, self._slack, self._slack_until = 0, 0.0, -np.inf
        self._forget()

    def place(self, stamps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The numbers and the smoothed times of the samples that are now certain, oldest first."""
        for stamp in stamps.tolist():
            self._screen(stamp)
        placed, self._placed = np.reshape(self._placed, (-1, 2)), []
        return placed[:, 0].astype(np.int64), placed[:, 1]

    def interrupt(self) -> None:
        """The stream has ended, or will go on from another source. The next `place` gives what was held."""
        self._release()
        self._break()
        self._recent.clear()

    def _screen(self, stamp: float) -> None:
        """Date the samples behind a leap anew if the clock comes back."""
        expected = self._recent[-1] + len(self._leapt) * self._period if self._recent else stamp
        is_in_line = abs(stamp - expected) < _CLOCK_RESET
        if is_in_line and self._leapt and abs(stamp - self._leapt[-1]) > _CLOCK_RESET / 2:
            self._leapt = np.linspace(self._recent[-1], stamp, len(self._leapt) + 2)[1:-1].tolist()
        self._leapt.append(stamp)
        if is_in_line or (len(self._leapt) - 2) * self._period > _PATIENCE:
            self._release()

    def _release(self) -> None:
        stamps, self._leapt = self._leapt, []
        for stamp in stamps:
            self._follow_bursts(stamp)
            self._todo.append(stamp)
            self._work()

    def _follow_bursts(self, stamp: float) -> None:
        """Long bursts are stamped when they are sent, which varies by far more than a period."""
        ends_burst = bool(self._recent) and not is_within_burst((stamp - self._recent[-1]) / self._period)
        self._recent.append(stamp)
        if ends_burst and self._burst_length * self._period >= LONG_BURST[0]:
            self._slack = burst_slack(np.array(self._recent), 1 / self._period)
            if self._slack:
                self._slack_until = self._uneven_until = stamp + _MEMORY
        self._burst_length = 1 if ends_burst else self._burst_length + 1

    def _allowed(self, stamp: float) -> float:
        """The rise of the lag that is no loss."""
        return max(self._tolerance, self._slack) if stamp < self._slack_until else self._tolerance

    def _break(self) -> None:
        later, self._todo = self._todo, deque()
        while self._held:
            self._settle()
            self._work()
        self._todo = later
        self._forget()

    def _forget(self) -> None:
        self._minima: deque[float] = deque(maxlen=round(_MEMORY / _BLOCK))
        self._floor = self._least = self._least_of_all = np.inf
        self._block_end = self._uneven_until = -np.inf
        self._tolerance, self._is_fresh = self._period / 2 + _FIRST_TOLERANCE, True

    def _work(self) -> None:
        while self._todo:
            self._take(self._todo.popleft())

    def _take(self, stamp: float) -> None:
        if not -_CLOCK_RESET < stamp - self._last < _LONGEST_GAP:
            self._break()
        step, self._last = (stamp - self._last) / self._period, stamp
        if self._is_fresh:
            self._is_fresh = False
            if self._next:
                self._lose(max(1, round(min(step, _LONGEST_GAP / self._period)) - 1))
            self._place(stamp)
            return
        if step < _SHORT:
            self._uneven_until = stamp + _MEMORY
        is_late = self._lag(stamp, len(self._held)) > self._floor + self._allowed(stamp)
        if self._held:
            self._held.append(stamp)
            if step < _SHORT and not is_late:
                held, self._held = self._held, []
                for earlier in held:
                    self._place(earlier)
            elif stamp - self._held[0] > _PATIENCE:
                self._settle()
        elif step > _LONG and (is_late or stamp > self._uneven_until):
            self._held.append(stamp)
        else:
            self._place(stamp)

    def _settle(self) -> None:
        """Nothing has made up for the long step before the held samples."""
        held, self._held = self._held, []
        if held[0] > self._uneven_until:
            for before, stamp in pairwise([self._last_placed, *held]):
                step = (stamp - before) / self._period
                self._lose(round(step) - 1 if step > _LONG else 0)
                self._place(stamp)
            return
        rise = min(self._lag(stamp, ahead) for ahead, stamp in enumerate(held)) - self._floor
        self._lose(max(1, round(rise / self._period)) if rise > self._allowed(held[0]) else 0)
        self._place(held[0])
        self._last = held[0]
        self._todo.extendleft(reversed(held[1:]))  # there may be another loss among them

    def _lose(self, count: int) -> None:
        self._next += count
        self.n_lost += count

    def _lag(self, stamp: float, ahead: int = 0) -> float:
        return stamp - (self._next + ahead) * self._period

    def _place(self, stamp: float) -> None:
        if stamp >= self._block_end:
            self._end_block(stamp)
        self._least = min(self._least, self._lag(stamp))
        if not self._minima:
            self._floor = self._least
        if stamp > self._uneven_until:
            time = stamp
        elif self._slack and stamp < self._slack_until:  # the burst with the least delay shows the time best
            time = self._next * self._period + min(self._floor, self._least_of_all)
        else:
            time = self._next * self._period + self._floor
        self._placed.append((self._next, time))
        self._next, self._last_placed = self._next + 1, stamp

    def _end_block(self, stamp: float) -> None:
        if self._least < np.inf:
            self._minima.append(self._least)
            self._floor = median(list(self._minima)[-4:])
            self._least_of_all = min(self._minima)
        self._least, self._block_end = np.inf, stamp + _BLOCK
        changes = sorted(after - before for before, after in pairwise(self._minima))
        if 0 < len(changes) < 8:
            self._tolerance = self._period / 2 + _FIRST_TOLERANCE + 2 * max(-changes[0], 0)
        elif changes:
            drift = min(max(median(changes), -_MOST_DRIFT * _BLOCK), _MOST_DRIFT * _BLOCK)
            # A loss only ever raises the lag, so its falls measure the jitter alone.
            self.jitter = max(0.0, drift - changes[len(changes) // 5]) if stamp <= self._uneven_until else 0.0
            self._tolerance = self._period / 2 + 3 * self.jitter + 6 * max(drift, 0)
