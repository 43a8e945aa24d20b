"""Models that Lightning trains by gradient descent."""

import logging
from collections.abc import Callable
from functools import cache, partial
from math import cos, inf, pi
from typing import Any, ClassVar, Literal

import torch
from lightning import Callback
from lightning.pytorch.cli import LRSchedulerCallable, OptimizerCallable
from torch import Tensor, nn
from torch.optim.lr_scheduler import LambdaLR, ReduceLROnPlateau

from unspoken.callbacks.batchnorm import SettleBatchNorm
from unspoken.callbacks.building import callbacks_of
from unspoken.callbacks.early_stopping import EarlyStoppingAtBest, Monitor
from unspoken.callbacks.finetuning import FineTuning
from unspoken.callbacks.resume import SeedEachEpoch
from unspoken.config import import_callable
from unspoken.datamodules.batches import Batch, Examples
from unspoken.errors import require
from unspoken.models.base import TrialClassifier
from unspoken.models.epoch_metrics import EpochMetrics, Metrics
from unspoken.models.objective import ClassWeight, Loss, Objective

_log = logging.getLogger(__name__)
_OPTIMIZERS = ("adam", "adamw", "adadelta")


class GradientClassifier(TrialClassifier):
    """The base of the models that learn by gradient descent, on the cross-entropy of each example.

    It logs `train_loss`, `train_accuracy`, `val_loss`, `val_accuracy` and `val_balanced_accuracy`, stops early by
    `monitor` and `patience`, and ends on its best epoch. A subclass implements `build_classifier` and `classify`.

    Args:
        lr: The learning rate; with a schedule, its peak.
        weight_decay: The L2 penalty, or AdamW's decoupled decay.
        monitor: The validation score that picks the best epoch; null to keep the last.
        patience: Stop after this many epochs without a better score, or without `monitor` a lower `val_loss`; null to
            train to the end.
        optimizer: `adam`, `adamw` or `adadelta`. Or an optimiser's class, which is given `lr` and `weight_decay`. Or a
            function from parameters to an optimiser, which in a config is a `class_path`; it then sets those itself.
        schedule: A `constant` rate, or `one_cycle`: up over the first fifth of the trainer's steps, then down to zero.
        label_smoothing: The share of each label that is spread over all classes.
        scheduler: A function from the optimiser to a scheduler, in the place of `schedule`. It steps once an epoch,
            unless the function returns Lightning's dict with another `interval`.
        class_weight: The weight of each class in the cross-entropy: a list, a mapping from some classes' names, or
            `balanced`, which makes all classes count equally in the training batches.
        loss: A module or a function of logits and labels, in the place of the cross-entropy. `val_loss` stays the
            cross-entropy of the trials.
        metrics: Further metrics of torchmetrics, alone, in a list or by name. Each is logged as `train_NAME` over
            examples, and as `val_NAME` and `test_NAME` over trials.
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
    takes_rates: ClassVar[bool] = True  # whether its optimiser follows `lr` and `learning_rates`
    training_only: ClassVar = ("optimizer", "scheduler", "loss", "metrics")

    def __init__(
        self,
        lr: float = 1e-3,
        weight_decay: float = 0.0,
        monitor: Monitor | None = "val_loss",
        patience: int | None = 30,
        *,
        optimizer: Literal["adam", "adamw", "adadelta"] | OptimizerCallable = "adam",
        schedule: Literal["constant", "one_cycle"] = "constant",
        label_smoothing: float = 0.0,
        scheduler: LRSchedulerCallable | None = None,
        class_weight: ClassWeight | None = None,
        loss: nn.Module | Loss | None = None,
        metrics: Metrics | None = None,
        **kwargs: Any,
    ) -> None:
        super().__init__(**kwargs)
        require(lr > 0, "model.lr", "above 0", lr)
        require(weight_decay >= 0, "model.weight_decay", "at least 0", weight_decay)
        require(patience is None or patience >= 1, "model.patience", "at least 1, or null", patience)
        self.lr, self.weight_decay = lr, weight_decay
        self.monitor, self.patience = monitor, patience
        self._optimizer, self._schedule = optimizer, schedule
        self.objective = Objective(loss, class_weight, label_smoothing)
        self._epoch_metrics = EpochMetrics(metrics)
        # Set by fine-tuning: the learning rate of each parameter that will train at some point.
        self.learning_rates: dict[str, float] | None = None
        self._make_optimizer: Callable[..., torch.optim.Optimizer] | None = None
        self._make_scheduler: Callable[..., Any] | None = None
        self.use_optimizer(None if optimizer in _OPTIMIZERS else optimizer, scheduler)
        if loss is not None and label_smoothing:
            _warn_once("model.label_smoothing has no effect beside model.loss.")

    @property
    def picks_an_epoch(self) -> bool:
        return bool(self.monitor or self.patience)

    def use_optimizer(self, optimizer: Any, scheduler: Any) -> None:
        """Take functions that make an optimiser or a scheduler, as `--optimizer` gives them. None changes nothing."""
        if isinstance(optimizer, str):
            optimizer = import_callable(optimizer, "model.optimizer")
        if isinstance(scheduler, str):
            scheduler = import_callable(scheduler, "model.scheduler")
        require(scheduler is None or callable(scheduler), "model.scheduler", "a function of the optimiser", scheduler)
        if isinstance(optimizer, type):
            optimizer = partial(optimizer, lr=self.lr)
            if self.weight_decay:
                optimizer = partial(optimizer, weight_decay=self.weight_decay)
        if optimizer:
            self._make_optimizer = optimizer
            self.lr = getattr(optimizer, "keywords", {}).get("lr") or self.lr
        if scheduler:
            self._make_scheduler = scheduler

    def skip_batch_hooks(self) -> None:
        """Does nothing: every step is one of Lightning's."""

    def weigh_classes(self, counts: Tensor) -> None:
        self.objective.weigh(self.spec.layout.classes, counts)

    def configure_callbacks(self) -> list[Callback]:
        present = callbacks_of(self.trainer)
        if self._make_optimizer and any(isinstance(callback, FineTuning) for callback in present):
            # Fine-tuning sets its rates relative to the model's, which only the optimiser knows.
            self.lr = self._make_optimizer([nn.Parameter(torch.zeros(1, 1))]).defaults.get("lr", self.lr)
        needed = (EarlyStoppingAtBest(), SeedEachEpoch(), SettleBatchNorm(self._schedule == "one_cycle"))
        missing = [own for own in needed if not any(isinstance(callback, type(own)) for callback in present)]
        return [*super().configure_callbacks(), *missing]

    def fit_classifier(self, examples: Examples) -> None:
        """Nothing: the trainer does the work."""

    def make_trainable(self, names: list[str]) -> None:
        """Called before training with the names of all parameters that fine-tuning will change."""

    def loss(self, batch: Batch) -> Tensor:
        logits = self.logits(batch.inputs, batch.embedded)
        self._epoch_metrics.add_examples(logits, batch.labels)
        return self.objective(logits, batch.labels)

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
        self._epoch_metrics.add_loss(loss)
        return loss

    def on_train_start(self) -> None:
        self.objective.move_to(self.device)

    def on_train_epoch_start(self) -> None:
        self._validation_scores = {}
        self._epoch_metrics.reset()

    def on_train_epoch_end(self) -> None:
        self.log_dict(self._epoch_metrics.of_training(), prog_bar=True)

    def epoch_scores(self) -> dict[str, float]:
        """The current epoch's training scores and, if it was validated, its validation scores."""
        return self._epoch_metrics.of_training() | self._validation_scores

    def further_scores(self, probabilities: Tensor, labels: Tensor) -> dict[str, float]:
        return self._epoch_metrics.of_users(probabilities, labels)

    def configure_optimizers(self) -> Any:
        optimizer = self.make_optimizer()
        if self._make_scheduler:
            return {"optimizer": optimizer, "lr_scheduler": self._users_scheduler(self._make_scheduler(optimizer))}
        if self._schedule == "constant":
            return optimizer
        steps = self.trainer.estimated_stepping_batches
        require(0 <= steps < inf, "trainer.max_epochs or max_steps", "set for model.schedule=one_cycle", steps)
        scheduler = LambdaLR(optimizer, lambda step: _one_cycle(step, max(steps, 1)))
        return {"optimizer": optimizer, "lr_scheduler": {"scheduler": scheduler, "interval": "step"}}

    def make_optimizer(self) -> torch.optim.Optimizer:
        trained: list[Any] = [parameter for parameter in self.parameters() if parameter.requires_grad]
        if rates := self.learning_rates:
            parameters = dict(self.named_parameters())
            trained = [
                {"params": [parameters[name] for name in rates if rates[name] == rate], "lr": rate}
                for rate in dict.fromkeys(rates.values())
            ]
        if self._make_optimizer:
            return self._make_optimizer(trained)
        if self._optimizer == "adadelta":
            return torch.optim.Adadelta(trained, self.lr, eps=1e-8, weight_decay=self.weight_decay)
        # Lightning cannot clip the gradients of a fused optimiser under mixed precision.
        fused = self.device.type in ("cpu", "cuda") and not self.trainer.gradient_clip_val
        decoupled = self._optimizer == "adamw"
        return torch.optim.Adam(
            trained, self.lr, weight_decay=self.weight_decay, decoupled_weight_decay=decoupled, fused=fused
        )

    def _users_scheduler(self, scheduler: Any) -> dict[str, Any]:
        if isinstance(scheduler, dict):
            return scheduler
        if hasattr(scheduler, "monitor"):
            return {"scheduler": scheduler, "monitor": scheduler.monitor}
        if isinstance(scheduler, ReduceLROnPlateau):
            return {"scheduler": scheduler, "monitor": {"min": "val_loss", "max": "val_accuracy"}[scheduler.mode]}
        return {"scheduler": scheduler}


@cache
def _warn_once(message: str) -> None:
    """Each fold makes a model. It is no error, since a method's file may well hold the idle setting."""
    _log.warning(message)


def _one_cycle(step: int, steps: float) -> float:
    """The share of the peak rate. Unlike PyTorch's OneCycleLR it holds no state, so a resumed fit may be longer."""
    rising = 0.2 * steps
    if step < rising:
        return min(1, (step + 1) / rising)
    fallen = min(1, (step - rising) / (steps - rising))
    return (1 + cos(pi * fallen)) / 2
