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
from unspoken.features.analytic import SHORTEST_WINDOW, analytic_signals
from unspoken.features.checks import Bands, checked_bands, require_samples
from unspoken.features.numerics import TINY, cross_products, in_blocks, symmetric_part, unit_peak, unit_phasors

Array = TypeVar("Array", np.ndarray, Tensor)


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

    Example:
        >>> import numpy as np
        >>> windows = np.random.default_rng(0).normal(size=(2, 4, 256))
        >>> windows[:, 1] = windows[:, 0]
        >>> images = connectivity_images(windows, sfreq=256)
        >>> images.shape, round(float(images[0, 0, 0, 1]), 3)
        ((2, 3, 4, 4), 1.0)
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
    require_samples(windows, SHORTEST_WINDOW, "connectivity images", sfreq)

    def images(block: Tensor) -> Tensor:
        block = unit_peak(block)
        both = _phase_coherence(block, sfreq, edges).triu_(1) + _coherence(block, sfreq, edges).tril_(-1)
        return both.clamp_max_(1)

    return in_blocks(images, windows, 2**16 // (shape[1] * shape[2]))


def _phase_coherence(windows: Tensor, sfreq: float, bands: Bands) -> Tensor:
    phasors = unit_phasors(analytic_signals(windows, sfreq, bands), -2).movedim(2, -1)
    return symmetric_part(cross_products(phasors).square_()).sqrt_().div_(windows.shape[-1]).transpose(0, 1)


def _coherence(windows: Tensor, sfreq: float, bands: Bands) -> Tensor:
    n, n_channels, n_times = windows.shape
    length = int(n_times / 4.5) // 2 * 2
    fourier, in_bands = _welch_transform(length, sfreq, bands, windows.device)
    segments = windows.unfold(-1, length, length // 2).permute(0, 3, 2, 1).reshape(n, length, -1)
    spectra = (fourier @ segments).view(n, len(fourier) // 2, -1, n_channels)
    spectra *= spectra.square().sum(-2, keepdim=True).add_(TINY).rsqrt_()
    squares = cross_products(spectra.unflatten(-2, (2, -1))).square_()
    return symmetric_part(torch.stack([squares[:, bins].mean(1) for bins in in_bands], 1))


@lru_cache(maxsize=4)
def _welch_transform(length: int, sfreq: float, bands: Bands, device: torch.device) -> tuple[Tensor, list[slice]]:
    """A segment's Fourier transform `(n_freqs * 2, length)` at whole frequencies, and which of them each band holds."""
    freqs = np.unique(np.concatenate([np.arange(math.ceil(low), high) for low, high in bands]))
    angles = 2 * np.pi * np.outer(freqs, np.arange(length)) / sfreq
    fourier = np.stack([np.cos(angles), -np.sin(angles)], 1).reshape(-1, length) * signal.get_window("hamming", length)
    fourier -= fourier.mean(-1, keepdims=True)  # the same as removing each segment's mean
    return torch.from_numpy(fourier).float().to(device), [slice(*np.searchsorted(freqs, band)) for band in bands]
