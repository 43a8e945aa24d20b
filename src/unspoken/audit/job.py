"""A refit as a pure job: config, trials and a fold in, test predictions out."""

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from unspoken.cache import fingerprint
from unspoken.checkpoint import read_checkpoint
from unspoken.config import Config, essentials
from unspoken.errors import UnspokenError
from unspoken.runs.folder import RunFolder
from unspoken.runs.worker import taking_turn
from unspoken.splits import Fold, derive_seed, fold_name, set_aside
from unspoken.stats.metrics import Scores
from unspoken.training.fit import train
from unspoken.training.method import Method, Predictions
from unspoken.trials import Trials
from unspoken.tuning.candidates import Values, space_of
from unspoken.tuning.data import as_candidate
from unspoken.tuning.folds import inner_folds
from unspoken.tuning.search import Search, inner_scores

Outcome = Predictions | UnspokenError


@dataclass(frozen=True, eq=False)
class Refit:
    """Validation trials are drawn by class, so each refit draws its own from the fold's `train` and `val`."""

    config: Config
    trials: Trials
    fold: Fold
    val_fraction: float

    @cached_property
    def key(self) -> str:
        """Of all that can differ between the refits of one run."""
        trials, fold, settings = self.trials, self.fold, sorted(essentials(self.config).items())
        parts = (fold_name(fold), np.union1d(fold.train, fold.val), fold.test, self.val_fraction)
        known = (trials.digest, trials.classes, trials.parents, trials.recordings, trials.onsets, trials.tmin)
        return fingerprint(settings, known, trials.sessions, parts)[:32]

    def attempt(self) -> Outcome:
        """Train and test as `crossval` does. An error is returned, since a control can often do without the fit."""
        try:
            refit = self._with(self.search()) if self.config.get("tune") else self
            return refit._train().predict(refit.trials, self.fold.test)
        except UnspokenError as error:
            return UnspokenError(str(error))  # without the traceback, which holds the examples
        except Exception as error:  # no library is made for all the inputs that the controls try
            return UnspokenError(f"{type(error).__name__}: {str(error).partition(chr(10))[0]}")

    def without_signals(self) -> "Refit":
        """Small enough to send to a worker."""
        return replace(self, trials=replace(self.trials, signals=self.trials.signals[..., :0]))

    def search(self) -> Values:
        """The run's whole search again: values that the true labels chose would carry them into a shuffle."""
        config, search = self.config, Search(space_of(self.config))
        _, folds = inner_folds(self.trials, self.fold, config["split"], config["tune_folds"], config["seed_everything"])
        while points := search.next_points():
            for point in points:
                search.record(point, self._inner_scores(search.values_at(point), folds))
        return search.best()

    def _inner_scores(self, values: Values, folds: list[Fold]) -> Scores | str:
        try:
            candidate = self._with(values)
            parts = [replace(candidate, fold=fold)._train().predict(candidate.trials, fold.test) for fold in folds]
        except UnspokenError as error:
            return str(error)
        first = np.concatenate([part.trials[:, 0] for part in parts])
        probabilities = np.concatenate([part.probabilities for part in parts])
        return inner_scores(self.trials.labels[first], probabilities, self.trials.subjects[first])

    def _with(self, values: Values) -> "Refit":
        config, trials = as_candidate(self.config, values, self.trials)
        return Refit(config, trials, self.fold, Method(config).data.val_fraction)

    def _train(self) -> Method:
        fold, seed, source = self.fold, self.config["seed_everything"], self.config["finetune"].get("source")
        rest = np.union1d(fold.train, fold.val)
        kept, val = set_aside(self.trials, rest, self.val_fraction, derive_seed(seed, fold.subject, fold.number))
        start = read_checkpoint(source) if source else None
        fold = replace(fold, train=kept, val=val)
        return train(self.config, self.trials, fold, derive_seed(seed, fold_name(fold)), source=start)


def work(refit: Refit, signals: Path, digests: dict[str, str], folder: RunFolder, threads: int | None) -> Outcome:
    """In a worker. The signals are mapped from their file, so the workers of one machine hold them once."""
    with taking_turn(folder, threads):
        trials = replace(refit.trials, signals=np.asarray(np.load(signals, mmap_mode="c")))
        vars(trials)["signal_digests"] = digests
        return replace(refit, trials=trials).attempt()
