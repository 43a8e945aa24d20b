import codecs
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import yaml

from tests.methods import CONFIGS, TINY_BACKBONE, method, predictions_of, simulated
from unspoken.datasets import Simulated


def printed(cli, *options):
    return yaml.safe_load(cli("fit", *options, "--print_config").out)


def test_options_win_over_files_and_interpolations_resolve(cli):
    Path("mine.yaml").write_text("model:\n  init_args:\n    lr: 1e-4\n    patience: ${trainer.max_epochs}\n")
    config = printed(cli, "--trainer.max_epochs=7", method("eegnet"), *simulated(), "--config=mine.yaml")
    assert (config["model"]["init_args"]["lr"], config["model"]["init_args"]["patience"]) == (1e-4, 7)
    assert (config["name"], config["format_version"]) == ("eegnet", 1)


@pytest.mark.parametrize(("typed", "band"), [("null", None), ("None", None), ("[4,null]", [4, None])])
def test_null_unsets_one_preprocessing_step_and_keeps_the_others(cli, typed, band):
    config = printed(cli, method("deep4"), *simulated(), f"--data.preprocessing.band={typed}")
    steps = config["data"]["init_args"]["preprocessing"]
    assert (steps["band"], steps["resample"]) == (band, 128)


@pytest.mark.parametrize(
    "saved",
    [
        lambda text: codecs.BOM_UTF8 + text.encode(),
        lambda text: text.encode("utf-16"),
        lambda text: text.replace("\n", "\r\n\r\n").encode(),
    ],
)
def test_a_config_reads_the_same_however_it_was_saved(cli, saved):
    Path("demo.yaml").write_bytes(saved((CONFIGS / "demo.yaml").read_text()))
    assert printed(cli, "--config=demo.yaml") == printed(cli, "--config", CONFIGS / "demo.yaml")


def test_a_runs_config_repeats_the_run(cli):
    cli("crossval", method("eegnet"), *simulated(), "--trainer.max_epochs=1", "--folds=2", "--output=first")
    cli("crossval", "--config=first/config.yaml", "--output=second")
    assert predictions_of("first").equals(predictions_of("second"))


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("eegnet", ["--config=absent.yaml"], "absent.yaml does not exist"),
        ("eegnet", ["--config", CONFIGS / "datasets/asu.yaml", "--dataset.path=nowhere"], "nowhere"),
        ("eegnet", ["--model.patiense=3"], "no setting 'model.patiense'. Did you mean 'patience'?"),
        ("eegnet", ["--trainer.max_epoch=3"], "Did you mean 'max_epochs'?"),
        ("eegnet", ["--data.preprocessing.bands=[1,4]"], "Did you mean 'band'?"),
        ("eegnet", ["--model.lr=fast"], "model.lr"),
        ("eegnet", ["--model.network=EEGNett"], "Did you mean 'EEGNet'?"),
        ("eegnet", ["--model.options={F9: 1}"], "takes no F9"),
        ("eegnet", ["--folds=11"], "fewer than the 11 folds"),
        ("eegnet", ["--data.window=3"], "data.window is 3.0 s, but the trials last 2 s"),
        ("eegnet", ["--data.preprocessing.band=[4,90]"], "Nyquist frequency, 64 Hz"),
        ("eegnet", ["--data.augmentation.transforms={Mixup: {alpha: 1}}"], "Mixup"),
        ("eegnet", ["--data.augmentation.transforms={SegmentationReconstruction: {n_segments: 0}}"], "cannot be used"),
        ("eegnet", ["--data.preprocessing.reject=1e-4"], "leaves no trials"),
        ("eegnet", ["--trainer.precision=64-true"], "trainer.precision"),
        ("eegnet", ["--trainer.callbacks={class_path: EarlyStopping, init_args: {monitor: x, mode: y}}"], "trainer:"),
        ("eegnet", ["--finetune.layers=head", "--finetune.unfreeze={all: 5000}"], "names epoch 5000"),
        ("recommended", ["--data.augmentation.noise=0.5"], "no batches to augment"),
        (
            "deep4",
            ["--config", CONFIGS / "recipes/schirrmeister2017.yaml", "--dataset.duration=1"],
            "needs at least 441 samples (1.72 s at 256 Hz)",
        ),
        ("resnet50_connectivity", [*TINY_BACKBONE, "--dataset.sfreq=128"], "Nyquist"),
        ("resnet50_connectivity", ["--model.weights=absent.pth"], "absent.pth does not exist"),
    ],
)
def test_bad_input_gets_a_short_error_before_any_training(cli, name, options, message):
    data = [] if "--dataset.path=nowhere" in options else simulated()
    error = cli("crossval", method(name), *data, *options, "--output=run", fails=True).err
    assert message in error
    assert len(error.splitlines()) <= 3
    assert not Path("run").exists()


def test_a_misspelt_key_in_a_file_names_the_file(cli):
    Path("mine.yaml").write_text("data:\n  init_args:\n    widow: 1\n")
    error = cli("fit", method("eegnet"), *simulated(), "--config=mine.yaml", fails=True).err
    assert "mine.yaml: There is no setting 'data.widow'. Did you mean 'window'?" in error


def test_a_method_alone_does_not_fall_back_to_simulated_data(cli):
    assert "No `dataset:` is set" in cli("fit", method("eegnet"), fails=True).err


@pytest.mark.parametrize(("value", "message"), [(np.nan, "NaN"), (0, "flat")])
def test_a_broken_channel_is_named(cli, monkeypatch, value, message):
    recording = next(Simulated().read("task"))
    recording.signals[:, 1] = value
    monkeypatch.setattr(Simulated, "read", lambda self, part: iter([recording]))
    error = cli("fit", method("eegnet"), *simulated(), "--data.preprocessing.repair=false", fails=True).err
    assert message in error and recording.channels[1] in error


def test_help_and_a_mistyped_command_import_nothing_heavy():
    code = (
        "import sys; from unspoken.cli.main import main; assert (main(['--help']), main(['crosval'])) == (0, 1); "
        "assert not {'numpy', 'torch'} & set(sys.modules)"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert "Did you mean 'crossval'?" in done.stderr


def test_settings_without_effect_are_named_and_a_tilde_is_the_home_folder(cli, monkeypatch, tmp_path):
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    idle = "--data.stride=0.25", "--finetune.lr=0.1"
    shown = cli("fit", method("csp_lda"), *simulated(), *idle, "--output=~/run").err
    assert "data.stride has no effect" in shown and "no effect: finetune.lr" in shown
    shown = cli("test", "--ckpt_path=~/run", "--output=~/rows.csv", "--test_fraction=0.5").err
    assert "own settings are used for test_fraction." in shown
    assert (tmp_path / "home" / "rows.csv").is_file()
