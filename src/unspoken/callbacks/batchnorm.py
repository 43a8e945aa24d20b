"""Batch-norm statistics that hold once dropout is switched off."""

from itertools import dropwhile, islice
from typing import Any

import torch
from lightning import Callback, Trainer
from torch.nn.modules.batchnorm import _BatchNorm
from torch.nn.modules.dropout import _DropoutNd

from unspoken.datamodules.batches import WholeEpoch

_BATCHES = 3
_FINAL_BATCHES = 20


class SettleBatchNorm(Callback):
    """Ends each epoch by measuring the statistics anew on a few training batches, without dropout.

    Dropout widens what the next batch norm sees. On a few hundred trials, statistics gathered that way can leave a
    network such as Deep4Net answering one class to everything. Frozen batch norms are left alone.

    Args:
        keeps_last_epoch: Then that epoch gets more batches, since the noise of a few costs a deep network accuracy.
    """

    def __init__(self, keeps_last_epoch: bool = False) -> None:
        self.keeps_last_epoch = keeps_last_epoch

    def on_train_batch_end(self, trainer: Trainer, model: Any, *_: Any) -> None:
        if not trainer.is_last_batch:
            return
        active = [
            module for module in model.modules() if isinstance(module, _BatchNorm | _DropoutNd) and module.training
        ]
        norms = {module: module.momentum for module in active if isinstance(module, _BatchNorm)}
        if not norms.keys() & dropwhile(norms.__contains__, active):  # none comes after a dropout
            return
        loader: Any = trainer.train_dataloader
        batches = loader.batches if isinstance(loader, WholeEpoch) else loader
        is_final = self.keeps_last_epoch and trainer.current_epoch + 1 == trainer.max_epochs
        for module in active:
            module.train(module in norms)
        with torch.no_grad():
            for count, batch in enumerate(islice(batches, _FINAL_BATCHES if is_final else _BATCHES), 1):
                for norm in norms:
                    norm.momentum = 1 / count
                inputs, _labels, _rows, embedded = model.as_batch(batch, training=True)
                model.logits(inputs.to(model.device), embedded)
        for module in active:
            module.train()
        for norm, momentum in norms.items():
            norm.momentum = momentum
