"""The trials that a DataModule serves, and which of them are for training, validation and the test."""

import os
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from unspoken.config import Config, config_of, with_defaults
from unspoken.datasets.base import Dataset
from unspoken.errors import UnspokenError, require
from unspoken.splits import Fold, Split, cross_validation, derive_seed, fold_name, holdout, no_trials
from unspoken.trials import Trials


@dataclass(frozen=True, eq=False)
class Partition:
    """One fold of prepared trials.

    Attributes:
        seed: decides the first weights and the order of the batches.
        unlabelled: further trials that alignment may use.
        config: what the checkpoint records of the run: at least its `seed_everything` and its `dataset`, if any.
    """

    trials: Trials
    fold: Fold
    seed: int
    unlabelled: np.ndarray = field(default_factory=no_trials)
    config: Config = field(default_factory=dict)

    @property
    def for_new_subjects(self) -> bool:
        return self.fold.subject is not None and self.fold.subject not in self.trials.subjects[self.fold.train]


@dataclass(frozen=True, eq=False)
class Selection:
    """A dataset and the fold that is wanted of it. Folds and seeds are those of the commands `fit` and `crossval`."""

    dataset: Any
    folds: int | None
    fold: int
    split: Split
    test_fraction: float
    seed: int | None

    def __post_init__(self) -> None:
        require(0 <= self.test_fraction <= 1, "test_fraction", "from 0 to 1", self.test_fraction)
        if self.folds is None and (self.fold or self.split != "within"):
            raise UnspokenError("`fold` and `split` choose among the folds of a cross-validation. Also give `folds`.")

    def load(self, repair: bool | None = None) -> Trials:
        if self.dataset is None:
            raise UnspokenError(
                "The DataModule has no data. Give it a Dataset, Trials or mne.Epochs, "
                "as in RawWindows(dataset=Simulated())."
            )
        if isinstance(self.dataset, Trials):
            return self.dataset
        if isinstance(self.dataset, Dataset):
            return self.dataset.repairing(repair).load()
        from unspoken.datasets.in_memory import InMemory

        return InMemory(self.dataset, "dataset").repairing(repair).load()

    def partition(self, trials: Trials, val_fraction: float) -> Partition:
        seed = global_seed() if self.seed is None else self.seed
        dataset = with_defaults(config_of(self.dataset)) if isinstance(self.dataset, Dataset) else None
        if dataset and isinstance(path := dataset["init_args"].get("path"), str):
            dataset["init_args"]["path"] = os.path.abspath(os.path.expanduser(path))  # noqa: PTH100, PTH111
        config = {"seed_everything": seed, "dataset": dataset}
        if self.folds is not None:
            folds = cross_validation(trials, self.split, self.folds, val_fraction, seed)
            allowed = f"from 0 to {len(folds) - 1}, counting on from one subject's folds to the next's"
            require(0 <= self.fold < len(folds), "fold", allowed, self.fold)
            fold, name = folds[self.fold], fold_name(folds[self.fold])
        elif self.test_fraction == 1:
            fold, name = Fold(None, 1, no_trials(), test=np.arange(len(trials))), "fit"
        else:
            fold, name = holdout(trials, self.test_fraction, val_fraction, seed), "fit"
        return Partition(trials, fold, derive_seed(seed, name), config=config)


def global_seed() -> int:
    """What Lightning's `seed_everything` was last given, or 0."""
    text = os.environ.get("PL_GLOBAL_SEED", "0")
    require(text.isdecimal(), "PL_GLOBAL_SEED", "a whole number", text)
    return int(text)
