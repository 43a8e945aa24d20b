"""What lets an interrupted fit go on as if nothing had happened."""

import time
from collections.abc import Callable
from pathlib import Path

import torch
from lightning import Callback, LightningModule, Trainer

from unspoken.splits import derive_seed


class SeedEachEpoch(Callback):
    """Makes an epoch's randomness depend on its number alone, so no generator state needs saving."""

    def __init__(self) -> None:
        self.seed: int | None = None
        self._callers_state = torch.get_rng_state()

    def on_train_start(self, trainer: Trainer, model: LightningModule) -> None:
        partition = getattr(trainer.datamodule, "partition", None)  # type: ignore[attr-defined]
        self.seed, self._callers_state = partition.seed if partition else None, torch.get_rng_state()

    def on_train_end(self, trainer: Trainer, model: LightningModule) -> None:
        if self.seed is not None:  # or the program would draw the same numbers after each fit
            torch.set_rng_state(self._callers_state)

    def on_train_epoch_start(self, trainer: Trainer, model: LightningModule) -> None:
        if self.seed is None:
            return
        seed = derive_seed(self.seed, trainer.current_epoch)
        # `torch.manual_seed` also queues work for devices that are not in use, at a millisecond a call.
        (torch.default_generator.manual_seed if model.device.type == "cpu" else torch.manual_seed)(seed)


class SaveLast(Callback):
    """Saves the whole training state at the end of an epoch, at most once in `seconds`."""

    def __init__(self, path: Path, seconds: float) -> None:
        self.path, self.seconds = path, seconds
        self.saved_at = time.monotonic()

    def on_train_epoch_end(self, trainer: Trainer, model: LightningModule) -> None:
        due = trainer.strategy.broadcast(time.monotonic() - self.saved_at >= self.seconds)
        if due and not trainer.should_stop and trainer.current_epoch + 1 != trainer.max_epochs:
            trainer.save_checkpoint(self.path, weights_only=False)
            self.saved_at = time.monotonic()


class ReportProgress(Callback):
    """Tells `report` what share of the epochs is done."""

    def __init__(self, report: Callable[[float], None]) -> None:
        self.report = report

    def on_train_epoch_end(self, trainer: Trainer, model: LightningModule) -> None:
        if trainer.max_epochs and trainer.max_epochs > 0:
            self.report((trainer.current_epoch + 1) / trainer.max_epochs)
