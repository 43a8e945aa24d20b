"""Early stopping that ends on the best epoch's weights."""

from typing import Any

from lightning import Callback, LightningModule, Trainer
from torch import Tensor

from unspoken.errors import UnspokenError
from unspoken.models.gradient import GradientClassifier


class KeepBest(Callback):
    """Keeps the best weights in memory, since writing a checkpoint takes longer than a small network's epoch.

    Without validation trials the last epoch counts as the best.
    """

    def __init__(self) -> None:
        self.best: tuple[float, float] | None = None
        self.best_epoch = 0
        self.weights: dict[str, Tensor] = {}
        self.history: list[dict[str, float]] = []

    def on_train_epoch_start(self, trainer: Trainer, model: LightningModule) -> None:
        self.history.append({"epoch": trainer.current_epoch})

    def on_train_epoch_end(self, trainer: Trainer, model: LightningModule) -> None:
        assert isinstance(model, GradientClassifier)
        scores = model.epoch_scores()
        self.history[-1].update(scores)
        if scores["train_loss"] != scores["train_loss"]:
            if not self.weights:
                raise UnspokenError("The training loss became NaN. Lower model.lr, or set data.scaling.")
            trainer.should_stop = True
        elif model.monitor in scores:
            # Accuracy on a few trials ties often; the loss settles those ties.
            sign = 1 if model.monitor == "val_loss" else -1
            score = trainer.strategy.broadcast((sign * scores[model.monitor], scores["val_loss"]))
            if self.best is None or score < self.best:
                self.best, self.best_epoch = score, trainer.current_epoch
                self.weights = {key: value.detach().clone() for key, value in model.state_dict().items()}
            elif model.patience and trainer.current_epoch - self.best_epoch >= model.patience:
                trainer.should_stop = True

    def on_train_end(self, trainer: Trainer, model: LightningModule) -> None:
        if self.weights:
            model.load_state_dict(self.weights)

    def state_dict(self) -> dict[str, Any]:
        return {key: getattr(self, key) for key in ("best", "best_epoch", "weights", "history")}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        vars(self).update(state_dict)
