"""Early stopping that ends on the best epoch's weights."""

import logging
from math import isnan
from typing import Any, Literal, Protocol, runtime_checkable

from lightning import Callback, LightningModule, Trainer
from lightning.pytorch.callbacks import (
    EarlyStopping,
    ModelCheckpoint,
    ModelPruning,
    StochasticWeightAveraging,
    WeightAveraging,
)
from torch import Tensor

from unspoken.arguments import ChecksChoices
from unspoken.callbacks.building import callbacks_of
from unspoken.datamodules.learner import Learner
from unspoken.errors import UnspokenError, require

_log = logging.getLogger(__name__)

Monitor = Literal["val_loss", "val_accuracy", "val_balanced_accuracy"]
MONITORS = ("val_loss", "val_accuracy", "val_balanced_accuracy")
_SET_THE_WEIGHTS = (WeightAveraging, StochasticWeightAveraging, ModelPruning)


@runtime_checkable
class ScoredByEpoch(Protocol):
    """A model that learns over epochs, and says which score should choose among them."""

    monitor: Monitor | None
    patience: int | None

    def epoch_scores(self) -> dict[str, float]: ...


class EarlyStoppingAtBest(ChecksChoices, Callback):
    """Stops when the validation score no longer improves, and leaves the model with its best epoch's weights.

    Every `GradientClassifier` brings one along, set by its `monitor` and `patience`. Give a `Trainer` your own to
    overrule those or to read the results. The weights are kept in memory, since writing a checkpoint takes longer than
    a small network's epoch. The last epoch counts as the best without validation trials, and if
    the model's `monitor` is None and this callback has no settings of its own. Beside Lightning's
    weight averaging or pruning it only stops, and leaves the final weights to them.

    Args:
        monitor: The score, counted by trial; by default the model's. The loss settles ties of accuracy.
        patience: Stop after this many epochs without a better score; by default the model's.

    Attributes:
        best_epoch: The epoch, from 0, whose weights the model ends with.
        history: Each epoch's training loss and validation scores.

    Example:
        >>> stopping = EarlyStoppingAtBest("val_loss", patience=2)
        >>> data = RawWindows(dataset=Simulated(n_subjects=1, strength=0))
        >>> Trainer(max_epochs=50, callbacks=[stopping]).fit(Network("mlp"), data)
        >>> len(stopping.history) == stopping.best_epoch + 3
        True
    """

    best: tuple[float, float] | None
    best_epoch: int
    improved_at: int
    weights: dict[str, Tensor]
    history: list[dict[str, float]]

    def __init__(self, monitor: Monitor | None = None, patience: int | None = None) -> None:
        require(patience is None or patience >= 1, "patience", "at least 1", patience)
        self.monitor, self.patience = monitor, patience
        self._forget()

    def setup(self, trainer: Trainer, model: LightningModule, stage: str) -> None:
        if stage == "fit" and trainer.global_step == 0:  # one callback may serve many trainers
            self._forget()

    def on_train_epoch_end(self, trainer: Trainer, model: LightningModule) -> None:
        scores, epoch = scores_of_epoch(trainer, model), trainer.current_epoch
        if scores is not None:
            self.history.append({"epoch": epoch, **scores})
        if scores is None or not isinstance(model, ScoredByEpoch):
            return
        patience = self.patience or model.patience
        monitor = self.monitor or model.monitor or "val_loss"
        keeps_best = bool(self.monitor or self.patience or model.monitor)
        if isnan(scores.get("train_loss", 0)):
            if not self.weights:
                raise UnspokenError("The training loss became NaN. Lower model.lr, or set data.scaling.")
            trainer.should_stop = True
            return
        if self.best is None or not keeps_best:
            self.best_epoch = epoch
        if monitor not in scores:
            return
        sign = 1 if monitor == "val_loss" else -1
        score = trainer.strategy.broadcast((sign * scores[monitor], scores["val_loss"]))
        if self.best is None or score < self.best:
            self.best, self.improved_at = score, epoch
            if keeps_best:
                self.best_epoch = epoch
                self.weights = {key: value.detach().clone() for key, value in model.state_dict().items()}
        elif patience and epoch - self.improved_at >= patience:
            trainer.should_stop = True

    def on_train_end(self, trainer: Trainer, model: LightningModule) -> None:
        if self.weights and not any(isinstance(each, _SET_THE_WEIGHTS) for each in callbacks_of(trainer)):
            model.load_state_dict(self.weights)

    def state_dict(self) -> dict[str, Any]:
        return {key: getattr(self, key) for key in ("best", "best_epoch", "improved_at", "weights", "history")}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        vars(self).update({"improved_at": state_dict["best_epoch"]} | state_dict)  # not every file has it

    def _forget(self) -> None:
        self.best = None
        self.best_epoch = self.improved_at = 0
        self.weights, self.history = {}, []


def scores_of_epoch(trainer: Trainer, model: LightningModule) -> dict[str, float] | None:
    """Of a user's own LightningModule, the numbers that it has logged. None for a model that has no epochs."""
    if isinstance(model, ScoredByEpoch):
        return model.epoch_scores()
    if isinstance(model, Learner):
        return None
    return {name: float(value) for name, value in trainer.callback_metrics.items() if value.numel() == 1}


def stop_monitoring_validation(trainer: Trainer) -> None:
    """Without validation trials, Lightning's `EarlyStopping` would fail and its `ModelCheckpoint` save nothing."""
    watching = [
        callback
        for callback in callbacks_of(trainer)
        if (isinstance(callback, EarlyStopping | ModelCheckpoint) and callback.monitor in MONITORS)
        or (isinstance(callback, EarlyStoppingAtBest) and (callback.monitor or callback.patience))
    ]
    for callback in watching:
        if isinstance(callback, ModelCheckpoint):
            callback.monitor = None
        elif isinstance(callback, EarlyStopping):
            callback.strict = False
    if watching:
        _log.warning(
            "There are no validation trials (data.val_fraction), so %s cannot choose an epoch. The last one counts.",
            " and ".join(type(callback).__name__ for callback in watching),
        )
