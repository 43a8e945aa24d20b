"""Removing blinks by independent component analysis."""

import warnings
from collections.abc import Sequence

import numpy as np
from scipy import signal, stats
from sklearn.decomposition import FastICA
from sklearn.exceptions import ConvergenceWarning

from unspoken.channels import channel_positions
from unspoken.errors import UnspokenError, listing

_FRONTAL = 0.068  # metres in front of the ears: between the F row and the FC row
_BAND = (1.0, 20.0)  # ICA is misled by slow drift, and a blink has nothing faster
_MAX_COMPONENTS = 20  # blinks are among the largest sources, so the principal subspace holds them
_MAX_SAMPLES = 30_000


def blink_filter(signals: np.ndarray, channels: Sequence[str], sfreq: float) -> np.ndarray:
    """A matrix `(n_channels, n_channels)` such that `matrix @ signals` is free of blinks.

    A component counts as a blink if it is made of slow pulses of one sign and is largest at the front of the
    head, with one polarity there. Without such a component the matrix is the identity.

    Args:
        signals: `(n_trials, n_channels, n_times)`; one trial of a few seconds is enough.
    """
    forward = channel_positions(channels)[:, 1]
    if not (forward > _FRONTAL).any():
        raise UnspokenError(
            f"Removing blinks needs a frontal channel (Fp, AF or F), but the channels are {listing(channels)}. "
            "Keep one, or turn blink removal off."
        )
    if not np.isfinite(signals).all():
        raise UnspokenError("Cannot remove blinks from signals with NaN or infinite values. Leave those channels out.")
    identity = np.eye(len(channels))
    trials, rate = _for_fitting(signals, sfreq)
    samples = np.hstack(list(trials))
    variances = np.linalg.eigvalsh(samples @ samples.T)
    rank = int((variances > 1e-8 * variances[-1]).sum())
    if rank < 2:  # removing the only component would remove everything
        return identity
    ica = FastICA(min(rank, _MAX_COMPONENTS), whiten="unit-variance", max_iter=200, tol=1e-3, random_state=0)
    with warnings.catch_warnings(), np.errstate(divide="ignore", invalid="ignore"):
        # Gaussian components never settle, but a blink does within a few steps.
        warnings.simplefilter("ignore", ConvergenceWarning)
        ica.fit(samples.T)
    blinks = [
        at
        for at, (pattern, weights) in enumerate(zip(ica.mixing_.T, ica.components_, strict=True))
        if _is_frontal(pattern, forward) and _is_pulsed(weights @ trials, rate)
    ]
    return identity - ica.mixing_[:, blinks] @ ica.components_[blinks]


def _for_fitting(signals: np.ndarray, sfreq: float) -> tuple[np.ndarray, float]:
    """Band-passed and decimated trials, spread evenly over `signals`, and their rate."""
    if sfreq <= 2 * _BAND[1] or signals.shape[2] < sfreq / 2:
        raise UnspokenError(
            f"Removing blinks needs trials of at least 0.5 s at more than {2 * _BAND[1]:g} Hz, but they last "
            f"{signals.shape[2] / sfreq:g} s at {sfreq:g} Hz. Use longer trials, or turn blink removal off."
        )
    step = max(1, int(sfreq // 64))
    chosen = signals[:: signals[:, 0, ::step].size // _MAX_SAMPLES + 1].astype(np.float64)
    chosen -= chosen.mean(axis=2, keepdims=True)
    sections = signal.butter(2, _BAND, "bandpass", fs=sfreq, output="sos")
    filtered = signal.sosfiltfilt(sections, chosen, padtype="even", padlen=min(int(sfreq), chosen.shape[2] - 1))
    return filtered[:, :, ::step], sfreq / step


def _is_frontal(pattern: np.ndarray, forward: np.ndarray) -> bool:
    pattern, forward = pattern[~np.isnan(forward)], forward[~np.isnan(forward)]
    # The mean of the foremost row is small for a sideways glance, and for one faulty electrode among several.
    foremost = abs(pattern[forward > max(_FRONTAL, forward.max() - 0.015)].mean())
    behind = pattern[forward <= _FRONTAL]
    spread = np.abs(behind).mean() if len(behind) else 0.0
    return bool(foremost > 0.5 * np.abs(pattern).max() and foremost > 1.3 * spread)


def _is_pulsed(source: np.ndarray, sfreq: float) -> bool:
    hertz, power = signal.periodogram(source, sfreq)
    slow = power[:, hertz < 7].sum() / power.sum()
    return bool(slow > 0.6 and abs(stats.skew(source, axis=None)) > 0.5 and stats.kurtosis(source, axis=None) > 1.5)
