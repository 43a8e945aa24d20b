"""Every fit runs in Lightning's own loop, whatever listens to it."""

import logging
import os
import signal
import warnings

import pytest
import torch
from lightning import Callback
from lightning.fabric.utilities.rank_zero import LightningDeprecationWarning

from tests.methods import changed, config_of, simulated
from unspoken import UnspokenError
from unspoken.models import Network
from unspoken.splits import holdout
from unspoken.training.fit import train
from unspoken.training.method import Method

SHORT = "--trainer.max_epochs=3", "--data.steps_per_epoch=4"


class CountSteps(Callback):
    count = 0

    def on_train_batch_end(self, *_):
        self.count += 1


class CountingNetwork(Network):
    count = 0

    def on_after_backward(self):
        self.count += 1


def trained(name, *options, model=None, **arguments):
    config = config_of("fit", name, *simulated(n_channels=4), *options)
    config["model"]["class_path"] = model or config["model"]["class_path"]
    trials = Method(config).load_trials()
    return train(config, trials, holdout(trials, 0.2, 0.2, 0), 0, **arguments)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("deep_cnn", SHORT),
        ("recommended_cnn", (*SHORT, "--finetune.layers=head", "--finetune.unfreeze={input: 1}")),
        ("tangent_mlp", (SHORT[0], "--model.members=3", "--data.batch_size=8")),
        ("resnet50_connectivity", (SHORT[0], "--model.backbone=resnet18", "--data.batch_size=8")),
    ],
)
def test_a_callback_changes_no_weight(name, options):
    alone, watched = trained(name, *options), trained(name, *options, "--trainer.callbacks+=lightning.Callback")
    assert not changed(alone.model.state_dict(), watched.model.state_dict())
    assert alone.history == watched.history


@pytest.mark.parametrize(
    ("option", "steps"),
    [
        ("--trainer.max_epochs=3", 12),
        ("--trainer.max_steps=5", 5),
        ("--trainer.limit_train_batches=2", 6),
        ("--trainer.gradient_clip_val=1", 12),
        ("--trainer.accumulate_grad_batches=2", 12),
        ("--trainer.precision=bf16-mixed", 12),
        ("--optimizer=Adam", 12),
    ],
)
def test_whatever_acts_on_a_step_gets_each_one(option, steps):
    trained("recommended_cnn", *SHORT, option, callbacks=[counter := CountSteps()])
    assert counter.count == steps


def test_a_users_model_gets_its_hooks():
    assert trained("recommended_cnn", *SHORT, model=f"{__name__}.CountingNetwork").model.count == 12


def test_an_interrupted_fit_goes_on_to_the_same_weights(tmp_path, monkeypatch):
    class Terminate(Callback):
        def on_train_epoch_start(self, trainer, model):
            if trainer.current_epoch == 1:
                os.kill(os.getpid(), signal.SIGTERM)
            self.model = model

    monkeypatch.setenv("UNSPOKEN_SAVE_SECONDS", "0")
    expected = trained("deep_cnn", *SHORT).model.state_dict()
    with pytest.raises(KeyboardInterrupt):
        trained("deep_cnn", *SHORT, folder=tmp_path, callbacks=[terminate := Terminate()])
    assert len(terminate.model._epoch_metrics.losses) == 1  # it did not wait for the epoch's end
    resumed = trained("deep_cnn", *SHORT, f"--ckpt_path={tmp_path / 'last.ckpt'}")
    until = "--trainer.max_steps=7", f"--ckpt_path={tmp_path / 'last.ckpt'}"
    trained("deep_cnn", *SHORT, *until, callbacks=[counter := CountSteps()])
    assert counter.count == 3
    torch.testing.assert_close(resumed.model.state_dict(), expected)
    torch.testing.assert_close(trained("deep_cnn", *SHORT, folder=tmp_path).model.state_dict(), expected)


def test_lightnings_deprecations_get_through_and_its_settings_are_put_back():
    class Outdated(Callback):
        def on_train_start(self, *_):
            warnings.warn_explicit("goes away", LightningDeprecationWarning, "loop.py", 1, module="lightning.pytorch")

    level = logging.getLogger("lightning.pytorch").level
    with pytest.warns(LightningDeprecationWarning, match="goes away"):
        trained("raw_mlp", SHORT[0], callbacks=[Outdated()])
    filters = list(warnings.filters)
    trained("raw_mlp", SHORT[0])
    assert (warnings.filters, logging.getLogger("lightning.pytorch").level) == (filters, level)


def test_a_schedule_without_an_end_is_refused():
    with pytest.raises(UnspokenError, match="max_epochs or max_steps"):
        trained("recommended_cnn", "--trainer.max_epochs=-1")
