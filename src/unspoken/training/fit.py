"""Training one fold from its config: the commands' call of `Trainer.fit`."""

import logging
import os
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from lightning import Callback, LightningModule, Trainer
from lightning.fabric.plugins.environments import LightningEnvironment
from lightning.fabric.utilities.exceptions import MisconfigurationException
from lightning.pytorch import callbacks as stock
from lightning.pytorch.utilities import rank_zero_only

from unspoken.callbacks.building import callbacks_of
from unspoken.callbacks.early_stopping import EarlyStoppingAtBest
from unspoken.callbacks.finetuning import FineTuningSettings
from unspoken.callbacks.resume import SaveLast
from unspoken.checkpoint import LAST_CHECKPOINT, Checkpoint, find_checkpoint, read_checkpoint
from unspoken.config import OF_THIS_INVOCATION, Config, instantiate
from unspoken.datamodules.partition import Partition
from unspoken.errors import UnspokenError, require
from unspoken.logs import log_level
from unspoken.models.own_module import OwnModule
from unspoken.splits import Fold, no_trials
from unspoken.training.checkpoint import AtomicCheckpointIO
from unspoken.training.method import Method
from unspoken.trials import Trials

TRAINER_DEFAULTS = {
    "max_epochs": 100,
    "devices": 1,
    "logger": False,
    "enable_checkpointing": False,
    "enable_progress_bar": False,
    "enable_model_summary": False,
    "num_sanity_val_steps": 0,
}
# Lightning refuses these callbacks while the switch that they need is off, as ours are by default.
_SWITCHES = {
    "enable_checkpointing": stock.Checkpoint,
    "enable_progress_bar": stock.ProgressBar,
    "logger": stock.LearningRateMonitor | stock.DeviceStatsMonitor,
}
_LISTENERS = ("logger", "callbacks", "enable_progress_bar", "enable_checkpointing", "default_root_dir")


def train(
    config: Config,
    trials: Trials,
    fold: Fold,
    seed: int,
    *,
    source: Checkpoint | None = None,
    adapt: bool = True,
    unlabelled: np.ndarray | None = None,
    folder: Path | None = None,
    callbacks: Sequence[Callback] = (),
) -> Method:
    """A new method, trained on `fold.train` and stopped on `fold.val`. It never sees `fold.test`.

    Args:
        source: the checkpoint to start from. With `adapt=False` its weights stay as they are.
        unlabelled: further trials that alignment may use.
        folder: where a long fit saves its state, and from where it goes on.
        callbacks: beside those of the config.
    """
    method = Method(config)
    data, model = method.data, method.model
    recorded = {key: value for key, value in config.items() if key not in (*OF_THIS_INVOCATION, "tracking")}
    if unlabelled is None:
        unlabelled = no_trials()
    data.partition = Partition(trials, fold, seed, unlabelled, recorded)
    if source:
        model.start_from(source)
    if not adapt or str(config.get("trainer", {}).get("strategy")).startswith(("ddp_spawn", "ddp_fork", "ddp_note")):
        # Those strategies hand the trained weights back to this process, whose model must have layers to take them.
        earlier = model.provenance
        data.prepare_for(model)
        model.build_for(data)
        if not adapt:
            model.record_provenance(data, earlier)
            return method
    settings = FineTuningSettings(**config.get("finetune", {}))
    options = dict(config.get("trainer", {}))
    own = list(callbacks)
    if source or settings:
        own.insert(0, settings.callback())
    if not model.learns_by_gradient:  # it is fitted in `setup`, so only what listens to the trainer applies
        options = {key: options[key] for key in _LISTENERS if key in options} | {"accelerator": "cpu"}
    elif source:
        options["max_epochs"] = settings.most_epochs(options.get("max_epochs"))
    if folder and model.learns_by_gradient:
        own.append(SaveLast(folder / LAST_CHECKPOINT, float(os.environ.get("UNSPOKEN_SAVE_SECONDS", 60))))
    trained: LightningModule = model
    if isinstance(model, OwnModule):
        own += model.prepare_fit(data, own)
        trained = model.network
    trainer = make_trainer(options, own, folder)
    try:
        with _quiet_lightning():
            trainer.fit(trained, data, ckpt_path=_resume_from(config, folder), weights_only=True)
    except SystemExit as stop:  # Lightning's answer to Ctrl-C and SIGTERM
        raise KeyboardInterrupt from stop
    method.history = next(each for each in callbacks_of(trainer) if isinstance(each, EarlyStoppingAtBest)).history
    if model.provenance is None:  # it was trained in other processes
        model.record_provenance(data, None)
    # The trainer refers to the model and back; parting them frees the examples at once.
    model.trainer = data.trainer = None
    data.release()
    return method


def make_trainer(options: dict[str, Any], callbacks: Sequence[Callback] = (), folder: Path | None = None) -> Trainer:
    # Lightning would leave the weights in that precision, while fitted steps and predictions are in float32.
    precision = options.get("precision")
    converts = str(precision) in ("64", "64-true", "16-true", "bf16-true")
    require(not converts, "trainer.precision", "32-true, 16-mixed or bf16-mixed", precision)
    # Otherwise Lightning would take the other tasks of a SLURM job for its own processes.
    environment = []
    if not is_distributed(options):
        environment.append(LightningEnvironment())
    try:
        arguments = TRAINER_DEFAULTS | instantiate(options)
        given = _as_list(arguments.get("callbacks"))
        for switch, kinds in _SWITCHES.items():
            arguments[switch] = arguments[switch] or any(isinstance(callback, kinds) for callback in given)
        # First, so that what is saved at the end of an epoch holds that epoch's scores.
        stopping = [each for each in given if isinstance(each, EarlyStoppingAtBest)] or [EarlyStoppingAtBest()]
        arguments["callbacks"] = [*stopping, *callbacks, *(each for each in given if each not in stopping)]
        arguments["plugins"] = [AtomicCheckpointIO(), *_as_list(arguments.get("plugins")), *environment]
        arguments["default_root_dir"] = arguments.get("default_root_dir") or folder
        with _quiet_lightning():
            return Trainer(**arguments)
    except (MisconfigurationException, ValueError, TypeError, ImportError) as error:
        raise UnspokenError(f"trainer: {error}") from error


def is_distributed(options: dict[str, Any]) -> bool:
    devices = options.get("devices", 1)
    if isinstance(devices, list):
        devices = len(devices)
    return str(devices) != "1" or options.get("num_nodes", 1) > 1


def is_follower(options: dict[str, Any]) -> bool:
    """Whether this is one of DDP's further processes, which train along but write nothing."""
    return is_distributed(options) and bool(vars(rank_zero_only)["rank"])


def _resume_from(config: Config, folder: Path | None) -> Path | None:
    """The fold's own state if it was interrupted, or else the user's `ckpt_path`."""
    if folder and (last := folder / LAST_CHECKPOINT).exists():
        try:
            read_checkpoint(last)
        except UnspokenError:  # damaged, or of the first release: starting again gives the same result
            last.unlink(missing_ok=True)
        else:
            return last
    if config.get("ckpt_path"):
        return find_checkpoint(config["ckpt_path"])
    return None


def _as_list(value: Any) -> list[Any]:
    if value is None:
        return []
    if isinstance(value, list):
        return value
    return [value]


@contextmanager
def _quiet_lightning() -> Iterator[None]:
    """Its banners and tips would repeat for every fold. Its deprecations are of another category, and pass."""
    with (
        warnings.catch_warnings(),
        log_level("lightning.pytorch", logging.ERROR),
        log_level("lightning.fabric", logging.ERROR),
    ):
        warnings.filterwarnings("ignore", category=UserWarning, module="lightning")
        warnings.filterwarnings("ignore", category=FutureWarning, module="lightning")  # torch's, meant for it
        yield
