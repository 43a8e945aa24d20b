"""Fixed random convolutions, which find a short pattern wherever in the trial it lies.

The kernels and the pooling are MiniRocket's (Dempster, Schmidt and Webb 2021). It takes its thresholds from the
training data before it convolves. Here each response is kept as a few quantiles, from which the share of time above
any threshold follows, so that one pass over the signals serves every fold.
"""

from functools import lru_cache
from itertools import combinations

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import conv1d

from unspoken.features.numerics import TINY, in_blocks

# Denser towards the ends, where a brief pattern shows.
LEVELS = (1 - np.cos(np.linspace(0, np.pi, 12))) / 2

_TAPS = 9
_KERNELS = torch.tensor(
    [[2.0 if at in high else -1.0 for at in range(_TAPS)] for high in combinations(range(_TAPS), 3)]
)
_FINEST_RATE = 256  # Hz; the taps lie from 1 to 32 of its samples apart, so a kernel spans at most a second
_MOST_MIXED = 9


def response_quantiles(signals: Tensor, sfreq: float) -> Tensor:
    """The quantiles `(n, n_responses, len(LEVELS))` over time of each response to `(n, n_channels, n_times)`."""
    n_channels, n_times = signals.shape[1:]
    spacings = {max(1, int(2 ** (step / 2) * sfreq / _FINEST_RATE)) for step in range(11)}
    dilations = [spacing for spacing in sorted(spacings) if (_TAPS - 1) * spacing < n_times] or [1]
    mixtures = _mixtures(len(dilations), n_channels).to(signals.device)
    kernels, stride = _KERNELS[:, None].to(signals.device), min(dilations)

    def quantiles(block: Tensor) -> Tensor:
        parts = []
        for dilation, mixture in zip(dilations, mixtures, strict=True):
            # Each kernel runs over its own mixture of the channels.
            responses = conv1d(mixture @ block, kernels, None, stride, _TAPS // 2 * dilation, dilation, len(kernels))
            ordered = responses.cpu().numpy()
            ordered.sort()  # ten times as fast as torch's
            parts.append(ordered[..., np.round(LEVELS * (ordered.shape[-1] - 1)).astype(int)])
        return torch.from_numpy(np.concatenate(parts, axis=1)).to(signals.device)

    return in_blocks(quantiles, signals, 2**19 // (len(kernels) * n_times))


def shares_above(quantiles: Tensor, thresholds: Tensor) -> Tensor:
    """The share of time that each response spends above each of its `thresholds`, `(n_responses, n_thresholds)`."""
    levels = torch.from_numpy(LEVELS).to(quantiles)

    def shares(block: Tensor) -> Tensor:
        block, wanted = block.contiguous(), thresholds.expand(len(block), -1, -1).contiguous()
        upper = torch.searchsorted(block, wanted).clamp_(1, len(levels) - 1)
        low, high = block.gather(2, upper - 1), block.gather(2, upper)
        between = ((wanted - low) / (high - low).clamp_min_(TINY)).clamp_(0, 1)
        return 1 - torch.lerp(levels[upper - 1], levels[upper], between)

    return in_blocks(shares, quantiles, 16)


@lru_cache(maxsize=8)
def _mixtures(n_dilations: int, n_channels: int) -> Tensor:
    """For each dilation and kernel, a few channels with random signs: `(n_dilations, n_kernels, n_channels)`."""
    random = np.random.RandomState(0)  # stored decoders depend on these draws, and NumPy keeps only this stream fixed
    mixtures = np.zeros((n_dilations, len(_KERNELS), n_channels), dtype=np.float32)
    for mixture in mixtures.reshape(-1, n_channels):
        count = int((min(n_channels, _MOST_MIXED) + 1) ** random.uniform())
        mixture[random.permutation(n_channels)[:count]] = random.choice([-1, 1], count)
    return torch.from_numpy(mixtures)
