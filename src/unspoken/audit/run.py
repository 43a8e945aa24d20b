"""Runs all controls on a planned cross-validation."""

import logging
from concurrent.futures import Executor
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Literal

import torch

from unspoken.arguments import check_choices
from unspoken.audit.bands import bands_control
from unspoken.audit.confounds import tie_control, weigh_schedule, weigh_subject
from unspoken.audit.control import Control, not_run
from unspoken.audit.cue import cue_control
from unspoken.audit.experiment import Experiment
from unspoken.audit.forward import forward_steps
from unspoken.audit.holdout import held_out_control, under_split
from unspoken.audit.leakage import duplicates_control, windows_control
from unspoken.audit.negative_controls import elsewhere_control
from unspoken.audit.pixels import has_image_backbone, pixels_control
from unspoken.audit.refits import Countdown, Refits, WorkerError, Workers
from unspoken.audit.resume import finished_folds, has_own_folder, open_store
from unspoken.audit.significance import permutation_control, tests_forward
from unspoken.audit.verdict import TITLES, Audit, decide
from unspoken.datasets.base import Dataset, build_dataset
from unspoken.errors import UnspokenError, require
from unspoken.models.estimator import Estimator
from unspoken.preprocessing.filters import Preprocessing
from unspoken.progress import Progress
from unspoken.protocols.execute import interruptible
from unspoken.protocols.plan import Plan
from unspoken.runs.executors import share_out, with_workers
from unspoken.runs.folder import explaining_full_disk, holding
from unspoken.runs.tuning import best_values
from unspoken.runs.worker import using_threads
from unspoken.stats.confounds import find_confounds
from unspoken.stats.tuning import tuned_on_sentence
from unspoken.trials import Trials

_log = logging.getLogger(__name__)
_TUNED = (
    "Each refit on other labels or folds repeated the search for values. "
    "The controls on other signals used the values that did best overall."
)


@dataclass
class AuditSettings:
    """How much work the audit does.

    Args:
        permutations: The most label shuffles to refit on, where the quick forward test leaves doubt. Each costs one
            cross-validation. Below 39 the forward test is left out; 19 is the least that can reach p = 0.05.
        skip: Controls to leave out. These never change the verdict.
        thorough: Take no shortcut: refit on shuffles whatever the score, and run every control with the method
            itself on all folds. A signal then costs over 100 cross-validations.
    """

    permutations: int = 99
    skip: list[Literal["bands", "cue", "windows", "pixels"]] = field(default_factory=list)
    thorough: bool = False

    def __post_init__(self) -> None:
        check_choices(type(self), vars(self), "audit.")
        require(self.permutations >= 19, "audit.permutations", "at least 19 to reach p = 0.05", self.permutations)


def run_audit(
    plan: Plan, settings: AuditSettings | None = None, progress: Progress | None = None, dataset: Dataset | None = None
) -> Audit:
    """Audit a plan of `crossval`.

    Args:
        plan: If it has been carried out, the refits run as its folds did, by its `jobs` or `cluster`, and are kept
            in its folder. If not, they stay in this process and in memory.
        settings: How much work to do.
        progress: Is told of each refit.
        dataset: From which the trials came, if the config names none.

    Returns:
        The verdict, its reasons and each control's finding.
    """
    if plan.method.data.leaks:
        return _audit_leaking(plan, dataset or build_dataset(plan.config))
    settings, progress = settings or AuditSettings(), progress or Progress()
    folds, refits = [job.fold for job in plan.main_jobs], Refits()
    audited = Experiment(
        plan.config, plan.trials, folds, plan.method.data.val_fraction, refits, settings.thorough, dataset
    )
    refits.countdown = Countdown(progress, _expected_refits(plan, audited, settings))
    try:
        with interruptible():
            controls = (_in_folder if has_own_folder(plan) else _in_this_process)(plan, audited, settings)
        refits.countdown.complete()
    finally:
        progress.finish()
    audit = decide(controls)
    return replace(audit, reasons=[*audit.reasons, *_tuning_remarks(plan)])


def _tuning_remarks(plan: Plan) -> list[str]:
    remarks = [_TUNED] if plan.tuning else []
    if plan.info["tuned_on"]:
        remarks.append(f"Warning: {tuned_on_sentence(plan.info['tuned_on'])} The controls cannot correct for that.")
    return remarks


def _with_fixed_values(plan: Plan, audited: Experiment) -> tuple[Plan, Experiment]:
    """For the controls that put other signals in the place of a method's own, which each candidate prepares anew."""
    if not plan.tuning:
        return plan, audited
    values = best_values(plan.folder) if has_own_folder(plan) else audited.refit(audited.folds[0]).search()
    fixed = plan.of_candidate(values)
    return fixed, replace(
        audited, config=fixed.config, trials=fixed.trials, val_fraction=fixed.method.data.val_fraction
    )


def _in_folder(plan: Plan, audited: Experiment, settings: AuditSettings) -> dict[str, Control]:
    with explaining_full_disk(plan.folder.path), holding(plan.folder.path):
        store = audited.refits.store = open_store(plan)
        if store.finished:
            _log.info("%d refits are finished already.", len(store.finished))
        store.finished |= finished_folds(plan, audited)
        n_jobs, threads = share_out(plan.config, settings.permutations * len(audited.folds))
        if n_jobs == 1 and not plan.config.get("cluster"):
            return _in_this_process(plan, audited, settings)
        try:
            return with_workers(plan.config, n_jobs, threads, partial(_in_workers, plan, audited, settings))
        except WorkerError as error:
            raise UnspokenError(f"{error} Finished refits are safe: run the same command again.") from error


def _in_this_process(plan: Plan, audited: Experiment, settings: AuditSettings) -> dict[str, Control]:
    # A classical fit takes milliseconds, which the thread pools of PyTorch and NumPy would spend on each other.
    threads = 1 if isinstance(plan.method.model, Estimator) else torch.get_num_threads()
    with using_threads(plan.config.get("threads") or threads):
        return _controls(plan, audited, settings)


def _in_workers(
    plan: Plan, audited: Experiment, settings: AuditSettings, executor: Executor, threads: int | None
) -> dict[str, Control]:
    workers = audited.refits.workers = Workers(executor, threads, plan.folder)
    try:
        return _controls(plan, audited, settings)
    finally:
        workers.clean_up()


def _controls(plan: Plan, audited: Experiment, settings: AuditSettings) -> dict[str, Control]:
    n_permutations, begin = settings.permutations, audited.refits.countdown.begin
    begin(TITLES["permutation"])
    controls = {"permutation": permutation_control(audited, n_permutations)}
    begin(TITLES["time_folds"])
    controls |= _design_controls(audited, controls["permutation"].status == "passed", n_permutations)
    plan, audited = _with_fixed_values(plan, audited)
    data = plan.method.data
    others = {
        "rest": lambda: elsewhere_control(audited, "rest", data.preprocessing, n_permutations),
        "non_eeg": lambda: elsewhere_control(audited, "non_eeg", data.preprocessing, n_permutations),
        "duplicates": lambda: duplicates_control(audited.trials),
        "cue": lambda: cue_control(audited, data.preprocessing),
        "windows": lambda: windows_control(audited, data),
        "bands": lambda: bands_control(audited, [_dataset_steps(plan.trials), data.preprocessing]),
    }
    if has_image_backbone(plan.method):
        others["pixels"] = lambda: pixels_control(audited)
    for key, control in others.items():
        begin(TITLES[key])
        controls[key] = not_run("Left out by audit.skip.") if key in settings.skip else control()
    return controls


def _dataset_steps(trials: Trials) -> Preprocessing:
    return Preprocessing(**trials.origin.steps) if trials.origin else Preprocessing()


def _expected_refits(plan: Plan, audited: Experiment, settings: AuditSettings) -> dict[str, int]:
    """By each control's title, for a clear signal in a sound study. Those that are looked up count too."""
    whole, some = len(audited.folds), len(audited.on_some_folds().folds)
    forward = sum(map(len, forward_steps(audited.folds))) + some
    test = forward if tests_forward(audited, settings.permutations) else settings.permutations * whole
    counts = {"permutation": whole + test, "time_folds": whole, "rest": whole, "non_eeg": whole}
    counts |= {"cue": some, "windows": 2 * some, "bands": some if audited.saves_work else 6 * some}
    if has_image_backbone(plan.method):
        counts["pixels"] = whole
    return {TITLES[key]: count for key, count in counts.items() if key not in settings.skip}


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
    ties: dict[str, Control] = {each.source: tie_control(each) for each in find_confounds(trials, seed=abs(seed))}
    session = ties.pop("session", None)
    if session and session.status == "flagged" and ties["recording"].status != "flagged":
        ties["recording"] = session  # the same fault at a larger scale
    return ties


def _audit_leaking(plan: Plan, dataset: Dataset) -> Audit:
    """The plan's rows are images of class averages. The controls without a model can still look at the trials."""
    trials = plan.method.data.preprocessing.apply(dataset.load())
    controls = dict.fromkeys(TITLES, not_run("The method averages over each class, so it has no trials to test."))
    if not has_image_backbone(plan.method):
        del controls["pixels"]
    controls |= _ties(trials, plan.config["seed_everything"]) | {"duplicates": duplicates_control(trials)}
    return decide(controls, leaks=True)
