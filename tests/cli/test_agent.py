"""The shipped sweep files, started with the command lines that W&B's own agent builds."""

import json
import os
import shlex
from pathlib import Path
from unittest import mock

import pytest
import yaml
from wandb import wandb_agent
from wandb.apis.public.sweeps import _validate_config_and_fill_distribution
from wandb.sdk.launch.sweeps.utils import load_sweep_config

from tests.interrupting import (
    DATASET,
    at_step,
    finished,
    fork,
    needs_fork,
    no_reports,  # noqa: F401
    wait_until,
)
from tests.offline_wandb import logged_runs, private_wandb  # noqa: F401
from unspoken.cli.agent import split_options
from unspoken.cli.main import main
from unspoken.cli.options import method_parser
from unspoken.cli.parser import parse
from unspoken.config import dotted
from unspoken.runs import folder as folders
from unspoken.shipped import shipped_root
from unspoken.sweeps.file import METRICS, read_sweep

SWEEPS = {path.stem: path for path in sorted(shipped_root().glob("sweeps/*.yaml"))}
SMALL = ["--config=data.yaml", "--folds=2", "--trainer.max_epochs=2", "--jobs=1"]
TANGENT = {"model.pca": None, "model.hidden": 25, "model.lr": 1e-3}


@pytest.fixture
def agent(cli, private_wandb, monkeypatch):  # noqa: F811
    """Has the agent take a server's order, and returns the arguments that it would give to `python -m train`."""
    cli("init")
    sizes = {"sfreq": 160, "duration": 2, "n_channels": 8, "trials_per_class": 10}
    Path("data.yaml").write_text(json.dumps({"dataset": DATASET | {"init_args": DATASET["init_args"] | sizes}}))
    for name in ("WANDB_RUN_ID", "WANDB_SWEEP_PARAM_PATH"):  # the agent sets these; this has them taken back
        monkeypatch.setenv(name, "")
    monkeypatch.setenv("WANDB_DIR", os.getcwd())  # noqa: PTH109
    monkeypatch.setenv("WANDB_SWEEP_ID", "abc123")
    monkeypatch.setenv("UNSPOKEN_SWEEP_OPTIONS", shlex.join(SMALL))

    def order(name, values, run_id="first"):
        sweep = _validate_config_and_fill_distribution(load_sweep_config(str(SWEEPS[name])))
        real = wandb_agent.Agent(api=None, queue=None, sweep_id="abc123")
        real._sweep_command = sweep["command"]
        args = {key: {"value": value} for key, value in values.items()}
        with mock.patch.object(wandb_agent, "AgentProcess") as process:
            real._command_run({"run_id": run_id, "program": sweep["program"], "args": args})
        command = process.call_args.kwargs["command"]
        assert command[:4] == ["/usr/bin/env", "python", "-m", "train"]
        return command[4:]

    return order


def _every_value(name):
    """A few trials in which each listed value, and each end of a range, comes up."""
    parameters = yaml.safe_load(SWEEPS[name].read_text())["parameters"]
    values = {key: spec.get("values") or [spec["min"], spec["max"]] for key, spec in parameters.items()}
    n_trials = max(map(len, values.values()))
    return [{key: own[number % len(own)] for key, own in values.items()} for number in range(n_trials)]


def test_the_sweeps_are_shipped():
    assert set(SWEEPS) == {"cnns", "finetuning", "tangent_mlp", "transfer_head", "window_stride"}


@pytest.mark.parametrize("name", SWEEPS)
def test_a_shipped_sweep_gets_its_values_and_logs_its_metric(cli, agent, name, monkeypatch):
    file, trials = read_sweep(SWEEPS[name]), _every_value(name)
    for values in trials:
        command, *options = agent(name, values)
        assert [command, *options] == [file.command, *file.options_for(values)]
        config = dotted(parse(method_parser(command), [*options, *SMALL]))
        for key, value in values.items():
            assert config["name"] == Path(value).stem if key == "config" else config[key] == value

    if "resnet50" in SWEEPS[name].read_text():
        weights = ["--model.backbone=resnet18"]
        monkeypatch.setenv("UNSPOKEN_SWEEP_OPTIONS", shlex.join([*SMALL, *weights, "--dataset.n_subjects=1"]))
    assert "Warning" not in cli(*agent(name, trials[0])).err
    (logged,) = logged_runs(".")
    (summary,) = Path("checkpoints/sweep-abc123").glob("*/summary.json")
    assert (logged.run.run_id, logged.run.sweep_id, logged.exit_code) == ("first", "abc123", 0)
    assert logged.last[file.metric] == json.loads(summary.read_text())["validation"]["balanced_accuracy"]
    assert set(METRICS) <= set(logged.last) and trials[0].items() <= logged.config.items()
    assert not [key for key in logged.last if "test/" in key]


@needs_fork
def test_two_agents_with_the_same_values_train_once_and_both_log(cli, agent, monkeypatch, tmp_path):
    monkeypatch.setenv("UNSPOKEN_SWEEP_OPTIONS", shlex.join([*SMALL, "--jobs=2", "--output=my sweep"]))
    monkeypatch.setattr(folders, "_SECONDS_TO_LET_GO", 0)
    training, waiting = tmp_path / "training", tmp_path / "waiting"
    monkeypatch.setattr(folders._log, "info", lambda *message: waiting.touch())

    def first_agent(args):
        at_step(lambda: (training.touch(), wait_until(waiting.exists)), epoch=0)(monkeypatch)
        raise SystemExit(main([*args, "--data.batch_size=4"]))

    first = fork(first_agent, agent("tangent_mlp", TANGENT))
    try:
        wait_until(lambda: training.exists() or first.exitcode is not None)
        second = cli(*agent("tangent_mlp", TANGENT, "second"), "--data.batch_size=4")
        wait_until(lambda: first.exitcode is not None)
    finally:
        first.kill()
    assert first.exitcode == 0 and waiting.exists() and "4 of 4 are finished already" in second.err
    (run,) = Path("my sweep").iterdir()
    assert len(finished(run)) == 4
    scores = {logged.run.run_id: logged.last[METRICS[0]] for logged in logged_runs(".")}
    assert set(scores) == {"first", "second"} and scores["first"] == scores["second"]


def test_a_trial_outlives_the_loss_of_the_server(cli, agent, monkeypatch):
    monkeypatch.delenv("WANDB_MODE")
    monkeypatch.setenv("WANDB_API_KEY", "0" * 40)
    monkeypatch.setenv("WANDB_INIT_TIMEOUT", "3")
    err = cli(*agent("tangent_mlp", TANGENT)).err
    assert err.count("Warning") == 1 and "the logs stay offline" in err
    (logged,) = logged_runs(".")
    assert logged.run.run_id == "first" and METRICS[0] in logged.last


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("", "Start the agent with UNSPOKEN_SWEEP_OPTIONS="),
        ("--config 'data.yaml", "Check its quotes"),
        ("--config data.yaml --model.hidden 3", "The sweep itself sets model.hidden"),
        ("--config data.yaml --data.val_fraction=0", "A sweep needs validation trials"),
    ],
)
def test_a_trial_that_could_not_count_is_refused(cli, agent, monkeypatch, options, message):
    monkeypatch.setenv("UNSPOKEN_SWEEP_OPTIONS", options)
    assert message in cli(*agent("tangent_mlp", TANGENT), fails=True).err


def test_values_as_python_writes_them(agent):
    values = {"data.preprocessing.band": [4, None], "data.balance": True, "model.options": {"dropout": 1e-05}}
    values |= {"dataset.classes": ["None", "it's"], "strategies": [["input", "head"], "none"], "name": "None of it"}
    command, *options = agent("finetuning", values)
    config = dotted(parse(method_parser(command), ["--config=data.yaml", *options]))
    assert dotted(values).items() <= config.items()
    assert config["data.preprocessing.resample"] == 128  # the method file's, beside the band
    typed = ["--data.preprocessing.band", "[null,30]", "--model.options={dropout: null}"]
    config = dotted(parse(method_parser(command), ["--config=data.yaml", *options, *typed]))
    assert (config["data.preprocessing.band"], config["model.options.dropout"]) == ([None, 30], None)


@pytest.mark.parametrize(
    "line",
    [
        r'--config "C:\My Data\a#1.yaml" --output="D:\my runs"',
        r'"--config "C:\My Data\a#1.yaml" --output="D:\my runs""',
        r'"--config" "C:\My Data\a#1.yaml" "--output=D:\my runs"',
        r"--config 'C:\My Data\a#1.yaml' --output='D:\my runs'",
    ],
)
def test_on_windows_quotes_hold_a_path_together_and_go(line):
    assert split_options(line, on_windows=True) == ["--config", r"C:\My Data\a#1.yaml", r"--output=D:\my runs"]
