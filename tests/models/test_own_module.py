"""Any LightningModule is a model, with its own steps, loss and optimiser."""

import os
import signal
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
import yaml
from lightning import LightningModule, Trainer
from lightning.pytorch.cli import OptimizerCallable
from torch import nn
from torch.nn import functional

import unspoken
from tests.methods import changed, method, predictions_of, score_of, simulated, summary_of
from tests.tuning.conftest import tune
from unspoken import Decoder, UnspokenError
from unspoken.checkpoint import read_checkpoint
from unspoken.datamodules import RawWindows
from unspoken.datasets import Simulated
from unspoken.models import Network


class Lit(LightningModule):
    """Its loss can be turned upside down, which only its own step would show."""

    stop_at = None

    def __init__(
        self,
        n_channels: int,
        n_classes: int = 7,
        sign: float = 1,
        activation: type[nn.Module] = nn.Identity,
        optimizer: OptimizerCallable = torch.optim.Adam,
    ):
        super().__init__()
        self.save_hyperparameters()
        self.mix, self.head = nn.Conv1d(n_channels, 8, 9), nn.Linear(8, n_classes)
        self.activation, self.dropout, self.make_optimizer = activation(), nn.Dropout(0.1), optimizer

    def forward(self, x):
        return self.head(self.dropout(self.activation(self.mix(x)).var(dim=2).log()))

    def training_step(self, batch, batch_idx):
        x, y = batch
        if self.current_epoch == self.stop_at:
            os.kill(os.getpid(), signal.SIGTERM)
        loss = functional.cross_entropy(self(x), y)
        self.log("train_loss", loss, on_step=False, on_epoch=True)
        return self.hparams.sign * loss

    def validation_step(self, batch):
        self.log("my_score", functional.cross_entropy(self(batch[0]), batch[1]))

    def configure_optimizers(self):
        return self.make_optimizer(self.parameters(), lr=0.05)


class WithoutSteps(LightningModule):
    def forward(self, x):
        return x


LIT = f"{__name__}.Lit"
OWN = "--data=RawWindows", "--data.window=1", "--data.batch_size=16", f"--model={LIT}", "--trainer.max_epochs=6"
STUDY = simulated(trials_per_class=15, sfreq=128)


def test_its_own_steps_train_it_and_it_is_scored_by_trial(cli):
    cli("crossval", *OWN, *STUDY, "--folds=2", "--jobs=1", "--output=run")
    cli("crossval", *OWN, *STUDY, "--folds=2", "--jobs=1", "--model.sign=-1", "--output=upside_down")
    assert score_of("run") > 0.85 and score_of("upside_down") < 0.6
    assert len(predictions_of("run")) == 30
    history = pd.read_csv("run/folds/1-fold1/metrics.csv")
    assert list(history["epoch"]) == list(range(6)) and history["my_score"].notna().all()
    assert "are finished already" in cli("crossval", "--config=run/config.yaml", "--output=run").err


def test_it_is_tested_exported_and_opened_by_lightning(cli):
    chosen = "--model.activation=torch.nn.Tanh", "--model.optimizer=RMSprop", "--model.optimizer.alpha=0.9"
    cli("fit", *OWN, *STUDY, *chosen, "--test_fraction=0.3", "--output=run")
    expected = predictions_of("run").filter(regex="^p_")
    cli("test", "--ckpt_path=run", "--output=again")
    np.testing.assert_allclose(predictions_of("again").filter(regex="^p_"), expected, atol=1e-5)
    cli("export", "run")
    trials = Simulated(n_subjects=1, n_channels=6, trials_per_class=15, strength=3, sfreq=128).load()
    signals = trials.signals[[trials.ids.tolist().index(trial) for trial in predictions_of("run")["trial"]]]
    found = Decoder.load("run").predict_proba(signals, channels=trials.channels, sfreq=128, unit="uV")
    np.testing.assert_allclose(found, expected, atol=1e-4)
    opened = Lit.load_from_checkpoint("run/folds/fit/best.ckpt", activation=nn.Tanh)
    assert not changed(opened.state_dict(), read_checkpoint("run")["state_dict"])


def test_an_interrupted_fit_goes_on_to_the_same_predictions(cli, monkeypatch):
    monkeypatch.setenv("UNSPOKEN_SAVE_SECONDS", "0")
    cli("fit", *OWN, *STUDY, "--output=whole")
    monkeypatch.setattr(Lit, "stop_at", 3)
    cli("fit", *OWN, *STUDY, "--output=run", fails=True)
    assert read_checkpoint("run/folds/fit/last.ckpt")["epoch"] == 2
    monkeypatch.setattr(Lit, "stop_at", None)
    cli("fit", *OWN, *STUDY, "--output=run")
    for table in ("predictions.csv", "folds/fit/metrics.csv"):
        assert Path("run", table).read_text() == Path("whole", table).read_text()


def test_loso_fine_tunes_the_layers_that_are_asked_for(cli):
    options = "--strategies=[none,head]", "--calibration=[]", "--folds=2", "--jobs=1", "--trainer.max_epochs=2"
    said = cli("loso", *OWN, *STUDY, "--dataset.n_subjects=2", *options, "--output=run")
    assert set(summary_of("run")["strategies"]) == {"none", "head"}
    assert "head at the model's own rate" in said.err + said.out
    source, tuned = (read_checkpoint(f"run/folds/{name}/best.ckpt") for name in ("1-source", "1-fold1-head"))
    assert changed(source["state_dict"], tuned["state_dict"]) == {"head.weight", "head.bias"}


def test_python_takes_its_class(tmp_path):
    dataset = Simulated(n_subjects=1, n_channels=6, trials_per_class=15, strength=3, sfreq=128)
    settings = {"trainer.max_epochs": 15, "data.batch_size": 8}
    assert unspoken.crossval(dataset, Lit, folds=2, jobs=1, output=tmp_path / "run", settings=settings).score > 0.8


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ((method("deep_cnn"), f"--model.network={LIT}"), f"--model={LIT}"),
        ((*OWN, f"--model={__name__}.WithoutSteps"), "has no `training_step`"),
        ((*OWN, "--optimizer=SGD"), "makes its own optimiser"),
        ((*OWN, "--finetune.layers=head", "--finetune.lr=0.1"), "makes its own optimiser"),
        ((*OWN, "--model.n_classes=3"), "not one logit for each of 2 classes"),
        ((*OWN, "--model.sing=1"), "sign"),
    ],
)
def test_what_would_not_run_as_given_is_refused(cli, options, message):
    assert message in cli("fit", *options, *STUDY, fails=True).err


def test_a_network_may_not_hide_a_modules_steps_in_python_either():
    trainer = Trainer(logger=False, enable_checkpointing=False)
    with pytest.raises(UnspokenError, match="is a LightningModule"):
        trainer.fit(Network(Lit(6, 2)), RawWindows(dataset=Simulated(n_subjects=1, n_channels=6)))


class Inheriting(Lit):
    def __init__(self, lr: float = 0.5, **kwargs):
        super().__init__(**kwargs)


class Wrapping(Lit):
    """Its `network` is its own affair, and its `**kwargs` go nowhere."""

    def __init__(self, n_classes: int, network: nn.Module, **kwargs):
        super().__init__(6, n_classes)
        self.activation = network


def test_it_keeps_its_own_arguments_and_name_over_a_method_file(cli):
    def resolved(*options):
        return yaml.safe_load(cli("fit", method("eegnet"), *STUDY, *options, "--print_config").out)

    config = resolved("--model", f"{__name__}.Inheriting")
    assert config["name"] == "Inheriting" and config["model"]["init_args"]["lr"] == 0.5
    assert config["data"]["init_args"]["random_crop"] == 1
    Path("mine.yaml").write_text(f"model: {{class_path: {__name__}.Inheriting}}")
    assert resolved("--config=mine.yaml")["model"]["init_args"]["lr"] == 0.5
    Path("rate.yaml").write_text("model: {init_args: {lr: 0.25}}")
    assert resolved("--config=rate.yaml", "--config=mine.yaml")["model"]["init_args"]["lr"] == 0.25


def test_a_typed_subclass_is_sized_tuned_and_given_signals(cli):
    options = f"--model={__name__}.Inheriting", "--trainer.max_epochs=6", "--data.batch_size=8", "--tune_folds=2"
    cli("fit", *options, *STUDY, tune({"model.sign": [-1, 1]}), "--jobs=1", "--output=run")
    assert summary_of("run")["tuning"]["chosen"] == {"fit": {"model.sign": 1}}


def test_its_arguments_may_have_the_names_of_ours(cli):
    network = {"class_path": "torch.nn.LeakyReLU", "init_args": {"negative_slope": 0.5}}
    model = {"class_path": f"{__name__}.Wrapping", "init_args": {"network": network}}
    Path("mine.yaml").write_text(yaml.safe_dump({"model": model, "trainer": {"max_epochs": 1}, "folds": 2, "jobs": 1}))
    cli("crossval", "--config=mine.yaml", *STUDY, "--output=run")
    assert "were set aside for validation" in cli("export", "run").out


@pytest.mark.parametrize("source", ["\nclass Lit(:", "\nLit = unknown"])
@pytest.mark.parametrize(
    "options",
    [
        ["--model=broken.Lit"],
        [method("eegnet"), "--model.network=broken.Lit"],
        [method("csp_lda"), "--model.classifier=broken.Lit"],
    ],
)
def test_a_mistake_in_the_users_file_is_told_with_its_line(cli, tmp_path, monkeypatch, source, options):
    (tmp_path / "broken.py").write_text(source)
    monkeypatch.syspath_prepend(tmp_path)
    assert "(broken.py, line 2)" in cli("fit", *options, *STUDY, fails=True).err
