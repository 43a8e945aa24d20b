"""The real W&B client, online, against the stand-in server."""

import json
import os
import re
import shlex
import subprocess
import sys
from collections import Counter
from itertools import cycle
from pathlib import Path

import pandas as pd
import pytest

from tests.conftest import ROOT
from tests.interrupting import PATIENCE, at_step, finished, needs_fork, no_reports, tables, tiny  # noqa: F401
from tests.offline_wandb import private_wandb  # noqa: F401
from tests.wandb_server import ENTITY, server  # noqa: F401
from unspoken.cli.main import main

METRIC = "validation/balanced_accuracy"


@pytest.fixture(scope="module")
def config(tmp_path_factory):
    return tiny(tmp_path_factory.mktemp("config"))


@pytest.fixture(scope="module")
def unlogged(config, tmp_path_factory):
    run = tmp_path_factory.mktemp("unlogged")
    assert main(["crossval", config, "--dataset.subjects=[1]", f"--output={run}"]) == 0
    return tables(run)


@pytest.fixture
def crossval(cli, config, unlogged):
    """Two folds with W&B on, whose results are those of a run without it. Returns the standard error."""

    def run(*options):
        err = cli("crossval", config, "--dataset.subjects=[1]", "--wandb", "--output=run", *options).err
        assert tables(Path("run")) == unlogged
        return err

    return run


def _assert_all_arrived(server, with_tables="run"):  # noqa: F811
    runs = server.by_name()
    assert set(runs) == {"run", with_tables, *finished(Path("run"))} and len(server.runs) == len(runs)
    assert {(run.fields["groupName"], run.exit_code) for run in runs.values()} == {("run", 0)}
    for name in finished(Path("run")):
        history = pd.read_csv(f"run/folds/{name}/metrics.csv")
        for column in history:
            assert runs[name].curve(column) == pytest.approx(history[column].tolist())
    score = json.loads(Path("run/summary.json").read_text())["overall"]["balanced_accuracy"]
    assert runs["run"].last["test/balanced_accuracy"] == score
    whole = runs[with_tables]
    table = json.loads(server.files[whole.fields["name"], whole.last["test/predictions"]["path"]])
    assert len(table["data"]) == len(pd.read_csv("run/predictions.csv"))


def _assert_checkpoints_arrived(server):  # noqa: F811
    (key,) = [key for key, artifact in server.artifacts.items() if artifact["artifactTypeName"] == "model"]
    manifest = json.loads(server.files[key, "wandb_manifest.json"])["contents"]
    assert server.artifacts[key]["committed"]
    assert set(manifest) == {"run.json", "config.yaml", "folds/1-fold1/best.ckpt", "folds/1-fold2/best.ckpt"}
    assert all(server.files[key, name] == Path("run", name).read_bytes() for name in manifest)


def _start(line, **variables):
    """A line that a user would type, in the environment in which the tests run."""
    variables["PATH"] = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True, "env": os.environ | variables}
    return subprocess.Popen([sys.executable, "-m", *shlex.split(line)], **options)


def _output(process):
    try:
        output, _ = process.communicate(timeout=PATIENCE)
    finally:
        process.kill()
    assert process.returncode == 0, output
    return output


@needs_fork
def test_workers_log_online_and_the_checkpoints_are_uploaded(crossval, server):  # noqa: F811
    err = crossval("--jobs=2", "--wandb_checkpoints")
    assert "Warning" not in err and f"W&B: {server.url}/{ENTITY}/unspoken/runs/" in err
    _assert_all_arrived(server)
    _assert_checkpoints_arrived(server)


def test_a_server_that_refuses_some_requests_still_gets_everything(crossval, server):  # noqa: F811
    """The client waits seconds before it tries again, so each kind of request is refused only twice."""
    counts = Counter()

    def now_and_then(path):
        kind = path.split("/")[1]
        counts[kind] += 1
        return {1: 429, 4: 500}.get(counts[kind])

    server.trouble = now_and_then
    assert "Warning" not in crossval()
    assert set(counts) == {"graphql", "files", "upload"} and server.n_refused == 6
    _assert_all_arrived(server)


@pytest.mark.parametrize("goes_away", [True, False], ids=["gone", "429 and 500"])
def test_after_a_failure_in_mid_run_the_printed_command_uploads_all(crossval, server, monkeypatch, goes_away):  # noqa: F811
    statuses = cycle([429, 500])

    def fail():
        server.trouble = lambda path: next(statuses)
        if goes_away:
            server.go_away()

    monkeypatch.setenv("WANDB_FINISH_TIMEOUT", "1")
    at_step(fail, epoch=1)(monkeypatch)
    err = crossval("--wandb_checkpoints")
    assert err.count("Warning") == 1 and {run.exit_code for run in server.runs.values()} == {None}
    server.trouble = lambda path: None
    if goes_away:
        server.come_back()
    monkeypatch.delenv("WANDB_FINISH_TIMEOUT")
    _output(_start(re.search(r"wandb sync .*", err)[0]))
    _assert_all_arrived(server, with_tables="run-tables")
    _assert_checkpoints_arrived(server)


def test_the_readmes_sweep_is_shared_by_two_agents(cli, server):  # noqa: F811
    create, start = re.search(
        r"^(wandb sweep .*)\n(.*wandb agent .*)$", (ROOT / "README.md").read_text(), re.M
    ).groups()
    cli("init")
    sweep = re.search(r"wandb agent (\S+)", _output(_start(create)))[1]
    assignment, _, agent = start.partition(" wandb ")
    variable, _, options = shlex.split(assignment)[0].partition("=")
    small = "--dataset.n_subjects=1 --dataset.trials_per_class=8 --dataset.n_channels=4 --dataset.duration=1"
    options += f" {small} --model.backbone=resnet18 --folds=2 --trainer.max_epochs=2 --jobs=1"
    fixed = {"model.dropout": 0.3, "model.weight_decay": 1e-05}
    server.orders = [{"model.hidden": [], "model.lr": 0.01} | fixed, {"model.hidden": [64], "model.lr": 0.001} | fixed]
    agent = f"wandb {agent}".replace("ENTITY/unspoken/SWEEP_ID", sweep)
    direct = "127.0.0.1,localhost,huggingface.co,.hf.co"  # from where the trials load their weights
    variables = {variable: options, "no_proxy": direct, "NO_PROXY": direct}
    agents = [_start(f"{agent} --count 1", **variables) for _ in range(2)]
    outputs = [_output(each) for each in agents]

    assert {name for name, _ in server.given.values()} == {"agent1", "agent2"}, outputs
    assert set(server.runs) == set(server.given), outputs
    for name, (_, values) in server.given.items():
        run = server.runs[name]
        folder = Path("checkpoints/sweep-sweep1", run.fields["displayName"])
        summary = json.loads((folder / "summary.json").read_text())
        assert (run.fields["sweep"], run.exit_code) == ("sweep1", 0) and values.items() <= run.config.items()
        assert run.last[METRIC] == summary["validation"]["balanced_accuracy"]
        assert not [key for key in run.last if "test/" in key]
        assert summary["tuned_on"] == {"n_trials": 16, "of": 16} and "tuned_on" in (folder / "config.yaml").read_text()
