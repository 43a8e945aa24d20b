"""From a run to the content of a decoder file: a checkpoint with its backbone, and without any path."""

import logging
from copy import deepcopy
from pathlib import Path
from typing import Any

import numpy as np

from unspoken import held
from unspoken.cache import training_code
from unspoken.callbacks.resume import ReportProgress
from unspoken.checkpoint import Checkpoint, read_checkpoint, training_objects, without_arguments
from unspoken.config import Config, import_class
from unspoken.datamodules import provenance
from unspoken.datamodules.batches import layout_of
from unspoken.decoding.accumulation import stored_rule
from unspoken.decoding.recordings import read_options_by_format
from unspoken.environment import source_digests
from unspoken.errors import UnspokenError, listing
from unspoken.io.base import event_name
from unspoken.models.gradient import GradientClassifier
from unspoken.models.pretrained import BackboneClassifier
from unspoken.networks.backbones import state_digest
from unspoken.progress import Progress
from unspoken.runs.folder import RunFolder, changed_sources
from unspoken.runs.summary import design_of
from unspoken.runs.tuning import best_values
from unspoken.splits import Fold, derive_seed, set_aside
from unspoken.stats.design import design_sentence
from unspoken.stats.tuning import tuned_on_sentence
from unspoken.training.checkpoint import restore
from unspoken.training.fit import train
from unspoken.training.method import Method
from unspoken.training.round_trip import Sample, check_round_trip, noise_for, require_complete, sample_of
from unspoken.trials import Trials
from unspoken.tuning.candidates import describe
from unspoken.tuning.data import as_candidate, load_trials

_log = logging.getLogger(__name__)
_LEAKS = (
    "This run used data.mode=as_published, which leaks and takes class averages, not EEG. It is never exported. "
    "Run it again with --data.mode=single_trial."
)


def export_run(
    run: Path,
    *,
    subject: str | None = None,
    data_path: str | None = None,
    weights: str | None = None,
    trials: Trials | None = None,
    progress: Progress | None = None,
) -> Checkpoint:
    """`run` is a run folder or one checkpoint. The first of the result's `notes` says what was done.

    Args:
        subject: refit on this subject alone.
        data_path: where the data is now.
        weights: where the backbone's weights are now.
        trials: the run's trials as the method prepared them, if they came from no dataset.
    """
    folder = RunFolder.open(run) if run.is_dir() else None
    if folder and folder.info["leaks"]:
        raise UnspokenError(_LEAKS)
    if folder and folder.info["command"] == "test":
        raise UnspokenError(f"{run} holds the test of a stored model. Export that model: {folder.info['checkpoint']}")
    if folder and folder.info["command"] != "fit":
        config = _relocated(folder.config, data_path, weights)
        return _refit(folder, config, subject, trials, progress or Progress())
    if subject is not None:
        raise UnspokenError(
            f"{run} holds one trained model, which is exported as it is. "
            f"For a model of {subject} alone, fit with --dataset.subjects='[{subject}]'."
        )
    checkpoint = require_complete(read_checkpoint(run))
    if "decoder" in checkpoint:
        raise UnspokenError(f"{run} is an exported decoder already.")
    home = run.resolve().parent.parent.parent  # of a fold's checkpoint
    if not folder and run.resolve().parent.parent.name == "folds" and (home / "run.json").is_file():
        folder = RunFolder.open(home)
    if folder:
        folder.import_own_code()
    method = restore(checkpoint, model=_relocated(checkpoint["config"], None, weights)["model"], trainer={})
    if method.data.leaks:
        raise UnspokenError(_LEAKS)
    sizes = {part: len(ids) for part, ids in checkpoint["split"].items()}
    done = (
        f"This is the model that the run trained, unchanged: {sizes['train']} trials for training, "
        f"{sizes['val']} for validation and {sizes['test']} for its test."
    )
    sample = noise_for(method, checkpoint)
    if not folder:
        return _checked(_self_contained(checkpoint, method, done), method, sample)
    content = _checked(_self_contained(checkpoint, method, f"{done} {_remarks(folder)}"), method, sample)
    if folder.info["command"] != "loso":  # whose folds are models of many kinds
        content["decoder"]["stopping_rule"] = stored_rule(folder, list(content["amplitudes"]))
    return content


def _refit(
    folder: RunFolder, config: Config, subject: str | None, trials: Trials | None, progress: Progress
) -> Checkpoint:
    info = folder.info
    if trials is None and not config.get("dataset"):
        raise UnspokenError("This run's trials came from Python, not from files. Use its result's decoder() there.")
    trials = load_trials(config) if trials is None else trials
    data_digest = trials.digest
    if config.get("tune"):
        config, trials = as_candidate(config, best_values(folder, subject), trials)
    if info["command"] == "loso":  # its fine-tuning settings belong to the strategies
        config["finetune"] = {}
    method = Method(config)
    source = read_checkpoint(path) if (path := config["finetune"].get("source")) else None
    _refuse_changes(info, method.build(layout_of(trials)), data_digest, len(trials), source)
    if subject is not None and subject not in trials.subject_names:
        raise UnspokenError(f"The run has no subject {subject!r}. Choose from {listing(trials.subject_names, 30)}.")
    index = np.arange(len(trials)) if subject is None else trials.of_subject(subject)
    seed = derive_seed(config["seed_everything"], "export")
    fraction = method.data.val_fraction if isinstance(method.model, GradientClassifier) else 0
    fold = Fold(subject, 1, *set_aside(trials, index, fraction, seed))
    progress.start("Refitting", 1)
    try:
        report = ReportProgress(lambda share: progress.update(min(share, 0.999), "all trials"))
        method = train(config, trials, fold, seed, source=source, callbacks=[report])
    finally:
        progress.finish()
    done = _describe_refit(info, fold, [subject] if subject else trials.subject_names, method)
    if folder.config.get("tune") and (values := best_values(folder, subject)):
        done += f" It has the values that did best in the folds' searches: {describe(values)}."
    if info.get("code") != training_code():
        done += " The code of unspoken has changed since the run, whose score may not describe this model exactly."
    content = _self_contained(method.model.checkpoint(), method, f"{done} {_remarks(folder)}")
    content["decoder"]["stopping_rule"] = stored_rule(folder, list(content["amplitudes"]))
    return _checked(content, method, sample_of(method, trials, index))


def _checked(content: Checkpoint, method: Method, sample: Sample) -> Checkpoint:
    try:
        check_round_trip(content, method, sample)
    except UnspokenError as error:
        raise UnspokenError(f"Nothing was exported. {error}") from error
    model = content["config"]["model"]
    model = without_arguments(model, training_objects(model, import_class(model["class_path"])))
    if needed := held.needed_by([content["config"]["data"], model]):
        _log.warning(
            "This decoder needs %s, which only this Python process has. To load it elsewhere, define that at the top "
            "level of a file, and give a network as its class.",
            listing(needed),
        )
    return content


def _remarks(folder: RunFolder) -> str:
    """What must be known of the run's score, which a decoder's users will quote."""
    remarks = [design_sentence(design_of(folder))]
    if count := folder.info.get("tuned_on"):
        remarks.append(tuned_on_sentence(count))
    return " ".join(remarks)


def _refuse_changes(
    info: dict[str, Any], method: Method, data_digest: str, n_trials: int, source: Checkpoint | None
) -> None:
    if edited := changed_sources(info.get("sources", {}), source_digests(info["config"])):
        raise UnspokenError(
            f"Since the run, {edited[0]}, so its score would not describe the decoder. "
            f"Restore the code, or run {info['command']} again."
        )
    now = {
        "data": data_digest,
        "backbone": method.model.pretrained.digest if isinstance(method.model, BackboneClassifier) else None,
        "source model": state_digest(source["state_dict"]) if source else None,
    }
    for what, digest in now.items():
        # A tuned run also has the digests of its other candidates, which need not all have a backbone.
        known = [stored for key, stored in info["digests"].items() if key.startswith(what)]
        if digest is not None and digest not in known:
            count = f" ({info['n_trials']} trials then, {n_trials} now)" if what == "data" else ""
            raise UnspokenError(
                f"The {what} changed since the run{count}, so its score would not describe the decoder. "
                f"Restore the {what}, or run {info['command']} again."
            )


def _describe_refit(info: dict[str, Any], fold: Fold, subjects: list[str], method: Method) -> str:
    whose = f"subject {subjects[0]}" if len(subjects) == 1 else f"{len(subjects)} subjects together"
    text = f"Refitted on all {len(fold.train) + len(fold.val)} trials of {whose}"
    if len(fold.val) and isinstance(method.model, GradientClassifier) and method.model.monitor:
        text += f", of which {len(fold.val)} chose the best epoch"
    elif len(fold.val):
        text += f", of which {len(fold.val)} were set aside for validation"
    text += ". This model has no test score of its own"
    if info["command"] == "loso":
        return text + ("; the strategy `none` estimates it for someone new." if len(subjects) > 1 else ".")
    if len(info["subjects"]) > 1 and (len(subjects) > 1) != (info["config"].get("split") == "pooled"):
        other = "one model for each subject; choose one with `subject`" if len(subjects) > 1 else "pooled models"
        return f"{text}, and the run scored {other}."
    if info["config"].get("split") == "fixed":
        return f"{text}, since it has learnt from the test recordings too; the run's score estimates it."
    return f"{text}; the cross-validation estimates it."


def _relocated(config: Config, data_path: str | None, weights: str | None) -> Config:
    config = deepcopy(config)
    for section, key, path in (("dataset", "path", data_path), ("model", "weights", weights)):
        if path is not None:
            if key not in _arguments(config, section):
                raise UnspokenError(f"This run has no {section}.{key}. Leave --{section}.{key} out.")
            config[section]["init_args"][key] = str(Path(path).expanduser())
    return config


def _self_contained(checkpoint: Checkpoint, method: Method, done: str) -> Checkpoint:
    stored, dataset = checkpoint["config"], _arguments(checkpoint["config"], "dataset")
    config = deepcopy({key: stored[key] for key in ("name", "seed_everything", "data", "model")})
    # Lightning's own files also hold the optimiser, the callbacks and their paths.
    described = ("format_version", "unspoken_version", "input", "backbone_digest", *provenance.KEYS)
    kept = {key: checkpoint[key] for key in described if key in checkpoint} | {
        "state_dict": method.model.stored_state()
    }
    content: Checkpoint = kept | {"config": config, "notes": [done, *checkpoint["notes"]]}
    if isinstance(method.model, BackboneClassifier):
        content["backbone"] = method.model.pack_backbone()
        config["model"]["init_args"]["weights"] = Path(method.model.weights).name
        if method.model.weights == "random":
            content["notes"].append(f"The {method.model.backbone_name} backbone has random weights.")
    if content["tmin"] is None:
        content["tmin"] = dataset.get("tmin")
    recordings = [name.rpartition("#")[0] for ids in checkpoint["split"].values() for name in ids]
    origin = checkpoint["origin"] or {}
    events = _training_events(dataset, method.data.layout.classes, origin.get("codes", {}))
    dataset = dataset | origin.get("streams", {})  # a stream's number would mean another in the next file
    return content | {"decoder": {"events": events, "reading": read_options_by_format(dataset, recordings)}}


def _training_events(
    dataset: dict[str, Any], classes: tuple[str, ...], codes: dict[str, list[str]]
) -> dict[str, list[str]]:
    """The events that marked each class, through `dataset.events` and `dataset.classes`, and its epochs' codes."""
    merged = dataset["classes"] if isinstance(dataset.get("classes"), dict) else {}
    named = dataset.get("events") or {}
    events: dict[str, list[str]] = {name: [] for name in classes}
    for name in classes:
        for old in map(str, merged.get(name, [name])):
            marks = named.get(old, old)
            events[name] += map(event_name, marks if isinstance(marks, list) else [marks])
    taken = {mark for marks in events.values() for mark in marks}
    for name in classes:
        olds = map(str, merged.get(name, [name]))
        events[name] += [code for old in olds for code in codes.get(old, []) if code not in taken]
    return events


def _arguments(config: Config, section: str) -> dict[str, Any]:
    return (config.get(section) or {}).get("init_args") or {}
