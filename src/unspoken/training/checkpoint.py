"""From a checkpoint back to a trained method."""

from pathlib import Path
from typing import Any

import torch
from lightning import LightningModule
from lightning.pytorch.plugins.io import TorchCheckpointIO

from unspoken.checkpoint import (
    Checkpoint,
    for_lightning,
    read_checkpoint,
    refuse_foreign_classes,
    subclasses,
    training_objects,
    without_arguments,
    write_checkpoint,
)
from unspoken.datamodules.base import TrialDataModule
from unspoken.datamodules.batches import Layout
from unspoken.errors import UnspokenError
from unspoken.training.method import Method


def restore(checkpoint: Checkpoint, **overrides: Any) -> Method:
    """The trained method. `overrides` replace sections of its config."""
    config = checkpoint["config"] | overrides
    if not config.get("data"):
        raise UnspokenError(
            "This model was trained from a plain DataLoader, so nothing is known of its channels and preprocessing. "
            "Open it with load_from_checkpoint, or train it with one of our DataModules."
        )
    refuse_foreign_classes(config["data"], TrialDataModule)
    kind = subclasses(LightningModule).get(config["model"]["class_path"])
    config["model"] = without_arguments(config["model"], training_objects(config["model"], kind))
    refuse_foreign_classes(config["model"], LightningModule)
    with torch.random.fork_rng(devices=[]):
        method = Method({key: value for key, value in config.items() if key not in ("optimizer", "lr_scheduler")})
        method.model.restore(checkpoint, method.data.bind(Layout(**checkpoint["layout"])))
    method.data.load_state_dict(checkpoint["data_state"])
    return method


class AtomicCheckpointIO(TorchCheckpointIO):
    """Makes Lightning write its files whole or not at all, and read them as we read ours."""

    def save_checkpoint(self, checkpoint: dict[str, Any], path: Any, storage_options: Any = None) -> None:
        write_checkpoint(checkpoint, Path(path))

    def load_checkpoint(self, path: Any, *args: Any, **kwargs: Any) -> dict[str, Any]:
        return for_lightning(read_checkpoint(path))
