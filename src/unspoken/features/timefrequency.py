"""Time-frequency maps of each electrode's connectivity and power, after Bisla and Anand (2024)."""

import math

import numpy as np
import torch
from matplotlib import colormaps
from torch import Tensor

from unspoken.errors import require
from unspoken.features.checks import checked_bands, require_samples
from unspoken.features.numerics import TINY, centred, in_blocks
from unspoken.features.synchrony import degrees, phase_clustering, phase_lag_index
from unspoken.features.wavelets import morlet_bank, morlet_coefficients

# The fewest phases that an estimate rests on. Unrelated signals then cluster at about 0.22; with one phase, at 1.
_FEWEST_PHASES = 16
# A wavelet's phase is slow to change: a window of this many of its deviations holds about five independent ones.
_FEWEST_DEVIATIONS = 12


def timefrequency_maps(
    signals: Tensor,
    sfreq: float,
    laplacian: Tensor,
    *,
    band: tuple[float, float] = (8, 70),
    n_freqs: int = 30,
    cycles: tuple[float, float] = (4, 10),
    n_points: int = 32,
    span: float = 1.0,
) -> Tensor:
    """Three maps for each electrode: degree by phase lag index, degree by phase clustering, and power in decibels.

    Groups of 16 trials or more are measured across trials at each time point, as in the paper. That estimate is always
    1 for a single trial, so smaller groups also pool a sliding window of time.

    Args:
        signals: `(n, n_trials, n_channels, n_times)`: each item is a group of trials of one prompt.
        sfreq: Sample rate in hertz.
        laplacian: The spatial filter `(n_channels, n_channels)` that precedes phase clustering.
        band: Lowest and highest frequency in hertz; the others are evenly spaced.
        n_freqs: Number of frequencies.
        cycles: Cycles of the lowest and highest wavelet; the others are evenly spaced.
        n_points: Number of time points, the centres of equal parts of the trial. 32 makes a map about square, and is
            as much as DenseNet's first layers keep of a 100-pixel image.
        span: Seconds in the sliding window. It grows for slow wavelets, and never reaches beyond the trial.

    Returns:
        `(n, 3, n_channels, n_freqs, n_points)`, with the lowest frequency first. Power is relative to one squared unit.
    """
    _, n_trials, n_channels, n_times = signals.shape
    ((low, high),) = checked_bands([band], sfreq, "data.band")
    require(n_channels >= 2, "The number of channels for time-frequency maps", "at least 2", n_channels)
    require(n_freqs >= 1, "n_freqs", "at least 1", n_freqs)
    require(n_points >= 1, "n_points", "at least 1", n_points)
    require(min(cycles) > 0, "cycles", "positive", cycles)
    require(span > 0, "span", "a positive number of seconds", span)
    freqs, n_cycles = np.linspace(low, high, n_freqs), np.linspace(cycles[0], cycles[1], n_freqs)
    purpose = f"{cycles[0]:g} cycles of a wavelet at {low:g} Hz, the band's lower edge"
    require_samples(signals, math.ceil(cycles[0] / low * sfreq), purpose, sfreq)

    bank = morlet_bank(sfreq, freqs, n_cycles).to(signals.device)
    spans = np.maximum(span, _FEWEST_DEVIATIONS * n_cycles / (2 * np.pi * freqs))
    samples, windows = sliding_windows(n_times, n_points, spans * sfreq * (n_trials < _FEWEST_PHASES))
    windows = [window.to(signals.device) for window in windows]
    laplacian = laplacian.float().to(signals.device)

    def maps(group: Tensor) -> Tensor:
        group = centred(group)
        peak = torch.maximum(group.max(), -group.min()).clamp_min(TINY)
        transform = morlet_coefficients(group.div_(peak), bank, samples)
        result = group.new_empty(3, n_freqs, n_points, n_channels)
        for index, window in enumerate(windows):
            scalp = transform[index].contiguous()
            result[0, index] = degrees(phase_lag_index(scalp, window), n_channels)
            result[1, index] = degrees(phase_clustering(scalp @ laplacian.T, window), n_channels)
            result[2, index] = scalp.square_().view(n_points, -1, n_channels).mean(1) * 2
        # A flat channel lies 120 dB below the group's peak.
        result[2] = 10 * result[2].clamp_min(1e-12).log10() + 20 * peak.log10()
        return result.permute(0, 3, 1, 2)

    return in_blocks(lambda groups: torch.stack([maps(group) for group in groups]), signals, 1)


def sliding_windows(n_times: int, n_points: int, spans: np.ndarray) -> tuple[list[int], list[Tensor]]:
    """The samples at which to take phases, and for each span (in samples) the indices into them `(n_points, width)`.

    A span of zero gives each time point its own sample alone. Near the trial's ends a window stops sliding and keeps
    its width, since the bias of both phase measures depends on it.
    """
    shortest = min(spans.min(), n_times)
    # Odd numbers put a sample at the centre of every part and window.
    per_point = math.ceil(_FEWEST_PHASES * n_times / (n_points * shortest)) | 1 if shortest else 1
    n_samples = n_points * per_point
    samples = [(2 * index + 1) * n_times // (2 * n_samples) for index in range(n_samples)]
    centres = torch.arange(per_point // 2, n_samples, per_point)
    widths = [min(round(span * n_samples / n_times) | 1, n_samples) for span in spans]
    starts = [(centres - width // 2).clamp(0, n_samples - width) for width in widths]
    return samples, [start[:, None] + torch.arange(width) for start, width in zip(starts, widths, strict=True)]


def colour_images(maps: Tensor, size: int = 100) -> Tensor:
    """Maps `(n, n_freqs, n_points)` as they would be plotted: RGB images `(n, 3, size, size)` in [0, 1].

    Each map is scaled to its own range and coloured with `jet`, with the highest frequency at the top.
    """
    require(size >= 1, "The image size", "at least 1 pixel", size)
    palette = torch.from_numpy(colormaps["jet"](np.arange(256))[:, :3].T.copy()).float().to(maps.device)

    def images(block: Tensor) -> Tensor:
        block = block.float().flip(1)[:, None]
        block = block - block.amin((2, 3), keepdim=True)
        block /= block.amax((2, 3), keepdim=True).clamp_min_(TINY)
        resized = torch.nn.functional.interpolate(block, (size, size), mode="bilinear")
        levels = resized.mul_(256).clamp_(0, 255).long().flatten(2)
        return palette.expand(len(block), 3, 256).gather(2, levels.expand(-1, 3, -1)).unflatten(2, (size, size))

    return in_blocks(images, maps, 2**17 // size**2)
