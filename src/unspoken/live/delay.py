"""Which clock stamps a stream, going by how long after their timestamps its samples arrive."""

import time
from collections import deque

import numpy as np

from unspoken.live.lsl import local_clock

OTHER_CLOCK = 600.0  # seconds, like all below; neither a backlog nor a replay is that far off
_PLAUSIBLE = (-0.1, 1.0)  # from a timestamp to its arrival, on one clock
_LONGEST_BUFFER = 5.0
_STEADY = 2.5  # by which the delays of a stream that flows in real time may differ


class Delay:
    """Of the latest chunks of a stream."""

    def __init__(self) -> None:
        self._chunks: deque[tuple[float, float]] = deque(maxlen=100)  # of the first and the last sample

    def add(self, arrival: float, stamps: np.ndarray) -> None:
        self._chunks.append((arrival - stamps[0], arrival - stamps[-1]))

    @property
    def least(self) -> float:
        """But for the very least, whose timestamp may be wrong."""
        delays = sorted(last for _, last in self._chunks) or [0.0]
        return delays[1] if len(delays) > 4 else delays[0]

    @property
    def has_own_clock(self) -> bool:
        return not is_plausible(self.least)

    @property
    def is_surely_apart(self) -> bool:
        """Whether it flows in real time, with a delay that no buffer explains."""
        return abs(self.least) > _LONGEST_BUFFER and len(self._chunks) > 2 and self._is_steady

    @property
    def is_unix_time(self) -> bool:
        """Whether it is stamped with this computer's time of day."""
        delay = self.least - _unix_epoch()
        return is_plausible(delay) or (abs(delay) < OTHER_CLOCK and not self._is_steady)

    @property
    def offset(self) -> float:
        """What to add to its timestamps to reach LSL's clock. For an unknown clock, it includes the least delay."""
        if not self.has_own_clock:
            return 0.0
        return _unix_epoch() if self.is_unix_time else self.least

    @property
    def _is_steady(self) -> bool:
        low, high = np.quantile(self._chunks, [0.05, 0.95])
        return bool(high - low < _STEADY)


def is_plausible(delay: float) -> bool:
    return _PLAUSIBLE[0] < delay < _PLAUSIBLE[1]


def moment_of(stamp: float, arrival: float) -> float:
    """When a marker was sent, on LSL's clock. One on an unknown clock is dated by its arrival."""
    for moment in (stamp, stamp + _unix_epoch()):
        if abs(arrival - moment) < OTHER_CLOCK:
            return moment
    return arrival


def _unix_epoch() -> float:
    return local_clock() - time.time()
