"""One ridge regression for each kind of view, combined by how well each predicts trials that it has not seen."""

from itertools import groupby
from math import prod
from typing import Any

import numpy as np
import torch
from scipy.optimize import nnls
from torch import Tensor, nn

from unspoken.datamodules.batches import Examples, InputSpec
from unspoken.datamodules.multiview import KINDS, MultiViewSpec, View
from unspoken.errors import require
from unspoken.models.base import TrialClassifier
from unspoken.networks.calibration import inner_folds, inverse_temperature, pieces_per_group, row_groups, soft_targets
from unspoken.networks.ridge import PENALTY_FACTORS, ViewRidge, subject_blocks
from unspoken.stats.spread import Spread, spread_of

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
        return {kind: share for kind, share in zip(self._kinds, self.shares.tolist(), strict=True) if share >= 0}

    def build_classifier(self, spec: InputSpec) -> None:
        size = prod(spec.shape)
        if isinstance(spec, MultiViewSpec) and size == sum(view.size for view in spec.views):
            self._views = spec.views
        else:
            n_rows = spec.shape[0] if len(spec.shape) > 1 else 1
            self._views = (View("input", size // n_rows),) * n_rows
        self.linear = nn.Linear(size, len(spec.layout.classes)).requires_grad_(False)
        # Stored models have a share for each of `KINDS`, so other kinds come after those.
        self._kinds = list(dict.fromkeys([*KINDS, *(view.kind for view in self._views if view.kind != "input")]))
        self.register_buffer("shares", -torch.ones(len(self._kinds)))  # -1 for a kind that the examples lack

    def classify(self, embedded: Tensor) -> Tensor:
        return self.linear(embedded.flatten(1))

    def fit_classifier(self, examples: Examples) -> None:
        values, labels = examples.flattened()
        n_trials, n_classes = len(examples), self.linear.out_features
        priors = labels.bincount(minlength=n_classes).double() / len(labels)
        is_present = priors > 0
        inverse_root = torch.where(is_present, priors.rsqrt(), 0)
        targets = (nn.functional.one_hot(labels, n_classes) - priors) * inverse_root
        groups = row_groups(examples)
        pieces = pieces_per_group(examples.labels, groups)
        ridges = self._fit_ridges(examples, groups, values.flatten(1), targets)

        held_out = torch.cat([ridge.predictions for ridge in ridges])
        members = _by_trial(held_out, n_trials).flatten(1)
        trial_targets = _by_trial(targets, n_trials)
        weights = _stack(members, trial_targets.flatten(), pieces).view(len(ridges), -1)
        weights[:, 0] += _LEAST_WEIGHT
        scores = torch.tensordot(weights.flatten(), held_out, 1)

        # As in LDA, the boundary lies halfway between the classes' mean scores, not at the mean of all trials.
        slope = ((scores * targets).sum() / targets.square().sum().clamp_min(1)).clamp_min(0)
        offsets = -slope / 2 * inverse_root.square()
        logits = (scores * inverse_root + offsets)[:, is_present].unflatten(0, (n_trials, -1))
        _, present_labels = examples.labels.unique(return_inverse=True)
        multiple = inverse_temperature(logits, soft_targets(present_labels, logits.shape[2], pieces))
        self._spread = spread_of((multiple * logits).softmax(dim=2).mean(dim=1).numpy(), present_labels.numpy())

        coefficients, intercepts = zip(*map(ViewRidge.solution, ridges, weights), strict=True)
        bias = torch.stack(intercepts).sum(dim=0) * inverse_root + offsets
        bias = multiple * (bias - bias[is_present].mean())
        self.linear.weight.copy_(torch.cat(coefficients, dim=1) * (multiple * inverse_root[:, None]))
        self.linear.bias.copy_(torch.where(is_present, bias, -1e4))
        shares = _shares(ridges, members, trial_targets, pieces)
        self.shares.copy_(torch.tensor([shares.get(kind, -1) for kind in self._kinds]))

    def expected_spread(self, examples: Examples) -> Spread:
        """That of the inner cross-validation."""
        return self._spread

    def _fit_ridges(self, examples: Examples, groups: np.ndarray, values: Tensor, targets: Tensor) -> list[ViewRidge]:
        """One for each kind of view."""
        folds = inner_folds(examples.labels, examples.subjects, groups, self.for_new_subjects)
        folds = folds.repeat_interleave(examples.n_views, dim=1)
        labels = examples.labels.repeat_interleave(examples.n_views)
        blocks = subject_blocks(examples.subjects.repeat(examples.n_views), labels)
        pieces = pieces_per_group(labels, groups.repeat(examples.n_views))
        are_independent = len(set(examples.subjects)) == 1 and pieces == 1
        factors = (1,) if are_independent else PENALTY_FACTORS
        ridges, start = [], 0
        for _, together in groupby(self._views, lambda view: _FITTED_TOGETHER.get(view.kind, view.kind)):
            views = list(together)
            stop = start + sum(view.size for view in views)
            ridge = ViewRidge(values[:, start:stop], views, blocks)
            ridges.append(ridge.fit(targets, folds, factors, self.rounds))
            start = stop
        return ridges


def _stack(predictions: Tensor, targets: Tensor, pieces: float) -> Tensor:
    """Non-negative least-squares weights of `predictions`, `(n_members, n)`, for targets of about unit variance.

    Each member's correlation with the targets first loses one standard error, so that most chance hits get no weight.
    That error is larger where several `pieces` stem from one trial.
    """
    sizes = predictions.norm(dim=1).clamp_min(1e-12)
    units = predictions / sizes[:, None]
    root = torch.linalg.cholesky(units @ units.T + 1e-6 * torch.eye(len(units)))
    wanted = torch.linalg.solve(root, units @ targets - pieces**0.5)
    return torch.from_numpy(nnls(root.T.numpy(), wanted.numpy(), maxiter=1000)[0]) / sizes


def _shares(ridges: list[ViewRidge], members: Tensor, targets: Tensor, pieces: float) -> dict[str, float]:
    """What each kind adds to the kinds before it, as a share of all that the held-out predictions explain.

    The convolutions see power and waveforms too. They come last, so that the simpler account gets the credit.
    """
    parts: dict[str, float] = {}
    before = 0.0
    n_factors = len(members) // len(ridges)
    for count, ridge in enumerate(ridges, 1):
        so_far = members[: count * n_factors]
        weights = _stack(so_far, targets.flatten(), pieces)
        predicted = weights @ so_far
        explained = max(before, float(predicted @ (2 * targets.flatten() - predicted)))
        agreements = {}
        for kind, scores in ridge.held_out.items():
            own = torch.tensordot(weights[-n_factors:], scores, 1)
            agreements[kind] = max(0.0, float((_by_trial(own, len(targets)) * targets).sum()))
        for kind, share in _normalised(agreements).items():
            parts[kind] = share * (explained - before)
        before = explained
    return _normalised(parts)


def _normalised(parts: dict[str, float]) -> dict[str, float]:
    total = sum(parts.values()) or 1
    return {kind: part / total for kind, part in parts.items()}


def _by_trial(scores: Tensor, n_trials: int) -> Tensor:
    """The mean over each trial's windows of `(..., n_windows, n_classes)`."""
    return scores.unflatten(-2, (n_trials, -1)).mean(dim=-2)
