"""The loss that a model learns by: cross-entropy with or without class weights, or the user's own."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal

import torch
from torch import Tensor, nn
from torch.nn import functional

from unspoken.config import import_callable
from unspoken.errors import UnspokenError, listing, require

Loss = Callable[[Tensor, Tensor], Any]  # with Tensor, the parser would want the function annotated
ClassWeight = Literal["balanced"] | list[float] | dict[str, float]


class Objective:
    """Call it on logits `(n, n_classes)` and labels. It is no module of the model, so no checkpoint holds it."""

    def __init__(self, loss: Loss | str | None, class_weight: ClassWeight | None, label_smoothing: float) -> None:
        require(0 <= label_smoothing < 1, "model.label_smoothing", "in [0, 1)", label_smoothing)
        self.own_loss = _own_loss(loss)
        if self.own_loss is not None and class_weight is not None:
            raise UnspokenError("model.class_weight weighs the cross-entropy. Give model.loss the weights itself.")
        self.class_weight = class_weight
        self.label_smoothing = label_smoothing
        self.weights: Tensor | None = None

    def weigh(self, classes: Sequence[str], counts: Tensor) -> None:
        """`counts` says how often the training batches show each class."""
        given = self.class_weight
        if given is None:
            return
        if isinstance(given, str):
            self.weights = counts.sum() / (len(classes) * counts.clamp_min(1))
            return
        if isinstance(given, Mapping):
            by_name = {str(name): weight for name, weight in given.items()}
            is_known = set(by_name) <= set(classes)
            require(is_known, "The keys of model.class_weight", f"among the classes {listing(classes)}", list(by_name))
            given = [by_name.get(name, 1.0) for name in classes]
        is_valid = len(given) == len(classes) and all(0 < weight < torch.inf for weight in given)
        require(is_valid, "model.class_weight", f"a number above 0 for each of {listing(classes)}", self.class_weight)
        self.weights = torch.as_tensor(given, dtype=torch.float32)

    def move_to(self, device: torch.device) -> None:
        if self.weights is not None:
            self.weights = self.weights.to(device)
        if isinstance(self.own_loss, nn.Module):
            self.own_loss.to(device)

    def __call__(self, logits: Tensor, labels: Tensor) -> Tensor:
        if self.own_loss is None:
            return functional.cross_entropy(logits, labels, self.weights, label_smoothing=self.label_smoothing)
        loss = self.own_loss(logits, labels)
        if not isinstance(loss, Tensor) or not loss.is_floating_point():
            raise UnspokenError(f"model.loss must return a tensor of real numbers, but returned {loss!r:.60}.")
        return loss.mean()


def _own_loss(loss: Loss | str | None) -> Loss | None:
    if isinstance(loss, str):
        loss = import_callable(loss, "model.loss")
    if isinstance(loss, type):
        loss = loss()
    require(loss is None or callable(loss), "model.loss", "a module or a function of logits and labels", loss)
    if isinstance(loss, nn.Module) and any(parameter.requires_grad for parameter in loss.parameters()):
        raise UnspokenError(
            "model.loss has parameters of its own, which would not be trained. Write a LightningModule that holds it."
        )
    return loss
