"""The jobs of `fit` and `crossval`."""

import logging
from typing import Any

from unspoken.config import Config
from unspoken.errors import UnspokenError, require
from unspoken.protocols.calibration import calibration_folds, calibration_sizes, mean_training_size
from unspoken.protocols.fixed import fixed_folds, fixed_pattern
from unspoken.runs.job import Job
from unspoken.splits import Fold, cross_validation, derive_seed, fold_name, holdout
from unspoken.training.method import Method
from unspoken.trials import Trials

DEFAULT_FOLDS = 5
_log = logging.getLogger(__name__)


def plan_fit(config: Config, method: Method, trials: Trials) -> list[Job]:
    method.data.demand_validation()
    return [Job("fit", holdout(trials, config["test_fraction"], method.data.val_fraction, config["seed_everything"]))]


def plan_crossval(config: Config, method: Method, trials: Trials) -> list[Job]:
    """A job for each repeat, fold and point of the learning curve."""
    _check_options(config, method)
    fraction = method.data.val_fraction
    seeds = _repeat_seeds(config)
    folds = {repeat: _folds(config, trials, fraction, seed) for repeat, seed in seeds.items()}
    every_fold = [fold for own in folds.values() for fold in own]
    sizes = calibration_sizes(config.get("calibration") or [], method, trials, every_fold, has_source=False)
    jobs = []
    for repeat, seed in seeds.items():
        for fold in folds[repeat]:
            for size, part in calibration_folds(trials, fold, sizes, fraction, seed).items():
                jobs.append(Job(_job_name(fold, repeat, size), part, calibration=size, repeat=repeat))
    return jobs


def crossval_facts(config: Config, trials: Trials, jobs: list[Job]) -> dict[str, Any]:
    """What `run.json` holds of a fixed split and of a learning curve."""
    facts: dict[str, Any] = {}
    if config["split"] == "fixed":
        facts["test_pattern"] = fixed_pattern(config)
    if config.get("calibration"):
        facts["trials_per_class"] = mean_training_size(trials, [job.fold for job in jobs if job.calibration is None])
    return facts


def _check_options(config: Config, method: Method) -> None:
    split, repeats = config["split"], config.get("repeats")
    if config.get("test_pattern") is not None and split != "fixed":
        raise UnspokenError(f"--test_pattern has no use with --split={split}. Add --split=fixed, or leave it out.")
    if split == "fixed" and config["folds"] != DEFAULT_FOLDS:
        raise UnspokenError("--split=fixed has one fold for each subject. Leave --folds out.")
    if split == "session" and config["folds"] != DEFAULT_FOLDS:
        _log.warning("--split=session has one fold for each session, so --folds has no effect.")
    if repeats is None:
        return
    require(repeats >= 1, "repeats", "at least 1", repeats)
    if repeats > 1 and split not in ("within", "pooled") and not method.model.learns_by_gradient:
        raise UnspokenError(
            f"--split={split} gives the same folds every time, and {type(method.model).__name__} is fitted in one "
            "step, so --repeats has nothing to vary. Leave it out, or use --split=within."
        )


def _repeat_seeds(config: Config) -> dict[int | None, int]:
    """The first repeat is the run that there would be without the others."""
    seed = config["seed_everything"]
    if config.get("repeats") is None:
        return {None: seed}
    later = range(2, config["repeats"] + 1)
    return {1: seed, **{repeat: derive_seed(seed, "repeat", repeat) for repeat in later}}


def _folds(config: Config, trials: Trials, val_fraction: float, seed: int) -> list[Fold]:
    if config["split"] == "fixed":
        return fixed_folds(trials, fixed_pattern(config), val_fraction, seed)
    return cross_validation(trials, config["split"], config["folds"], val_fraction, seed)


def _job_name(fold: Fold, repeat: int | None, size: int | None) -> str:
    """A job's name seeds its training."""
    name = fold_name(fold)
    if repeat not in (None, 1):
        name += f"-repeat{repeat}"
    if size is not None:
        name += f"-n{size}"
    return name
