"""A run before it starts: its trials, its jobs, and every check that needs no training."""

import logging
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from platform import python_version
from typing import Any

import numpy as np

from unspoken import __version__
from unspoken.cache import fingerprint
from unspoken.callbacks.finetuning import FineTuning, FineTuningSettings
from unspoken.errors import LeakageError, UnspokenError, listing
from unspoken.evaluation.protocols import plan_crossval, plan_fit
from unspoken.evaluation.statistics import pieces_of_a_trial
from unspoken.evaluation.transfer import plan_loso
from unspoken.models.backbone import FrozenBackbone
from unspoken.networks.backbones import state_digest
from unspoken.runs.checkpoint import Checkpoint, read_checkpoint, was_seen
from unspoken.runs.config import OF_THIS_INVOCATION, Config, essentials
from unspoken.runs.folder import RunFolder, safe_name
from unspoken.runs.job import Job
from unspoken.runs.method import Method, layout_of
from unspoken.runs.source import start_from
from unspoken.runs.training import is_distributed, make_trainer
from unspoken.splits import check_fold, group_repetitions
from unspoken.trials import Trials

_log = logging.getLogger(__name__)
_PROTOCOLS = {"fit": plan_fit, "crossval": plan_crossval, "loso": plan_loso}
_LIBRARIES = ("torch", "lightning", "mne", "braindecode", "timm", "scikit-learn", "numpy", "scipy")


@dataclass(frozen=True, eq=False)
class Plan:
    """`info` becomes the folder's `run.json`. `trainable` says in words what each fine-tuning trains."""

    config: Config
    method: Method
    trials: Trials
    jobs: list[Job]
    folder: RunFolder
    info: dict[str, Any]
    trainable: list[str]
    sweep: str | None = None  # the sweep of which this run is a trial


def make_plan(command: str, config: Config, trials: Trials | None = None) -> Plan:
    """Plan `fit`, `crossval` or `loso`. `trials` stand in for the config's dataset."""
    method = Method(config)
    _check_trainer(command, config)
    trials = method.load_trials() if trials is None else method.data.prepare(trials)
    method.build(layout_of(trials))
    _warn_of_idle_settings(command, config, method)
    jobs = _PROTOCOLS[command](config, method, trials)
    for job in jobs:
        check_fold(trials, job.fold)
    source = read_checkpoint(config["finetune"]["source"]) if config["finetune"]["source"] else None
    if source:
        _refuse_seen_test_trials(source, config, trials, jobs)
    digests = {"data": trials.digest}
    if isinstance(method.model, FrozenBackbone):
        digests["backbone"] = method.model.pretrained.digest
    if source:
        digests["source model"] = state_digest(source["state_dict"])
    info = {
        "command": command,
        "name": config["name"],
        "config": {key: value for key, value in config.items() if key not in OF_THIS_INVOCATION},
        "classes": list(trials.classes),
        "subjects": trials.subject_names,
        "channels": list(trials.channels),
        "sfreq": trials.sfreq,
        "n_trials": len(trials),
        "pieces": pieces_of_a_trial(trials),
        "decision_seconds": trials.duration * method.data.trials_per_decision,
        "leaks": method.data.leaks,
        "transductive": bool(config.get("transductive")),
        "notes": [*trials.notes, *_notes(config, method), *_left_over(method, trials, jobs)],
        "seed": config["seed_everything"],
        "digests": digests,
        "versions": {
            "unspoken": __version__,
            "python": python_version(),
            **{name: version(name) for name in _LIBRARIES},
        },
        "folds": [job.name for job in jobs],
    }
    folder = RunFolder(Path(config.get("output") or _default_folder(info)).expanduser().absolute())
    return Plan(config, method, trials, jobs, folder, info, _trainable(config, trials, jobs, source))


def _default_folder(info: dict[str, Any]) -> Path:
    """The same command on the same data finds its folder again; any other gets a new one."""
    key = fingerprint(info["command"], sorted(essentials(info["config"]).items()), info["digests"])
    return Path("checkpoints") / f"{safe_name(info['name'])}-{info['command']}-{key[:8]}"


def _check_trainer(command: str, config: Config) -> None:
    if command != "fit" and is_distributed(config["trainer"]):
        raise UnspokenError(f"{command} trains each fold on one device. Set --trainer.devices=1 and use --jobs N.")
    make_trainer(config["trainer"])


def _refuse_seen_test_trials(source: Checkpoint, config: Config, trials: Trials, jobs: list[Job]) -> None:
    tested = np.concatenate([job.fold.test for job in jobs])
    if len(seen := tested[was_seen(source, config, trials)[tested]]):
        raise LeakageError(
            f"finetune.source has been trained on {len(seen)} of this run's test trials "
            f"({listing(trials.ids[seen], 3)}). Train the source on other subjects or recordings."
        )


def _trainable(config: Config, trials: Trials, jobs: list[Job], source: Checkpoint | None) -> list[str]:
    lines = []
    for strategy, job in {job.strategy: job for job in jobs}.items():
        settings = FineTuningSettings(**job.config_within(config)["finetune"])
        if settings:
            method = Method(config).build(layout_of(trials))
            new_head = start_from(method, source) if source else job.source is None
            has_source, limit = bool(source or job.source), config["trainer"]["max_epochs"]
            described = FineTuning(method.model, settings, new_head, has_source).describe()
            _refuse_late_unfreezing(settings, settings.most_epochs(limit) if has_source else limit)
            head = " The classes differ from the source's, so the head is new." if source and new_head else ""
            lines.append(f"{strategy or 'Fine-tuning'}: {described}{head}")
    return lines


def _refuse_late_unfreezing(settings: FineTuningSettings, epochs: int | None) -> None:
    latest = max((settings.unfreeze or {}).values(), default=0)
    if epochs and 0 < epochs <= latest:
        raise UnspokenError(
            f"finetune.unfreeze names epoch {latest}, but the last is {epochs - 1}. "
            "Raise finetune.epochs, or without a source trainer.max_epochs."
        )


def _warn_of_idle_settings(command: str, config: Config, method: Method) -> None:
    """No error, since a file of another run or a sweep may well hold them."""
    if method.data.stride and method.data.window is None:
        _log.warning("data.stride has no effect without data.window.")
    settings, defaults = FineTuningSettings(**config["finetune"]), FineTuningSettings()
    if command != "loso" and not settings.source:
        idle = ("epochs",) if settings else ("lr", "batch_norm", "epochs")
        if given := [f"finetune.{key}" for key in idle if getattr(settings, key) != getattr(defaults, key)]:
            _log.warning("Without finetune.source these have no effect: %s.", listing(given))


def _notes(config: Config, method: Method) -> list[str]:
    notes = []
    if isinstance(method.model, FrozenBackbone) and method.model.weights == "random":
        notes.append(f"The {method.model.backbone_name} backbone has random weights, not pretrained ones.")
    if config.get("transductive"):
        notes.append("Transductive: alignment used the target's unlabelled test trials.")
    return notes


def _left_over(method: Method, trials: Trials, jobs: list[Job]) -> list[str]:
    """Where a decision needs several repetitions, refuse folds that have too few, and count what fills no group."""
    size = method.data.trials_per_decision
    if size == 1:
        return []
    scored: set[int] = set()
    for job in jobs:
        for part, index in (("training", job.fold.train), ("test", job.fold.test)):
            groups = group_repetitions(trials, index, size)
            if len(index) and len(set(trials.labels[groups[:, 0]].tolist())) < len(trials.classes):
                raise UnspokenError(
                    f"The {part} part of {job.name} has fewer than {size} trials of some class. "
                    "Lower data.repetitions, or use fewer folds."
                )
        scored.update(group_repetitions(trials, job.fold.test, size).ravel().tolist())
    tested = len(np.unique(np.concatenate([job.fold.test for job in jobs])))
    return [
        f"Each decision uses {size} repetitions of one prompt. "
        f"{tested - len(scored)} of {tested} test trials filled no group and were not scored."
    ]
