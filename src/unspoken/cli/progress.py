"""One progress bar on a terminal; plain lines anywhere else."""

import sys
import time
from datetime import timedelta

from rich import progress as bars
from rich.console import Console

from unspoken.progress import Progress

_SECONDS_BETWEEN_LINES = 15
_SECONDS_BETWEEN_FRAMES = 0.2


class ShownProgress(Progress):
    def __init__(self) -> None:
        self.bar: bars.Progress | None = None

    def start(self, stage: str, total: int, done: int = 0) -> None:
        self.stage, self.total, self.done_before = stage, total, done
        self.started = self.shown = time.monotonic()
        if done:
            print(f"{done} of {total} are finished already.", file=sys.stderr)
        if sys.stderr.isatty() and done < total:
            # No refresh thread: workers are forked while the bar is up.
            columns = bars.TextColumn(stage), bars.BarColumn(), bars.TextColumn("{task.description}", markup=False)
            self.bar = bars.Progress(*columns, console=Console(stderr=True), auto_refresh=False, transient=True)
            self.task = self.bar.add_task(f"{done}/{total}", total=total, completed=done)
            self.bar.start()

    def update(self, done: float, label: str = "") -> None:
        now = time.monotonic()
        pause = _SECONDS_BETWEEN_FRAMES if self.bar else _SECONDS_BETWEEN_LINES
        if done == self.total:
            self.finish()
            print(f"{self.stage}: {self.total}/{self.total} done in {_clock(now - self.started)}", file=sys.stderr)
        elif now - self.shown >= pause and done > self.done_before:
            self.shown = now
            remaining = (now - self.started) / (done - self.done_before) * (self.total - done)
            text = f"{int(done)}/{self.total}, about {_clock(remaining)} left ({label})"
            if self.bar:
                self.bar.update(self.task, completed=done, description=text, refresh=True)
            else:
                print(f"{self.stage}: {text}", file=sys.stderr, flush=True)

    def resize(self, total: int) -> None:
        self.total = total
        if self.bar:
            self.bar.update(self.task, total=total)

    def finish(self) -> None:
        if self.bar:
            self.bar.stop()
            self.bar = None


def _clock(seconds: float) -> str:
    return str(timedelta(seconds=round(seconds)))
