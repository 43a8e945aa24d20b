"""Samples that are sent in bursts and stamped on the way, so that their timestamps say when a burst was sent.

A burst's samples either share one stamp, or are dated back from the last at exactly the stated rate.
"""

import numpy as np

LONG_BURST = (0.2, 2.5)  # seconds
_EXACT, _AT_ONCE = 0.005, 0.25  # in periods: off the stated rate, and between samples that share a stamp
_MEASURED_AFTER = 6  # bursts


def share_stamps(seconds: np.ndarray, sfreq: float) -> bool:
    return bool(np.median(np.diff(seconds)) < _AT_ONCE / sfreq)


def is_within_burst(step: float) -> bool:
    """Whether a step between two stamps, in periods, can lie within a burst."""
    return abs(step - 1) < _EXACT or abs(step) < _AT_ONCE


def burst_ends(seconds: np.ndarray, sfreq: float) -> np.ndarray:
    """The last sample of each burst that another follows. Steps of whole periods alone are losses, not bursts."""
    steps = np.diff(seconds) * sfreq
    if share_stamps(seconds, sfreq):
        return np.flatnonzero(np.abs(steps) >= _AT_ONCE)
    ends = np.flatnonzero(np.abs(steps - 1) >= _EXACT)
    are_losses = (steps[ends] > 1.5) & (np.abs(steps[ends] - np.rint(steps[ends])) < _EXACT)
    return ends[:0] if are_losses.all() else ends


def burst_slack(seconds: np.ndarray, sfreq: float) -> float:
    """How many seconds later than the one before a long burst may be without any loss; 0 if there are none."""
    ends = burst_ends(seconds, sfreq)
    shortest, longest = LONG_BURST
    if not len(ends) or len(seconds) - ends[-1] > 2 * longest * sfreq:
        return 0.0
    length = (ends[-1] + 1) / len(ends) / sfreq
    if not shortest <= length <= longest:
        return 0.0
    changes = _changes(seconds, ends, sfreq)
    if len(changes) < _MEASURED_AFTER:
        return float(length / 2)
    # A loss only ever delays what follows, so a burst that is early shows jitter alone.
    jitter = max(np.median(np.abs(changes)), -changes.min())
    return float(min(4 * jitter + 1 / sfreq, 0.6 * length))


def catches_up(seconds: np.ndarray, sfreq: float) -> bool:
    """Whether some burst is earlier than the one before, which pauses alone cannot cause."""
    return bool((_changes(seconds, burst_ends(seconds, sfreq), sfreq) < -_EXACT / sfreq).any())


def _changes(seconds: np.ndarray, ends: np.ndarray, sfreq: float) -> np.ndarray:
    return np.diff(seconds[ends] - ends / sfreq)
