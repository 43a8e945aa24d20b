"""How reading grows with the number of subjects: `python -m benchmarks.reading`. Needs Linux for the peak memory."""

import re
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import mne
import numpy as np
import pandas as pd

from unspoken.datasets import Recordings

SUFFIXES = (".fif", ".edf", ".csv")
CHANNELS = str.split("AF3 F7 F3 FC5 T7 P7 O1 O2 P8 T8 FC6 F4 F8 AF4")
SFREQ, N_TRIALS, TRIAL_SECONDS, PERIOD_SECONDS = 256, 100, 2, 6


def measure_reading(suffix: str, counts: tuple[int, ...] = (4, 40)) -> list[dict[str, float]]:
    """CPU seconds, growth of peak memory and size of the kept trials, each count of subjects in a fresh process."""
    with tempfile.TemporaryDirectory() as folder:
        original = _write_recording(Path(folder, f"sub-0_raw{suffix}"))
        for subject in range(1, max(counts) + 1):
            original.with_name(f"sub-{subject}_raw{suffix}").hardlink_to(original)
        with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
            return list(pool.map(_read, [folder] * len(counts), counts))


def _write_recording(path: Path) -> Path:
    """Ten minutes of noise, of which the trials are a third."""
    signals = np.random.default_rng(0).normal(0, 20, (len(CHANNELS), N_TRIALS * PERIOD_SECONDS * SFREQ))
    onsets, codes = np.arange(N_TRIALS) * PERIOD_SECONDS, np.arange(N_TRIALS) % 2 + 1
    if path.suffix == ".csv":
        table = pd.DataFrame(signals.T.round(3), columns=CHANNELS).assign(time=lambda t: t.index / SFREQ, marker=0)
        table.loc[onsets * SFREQ, "marker"] = codes
        table.to_csv(path, index=False)
        return path
    with mne.use_log_level("error"):
        raw = mne.io.RawArray(signals * 1e-6, mne.create_info(CHANNELS, SFREQ, "eeg"))
        raw.set_annotations(mne.Annotations(onsets, 0, codes.astype(str)))
        raw.save(path) if path.suffix == ".fif" else raw.export(path)
    return path


def _read(folder: str, n_subjects: int) -> dict[str, float]:
    Recordings(folder, tmax=TRIAL_SECONDS, subjects=[0]).load()  # imports are not part of reading
    Path("/proc/self/clear_refs").write_text("5")  # resets this process's peak
    before, started = _megabytes("VmRSS"), time.process_time()
    trials = Recordings(folder, tmax=TRIAL_SECONDS, subjects=list(range(1, n_subjects + 1))).load()
    return {
        "subjects": n_subjects,
        "cpu_seconds": time.process_time() - started,
        "peak_mb": _megabytes("VmHWM") - before,
        "trials_mb": trials.signals.nbytes / 1e6,
    }


def _megabytes(field: str) -> float:
    return int(re.findall(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text())[0]) * 1024 / 1e6


if __name__ == "__main__":
    rows = [{"format": suffix, **row} for suffix in SUFFIXES for row in measure_reading(suffix)]
    print(pd.DataFrame(rows).round(2).to_string(index=False))
