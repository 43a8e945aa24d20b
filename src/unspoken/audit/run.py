"""Runs all controls on a planned cross-validation."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Literal

import torch

from unspoken.audit.bands import bands_control
from unspoken.audit.confounds import tie_control, weigh_schedule, weigh_subject
from unspoken.audit.control import Control, not_run
from unspoken.audit.cue import cue_control
from unspoken.audit.experiment import Experiment, FitCounter
from unspoken.audit.holdout import held_out_control, under_split
from unspoken.audit.leakage import duplicates_control, windows_control
from unspoken.audit.negative_controls import elsewhere_control
from unspoken.audit.permutation import permutation_control
from unspoken.audit.verdict import TITLES, Audit, decide
from unspoken.datasets.base import build_dataset
from unspoken.diagnostics.confounds import find_confounds
from unspoken.errors import require
from unspoken.models.gradient import GradientClassifier
from unspoken.progress import Progress
from unspoken.protocols.plan import Plan
from unspoken.runs.worker import limit_threads
from unspoken.training.checkpoint import read_checkpoint
from unspoken.trials import Trials


@dataclass
class AuditSettings:
    """How much work the audit does.

    Args:
        permutations: The most label shuffles to refit on. Each costs one cross-validation; 19 is the least that
            can reach p = 0.05.
        skip: Controls to leave out. These never change the verdict.
    """

    permutations: int = 99
    skip: list[Literal["bands", "cue", "windows"]] = field(default_factory=list)

    def __post_init__(self) -> None:
        require(self.permutations >= 19, "audit.permutations", "at least 19 to reach p = 0.05", self.permutations)


def run_audit(plan: Plan, settings: AuditSettings | None = None, progress: Progress | None = None) -> Audit:
    """Audit a plan of `crossval`. All fits stay in memory, so the plan need not have been carried out."""
    if plan.method.data.leaks:
        return _audit_leaking(plan)
    config, source = plan.config, plan.config["finetune"]["source"]
    audited = Experiment(
        config,
        plan.trials,
        [job.fold for job in plan.jobs],
        plan.method.data.val_fraction,
        read_checkpoint(source) if source else None,
        FitCounter(progress or Progress()),
    )
    with _threads(plan):
        audited.measure("True labels")
        return decide(_controls(plan, audited, settings or AuditSettings()))


def _controls(plan: Plan, audited: Experiment, settings: AuditSettings) -> dict[str, Control]:
    data, n_permutations = plan.method.data, settings.permutations
    controls = {"permutation": permutation_control(audited, n_permutations)}
    controls |= _design_controls(audited, controls["permutation"].status == "passed", n_permutations)
    controls["rest"] = elsewhere_control(audited, "rest", data.preprocessing, n_permutations)
    controls["non_eeg"] = elsewhere_control(audited, "non_eeg", data.preprocessing, n_permutations)
    controls["duplicates"] = duplicates_control(audited.trials)
    controls |= {key: not_run("Left out by audit.skip.") for key in settings.skip}
    if "bands" not in controls:
        controls["bands"] = bands_control(audited, [build_dataset(plan.config).preprocessing, data.preprocessing])
    if "cue" not in controls:
        controls["cue"] = cue_control(audited, data.preprocessing)
    if "windows" not in controls:
        controls["windows"] = windows_control(audited, data)
    return controls


def _design_controls(audited: Experiment, significant: bool, n_permutations: int) -> dict[str, Control]:
    """Ties of the class to order, recording and subject, and the folds that would break them."""
    controls = _ties(audited.trials, audited.seed)
    time, recording = under_split(audited, "time"), under_split(audited, "recording")
    shuffled = under_split(audited, "within")
    controls["time_folds"] = held_out_control("time", shuffled, time, audited)
    controls["recording_folds"] = held_out_control("recording", shuffled, recording, audited)
    tied = [key for key in ("order", "recording") if controls[key].status == "flagged"]
    if tied and significant:
        by_recording = "recording" in tied
        explains, why = weigh_schedule(audited, recording if by_recording else time, n_permutations, by_recording)
        for key in tied:
            finding = f"{controls[key].finding} {why}" if key == tied[-1] else controls[key].finding
            controls[key] = replace(controls[key], finding=finding, explains=explains)
    if controls["subject"].status == "flagged":
        controls["subject"] = weigh_subject(controls["subject"], audited, significant)
    return controls


def _ties(trials: Trials, seed: int) -> dict[str, Control]:
    return {confound.source: tie_control(confound) for confound in find_confounds(trials, seed=abs(seed))}


def _audit_leaking(plan: Plan) -> Audit:
    """The plan's rows are images of class averages. The controls without a model can still look at the trials."""
    trials = plan.method.data.preprocessing.apply(build_dataset(plan.config).load())
    controls = dict.fromkeys(TITLES, not_run("The method averages over each class, so it has no trials to test."))
    controls |= _ties(trials, plan.config["seed_everything"]) | {"duplicates": duplicates_control(trials)}
    return decide(controls, leaks=True)


@contextmanager
def _threads(plan: Plan) -> Iterator[None]:
    """A classical fit takes milliseconds, which the thread pools of PyTorch and NumPy would spend on each other."""
    before = torch.get_num_threads()
    limit_threads(plan.config.get("threads") or (before if isinstance(plan.method.model, GradientClassifier) else 1))
    try:
        yield
    finally:
        limit_threads(before)
