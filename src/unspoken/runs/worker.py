"""What runs in a worker process, on this machine or on a cluster."""

import multiprocessing
import os
import signal
import threading
import traceback
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

import torch
from threadpoolctl import threadpool_limits

from unspoken.config import Config
from unspoken.errors import UnspokenError
from unspoken.files import write_text
from unspoken.logs import hide_warnings
from unspoken.runs.folder import FullDiskError, RunFolder, explaining_full_disk, holding
from unspoken.runs.job import Job, run_job
from unspoken.runs.wandb import track_fold
from unspoken.trials import Trials
from unspoken.tuning.candidates import describe
from unspoken.tuning.data import load_trials

# The trials that this process holds, by digest. A forked worker inherits them; any other reads them once.
loaded: dict[str, Trials] = {}
# Jobs seed torch's global generator, so the threads of one Dask worker must take turns.
_one_at_a_time = threading.Lock()


def attempt(
    config: Config, trials: Trials, folder: RunFolder, job: Job, progress: Callable[[float], None] | None = None
) -> str | None:
    """Run a job and return why it failed, if it did. A full disk ends the whole run instead.

    The config's `tracking` is no setting: it says where the fold logs, if W&B is on.
    """
    config = dict(config)
    destination = config.pop("tracking", None)
    log = folder.fold(job.name) / "error.log"
    try:
        # A cluster's worker goes on with its fold when the run that sent it is killed.
        with explaining_full_disk(folder.path), holding(folder.fold(job.name), wait=True):
            if not folder.is_finished(job.name):
                with track_fold(destination, config, folder, job) as callbacks:
                    run_job(config, trials, folder, job, progress, callbacks)
    except FullDiskError:
        raise
    except Exception as error:
        with suppress(OSError):
            write_text(log, traceback.format_exc())
        reason = str(error).partition("\n")[0]
        if not isinstance(error, UnspokenError):
            reason = f"{type(error).__name__}: {reason} (see {log})"
        if job.values:
            return f"With {describe(job.values)}: {reason}"
        return reason
    log.unlink(missing_ok=True)
    return None


def work(config: Config, digest: str, folder: RunFolder, job: Job, threads: int | None) -> str | None:
    with taking_turn(folder, threads):
        if digest not in loaded:
            loaded.clear()
            trials = load_trials(config)
            if trials.digest != digest:
                raise UnspokenError("A worker read other data than the run began with. Check its files and versions.")
            loaded[digest] = trials
        return attempt(config, loaded[digest], folder, job)


@contextmanager
def taking_turn(folder: RunFolder, threads: int | None) -> Iterator[None]:
    """Around each job of a worker."""
    with _one_at_a_time, warnings.catch_warnings():
        hide_warnings()
        if not (folder.path / "run.json").is_file():
            raise UnspokenError(f"A worker cannot see {folder.path}. Put --output on a disk that all workers share.")
        limit_threads(threads)
        yield


@contextmanager
def using_threads(threads: int) -> Iterator[None]:
    before = torch.get_num_threads()
    limit_threads(threads)
    try:
        yield
    finally:
        limit_threads(before)


def limit_threads(threads: int | None) -> None:
    if threads and threads != torch.get_num_threads():
        torch.set_num_threads(threads)
        threadpool_limits(threads)


def start_local_worker(gpus: "multiprocessing.Queue[str] | None") -> None:
    """Take a GPU, leave Ctrl-C to the main process, and never outlive it."""
    if gpus is not None:
        os.environ["CUDA_VISIBLE_DEVICES"] = gpus.get()
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    threading.Thread(target=_exit_with_parent, daemon=True).start()


def _exit_with_parent() -> None:
    parent = multiprocessing.parent_process()
    assert parent is not None
    parent.join()
    os._exit(1)
