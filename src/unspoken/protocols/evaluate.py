"""`validate`, `test` and `predict`: applying a stored checkpoint to a dataset."""

import json
import logging
from copy import deepcopy
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from unspoken import datasets
from unspoken.checkpoint import Checkpoint
from unspoken.config import Config, class_paths, essentials
from unspoken.datamodules.provenance import trial_amplitudes, was_seen
from unspoken.datasets.base import build_dataset
from unspoken.decoding.pipeline import InputPipeline
from unspoken.errors import UnspokenError, listing
from unspoken.runs.job import prediction_rows
from unspoken.training.checkpoint import restore
from unspoken.training.method import Method
from unspoken.training.round_trip import require_complete
from unspoken.trials import Trials

_log = logging.getLogger(__name__)

_OF_TRAINING = ("test_fraction", "seed_everything")

Stage = Literal["validate", "test", "predict"]


def apply_checkpoint(
    stage: Stage, checkpoint: Checkpoint, config: Config
) -> tuple[list[dict[str, Any]], Trials, Config]:
    """Prediction rows, the trials that they are drawn from, and the config. Its method is always the checkpoint's."""
    method = restore(require_complete(checkpoint), **_overrides(checkpoint, config))
    trials = _with_trained_classes(_load_as_in_training(checkpoint, method), method, keep_unknown=stage == "predict")
    seen = was_seen(checkpoint, method.config, trials)
    known = [name for name in trials.subject_names if f"reference/{name}" in checkpoint["data_state"]]
    if namesakes := [name for name in known if not seen[trials.of_subject(name)].any()]:
        _log.warning("The subjects %s are aligned as the training's subjects of that name.", listing(namesakes, 6))
    if stage == "predict":
        index = np.arange(len(trials))
    elif stage == "test":
        index = np.flatnonzero(~seen)
        if (
            trials.digest == checkpoint["data_digest"] and checkpoint["split"]["test"]
        ):  # a source model of loso has none
            index = np.flatnonzero(np.isin(trials.ids, checkpoint["split"]["test"]))
        elif seen.any():
            trials = trials.with_note(f"Left out {seen.sum()} trials on which the model was trained or validated.")
    else:
        index = np.flatnonzero(seen & np.isin(trials.ids, checkpoint["split"]["val"]))
    if not method.has_decisions(trials, index):
        if stage == "validate" and not checkpoint["split"]["val"]:
            raise UnspokenError(
                "This model kept no validation trials. Use `test`, or fit with --data.val_fraction=0.15."
            )
        wanted = "that the checkpoint has not seen" if stage == "test" else "on which the checkpoint was validated"
        raise UnspokenError(f"The dataset has no trials {wanted}. Use `predict`, or another dataset.")
    predictions = method.predict(trials, index, adapt=stage == "test")
    rows = prediction_rows(method, trials, predictions, fold=1)
    if stage == "predict":
        rows = [
            row | {"seen": bool(seen[members].any())} for row, members in zip(rows, predictions.trials, strict=True)
        ]
    return rows, trials, method.config


def _overrides(checkpoint: Checkpoint, given: Config) -> Config:
    """The dataset, the device and the place of the backbone's weights may change; nothing else."""
    stored = checkpoint["config"]
    overrides = {"trainer": given["trainer"], "model": deepcopy(stored["model"])}
    if given.get("dataset"):
        overrides["dataset"] = deepcopy(given["dataset"])
        steps = json.loads(json.dumps(checkpoint["origin"]["steps"]))  # with lists for tuples, as in any config
        overrides["dataset"]["init_args"]["preprocessing"] = steps
    elif class_paths(stored.get("dataset")) not in [[f"{datasets.__name__}.{name}"] for name in datasets.__all__]:
        raise UnspokenError("The checkpoint names no dataset of ours. Add --config with a dataset file.")
    weights = essentials(given).get("model.weights", "imagenet")
    if weights != "imagenet" and "weights" in stored["model"]["init_args"]:
        overrides["model"]["init_args"]["weights"] = weights
    used, asked = essentials(stored | overrides), essentials(given)
    sections = ("data.", "model.", "dataset.preprocessing.")
    ignored = [key for key in asked if key.startswith(sections) and used.get(key) != asked[key]]
    if ignored := ignored + [key for key in _OF_TRAINING if given.get(key) not in (None, stored.get(key))]:
        _log.warning("The checkpoint's own settings are used for %s.", listing(ignored, 5))
    return overrides


def _load_as_in_training(checkpoint: Checkpoint, method: Method) -> Trials:
    pipeline, dataset = InputPipeline(checkpoint, method), build_dataset(method.config)
    dataset.preprocessing, method.data.preprocessing = pipeline.dataset_steps, pipeline.method_steps
    if dataset.preprocessing.reject:  # which trials it drops depends on every channel
        dataset.preprocessing = replace(dataset.preprocessing, channels=list(pipeline.origin.channels))
    try:
        trials = method.data.prepare(pipeline.conform(dataset.load()))
    except UnspokenError as error:  # the choice of channels is ours, not the user's
        raise type(error)(str(error).replace("preprocessing.channels:", "The checkpoint:")) from error
    notes = pipeline.check_amplitudes(trial_amplitudes(trials.signals)) if len(trials) else []
    strangers = [name for name in trials.subject_names if f"reference/{name}" not in checkpoint["data_state"]]
    if strangers and method.data.alignment != "none":
        notes.append(f"The subjects {listing(strangers, 6)} are new, so the average of the known ones aligns them.")
    for note in notes:
        _log.warning("%s", note)
    return trials


def _with_trained_classes(trials: Trials, method: Method, keep_unknown: bool) -> Trials:
    layout = method.data.layout
    unknown = [name for name in trials.classes if name not in layout.classes]
    if unknown and not keep_unknown:
        raise UnspokenError(
            f"The checkpoint knows the classes {listing(layout.classes)}, not {listing(unknown)}. "
            "Choose or rename them with dataset.classes."
        )
    classes = (*layout.classes, *unknown)
    labels = np.array([classes.index(name) for name in trials.label_names], dtype=np.int64)
    return replace(trials, labels=labels, classes=classes, channels=layout.channels)
