"""Ridge regression that learns how much each band's power and coupling deserve to count."""

from typing import Any

import torch
from torch import Tensor, nn

from unspoken.datamodules.batches import Examples, InputSpec
from unspoken.datamodules.multiview import View
from unspoken.errors import UnspokenError, require
from unspoken.models.base import TrialClassifier
from unspoken.networks.calibration import (
    balanced_weights,
    cross_entropy,
    inner_folds,
    inverse_temperature,
    pieces_per_group,
    row_groups,
    soft_targets,
)
from unspoken.networks.ridge import PENALTY_FACTORS, ViewRidge, subject_blocks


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
        n_classes = self.linear.out_features
        columns = torch.arange(vectors[0].numel()).view_as(vectors[0])
        by_view = [*columns[:, ~self._is_coupling], *columns[:, self._is_coupling]]
        views = [View("band", len(own)) for own in by_view]
        order = torch.cat(by_view)

        blocks = subject_blocks(examples.subjects.repeat(examples.n_views), labels)
        groups = row_groups(examples)
        pieces = pieces_per_group(examples.labels, groups)
        factors = PENALTY_FACTORS if len(blocks) > 1 or pieces > 1 else (1,)
        folds = inner_folds(examples.labels, examples.subjects, groups, self.for_new_subjects)
        targets = (nn.functional.one_hot(labels, n_classes).double() - 1 / n_classes) * n_classes**0.5
        ridge = ViewRidge(vectors.flatten(1)[:, order], views, blocks, balanced_weights(labels))
        ridge.fit(targets, folds.repeat_interleave(examples.n_views, dim=1), factors, self.rounds)

        truth = soft_targets(examples.labels, n_classes, pieces)
        held_out = ridge.predictions.unflatten(1, (len(examples), -1))
        multiples = [inverse_temperature(scores, truth) for scores in held_out]
        best = min(range(len(factors)), key=lambda at: cross_entropy(multiples[at] * held_out[at], truth))
        coefficients, intercepts = ridge.solution(multiples[best] * torch.eye(len(factors))[best])
        self.linear.weight[:, order] = coefficients
        self.linear.bias.copy_(intercepts)
