"""A linear filter for a waveform that is locked to the cue, which stays silent where there is none."""

import numpy as np
import torch
from scipy.optimize import minimize
from torch import Tensor, nn
from torch.nn import functional

from unspoken.datamodules.multiview import View
from unspoken.networks.calibration import balanced_weights, cross_entropy, inner_folds, pieces_per_group, soft_targets
from unspoken.networks.ridge import ViewRidge

_RATE_HZ = 32
_CLIP = 3.0  # robust deviations; a blink must not outweigh many trials
_PENALTY_FACTORS = (0.4, 4, 40)  # which make 0.1, 1 and 10 mean eigenvalues of the trials' Gram matrix
_LEAST_EVIDENCE = 3.0  # nats on held-out trials, which noise reaches about once in fifty times


class WaveformFilter(nn.Module):
    """Logits from the slow waveform `(n, n_channels, n_times)`, by ridge regression.

    Gradient descent would memorise a hundred trials with this many weights. So they are solved for, and scaled by how
    well they predict held-out training trials: to zero if they do not.
    """

    whitener: Tensor
    centre: Tensor

    def __init__(self, shape: tuple[int, ...], n_classes: int, sfreq: float) -> None:
        super().__init__()
        self.stride = max(1, min(round(sfreq / _RATE_HZ), shape[1] // 2))
        n_frames = self._slow(torch.zeros(1, *shape)).shape[2]
        self.register_buffer("whitener", torch.zeros(shape[0], shape[0]))
        self.register_buffer("centre", torch.zeros(shape[0], n_frames))
        self.weight = nn.Parameter(torch.zeros(n_classes, shape[0] * n_frames))

    def forward(self, signals: Tensor) -> Tensor:
        return functional.linear(self._features(self._slow(signals)), self.weight)

    @torch.no_grad()
    def fit(self, signals: Tensor, labels: Tensor, groups: np.ndarray) -> float:
        """Returns the evidence for a waveform. A source model's weights stay, as far as they predict these trials."""
        slow = self._slow(signals)
        if not self.whitener.any():
            self._normalise(slow)
        evidence, weight = validated_ridge(self._features(slow), labels, groups, self.weight)
        if evidence < _LEAST_EVIDENCE:
            return 0.0
        self.weight.copy_(weight)
        return evidence

    def _slow(self, signals: Tensor) -> Tensor:
        """Two means in a row, which let through less mains hum than one."""
        return functional.avg_pool1d(functional.avg_pool1d(signals, self.stride, 1), self.stride, self.stride)

    def _features(self, slow: Tensor) -> Tensor:
        return (self.whitener @ (slow - self.centre)).clamp(-_CLIP, _CLIP).flatten(1)

    def _normalise(self, slow: Tensor) -> None:
        """Whiten the slow waveform of the quieter trials, whatever was done to the signal as a whole."""
        self.centre.copy_(slow.median(dim=0).values)
        samples = (slow - self.centre).transpose(0, 1).flatten(1).double()
        whitener = torch.eye(len(samples), dtype=torch.float64)
        for _ in range(3):
            sizes = (whitener @ samples).square().sum(dim=0)
            weighted = samples / sizes.clamp_min(sizes.median()).clamp_min(1e-30).sqrt()
            variances, axes = torch.linalg.eigh(weighted @ weighted.T)
            whitener = axes * (variances + 0.01 * variances.mean()).clamp_min(1e-30).rsqrt() @ axes.T
        self.whitener.copy_(whitener / (1.48 * (whitener @ samples).abs().median()).clamp_min(1e-30))


def validated_ridge(features: Tensor, labels: Tensor, groups: np.ndarray, earlier: Tensor) -> tuple[float, Tensor]:
    """The nats that a ridge classifier gains over guessing on held-out trials, and its calibrated weights.

    `features` `(n, width)` are centred. `earlier` `(n_classes, width)` are weights that these trials did not shape.
    Rows with one number in `groups` are held out together.
    """
    n_classes = len(earlier)
    targets = functional.one_hot(labels, n_classes).double() - 1 / n_classes
    views = [View("waveform", features.shape[1])]
    ridge = ViewRidge(features, views, sample_weight=balanced_weights(labels), intercept=False)
    ridge.fit(targets, inner_folds(labels, np.zeros(len(labels)), groups), _PENALTY_FACTORS, rounds=0)

    truth = soft_targets(labels, n_classes, pieces_per_group(labels, groups))
    earlier_scores = (features @ earlier.T).double()
    mixes = [_best_mix(earlier_scores, scores, truth) for scores in ridge.predictions]
    evidence, old, new = max(mixes)
    weight, _ = ridge.solution(torch.eye(len(mixes))[mixes.index(max(mixes))])
    return evidence, old * earlier + new * weight


def _best_mix(old: Tensor, new: Tensor, truth: Tensor) -> tuple[float, float, float]:
    """The nats that the best positive mix of two scores `(n, n_classes)` gains over guessing, and its two factors."""

    def loss(mix: np.ndarray) -> float:
        logits = mix[0] * old + mix[1] * new
        return cross_entropy(logits[:, None], truth)

    best = minimize(loss, np.zeros(2), bounds=[(0, None)] * 2)
    return loss(np.zeros(2)) - float(best.fun), float(best.x[0]), float(best.x[1])
