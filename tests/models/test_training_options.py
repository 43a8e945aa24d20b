"""Class weights, a loss, metrics, an optimiser and a scheduler of one's own."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
import torch
from lightning import Trainer
from lightning.pytorch.cli import LightningCLI
from sklearn.metrics import f1_score, roc_auc_score
from sklearn.utils.class_weight import compute_class_weight
from torch import nn
from torch.optim import SGD
from torch.optim.lr_scheduler import ReduceLROnPlateau, StepLR
from torchmetrics.classification import BinaryAUROC, MulticlassF1Score

from tests.interrupting import no_reports  # noqa: F401
from tests.methods import changed, config_of, method, predictions_of, simulated
from unspoken import UnspokenError
from unspoken.callbacks import FineTuning
from unspoken.datamodules import Covariances, RawWindows
from unspoken.datasets import Simulated
from unspoken.models import BaggedMLP, Network
from unspoken.splits import holdout
from unspoken.training.fit import train
from unspoken.training.method import Method

pytestmark = pytest.mark.filterwarnings("ignore:::lightning")
NOISE = Simulated(n_subjects=1, n_channels=4, trials_per_class=30, sfreq=64, duration=1, strength=0).load()
UNEVEN = NOISE[(NOISE.labels == 0) | (np.arange(60) < 20)]
MODELS = [partial(Network, "mlp", {"hidden": []}), partial(BaggedMLP, 3, 4, "float32")]


def fitted(model, trials=NOISE, epochs=2, callbacks=(), **options):
    switches = {"logger": False, "enable_checkpointing": False, "enable_progress_bar": False}
    trainer = Trainer(max_epochs=epochs, callbacks=list(callbacks), enable_model_summary=False, **switches)
    trainer.fit(model, Covariances(dataset=trials, test_fraction=0.4, **options))
    return trainer


def mean_probabilities(model):
    trainer = fitted(model, epochs=15)
    return torch.cat(trainer.predict(model, trainer.datamodule)).mean(dim=0)


def always_second(logits, labels):
    return -logits.log_softmax(dim=1)[:, 1]


@pytest.mark.parametrize("make", MODELS)
@pytest.mark.parametrize(
    "option", [{"class_weight": [1, 50]}, {"class_weight": {"class2": 50}}, {"loss": always_second}]
)
def test_weights_and_a_loss_decide_what_is_learnt(make, option):
    assert mean_probabilities(make(transform="tangent", lr=0.2, monitor=None, patience=None, **option))[1] > 0.8


@pytest.mark.parametrize("steps", [None, 2])
def test_balanced_weights_are_scikit_learns_unless_the_batches_are_balanced_already(steps):
    model = MODELS[0](class_weight="balanced")
    labels = fitted(model, UNEVEN, 1, steps_per_epoch=steps).datamodule.training_examples.labels.numpy()
    expected = [1, 1] if steps else compute_class_weight("balanced", classes=np.arange(2), y=labels)
    np.testing.assert_allclose(model.objective.weights, expected, rtol=1e-6)


def test_metrics_are_logged_over_trials_and_agree_with_scikit_learn():
    model = MODELS[0](transform="tangent", metrics={"f1": MulticlassF1Score(2), "roc": BinaryAUROC()})
    trainer = fitted(model, window=0.5)
    assert {"train_loss", "train_accuracy", "train_f1", "val_f1", "val_roc"} <= set(trainer.callback_metrics)
    data = trainer.datamodule
    scores, found = trainer.test(model, data, verbose=False)[0], torch.cat(trainer.predict(model, data))
    labels = data.partition.trials.labels[data.partition.fold.test]
    assert scores["test_f1"] == pytest.approx(f1_score(labels, found.argmax(dim=1), average="macro"))
    assert scores["test_roc"] == pytest.approx(roc_auc_score(labels, found[:, 1]))


def test_the_training_scores_are_those_of_the_epochs_examples():
    model = MODELS[0](transform="tangent", optimizer=lambda parameters: SGD(parameters, lr=0))
    trainer = fitted(model, epochs=1)
    inputs, labels = trainer.datamodule.training_examples.flattened()
    logits, logged = model.classify(inputs), trainer.callback_metrics
    assert logged["train_loss"] == pytest.approx(nn.functional.cross_entropy(logits, labels).item(), rel=1e-5)
    assert logged["train_accuracy"] == pytest.approx((logits.argmax(dim=1) == labels).float().mean().item())


@pytest.mark.parametrize(
    ("options", "callbacks", "rate"),
    [
        ({"optimizer": SGD, "lr": 0.5}, [], 0.5),
        ({"optimizer": lambda parameters: SGD(parameters, lr=0.25)}, [], 0.25),
        ({"optimizer": lambda parameters: SGD(parameters, lr=0.25)}, [FineTuning("head")], 0.25),
        ({"optimizer": partial(SGD, lr=0.4), "scheduler": partial(StepLR, step_size=1, gamma=0.5)}, [], 0.1),
        ({"optimizer": SGD, "lr": 0.5, "scheduler": partial(ReduceLROnPlateau, patience=0, threshold=0.99)}, [], 0.05),
    ],
)
def test_an_optimiser_and_a_scheduler_as_callables(options, callbacks, rate):
    (optimizer,) = fitted(MODELS[0](transform="tangent", **options), callbacks=callbacks).optimizers
    assert type(optimizer) is SGD
    assert optimizer.param_groups[0]["lr"] == pytest.approx(rate)


def test_lightnings_own_cli_sets_them(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PL_GLOBAL_SEED", "0")
    options = ["--model.optimizer=SGD", "--model.optimizer.lr=0.02", "--model.network=mlp", "--trainer.max_epochs=1"]
    options += ["--model.scheduler=StepLR", "--model.scheduler.step_size=1"]
    made = LightningCLI(Network, RawWindows, args=["fit", *options, "--data.dataset=unspoken.datasets.Simulated"])
    assert type(made.trainer.optimizers[0]) is SGD
    assert made.trainer.optimizers[0].param_groups[0]["lr"] == pytest.approx(0.002)
    assert Network.load_from_checkpoint(made.trainer.checkpoint_callback.best_model_path).provenance


def test_a_config_names_them_and_its_model_decides_without_them(cli):
    options = [
        f"--model.loss={__name__}.always_second",
        "--model.metrics=[{class_path: torchmetrics.classification.MulticlassF1Score, init_args: {num_classes: 2}}]",
        "--model.optimizer={class_path: torch.optim.SGD, init_args: {lr: 0.5}}",
        "--model.scheduler={class_path: torch.optim.lr_scheduler.StepLR, init_args: {step_size: 1}}",
        "--model.monitor=null",
    ]
    cli("fit", method("raw_mlp"), *simulated(), *options, "--trainer.max_epochs=3", "--output=run")
    assert set(predictions_of("run")["predicted"]) == {"class2"}
    assert pd.read_csv("run/folds/fit/metrics.csv")["val_MulticlassF1Score"].notna().all()
    cli("export", "run")
    model = Network.load_from_checkpoint("run")
    with pytest.raises(UnspokenError, match=r"trained with its own .*loss"):
        Trainer(logger=False).fit(model, RawWindows(dataset=Simulated(n_subjects=1, n_channels=6, sfreq=128)))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"class_weight": [1, 2, 3]}, "a number above 0 for each of class1"),
        ({"class_weight": {"yes": 2}}, "among the classes"),
        ({"class_weight": "balance"}, "balanced"),
        ({"class_weight": "balanced", "loss": nn.CrossEntropyLoss()}, "Give model.loss the weights"),
        ({"loss": nn.Linear(2, 2)}, "parameters of its own"),
        ({"loss": "mine.missing"}, "cannot be imported"),
        ({"metrics": [len]}, "a metric of torchmetrics"),
        ({"metrics": {"accuracy": BinaryAUROC()}}, "logged already"),
        ({"metrics": MulticlassF1Score(5)}, "gives no number"),
        ({"optimizer": "sgd"}, "adamw"),
    ],
)
def test_mistakes_are_named(options, message):
    with pytest.raises(UnspokenError, match=message):
        fitted(MODELS[0](**options))


def test_without_a_monitor_the_last_epoch_counts_even_with_patience():
    def trained(*options):
        config = config_of("fit", "raw_mlp", *simulated(strength=0), "--model.monitor=null", *options)
        trials = Method(config).load_trials()
        return train(config, trials, holdout(trials, 0.2, 0.3, 0), 0)

    stopped = trained("--model.patience=2")
    assert len(stopped.history) == np.argmin([epoch["val_loss"] for epoch in stopped.history]) + 3
    to_the_end = trained("--model.patience=null", f"--trainer.max_epochs={len(stopped.history)}")
    assert not changed(stopped.model.state_dict(), to_the_end.model.state_dict())
