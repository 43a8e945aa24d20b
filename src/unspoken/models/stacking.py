"""One ridge regression for each kind of view, combined by how well each predicts trials that it has not seen."""

from itertools import groupby
from math import prod
from typing import Any

import numpy as np
import torch
from scipy.optimize import minimize_scalar, nnls
from torch import Tensor, nn

from unspoken.datamodules.batches import Examples, InputSpec
from unspoken.datamodules.multiview import KINDS, MultiViewSpec, View
from unspoken.errors import require
from unspoken.models.base import TrialClassifier
from unspoken.models.evidence import ViewRidge

_INNER_FOLDS = 5
_BLOCK = 256  # the evidence is summed over blocks of at most this many examples, so its cost grows linearly
# The evidence knows neither how much subjects differ nor how alike a trial's windows are, so its penalty may be low.
_PENALTY_FACTORS = (1, 10, 100)
_LEAST_WEIGHT = 0.02  # where no ridge has proved itself, all count alike
_FITTED_TOGETHER = {"coupling": "power"}  # two parts of the same matrices


class StackedRidge(TrialClassifier):
    """A linear classifier that finds which kinds of view hold the class, with calibrated probabilities and no epochs.

    Each kind of `MultiView`'s views gets a ridge regression, in which the weight of each band and the penalty follow
    the marginal likelihood (MacKay 1992). An inner cross-validation of all that weighs the regressions against each
    other (stacking; Breiman 1996) and sets the softmax's temperature. Classes count equally, whatever their size.
    With another DataModule, each row of an example is a view and all are of one kind.

    Args:
        rounds: Updates of the views' weights within a kind, which start out equal. More rounds single out fewer.
        **kwargs: The arguments of `TrialClassifier`.

    Example:
        >>> from unspoken.datamodules import MultiView
        >>> from unspoken.datasets import Simulated
        >>> data = MultiView(dataset=Simulated(n_subjects=1, n_channels=4, coupling=0, power=0, erp=3))
        >>> model = StackedRidge()
        >>> Trainer().fit(model, data)
        >>> max(model.view_shares, key=model.view_shares.get)
        'waveform'
    """

    def __init__(self, rounds: int = 5, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        require(rounds >= 0, "model.rounds", "at least 0", rounds)
        self.rounds = rounds
        self.shares: Tensor

    @property
    def view_shares(self) -> dict[str, float]:
        """Each kind of view's share in what was learnt. They sum to 1, or to 0 if no kind held the class."""
        return {kind: share for kind, share in zip(KINDS, self.shares.tolist(), strict=True) if share >= 0}

    def build_classifier(self, spec: InputSpec) -> None:
        size = prod(spec.shape)
        if isinstance(spec, MultiViewSpec) and size == sum(view.size for view in spec.views):
            self._views = spec.views
        else:
            n_rows = spec.shape[0] if len(spec.shape) > 1 else 1
            self._views = (View("input", size // n_rows),) * n_rows
        self.linear = nn.Linear(size, len(spec.layout.classes)).requires_grad_(False)
        self.register_buffer("shares", -torch.ones(len(KINDS)))  # -1 for a kind that the examples lack

    def classify(self, embedded: Tensor) -> Tensor:
        return self.linear(embedded.flatten(1))

    def fit_classifier(self, examples: Examples) -> None:
        values, labels = examples.flattened()
        subjects, n_classes = examples.subjects.repeat(examples.n_views), self.linear.out_features
        priors = labels.bincount(minlength=n_classes).double() / len(labels)
        inverse_root = torch.where(priors > 0, priors.rsqrt(), 0)
        targets = (nn.functional.one_hot(labels, n_classes) - priors) * inverse_root
        tested, blocks = self._inner_folds(examples), _blocks(examples)
        factors = _PENALTY_FACTORS if len(set(subjects)) > 1 or examples.n_views > 1 else (1,)
        groups = [list(own) for _, own in groupby(self._views, lambda view: _FITTED_TOGETHER.get(view.kind, view.kind))]
        parts = values.flatten(1).split([sum(view.size for view in own) for own in groups], dim=1)
        ridges = [
            ViewRidge(part, own, blocks).fit(targets, tested, factors, self.rounds)
            for part, own in zip(parts, groups, strict=True)
        ]

        held_out = torch.cat([sum(ridge.held_out.values(), torch.zeros(())) for ridge in ridges])
        members, wanted = _by_trial(held_out, len(examples)).flatten(1), _by_trial(targets, len(examples))
        weights = _stack(members, wanted.flatten()).view(len(ridges), -1)
        weights[:, 0] += _LEAST_WEIGHT
        scores = torch.tensordot(weights.flatten(), held_out, 1)
        # As in LDA, the boundary lies halfway between the classes' mean scores, not at the mean of all trials.
        slope = ((scores * targets).sum() / targets.square().sum().clamp_min(1)).clamp_min(0)
        offsets = -slope / 2 * inverse_root.square()
        sharpness = _sharpness((scores * inverse_root + offsets)[:, priors > 0], examples)

        solutions = [ridge.solution(own) for ridge, own in zip(ridges, weights, strict=True)]
        coefficients = torch.cat([coefficients for coefficients, _ in solutions], dim=1)
        bias = torch.stack([intercepts for _, intercepts in solutions]).sum(dim=0) * inverse_root + offsets
        self.linear.weight.copy_(coefficients * (sharpness * inverse_root[:, None]))
        self.linear.bias.copy_(torch.where(priors > 0, sharpness * (bias - bias[priors > 0].mean()), -1e4))
        shares = _shares(ridges, members, wanted)
        self.shares.copy_(torch.tensor([shares.get(kind, -1) for kind in KINDS]))

    def _inner_folds(self, examples: Examples) -> Tensor:
        """Masks `(n_folds, n)` of whole subjects if the model is meant for new ones; otherwise of dealt trials."""
        names, places = np.unique(examples.subjects, return_inverse=True)
        if not self.for_new_subjects or len(names) < 2:
            places = np.lexsort((examples.labels.numpy(), places)).argsort()
        folds = torch.from_numpy(places % _INNER_FOLDS).repeat_interleave(examples.n_views)
        return folds == folds.unique()[:, None]


def _blocks(examples: Examples) -> list[Tensor]:
    """Each subject's examples in runs. They do not depend on the labels, so nor do their Gram matrices."""
    subjects = examples.subjects.repeat(examples.n_views)
    own = (torch.from_numpy(np.flatnonzero(subjects == name)) for name in np.unique(subjects))
    return [block for index in own for block in index.tensor_split((len(index) - 1) // _BLOCK + 1)]


def _stack(predictions: Tensor, targets: Tensor) -> Tensor:
    """Non-negative least-squares weights of `predictions`, `(n_members, n)`, for targets of about unit variance.

    Each member's correlation with the targets first loses one standard error, so that most chance hits get no weight.
    """
    sizes = predictions.norm(dim=1).clamp_min(1e-12)
    units = predictions / sizes[:, None]
    root = torch.linalg.cholesky(units @ units.T + 1e-6 * torch.eye(len(units)))
    wanted = torch.linalg.solve(root, units @ targets - 1)
    return torch.from_numpy(nnls(root.T.numpy(), wanted.numpy(), maxiter=1000)[0]) / sizes


def _sharpness(scores: Tensor, examples: Examples) -> float:
    """The multiple of the windows' scores that gives the trials the least cross-entropy, with classes counting equally.

    Labels are softened by the rule of succession, so that a few trials without an error do not claim certainty.
    """
    scores = scores - scores.mean(dim=1, keepdim=True)
    size = float(scores.square().mean().sqrt())
    if size < 1e-9:
        return 0.0
    _, labels, counts = examples.labels.unique(return_inverse=True, return_counts=True)
    softened = (nn.functional.one_hot(labels) * len(labels) + 1) / counts[labels, None]
    windows = scores.unflatten(0, (len(labels), -1)) / size

    def loss(logarithm: float) -> float:
        return -float((softened * (windows * np.exp(logarithm)).log_softmax(dim=2).logsumexp(dim=1)).sum())

    return float(np.exp(minimize_scalar(loss, bounds=(-5, 4), method="bounded").x)) / size


def _shares(ridges: list[ViewRidge], members: Tensor, targets: Tensor) -> dict[str, float]:
    """What each kind adds to the kinds before it, as a share of all that the held-out predictions explain.

    The convolutions see power and waveforms too. They come last, so that the simpler account gets the credit.
    """
    parts: dict[str, float] = {}
    before, step = 0.0, len(members) // len(ridges)
    for count, ridge in enumerate(ridges, 1):
        weights = _stack(members[: count * step], targets.flatten())
        predicted = weights @ members[: count * step]
        explained = max(before, float(predicted @ (2 * targets.flatten() - predicted)))
        own = {kind: torch.tensordot(weights[-step:], scores, 1) for kind, scores in ridge.held_out.items()}
        fits = {kind: max(0.0, float((_by_trial(own[kind], len(targets)) * targets).sum())) for kind in own}
        parts |= {kind: (explained - before) * fit / (sum(fits.values()) or 1) for kind, fit in fits.items()}
        before = explained
    return {kind: part / (sum(parts.values()) or 1) for kind, part in parts.items()}


def _by_trial(scores: Tensor, n_trials: int) -> Tensor:
    """The mean over each trial's windows of `(..., n_windows, n_classes)`."""
    return scores.unflatten(-2, (n_trials, -1)).mean(dim=-2)
