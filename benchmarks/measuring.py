"""Runs a piece of work in a process of its own, and reports its time and peak memory."""

import multiprocessing
import statistics
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor, wait
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import psutil

from benchmarks.ours import empty_cache

# Returns its seconds, which leave its preparation out and may be extrapolated, and a result to compare.
Work = Callable[[], tuple[float, Any]]


@dataclass
class Measurement:
    seconds: float
    gigabytes: float
    result: Any


def timed(function: Callable[..., Any], *arguments: Any) -> tuple[float, Any]:
    started = time.perf_counter()
    result = function(*arguments)
    return time.perf_counter() - started, result


def measure(work: Work, repeats: int) -> Measurement:
    """The median time and the highest peak. Each repeat starts with the imports done and every cache empty."""
    runs = [_once(work) for _ in range(repeats)]
    seconds = statistics.median(run.seconds for run in runs)
    return Measurement(seconds, max(run.gigabytes for run in runs), runs[0].result)


def _once(work: Work) -> Measurement:
    with empty_cache(), ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as pool:
        future, peak, cost = pool.submit(work), 0, 0.0
        while wait([future], timeout=max(0.25, 50 * cost)).not_done:  # looking must not take a core from the work
            cost, memory = timed(_memory)
            peak = max(peak, memory)
        seconds, result = future.result()
    return Measurement(seconds, peak / 1e9, result)


def _memory() -> int:
    """Of this process and all below it, with shared pages counted once where the system can tell."""
    total = 0
    for process in (psutil.Process(), *psutil.Process().children(recursive=True)):
        with suppress(psutil.Error):
            usage = process.memory_full_info()
            total += getattr(usage, "pss", usage.uss)
    return total
