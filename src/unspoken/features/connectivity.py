"""Connectivity images: mean phase coherence above the diagonal, magnitude-squared coherence below it."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import TypeVar

import numpy as np
import torch
from scipy import signal
from torch import Tensor

from unspoken.errors import require
from unspoken.features.checks import checked_bands, require_samples
from unspoken.features.numerics import TINY, cross_products, in_blocks, symmetric_part, unit_peak, unit_phasors

Array = TypeVar("Array", np.ndarray, Tensor)
Bands = tuple[tuple[float, float], ...]

# sosfiltfilt pads a fourth-order band-pass with 27 samples of the signal itself.
_SHORTEST = 28
# The filter matrix grows with the square of the window; beyond this, running the filter is faster.
_LONGEST_BY_MATRIX = 1024


def connectivity_images(
    windows: Array, sfreq: float, bands: Sequence[tuple[float, float]] = ((8, 13), (13, 30), (30, 70))
) -> Array:
    """One connectivity matrix for each window and band, after Panachakel and Ganesan (2021).

    Above the diagonal is the mean phase coherence, from a zero-phase fourth-order Butterworth band-pass and the Hilbert
    transform. Below it is Welch's magnitude-squared coherence (eight half-overlapping Hamming segments), averaged over
    the whole frequencies `low <= f < high`. The diagonal is zero, and so are the row and column of a flat channel.

    Args:
        windows: Array or tensor `(n, n_channels, n_times)`, in any unit.
        sfreq: Sample rate in hertz.
        bands: The `(low, high)` edges in hertz of each image plane.

    Returns:
        Float32 values in [0, 1], `(n, n_bands, n_channels, n_channels)`: a tensor for a tensor, otherwise an array.
    """
    if not isinstance(windows, Tensor):
        # torch shares only writable arrays with positive strides and the machine's byte order.
        array = np.require(windows, np.result_type(np.asarray(windows).dtype, np.float32), ["C", "W"])
        return connectivity_images(torch.from_numpy(array), sfreq, bands).numpy()
    shape = tuple(windows.shape)
    require(len(shape) == 3 and shape[1], "The shape of windows", "(n, n_channels, n_times)", shape)
    edges, sfreq = checked_bands(bands, sfreq), float(sfreq)
    for low, high in edges:
        require(math.ceil(low) < high, "A coherence band", "wide enough to hold a whole frequency", [low, high])
    require_samples(windows, _SHORTEST, "connectivity images", sfreq)

    def images(block: Tensor) -> Tensor:
        block = unit_peak(block)
        both = _phase_coherence(block, sfreq, edges).triu_(1) + _coherence(block, sfreq, edges).tril_(-1)
        return both.clamp_max_(1)

    return in_blocks(images, windows.detach(), 2**16 // (shape[1] * shape[2]))


def _phase_coherence(windows: Tensor, sfreq: float, bands: Bands) -> Tensor:
    n, n_channels, n_times = windows.shape
    if n_times <= _LONGEST_BY_MATRIX:
        parts = _analytic_matrix(n_times, sfreq, bands, windows.device) @ windows.mT
    else:
        parts = _analytic(windows.cpu().numpy(), sfreq, bands).to(windows)
    phasors = unit_phasors(parts.reshape(n, len(bands), 2, n_times, n_channels), -3)
    return symmetric_part(cross_products(phasors).square_()).sqrt_().div_(n_times)


def _analytic(windows: np.ndarray, sfreq: float, bands: Bands) -> Tensor:
    """Analytic signals `(..., n_bands, 2, n_times, n_channels)`, as real and imaginary parts."""
    filters = [signal.butter(4, band, "bandpass", fs=sfreq, output="sos") for band in bands]
    analytic = np.stack([signal.hilbert(signal.sosfiltfilt(sos, windows)) for sos in filters], -3)
    return torch.view_as_real(torch.from_numpy(analytic)).transpose(-1, -3).float().contiguous()


@lru_cache(maxsize=4)
def _analytic_matrix(n_times: int, sfreq: float, bands: Bands, device: torch.device) -> Tensor:
    """Padding, filter and Hilbert transform are linear, so their response to every impulse is all there is to know."""
    return _analytic(np.eye(n_times), sfreq, bands).flatten(0, 2).to(device)


def _coherence(windows: Tensor, sfreq: float, bands: Bands) -> Tensor:
    n, n_channels, n_times = windows.shape
    length = int(n_times / 4.5) // 2 * 2
    fourier, band_means = _welch_matrices(length, sfreq, bands, windows.device)
    segments = windows.unfold(-1, length, length // 2).permute(0, 3, 2, 1).reshape(n, length, -1)
    spectra = (fourier @ segments).view(n, len(fourier) // 2, -1, n_channels)
    spectra *= spectra.square().sum(-2, keepdim=True).add_(TINY).rsqrt_()
    squares = cross_products(spectra.unflatten(-2, (2, -1))).square_()
    return symmetric_part((band_means @ squares.flatten(-2)).unflatten(-1, (n_channels, n_channels)))


@lru_cache(maxsize=4)
def _welch_matrices(length: int, sfreq: float, bands: Bands, device: torch.device) -> tuple[Tensor, Tensor]:
    """A segment's Fourier transform `(n_freqs * 2, length)`, and the mean over each band `(n_bands, n_freqs)`."""
    grids = [np.arange(math.ceil(low), high) for low, high in bands]
    freqs = np.unique(np.concatenate(grids))
    angles = 2 * np.pi * np.outer(freqs, np.arange(length)) / sfreq
    fourier = np.stack([np.cos(angles), -np.sin(angles)], 1).reshape(-1, length) * signal.get_window("hamming", length)
    fourier -= fourier.mean(-1, keepdims=True)  # the same as removing each segment's mean
    band_means = np.array([np.isin(freqs, grid) / len(grid) for grid in grids])
    return torch.from_numpy(fourier).float().to(device), torch.from_numpy(band_means).float().to(device)
