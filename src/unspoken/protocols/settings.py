"""What a plan checks and says about the method, the trainer and fine-tuning."""

import logging

from unspoken.callbacks.finetuning import FineTuningSettings
from unspoken.checkpoint import Checkpoint, read_checkpoint
from unspoken.config import Config, essentials, with_defaults
from unspoken.datamodules import ConnectivityImages, CovarianceImages
from unspoken.datamodules.batches import layout_of
from unspoken.datamodules.image_transforms import ImageTransforms
from unspoken.datamodules.provenance import check_same_input, warn_of_other_preprocessing
from unspoken.errors import UnspokenError, listing
from unspoken.models.pretrained import BackboneClassifier
from unspoken.networks.backbones import state_digest
from unspoken.runs.job import Job
from unspoken.training.fit import is_distributed, make_trainer
from unspoken.training.method import Method
from unspoken.trials import Trials

_log = logging.getLogger(__name__)


def check_trainer(command: str, config: Config) -> None:
    if command != "fit" and is_distributed(config["trainer"]):
        raise UnspokenError(f"{command} trains each fold on one device. Set --trainer.devices=1 and use --jobs N.")
    make_trainer(config["trainer"])


def describe_finetuning(config: Config, trials: Trials, jobs: list[Job], source: Checkpoint | None) -> list[str]:
    lines = []
    for strategy, job in {job.strategy: job for job in jobs}.items():
        settings = FineTuningSettings(**job.config_within(config)["finetune"])
        if settings:
            method, tuning = Method(config), settings.callback()
            new_head = _start(method, trials, source) if source else job.source is None
            has_source, limit = bool(source or job.source), config["trainer"]["max_epochs"]
            tuning.apply_to(method.model if source else method.build(layout_of(trials)).model, new_head, has_source)
            described = tuning.describe()
            _refuse_late_unfreezing(settings, settings.most_epochs(limit) if has_source else limit)
            head = " The classes differ from the source's, so the head is new." if source and new_head else ""
            lines.append(f"{strategy or 'Fine-tuning'}: {described}{head}")
    return lines


def _start(method: Method, trials: Trials, source: Checkpoint) -> bool:
    """Load the source as each fold will. Returns whether the head is new."""
    method.model.start_from(source)
    data, spec = method.config["data"], method.data.bind(layout_of(trials))
    check_same_input(source, data, spec.layout, "finetune.source")
    warn_of_other_preprocessing(source, data, trials, "finetune.source")
    return method.model.size_for(spec, None)


def _refuse_late_unfreezing(settings: FineTuningSettings, epochs: int | None) -> None:
    latest = max((settings.unfreeze or {}).values(), default=0)
    if epochs and 0 < epochs <= latest:
        raise UnspokenError(
            f"finetune.unfreeze names epoch {latest}, but the last is {epochs - 1}. "
            "Raise finetune.epochs, or without a source trainer.max_epochs."
        )


def warn_of_idle_settings(command: str, config: Config, method: Method) -> None:
    """No error, since a file of another run or a sweep may well hold them."""
    if method.data.stride and method.data.window is None and not getattr(method.data, "random_crop", None):
        _log.warning("data.stride has no effect without data.window.")
    if not method.model.learns_by_gradient and (config.get("optimizer") or config.get("lr_scheduler")):
        _log.warning("%s is fitted in one step, so it uses no optimizer or lr_scheduler.", type(method.model).__name__)
    _warn_of_moved_channels(method)
    settings, defaults = FineTuningSettings(**config["finetune"]), FineTuningSettings()
    if command != "loso" and not settings.source:
        idle = ("epochs",) if settings else ("lr", "batch_norm", "epochs")
        if given := [f"finetune.{key}" for key in idle if getattr(settings, key) != getattr(defaults, key)]:
            _log.warning("Without finetune.source these have no effect: %s.", listing(given))


def _warn_of_moved_channels(method: Method) -> None:
    given = method.data.augmentation.image_transforms
    if not given or not isinstance(method.data, ConnectivityImages | CovarianceImages):
        return
    if names := ImageTransforms(given).moving_pixels:
        _log.warning("In these images a value's place names its channels, and %s moves it.", listing(names))


def method_notes(config: Config, method: Method) -> list[str]:
    notes = []
    if isinstance(method.model, BackboneClassifier):
        notes.append(method.model.describe_weights())
    if config.get("transductive"):
        notes.append("Transductive: alignment used the target's unlabelled test trials.")
    return notes


def weight_digests(config: Config, method: Method, source: Checkpoint | None) -> dict[str, str]:
    """Of the weights that the training starts from."""
    digests = {}
    if isinstance(method.model, BackboneClassifier):
        digests["backbone"] = method.model.pretrained.digest
    if source:
        digests["source model"] = state_digest(source["state_dict"])
    if config.get("ckpt_path"):
        resumed = read_checkpoint(config["ckpt_path"])
        # With the settings of its own run, a checkpoint only saves time. With others it changes the result.
        if essentials(with_defaults(resumed["config"])) != essentials(with_defaults(config)):
            digests["resumed checkpoint"] = state_digest(resumed["state_dict"])
    return digests
