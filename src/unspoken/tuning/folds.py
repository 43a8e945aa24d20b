"""The inner folds of a fold: made of its training and validation trials alone, and split as the outer ones are."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from unspoken.errors import UnspokenError
from unspoken.splits import Fold, cross_validation, derive_seed, no_trials, set_aside
from unspoken.trials import Trials

# What stands in where the training trials do not allow the outer split, as when they are all of one recording.
_SPLITS: dict[str, list[Any]] = {
    "session": ["session", "recording"],
    "recording": ["recording"],
    "time": ["time"],
}


def inner_folds(trials: Trials, fold: Fold, split: str, n_folds: int, seed: int) -> tuple[str, list[Fold]]:
    """The kind of split, and the folds. Each of the trials that resemble the test trials is held out once."""
    known = np.union1d(fold.train, fold.val)
    kind, tests = _deal(trials, fold, split, n_folds, derive_seed(seed, "tuning", fold.subject, fold.number))
    return kind, [replace(fold, train=np.setdiff1d(known, test), val=no_trials(), test=test) for test in tests]


def with_validation(trials: Trials, fold: Fold, fraction: float, seed: int) -> Fold:
    """The same trials to learn from, with `fraction` of them set aside to stop the training."""
    _, val = set_aside(trials, _own(trials, fold), fraction, derive_seed(seed, fold.subject, fold.number))
    return replace(fold, train=np.setdiff1d(np.union1d(fold.train, fold.val), val), val=val)


def _own(trials: Trials, fold: Fold) -> np.ndarray:
    """A fold that pools other subjects with its own is judged on its own."""
    known = np.union1d(fold.train, fold.val)
    own = known[trials.subjects[known] == fold.subject]
    return own if len(own) else known


def _deal(trials: Trials, fold: Fold, split: str, n_folds: int, seed: int) -> tuple[str, list[np.ndarray]]:
    index = _own(trials, fold)
    subjects = list(dict.fromkeys(trials.subjects[index].tolist()))
    if fold.subject is not None and len(subjects) > 1:  # a source model, which is meant for someone new
        blocks = [subjects[start::n_folds] for start in range(min(n_folds, len(subjects)))]
        return "subject", [index[np.isin(trials.subjects[index], block)] for block in blocks]
    part = replace(trials, signals=trials.signals[..., :0])[index]
    for kind in _SPLITS.get(split, []):
        with suppress(UnspokenError):
            return kind, [index[inner.test] for inner in cross_validation(part, kind, n_folds, 0, seed)]
    try:
        return "shuffled", [index[inner.test] for inner in cross_validation(part, "pooled", n_folds, 0, seed)]
    except UnspokenError as error:
        whose = "" if fold.subject is None else f" of subject {fold.subject}"
        raise UnspokenError(
            f"Fold {fold.number}{whose} has {len(index)} training trials, too few of some class for {n_folds} inner "
            "folds. Lower --tune_folds, or use more trials."
        ) from error
