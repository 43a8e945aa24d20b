"""Live decoding over LSL on loopback: `python -m benchmarks.live [latency] [memory] [markers]`."""

import os
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

import mne
import numpy as np
import pandas as pd
import psutil

from benchmarks.latency import trained
from tests.live.browser import CHROMIUM, launch
from unspoken import Replay
from unspoken.datasets import Simulated
from unspoken.live.lsl import Inlet, find_streams, local_clock
from unspoken.shipped import shipped_root

SHAPE = {"n_subjects": 1, "n_channels": 64, "sfreq": 256, "duration": 2}
_PATIENCE = 120


@contextmanager
def command(*args: object) -> Iterator[subprocess.Popen]:
    """The real command line, in a process of its own."""
    line = [sys.executable, "-m", "train", *map(str, args), f"--timeout={_PATIENCE}"]
    with subprocess.Popen(line, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield process
        finally:
            if process.poll() is None:
                process.terminate()
                process.stdout.read()


def simulated_raw(seconds: int) -> mne.io.RawArray:
    trials = Simulated(**SHAPE, trials_per_class=seconds // 4).load()
    info = mne.create_info(list(trials.channels), trials.sfreq, "eeg")
    return mne.io.RawArray(np.hstack(list(trials.signals)) * 1e-6, info, verbose="error")


def latency(folder: Path) -> str:
    """From the timestamp of a window's last sample until another process has the decision. None is left out."""
    with Replay(simulated_raw(60)) as replay:
        published = f"{replay.name}-words"
        options = ["--stream", replay.name, "--step=0.25", "--publish", published, "--output", folder / "latency.csv"]
        with command("decode", model(folder), *options) as process:
            with closing(Inlet(published, find_streams([published], _PATIENCE)[0])) as listener:
                summary = process.communicate()[0].splitlines()[-2]
            seconds = [chunk.arrival - chunk.stamps[0] for chunk in iter(listener.take, None)]
    median, p95, most = 1000 * np.percentile(seconds, [50, 95, 100])
    return f"median {median:.0f} ms, 95th percentile {p95:.0f} ms, most {most:.0f} ms ({summary})"


def memory(folder: Path) -> str:
    """The decoder's resident memory over an hour of samples, played 60 times faster."""
    output, megabytes = folder / "memory.csv", {}
    with Replay(simulated_raw(600), speed=60, loop=True) as replay:
        options = ["--stream", replay.name, "--step=2", "--publish", f"{replay.name}-words", "--page"]
        with command("decode", model(folder), *options, "--output", output) as process:
            for count, line in enumerate(process.stdout):
                minutes = float(line.split()[0]) / 60 if count else 0
                mark = max(mark for mark in (0, 1, 10, 30, 60) if mark <= minutes)
                megabytes.setdefault(mark, psutil.Process(process.pid).memory_info().rss / 1e6)
                if minutes >= 60:
                    break
    sizes = ", ".join(f"{size:.0f} MB at {minutes} min" for minutes, size in megabytes.items() if minutes)
    return f"{sizes} ({count} decisions)"


def markers(folder: Path) -> str:
    """Each marker against the time of day at which Chromium drew the ring, which `record` does not use.

    The amplifier's samples hold their own number, so the file shows which moment each marker fell on.
    """
    from playwright.sync_api import sync_playwright

    watch = """window.rings = [];
        new MutationObserver(([change]) => {
            if (document.body.dataset.phase !== "imagine" || change.oldValue === "imagine") return;
            requestAnimationFrame(() => requestAnimationFrame(() => rings.push(Date.now() / 1000)));
        }).observe(document.body, {attributeFilter: ["data-phase"], attributeOldValue: true})"""
    sfreq, design = (
        1000,
        ["--words=yes,no", "--trials=10", "--duration=0.5", "--cue=0.2", "--delay=0.5", "--jitter=0.2"],
    )
    ramp = mne.io.RawArray([np.arange(600 * sfreq) * 1e-6], mne.create_info(["Cz"], sfreq, "eeg"), verbose="error")
    with (
        Replay(ramp) as replay,
        command("record", "--stream", replay.name, *design, "--output", folder / "study") as process,
        sync_playwright() as playwright,
    ):
        tab = launch(playwright).new_page()
        tab.goto(next(line for line in process.stdout if line.startswith("Open")).split()[1])
        tab.evaluate(watch)
        tab.click("#start")
        tab.wait_for_selector("[data-phase=done]", timeout=600_000)
        rings, start = np.array(tab.evaluate("rings")), replay._start + time.time() - local_clock()
        process.wait()
    events = pd.read_csv(next(folder.rglob("*_events.tsv")), sep="\t").query("trial_type == word")
    moments = start + np.fromfile(next(folder.rglob("*.eeg")), "<f4")[events["sample"]].astype(float) / sfreq
    errors, stated = 1000 * np.abs(moments[:, None] - rings).min(axis=1), 1000 * events["marker_error"]
    return (
        f"median {np.median(errors):.1f} ms, most {errors.max():.1f} ms in {len(errors)} trials; "
        f"record states {stated.median():.1f} and {stated.max():.1f} ms"
    )


def model(folder: Path) -> Path:
    path = folder / "decoder.pt"
    if not path.exists():
        trained("recommended", SHAPE).save(path)
    return path


if __name__ == "__main__":
    os.environ["LSLAPICFG"] = str(shipped_root() / "configs" / "lsl-loopback.cfg")
    parts = {"latency": latency, "memory": memory} | ({"markers": markers} if CHROMIUM else {})
    with TemporaryDirectory() as scratch:
        for name in sys.argv[1:] or parts:
            print(f"{name}: {parts[name](Path(scratch))}", flush=True)
