"""Works through a run's jobs: one by one, in local processes, or on a Dask cluster."""

import logging
import multiprocessing
import os
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, CancelledError, Executor, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from typing import TypeVar

import torch

from unspoken.config import Config
from unspoken.errors import UnspokenError, import_extra, listing, require
from unspoken.progress import Progress
from unspoken.runs import worker
from unspoken.runs.folder import RunFolder
from unspoken.runs.job import Job
from unspoken.runs.luggage import SpawnWithoutMain, pack, start_local_worker, unpacked_on_cluster
from unspoken.trials import Trials

_log = logging.getLogger(__name__)
_SECONDS_TO_CONNECT = 15
_SECONDS_TO_APPEAR = 90  # NFS may remember for a minute that a file was missing
_MOST_AUTOMATIC_JOBS = 8  # each holds a copy of its fold's examples
_RESTARTS = 2

Result = TypeVar("Result")


class Schedule:
    """Which jobs are left, which can start, and which failed.

    The jobs come in `rounds`. The next is taken only when all before it have succeeded, so it may depend on their
    results. `total` is the most jobs that there can be.
    """

    def __init__(self, rounds: Iterable[list[Job]], total: int, folder: RunFolder, progress: Progress) -> None:
        self.rounds, self.total, self.folder, self.progress = iter(rounds), total, folder, progress
        self.waiting: dict[str, Job] = {}
        self.failures: dict[str, str] = {}
        self.done = 0
        self._current: list[Job] = []
        self._advance()

    def ready(self) -> list[Job]:
        return [job for job in self.waiting.values() if job.source not in self.waiting]

    def settle(self, job: Job, failure: str | None) -> None:
        del self.waiting[job.name]
        self.done += 1
        if failure:
            self.failures[job.name] = failure
            for dependent in [other for other in self.waiting.values() if other.source == job.name]:
                self.settle(dependent, f"its source model {job.name} failed")
        self._advance()
        self.progress.resize(self.total)
        self.progress.update(self.done, job.name)

    def _advance(self) -> None:
        while not self.waiting:
            _await_results(self.folder, [job.name for job in self._current if job.name not in self.failures])
            if self.failures:
                return
            jobs = next(self.rounds, None)
            if jobs is None:
                self.total = self.done
                return
            self._current = jobs
            self.waiting = {job.name: job for job in jobs if not self.folder.is_finished(job.name)}
            self.done += len(jobs) - len(self.waiting)


def execute(
    config: Config, trials: Trials, folder: RunFolder, rounds: Iterable[list[Job]], total: int, progress: Progress
) -> dict[str, str]:
    """Run the jobs of a `Schedule` that are not finished yet. Returns why each failed one failed."""
    schedule = Schedule(rounds, total, folder, progress)
    progress.start("Training", schedule.total, schedule.done)
    n_jobs, threads = share_out(config, schedule.total - schedule.done)
    if (config.get("cluster") and schedule.waiting) or n_jobs > 1:
        worker.loaded[trials.digest] = trials
        try:
            with_workers(
                config, n_jobs, threads, lambda pool, each: _spread(pool, schedule, config, trials, folder, each)
            )
        finally:
            worker.loaded.clear()
    else:
        _one_by_one(threads, schedule, config, trials, folder)
    progress.finish()
    return schedule.failures


def with_workers(config: Config, n_jobs: int, threads: int, work: Callable[[Executor, int | None], Result]) -> Result:
    """`work(executor, threads of a worker)` on the config's cluster, or else in `n_jobs` local processes.

    When a local process dies, `work` is called again, so it must keep what it has finished.
    """
    if config.get("cluster"):
        with _cluster(config["cluster"], pack(config)) as executor:
            return work(executor, config.get("threads"))
    luggage = None if _can_fork(threads) else pack(config)
    for _ in range(1 + _RESTARTS):
        try:
            with _local_pool(n_jobs, threads, config["trainer"].get("devices"), luggage) as executor:
                return work(executor, threads)
        except BrokenProcessPool:
            continue
    raise UnspokenError("Worker processes keep dying, most likely for lack of memory. Run again with --jobs 1.")


def share_out(config: Config, n_waiting: int) -> tuple[int, int]:
    """The number of processes, and the threads of each."""
    cores, jobs, threads = torch.get_num_threads(), config.get("jobs"), config.get("threads")
    require(jobs is None or jobs >= 1, "jobs", "at least 1", jobs)
    require(threads is None or threads >= 1, "threads", "at least 1", threads)
    if jobs is None and n_waiting > 1 and _can_fork(threads or 1):
        # Small networks use a second core badly, so single-threaded folds side by side are faster.
        return min(cores, n_waiting, _MOST_AUTOMATIC_JOBS), 1
    return min(jobs or 1, n_waiting), threads or max(1, cores // (jobs or 1))


def _can_fork(threads: int) -> bool:
    """Forking is instant and shares the data, but OpenMP and GPU drivers do not survive it."""
    return sys.platform == "linux" and threads == 1 and not torch.cuda.device_count()


def _one_by_one(threads: int, schedule: Schedule, config: Config, trials: Trials, folder: RunFolder) -> None:
    with worker.using_threads(threads):
        while ready := schedule.ready():
            job = ready[0]

            def report(share: float, name: str = job.name) -> None:
                schedule.progress.update(schedule.done + min(share, 0.999), name)

            schedule.settle(job, worker.attempt(config, trials, folder, job, report))


def _spread(
    executor: Executor, schedule: Schedule, config: Config, trials: Trials, folder: RunFolder, threads: int | None
) -> None:
    running: dict[Future[str | None], Job] = {}
    while schedule.waiting:
        started = set(running.values())
        for job in schedule.ready():
            if job not in started:
                running[executor.submit(worker.work, config, trials.digest, folder, job, threads)] = job
        for future in wait(running, return_when=FIRST_COMPLETED).done:
            try:
                failure = future.result()
            except (UnspokenError, BrokenProcessPool, CancelledError):
                raise
            except Exception as error:  # Dask gave up on a job that killed one worker after another
                failure = f"{type(error).__name__}: {str(error).partition(chr(10))[0]}"
            schedule.settle(running.pop(future), failure)


def _await_results(folder: RunFolder, names: list[str]) -> None:
    """A fold that only its worker can see would be missing from the tables without a word."""
    deadline = time.monotonic() + _SECONDS_TO_APPEAR
    while names := [name for name in names if not folder.is_finished(name)]:
        if time.monotonic() > deadline:
            raise UnspokenError(
                f"Workers finished {listing(names, 3)}, but the results are not in {folder.path}. "
                "Put --output on a disk that all nodes share."
            )
        time.sleep(1)


@contextmanager
def _local_pool(n_jobs: int, threads: int, devices: object = 1, luggage: bytes | None = None) -> Iterator[Executor]:
    """Each worker sees one GPU, unless the trainer's `devices` name one by its number among all."""
    context = multiprocessing.get_context("fork") if _can_fork(threads) else SpawnWithoutMain()
    gpus = None
    is_named = isinstance(devices, list) or "," in str(devices)
    if not is_named and (count := torch.cuda.device_count()):
        visible = os.environ.get("CUDA_VISIBLE_DEVICES", ",".join(map(str, range(count)))).split(",")
        gpus = context.Queue()
        for number in range(n_jobs):
            gpus.put(visible[number % count])
    others = set(multiprocessing.active_children())
    pool = ProcessPoolExecutor(n_jobs, context, start_local_worker, (gpus, luggage))
    try:
        yield pool
    except BaseException:
        for process in set(multiprocessing.active_children()) - others:
            process.kill()
        raise
    finally:
        pool.shutdown(cancel_futures=True)


@contextmanager
def _cluster(address: str, luggage: bytes | None) -> Iterator[Executor]:
    distributed = import_extra("distributed", "cluster", "--cluster")
    try:
        client = distributed.Client(address, timeout=_SECONDS_TO_CONNECT, set_as_default=False)
    except (OSError, ValueError) as error:
        raise UnspokenError(f"No Dask scheduler answers at {address}. Start one, or check the address.") from error
    with client:  # closing it cancels whatever has not started
        if not client.nthreads():
            _log.info("The scheduler at %s has no workers yet; waiting for them.", address)
        try:
            with unpacked_on_cluster(client, luggage):
                yield client.get_executor(pure=False)
        except Exception as error:
            if client.status == "running" and not isinstance(error, CancelledError):
                raise
            raise UnspokenError(
                f"Lost the Dask scheduler at {address}. Finished folds are safe: run the same command again."
            ) from error
