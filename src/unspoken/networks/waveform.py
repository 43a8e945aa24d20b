"""A linear filter for a waveform that is locked to the cue, which stays silent where there is none."""

import numpy as np
import torch
from scipy.optimize import minimize
from torch import Tensor, nn
from torch.nn import functional

_RATE_HZ = 32
_CLIP = 3.0  # robust deviations; a blink must not outweigh many trials
_PENALTIES = (0.1, 1.0, 10.0)  # in mean eigenvalues of the trials' Gram matrix
_FOLDS = 5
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
    def fit(self, signals: Tensor, labels: Tensor) -> float:
        """Returns the evidence for a waveform. A source model's weights stay, as far as they predict these trials."""
        slow = self._slow(signals)
        if not self.whitener.any():
            self._normalise(slow)
        evidence, weight = validated_ridge(self._features(slow), labels, self.weight)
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


def validated_ridge(features: Tensor, labels: Tensor, earlier: Tensor) -> tuple[float, Tensor]:
    """The nats that a ridge classifier gains over guessing on held-out trials, and its calibrated weights.

    `features` `(n, width)` are centred. `earlier` `(n_classes, width)` are weights that these trials did not shape.
    """
    features, earlier, n_classes = features.double(), earlier.double(), len(earlier)
    shares = len(labels) / (len(labels.unique()) * labels.bincount()[labels].double())
    targets = functional.one_hot(labels, n_classes).double() - 1 / n_classes
    gram, folds = features @ features.T, labels.argsort(stable=True).argsort() % _FOLDS

    def solve(penalty: float, chosen: Tensor) -> Tensor:
        noise = torch.diag(penalty * gram.diagonal().mean().clamp_min(1e-12) / shares[chosen])
        return torch.linalg.solve(gram[chosen][:, chosen] + noise, targets[chosen])

    tried = []
    for penalty in _PENALTIES:
        held_out = torch.zeros_like(targets)
        for tested in (folds == fold for fold in folds.unique()):
            held_out[tested] = gram[tested][:, ~tested] @ solve(penalty, ~tested)
        tried.append((*_calibrate(torch.stack([features @ earlier.T, held_out]), labels, shares), penalty))
    evidence, (old, new), penalty = max(tried)
    return evidence, old * earlier + new * solve(penalty, torch.ones(len(labels), dtype=torch.bool)).T @ features


def _calibrate(scores: Tensor, labels: Tensor, shares: Tensor) -> tuple[float, tuple[float, ...]]:
    """The nats that the best positive mix of `scores` `(2, n, n_classes)` gains over guessing, and that mix."""
    count, n_classes = scores.shape[1:]
    # Softened by the rule of succession, so that a few trials without an error do not claim certainty.
    truth = (functional.one_hot(labels, n_classes) * count + 1) / (count + n_classes) * shares[:, None]

    def loss(mix: np.ndarray) -> tuple[float, np.ndarray]:
        logs = torch.tensordot(torch.from_numpy(mix), scores, 1).log_softmax(dim=1)
        slope = ((logs.exp() * shares[:, None] - truth) * scores).sum(dim=(1, 2))
        return -float((truth * logs).sum()), slope.numpy()

    best = minimize(loss, np.zeros(2), jac=True, bounds=[(0, None)] * 2)
    return loss(np.zeros(2))[0] - float(best.fun), tuple(best.x.tolist())
