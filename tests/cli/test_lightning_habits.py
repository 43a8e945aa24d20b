"""What a user of `LightningCLI` types."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
import yaml

from tests.conftest import ROOT
from tests.interrupting import no_reports  # noqa: F401
from tests.methods import changed, method, predictions_of, score_of, simulated
from unspoken.checkpoint import read_checkpoint

FIT = "fit", method("raw_mlp"), *simulated(), "--trainer.max_epochs=2"
OWN = """
import torch

class Net(torch.nn.Module):
    def __init__(self, n_channels, n_classes, hidden=4):
        super().__init__()
        self.mix, self.out = torch.nn.Conv1d(n_channels, hidden, 9), torch.nn.Linear(hidden, n_classes)

    def forward(self, signals):
        return self.out(self.mix(signals).var(dim=2).log())
"""


def saved(folder):
    (path,) = Path(folder).glob("folds/fit/checkpoints/*.ckpt")
    return path


def test_optimizer_and_scheduler_are_the_ones_that_train(cli):
    stepping = "--lr_scheduler=StepLR", "--lr_scheduler.step_size=1", "--lr_scheduler.gamma=0.5"
    cli(*FIT, "--optimizer=SGD", "--optimizer.lr=0.02", "--optimizer.momentum=0.7", *stepping,
        "--trainer.callbacks+=ModelCheckpoint", "--trainer.callbacks+=LearningRateMonitor", "--output=run")  # fmt: skip
    (path,) = Path("run").rglob("epoch=*.ckpt")
    (group,) = torch.load(path, weights_only=True)["optimizer_states"][0]["param_groups"]
    assert (group["initial_lr"], group["lr"], group["momentum"]) == (0.02, 0.005, 0.7)
    cli("fit", "--config=run/config.yaml", "--output=again")
    assert predictions_of("again").equals(predictions_of("run"))
    cli(*FIT, "--lr_scheduler=ReduceLROnPlateau", "--lr_scheduler.monitor=val_loss")
    assert "uses no optimizer" in cli("fit", method("csp_lda"), *simulated(), "--optimizer=Adam").err


@pytest.mark.parametrize("name", ["raw_mlp", "tangent_logistic"])
def test_model_checkpoint_needs_no_second_flag_and_its_file_is_tested(cli, name):
    cli(
        "fit",
        method(name),
        *simulated(),
        "--trainer.max_epochs=1",
        "--trainer.callbacks+=ModelCheckpoint",
        "--output=run",
    )
    cli("test", "--ckpt_path", saved("run"), "--output=tested")
    pd.testing.assert_frame_equal(predictions_of("tested"), predictions_of("run"))


@pytest.mark.parametrize(
    ("callback", "options"),
    [
        ("StochasticWeightAveraging", ["swa_lrs=0.01", "swa_epoch_start=1"]),  # a default that is an object
        ("ModelPruning", ["pruning_fn=l1_unstructured"]),  # text that could be a function
        ("GradientAccumulationScheduler", ["scheduling={1: 2}"]),  # numbers as keys
        ("EMAWeightAveraging", ["decay=0.9"]),
    ],
)
def test_lightnings_callbacks_act_and_their_run_is_repeated_and_resumed(cli, callback, options):
    plain = *FIT, "--model.monitor=null", "--model.patience=null", "--data.batch_size=8"
    cli(*plain, "--output=plain")
    cli(*plain, f"--trainer.callbacks+={callback}", *(f"--trainer.callbacks.{o}" for o in options), "--output=run")
    assert changed(read_checkpoint("plain")["state_dict"], read_checkpoint("run")["state_dict"])
    cli("fit", "--config=run/config.yaml", "--output=again")
    assert predictions_of("again").equals(predictions_of("run"))
    assert "finished already" in cli("fit", "--config=run/config.yaml", "--output=run").err


def test_ckpt_path_resumes_fit(cli):
    cli(*FIT, "--trainer.callbacks+=ModelCheckpoint", "--output=half")
    cli(*FIT, "--trainer.max_epochs=4", "--ckpt_path", saved("half"), "--output=resumed")
    cli(*FIT, "--trainer.max_epochs=4", "--output=whole")
    assert not changed(read_checkpoint("resumed")["state_dict"], read_checkpoint("whole")["state_dict"])
    # With a rate of nearly nothing, the weights show that they came from the file.
    cli(*FIT, "--model.lr=1e-12", "--ckpt_path=whole/folds/fit/best.ckpt", "--output=continued")
    np.testing.assert_allclose(*(predictions_of(run).filter(regex="^p_") for run in ("continued", "whole")), atol=1e-4)
    assert "another split" in cli(*FIT, "--seed_everything=1", "--ckpt_path", saved("half"), fails=True).err
    assert (
        "holds a different run"
        in cli(*FIT, "--trainer.max_epochs=4", "--ckpt_path=half", "--output=whole", fails=True).err
    )


@pytest.mark.parametrize("flags", ["skip_null", "skip_default", "skip_null,skip_default"])
def test_a_shortened_config_means_the_same(cli, flags):
    options = *FIT, "--model.patience=null"
    whole, short = cli(*options, "--print_config").out, cli(*options, f"--print_config={flags}").out
    assert short.count("null") == 1 and "patience: null" in short
    assert ("num_nodes" in short) == (flags == "skip_null")
    Path("short.yaml").write_text(short)
    assert yaml.safe_load(cli("fit", "--config=short.yaml", "--print_config").out) == yaml.safe_load(whole)


def test_seed_everything_takes_true_and_false(cli, monkeypatch):
    def seed(value):
        return yaml.safe_load(cli(*FIT, f"--seed_everything={value}", "--print_config").out)["seed_everything"]

    monkeypatch.delenv("PL_GLOBAL_SEED", raising=False)
    assert (repr(seed("true")), repr(seed(1))) == ("0", "1")
    assert seed("false") != seed("false")
    monkeypatch.setenv("PL_GLOBAL_SEED", "7")
    assert seed("true") == 7


def test_a_share_of_the_validation_trials_can_be_used(cli):
    for share in (0.5, 1.0):
        cli(*FIT, f"--trainer.limit_val_batches={share}", "--data.val_fraction=0.4", f"--output={share}")
    half, whole = (pd.read_csv(f"{share}/folds/fit/metrics.csv") for share in (0.5, 1.0))
    assert half["train_loss"].equals(whole["train_loss"])
    assert not half["val_loss"].equals(whole["val_loss"])


@pytest.mark.parametrize(
    "options",
    [
        ["--model.network=own_network.Net", "--model.options.hidden=3"],
        ["--model.network", "own_network.Net", "--model.network.hidden", "3"],
        ["--model.network={class_path: own_network.Net, init_args: {hidden: 3}}"],
        ["--config=own.yaml"],
    ],
)
def test_ones_own_module_is_a_network(cli, tmp_path, monkeypatch, options):
    Path("own_network.py").write_text(OWN)
    Path("own.yaml").write_text("model: {init_args: {network: {class_path: own_network.Net, init_args: {hidden: 3}}}}")
    monkeypatch.syspath_prepend(tmp_path)
    more = "--dataset.trials_per_class=20", "--test_fraction=0.4", "--model.lr=0.05", "--trainer.max_epochs=20"
    cli(*FIT, *options, *more, "--output=run")
    assert score_of("run") > 0.8
    assert read_checkpoint("run")["state_dict"]["network.mix.bias"].shape == (3,)
    del sys.modules["own_network"]
    assert "import it first" in cli("test", "--ckpt_path=run", fails=True).err
    assert "own_network" not in sys.modules
    cli("test", "--ckpt_path=run", "--config=run/config.yaml", "--output=tested")
    del sys.modules["own_network"]


def test_classes_go_by_their_short_names(cli):
    def printed(*options):
        return yaml.safe_load(cli("fit", "--data=RawWindows", "--model=Network", *options, "--print_config").out)

    Path("short.yaml").write_text("dataset: {class_path: ASU, init_args: {path: here}}")
    for options in (["--dataset=ASU"], ["--dataset", "ASU"], ["--config=short.yaml"], ["--dataset={class_path: ASU}"]):
        assert printed(*options)["dataset"]["class_path"] == "unspoken.datasets.ASU"
    assert "Did you mean 'ASU'" in cli("inspect", "--dataset=asu", fails=True).err
    assert "--dataset.path" in cli("fit", "--dataset.help=FEIS").out
    assert "Here use --folds" in cli(*FIT, "--data.folds=3", fails=True).err


def test_the_script_runs_the_manuals_own_classes_from_the_current_folder(tmp_path):
    """The classes are those that the first release's manual gave."""
    (tmp_path / "mine.py").write_text((ROOT / "tests" / "fixtures" / "v1" / "mine.py.txt").read_text())
    classes = "--dataset=mine.Noise", "--data=mine.LogVariance", "--model=mine.Linear"
    command = [
        Path(sys.executable).with_name("unspoken"),
        "crossval",
        *classes,
        "--trainer.max_epochs=2",
        "--output=run",
    ]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    assert len(predictions_of(tmp_path / "run")) == 80
