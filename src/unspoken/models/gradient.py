"""Models that Lightning trains by gradient descent."""

from collections.abc import Callable
from math import cos, inf, pi
from typing import Any, Literal

import torch
from lightning import Callback
from torch import Tensor
from torch.nn import functional

from unspoken.callbacks.batchnorm import SettleBatchNorm
from unspoken.callbacks.building import callbacks_of
from unspoken.callbacks.early_stopping import MONITORS, EarlyStoppingAtBest, Monitor
from unspoken.callbacks.resume import SeedEachEpoch
from unspoken.datamodules.batches import Batch, Examples
from unspoken.errors import listing, require
from unspoken.models.base import TrialClassifier


class GradientClassifier(TrialClassifier):
    """The base of the models that learn by gradient descent, on the cross-entropy of each example.

    It logs `train_loss`, `val_loss`, `val_accuracy` and `val_balanced_accuracy`, stops early by `monitor` and
    `patience`, and ends on its best epoch. A subclass implements `build_classifier` and `classify`.

    Args:
        lr: The learning rate; with a schedule, its peak.
        weight_decay: The L2 penalty, or AdamW's decoupled decay.
        monitor: The validation score that picks the best epoch; null to keep the last.
        patience: Stop after this many epochs without a better score; null to train to the end.
        optimizer: `adam`, `adamw` or `adadelta`.
        schedule: A `constant` rate, or `one_cycle`: up over the first fifth of the trainer's steps, then down to zero.
        label_smoothing: The share of each label that is spread over all classes.
        **kwargs: The arguments of `TrialClassifier`.

    Example:
        >>> class Linear(GradientClassifier):
        ...     def build_classifier(self, spec):
        ...         self.head = torch.nn.Linear(math.prod(spec.shape), len(spec.layout.classes))
        ...
        ...     def classify(self, embedded):
        ...         return self.head(embedded.flatten(1))
        >>> model = Linear(transform="tangent", lr=0.01)
        >>> Trainer(max_epochs=2).fit(model, Covariances(dataset=Simulated(n_subjects=1, n_channels=4)))
        >>> model.head.weight.shape
        torch.Size([2, 10])
    """

    learns_by_gradient = True

    def __init__(
        self,
        lr: float = 1e-3,
        weight_decay: float = 0.0,
        monitor: Monitor | None = "val_loss",
        patience: int | None = 30,
        *,
        optimizer: Literal["adam", "adamw", "adadelta"] = "adam",
        schedule: Literal["constant", "one_cycle"] = "constant",
        label_smoothing: float = 0.0,
        **kwargs: Any,
    ) -> None:
        super().__init__(**kwargs)
        require(lr > 0, "model.lr", "above 0", lr)
        require(weight_decay >= 0, "model.weight_decay", "at least 0", weight_decay)
        require(monitor in (None, *MONITORS), "model.monitor", f"one of {listing(MONITORS)}, or null", monitor)
        require(optimizer in ("adam", "adamw", "adadelta"), "model.optimizer", "adam, adamw or adadelta", optimizer)
        require(schedule in ("constant", "one_cycle"), "model.schedule", "constant or one_cycle", schedule)
        require(0 <= label_smoothing < 1, "model.label_smoothing", "in [0, 1)", label_smoothing)
        self._optimizer, self._schedule, self._label_smoothing = optimizer, schedule, label_smoothing
        require(patience is None or patience >= 1, "model.patience", "at least 1, or null", patience)
        self.lr, self.weight_decay, self.monitor, self.patience = lr, weight_decay, monitor, patience
        # Set by fine-tuning: the learning rate of each parameter that will train at some point.
        self.learning_rates: dict[str, float] | None = None
        self._make_optimizer: Callable[..., torch.optim.Optimizer] | None = None
        self._make_scheduler: Callable[..., Any] | None = None
        self._losses: list[Tensor] = []

    @property
    def picks_an_epoch(self) -> bool:
        return bool(self.monitor or self.patience)

    def use_optimizer(self, optimizer: Any, scheduler: Any) -> None:
        """The commands' `--optimizer` and `--lr_scheduler`, as partial constructors or None."""
        self._make_optimizer, self._make_scheduler = optimizer, scheduler
        if optimizer:
            self.lr = optimizer.keywords.get("lr") or self.lr

    def skip_batch_hooks(self) -> None:
        """Does nothing: every step is one of Lightning's."""

    def configure_callbacks(self) -> list[Callback]:
        present = callbacks_of(self.trainer)
        needed = (EarlyStoppingAtBest(), SeedEachEpoch(), SettleBatchNorm(self._schedule == "one_cycle"))
        missing = [own for own in needed if not any(isinstance(callback, type(own)) for callback in present)]
        return [*super().configure_callbacks(), *missing]

    def fit_classifier(self, examples: Examples) -> None:
        """Nothing: the trainer does the work."""

    def make_trainable(self, names: list[str]) -> None:
        """Called before training with the names of all parameters that fine-tuning will change."""

    def loss(self, batch: Batch) -> Tensor:
        return functional.cross_entropy(
            self.logits(batch.inputs, batch.embedded), batch.labels, label_smoothing=self._label_smoothing
        )

    def backpropagation(self) -> Callable[[Batch], Tensor]:
        """A function that sets the parameters' gradients to a batch's, and gives its loss. Training does not use it."""

        def backpropagate(batch: Batch) -> Tensor:
            self.zero_grad()
            loss = self.loss(batch)
            loss.backward()
            return loss.detach()

        return backpropagate

    def training_step(self, batch: Batch, batch_idx: int) -> Tensor | None:
        loss = self.loss(self.as_batch(batch, training=True))
        self._losses.append(loss.detach())  # logged once an epoch: `self.log` would cost as much as a small step
        return loss

    def on_train_epoch_start(self) -> None:
        self._validation_scores = {}
        self._losses.clear()

    def on_train_epoch_end(self) -> None:
        if self._losses:
            self.log("train_loss", self.epoch_scores()["train_loss"], prog_bar=True)

    def epoch_scores(self) -> dict[str, float]:
        """The current epoch's mean training loss and, if it was validated, its validation scores."""
        loss = {"train_loss": float(torch.stack(self._losses).mean())} if self._losses else {}
        return loss | self._validation_scores

    def configure_optimizers(self) -> Any:
        optimizer = self.make_optimizer()
        if self._make_scheduler is None and self._schedule == "one_cycle":
            steps = self.trainer.estimated_stepping_batches
            require(0 <= steps < inf, "trainer.max_epochs or max_steps", "set for model.schedule=one_cycle", steps)
            scheduler = torch.optim.lr_scheduler.LambdaLR(optimizer, lambda step: _one_cycle(step, max(steps, 1)))
            return {"optimizer": optimizer, "lr_scheduler": {"scheduler": scheduler, "interval": "step"}}
        if self._make_scheduler is None:
            return optimizer
        scheduler = self._make_scheduler(optimizer)
        monitor = {"monitor": scheduler.monitor} if hasattr(scheduler, "monitor") else {}
        return {"optimizer": optimizer, "lr_scheduler": {"scheduler": scheduler, **monitor}}

    def make_optimizer(self) -> torch.optim.Optimizer:
        parameters = dict(self.named_parameters())
        rates = self.learning_rates or {name: self.lr for name, value in parameters.items() if value.requires_grad}
        groups = [
            {"params": [parameters[name] for name in rates if rates[name] == rate], "lr": rate}
            for rate in dict.fromkeys(rates.values())
        ]
        if self._make_optimizer:
            return self._make_optimizer(groups)
        if self._optimizer == "adadelta":
            return torch.optim.Adadelta(groups, eps=1e-8, weight_decay=self.weight_decay)
        # Lightning cannot clip the gradients of a fused optimiser under mixed precision.
        fused = self.device.type in ("cpu", "cuda") and not self.trainer.gradient_clip_val
        decoupled = self._optimizer == "adamw"
        return torch.optim.Adam(groups, weight_decay=self.weight_decay, decoupled_weight_decay=decoupled, fused=fused)


def _one_cycle(step: int, steps: float) -> float:
    """The share of the peak rate. Unlike PyTorch's OneCycleLR it holds no state, so a resumed fit may be longer."""
    rising = 0.2 * steps
    if step < rising:
        return min(1, (step + 1) / rising)
    fallen = min(1, (step - rising) / (steps - rising))
    return (1 + cos(pi * fallen)) / 2
