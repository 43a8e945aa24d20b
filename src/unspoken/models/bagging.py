"""Bagged one-hidden-layer MLPs (Singh and Gumaste 2020), trained as one batched network."""

from math import log, prod, sqrt
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn import functional

from unspoken.datamodules.batches import Batch, Examples, InputSpec
from unspoken.errors import require
from unspoken.models.gradient import GradientClassifier
from unspoken.networks.groups import layer_groups
from unspoken.networks.speedups.backbone import Precision, has_bfloat16


class _BatchedLinear(nn.Module):
    """One dense layer for each member, initialised as scikit-learn's."""

    def __init__(self, members: int, before: int, after: int) -> None:
        super().__init__()
        bound = sqrt(6 / (before + after))
        self.weight = nn.Parameter(torch.empty(members, after, before).uniform_(-bound, bound))
        self.bias = nn.Parameter(torch.empty(members, after, 1).uniform_(-bound, bound))

    def forward(self, inputs: Tensor) -> Tensor:
        """`(members, before, n)` to `(members, after, n)`."""
        return torch.baddbmm(self.bias.to(inputs.dtype), self.weight.to(inputs.dtype), inputs)


class BaggedMLP(GradientClassifier):
    """Bagged MLPs with one hidden layer, after Singh and Gumaste (2020), on examples of any shape.

    Each member learns from its own bootstrap sample of the trials; their probabilities are averaged.

    Args:
        members: The number of MLPs.
        hidden: The width of each one's hidden layer.
        precision: Of the products in training. `auto` takes bfloat16 if the hardware has it.
        **kwargs: The arguments of `GradientClassifier`.

    Example:
        >>> model = BaggedMLP(members=10, transform="tangent", lr=0.01)
        >>> data = Covariances(dataset=Simulated(n_subjects=1, n_channels=6, strength=3))
        >>> Trainer(max_epochs=20).fit(model, data)
        >>> Trainer().test(model, data, verbose=False)[0]["test_balanced_accuracy"] > 0.8
        True
    """

    def __init__(self, members: int = 100, hidden: int = 100, precision: Precision = "auto", **kwargs: Any) -> None:
        super().__init__(**kwargs)
        require(members >= 1, "model.members", "at least 1", members)
        require(hidden >= 1, "model.hidden", "at least 1", hidden)
        self.members, self.hidden, self.precision = members, hidden, precision
        self.draws: Tensor
        self.register_buffer("draws", torch.zeros(members, 0), persistent=False)

    def build_classifier(self, spec: InputSpec) -> None:
        self.dense = _BatchedLinear(self.members, prod(spec.shape), self.hidden)
        self.head = _BatchedLinear(self.members, self.hidden, len(spec.layout.classes))

    def fit_classifier(self, examples: Examples) -> None:
        """Draw the bootstrap samples: how often each member sees each trial."""
        drawn = torch.randint(len(examples), (self.members, len(examples)))
        self.draws = torch.zeros(drawn.shape).scatter_add_(1, drawn, torch.ones(drawn.shape))

    def classify(self, embedded: Tensor) -> Tensor:
        logits = self._member_logits(embedded.flatten(1).T.expand(self.members, -1, -1))
        return (logits.log_softmax(dim=1).logsumexp(dim=0) - log(self.members)).T

    def loss(self, batch: Batch) -> Tensor:
        inputs = (batch.inputs if batch.embedded else self.embed(batch.inputs)).flatten(1)
        # A third of the trials are not in a member's sample; leaving them out saves that much work.
        draws = self.draws[:, batch.rows % self.draws.shape[1]]  # a plain loader's rows are hashes
        weights, drawn = draws.topk(max(1, int((draws > 0).sum(dim=1).max())), dim=1, sorted=False)
        if self.precision == "bfloat16" or (self.precision == "auto" and has_bfloat16(self.device)):
            inputs = inputs.bfloat16()
        logits = self._member_logits(inputs[drawn].mT).float()
        labels = batch.labels[drawn]
        self._epoch_metrics.add_examples(logits.mT[weights > 0], labels[weights > 0])
        if self.objective.own_loss is not None:  # it takes no weights, so an example is repeated as it was drawn
            repeats = weights.flatten().long()
            examples = logits.mT.flatten(0, 1).repeat_interleave(repeats, dim=0)
            return self.objective(examples, labels.flatten().repeat_interleave(repeats))
        if self.objective.weights is not None:
            weights = weights * self.objective.weights[labels] / self.objective.weights.min()
        smoothing = self.objective.label_smoothing
        losses = functional.cross_entropy(logits, labels, reduction="none", label_smoothing=smoothing)
        return ((losses * weights).sum(dim=1) / weights.sum(dim=1).clamp_min(1)).mean()

    def make_optimizer(self) -> torch.optim.Optimizer:
        optimizer = super().make_optimizer()
        # The loss is a mean over members, but each should learn as if alone.
        is_adam = isinstance(optimizer, torch.optim.Adam) and not optimizer.defaults["decoupled_weight_decay"]
        for group in optimizer.param_groups if is_adam else ():
            group["weight_decay"] /= self.members
            group["eps"] /= self.members
        return optimizer

    def layer_groups(self) -> dict[str, list[str]]:
        return layer_groups(self, self.head)

    def _member_logits(self, inputs: Tensor) -> Tensor:
        return self.head(self.dense(inputs).relu_())
