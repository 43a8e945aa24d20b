"""`export --idle`: learns imagery against rest from the rest period that the dataset has for each trial."""

import math
from copy import copy, deepcopy
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy import stats

from unspoken.cache import bypassing_cache
from unspoken.checkpoint import Checkpoint, read_checkpoint
from unspoken.config import Config
from unspoken.datasets.base import Dataset, build_dataset
from unspoken.decoding.idle import IDLE_VERSION, log_odds
from unspoken.decoding.pipeline import InputPipeline
from unspoken.errors import UnavailableError, UnspokenError
from unspoken.preprocessing.filters import Preprocessing
from unspoken.runs.folder import RunFolder
from unspoken.splits import Fold
from unspoken.training.checkpoint import restore
from unspoken.training.fit import train
from unspoken.training.method import Method
from unspoken.trials import Trials

# Whatever the words' method is, this one costs a live decision a few milliseconds, and knows no cue to lock to.
_METHOD: Config = {
    "name": "idle",
    "data": {
        "class_path": "unspoken.datamodules.FilterBank",
        "init_args": {"band": [4, 76], "octaves": 1.4, "val_fraction": 0},
    },
    "model": {"class_path": "unspoken.models.StackedRidge", "init_args": {}},
}
_CLASSES = ("rest", "imagery")
_FALSE_WORDS = 0.5  # a minute of rest, for which the threshold is set
_FLUKE = 0.001  # the p-value below which held-out imagery counts as different from rest
_FOLDS = 4
_LEAST_TRIALS = 12  # fewer could hardly reach that p-value
_MOST_WINDOWS = 3  # of one period
_SHORTEST_REST = 0.25  # seconds
_CURVE_POINTS = 40


def dataset_with_rest(run: Path, data_path: str | None = None, rest: list[float] | None = None) -> Dataset:
    """That of a run folder or a checkpoint. What `--idle` cannot learn from is refused here, before any training.

    Args:
        data_path: where the data is now.
        rest: the period without the task, in place of the run's `dataset.rest`.
    """
    config = RunFolder.open(run).config if run.is_dir() else read_checkpoint(run)["config"]
    if not config.get("dataset"):
        raise UnspokenError(
            f"--idle learns from a dataset's rest periods, but {run} names no dataset. "
            "Give it a run on the recordings themselves."
        )
    if (config["data"].get("init_args") or {}).get("mode") == "repetitions":
        raise UnspokenError("--idle needs a method that decides on single trials. Run with --data.mode=single_trial.")
    arguments = config["dataset"].get("init_args") or {}
    for key, value in (("path", data_path), ("rest", rest)):
        if value is not None:
            if key not in arguments:
                raise UnspokenError(f"This run has no dataset.{key}. Leave --dataset.{key} out.")
            arguments[key] = value
    dataset = build_dataset(config)
    try:
        next(iter(dataset.read("rest")), None)
    except UnavailableError as error:
        example = " For the 3 s before each event, add --dataset.rest='[-3,0]'." if "rest" in arguments else ""
        raise UnspokenError(f"--idle learns from rest periods. {error}{example}") from error
    return dataset


def with_idle(content: Checkpoint, dataset: Dataset) -> Checkpoint:
    """A decoder's content with a model of its subjects' rest. The last of its `notes` says how well that does."""
    pipeline = InputPipeline(content, restore(content, trainer={"accelerator": "cpu"}))
    dataset = _unfiltered(dataset, pipeline, list(content["amplitudes"]))
    idle = _learn(_windows(dataset.load("rest"), _cropped(dataset.load(), pipeline), pipeline))
    notes = [*content["notes"], _describe(idle["estimate"])]
    return content | {"decoder": content["decoder"] | {"idle": idle}, "notes": notes}


def _learn(windows: Trials) -> dict[str, Any]:
    """What `IdleDetector` needs, with an `estimate` of how it does."""
    with bypassing_cache():
        scores = _held_out_scores(windows)
        method = _fitted(windows, np.arange(len(windows)))
    at_rest = scores[windows.labels == 0]
    mean, deviation = float(at_rest.mean()), float(max(at_rest.std(), 1e-6))
    threshold = math.inf
    if _differ(scores, windows):
        rare = stats.norm.isf(_FALSE_WORDS * windows.duration / 60)
        threshold = float(max(rare, -mean / deviation))  # and never where rest is the likelier of the two
    return {
        "format_version": IDLE_VERSION,
        "model": method.model.checkpoint(),
        "rest_mean": mean,
        "rest_deviation": deviation,
        "threshold": threshold,
        "estimate": _estimate((scores - mean) / deviation, windows, threshold),
    }


def _describe(estimate: dict[str, Any]) -> str:
    if not estimate["differs"]:
        return "Held-out imagery cannot be told from rest, so this decoder never gives a word."
    return (
        f"It tells imagery from rest. On held-out trials it caught {estimate['caught']:.0%} of the words, with "
        f"{estimate['false_words_a_minute']:.1f} false words a minute in {estimate['n_rest_windows']} windows of rest."
    )


def _unfiltered(dataset: Dataset, pipeline: InputPipeline, subjects: list[str]) -> Dataset:
    """Periods of unequal length would show a filter's edges unequally, and so give their class away."""
    dataset, rates = copy(dataset), pipeline.origin.rates
    dataset.subjects = list(subjects)
    dataset.preprocessing = Preprocessing(list(pipeline.channels), resample=rates[0] if len(rates) > 1 else None)
    return dataset.repairing(pipeline.repair)


def _cropped(task: Trials, pipeline: InputPipeline) -> Trials:
    """The part of each trial that the words' model sees."""
    for steps in (pipeline.dataset_steps, pipeline.method_steps):
        task = Preprocessing(crop=steps.crop).transform(task)
    return task


def _windows(rest: Trials, task: Trials, pipeline: InputPipeline) -> Trials:
    """Preprocessed windows of one length. Those of a trial and of its rest are neighbours, and share its parent."""
    if rest.duration < _SHORTEST_REST:
        raise UnspokenError(f"--idle needs rest periods of {_SHORTEST_REST} s, but these last {rest.duration:g} s.")
    has_rest = np.isin(task.ids, rest.ids)
    if (count := len(set(task.parents[has_rest]))) < _LEAST_TRIALS:
        raise UnspokenError(f"--idle needs {_LEAST_TRIALS} separate trials with a rest period, but there are {count}.")
    task = task[has_rest]
    rest_of = dict(zip(rest.ids, rest.signals, strict=True))
    length = min(rest.n_times, task.n_times, round(pipeline.shortest * task.sfreq))
    signals, labels, owners = [], [], []
    for at, trial in enumerate(task.ids):
        for label, period in zip(_CLASSES, (rest_of[trial], task.signals[at]), strict=True):
            for start in _starts(period.shape[1], length):
                signals.append(period[:, start : start + length])
                labels.append(label)
                owners.append(at)
    windows = Trials.create(np.array(signals), labels, task.channels, task.sfreq, classes=_CLASSES)
    windows = replace(windows, subjects=task.subjects[owners], parents=task.parents[owners])
    for steps in (pipeline.dataset_steps, pipeline.method_steps):
        windows = replace(steps, crop=None, reject=None).transform(steps.pick(windows), cached=False)
    return windows


def _starts(n_times: int, length: int) -> np.ndarray:
    """Spread evenly, and overlapping by half at most."""
    count = min(2 * (n_times - length) // length + 1, _MOST_WINDOWS)
    if count == 1:
        return np.array([(n_times - length) // 2])
    return np.linspace(0, n_times - length, count).astype(int)


def _fitted(windows: Trials, index: np.ndarray) -> Method:
    return train(deepcopy(_METHOD), windows, Fold(None, 1, index), seed=0)


def _held_out_scores(windows: Trials) -> np.ndarray:
    """Folds are stretches of each subject's time, since a decoder too meets a rest that has drifted."""
    folds = np.zeros(len(windows), dtype=int)
    for own in map(windows.of_subject, windows.subject_names):
        rank = {parent: at for at, parent in enumerate(dict.fromkeys(windows.parents[own]))}
        folds[own] = [_FOLDS * rank[parent] // len(rank) for parent in windows.parents[own]]
    scores = np.zeros(len(windows))
    for fold in np.unique(folds):
        method = _fitted(windows, np.flatnonzero(folds != fold))
        scores[folds == fold] = log_odds(method, windows.signals[folds == fold])
    return scores


def _differ(scores: np.ndarray, windows: Trials) -> bool:
    """Whether a trial's imagery scores higher than its own rest."""
    owners = np.unique(windows.parents, return_inverse=True)[1]
    rest, imagery = (
        np.bincount(owners[own], scores[own]) / np.bincount(owners[own])
        for own in (windows.labels == 0, windows.labels == 1)
    )
    return bool((imagery != rest).any() and stats.wilcoxon(imagery, rest, alternative="greater").pvalue < _FLUKE)


def _estimate(scores: np.ndarray, windows: Trials, threshold: float) -> dict[str, Any]:
    """Each window's length of rest counts as one chance of a false word."""
    rest, imagery = scores[windows.labels == 0], scores[windows.labels == 1]

    def rates(level: float) -> dict[str, float]:
        false_words = np.mean(rest > level) * 60 / windows.duration
        return {"caught": float(np.mean(imagery > level)), "false_words_a_minute": float(false_words)}

    levels = np.union1d(np.quantile(rest, np.linspace(0.7, 1, _CURVE_POINTS), method="higher"), threshold)
    return {
        "differs": math.isfinite(threshold),
        **rates(threshold),
        "n_rest_windows": len(rest),
        "window": windows.duration,
        "curve": [rates(level) for level in levels],
    }
