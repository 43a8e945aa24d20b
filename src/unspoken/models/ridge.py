"""Ridge regression that learns how much each band's power and coupling deserve to count."""

from typing import Any

import numpy as np
import torch
from scipy.optimize import minimize_scalar
from torch import Tensor, nn

from unspoken.datamodules.batches import Examples, InputSpec
from unspoken.errors import UnspokenError, require
from unspoken.features.memo import memoised
from unspoken.models.base import TrialClassifier

_BLOCK = 256  # the evidence is summed over blocks of at most this many examples, so its cost grows linearly
_INNER_FOLDS = 5
_FIRST_NOISE, _LEAST_NOISE = 0.2, 0.01
# The evidence within blocks knows nothing of how much they differ, so the inner folds may raise its penalty.
_PENALTY_FACTORS = (1, 10, 100)


class WeightedRidge(TrialClassifier):
    """A linear classifier on tangent vectors, fitted in closed form, with calibrated probabilities.

    Each band gives two views: its diagonal (power) and the rest (coupling). Their weights and the penalty follow the
    marginal likelihood of the training labels. An inner cross-validation of all that sets the softmax's temperature.
    Classes count equally, whatever their size. The updates are those of MacKay (1992). It takes examples
    `(n_bands, n_channels * (n_channels + 1) / 2)` and gives logits `(n_classes,)`.

    Args:
        rounds: Updates of the weights, which start out equal. More rounds single out fewer views.
        **kwargs: The arguments of `TrialClassifier`.

    Example:
        >>> from unspoken.datamodules import FilterBank
        >>> from unspoken.datamodules.batches import Layout
        >>> spec = FilterBank().bind(Layout(channels=("C3", "Cz", "C4"), sfreq=256, n_times=512, classes=("yes", "no")))
        >>> model = WeightedRidge(rounds=3)
        >>> model.build(spec)
        >>> model(torch.zeros(10, *spec.shape)).shape
        torch.Size([10, 2])
    """

    def __init__(self, rounds: int = 5, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        require(rounds >= 0, "model.rounds", "at least 0", rounds)
        self.rounds = rounds

    def build_classifier(self, spec: InputSpec) -> None:
        rows, columns = torch.triu_indices(*[len(spec.layout.channels)] * 2)
        if len(spec.shape) != 2 or spec.shape[1] != len(rows):
            raise UnspokenError(
                f"WeightedRidge needs tangent vectors, but gets the shape {spec.shape}. "
                "Use FilterBank, or Covariances with model.transform=tangent, and no model.pca."
            )
        self._is_coupling = rows != columns
        self.linear = nn.Linear(spec.shape[0] * spec.shape[1], len(spec.layout.classes)).requires_grad_(False)

    def classify(self, embedded: Tensor) -> Tensor:
        return self.linear(embedded.flatten(1))

    def fit_classifier(self, examples: Examples) -> None:
        vectors, labels = examples.flattened()
        subjects = examples.subjects.repeat(examples.n_views)
        problem = _Problem(vectors, labels, subjects, self._is_coupling, self.linear.out_features)
        everything = torch.ones(len(labels), dtype=torch.bool)
        weights = problem.weigh_views(everything, self.rounds)
        kernel = problem.kernel(weights)
        factors = _PENALTY_FACTORS if len(problem.blocks) > 1 else (1,)
        held_out = problem.targets.new_zeros(len(factors), *problem.targets.shape)
        for tested in self._inner_folds(examples):
            # Weights that rest on several blocks hardly fit single trials, and their kernel is costly.
            own = problem.weigh_views(~tested, self.rounds) if len(problem.blocks) == 1 else weights
            inner = kernel if own is weights else problem.kernel(own)
            for scores, factor in zip(held_out, factors, strict=True):
                scores[tested] = inner[tested][:, ~tested] @ problem.solve(inner, factor * own[-1], ~tested)
        calibrated = [_calibrate(scores, labels, problem.shares) for scores in held_out]
        (_, sharpness), factor = min(zip(calibrated, factors, strict=True))
        coefficients = problem.solve(kernel, factor * weights[-1], everything) * sharpness
        self.linear.weight.copy_((coefficients.float().T @ vectors.flatten(1)) * problem.scales(weights).flatten())
        self.linear.bias.copy_(coefficients.sum(dim=0))

    def _inner_folds(self, examples: Examples) -> list[Tensor]:
        """Whole subjects if the model is meant for new ones; otherwise trials, dealt out class by class."""
        names, places = np.unique(examples.subjects, return_inverse=True)
        if not self.for_new_subjects or len(names) < 2:
            places = np.lexsort((examples.labels.numpy(), places)).argsort()
        folds = torch.from_numpy(places % _INNER_FOLDS).repeat_interleave(examples.n_views)
        return [folds == number for number in folds.unique()]


class _Problem:
    """A Gaussian process on one-hot labels. Its kernel is a weighted sum over views, plus one for the intercept.

    Weights are `(n_views + 1,)`; the last is the variance of the noise.
    """

    def __init__(
        self, vectors: Tensor, labels: Tensor, subjects: np.ndarray, is_coupling: Tensor, n_classes: int
    ) -> None:
        self.vectors, self.is_coupling = vectors, is_coupling
        self.targets = (nn.functional.one_hot(labels, n_classes).double() - 1 / n_classes) * n_classes**0.5
        self.shares = len(labels) / (len(labels.unique()) * labels.bincount()[labels].double())
        own = (torch.from_numpy(np.flatnonzero(subjects == name)) for name in np.unique(subjects))
        self.blocks = [block for index in own for block in index.tensor_split((len(index) - 1) // _BLOCK + 1)]
        whole = len(self.blocks) == 1
        grams = [memoised(_view_grams, vectors if whole else vectors[block], is_coupling) for block in self.blocks]
        sizes = torch.stack([gram.diagonal(0, 1, 2).sum(dim=1) for gram in grams]).sum(dim=0) / len(labels)
        self.grams, self.gains = grams, torch.where(sizes > 1e-12, 1 / sizes, 0).double()

    def weigh_views(self, chosen: Tensor, rounds: int) -> Tensor:
        """Fixed-point updates that raise the marginal likelihood of the chosen examples' labels."""
        n_views, n_classes = len(self.gains), self.targets.shape[1]
        weights = torch.tensor([(1 - _FIRST_NOISE) / n_views] * n_views + [_FIRST_NOISE], dtype=torch.float64)
        for _ in range(rounds):
            explained, expected = torch.zeros(2, n_views + 1, dtype=torch.float64)
            for block, grams in zip(self.blocks, self.grams, strict=True):
                kept = chosen[block]
                pairs, shares = kept[:, None] & kept, self.shares[block]
                kernel = torch.tensordot((weights[:-1] * self.gains).float(), grams, 1).double() + 1
                inverse = torch.linalg.inv(kernel * pairs + torch.diag(weights[-1] / shares)) * pairs
                dual = inverse @ self.targets[block]
                moments = torch.stack([dual @ dual.T, (n_classes - 1) * inverse])
                of_views = (moments.flatten(1).float() @ grams.flatten(1).T) * self.gains
                terms = torch.cat([of_views, (moments.diagonal(0, 1, 2) / shares).sum(dim=1, keepdim=True)], dim=1)
                explained, expected = explained + terms[0], expected + terms[1]
            weights = weights * explained.clamp_min(0) / expected.clamp_min(1e-12)
            weights[-1].clamp_(min=_LEAST_NOISE)
        return weights

    def scales(self, weights: Tensor) -> Tensor:
        """The prior variance of each value's coefficient, `(n_bands, n_values)`."""
        return (weights[:-1] * self.gains).float().view(2, -1).T[:, self.is_coupling.long()]

    def kernel(self, weights: Tensor) -> Tensor:
        if len(self.blocks) == 1:
            return torch.tensordot((weights[:-1] * self.gains).float(), self.grams[0], 1).double() + 1
        kernel = torch.zeros(len(self.vectors), len(self.vectors))
        for band, scales in zip(self.vectors.unbind(1), self.scales(weights), strict=True):
            kernel.addmm_(band * scales, band.T)
        return kernel.double() + 1

    def solve(self, kernel: Tensor, noise: Tensor, chosen: Tensor) -> Tensor:
        system = kernel[chosen][:, chosen]
        system.diagonal().add_(noise / self.shares[chosen])
        return torch.linalg.solve(system, self.targets[chosen])


def _view_grams(vectors: Tensor, is_coupling: Tensor) -> Tensor:
    """`(2 * n_bands, n, n)`: the inner products within each band's diagonal, then within each band's rest."""
    power = vectors[:, :, ~is_coupling].transpose(0, 1)
    coupling = (vectors * is_coupling).transpose(0, 1)
    return torch.cat([power @ power.mT, coupling @ coupling.mT])


def _calibrate(scores: Tensor, labels: Tensor, shares: Tensor) -> tuple[float, float]:
    """The least cross-entropy of the softmax of a multiple of the scores, and that multiple.

    Labels are softened by the rule of succession, so that a few trials without an error do not claim certainty.
    """
    count, n_classes = scores.shape
    softened = (nn.functional.one_hot(labels, n_classes) * count + 1) / (count + n_classes) * shares[:, None]

    def loss(logarithm: float) -> float:
        return -float((softened * (scores * np.exp(logarithm)).log_softmax(dim=1)).sum())

    best = minimize_scalar(loss, bounds=(-4, 4), method="bounded")
    return float(best.fun), float(np.exp(best.x))
