"""The feature kernels beside what a careful user of SciPy and MNE would write, and the arithmetic that ours do.

Every function takes an array of trials `(n_trials, n_channels, n_times)`, and a baseline returns what ours does.
"""

import math
from collections.abc import Sequence

import mne
import numpy as np
import torch
from mne_connectivity import spectral_connectivity_epochs
from scipy import signal

from unspoken.features import connectivity_images
from unspoken.features.timefrequency import timefrequency_maps

BANDS = ((8, 13), (13, 30), (30, 70))
FREQS, CYCLES, N_POINTS = np.linspace(8, 70, 30), np.linspace(4, 10, 30), 32


def cut_windows(trials: np.ndarray, sfreq: float) -> np.ndarray:
    """Windows of 1 s, every 0.25 s: `(n_windows, n_channels, n_times)`."""
    windows = np.lib.stride_tricks.sliding_window_view(trials, round(sfreq), -1)[:, :, :: round(sfreq / 4)]
    return np.concatenate(windows.swapaxes(1, 2))


def connectivity_ours(trials: np.ndarray, sfreq: float) -> np.ndarray:
    return connectivity_images(cut_windows(trials, sfreq), sfreq)


def connectivity_scipy(trials: np.ndarray, sfreq: float) -> np.ndarray:
    return scipy_images(cut_windows(trials, sfreq), sfreq)


def scipy_images(windows: np.ndarray, sfreq: float, bands: Sequence[tuple[float, float]] = BANDS) -> np.ndarray:
    """Filters are designed once, and `coherence` broadcasts over all pairs of channels, once for all bands."""
    _, n_channels, n_times = windows.shape
    filters = [signal.butter(4, band, "bandpass", fs=sfreq, output="sos") for band in bands]
    length = int(n_times / 4.5) // 2 * 2
    # A segment longer than a second gives a finer grid, of which the whole frequencies are kept.
    per_hertz = math.ceil(length / sfreq)
    images = np.empty((len(windows), len(bands), n_channels, n_channels))
    for image, window in zip(images, windows.astype(np.float64), strict=True):
        nfft = round(per_hertz * sfreq)
        coherence = signal.coherence(window[:, None], window[None], sfreq, "hamming", length, nfft=nfft)[1]
        for plane, (low, high), sos in zip(image, bands, filters, strict=True):
            phasors = np.exp(1j * np.angle(signal.hilbert(signal.sosfiltfilt(sos, window))))
            in_band = coherence[..., ::per_hertz][..., math.ceil(low) : math.ceil(high)]
            plane[:] = np.triu(np.abs(phasors @ phasors.conj().T) / n_times, 1) + np.tril(in_band.mean(-1), -1)
    return images


def _lower_triangle(matrices: np.ndarray) -> np.ndarray:
    return np.tril(np.nan_to_num(matrices), -1)


def timefrequency_ours(trials: np.ndarray, sfreq: float, laplacian: np.ndarray) -> np.ndarray:
    """The maps `(3, n_channels, n_freqs, n_points)` across all the trials, at least 16, as the paper makes them."""
    return timefrequency_maps(torch.from_numpy(trials)[None], sfreq, torch.from_numpy(laplacian))[0].numpy()


def timefrequency_mne(trials: np.ndarray, sfreq: float, laplacian: np.ndarray) -> np.ndarray:
    """The same maps. Connectivity is computed only at the time points that they keep, which must be evenly spaced."""
    trials = trials - trials.mean(-1, keepdims=True, dtype=np.float64)
    scalp, local = mne_coefficients(trials, sfreq), mne_coefficients(laplacian @ trials, sfreq)
    power = 10 * np.log10(np.mean(np.abs(scalp.get_data()) ** 2, 0))
    return np.stack([numpy_degrees(mne_synchrony(scalp, "pli")), numpy_degrees(mne_synchrony(local, "plv")), power])


def mne_coefficients(trials: np.ndarray, sfreq: float) -> mne.time_frequency.EpochsTFR:
    """Morlet coefficients `(n_trials, n_channels, n_freqs, n_points)`."""
    epochs = mne.EpochsArray(trials, mne.create_info(trials.shape[1], sfreq, "eeg"), verbose="error")
    step = trials.shape[-1] // N_POINTS
    kept = slice(step // 2, None, step)
    return epochs.compute_tfr("morlet", FREQS, n_cycles=CYCLES, output="complex", decim=kept, verbose="error")


def mne_synchrony(coefficients: mne.time_frequency.EpochsTFR, method: str) -> np.ndarray:
    """One of mne-connectivity's measures across trials, `(n_channels, n_channels, n_freqs, n_points)`."""
    dense = spectral_connectivity_epochs(coefficients, method=method, verbose="error").get_data("dense")
    lower = _lower_triangle(dense.transpose(2, 3, 0, 1))
    return (lower + lower.swapaxes(-1, -2)).transpose(2, 3, 0, 1)


def numpy_degrees(matrices: np.ndarray) -> np.ndarray:
    """Links above the median plus one deviation, for matrices `(n_channels, n_channels, ...)` with a zero diagonal."""
    pairs = matrices[np.triu_indices(len(matrices), 1)]
    return (matrices > np.median(pairs, 0) + pairs.std(0)).sum(1)
