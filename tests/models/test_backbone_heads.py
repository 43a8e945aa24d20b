"""Stages, pixels and each head on a backbone, through the real command line."""

import json
from pathlib import Path

import numpy as np
import pytest

from tests.methods import TINY_BACKBONE, method, predictions_of, real, score_of, simulated, summary_of
from unspoken import Decoder
from unspoken.checkpoint import read_checkpoint
from unspoken.datasets import Simulated

RECOMMENDED, PAPER = method("recommended_backbone"), method("resnet50_connectivity")
TRIALS = Simulated(n_subjects=1, n_channels=6, trials_per_class=10, strength=3).load()
SMALL_IMAGES = ("--data.n_freqs=4", "--data.image_size=8", "--data.band=[8,30]")
FOUR_BANDS = "--data.bands=[[4,8],[8,13],[13,30],[30,70]]"
SETTINGS = {
    "ridge": (RECOMMENDED, *TINY_BACKBONE),
    "pixels": (RECOMMENDED, "--model.stages=pixels", "--model.backbone=never_loaded"),
    "svm": (RECOMMENDED, "--model=BackboneEstimator", *TINY_BACKBONE, "--model.stages=1", "--model.classifier=svm"),
    "vit": (PAPER, FOUR_BANDS, "--data.window=null", "--model.backbone=test_vit3", "--model.weights=random"),
    "together": (
        method("densenet121_timefrequency"),
        *(*TINY_BACKBONE, *SMALL_IMAGES, "--data.together=true", "--model.stages=[pixels,1]", "--model.pooling=time"),
    ),
    "fine-tuned": (PAPER, FOUR_BANDS, *TINY_BACKBONE, "--model.stages=[1,2]", "--finetune.layers=last_stage"),
}


@pytest.mark.parametrize("name", SETTINGS)
def test_an_exported_decoder_gives_the_runs_probabilities(cli, name):
    cli("fit", *SETTINGS[name], *simulated(), "--trainer.max_epochs=1", "--test_fraction=0.3", "--output=run")
    cli("export", "run")
    rows = predictions_of("run")
    signals = TRIALS.signals[[TRIALS.ids.tolist().index(trial) for trial in rows["trial"]]]
    found = Decoder.load("run").predict_proba(signals, channels=TRIALS.channels, sfreq=256, unit="uV")
    np.testing.assert_allclose(found, rows.filter(regex="^p_"), atol=2e-3)


@pytest.mark.parametrize(("layers", "trained"), [("last_stage", {"layer1"}), ("all", {"conv1", "bn1", "layer1"})])
def test_fine_tuning_reaches_only_the_layers_that_are_read(cli, layers, trained):
    options = "--model.stages=1", f"--finetune.layers={layers}", "--trainer.max_epochs=1", "--output=run"
    cli("fit", PAPER, *TINY_BACKBONE, *simulated(), *options)
    stored = [key.split(".")[2] for key in read_checkpoint("run")["state_dict"] if key.startswith("backbone.")]
    assert set(stored) == trained
    other = "--model.stages=2", "--finetune.source=run", "--output=other"
    assert "model.stages=1, but here it is 2" in cli("fit", PAPER, *TINY_BACKBONE, *simulated(), *other, fails=True).err


def test_each_readout_has_its_own_cache_entry(cli):
    probabilities = []
    for number, option in enumerate(["--model.resize=16", "--model.resize=15", "--model.pooling=time"]):
        cli("fit", RECOMMENDED, *TINY_BACKBONE, *simulated(), "--model.stages=1", option, f"--output={number}")
        probabilities.append(tuple(predictions_of(str(number))["p_class1"]))
    assert len(set(probabilities)) == 3


def test_features_that_would_not_fit_into_memory_are_refused(cli, monkeypatch):
    monkeypatch.setattr("unspoken.datamodules.encoding._physical_memory", lambda: 10**5)
    error = cli("crossval", RECOMMENDED, *TINY_BACKBONE, *simulated(seed=9), fails=True).err
    assert "Read less, with model.pooling" in error


def test_the_real_weights_decode_real_eeg_and_the_report_credits_each_stage(cli, real_eeg):
    cli("crossval", RECOMMENDED, *real("ssvep_exo", real_eeg), "--dataset.subjects=[3]", "--jobs=1", "--output=run")
    assert score_of("run") > 0.75
    assert "resnet50.a1_in1k" in " ".join(summary_of("run")["notes"])
    assert "stage 1" in Path("run/report.html").read_text()
    result = json.loads(next(Path("run/folds").glob("*/result.json")).read_text())
    assert list(result["views"]) == ["diagonal pixels", "other pixels", "stage 1"]
