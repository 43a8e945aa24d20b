"""Phase synchrony between electrodes, and each electrode's degree in the network that it forms.

Both measures take one frequency's coefficients `(n_samples, 2, n_trials, n_channels)` and `windows`, the indices
`(n_points, width)` of the samples that each time point pools. They give `(n_points, n_channels, n_channels)`.
"""

import numpy as np
import torch
from torch import Tensor

from unspoken.features.numerics import cross_products, in_blocks, symmetric_part, unit_phasors


def phase_lag_index(coefficients: Tensor, windows: Tensor) -> Tensor:
    """How consistently one electrode leads another, over the trials and a window's samples."""
    n_samples, _, n_trials, n_channels = coefficients.shape

    def leads(block: Tensor) -> Tensor:
        real, imaginary = block.unbind(1)
        cross = (imaginary[..., None] * real[..., None, :]).sub_(real[..., None] * imaginary[..., None, :])
        return cross.sign_().sum(1)

    counts = in_blocks(leads, coefficients, 2**17 // (n_trials * n_channels**2))
    pooling = counts.new_zeros(len(windows), n_samples).scatter_(1, windows, 1.0)
    pooled = (pooling @ counts.flatten(1)).view(-1, n_channels, n_channels)
    return pooled.abs_().div_(n_trials * windows.shape[1])


def phase_clustering(coefficients: Tensor, windows: Tensor) -> Tensor:
    """The length of the mean unit phasor of the phase difference, over the trials and a window's samples."""
    pooled = unit_phasors(coefficients, 1)[windows].transpose(1, 2).flatten(2, 3)
    return symmetric_part(cross_products(pooled).square_()).sqrt_().div_(pooled.shape[2])


def degrees(matrices: Tensor) -> Tensor:
    """Count each electrode's links `(n_points, n_channels)` above the median plus one deviation of all pairs."""
    n_channels = matrices.shape[-1]
    rows, columns = torch.triu_indices(n_channels, n_channels, 1, device=matrices.device)
    pairs = matrices.flatten(1).index_select(1, rows * n_channels + columns)
    # NumPy's vectorised sort is several times as fast as torch's median.
    ordered = torch.from_numpy(np.sort(pairs.numpy())) if pairs.device.type == "cpu" else pairs.sort().values
    median = (ordered[:, (len(rows) - 1) // 2] + ordered[:, len(rows) // 2]) / 2
    deviation = (pairs - pairs.mean(1, keepdim=True)).square_().mean(1).sqrt_()
    links = (matrices - (median + deviation)[:, None, None]).sign_().clamp_min_(0)
    return links.sum(1) - links.diagonal(0, 1, 2)
