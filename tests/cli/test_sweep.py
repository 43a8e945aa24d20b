import json
import signal
from pathlib import Path

import pandas as pd
import pytest
import yaml

from tests.interrupting import (
    DATASET,
    at_write,
    die,
    finished,
    forked_cli,
    needs_fork,
    no_reports,  # noqa: F401
)
from tests.offline_wandb import logged_runs, private_wandb  # noqa: F401
from unspoken import cache
from unspoken.datamodules import ConnectivityImages
from unspoken.datasets import Simulated
from unspoken.networks.speedups.backbone import FastBackbone
from unspoken.shipped import shipped_root

METRIC = "validation/balanced_accuracy"
METHOD = f"--config={shipped_root()}/configs/methods/tangent_logistic.yaml"
COMMAND = ["${env}", "${interpreter}", "-m", "train", "crossval", METHOD, "--data.val_fraction=0.3", "${args}"]
BANDS = {"data.preprocessing.band": {"values": [[1, 3], [8, 30], [2, None]]}}


@pytest.fixture
def sweep(cli):
    """Writes a sweep file and returns the command line that runs it."""
    Path("data.yaml").write_text(json.dumps({"dataset": DATASET}))

    def write(**changes):
        content = {"method": "grid", "metric": {"name": METRIC, "goal": "maximize"}, "parameters": BANDS}
        Path("mine.yaml").write_text(yaml.safe_dump(content | {"command": COMMAND} | changes))
        return ["sweep", "mine.yaml", "--config", "data.yaml", "--folds=2", "--jobs=1"]

    return write


def _ranking(folder):
    return pd.read_csv(Path(folder) / "ranking.csv")


def test_a_grid_is_ranked_by_validation_and_its_best_config_runs_on_other_subjects(cli, sweep):
    out = cli(*sweep(), "--dataset.subjects=[1]").out
    (folder,) = Path("checkpoints").iterdir()
    ranking = _ranking(folder)
    assert sorted(ranking["data.preprocessing.band"]) == ["[1,3]", "[2,null]", "[8,30]"]
    assert ranking[METRIC].is_monotonic_decreasing and ranking[METRIC].nunique() > 1
    for _, row in ranking.iterrows():
        summary = json.loads((folder / row["run"] / "summary.json").read_text())
        assert row[METRIC] == pytest.approx(summary["validation"]["balanced_accuracy"])
    assert "optimistic" in out and "Simulated" in out and str(folder / "best.yaml") in out

    cli("crossval", f"--config={folder}/best.yaml", "--dataset.subjects=[2]", "--jobs=1", "--output=final")
    final = json.loads(Path("final/run.json").read_text())
    assert final["subjects"] == ["2"]
    assert final["config"]["data"]["init_args"]["preprocessing"]["band"] == json.loads(ranking.iloc[0, 3])


@needs_fork
def test_a_killed_search_goes_on_as_if_nothing_had_happened(cli, sweep):
    args = sweep(method="random", run_cap=3, parameters={"data.window": {"min": 0.3, "max": 1.0}})
    cli(*args, "--output=whole")
    assert forked_cli(*args, "--output=cut", prepare=at_write(die, "result.json", number=7))[0] == -signal.SIGKILL
    before = {run: finished(run) for run in Path("cut").glob("*/")}
    assert sorted(map(len, before.values())) == [2, 4]
    cli(*args, "--output=cut")
    assert all(folds.items() <= finished(run).items() for run, folds in before.items())
    for name in ("ranking.csv", "best.yaml"):
        assert Path("cut", name).read_text() == Path("whole", name).read_text()

    assert "folds was 2 and is now 3" in cli(*args, "--output=cut", "--folds=3", fails=True).err
    assert cli(*args, "--output=cut", "--count=4").err.count("Training:") == 1
    assert len(_ranking("cut")) == 4


def test_ctrl_c_says_how_to_continue(cli, sweep, monkeypatch):
    at_write(lambda: signal.default_int_handler(signal.SIGINT, None), "result.json", number=5)(monkeypatch)
    assert "1 of 3 trials are saved in" in cli(*sweep(), fails=True).err


def test_a_failed_trial_is_named_and_the_others_are_ranked(cli, sweep):
    outcome = cli(*sweep(parameters={"data.window": {"values": [5, 0.5]}}), "--output=out", fails=True)
    assert "1 of 2 trials failed.\n  trial 1: data.window is 5" in outcome.err
    assert _ranking("out")["trial"].tolist() == [2] and "Best config" in outcome.out


def test_a_sweep_that_only_fails_gives_up(cli, sweep):
    args = sweep(method="random", run_cap=50, parameters={"data.window": {"min": 5, "max": 9}})
    assert "5 of 5 trials failed" in cli(*args, fails=True).err


def test_a_target_ends_it_and_each_trial_is_one_wandb_run(cli, sweep, private_wandb):  # noqa: F811
    args = sweep(metric={"name": METRIC, "goal": "maximize", "target": 0.9})
    cli(*args, "--dataset.strength=4", "--wandb", "--output=out")
    scores = _ranking("out").sort_values("trial")[METRIC].tolist()
    assert len(scores) == 2 and scores[0] < 0.9 <= scores[1]
    logged = logged_runs("out")
    assert [own.last[METRIC] for own in logged] == pytest.approx(scores)
    assert {(own.run.run_group, own.exit_code) for own in logged} == {("out", 0)}


def test_a_second_trial_repeats_no_reading_or_feature_work(cli, sweep, monkeypatch):
    pytest.importorskip("optuna")
    cli("init")
    counts = {Simulated: 0, ConnectivityImages: 0, FastBackbone: 0}

    def count(kind, method, size):
        original = getattr(kind, method)

        def counting(self, *args):
            counts[kind] += size(*args)
            return original(self, *args)

        monkeypatch.setattr(kind, method, counting)

    count(Simulated, "load", lambda: 1)
    count(ConnectivityImages, "encode", lambda windows: len(windows) > 1)  # one window is a probe of the shape
    count(FastBackbone, "__call__", lambda images: len(images) > 1)
    monkeypatch.setenv("UNSPOKEN_CACHE", "cache")
    data = ["--dataset.sfreq=160", "--dataset.n_channels=8", "--dataset.n_subjects=1", "--trainer.max_epochs=1"]
    weights = ["--model.backbone=resnet18"]
    args = ["sweep", "sweeps/transfer_head.yaml", *sweep()[2:], *data, *weights, "--output=out"]
    cli(*args, "--count=1")
    assert all(counts.values())
    counts.update(dict.fromkeys(counts, 0))
    cache._recent.clear()  # as in a new process
    cli(*args, "--count=3")
    assert counts == {Simulated: 1, ConnectivityImages: 0, FastBackbone: 0} and len(_ranking("out")) == 3


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({}, ["--data.preprocessing.band=[1,2]"], "The sweep itself sets data.preprocessing.band"),
        ({"parameters": {"config": {"values": ["a.yaml"]}}}, [METHOD], "The sweep itself chooses the method"),
        ({}, ["--trainer.devices=2"], "trains each fold on one device"),
        ({}, ["--output=."], "holds something other than a sweep"),
        ({"method": "random"}, [], "Add --count N"),
        ({"parameters": {"model.pcb": {"values": [1]}}}, [], "no setting 'model.pcb'. Did you mean 'pca'?"),
    ],
)
def test_mistakes_are_refused_before_any_trial(cli, sweep, changes, options, message):
    assert message in cli(*sweep(**changes), *options, fails=True).err
    assert not Path("checkpoints").exists()


def test_a_value_that_cannot_be_parsed_fails_its_trial_alone(cli, sweep):
    cli(*sweep(parameters={"model.classifier": {"values": ["logistic", "nope", "lda"]}}), "--output=out", fails=True)
    assert set(_ranking("out")["model.classifier"]) == {"logistic", "lda"}
