"""What a model has learnt and from what, and how that goes into a checkpoint and comes back."""

from abc import ABC, abstractmethod
from dataclasses import asdict
from pathlib import Path
from typing import Any, Self

import torch
from lightning import LightningModule

from unspoken import __version__
from unspoken.checkpoint import (
    CHECKPOINT_VERSION,
    Checkpoint,
    for_lightning,
    read_checkpoint,
    refuse_foreign_classes,
    subclasses,
    training_objects,
    without_arguments,
)
from unspoken.config import Config, Configurable, config_of, construct, dotted, plain, with_defaults
from unspoken.datamodules import provenance
from unspoken.datamodules.base import TrialDataModule
from unspoken.datamodules.batches import InputSpec, Layout
from unspoken.errors import UnspokenError, require

_DECIDE_THE_WEIGHTS = ("class_path", "network", "backbone", "stages", "pooling", "resize", "transform")


class CheckpointedModule(Configurable, LightningModule, ABC):
    """The part of `TrialClassifier` that makes Lightning's checkpoints and ours one format."""

    def __init__(self) -> None:
        super().__init__()
        self.spec: InputSpec
        self.provenance: provenance.Provenance | None = None  # None until it has learnt
        self._source: Checkpoint | None = None  # whose weights it takes when it is built
        self._left_out: list[str] = []  # arguments of its training that its checkpoint could only name

    @abstractmethod
    def build(self, spec: InputSpec) -> None:
        """Create the layers for inputs of this kind, or refuse them."""

    def stored_state(self) -> dict[str, Any]:
        """What a checkpoint keeps."""
        return dict(self.state_dict())

    def restore_state(self, state: dict[str, Any]) -> None:
        self.load_state_dict(state)

    def frozen_digest(self) -> str | None:
        """The hash of the pretrained weights that a checkpoint leaves out."""
        return None

    def check_frozen_weights(self, checkpoint: Checkpoint) -> None:
        """Refuse a checkpoint that was trained on top of other pretrained weights."""

    def record_provenance(self, data: TrialDataModule | None, earlier: provenance.Provenance | None) -> None:
        """Note what the model learns from now, beside what it had learnt from `earlier`."""
        if data:
            known = data.describe(earlier)
        else:
            unknown: provenance.Provenance = dict.fromkeys(provenance.KEYS)
            unknown |= {"config": {}, "data_state": {}, "notes": [], "seen": []}
            known = (earlier or unknown) | {"layout": asdict(self.spec.layout)}
        config = {"name": "custom", "model": config_of(self)} | known["config"]
        self.provenance = known | {"config": config}

    def checkpoint(self) -> Checkpoint:
        """The content of `best.ckpt`: the weights and their provenance, without any state of the training."""
        return for_lightning(self._description() | {"state_dict": self.stored_state()})

    def on_save_checkpoint(self, checkpoint: Checkpoint) -> None:
        """Makes each file of Lightning's a checkpoint of ours too, which opens without running code."""
        for key in checkpoint.keys() & {"hyper_parameters", "datamodule_hyper_parameters"}:
            checkpoint[key] = plain(checkpoint[key])
        if self.provenance:
            checkpoint |= self._description()

    def on_load_checkpoint(self, checkpoint: Checkpoint) -> None:
        """Lightning calls this for a `ckpt_path`, after `setup`."""
        if "config" not in checkpoint:
            raise UnspokenError("ckpt_path is not the checkpoint of a trained model of unspoken.")
        stored = provenance.provenance_in(checkpoint)
        if self.provenance and self.trainer.state.fn == "fit":
            self.prepare_resuming(checkpoint)
            stored["config"] = self.provenance["config"]
        self.restore(checkpoint, getattr(self, "spec", None) or _stored_spec(checkpoint))
        checkpoint["state_dict"] = self.state_dict()
        self.provenance = stored

    def prepare_resuming(self, checkpoint: Checkpoint) -> None:
        """Refuse a checkpoint of another training than this one, and give it the keys that Lightning asks for."""
        own = self.provenance or {}
        if any(checkpoint.get(key) != own.get(key) for key in ("data_digest", "split")):
            raise UnspokenError(
                "ckpt_path resumes a training, but this one had other trials or another split. Use its dataset and "
                "seed. To start from its weights on other data, use finetune.source or load_from_checkpoint."
            )
        checkpoint.setdefault("optimizer_states", [])  # best.ckpt has none
        checkpoint.setdefault("lr_schedulers", [])

    def restore(self, checkpoint: Checkpoint, spec: InputSpec) -> None:
        """Become the model in `checkpoint`, whose examples are like `spec`."""
        if not hasattr(self, "spec"):
            with torch.random.fork_rng(devices=[]):  # building draws weights, which must not disturb the caller's seed
                self.build(spec)
        self.check_frozen_weights(checkpoint)
        self._load_weights(checkpoint["state_dict"], "The checkpoint")
        self.provenance = provenance.provenance_in(checkpoint)

    @classmethod
    def load_from_checkpoint(  # type: ignore[override]
        cls,
        checkpoint_path: str | Path,
        map_location: Any = None,
        hparams_file: None = None,
        strict: bool | None = None,
        weights_only: bool | None = None,
        **kwargs: Any,
    ) -> Self:
        """Open a trained model. No code in the file is run.

        Args:
            checkpoint_path: A file of Lightning's, a `best.ckpt`, the folder of a `fit`, or an exported decoder.
            map_location: The device to put the model on; by default the CPU.
            hparams_file: Not taken, since the file holds the hyperparameters.
            strict: Loading is always strict.
            weights_only: Loading is always restricted to tensors and plain values.
            **kwargs: Arguments that replace the stored ones. Give an `nn.Module` that the model was made with again,
                and to train on, any loss, metrics, optimiser or scheduler of your own.

        Returns:
            The model. It carries the scaling of its training to any DataModule that it is used with.
        """
        require(hparams_file is None, "hparams_file", "None; give changed hyperparameters by name", hparams_file)
        checkpoint = read_checkpoint(checkpoint_path)
        section: Config = checkpoint["config"]["model"]
        stored = subclasses(CheckpointedModule).get(section["class_path"])
        if stored and not (issubclass(stored, cls) or issubclass(cls, stored) or stored.__name__ == cls.__name__):
            raise UnspokenError(f"{checkpoint_path} holds a {stored.__name__}, not a {cls.__name__}.")
        kind = stored if stored and issubclass(stored, cls) else cls
        left_out = [name for name in training_objects(section, kind) if name not in kwargs]
        arguments = without_arguments(section, [*left_out, *kwargs])["init_args"]
        is_own = section["class_path"].rpartition(".")[2] == kind.__name__
        refuse_foreign_classes(
            {"init_args": arguments} if is_own else section | {"init_args": arguments}, CheckpointedModule
        )
        model = construct(kind, section | {"init_args": arguments}, **kwargs)
        model.restore(checkpoint, _stored_spec(checkpoint))
        model._left_out = left_out
        return model.to(map_location) if isinstance(map_location, str | torch.device) else model

    def start_from(self, source: Checkpoint) -> None:
        """Take another model's weights and fitted steps once the data is known. Its optimiser is not taken."""
        theirs, ours = (dotted(with_defaults(config)) for config in (source["config"]["model"], config_of(self)))
        for key in _DECIDE_THE_WEIGHTS:
            if theirs.get(key) != ours.get(key):
                raise UnspokenError(
                    f"finetune.source was trained with model.{key}={theirs.get(key)}, but here it is {ours.get(key)}."
                )
        self.provenance = provenance.provenance_in(source)
        self._source = source

    @property
    def _datamodule(self) -> TrialDataModule | None:
        data = self.trainer.datamodule  # type: ignore[attr-defined]
        return data if isinstance(data, TrialDataModule) else None

    def _description(self) -> Checkpoint:
        self._require_training()
        return {
            "format_version": CHECKPOINT_VERSION,
            "unspoken_version": __version__,
            **(self.provenance or {}),
            "input": {"kind": self.spec.kind, "shape": tuple(self.spec.shape)},
            "backbone_digest": self.frozen_digest(),
        }

    def _require_training(self) -> None:
        if self.provenance is None:
            raise UnspokenError(
                f"This {type(self).__name__} has not been trained. Call Trainer.fit first, or give a ckpt_path."
            )

    def _load_weights(self, weights: dict[str, Any], who: str) -> None:
        try:
            self.restore_state(weights)
        except RuntimeError as error:
            reason = str(error).splitlines()[1:2] or [str(error)]
            raise UnspokenError(
                f"{who} does not fit this model: {reason[0].strip()[:200]} "
                "Use its method file and options, and trials or windows of the same length."
            ) from error


def _stored_spec(checkpoint: Checkpoint) -> InputSpec:
    """The first release did not store the shape of an example, so there the DataModule works it out."""
    layout = Layout(**checkpoint["layout"])
    if "input" in checkpoint:
        return InputSpec(checkpoint["input"]["kind"], tuple(checkpoint["input"]["shape"]), layout)
    section = checkpoint["config"]["data"]
    refuse_foreign_classes(section, TrialDataModule)
    return construct(subclasses(TrialDataModule)[section["class_path"]], section).bind(layout)
