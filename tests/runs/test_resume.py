import errno
import os
import signal
import subprocess
import sys

import pandas as pd
import pytest

from tests.interrupting import (
    PATIENCE,
    at_step,
    at_write,
    die,
    finished,
    forked_cli,
    needs_fork,
    no_reports,  # noqa: F401
    once,
    tables,
    tiny,
    wait_until,
)
from unspoken import cache
from unspoken.cli.main import main
from unspoken.datasets import Simulated
from unspoken.models.gradient import GradientClassifier
from unspoken.runs import folder as folders

pytestmark = needs_fork

COMMANDS = {"crossval": ["crossval"], "loso": ["loso", '--finetune.unfreeze={"head": 1}', "--finetune.batch_norm=all"]}


@pytest.fixture(scope="module")
def config(tmp_path_factory):
    return tiny(tmp_path_factory.mktemp("config"))


@pytest.fixture(scope="module")
def uninterrupted(config, tmp_path_factory):
    runs = {name: tmp_path_factory.mktemp(name) for name in COMMANDS}
    for name, run in runs.items():
        assert main([*COMMANDS[name], config, f"--output={run}"]) == 0
    return {name: tables(run) for name, run in runs.items()}


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.setenv("UNSPOKEN_SAVE_SECONDS", "0")
    return tmp_path / "run"


@pytest.mark.parametrize("command", COMMANDS)
def test_a_run_killed_again_and_again_ends_as_an_uninterrupted_one(cli, config, run, uninterrupted, command):
    args, kept = [*COMMANDS[command], config, f"--output={run}"], {}
    for moment in (
        at_write(die, "run.json"),
        at_step(die, epoch=1),
        at_write(die, "last.ckpt"),
        at_write(die, "best.ckpt"),
        at_step(die, epoch=2, fit=2),  # under loso, while fine-tuning
        at_write(die, "result.json", number=2),
        at_write(die, "summary.json"),
    ):
        assert forked_cli(*args, prepare=moment)[0] == -signal.SIGKILL
        assert kept.items() <= finished(run).items()
        kept = finished(run)
    cli(*args)
    assert tables(run) == uninterrupted[command]
    assert finished(run) == kept
    assert not [*run.rglob("*.partial"), *run.rglob("last.ckpt")]


def test_a_long_fit_goes_on_from_its_last_epoch_and_stops_as_early(cli, config, run, tmp_path, monkeypatch):
    args = ["fit", config, "--trainer.max_epochs=60", "--model.patience=4", "--dataset.strength=0"]
    cli(*args, "--output=whole")
    losses = pd.read_csv("whole/folds/fit/metrics.csv")["val_loss"]
    best = losses.idxmin()
    assert len(losses) == best + 5 < 60

    # After the best epoch, so that its weights and the patience used up must both come from the saved state.
    assert forked_cli(*args, f"--output={run}", prepare=at_step(die, epoch=best + 3))[0] == -signal.SIGKILL
    epochs, step = set(), GradientClassifier.training_step

    def training_step(model, batch, batch_idx):
        epochs.add(model.current_epoch)
        return step(model, batch, batch_idx)

    monkeypatch.setattr(GradientClassifier, "training_step", training_step)
    cli(*args, f"--output={run}")
    assert epochs == {best + 3, best + 4}
    assert tables(run) == tables(tmp_path / "whole")

    epochs.clear()
    assert "1 of 1 are finished already" in cli(*args, f"--output={run}").err
    assert not epochs


def test_workers_do_not_outlive_a_killed_run(cli, config, run, uninterrupted):
    def kill_the_main_process():
        os.kill(os.getppid(), signal.SIGKILL)
        signal.pause()  # holding its fold's lock, for which the next run would wait

    args = ["crossval", config, f"--output={run}", "--jobs=2"]
    moment = at_step(once(run.parent / "killed", kill_the_main_process), epoch=1)
    assert forked_cli(*args, prepare=moment)[0] == -signal.SIGKILL
    assert forked_cli(*args)[0] == 0
    assert tables(run) == uninterrupted["crossval"]


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
@pytest.mark.parametrize("training", [True, False])
def test_a_signal_says_how_to_continue(cli, config, run, uninterrupted, number, training):
    def stop():
        signal.raise_signal(number)

    args = ["crossval", config, f"--output={run}"]
    moment = at_step(stop, epoch=1, fit=2) if training else at_write(stop, "best.ckpt", number=2)
    status, err = forked_cli(*args, prepare=moment)
    assert status == 130
    assert err.endswith(f"Interrupted. 1 of 4 folds are saved in {run}. Run the same command to continue.\n")
    cli(*args)
    assert tables(run) == uninterrupted["crossval"]


def test_ctrl_c_in_a_terminal_stops_all_workers_without_a_traceback(config, run):
    endless = ["--trainer.max_epochs=1000000", "--model.patience=null", "--jobs=2"]
    with subprocess.Popen(
        [sys.executable, "-m", "train", "crossval", config, *endless, f"--output={run}"],
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        try:
            wait_until(lambda: len(list(run.glob("folds/*/last.ckpt"))) == 2 or process.poll() is not None)
            os.killpg(process.pid, signal.SIGINT)
            err = process.communicate(timeout=PATIENCE)[1]  # which ends only when the workers have closed it too
        finally:
            process.kill()
    assert process.returncode == 130
    assert "Run the same command to continue" in err and "Traceback" not in err


def _no_space():
    raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))


@pytest.mark.parametrize(
    ("name", "number", "n_saved"),
    [("run.json", 1, 0), ("last.ckpt", 3, 1), ("result.json", 3, 2), ("summary.json", 1, 4)],
)
def test_a_full_disk_is_named_and_finished_folds_stay_whole(cli, config, run, uninterrupted, name, number, n_saved):
    args = ["crossval", config, f"--output={run}"]
    with pytest.MonkeyPatch.context() as patch:
        at_write(_no_space, name, number=number)(patch)
        assert f"The disk that holds {run} is full" in cli(*args, fails=True).err
    kept = finished(run)
    assert len(kept) == n_saved and not list(run.rglob("*.partial"))
    cli(*args)
    assert tables(run) == uninterrupted["crossval"] and kept.items() <= finished(run).items()


def test_a_write_that_the_system_cuts_short_in_a_worker(cli, config, run, uninterrupted):
    import resource

    def limit_files():
        resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000))

    args = ["crossval", config, f"--output={run}", "--jobs=2"]
    status, err = forked_cli(*args, prepare=at_step(limit_files, epoch=0, fit=2))
    assert status == 1 and "is full (File too large)" in err and "Traceback" not in err
    assert 1 <= len(finished(run)) <= 2
    cli(*args)
    assert tables(run) == uninterrupted["crossval"]


def test_one_failed_fold_is_named_and_tried_again(cli, config, run, uninterrupted):
    args = [*COMMANDS["loso"], config, f"--output={run}"]
    with pytest.MonkeyPatch.context() as patch:
        at_step(lambda: 1 / 0, epoch=0)(patch)
        err = cli(*args, fails=True).err
    assert "5 of 10 folds failed" in err and "1-source: ZeroDivisionError" in err
    assert "1-fold1-input: its source model 1-source failed" in err
    assert "Traceback" in (run / "folds/1-source/error.log").read_text()
    assert len(finished(run)) == 5 and not (run / "summary.json").exists()
    cli(*args)
    assert tables(run) == uninterrupted["loso"] and not list(run.rglob("error.log"))


def test_another_run_is_refused_with_the_difference(cli, config, run, monkeypatch):
    args = [config, f"--output={run}"]
    cli("crossval", *args)
    before = tables(run)
    assert "model.lr was 0.02 and is now 0.5" in cli("crossval", *args, "--model.lr=0.5", fails=True).err
    assert "command was 'crossval' and is now 'fit'" in cli("fit", *args, fails=True).err
    assert "4 of 4 are finished" in cli("crossval", *args, "--jobs=2", "--name=other").err

    load = Simulated.load
    monkeypatch.setattr(Simulated, "load", lambda self: load(self)[list(range(1, 48))])
    err = cli("crossval", *args, fails=True).err
    assert "the data changed" in err and "48 trials, now 47" in err
    assert tables(run) == before


def test_a_folder_in_use_or_with_other_content_is_left_alone(cli, config, run, monkeypatch):
    monkeypatch.setattr(folders, "_SECONDS_TO_LET_GO", 0)
    with folders.holding(run):
        status, err = forked_cli("crossval", config, f"--output={run}")
    assert status == 1 and f"Another process is running in {run}" in err
    (run / "thesis.tex").touch()
    assert "holds something other than a run" in cli("crossval", config, f"--output={run}", fails=True).err
    assert {path.name for path in run.iterdir()} <= {".lock", "thesis.tex"}


def test_the_cache_is_shown_mended_and_cleared(cli, config, tmp_path, monkeypatch):
    args = ["fit", config, "--data.preprocessing.band=[4,30]"]
    monkeypatch.setenv("UNSPOKEN_CACHE", str(tmp_path / "cache"))
    monkeypatch.setenv("UNSPOKEN_CACHE_GB", "2")
    cli(*args, "--output=first")
    entries = list(cache.cache_entries())
    assert f"{len(entries)} entries, 0.00 of 2 GB\n  filtered" in cli("cache").out

    entries[0].write_bytes(entries[0].read_bytes()[:-200])
    cache._recent.clear()
    assert "is damaged; computing it again" in cli(*args, "--output=second").err
    assert tables(tmp_path / "second") == tables(tmp_path / "first")

    (tmp_path / "cache" / ".killed.partial").touch()
    assert ": 0 entries" in cli("cache", "--clear").out
    assert not list((tmp_path / "cache").iterdir())
