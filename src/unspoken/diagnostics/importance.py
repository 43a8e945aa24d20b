"""Which channels, bands and times a trained method uses, by occlusion.

What is occluded is replaced with the same part of another trial. Silence would be unlike any EEG that the model has
seen, and would hurt it whether or not the part tells classes apart.
"""

from collections.abc import Iterator
from itertools import pairwise
from math import ceil

import numpy as np
from scipy import fft

from unspoken.training.method import Method

Bands = dict[str, tuple[float, float]]

_BANDS = {
    "delta": (0.0, 4.0),
    "theta": (4.0, 8.0),
    "alpha": (8.0, 13.0),
    "beta": (13.0, 30.0),
    "gamma": (30.0, 70.0),
    "high gamma": (70.0, np.inf),
}
# Without it, the others would predict each channel of average-referenced EEG exactly, and leave nothing to occlude.
_RIDGE = 0.05
_FADE_SECONDS = 0.03  # a sudden step would be a burst in every band


def bands_below(nyquist: float) -> Bands:
    return {name: (low, min(high, nyquist)) for name, (low, high) in _BANDS.items() if low < nyquist}


def band_masks(n_times: int, sfreq: float) -> np.ndarray:
    """`(n_bands, n_frequencies)`: the Fourier coefficients of each band, without the mean."""
    hertz = fft.rfftfreq(n_times, 1 / sfreq)
    bands = [_BANDS[name] for name in bands_below(sfreq / 2)]
    return np.array([(hertz > 0) & (hertz >= low) & (hertz < high) for low, high in bands])


def periods(n_times: int, sfreq: float) -> list[tuple[float, float]]:
    """Up to ten parts of a trial, in seconds from its start. All but the last are a multiple of 0.1 s long."""
    duration = n_times / sfreq
    step = ceil(duration - 0.01) / 10 or 0.1
    return list(pairwise([*(step * at for at in range(max(1, round(duration / step)))), duration]))


def occlusion_losses(method: Method, signals: np.ndarray, labels: np.ndarray, subject: str) -> np.ndarray:
    """`(n_decisions, n_channels + n_bands + n_periods)`: how far occluding each lowers the true class's probability.

    `signals` are two or more decisions of one subject. Each borrows from the one before, so they must be shuffled.
    """

    def belief(shown: np.ndarray) -> np.ndarray:
        return method.probabilities(shown, subject)[np.arange(len(labels)), labels]

    whole, step = belief(signals), len(signals) // len(labels)
    sfreq = method.data.layout.sfreq
    occluded = (
        _without_each_channel(signals, step),
        _without_each_band(signals, step, sfreq),
        _without_each_period(signals, step, sfreq),
    )
    return np.stack([whole - belief(shown) for kind in occluded for shown in kind], axis=1)


def _without_each_channel(signals: np.ndarray, step: int) -> Iterator[np.ndarray]:
    """Swaps only what the other channels do not predict. The rest is volume conduction, which they carry anyway."""
    centred = signals - signals.mean(axis=2, keepdims=True)
    covariance = (centred @ centred.transpose(0, 2, 1)).mean(axis=0, dtype=np.float64)
    variances = np.diag(covariance)
    precision = np.linalg.inv(covariance + np.diag(np.where(variances > 0, _RIDGE * variances, 1.0)))
    residuals = (precision / np.diag(precision)[:, None]).astype(np.float32) @ centred
    for channel in range(signals.shape[1]):
        shown = signals.copy()
        shown[:, channel] += np.roll(residuals[:, channel], step, axis=0) - residuals[:, channel]
        yield shown


def _without_each_band(signals: np.ndarray, step: int, sfreq: float) -> Iterator[np.ndarray]:
    spectra = fft.rfft(signals)
    for mask in band_masks(signals.shape[2], sfreq):
        yield fft.irfft(np.where(mask, np.roll(spectra, step, axis=0), spectra), signals.shape[2])


def _without_each_period(signals: np.ndarray, step: int, sfreq: float) -> Iterator[np.ndarray]:
    """Fades to the other trial and back at constant power."""
    offsets, times = signals.mean(axis=2, keepdims=True), np.arange(signals.shape[2]) / sfreq
    own = signals - offsets
    other = np.roll(own, step, axis=0)
    for start, end in periods(signals.shape[2], sfreq):
        share = np.clip(np.minimum(times - start, end - times) / _FADE_SECONDS + 0.5, 0, 1).astype(np.float32)
        yield offsets + np.sqrt(1 - share) * own + np.sqrt(share) * other
