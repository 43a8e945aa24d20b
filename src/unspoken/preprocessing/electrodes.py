"""Finding bad electrodes in each trial, and estimating their signal from the others.

A trial is judged by itself, so that a decoder does exactly what training did, whatever comes before or after.
"""

from collections.abc import Iterator, Sequence
from enum import IntEnum
from functools import lru_cache

import mne
import numpy as np
from scipy.signal import detrend

from unspoken.channels import HEAD_SPHERE, channel_positions, placed_info

FEWEST_CHANNELS = 3  # of two that differ, either could be the bad one

_FEWEST_FOR_SPLINES = 4  # sound channels; from a Muse's other three, the estimate is worse than none
_STUCK = 0.2  # the share of samples that repeat the one before, beyond what the converter's steps give every channel
_QUIET = 0.01  # of the median channel
# Times the median channel. A blink reaches 15 in deviation, but stays below 10 in the steps between samples.
_LOUD_STEPS, _LOUD_DEVIATION = 10, 20
_MOST_TRIALS = 64  # from which the channels' covariance is learnt
_RIDGE = 1e-3  # of the mean variance


class Fault(IntEnum):
    NONE = 0
    FLAT = 1
    RAILED = 2
    LOUD = 3


def find_faults(signals: np.ndarray) -> np.ndarray:
    """The `Fault` of each channel in each trial, `(n_trials, n_channels)`. A trial that holds NaN has none."""
    faults = np.zeros(signals.shape[:2], dtype=np.int8)
    if signals.shape[1] >= FEWEST_CHANNELS and signals.shape[2] > 2:
        for at, signal in enumerate(signals):
            if np.isfinite(signal).all():
                faults[at] = _faults_of(signal.astype(np.float64))
    return faults


def _faults_of(signal: np.ndarray) -> np.ndarray:
    steps = np.diff(signal)
    stuck = (steps == 0).mean(axis=1)
    faults = np.where(stuck == 1, Fault.FLAT, Fault.NONE)
    alive = stuck < 1
    if not alive.any():
        return faults
    step_sizes, deviations = steps.std(axis=1), detrend(signal).std(axis=1)
    usual_step, usual_deviation = np.median(step_sizes[alive]), np.median(deviations[alive])
    faults[step_sizes > _LOUD_STEPS * usual_step] = Fault.LOUD
    faults[deviations > _LOUD_DEVIATION * usual_deviation] = Fault.LOUD
    faults[alive & (stuck > _STUCK + 2 * np.median(stuck[alive]))] = Fault.RAILED
    faults[deviations < _QUIET * usual_deviation] = Fault.FLAT
    return faults


def beyond_repair(bad: np.ndarray) -> np.ndarray:
    """For each trial, whether more than a third of its channels are bad."""
    return 3 * np.count_nonzero(bad, axis=1) > bad.shape[1]


def repairable(faults: np.ndarray) -> np.ndarray:
    """The bad channels of those trials that have few enough, as a mask."""
    return (faults != Fault.NONE) & ~beyond_repair(faults)[:, None]


def interpolate(signals: np.ndarray, bad: np.ndarray, channels: Sequence[str]) -> np.ndarray:
    """Signals `(n_trials, n_channels, n_times)` with what is `bad` replaced by MNE's spherical splines.

    Where positions are unknown or too few, the channel becomes zero. Filters keep that, for `fill_silent`.
    """
    if not bad.any():
        return signals
    repaired = signals.copy()
    for rows, lost in _by_pattern(bad):
        weights = _spline_weights(tuple(channels), tuple(lost.tolist()))
        repaired[np.ix_(rows, lost)] = weights @ signals[rows]
    return repaired


@lru_cache(maxsize=256)
def _spline_weights(channels: tuple[str, ...], lost: tuple[bool, ...]) -> np.ndarray:
    """`(n_lost, n_channels)`."""
    bad, placed = np.array(lost), has_position(channels)
    weights = np.zeros((len(channels), len(channels)))
    if (placed & bad).any() and (placed & ~bad).sum() >= _FEWEST_FOR_SPLINES:
        names = np.array(channels)
        info = placed_info(names[placed].tolist(), 100.0, "Interpolation")
        impulses = mne.EvokedArray(np.eye(placed.sum()), info, verbose="error")
        impulses.info["bads"] = names[placed & bad].tolist()
        weights[np.ix_(placed, placed)] = impulses.interpolate_bads(origin=HEAD_SPHERE[:3], verbose="error").data
    return weights[bad]


def has_position(channels: Sequence[str]) -> np.ndarray:
    return np.isfinite(channel_positions(channels)).all(axis=1)


def needs_covariance(channels: Sequence[str]) -> bool:
    """Whether a repair could be left to `fill_silent`."""
    if len(channels) < FEWEST_CHANNELS:
        return False
    return len(channels) <= _FEWEST_FOR_SPLINES or not has_position(channels).all()


def silent_channels(signals: np.ndarray) -> np.ndarray:
    """`(n_trials, n_channels)`: what `interpolate` has left for `fill_silent`."""
    silent = np.logical_not(signals.any(axis=2))
    return silent & ~silent.all(axis=1, keepdims=True)


def channel_covariance(signals: np.ndarray, index: np.ndarray) -> np.ndarray:
    """How the channels move together in some trials, each at unit size so that no loud one dominates."""
    chosen = signals[index[:: len(index) // _MOST_TRIALS + 1]]
    bad = find_faults(chosen).any(axis=1)
    if not bad.all():
        chosen = chosen[~bad]
    covariance = np.zeros((signals.shape[1], signals.shape[1]))
    for signal in chosen:
        own = np.atleast_2d(np.cov(detrend(signal.astype(np.float64))))
        covariance += own / (np.trace(own) or 1)
    return covariance / (np.trace(covariance) or 1)


def fill_silent(signals: np.ndarray, covariance: np.ndarray | None) -> np.ndarray:
    """Replace silent channels by their regression on the others, or without a `covariance` by the others' mean."""
    silent = silent_channels(signals)
    if not silent.any():
        return signals
    n_channels = signals.shape[1]
    if covariance is None:
        covariance = (1 + np.eye(n_channels)) / (2 * n_channels)
    # Under an average reference the others sum to zero, and so only their differences tell anything.
    is_average = covariance.sum() < 1e-6
    filled = signals.copy()
    for rows, lost in _by_pattern(silent):
        basis = np.eye(n_channels)[~lost]
        if is_average:
            basis -= basis.mean(axis=0)
        known = basis @ covariance @ basis.T + _RIDGE / n_channels * np.eye(len(basis))
        weights = np.linalg.solve(known, basis @ covariance[:, lost]).T @ basis
        centred = signals[rows] - signals[rows].mean(axis=2, keepdims=True)
        filled[np.ix_(rows, lost)] = weights @ centred
        if is_average:
            filled[np.ix_(rows, ~lost)] -= (weights @ centred).sum(axis=1, keepdims=True) / len(basis)
    return filled


def _by_pattern(bad: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The trials that lack the same channels, and those channels."""
    for lost in np.unique(bad[bad.any(axis=1)], axis=0):
        yield np.flatnonzero((bad == lost).all(axis=1)), lost
