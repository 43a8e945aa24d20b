"""Each private name of MNE, W&B and jsonargparse that we rest on, and the settings that we only borrow."""

import logging
import warnings
from importlib import import_module
from typing import Any

import mne
import numpy as np
import pytest
import wandb
from jsonargparse import ArgumentParser

from tests.methods import config_of
from unspoken.cli.commands import cache
from unspoken.cli.errors import HARMLESS_WARNINGS, UNWRITABLE
from unspoken.errors import UnspokenError
from unspoken.io.mne_private import assumed_volts, event_sfreq
from unspoken.networks.backbones import load_backbone
from unspoken.runs.wandb import WITHOUT_MACHINE


def noise():
    signals = np.random.default_rng(0).normal(0, 1e-5, (2, 1024))
    return mne.io.RawArray(signals, mne.create_info(["C3", "C4"], 256, "eeg"), verbose="error")


def test_mne_tells_the_unit_that_it_assumed(tmp_path):
    path = tmp_path / "a.edf"
    noise().export(path, verbose="error")
    path.write_bytes(path.read_bytes().replace(b"uV      ", b"mV      ", 1))
    assert assumed_volts(mne.io.read_raw(path, verbose="error")).tolist() == [1e-3, 1e-6]


def test_mne_tells_the_rate_of_the_events_of_resampled_epochs(tmp_path):
    epochs = mne.Epochs(noise(), [[256, 0, 1], [512, 0, 1]], preload=True, verbose="error")
    epochs.resample(64, verbose="error").save(tmp_path / "a-epo.fif", verbose="error")
    assert event_sfreq(epochs) == event_sfreq(mne.read_epochs(tmp_path / "a-epo.fif", verbose="error")) == 256


def test_wandb_can_leave_out_the_machine():
    assert set(WITHOUT_MACHINE) <= set(wandb.Settings.model_fields)


@pytest.mark.parametrize(
    ("option", "message"),
    [
        ("--fold=3", "There is no setting 'fold'. Did you mean 'folds'?"),
        ("--model.round=1", "There is no setting 'model.round'. Did you mean 'rounds'?"),
        ("--trainer={max_epoch: 1}", "There is no setting 'trainer.max_epoch'. Did you mean 'max_epochs'?"),
        ("--model.rounds=x", "model.rounds: Expected a int. Got value: x."),
        ("--name=${nope}", "name: Interpolation key 'nope' not found"),
    ],
)
def test_jsonargparse_words_its_errors_as_we_expect(option, message):
    with pytest.raises(UnspokenError) as refusal:
        config_of("crossval", "recommended", "--dataset=Simulated", option)
    assert str(refusal.value) == message


def test_jsonargparse_words_a_value_that_it_cannot_write_as_we_expect():
    parser = ArgumentParser()
    parser.add_argument("--value", type=Any, default=object())
    with pytest.warns(match=HARMLESS_WARNINGS):
        assert UNWRITABLE in parser.dump(parser.parse_args([]))


def test_a_command_leaves_logs_and_warnings_as_it_found_them(cli):
    log = logging.getLogger("unspoken")
    before = log.level, list(log.handlers), log.propagate, list(warnings.filters)
    cli("cache")
    assert (log.level, log.handlers, log.propagate, warnings.filters) == before


def test_a_command_hides_warnings_but_not_deprecations(cli, monkeypatch):
    def warn(args):
        warnings.warn("noise", UserWarning, stacklevel=1)
        warnings.warn("going", DeprecationWarning, stacklevel=1)

    monkeypatch.setattr(cache, "main", warn)
    with pytest.warns() as caught:
        cli("cache")
    assert [str(warning.message) for warning in caught] == ["going"]


def test_loading_a_backbone_leaves_the_log_of_the_hub(caplog):
    import_module("timm")  # the hub sets its own level when it is first imported
    caplog.set_level(logging.INFO, "huggingface_hub")
    load_backbone("resnet18", "random")
    assert logging.getLogger("huggingface_hub").level == logging.INFO
