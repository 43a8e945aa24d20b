"""A method, trials and folds, cross-validated in memory. A control changes one of the three and looks again."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from unspoken.config import Config
from unspoken.errors import UnspokenError
from unspoken.progress import Progress
from unspoken.splits import Fold, derive_seed, fold_name, set_aside
from unspoken.stats.metrics import balanced_accuracy, count_by_subject, pieces_of_a_trial, significance
from unspoken.training.checkpoint import Checkpoint
from unspoken.training.fit import train
from unspoken.trials import Trials


@dataclass(frozen=True, eq=False)
class Score:
    """Test decisions, one a row, scored by `stats` as a run's summary is.

    `trials` is `(n_decisions, trials a decision)`. `pieces` is each decision's subject's `pieces_of_a_trial`.
    """

    trials: np.ndarray
    subjects: np.ndarray
    labels: np.ndarray
    predicted: np.ndarray
    pieces: np.ndarray

    @classmethod
    def join(cls, parts: Iterable[Self]) -> Self:
        filled = [part for part in parts if len(part)]
        if not filled:
            raise UnspokenError("No fold has enough test trials for a decision.")
        return cls(*(np.concatenate([getattr(part, column.name) for part in filled]) for column in fields(cls)))

    def __len__(self) -> int:
        return len(self.labels)

    def __getitem__(self, rows: np.ndarray) -> Self:
        return type(self)(*(getattr(self, column.name)[rows] for column in fields(self)))

    def pooled(self) -> Self:
        """As if all decisions were one subject's."""
        return replace(self, subjects=np.zeros(len(self)), pieces=np.full(len(self), self.pieces.mean()))

    @cached_property
    def accuracy(self) -> float:
        """Balanced accuracy, averaged over subjects, as in the run's summary."""
        return float(np.mean([balanced_accuracy(counts) for counts in self._confusions.values()]))

    @property
    def chance(self) -> float:
        return self._binomial["baseline"]

    @property
    def lead(self) -> float:
        return self.accuracy - self.chance

    @property
    def binomial_p(self) -> float:
        """Too small under cross-validation, whose decisions are not independent: a screen, not a proof."""
        return self._binomial["p"]

    @property
    def variance(self) -> float:
        return self.accuracy * (1 - self.accuracy) / self._binomial["effective_trials"]

    @cached_property
    def _confusions(self) -> dict[str, np.ndarray]:
        n_classes = max(self.labels.max(), self.predicted.max()) + 1
        return count_by_subject(self.subjects, self.labels, self.predicted, n_classes)

    @cached_property
    def _binomial(self) -> dict[str, Any]:
        pieces = dict(zip(map(str, self.subjects), self.pieces.tolist(), strict=True))
        return significance([*self._confusions.values()], "balanced_accuracy", [pieces[s] for s in self._confusions])


class FitCounter:
    """Shows the fits of one stage as progress."""

    def __init__(self, progress: Progress) -> None:
        self.progress, self.done, self.total = progress, 0, 0

    @contextmanager
    def stage(self, title: str, n_fits: int) -> Iterator[None]:
        self.done, self.total = 0, n_fits
        self.progress.start(title, n_fits)
        try:
            yield
        finally:
            self.total = 0
            self.progress.finish()

    def count(self, label: str) -> None:
        self.done += 1
        if self.done < self.total:  # the last step would print a line for each of the many stages
            self.progress.update(self.done, label)


@dataclass(frozen=True, eq=False)
class Experiment:
    """`source` is the checkpoint that each fit starts from. Vary an experiment with `dataclasses.replace`."""

    config: Config
    trials: Trials
    folds: list[Fold]
    val_fraction: float
    source: Checkpoint | None
    counter: FitCounter

    @property
    def seed(self) -> int:
        return self.config["seed_everything"]

    @cached_property
    def score(self) -> Score:
        return Score.join(self.fit(fold, self.trials) for fold in self.folds)

    def measure(self, title: str) -> Score:
        """`score`, as a stage of its own."""
        with self.counter.stage(title, len(self.folds)):
            return self.score

    def fit(self, fold: Fold, trials: Trials) -> Score:
        """Train and test as `crossval` does. Validation trials are drawn by class, so anew for other labels."""
        rest, name = np.union1d(fold.train, fold.val), fold_name(fold)
        fold = Fold(fold.subject, fold.number, rest, test=fold.test)
        if self.val_fraction:
            seed = derive_seed(self.seed, fold.subject, fold.number)
            kept, val = set_aside(trials, rest, self.val_fraction, seed)
            fold = replace(fold, train=kept, val=val)
        try:
            method = train(self.config, trials, fold, derive_seed(self.seed, name), source=self.source)
            predictions = method.predict(trials, fold.test)
        except UnspokenError:
            raise
        except Exception as error:  # no library is made for all the inputs that the controls try
            raise UnspokenError(f"{type(error).__name__}: {str(error).partition(chr(10))[0]}") from error
        finally:
            self.counter.count(name)
        first = predictions.trials[:, 0]
        subjects, predicted = trials.subjects[first], predictions.probabilities.argmax(axis=1)
        pieces = np.array([self._pieces.get(subject, 1.0) for subject in subjects.tolist()])
        return Score(predictions.trials, subjects, trials.labels[first], predicted, pieces)

    @cached_property
    def _pieces(self) -> dict[str, float]:
        return pieces_of_a_trial(self.trials)

    def with_data_options(self, **options: Any) -> Self:
        """Change those of the DataModule's options that the config sets."""
        data = self.config["data"]
        arguments = {key: options.get(key, value) for key, value in (data.get("init_args") or {}).items()}
        return replace(self, config=self.config | {"data": data | {"init_args": arguments}})
