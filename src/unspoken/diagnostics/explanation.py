"""`explanation.json`: what the report shows on request, from a run's checkpoints and held-out trials."""

import logging
from collections.abc import Iterator
from copy import deepcopy
from math import ceil
from pathlib import Path
from typing import Any

import numpy as np

from unspoken.checkpoint import Checkpoint, read_checkpoint
from unspoken.diagnostics.importance import Bands, bands_below, occlusion_losses, periods
from unspoken.diagnostics.projection import describe_features, project, trial_features
from unspoken.errors import UnspokenError, require
from unspoken.files import write_json
from unspoken.preprocessing.filters import start_after_cue
from unspoken.progress import Progress
from unspoken.runs.folder import CHECKPOINT, RunFolder
from unspoken.runs.tuning import best_values, read_tuning
from unspoken.splits import derive_seed, group_repetitions
from unspoken.stats.metrics import subject_interval
from unspoken.stats.summary import Summary
from unspoken.training.checkpoint import restore
from unspoken.training.method import Method
from unspoken.trials import Trials
from unspoken.tuning.data import candidate_trials, load_trials

_log = logging.getLogger(__name__)

EXPLANATION = "explanation.json"
EXPLANATION_VERSION = 1


def reload_trials(folder: RunFolder, dataset_path: str | None = None) -> tuple[Method, Trials]:
    """One of the run's trained methods and its trials. `dataset_path` is where the data has moved to."""
    if not folder.checkpoints():
        raise UnspokenError(f"{folder.path} has no checkpoints left under folds/, and --explain needs them.")
    folder.import_own_code()
    checkpoint = _typical_checkpoint(folder)
    dataset = deepcopy(checkpoint["config"].get("dataset") or {})
    if not str(dataset.get("class_path")).startswith("unspoken.datasets."):
        raise UnspokenError(f"--explain reloads only the datasets of unspoken, not {dataset.get('class_path')}.")
    if dataset_path:
        require("path" in dataset["init_args"], "--dataset.path", "unset for a dataset without files", dataset_path)
        dataset["init_args"]["path"] = str(Path(dataset_path).expanduser().absolute())
    method = restore(checkpoint, dataset=dataset)
    if folder.config.get("tune"):
        config = deepcopy(folder.config)
        if dataset_path:
            config["dataset"]["init_args"]["path"] = dataset["init_args"]["path"]
        trials = candidate_trials(config, best_values(folder), load_trials(config))
    else:
        trials = method.load_trials()
    if trials.digest != checkpoint["data_digest"]:
        raise UnspokenError(
            f"The data differs from that of {folder.path} ({len(trials)} trials, then {folder.info['n_trials']}). "
            "Give the original files with --dataset.path, or repeat the run."
        )
    return method, trials


def _typical_checkpoint(folder: RunFolder) -> Checkpoint:
    """Under `--tune`, that of a fold which chose the values that did best overall."""
    paths = folder.checkpoints()
    if record := read_tuning(folder):
        best = record["overall"].items()
        paths = [path for path in paths if best <= record["chosen"].get(path.parent.name, {}).items()] or paths
    return read_checkpoint(paths[0])


def _with_typical_input(folder: RunFolder, folds: list[str]) -> list[str]:
    """Folds that were tuned to other signals or features cannot be pooled with these."""
    typical, alike = _typical_checkpoint(folder), []
    for name in folds:
        checkpoint = read_checkpoint(folder.fold(name) / CHECKPOINT)
        if all(checkpoint.get(key) == typical.get(key) for key in ("data_digest", "input", "backbone_digest")):
            alike.append(name)
    if not alike:
        raise UnspokenError("The tested folds chose other inputs than the run as a whole, so --explain has no model.")
    if len(alike) < len(folds):
        _log.info("Explaining the %d of %d folds whose input is the one that did best.", len(alike), len(folds))
    return alike


def write_explanation(folder: RunFolder, summary: Summary, trials: Trials, limit: int, progress: Progress) -> None:
    """Use about `limit` test trials of each subject, each with the model that was tested on it."""
    folds = [
        name
        for name, result in folder.results().items()
        if result["test"] and result["calibration"] is None and result["strategy"] == summary.get("shown_strategy")
        if result.get("repeat", 1) == 1
    ]
    if not folds:
        raise UnspokenError(f"{folder.path} has no test trials to explain. Repeat the fit with --test_fraction.")
    if folder.config.get("tune"):
        folds = _with_typical_input(folder, folds)
    features, firsts, losses, occluded = [], [], [], []
    progress.start("Occlusion", len(folds))
    try:
        for done, name in enumerate(folds, 1):
            checkpoint = read_checkpoint(folder.fold(name) / CHECKPOINT)
            method = restore(checkpoint)
            for subject, groups in _decisions(method, trials, checkpoint["split"]["test"], summary, limit, name):
                features.append(trial_features(method, trials, groups.ravel()))
                # Repetitions come back class by class.
                regrouped = (
                    group_repetitions(trials, groups.ravel(), groups.shape[1]) if groups.shape[1] > 1 else groups
                )
                firsts.append(regrouped[:, 0])
                if len(groups) > 1 and not summary["leaks"]:
                    signals, labels = trials.signals[groups.ravel()], trials.labels[groups[:, 0]]
                    losses.append(occlusion_losses(method, signals, labels, subject))
                    occluded.append(groups[:, 0])
            progress.update(done, name)
    finally:
        progress.finish()
    shown = np.concatenate(firsts)
    planes = project(np.concatenate(features), derive_seed(summary["seed"], "projection"))
    start = start_after_cue(trials, method.data.preprocessing)
    explanation = {
        "format_version": EXPLANATION_VERSION,
        "importance": _importance(trials, np.concatenate(occluded), np.concatenate(losses), start) if losses else None,
        "projection": {
            "features": describe_features(method),
            "subjects": trials.subjects[shown].tolist(),
            "labels": [trials.classes[label] for label in trials.labels[shown]],
            "points": {name: points.astype(float).round(3).tolist() for name, points in planes.items()},
        },
    }
    write_json(folder.path / EXPLANATION, explanation)


def _decisions(
    method: Method, trials: Trials, tested: list[str], summary: Summary, limit: int, fold: str
) -> Iterator[tuple[str, np.ndarray]]:
    """This fold's share of each subject's test trials, shuffled: `(n_decisions, trials a decision)`."""
    groups = group_repetitions(trials, np.flatnonzero(np.isin(trials.ids, tested)), method.data.trials_per_decision)
    groups = np.random.default_rng(derive_seed(summary["seed"], "occlusion", fold)).permutation(groups)
    for subject, scores in summary["subjects"].items():
        if len(own := groups[trials.subjects[groups[:, 0]] == subject]):
            yield subject, own[: max(2, ceil(limit * len(own) / scores["n_trials"]))]


def _importance(trials: Trials, index: np.ndarray, losses: np.ndarray, start: float) -> dict[str, Any]:
    """Each subject weighs the same, and within a subject each class. The trials begin `start` s after the cue."""
    subjects, labels = trials.subjects[index], trials.labels[index]
    by_subject = []
    for subject in np.unique(subjects):
        own = subjects == subject
        by_subject.append(np.mean([losses[own & (labels == label)].mean(0) for label in np.unique(labels[own])], 0))
    entries = [
        {"loss": float(values.mean()), "interval": subject_interval(values, bounds=(-1.0, 1.0))}
        for values in np.transpose(by_subject)
    ]
    bands: Bands = bands_below(trials.sfreq / 2)
    names = [f"{name} {low:g}-{high:g} Hz" for name, (low, high) in bands.items()]
    spans = np.round(np.add(periods(trials.n_times, trials.sfreq), start), 2)
    kinds = {"channels": trials.channels, "bands": names, "times": [f"{low:zg} to {high:zg} s" for low, high in spans]}
    remaining = iter(entries)
    return {"n_trials": len(index)} | {kind: {name: next(remaining) for name in own} for kind, own in kinds.items()}
