"""What runs in a worker process, on this machine or on a cluster."""

import errno
import multiprocessing
import os
import signal
import threading
import traceback
import warnings
from collections.abc import Callable
from contextlib import suppress

import torch
from threadpoolctl import threadpool_limits

from unspoken.errors import UnspokenError
from unspoken.files import write_text
from unspoken.runs.config import Config
from unspoken.runs.folder import RunFolder
from unspoken.runs.job import Job, run_job
from unspoken.runs.method import Method
from unspoken.trials import Trials

# The trials that this process holds, by digest. A forked worker inherits them; any other reads them once.
loaded: dict[str, Trials] = {}
# Jobs seed torch's global generator, so the threads of one Dask worker must take turns.
_one_at_a_time = threading.Lock()


def attempt(
    config: Config, trials: Trials, folder: RunFolder, job: Job, progress: Callable[[float], None] | None = None
) -> str | None:
    """Run a job and return why it failed, if it did. A full disk ends the whole run instead."""
    log = folder.fold(job.name) / "error.log"
    try:
        run_job(config, trials, folder, job, progress)
    except Exception as error:
        if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise UnspokenError(
                f"The disk that holds {folder.path} is full ({error.strerror}). Finished folds are safe: "
                "free some space and run the same command again."
            ) from error
        with suppress(OSError):
            write_text(log, traceback.format_exc())
        reason = str(error).partition("\n")[0]
        return reason if isinstance(error, UnspokenError) else f"{type(error).__name__}: {reason} (see {log})"
    log.unlink(missing_ok=True)
    return None


def work(config: Config, digest: str, folder: RunFolder, job: Job, threads: int | None) -> str | None:
    with _one_at_a_time, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        if not (folder.path / "run.json").is_file():
            raise UnspokenError(f"A worker cannot see {folder.path}. Put --output on a disk that all workers share.")
        if folder.is_finished(job.name):  # by a worker that died before it could say so
            return None
        limit_threads(threads)
        if digest not in loaded:
            loaded.clear()
            trials = Method(config).load_trials()
            if trials.digest != digest:
                raise UnspokenError("A worker read other data than the run began with. Check its files and versions.")
            loaded[digest] = trials
        return attempt(config, loaded[digest], folder, job)


def limit_threads(threads: int | None) -> None:
    if threads and threads != torch.get_num_threads():
        torch.set_num_threads(threads)
        threadpool_limits(threads)


def start_local_worker(gpus: "multiprocessing.Queue[str] | None") -> None:
    """Take a GPU, leave Ctrl-C to the main process, and never outlive it."""
    if gpus is not None:
        os.environ["CUDA_VISIBLE_DEVICES"] = gpus.get()
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_exit_with_parent, daemon=True).start()


def _exit_with_parent() -> None:
    parent = multiprocessing.parent_process()
    assert parent is not None
    parent.join()
    os._exit(1)
