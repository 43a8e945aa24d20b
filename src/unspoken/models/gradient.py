"""Models that Lightning trains by gradient descent."""

from typing import Any, Literal

import torch
from torch import Tensor
from torch.nn import functional
from torchmetrics.functional.classification import multiclass_accuracy

from unspoken.datamodules.batches import Batch, Examples
from unspoken.errors import require
from unspoken.models.base import TrialClassifier


class _CpuAdam(torch.optim.Adam):
    def _accelerator_graph_capture_health_check(self) -> None:
        """Where there is no GPU, PyTorch would look for its driver again at every step."""


class GradientClassifier(TrialClassifier):
    """Adam on the cross-entropy of each example. Validation is scored by trial.

    Args:
        lr: Adam's learning rate.
        weight_decay: The L2 penalty.
        monitor: The validation score that picks the best epoch.
        patience: Stop after this many epochs without a better score; null to train to the end.
    """

    def __init__(
        self,
        lr: float = 1e-3,
        weight_decay: float = 0.0,
        monitor: Literal["val_loss", "val_accuracy", "val_balanced_accuracy"] = "val_loss",
        patience: int | None = 30,
        **kwargs: Any,
    ) -> None:
        super().__init__(**kwargs)
        require(lr > 0, "model.lr", "above 0", lr)
        require(weight_decay >= 0, "model.weight_decay", "at least 0", weight_decay)
        require(patience is None or patience >= 1, "model.patience", "at least 1, or null", patience)
        self.lr, self.weight_decay, self.monitor, self.patience = lr, weight_decay, monitor, patience
        # Set by fine-tuning: the learning rate of each parameter that will train at some point.
        self.learning_rates: dict[str, float] | None = None
        self.logs = True  # switched off where no logger or callback listens: it takes as long as a small epoch
        self._validation_scores: dict[str, float] = {}
        self._losses: list[Tensor] = []
        self._validated: list[tuple[Tensor, Tensor]] = []

    def __setattr__(self, name: str, value: Any) -> None:
        if name == "_current_fx_name":  # Lightning sets it some forty times a step, and `Module` is slow about it
            vars(self)[name] = value
        else:
            super().__setattr__(name, value)

    def fit_classifier(self, examples: Examples) -> None:
        """Nothing: the trainer does the work."""

    def make_trainable(self, names: list[str]) -> None:
        """Called before training with the names of all parameters that fine-tuning will change."""

    def loss(self, batch: Batch) -> Tensor:
        return functional.cross_entropy(self.logits(batch.inputs, batch.embedded), batch.labels)

    def training_step(self, batch: Batch, batch_idx: int) -> Tensor:
        loss = self.loss(batch)
        self._losses.append(loss.detach())  # logged once an epoch: `self.log` would cost as much as a small step
        return loss

    def validation_step(self, batch: Batch, batch_idx: int) -> None:
        self._validated.append((self.predict_step(batch), batch.labels))

    def on_validation_epoch_end(self) -> None:
        probabilities, labels = (torch.cat(parts) for parts in zip(*self._validated, strict=True))
        self._validated.clear()
        predicted, n_classes = probabilities.argmax(dim=1), probabilities.shape[1]
        recalls = multiclass_accuracy(predicted, labels, n_classes, average="none", validate_args=False)
        self._validation_scores = {
            "val_loss": float(functional.nll_loss(probabilities.clamp_min(1e-12).log(), labels)),
            "val_accuracy": float(multiclass_accuracy(predicted, labels, n_classes, "micro", validate_args=False)),
            "val_balanced_accuracy": float(recalls[labels.unique()].mean()),
        }
        if self.logs:
            self.log_dict(self._validation_scores)

    def on_train_epoch_start(self) -> None:
        self._validation_scores = {}
        self._losses.clear()

    def on_train_epoch_end(self) -> None:
        if self.logs:
            self.log("train_loss", self.epoch_scores()["train_loss"])

    def epoch_scores(self) -> dict[str, float]:
        """The current epoch's mean training loss and, if it was validated, its validation scores."""
        return {"train_loss": float(torch.stack(self._losses).mean()), **self._validation_scores}

    def configure_optimizers(self) -> torch.optim.Optimizer:
        parameters = dict(self.named_parameters())
        rates = self.learning_rates or {name: self.lr for name, value in parameters.items() if value.requires_grad}
        groups = [
            {"params": [parameters[name] for name in rates if rates[name] == rate], "lr": rate}
            for rate in dict.fromkeys(rates.values())
        ]
        # Lightning cannot clip the gradients of a fused optimiser under mixed precision.
        fused = self.device.type in ("cpu", "cuda") and not self.trainer.gradient_clip_val
        return (_CpuAdam if self.device.type == "cpu" else torch.optim.Adam)(
            groups, weight_decay=self.weight_decay, fused=fused
        )
