"""Whatever happened to a run, each trial is tested exactly once, by the fold that the plan gives it."""

from collections import Counter, defaultdict
from collections.abc import Iterable

import numpy as np

from unspoken.cache import fingerprint
from unspoken.errors import LeakageError, UnspokenError, listing
from unspoken.runs.folder import RESULT, RunFolder
from unspoken.runs.job import Job
from unspoken.trials import Trials


def split_digest(jobs: list[Job]) -> str:
    """Changes whenever a trial moves to another part of any fold. The data's digest says which trials they are."""
    parts = [(job.name, job.fold.train, job.fold.val, job.fold.test, job.unlabelled) for job in jobs]
    return fingerprint([(name, *(np.asarray(index, "<i8") for index in rest)) for name, *rest in parts])


def check_tested_once(trials: Trials, jobs: list[Job], everything: bool) -> None:
    """Of the jobs whose predictions are scored together. `everything` asks that they leave no trial out."""
    tests: dict[object, list[int]] = defaultdict(list)
    for job in jobs:
        tests[job.strategy, job.calibration, job.repeat] += job.fold.test.tolist()
    for tested in filter(None, tests.values()):
        counts = np.bincount(tested, minlength=len(trials))
        if (wrong := (counts > 1) | ((counts == 0) & everything)).any():
            raise LeakageError(f"The folds do not test each trial exactly once: {listing(trials.ids[wrong], 4)}.")


def check_results(folder: RunFolder, trials: Trials, jobs: list[Job], whole: bool) -> None:
    """Refuse finished folds that are not the plan's. Unless `whole`, a method may leave some trials undecided."""
    results, strange = folder.results(), []
    for job in (job for job in jobs if job.name in results):
        result = results[job.name]
        is_tuned = "values" in result  # which decide how many of its training trials it sets aside
        is_planned = is_tuned or result["n_train"] == len(job.fold.train)
        for part in ("test",) if is_tuned else ("test", "val"):
            found, planned = _count(row["trial"] for row in result[part]), _count(trials.ids[getattr(job.fold, part)])
            if found - planned or (whole and planned - found) or not is_planned:
                strange.append(job.name)
                break
    if strange:
        raise UnspokenError(
            f"The folds {listing(strange, 4)} in {folder.path} were made with another split: their {RESULT} does not "
            "hold the trials that they should test. Use another --output, or delete the run's folder."
        )


def _count(names: Iterable[str]) -> Counter[str]:
    """A decision on repetitions joins their ids with a plus."""
    return Counter(part for name in names for part in name.split("+"))
