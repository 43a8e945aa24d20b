"""How many decisions stay the same when one electrode is flat and one is very loud: `python -m benchmarks.electrodes`.

For each subject of `eegmmidb` in `UNSPOKEN_TEST_DATA`, `recommended` learns from two runs and decodes the third.
"""

import logging
import os
from pathlib import Path
from tempfile import TemporaryDirectory

import mne
import numpy as np

from benchmarks.leaderboard import dataset_options
from benchmarks.ours import plan_run
from unspoken import Decoder
from unspoken.decoding.export import export_run
from unspoken.protocols.execute import execute_plan

DATA = Path(os.environ.get("UNSPOKEN_TEST_DATA", "data"))
_N_PAIRS = 6
_GAIN = 100


def decoder_of(subject: str) -> Decoder:
    options = [f"--dataset.subjects=[{subject}]", r"--dataset.file_pattern=R0[37]\.edf$", "--test_fraction=0"]
    with TemporaryDirectory() as folder:
        execute_plan(plan_run("fit", "recommended", *dataset_options("eegmmidb", DATA), *options, f"--output={folder}"))
        return Decoder(export_run(Path(folder)))


def spoilt(raw: mne.io.BaseRaw, flat: str, loud: str) -> mne.io.BaseRaw:
    return raw.copy().apply_function(lambda x: 0 * x, [flat]).apply_function(lambda x: _GAIN * x, [loud])


def main() -> None:
    logging.getLogger("unspoken").setLevel(logging.ERROR)
    mne.set_log_level("error")
    random = np.random.default_rng(0)
    print("Subject  Unchanged with C3 and C4  With random pairs (least)")
    for subject in ("001", "002", "003", "004"):
        decoder = decoder_of(subject)
        raw = mne.io.read_raw_edf(DATA / "eegmmidb" / f"S{subject}" / f"S{subject}R11.edf", preload=True)
        clean = decoder.predict(raw)
        pairs = [("C3..", "C4.."), *(random.choice(raw.ch_names, 2, replace=False).tolist() for _ in range(_N_PAIRS))]
        motor, *others = (np.mean(decoder.predict(spoilt(raw, *pair)) == clean) for pair in pairs)
        print(f"{subject:7}  {motor:24.0%}  {np.mean(others):11.0%} ({min(others):.0%})", flush=True)


if __name__ == "__main__":
    main()
