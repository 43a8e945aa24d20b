"""Complex Morlet wavelets, applied only at the time points that are wanted."""

from collections.abc import Sequence

import numpy as np
import torch
from mne.time_frequency import morlet
from torch import Tensor


def morlet_bank(sfreq: float, freqs: np.ndarray, n_cycles: np.ndarray) -> Tensor:
    """MNE's zero-mean wavelets `(n_freqs, 2, n_taps)`: real and imaginary parts, centred and reversed in time."""
    wavelets = morlet(sfreq, freqs, n_cycles, zero_mean=True)
    n_taps = max(len(wavelet) for wavelet in wavelets)
    bank = np.array([np.pad(wavelet[::-1], (n_taps - len(wavelet)) // 2) for wavelet in wavelets])
    return torch.from_numpy(np.stack([bank.real, bank.imag], 1)).float()


def morlet_coefficients(signals: Tensor, bank: Tensor, samples: Sequence[int]) -> Tensor:
    """The transform `(n_freqs, n_samples, 2, n_trials, n_channels)` of signals `(n_trials, n_channels, n_times)`.

    An image keeps a few dozen time points, and one small matrix product for each is far less work than a convolution.
    Signals count as zero beyond their ends.
    """
    n_trials, n_channels, n_times = signals.shape
    taps, rows, half = bank.flatten(0, 1), signals.flatten(0, 1), bank.shape[-1] // 2
    result = signals.new_empty(len(samples), len(taps), len(rows))
    for index, sample in enumerate(samples):
        before, after = min(half, sample), min(half + 1, n_times - sample)
        torch.mm(taps[:, half - before : half + after], rows[:, sample - before : sample + after].T, out=result[index])
    return result.view(len(samples), len(bank), 2, n_trials, n_channels).transpose(0, 1)
