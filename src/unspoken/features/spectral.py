"""Spectra and summaries of each channel on its own. All take signals `(n, n_channels, n_times)`."""

import math
from collections.abc import Callable

import numpy as np
import pywt
import torch
from torch import Tensor

from unspoken.errors import UnspokenError, require, suggestion
from unspoken.features.checks import require_samples
from unspoken.features.numerics import TINY, centred, in_blocks, unit_peak


def _blockwise(function: Callable[[Tensor], Tensor], signals: Tensor) -> Tensor:
    return in_blocks(function, signals, 2**18 // math.prod(signals.shape[1:]))


def _bins_up_to(fmax: float, n_times: int, sfreq: float) -> int:
    """How many Fourier bins lie in `0 <= f <= fmax`."""
    require(0 < fmax <= sfreq / 2, "fmax", f"above 0 and at most the Nyquist frequency, {sfreq / 2:g} Hz", fmax)
    return math.floor(fmax * n_times / sfreq + 1e-9) + 1


def fourier_amplitudes(signals: Tensor, sfreq: float, fmax: float = 40.0) -> Tensor:
    """Amplitudes `(n, n_channels, n_bins)` at the Fourier frequencies `0 < f <= fmax`, in the signals' unit."""
    n_times = signals.shape[-1]
    n_bins = _bins_up_to(fmax, n_times, sfreq)
    require_samples(signals, math.ceil(sfreq / fmax), f"a spectrum up to {fmax:g} Hz", sfreq)
    return _blockwise(lambda block: torch.fft.rfft(centred(block))[..., 1:n_bins].abs() * (2 / n_times), signals)


def spectrograms(signals: Tensor, sfreq: float, segment: float = 0.25, fmax: float = 40.0) -> Tensor:
    """The natural logarithm of power per hertz `(n, n_channels, n_freqs, n_frames)`, for `0 < f <= fmax`.

    Frames are half-overlapping Hann segments of `segment` seconds, each without its mean.
    """
    length = round(segment * sfreq)
    n_bins = _bins_up_to(fmax, length, sfreq)
    require(n_bins >= 2, "segment", f"at least {1 / fmax:.3g} s, one cycle of fmax", segment)
    require_samples(signals, length, f"a spectrogram with segments of {segment:g} s", sfreq)
    taper = torch.hann_window(length, device=signals.device)
    taper *= (2 / (sfreq * taper.square().sum())).sqrt()

    def log_power(block: Tensor) -> Tensor:
        frames = centred(block.unfold(-1, length, length - length // 2))
        amplitudes = torch.fft.rfft(frames * taper)[..., 1:n_bins].abs().mT
        # A floor that follows the channel's level keeps a flat stretch from becoming a huge outlier.
        floor = (1e-6 * amplitudes.amax((-2, -1), keepdim=True)).clamp_min_(TINY**0.5)
        return 2 * amplitudes.maximum(floor).log_()

    return _blockwise(log_power, signals)


def moments(signals: Tensor) -> Tensor:
    """Mean, variance, standard deviation and skewness `(n, n_channels, 4)`. A flat channel has no skew."""
    require_samples(signals, 2, "a variance")

    def summary(block: Tensor) -> Tensor:
        deviations = centred(block)
        variance = deviations.square().mean(-1)
        deviation = variance.sqrt()
        skewness = (deviations / deviation.clamp_min(TINY)[..., None]).pow_(3).mean(-1)
        return torch.stack([block.float().mean(-1), variance, deviation, skewness], -1)

    return _blockwise(summary, signals)


def wavelet_energies(signals: Tensor, wavelet: str = "db4", levels: int = 5) -> Tensor:
    """Shares of energy `(n, n_channels, levels)` in the approximation and the details from the coarsest to the second.

    The signal's mean and the first detail level, the upper half of the spectrum, are left out: the rest sum to one.
    """
    known = pywt.wavelist(kind="discrete")
    if wavelet not in known:
        raise UnspokenError(f"{wavelet!r} is not a discrete wavelet of PyWavelets.{suggestion(wavelet, known)}")
    require(levels >= 2, "levels", "at least 2", levels)
    require_samples(signals, (pywt.Wavelet(wavelet).dec_len - 1) * 2**levels, f"{levels} levels of {wavelet}")

    def shares(block: Tensor) -> Tensor:
        parts = pywt.wavedec(unit_peak(block).cpu().numpy(), wavelet, level=levels)[:-1]
        energies = torch.from_numpy(np.stack([np.square(part).sum(-1) for part in parts], -1)).to(block.device)
        return energies / energies.sum(-1, keepdim=True).clamp_min(TINY)

    return _blockwise(shares, signals)
