"""Small simulated studies as MNE objects, and runs on them, for the tests of stored models."""

import mne
import numpy as np

from tests.conftest import ROOT
from unspoken.cli.main import main
from unspoken.cli.options import method_parser
from unspoken.cli.parser import parse
from unspoken.datasets import Simulated
from unspoken.protocols.execute import execute_plan
from unspoken.protocols.plan import make_plan
from unspoken.runs.folder import RunFolder

METHODS = ROOT / "configs" / "methods"
SFREQ, TMIN, TMAX = 160.0, 0.5, 2.5
EVENTS = ("yes", "no")


def simulated_raw(subject=1, trials_per_class=10):
    """Eight channels with an offset each. A trial lasts from TMIN to TMAX after its event, and one comes every 4 s."""
    trials = Simulated(
        n_subjects=subject,
        subjects=[subject],
        trials_per_class=trials_per_class,
        n_channels=8,
        sfreq=SFREQ,
        duration=4.0,
        strength=3,
    ).load()
    signals = np.hstack(list(trials.signals)) + np.arange(8)[:, None] * 3.0
    raw = mne.io.RawArray(signals * 1e-6, mne.create_info(list(trials.channels), SFREQ, "eeg"), verbose="error")
    names = [EVENTS[label] for label in trials.labels]
    return raw.set_annotations(mne.Annotations(1 + 4.0 * np.arange(len(names)), 0, names))


def save_raw(raw, path):
    path.parent.mkdir(parents=True, exist_ok=True)
    raw.save(path, fmt="double", overwrite=True, verbose="error")
    return path


def cut(raw, tmin=TMIN, tmax=TMAX, **options):
    """Epochs as MNE's users make them, with the end included."""
    return mne.Epochs(raw, tmin=tmin, tmax=tmax, baseline=None, verbose="error", **({"preload": True} | options))


def dataset_options(path, tmin=TMIN, tmax=TMAX):
    times = [f"--dataset.{key}={value}" for key, value in (("tmin", tmin), ("tmax", tmax)) if value is not None]
    return ["--dataset=unspoken.datasets.Recordings", f"--dataset.path={path}", *times]


def run(command, method, folder, *options):
    """The command without its report, which takes longer than these runs."""
    arguments = ["--config", str(METHODS / f"{method}.yaml"), f"--output={folder}", *map(str, options)]
    execute_plan(make_plan(command, parse(method_parser(command), arguments)))
    return folder


def export(folder, *options):
    assert main(["export", str(folder), *map(str, options)]) == 0
    return folder / "decoder.pt"


def scored(folder, subject=None):
    """The positions of a run's test trials in `simulated_raw`, and the probabilities that the run gave them."""
    rows = RunFolder.open(folder).predictions()
    rows = rows if subject is None else rows[rows["subject"] == subject]
    positions = [int(trial.rpartition("#")[2]) // round(4 * SFREQ) for trial in rows["trial"]]
    return positions, rows.filter(regex="^p_").to_numpy()
