"""A fold as a pure job: config and indices in, a folder out."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from lightning import Callback

from unspoken import held
from unspoken.callbacks.resume import ReportProgress
from unspoken.checkpoint import Checkpoint, read_checkpoint, write_checkpoint
from unspoken.config import Config
from unspoken.environment import source_digests
from unspoken.errors import UnspokenError
from unspoken.files import write_json
from unspoken.models.stacking import StackedRidge
from unspoken.runs.folder import CHECKPOINT, HISTORY, LAST_CHECKPOINT, RESULT, RunFolder, write_rows
from unspoken.splits import Fold, derive_seed, no_trials
from unspoken.stats.metrics import probability_column
from unspoken.training.fit import is_follower, train
from unspoken.training.method import Method, Predictions
from unspoken.training.round_trip import checked_checkpoint, require_complete, sample_of
from unspoken.trials import Trials
from unspoken.tuning.candidates import Values
from unspoken.tuning.data import as_candidate


@dataclass(frozen=True, eq=False)
class Job:
    """One training and its predictions.

    Attributes:
        name: names its folder and seeds it.
        strategy: what the results call it, under `loso`.
        source: the job whose checkpoint it starts from.
        layers: the layers that it fine-tunes after `source`; None leaves the source's weights as they are.
        calibration: the target trials for each class, if it is a point of the calibration curve.
        unlabelled: further trials that alignment may use.
        repeat: its number from 1, under `--repeats`.
        values: of the tuned parameters, under `--tune`.
        is_inner: whether it only scores those values for a fold's search.
    """

    name: str
    fold: Fold
    strategy: str | None = None
    source: str | None = None
    layers: list[str] | None = None
    calibration: int | None = None
    unlabelled: np.ndarray = field(default_factory=no_trials)
    repeat: int | None = None
    values: Values | None = None
    is_inner: bool = False

    def config_within(self, run: Config) -> Config:
        """Under `loso`, the `finetune` settings apply to the fine-tuning strategies alone."""
        if self.strategy is None:
            return run
        return run | {"finetune": run["finetune"] | {"layers": self.layers} if self.layers else {}}


def run_job(
    run: Config,
    trials: Trials,
    folder: RunFolder,
    job: Job,
    progress: Callable[[float], None] | None = None,
    callbacks: Sequence[Callback] = (),
) -> None:
    """Train, predict and write the job's folder. `result.json` comes last and marks it as finished."""
    started, home = time.monotonic(), folder.fold(job.name)
    facts: dict[str, Any] = {
        "subject": job.fold.subject,
        "fold": job.fold.number,
        "strategy": job.strategy,
        "calibration": job.calibration,
    }
    if job.repeat is not None:
        facts["repeat"] = job.repeat
    if job.values is not None:
        facts["values"] = job.values
    try:
        outcome = _train_and_predict(run, trials, folder, job, progress, callbacks)
    except UnspokenError as error:
        if not job.is_inner:
            raise
        outcome = {"failure": str(error)}  # values that diverge, or need more trials, lose the search
    if is_follower(run["trainer"]):
        return
    facts |= {"n_train": len(job.fold.train), "seconds": time.monotonic() - started}
    write_json(home / RESULT, facts | outcome)
    (home / LAST_CHECKPOINT).unlink(missing_ok=True)


def _train_and_predict(
    run: Config,
    trials: Trials,
    folder: RunFolder,
    job: Job,
    progress: Callable[[float], None] | None,
    callbacks: Sequence[Callback],
) -> dict[str, Any]:
    """Writes the job's other files, and returns its part of `result.json`."""
    if job.values is not None:
        run, trials = as_candidate(run, job.values, trials)
    home, config = folder.fold(job.name), job.config_within(run)
    source_path = folder.fold(job.source) / CHECKPOINT if job.source else config["finetune"].get("source")
    source = require_complete(read_checkpoint(source_path)) if source_path else None
    method = train(
        config,
        trials,
        job.fold,
        derive_seed(config["seed_everything"], job.name),
        source=source,
        adapt=job.source is None or job.layers is not None,
        unlabelled=job.unlabelled,
        folder=home,
        callbacks=[*callbacks, ReportProgress(progress)] if progress else callbacks,
    )
    if is_follower(config["trainer"]):
        return {}
    outcome: dict[str, Any] = {
        part: prediction_rows(method, trials, method.predict(trials, index), job.fold.number, job.strategy)
        for part, index in (("val", job.fold.val), ("test", job.fold.test))
    }
    if job.calibration is None and not job.is_inner:
        write_checkpoint(_checkpoint(method, trials, job.fold), home / CHECKPOINT)
    if method.history:
        write_rows(home / HISTORY, method.history)
    if isinstance(method.model, StackedRidge):
        outcome["views"] = method.model.view_shares
    return outcome


def _checkpoint(method: Method, trials: Trials, fold: Fold) -> Checkpoint:
    """The user's own classes may keep what they learn where no checkpoint finds it."""
    parts = [method.config["data"], method.config["model"]]
    index = np.union1d(fold.train, fold.test)
    if (source_digests(parts) or held.named_in(parts)) and len(index) and not method.data.leaks:
        return checked_checkpoint(method, sample_of(method, trials, index))
    return method.model.checkpoint()


def prediction_rows(
    method: Method, trials: Trials, predictions: Predictions, fold: int, strategy: str | None = None
) -> list[dict[str, Any]]:
    """The rows of `predictions.csv`. A decision on several repetitions names them all, joined by `+`."""
    columns = [probability_column(name) for name in trials.classes[: predictions.probabilities.shape[1]]]
    caution = "leaks" if method.data.leaks else "transductive" if method.config.get("transductive") else None
    return [
        {
            "subject": str(trials.subjects[members[0]]),
            **({} if strategy is None else {"strategy": strategy}),
            "fold": fold,
            "trial": "+".join(trials.ids[members]),
            "label": trials.classes[trials.labels[members[0]]],
            "predicted": trials.classes[probabilities.argmax()],
            **{column: float(f"{value:.7g}") for column, value in zip(columns, probabilities, strict=True)},
            **({"caution": caution} if caution else {}),
        }
        for members, probabilities in zip(predictions.trials, predictions.probabilities, strict=True)
    ]
