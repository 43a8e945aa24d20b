"""The points of a calibration curve: each fold's test trials again, with fewer trials to learn from."""

import logging
from dataclasses import replace

import numpy as np

from unspoken.errors import listing, require
from unspoken.splits import Fold, derive_seed, set_aside, take_per_class
from unspoken.training.method import Method
from unspoken.trials import Trials

_log = logging.getLogger(__name__)


def calibration_sizes(
    asked: list[int | str], method: Method, trials: Trials, folds: list[Fold], has_source: bool
) -> list[int]:
    """The sizes that every fold can supply. The point `all` is the main result, and only a source model allows 0."""
    sizes = sorted({size for size in asked if isinstance(size, int)})
    require(all(size == 0 or size >= 2 for size in sizes), "calibration", "a list of 0, 2 or more, and all", asked)
    least = 2 * method.data.trials_per_decision
    most = min(_class_counts(trials, fold).min() for fold in folds)
    possible = [size for size in sizes if least <= size <= most or (size == 0 and has_source)]
    if sizes and not has_source:
        require(possible, "calibration", f"a list of {least} or more trials a class, of which a fold has {most}", asked)
    if skipped := [size for size in sizes if size not in possible]:
        _log.info(
            "The calibration curve skips %s trials a class: %d to %d are possible.", listing(skipped), least, most
        )
    return possible


def calibration_folds(
    trials: Trials, fold: Fold, sizes: list[int], val_fraction: float, seed: int
) -> dict[int | None, Fold]:
    """The fold itself under None, and its smaller copies. Validation trials come out of those few."""
    folds: dict[int | None, Fold] = {None: fold}
    seed = derive_seed(seed, "calibration", fold.subject, fold.number)
    for size in sizes:
        few = take_per_class(trials, np.union1d(fold.train, fold.val), size, seed)
        train, val = set_aside(trials, few, val_fraction if size > 2 else 0, seed)
        folds[size] = replace(fold, train=train, val=val)
    return folds


def mean_training_size(trials: Trials, folds: list[Fold]) -> float:
    """The trials a class that the point `all` stands for."""
    return float(np.mean([_class_counts(trials, fold).mean() for fold in folds]))


def _class_counts(trials: Trials, fold: Fold) -> np.ndarray:
    """How many trials the fold may learn from, of each class of each subject."""
    index = np.union1d(fold.train, fold.val)
    subjects = np.unique(trials.subjects[index], return_inverse=True)[1]
    return np.unique(subjects * len(trials.classes) + trials.labels[index], return_counts=True)[1]
