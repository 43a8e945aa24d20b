"""Works through the refits that the controls ask for: here or in workers, each once, under one progress bar."""

from collections.abc import Iterator
from concurrent.futures import CancelledError, Executor, as_completed
from concurrent.futures.process import BrokenProcessPool
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from unspoken.audit.job import Outcome, Refit, work
from unspoken.audit.store import RefitStore
from unspoken.cache import fingerprint
from unspoken.progress import Progress
from unspoken.runs.folder import RunFolder
from unspoken.trials import Trials


class WorkerError(Exception):
    """Not an `UnspokenError`, which a control would take for a limit of the method."""


class Countdown:
    """One bar for all controls. What is left is an estimate, since each control decides how much it needs."""

    def __init__(self, progress: Progress, expected: dict[str, int] | None = None) -> None:
        self.progress, self.upcoming = progress, dict(expected or {})
        self.title, self.left, self.done = "", 0, 0
        progress.start("Controls", self._total)

    def begin(self, title: str) -> None:
        self.title, self.left = title, self.upcoming.pop(title, 0)

    def expect(self, n_refits: int) -> None:
        """The current control may need so many more."""
        self.left = max(self.left, n_refits)

    def count(self, *, fitted: bool) -> None:
        """A refit that was finished earlier took no time, and so must not shorten the estimate."""
        self.left, self.done = max(0, self.left - 1), self.done + fitted
        self.progress.resize(self._total)
        self.progress.update(self.done, self.title)

    def complete(self) -> None:
        if self.done:
            self.progress.resize(self.done)
            self.progress.update(self.done)

    @property
    def _total(self) -> int:
        return self.done + max(1, self.left + sum(self.upcoming.values()))


@dataclass
class Workers:
    """They read a refit's signals from a file in the run folder, since each control has signals of its own."""

    executor: Executor
    threads: int | None
    folder: RunFolder
    _shared: Path | None = None

    def attempt(self, refits: list[Refit]) -> Iterator[tuple[Refit, Outcome]]:
        """In the order in which they finish. All of `refits` have the same signals."""
        trials = refits[0].trials
        shared = self._share(trials), trials.signal_digests, self.folder, self.threads
        running = {self.executor.submit(work, refit.without_signals(), *shared): refit for refit in refits}
        for future in as_completed(running):
            try:
                outcome = future.result()
            except (BrokenProcessPool, CancelledError):
                raise
            except Exception as error:
                raise WorkerError(f"A worker failed at a refit: {str(error).partition(chr(10))[0]}") from error
            yield running[future], outcome

    def clean_up(self) -> None:
        if self._shared:
            self._shared.unlink(missing_ok=True)

    def _share(self, trials: Trials) -> Path:
        # With this ending, the next run in the folder removes the file if this one is killed.
        path = self.folder.path / f".signals-{fingerprint(trials.signal_digests, trials.subjects)[:16]}.partial"
        if path != self._shared:
            self.clean_up()
            self._shared = path
            with path.open("wb") as file:
                np.save(file, trials.signals)
        return path


class Refits:
    """By default in this process, in memory and unseen."""

    def __init__(
        self, store: RefitStore | None = None, countdown: Countdown | None = None, workers: Workers | None = None
    ) -> None:
        self.store, self.countdown, self.workers = store or RefitStore(), countdown or Countdown(Progress()), workers

    def run(self, refits: list[Refit]) -> list[Outcome]:
        """`refits` differ in their labels and folds, not in their signals."""
        self.countdown.expect(len(refits))
        outcomes: dict[str, Outcome] = {}
        for refit in refits:
            if refit.key in self.store.finished:
                outcomes[refit.key] = self.store.finished[refit.key]
                self.countdown.count(fitted=False)
        waiting = [refit for refit in refits if refit.key not in outcomes]
        here = ((refit, refit.attempt()) for refit in waiting)
        for refit, outcome in self.workers.attempt(waiting) if self.workers and waiting else here:
            outcomes[refit.key] = outcome
            if not isinstance(outcome, Exception):  # a failure may have been for lack of memory
                self.store.add(refit.key, outcome)
            self.countdown.count(fitted=True)
        return [outcomes[refit.key] for refit in refits]
