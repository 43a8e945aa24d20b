"""Training one fold. Every method and protocol goes through `train`."""

import logging
import os
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Any

import numpy as np
import torch
from lightning import Callback, Trainer
from lightning.fabric.plugins.environments import LightningEnvironment
from lightning.fabric.utilities.exceptions import MisconfigurationException
from lightning.pytorch.utilities import rank_zero_only

from unspoken.callbacks.batchnorm import SettleBatchNorm
from unspoken.callbacks.early_stopping import KeepBest
from unspoken.callbacks.finetuning import FineTuning, FineTuningSettings
from unspoken.callbacks.resume import SaveLast, SeedEachEpoch
from unspoken.config import Config, instantiate
from unspoken.errors import UnspokenError, require
from unspoken.models.gradient import GradientClassifier
from unspoken.models.network import Network
from unspoken.networks.onednn import sound_gradients
from unspoken.runs.folder import LAST_CHECKPOINT
from unspoken.splits import Fold, balance, check_fold, no_trials
from unspoken.training.checkpoint import AtomicCheckpointIO, Checkpoint
from unspoken.training.method import Method, layout_of
from unspoken.training.warm_start import start_from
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
    """
    check_fold(trials, fold)
    torch.manual_seed(seed)
    method = Method(config).build(layout_of(trials))
    data, model = method.data, method.model
    model.for_new_subjects = fold.subject is not None and fold.subject not in trials.subjects[fold.train]
    new_head = start_from(method, source) if source else True
    chosen = balance(trials, fold.train, seed) if data.balance else fold.train
    data.fit(trials, chosen, no_trials() if unlabelled is None else unlabelled)
    if not adapt:
        return method
    if source is None and len(model.steps):
        model.fit_steps(data.examples(trials, chosen, training=True, embedder=model.embedder))
    settings = FineTuningSettings(**config.get("finetune", {}))
    tuning = [FineTuning(model, settings, new_head, bool(source))] if source or settings else []
    examples = method.examples(trials, chosen, training=True)
    model.fit_classifier(examples)
    if isinstance(model, GradientClassifier):
        validation = method.examples(trials, fold.val) if method.has_decisions(trials, fold.val) else None
        data.use(trials, examples, validation)
        options = dict(config.get("trainer", {}))
        if source:
            options["max_epochs"] = settings.most_epochs(options.get("max_epochs"))
        model.logs = any(options.get(key) for key in ("logger", "callbacks", "enable_progress_bar"))
        if validation is None:
            options["limit_val_batches"] = 0
        _descend(method, options, [SeedEachEpoch(seed), SettleBatchNorm(), *tuning, *callbacks], folder)
    return method


def make_trainer(options: dict[str, Any], callbacks: Sequence[Callback] = (), folder: Path | None = None) -> Trainer:
    # Lightning would leave the weights in that precision, while fitted steps and predictions are in float32.
    precision = options.get("precision")
    converts = str(precision) in ("64", "64-true", "16-true", "bf16-true")
    require(not converts, "trainer.precision", "32-true, 16-mixed or bf16-mixed", precision)
    # Otherwise Lightning would take the other tasks of a SLURM job for its own processes.
    environment = [] if is_distributed(options) else [LightningEnvironment()]
    try:
        arguments = TRAINER_DEFAULTS | instantiate(options)
        arguments["callbacks"] = [*callbacks, *_as_list(arguments.get("callbacks"))]
        arguments["plugins"] = [AtomicCheckpointIO(), *_as_list(arguments.get("plugins")), *environment]
        arguments["default_root_dir"] = arguments.get("default_root_dir") or folder
        with _quiet_lightning():
            return Trainer(**arguments)
    except (MisconfigurationException, ValueError, TypeError, ImportError) as error:
        raise UnspokenError(f"trainer: {error}") from error


def is_distributed(options: dict[str, Any]) -> bool:
    devices = options.get("devices", 1)
    several = len(devices) > 1 if isinstance(devices, list) else str(devices) != "1"
    return several or options.get("num_nodes", 1) > 1


def is_follower(options: dict[str, Any]) -> bool:
    """Whether this is one of DDP's further processes, which train along but write nothing."""
    return is_distributed(options) and bool(vars(rank_zero_only)["rank"])


def _descend(method: Method, options: dict[str, Any], callbacks: list[Callback], folder: Path | None) -> None:
    best = KeepBest()
    last = folder and folder / LAST_CHECKPOINT
    saving = [SaveLast(last, float(os.environ.get("UNSPOKEN_SAVE_SECONDS", 60)))] if last else []
    trainer = make_trainer(options, [best, *callbacks, *saving], folder)
    model = method.model
    guard = sound_gradients(model.network, model.spec.shape) if isinstance(model, Network) else nullcontext()
    try:
        with _quiet_lightning(), guard:
            trainer.fit(model, method.data, ckpt_path=last if last and last.exists() else None, weights_only=True)
    except SystemExit as stop:  # Lightning's answer to Ctrl-C and SIGTERM
        raise KeyboardInterrupt from stop
    method.history = best.history
    # The trainer refers to the model and back; parting them frees the examples at once.
    method.model.trainer = method.data.trainer = None
    method.data.release()


def _as_list(value: Any) -> list[Any]:
    return [] if value is None else value if isinstance(value, list) else [value]


@contextmanager
def _quiet_lightning() -> Iterator[None]:
    """Its banners and tips would repeat for every fold."""
    loggers = [logging.getLogger(name) for name in ("lightning.pytorch", "lightning.fabric")]
    levels = [logger.level for logger in loggers]
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="lightning")
            for logger in loggers:
                logger.setLevel(logging.ERROR)
            yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)
