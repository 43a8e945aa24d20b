"""Batch-norm statistics that hold once dropout is switched off."""

from itertools import dropwhile, islice
from typing import Any, Protocol, runtime_checkable

import torch
from lightning import Callback, LightningModule, Trainer
from torch import Tensor

from unspoken.callbacks.layers import BatchNorm, Dropout
from unspoken.datamodules.batches import Batch

_BATCHES = 3
_FINAL_BATCHES = 20


@runtime_checkable
class ReadsBatches(Protocol):
    def as_batch(self, batch: Any, training: bool = False) -> Batch: ...

    def logits(self, inputs: Tensor, embedded: bool) -> Tensor: ...


class SettleBatchNorm(Callback):
    """Ends each epoch by measuring the statistics anew on a few training batches, without dropout.

    Dropout widens what the next batch norm sees. On a few hundred trials, statistics gathered that way can leave a
    network such as Deep4Net answering one class to everything. Frozen batch norms are left alone.

    Args:
        keeps_last_epoch: Then that epoch gets more batches, since the noise of a few costs a deep network accuracy.
    """

    def __init__(self, keeps_last_epoch: bool = False) -> None:
        self.keeps_last_epoch = keeps_last_epoch

    def on_train_batch_end(self, trainer: Trainer, model: LightningModule, *_: Any) -> None:
        if not trainer.is_last_batch or not isinstance(model, ReadsBatches):
            return
        active = [module for module in model.modules() if isinstance(module, BatchNorm | Dropout) and module.training]
        norms = {module: module.momentum for module in active if isinstance(module, BatchNorm)}
        from_first_dropout = dropwhile(lambda module: module in norms, active)
        if not any(module in norms for module in from_first_dropout):
            return
        n_batches = _BATCHES
        if self.keeps_last_epoch and trainer.current_epoch + 1 == trainer.max_epochs:
            n_batches = _FINAL_BATCHES
        for module in active:
            module.train(module in norms)
        with torch.no_grad():
            for count, given in enumerate(islice(trainer.train_dataloader or [], n_batches), 1):
                for norm in norms:
                    norm.momentum = 1 / count
                batch = model.as_batch(given, training=True)
                model.logits(batch.inputs.to(model.device), batch.embedded)
        for module in active:
            module.train()
        for norm, momentum in norms.items():
            norm.momentum = momentum
