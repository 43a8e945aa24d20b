"""Tiny runs, and processes in which they can be killed. Forking spares each process its imports."""

import json
import multiprocessing
import os
import signal
import sys
import time
from pathlib import Path

import pytest

from unspoken.cli.main import main
from unspoken.models.gradient import GradientClassifier

PATIENCE = 600  # seconds; reached only if something hangs

needs_fork = pytest.mark.skipif(sys.platform != "linux", reason="forks the test process")

DATASET = {
    "class_path": "unspoken.datasets.Simulated",
    "init_args": {"n_subjects": 2, "trials_per_class": 12, "n_channels": 4, "sfreq": 64, "duration": 1, "strength": 2},
}
# Dropout, batch norm, shuffling and augmentation: every kind of state that a resumed fit could lose.
_TINY = {
    "name": "tiny",
    "dataset": DATASET,
    "data": {
        "class_path": "unspoken.datamodules.RawWindows",
        "init_args": {"scaling": "standard", "batch_size": 6, "val_fraction": 0.3, "augmentation": {"noise": 0.1}},
    },
    "model": {
        "class_path": "unspoken.models.Network",
        "init_args": {"network": "compact_cnn", "options": {"filters": [4, 4], "kernels": [5, 3]}, "lr": 0.02},
    },
    "trainer": {"max_epochs": 3, "accelerator": "cpu"},
    "folds": 2,
    "jobs": 1,
    "threads": 1,
    "strategies": ["none", "input"],
    "calibration": [],
}


@pytest.fixture(scope="module", autouse=True)
def no_reports():
    """Drawing a report takes longer than these runs. Importing this fixture switches it on."""
    with pytest.MonkeyPatch.context() as patch:
        for module in ("api.cross_validation", "api.result", "cli.train"):
            patch.setattr(f"unspoken.{module}.report_plan", lambda *args: None)
        yield


def tiny(folder):
    """The option for a run of four folds and three epochs."""
    path = folder / "tiny.yaml"
    path.write_text(json.dumps(_TINY))
    return f"--config={path}"


def tables(run):
    """Each result that must not depend on how the run was carried out."""
    paths = [*run.glob("*.csv"), *run.glob("folds/*/metrics.csv"), run / "summary.json"]
    assert (run / "predictions.csv") in paths
    return {str(path.relative_to(run)): path.read_text() for path in paths}


def finished(run):
    return {path.parent.name: path.stat().st_mtime_ns for path in run.glob("folds/*/result.json")}


def fork(function, *args):
    process = multiprocessing.get_context("fork").Process(target=function, args=args)
    process.start()
    return process


def forked_cli(*args, prepare=lambda patch: None):
    """Run a command in a child, after `prepare(monkeypatch)`. Returns the exit code and the standard error."""
    receiver, sender = multiprocessing.Pipe(duplex=False)

    def child():
        sys.stderr = open(sender.fileno(), "w", buffering=1, closefd=False)  # noqa: SIM115
        signal.signal(signal.SIGINT, signal.default_int_handler)  # a background shell starts us with it ignored
        prepare(pytest.MonkeyPatch())
        sys.exit(main([str(arg) for arg in args]))

    process = fork(child)
    sender.close()
    try:
        wait_until(lambda: process.exitcode is not None)
        return process.exitcode, os.read(receiver.fileno(), 2**16).decode()
    finally:
        process.kill()


def wait_until(condition):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def die():
    os.kill(os.getpid(), signal.SIGKILL)


def at_step(action, *, epoch, fit=1):
    """A `prepare` that calls `action` in the middle of an epoch of a process's `fit`th fit."""

    def prepare(patch):
        step, fits = GradientClassifier.training_step, []

        def training_step(model, batch, batch_idx):
            if model not in fits:
                fits.append(model)
            if (len(fits), model.current_epoch, batch_idx) == (fit, epoch, 1):
                action()
            return step(model, batch, batch_idx)

        patch.setattr(GradientClassifier, "training_step", training_step)

    return prepare


def at_write(action, name, *, number=1):
    """A `prepare` that calls `action` when the `number`th file of this name is written but not yet in place."""

    def prepare(patch):
        put_in_place, written = Path.replace, []

        def replace(scratch, target):
            written.append(Path(target).name)
            if written[-1] == name and written.count(name) == number:
                action()
            return put_in_place(scratch, target)

        patch.setattr(Path, "replace", replace)

    return prepare


def once(marker, action):
    """`action`, for the first process that gets here."""

    def act():
        try:
            marker.touch(exist_ok=False)
        except FileExistsError:
            return
        action()

    return act
