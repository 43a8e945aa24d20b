"""Carries a plan out, from wherever an earlier attempt stopped."""

import logging
import signal
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

from unspoken.config import Config
from unspoken.errors import UnspokenError, listing
from unspoken.progress import Progress
from unspoken.protocols.coverage import check_results
from unspoken.protocols.plan import Plan
from unspoken.protocols.wandb import log_results
from unspoken.runs.executors import execute
from unspoken.runs.folder import explaining_full_disk
from unspoken.runs.job import Job, run_job
from unspoken.runs.summary import write_summary
from unspoken.runs.wandb import track_run

_log = logging.getLogger(__name__)


def follow(plan: Plan) -> None:
    """What DDP's further processes do in place of `execute_plan`."""
    if not plan.folder.is_finished(plan.jobs[0].name):
        run_job(plan.config, plan.trials, plan.folder, plan.jobs[0])


def execute_plan(plan: Plan, progress: Progress | None = None) -> dict[str, Any]:
    """Run the unfinished jobs, then write the tables and return the summary."""
    folder = plan.folder
    check = partial(check_results, folder, plan.trials, plan.jobs, whole=plan.method.data.trials_per_decision == 1)
    try:
        with (
            interruptible(),
            explaining_full_disk(folder.path),
            folder.claim(plan.info, wait=bool(plan.sweep), check=check),  # two agents may be given the same values
            track_run(plan.config, folder, plan.n_fits, plan.sweep) as (logger, destination),
        ):
            _train(plan, plan.config | {"tracking": destination}, progress or Progress())
            if unfinished := [job.name for job in plan.jobs if not folder.is_finished(job.name)]:
                raise UnspokenError(f"The folds {listing(unfinished, 4)} left no result. Run the same command again.")
            check()
            folder.gather_predictions()
            summary = write_summary(folder)
            if logger and destination:
                log_results(logger, destination, plan, summary)
            return summary
    except KeyboardInterrupt as stop:
        done = sum(folder.is_finished(job.name) for job in plan.jobs)
        saved = f"{done} of {len(plan.jobs)} folds"
        if plan.tuning:
            saved += " and all finished inner fits"
        raise KeyboardInterrupt(f"{saved} are saved in {folder.path}. Run the same command to continue.") from stop


def _train(plan: Plan, config: Config, progress: Progress) -> None:
    rounds: Iterable[list[Job]] = [plan.jobs]
    first = plan
    if plan.tuning:
        _log.info("%s", plan.tuning.describe())
        rounds = plan.tuning.rounds(plan.folder)
        first = plan.of_candidate(plan.tuning.first)
    try:
        _share_features(first, progress)
        failures = execute(config, plan.trials, plan.folder, rounds, plan.n_fits, progress)
    finally:
        progress.finish()
    if failures:
        shown = "".join(f"\n  {name}: {reason}" for name, reason in list(failures.items())[:5])
        more = f"\n  and {listing(list(failures)[5:])}" if len(failures) > 5 else ""
        what = "fits" if plan.tuning else "folds"
        raise UnspokenError(
            f"{len(failures)} of {plan.n_fits} {what} failed. The others are saved in {plan.folder.path}; "
            f"the same command tries these again.{shown}{more}"
        )


@contextmanager
def interruptible() -> Iterator[None]:
    """SIGTERM, which SLURM and W&B's agent send, acts as Ctrl-C. Afterwards Lightning would leave Ctrl-C ignored."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)}
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)


def _share_features(plan: Plan, progress: Progress) -> None:
    """Compute what all folds share once, with every core, before the folds divide the cores."""
    data, trials = plan.method.data, plan.trials
    waiting = [job.fold for job in plan.jobs if not plan.folder.is_finished(job.name)]
    needed = {str(s) for fold in waiting for part in (fold.train, fold.test) for s in set(trials.subjects[part])}
    if data.shares_work and needed and not plan.config.get("cluster"):
        progress.start("Features", len(needed))
        for done, subject in enumerate((name for name in trials.subject_names if name in needed), 1):
            data.fill_cache(trials, subject, plan.method.model.embedder)
            progress.update(done, subject)
        progress.finish()
