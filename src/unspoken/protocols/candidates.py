"""What a plan checks and records of a tuned run's candidates. The first of them is planned as an ordinary run."""

import logging
from itertools import chain
from typing import Any

from unspoken.checkpoint import read_checkpoint
from unspoken.config import Config
from unspoken.datamodules.batches import layout_of
from unspoken.errors import UnspokenError, listing, require
from unspoken.protocols.loso import check_loso, with_layers_of
from unspoken.protocols.settings import check_trainer, describe_finetuning, method_notes, weight_digests
from unspoken.runs.job import Job
from unspoken.training.fit import is_distributed
from unspoken.training.method import Method
from unspoken.trials import Trials
from unspoken.tuning.candidates import describe, known_candidates, space_of, varies_dataset, with_values
from unspoken.tuning.data import candidate_trials

_log = logging.getLogger(__name__)
_OF_EPOCHS = ("trainer.", "optimizer", "lr_scheduler", "data.batch_size", "data.steps_per_epoch")
_CALIBRATION = (
    "The points of the calibration curve take the values that were chosen for the source model, if there is one, "
    "and otherwise the config's own."
)


def refuse_with_tuning(command: str, config: Config) -> None:
    require(config["tune_folds"] >= 2, "tune_folds", "at least 2", config["tune_folds"])
    parameters = space_of(config).parameters
    if config.get("ckpt_path"):
        raise UnspokenError("--tune cannot go on from --ckpt_path. The same command without it resumes a tuned run.")
    if is_distributed(config["trainer"]):
        raise UnspokenError("--tune trains each fit on one device. Set --trainer.devices=1 and use --jobs N.")
    if command != "loso" and config.get("calibration"):
        raise UnspokenError(
            "--tune would choose values on more trials than a point of the learning curve may use. "
            "Run --calibration on its own, with fixed values."
        )
    if "finetune.source" in parameters:
        raise UnspokenError("--tune cannot choose finetune.source. Give one source, or compare a run of each.")


def check_candidates(
    command: str, config: Config, trials: Trials, jobs: list[Job], first: dict[str, Any]
) -> dict[str, Any]:
    """Refuse any candidate that cannot be built. Returns what they change of `first`, the first candidate's info."""
    digests, notes = dict(first["digests"]), list(first["notes"])
    seconds, sizes, by_gradient = [], set(), False
    own_notes: list[list[str]] = []
    source = read_checkpoint(path) if (path := config["finetune"]["source"]) else None
    for number, values in enumerate(known_candidates(space_of(config)), 1):
        candidate, own = with_values(config, values), candidate_trials(config, values, trials)
        try:
            if candidate["trainer"] != first["config"]["trainer"]:
                check_trainer(command, candidate)
            method = Method(candidate).build(layout_of(own))
            if command == "loso":
                check_loso(candidate, method, own)
            describe_finetuning(candidate, own, [with_layers_of(candidate, job) for job in jobs], source)
        except UnspokenError as error:
            raise UnspokenError(f"With {describe(values)}: {error}") from error
        if method.data.leaks:
            raise UnspokenError("This method leaks in its inner folds too, so --tune cannot make its score honest.")
        found = weight_digests(candidate, method, source)
        if varies_dataset(config):
            found["data"] = own.digest
        digests |= {f"{what} of candidate {number}": new for what, new in found.items() if new not in digests.values()}
        own_notes.append(method_notes(candidate, method))
        by_gradient |= method.model.learns_by_gradient
        sizes.add(method.data.trials_per_decision)
        seconds.append(own.duration * method.data.trials_per_decision)
    if len(sizes) > 1:
        raise UnspokenError("The candidates decide on different numbers of trials, so their scores do not compare.")
    if not by_gradient:
        _warn_of_idle_parameters(config)
    notes = [note for note in notes if note not in own_notes[0]] + _merged(own_notes)
    if any(job.calibration is not None for job in jobs):
        notes.append(_CALIBRATION)
    return {
        "digests": digests | {"data": trials.digest},
        "notes": list(dict.fromkeys(notes)),
        "decision_seconds": max(seconds),
        "channels": list(trials.channels),
        "sfreq": trials.sfreq,
    }


def _merged(own_notes: list[list[str]]) -> list[str]:
    """A note of one candidate, such as its backbone's weights, need not hold for the folds that chose another."""
    merged = []
    for note in dict.fromkeys(chain(*own_notes)):
        if all(note in own for own in own_notes):
            merged.append(note)
        else:
            merged.append(f"{note} This holds for some of the candidates.")
    return merged


def _warn_of_idle_parameters(config: Config) -> None:
    names = [name for name in space_of(config).parameters if name.replace(".init_args", "").startswith(_OF_EPOCHS)]
    if names:
        _log.warning("This method is fitted in one step, so tuning %s has no effect.", listing(names))
