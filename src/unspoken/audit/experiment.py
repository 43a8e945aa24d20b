"""A method, trials and folds. A control changes one of the three and looks again."""

from collections.abc import Iterable
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from unspoken.audit.job import Outcome, Refit
from unspoken.audit.refits import Refits
from unspoken.config import Config, import_class, instantiate
from unspoken.datamodules.covariances import Covariances
from unspoken.datasets.base import Dataset
from unspoken.errors import UnspokenError
from unspoken.models.estimator import Estimator
from unspoken.splits import Fold
from unspoken.stats.metrics import balanced_accuracy, count_by_subject, pieces_of_a_trial, significance
from unspoken.training.method import Predictions
from unspoken.trials import Trials

_ENOUGH_DECISIONS = 80  # they measure an accuracy to within a standard error of 0.06
_STAND_IN = {
    "data": {"class_path": "unspoken.datamodules.Covariances"},
    "model": {"class_path": "unspoken.models.Estimator", "init_args": {"transform": "tangent"}},
    "finetune": {},
    "ckpt_path": None,
}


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


@dataclass(frozen=True, eq=False)
class Experiment:
    """Vary one with `dataclasses.replace`. If it is `thorough`, no control takes a shortcut."""

    config: Config
    trials: Trials
    folds: list[Fold]
    val_fraction: float
    refits: Refits
    thorough: bool = False
    dataset: Dataset | None = None  # if the config names none

    @property
    def seed(self) -> int:
        return self.config["seed_everything"]

    @cached_property
    def score(self) -> Score:
        return self.score_of(self.predict(self.folds), self.trials)

    def refit(self, fold: Fold, trials: Trials | None = None) -> Refit:
        return Refit(self.config, self.trials if trials is None else trials, fold, self.val_fraction)

    def predict(self, folds: list[Fold]) -> list[Predictions]:
        return _succeeded(self.refits.run([self.refit(fold) for fold in folds]))

    def score_of(self, outcomes: Iterable[Outcome], trials: Trials) -> Score:
        """Against the labels of `trials`. Raises the first failure among the outcomes."""
        parts = []
        for predictions in _succeeded(outcomes):
            first = predictions.trials[:, 0]
            subjects, predicted = trials.subjects[first], predictions.probabilities.argmax(axis=1)
            pieces = np.array([self._pieces.get(subject, 1.0) for subject in subjects.tolist()])
            parts.append(Score(predictions.trials, subjects, trials.labels[first], predicted, pieces))
        return Score.join(parts)

    @cached_property
    def _pieces(self) -> dict[str, float]:
        return pieces_of_a_trial(self.trials)

    @cached_property
    def groups_by_label(self) -> bool:
        """Whether a decision is on several trials of one class."""
        return instantiate(self.config["data"]).trials_per_decision > 1

    @property
    def saves_work(self) -> bool:
        """Whether the controls that can only warn do less. A classical model of covariances is too quick to need it."""
        data, model = (import_class(self.config[key]["class_path"]) for key in ("data", "model"))
        return not self.thorough and (data, model) != (Covariances, Estimator)

    def on_some_folds(self) -> Self:
        """If it `saves_work`: the first folds of each subject, until they test enough trials, and every class."""
        if self.saves_work and not self.groups_by_label:
            cells = np.char.add(np.char.add(self.trials.subjects, "/"), self.trials.labels.astype(str))
            needed = set(cells[np.concatenate([fold.test for fold in self.folds])])
            for last in sorted({fold.number for fold in self.folds}):
                folds = [fold for fold in self.folds if fold.number <= last]
                tested = np.concatenate([fold.test for fold in folds])
                if len(tested) >= _ENOUGH_DECISIONS and set(cells[tested]) == needed:
                    return replace(self, folds=folds)
        return self

    def with_stand_in(self) -> Self:
        """Tangent space with logistic regression, which is quick and takes any signals."""
        return replace(self, config=self.config | _STAND_IN, val_fraction=0)

    def with_data_options(self, **options: Any) -> Self:
        """Change those of the DataModule's options that the config sets."""
        data = self.config["data"]
        arguments = {key: options.get(key, value) for key, value in (data.get("init_args") or {}).items()}
        return replace(self, config=self.config | {"data": data | {"init_args": arguments}})


def scope(some: Experiment, audited: Experiment) -> str:
    """Words for a finding that rests on only some of the folds."""
    return f" (in {len(some.folds)} of {len(audited.folds)} folds)" * (len(some.folds) < len(audited.folds))


def _succeeded(outcomes: Iterable[Outcome]) -> list[Predictions]:
    predictions = []
    for outcome in outcomes:
        if isinstance(outcome, UnspokenError):
            raise outcome
        predictions.append(outcome)
    return predictions
