"""Layers that exist by the time other callbacks look for them."""

from typing import Any

from lightning import Callback, Trainer
from lightning.pytorch.callbacks import Checkpoint, EarlyStopping, ProgressBar
from lightning.pytorch.utilities.model_helpers import is_overridden


class BuildFirst(Callback):
    """Sets the model up ahead of the other callbacks.

    Lightning sets callbacks up before the model, which has no layers until then. Weight averaging would copy an empty
    model and average nothing, and pruning or freezing would find nothing to act on.
    """

    def setup(self, trainer: Trainer, model: Any, stage: str) -> None:
        if stage == "fit" and any(map(_may_need_layers, trainer.callbacks)):  # type: ignore[attr-defined]
            model.setup(stage)
            model.is_set_up = True


def _may_need_layers(callback: Callback) -> bool:
    is_known = isinstance(callback, Checkpoint | EarlyStopping | ProgressBar)
    is_ours = type(callback).__module__.startswith("unspoken.")
    return is_overridden("setup", callback) and not is_known and not is_ours
