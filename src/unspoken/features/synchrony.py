"""Phase synchrony between electrodes, and each electrode's degree in the network that it forms.

Both measures take one frequency's coefficients `(n_samples, 2, n_trials, n_channels)` and `windows`, the indices
`(n_points, width)` of the samples that each time point pools. They give `(n_points, n_pairs)`, ordered as `pairs`.
"""

from functools import lru_cache

import numpy as np
import torch
from torch import Tensor

from unspoken.features.numerics import cross_products, in_blocks, unit_phasors


@lru_cache(maxsize=4)
def pairs(n_channels: int, device: torch.device) -> tuple[Tensor, Tensor]:
    """The two channels of every pair: each channel with the next around a ring, then with the next but one, ..."""
    index = torch.arange(n_channels * (n_channels - 1) // 2, device=device)
    return index % n_channels, (index + 1 + index // n_channels) % n_channels


def phase_lag_index(coefficients: Tensor, windows: Tensor) -> Tensor:
    """How consistently one electrode leads another, over the trials and a window's samples."""
    n_samples, _, n_trials, n_channels = coefficients.shape
    n_pairs = n_channels * (n_channels - 1) // 2

    def leads(block: Tensor) -> Tensor:
        # In the ring's order, every channel's partner is the same memory shifted: long vectors, and nothing to gather.
        rows = block.permute(1, 3, 0, 2)
        ring = torch.cat([rows, rows[:, : n_channels // 2]], 1).flatten(1)
        per_channel = len(block) * n_trials
        real, imaginary = ring.unfold(1, n_channels * per_channel, per_channel)
        signs = (imaginary[1:] * real[0]).addcmul_(real[1:], imaginary[0], value=-1).sign_()
        signs = signs.view(-1, len(block), n_trials)[:n_pairs]
        return (signs.sum(-1) if n_trials > 1 else signs[..., 0]).T

    counts = in_blocks(leads, coefficients, 2**19 // (n_trials * n_pairs))
    pooling = counts.new_zeros(len(windows), n_samples).scatter_(1, windows, 1.0)
    return (pooling @ counts).abs_().div_(n_trials * windows.shape[1])


def phase_clustering(coefficients: Tensor, windows: Tensor) -> Tensor:
    """The length of the mean unit phasor of the phase difference, over the trials and a window's samples."""
    n_channels = coefficients.shape[-1]
    first, second = pairs(n_channels, coefficients.device)
    phasors = unit_phasors(coefficients, 1).transpose(0, 1)
    pooled = phasors.index_select(1, windows.flatten()).view(2, len(windows), -1, n_channels).transpose(0, 1)
    squares = cross_products(pooled.contiguous()).square_().flatten(1)
    both = squares.index_select(1, first * n_channels + second) + squares.index_select(1, second * n_channels + first)
    return both.mul_(0.5).sqrt_().div_(pooled.shape[2])


def degrees(strengths: Tensor, n_channels: int) -> Tensor:
    """Count each electrode's links `(n_points, n_channels)` above the median plus one deviation of all pairs."""
    n_pairs, middle = strengths.shape[1], (strengths.shape[1] - 1) // 2
    if strengths.device.type == "cpu":  # NumPy's vectorised selection is twice as fast as torch's
        split = torch.from_numpy(np.partition(strengths.numpy(), middle))
    else:
        split = strengths.sort().values
    median = (split[:, middle] + split[:, n_pairs // 2 :].amin(1)) / 2
    deviation = (strengths - strengths.mean(1, keepdim=True)).square_().mean(1).sqrt_()
    links = (strengths - (median + deviation)[:, None]).sign_().clamp_min_(0)
    first, second = (ends.expand_as(links) for ends in pairs(n_channels, strengths.device))
    return links.new_zeros(len(links), n_channels).scatter_add_(1, first, links).scatter_add_(1, second, links)
