"""SciPy's `hilbert(sosfiltfilt(butter(4, band), window))`, many times as fast.

Filtering forwards and backwards is a product in the frequency domain, except for what happens at the window's ends.
That difference is the ringing of the filter's eight poles from either end: a linear map of rank 16 for any length of
window, which is measured on SciPy once and then added back.
"""

from functools import lru_cache

import numpy as np
import torch
from scipy import signal
from torch import Tensor

from unspoken.features.checks import Bands

# sosfiltfilt pads a fourth-order band-pass with 27 samples of the signal itself.
SHORTEST_WINDOW = 28
_RANK = 16


def band_pass(band: tuple[float, float], sfreq: float) -> np.ndarray:
    """A fourth-order Butterworth band-pass, as second-order sections."""
    return signal.butter(4, band, "bandpass", fs=sfreq, output="sos")


def zero_phase_gain(band: tuple[float, float], freqs: np.ndarray, sfreq: float) -> np.ndarray:
    """The gain at `freqs` of the band-pass run forwards and backwards."""
    return np.abs(signal.sosfreqz(band_pass(band, sfreq), freqs, fs=sfreq)[1]) ** 2


def analytic_signals(windows: Tensor, sfreq: float, bands: Bands) -> Tensor:
    """Real and imaginary parts `(n_bands, n, n_channels, 2, n_times)` for windows `(n, n_channels, n_times)`."""
    n, n_channels, n_times = windows.shape
    gains, excitation, ringing = _operator(n_times, sfreq, bands, windows.device)
    rows = windows.flatten(0, 1).to(ringing.dtype)
    parts = torch.fft.irfft(torch.fft.rfft(rows)[:, None] * gains[:, None], n_times, norm="forward").flatten(2)
    return parts.baddbmm_(rows @ excitation, ringing).float().view(len(bands), n, n_channels, 2, n_times)


@lru_cache(maxsize=8)
def _operator(n_times: int, sfreq: float, bands: Bands, device: torch.device) -> tuple[Tensor, Tensor, Tensor]:
    gains, excitation, ringing = zip(*(_band_operator(n_times, sfreq, band) for band in bands), strict=True)
    # In a window much shorter than the ringing, the two terms all but cancel, and float32 would lose what is left.
    cancels = min(high - low for low, high in bands) * n_times / sfreq < 2 and device.type != "mps"
    real = torch.float64 if cancels else torch.float32
    return (
        torch.from_numpy(np.array(gains)).to(device, real.to_complex()),
        torch.from_numpy(np.array(excitation)).to(device, real),
        torch.from_numpy(np.array(ringing)).to(device, real),
    )


def _band_operator(n_times: int, sfreq: float, band: tuple[float, float]) -> tuple[np.ndarray, ...]:
    """The gains `(2, n_bins)`, and the ends' effect as factors `(n_times, 16)` and `(16, 2 * n_times)`."""
    sos = band_pass(band, sfreq)
    gain = zero_phase_gain(band, np.fft.rfftfreq(n_times, 1 / sfreq), sfreq)
    # The ends see a window only through the samples that pad it and through each pole's decaying memory.
    poles = np.concatenate([np.roots(section[3:]) for section in sos]).astype(complex)
    memories = poles[:, None] ** np.arange(n_times)
    seen = np.concatenate([memories.real + memories.imag, np.eye(SHORTEST_WINDOW, n_times)])
    probes = np.linalg.qr(np.concatenate([seen, seen[:, ::-1]]).T)[0]
    difference = signal.sosfiltfilt(sos, probes.T) - np.fft.irfft(np.fft.rfft(probes.T) * gain, n_times)
    left, strengths, right = np.linalg.svd(difference, full_matrices=False)
    ringing = signal.hilbert(strengths[:_RANK, None] * right[:_RANK])
    factors = probes @ left[:, :_RANK], np.hstack([ringing.real, ringing.imag])
    # Denormal numbers, which the decayed tails would become in float32, slow a processor down many times.
    return np.stack([gain, -1j * gain]) / n_times, *(np.where(np.abs(part) < 1e-12, 0, part) for part in factors)
