import json
import signal
import sys
from collections import Counter

import numpy as np
import pandas as pd
import pytest
import wandb
from PIL import Image

from tests.interrupting import (
    at_step,
    die,
    finished,
    needs_fork,
    no_reports,  # noqa: F401
    once,
    tables,
    tiny,
)
from tests.offline_wandb import logged_runs, private_wandb  # noqa: F401
from unspoken.cli.main import main
from unspoken.config import dotted, read_config

pytestmark = pytest.mark.usefixtures("private_wandb")


@pytest.fixture(scope="module")
def config(tmp_path_factory):
    return tiny(tmp_path_factory.mktemp("config"))


@pytest.fixture(scope="module")
def unlogged(config, tmp_path_factory):
    """The results without W&B, which is then not even imported."""
    runs = {command: tmp_path_factory.mktemp(command) for command in ("fit", "crossval")}
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(sys.modules, "wandb", None)
        patch.setattr("unspoken.callbacks.wandb.warn_once", pytest.fail)
        for command, run in runs.items():
            assert main([command, config, f"--output={run}"]) == 0
    return {command: tables(run) for command, run in runs.items()}


@pytest.fixture
def run(tmp_path):
    return tmp_path / "run"


@pytest.mark.parametrize("jobs", [1, pytest.param(2, marks=needs_fork)])
def test_folds_are_closed_runs_in_one_group(cli, config, run, unlogged, jobs):
    err = cli("crossval", config, "--wandb", f"--jobs={jobs}", f"--output={run}").err
    assert "Warning" not in err and "wandb:" not in err
    assert tables(run) == unlogged["crossval"]

    whole, *folds = logged_runs(run)
    assert sorted(fold.run.display_name for fold in folds) == sorted(finished(run))
    assert {(own.run.project, own.run.run_group, own.exit_code) for own in (whole, *folds)} == {("unspoken", "run", 0)}
    assert dotted(read_config(run / "config.yaml")).items() <= whole.config.items()

    predictions = pd.read_csv(run / "predictions.csv", dtype={"subject": str})
    for fold in folds:
        history = pd.read_csv(run / "folds" / fold.run.display_name / "metrics.csv")
        for column in history:
            assert fold.curve(column) == pytest.approx(history[column].tolist())
        own = predictions[
            (predictions["subject"] == fold.config["subject"]) & (predictions["fold"] == fold.config["fold"])
        ]
        assert fold.last["test/accuracy"] == pytest.approx((own["label"] == own["predicted"]).mean())
        assert fold.config["model.lr"] == 0.02

    summary = json.loads((run / "summary.json").read_text())
    assert whole.last["test/balanced_accuracy"] == summary["overall"]["balanced_accuracy"]
    assert whole.last["validation/balanced_accuracy"] == summary["validation"]["balanced_accuracy"]
    pd.testing.assert_frame_equal(pd.DataFrame(whole.table("test/predictions")), predictions)
    assert {row.pop("subject"): row for row in whole.table("test/subjects")} == summary["subjects"]
    counts = {(row["Actual"], row["Predicted"]): row["nPredictions"] for row in whole.table("test/confusion_table")}
    assert +Counter(counts) == Counter(zip(predictions["label"], predictions["predicted"], strict=True))
    assert [caption.partition(":")[0] for caption in whole.last["inputs.captions"]] == ["class1", "class2"]
    assert all(np.ptp(Image.open(whole.folder / "files" / name)) == 255 for name in whole.last["inputs.filenames"])
    assert "Simulated" in whole.run.notes
    assert not [artifact for artifact in whole.artifacts if artifact.type == "model"]


def test_a_fit_is_one_run_and_can_carry_its_checkpoint(cli, config, run, monkeypatch):
    monkeypatch.delenv("WANDB_MODE")
    monkeypatch.setenv("WANDB_PROJECT", "mine")
    assert "Warning" not in cli("fit", config, "--wandb=offline", "--wandb_checkpoints", f"--output={run}").err
    (logged,) = logged_runs(run)
    assert logged.run.project == "mine" and logged.curve("epoch") == [0, 1, 2] and "test/accuracy" in logged.last
    (model,) = [artifact for artifact in logged.artifacts if artifact.type == "model"]
    sizes = {entry.path: entry.size for entry in model.manifest.contents}
    assert sizes == {name: (run / name).stat().st_size for name in ("run.json", "config.yaml", "folds/fit/best.ckpt")}


def test_switching_it_on_later_is_the_same_run_and_logs_each_strategy(cli, config):
    first = cli("loso", config).out
    again = cli("loso", config, "--wandb", "--wandb_checkpoints")
    assert again.out == first and "10 of 10 are finished" in again.err and "Warning" not in again.err
    (logged,) = logged_runs("checkpoints")
    assert {"none/test/accuracy", "input/test/accuracy", "input/validation/accuracy"} <= set(logged.last)
    assert {(row["subject"], row["strategy"]) for row in logged.table("test/subjects")} == {
        (subject, strategy) for subject in "12" for strategy in ("none", "input")
    }
    assert {"1-source", "2-fold2-input"} <= {row["fold"] for row in logged.table("curves")}


@needs_fork
@pytest.mark.parametrize(
    ("trouble", "exit_codes"),
    [(lambda: 1 / 0, [1, 0, 1, 0, 0]), (lambda: signal.default_int_handler(signal.SIGINT, None), [1, 0, 1])],
    ids=["error", "ctrl-c"],
)
def test_runs_are_closed_as_failed(cli, config, run, monkeypatch, trouble, exit_codes):
    at_step(trouble, epoch=1, fit=2)(monkeypatch)
    cli("crossval", config, "--wandb", f"--output={run}", fails=True)
    assert [logged.exit_code for logged in logged_runs(run)] == exit_codes


@needs_fork
def test_the_run_of_a_killed_worker_is_closed(cli, config, run, monkeypatch):
    at_step(once(run.parent / "killed", die), epoch=1)(monkeypatch)
    cli("crossval", config, "--wandb", "--jobs=2", f"--output={run}")
    assert {logged.exit_code for logged in logged_runs(run)} == {0, 1}


@pytest.mark.parametrize(("key", "reason"), [(None, "not logged in"), ("0" * 40, "did not accept the run")])
def test_without_a_login_or_a_server_the_logs_stay_offline(cli, config, run, monkeypatch, unlogged, key, reason):
    monkeypatch.delenv("WANDB_MODE")
    monkeypatch.setenv("WANDB_INIT_TIMEOUT", "60" if key is None else "3")
    if key:
        monkeypatch.setenv("WANDB_API_KEY", key)
    err = cli("crossval", config, "--wandb", f"--output={run}").err
    assert err.count("Warning") == 1 and reason in err and f'wandb sync "{run}/wandb"' in err
    assert tables(run) == unlogged["crossval"]
    assert [logged.exit_code for logged in logged_runs(run)] == [0] * 5


@pytest.mark.parametrize("broken", ["init", "Run.log", "Run.finish"])
def test_a_failing_client_loses_no_training(cli, config, run, monkeypatch, unlogged, broken):
    def fail(*args, **kwargs):
        raise wandb.errors.CommError("gone")

    monkeypatch.setattr(f"wandb.{broken}", fail)
    assert cli("fit", config, "--wandb", f"--output={run}").err.count("Some logging to W&B failed") == 1
    assert tables(run) == unlogged["fit"]


@needs_fork
def test_the_death_of_the_clients_helper_process_loses_no_training(cli, config, run, monkeypatch, unlogged):
    def kill_the_helper():
        helper = wandb.setup()._connection._proc._process
        helper.kill()
        helper.wait()

    at_step(kill_the_helper, epoch=1, fit=2)(monkeypatch)
    assert cli("crossval", config, "--wandb", f"--output={run}").err.count("Some logging to W&B failed") == 1
    assert tables(run) == unlogged["crossval"]
