"""Carries a plan out, from wherever an earlier attempt stopped."""

from typing import Any

from unspoken.errors import UnspokenError
from unspoken.evaluation.plan import Plan
from unspoken.evaluation.summary import write_summary
from unspoken.runs.executors import execute
from unspoken.runs.job import run_job
from unspoken.runs.progress import Progress


def follow(plan: Plan) -> None:
    """What DDP's further processes do in place of `carry_out`."""
    if not plan.folder.is_finished(plan.jobs[0].name):
        run_job(plan.config, plan.trials, plan.folder, plan.jobs[0])


def carry_out(plan: Plan, progress: Progress | None = None) -> dict[str, Any]:
    """Run the unfinished jobs, then write the tables and return the summary."""
    progress = progress or Progress()
    with plan.folder.claim(plan.info):
        try:
            _share_features(plan, progress)
            failures = execute(plan.config, plan.trials, plan.folder, plan.jobs, progress)
        except KeyboardInterrupt as stop:
            done = sum(plan.folder.is_finished(job.name) for job in plan.jobs)
            raise KeyboardInterrupt(
                f"{done} of {len(plan.jobs)} folds are saved in {plan.folder.path}. Run the same command to continue."
            ) from stop
        finally:
            progress.finish()
        if failures:
            shown = "".join(f"\n  {name}: {reason}" for name, reason in list(failures.items())[:5])
            raise UnspokenError(
                f"{len(failures)} of {len(plan.jobs)} folds failed. The others are saved in {plan.folder.path}; "
                f"the same command tries these again.{shown}"
            )
        plan.folder.gather_predictions()
        return write_summary(plan.folder)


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
