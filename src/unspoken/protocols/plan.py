"""A run before it starts: its trials, its jobs, and every check that needs no training."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from unspoken.cache import fingerprint, training_code
from unspoken.checkpoint import Checkpoint, read_checkpoint
from unspoken.config import OF_THIS_INVOCATION, Config
from unspoken.datamodules.batches import layout_of
from unspoken.datamodules.provenance import was_seen
from unspoken.environment import source_digests, versions
from unspoken.errors import LeakageError, UnspokenError, listing
from unspoken.protocols.candidates import check_candidates, refuse_with_tuning
from unspoken.protocols.coverage import check_tested_once, split_digest
from unspoken.protocols.crossval import crossval_facts, plan_crossval, plan_fit
from unspoken.protocols.loso import plan_loso
from unspoken.protocols.settings import (
    check_trainer,
    describe_finetuning,
    method_notes,
    warn_of_idle_settings,
    weight_digests,
)
from unspoken.protocols.tuning import Tuning
from unspoken.runs.folder import RunFolder, default_folder
from unspoken.runs.job import Job
from unspoken.runs.tuning import best_values
from unspoken.splits import check_fold, group_repetitions
from unspoken.stats.confounds import check_design
from unspoken.stats.metrics import pieces_of_a_trial
from unspoken.training.method import Method
from unspoken.trials import Trials
from unspoken.tuning.candidates import Values, describe, known_candidates, space_of, with_values
from unspoken.tuning.data import as_candidate, common_trials
from unspoken.tuning.tuned_on import count_tuned_on

_PROTOCOLS = {"fit": plan_fit, "crossval": plan_crossval, "loso": plan_loso}
_HOME = Path("checkpoints")


@dataclass(frozen=True, eq=False)
class Plan:
    """`info` becomes the folder's `run.json`. `trainable` says in words what each fine-tuning trains."""

    config: Config
    method: Method
    trials: Trials
    jobs: list[Job]
    folder: RunFolder
    info: dict[str, Any]
    trainable: list[str]
    sweep: str | None = None  # the sweep of which this run is a trial
    tuning: Tuning | None = None  # then `trials` are not yet prepared, and `method` is that of the first candidate

    @property
    def n_fits(self) -> int:
        if self.tuning:
            return self.tuning.n_fits
        return len(self.jobs)

    def of_candidate(self, values: Values) -> "Plan":
        """Of a tuned run: the config, method and trials that these values would have in an ordinary one."""
        config, trials = as_candidate(self.config, values, self.trials)
        return replace(self, config=config, method=Method(config).build(layout_of(trials)), trials=trials, tuning=None)

    @property
    def main_jobs(self) -> list[Job]:
        """Those that test each trial once: without later repeats and the points of a calibration curve."""
        return [job for job in self.jobs if job.calibration is None and job.repeat in (None, 1)]


def make_plan(command: str, config: Config, trials: Trials | None = None, home: Path = _HOME) -> Plan:
    """Plan `fit`, `crossval` or `loso`. `trials` stand in for the config's dataset, and `home` for `output`."""
    if config.get("tune"):
        return _plan_tuned(command, config, trials, home)
    method = Method(config)
    check_trainer(command, config)
    trials = method.load_trials() if trials is None else method.data.prepare(trials)
    method.build(layout_of(trials))
    warn_of_idle_settings(command, config, method)
    jobs = _PROTOCOLS[command](config, method, trials)
    for job in jobs:
        check_fold(trials, job.fold)
    check_tested_once(trials, jobs, everything=command != "fit" and config["split"] != "fixed")
    source = read_checkpoint(config["finetune"]["source"]) if config["finetune"]["source"] else None
    if source:
        _refuse_seen_test_trials(source, config, trials, jobs)
    info = {
        "command": command,
        "name": config["name"],
        "config": {key: value for key, value in config.items() if key not in OF_THIS_INVOCATION},
        "classes": list(trials.classes),
        "subjects": trials.subject_names,
        "channels": list(trials.channels),
        "sfreq": trials.sfreq,
        "n_trials": len(trials),
        "pieces": pieces_of_a_trial(trials),
        "decision_seconds": trials.duration * method.data.trials_per_decision,
        "leaks": method.data.leaks,
        "transductive": bool(config.get("transductive")),
        "tuned_on": count_tuned_on(config, trials),
        "notes": [*trials.notes, *method_notes(config, method), *_left_over(method, trials, jobs)],
        "seed": config["seed_everything"],
        "digests": {"data": trials.digest, **_session_digest(method, trials), **weight_digests(config, method, source)},
        "split": split_digest(jobs),
        "sources": own_sources(config),
        "code": training_code(),
        "versions": dict(versions()),
        "design": check_design(trials, pooled=any(job.fold.subject is None for job in jobs)),
        "folds": [job.name for job in jobs],
    }
    if command == "crossval":
        info |= crossval_facts(config, trials, jobs)
    folder = _folder(config, info, home)
    return Plan(config, method, trials, jobs, folder, info, describe_finetuning(config, trials, jobs, source))


def as_chosen(plan: Plan) -> Plan:
    """For what shows one method of a finished run. A tuned run has one for each fold, so take the best overall."""
    if plan.tuning:
        return plan.of_candidate(best_values(plan.folder))
    return plan


def _plan_tuned(command: str, config: Config, given: Trials | None, home: Path) -> Plan:
    refuse_with_tuning(command, config)
    trials = common_trials(config, given)
    values = known_candidates(space_of(config))[0]
    try:
        first = make_plan(command, with_values(config, values), trials, home)
    except UnspokenError as error:
        raise type(error)(f"With {describe(values)}: {error}") from error
    info = first.info | check_candidates(command, config, trials, first.jobs, first.info)
    info["config"] = {key: value for key, value in config.items() if key not in OF_THIS_INVOCATION}
    info["sources"] = own_sources(config)
    tuning = Tuning(command, config, trials, first.jobs)
    if any(name.startswith(("finetune", "strategies")) for name in values):
        first = replace(first, trainable=[])  # it would hold of this candidate alone
    return replace(first, config=config, trials=trials, folder=_folder(config, info, home), info=info, tuning=tuning)


def _folder(config: Config, info: dict[str, Any], home: Path) -> RunFolder:
    if config.get("output"):
        return RunFolder(Path(config["output"]).expanduser().absolute())
    # The trials of a sweep are ranked together, so there an edit of the user's class is refused.
    return RunFolder(default_folder(home, info, by_sources=home == _HOME).expanduser().absolute())


def _session_digest(method: Method, trials: Trials) -> dict[str, str]:
    """The data's digest leaves the sessions out, since most methods never look at them."""
    if method.data.aligns_sessions:
        return {"division into sessions": fingerprint(trials.sessions.tolist())}
    return {}


def own_sources(config: Config) -> dict[str, str]:
    """A reader is left out, since the data's digest and the split show all that it does to a result."""
    return source_digests({key: value for key, value in config.items() if key not in ("dataset", *OF_THIS_INVOCATION)})


def _refuse_seen_test_trials(source: Checkpoint, config: Config, trials: Trials, jobs: list[Job]) -> None:
    tested = np.concatenate([job.fold.test for job in jobs])
    if len(seen := tested[was_seen(source, config, trials)[tested]]):
        raise LeakageError(
            f"finetune.source has been trained on {len(seen)} of this run's test trials "
            f"({listing(trials.ids[seen], 3)}). Train the source on other subjects or recordings."
        )


def _left_over(method: Method, trials: Trials, jobs: list[Job]) -> list[str]:
    """Where a decision needs several repetitions, refuse folds that have too few, and count what fills no group."""
    size = method.data.trials_per_decision
    if size == 1:
        return []
    scored: set[int] = set()
    for job in jobs:
        for part, index in (("training", job.fold.train), ("test", job.fold.test)):
            groups = group_repetitions(trials, index, size)
            if len(index) and len(set(trials.labels[groups[:, 0]].tolist())) < len(trials.classes):
                raise UnspokenError(
                    f"The {part} part of {job.name} has fewer than {size} trials of some class. "
                    "Lower data.repetitions, or use fewer folds."
                )
        scored.update(group_repetitions(trials, job.fold.test, size).ravel().tolist())
    tested = len(np.unique(np.concatenate([job.fold.test for job in jobs])))
    return [
        f"Each decision uses {size} repetitions of one prompt. "
        f"{tested - len(scored)} of {tested} test trials filled no group and were not scored."
    ]
