"""Layers that exist by the time other callbacks look for them."""

from typing import Protocol, runtime_checkable

from lightning import Callback, LightningModule, Trainer
from lightning.pytorch.callbacks import Checkpoint, EarlyStopping, ProgressBar


@runtime_checkable
class BuiltFromData(Protocol):
    def set_up_early(self) -> None: ...


class BuildFirst(Callback):
    """Sets the model up ahead of the other callbacks.

    Lightning sets callbacks up before the model, which has no layers until then. Weight averaging would copy an empty
    model and average nothing, and pruning or freezing would find nothing to act on.
    """

    def setup(self, trainer: Trainer, model: LightningModule, stage: str) -> None:
        if stage == "fit" and isinstance(model, BuiltFromData) and any(map(_may_need_layers, callbacks_of(trainer))):
            model.set_up_early()


def callbacks_of(trainer: Trainer) -> list[Callback]:
    """`Trainer.callbacks` is documented, but has no type."""
    return trainer.callbacks  # type: ignore[attr-defined]


def _may_need_layers(callback: Callback) -> bool:
    is_known = isinstance(callback, Checkpoint | EarlyStopping | ProgressBar)
    is_ours = type(callback).__module__.startswith("unspoken.")
    has_setup = type(callback).setup is not Callback.setup
    return has_setup and not is_known and not is_ours
