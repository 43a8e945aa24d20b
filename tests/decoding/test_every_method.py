"""An exported decoder gives what the trained model gave, with nothing left but its file."""

import os
import shutil
import subprocess
import sys

import numpy as np
import timm
import torch

from tests.studies import METHODS, cut, dataset_options, export, run, save_raw, scored, simulated_raw
from unspoken import Decoder
from unspoken.config import read_config

_NEW_PROCESS = """
import pathlib, mne, numpy, unspoken
epochs = mne.read_epochs("new-epo.fif", verbose="error")
shuffled = epochs.copy().reorder_channels([epochs.ch_names[at] for at in (5, 2, 7, 0, 3, 6, 1, 4)])
for path in pathlib.Path().glob("*.pt"):
    decoder = unspoken.Decoder.load(path)
    numpy.save(path.stem, [decoder.predict_proba(epochs), decoder.predict_proba(shuffled)])
"""


def tiny_backbone(folder):
    torch.manual_seed(1)  # not the seed behind `weights=random`
    torch.save(timm.create_model("test_resnet").state_dict(), folder / "weights.pt")
    return ["--model.backbone=test_resnet", f"--model.weights={folder / 'weights.pt'}"]


def test_every_method_decodes_alike_in_a_new_process(tmp_path, monkeypatch):
    home, elsewhere = tmp_path / "home", tmp_path / "elsewhere"
    monkeypatch.setenv("UNSPOKEN_CACHE", str(home / "cache"))
    raw = simulated_raw(trials_per_class=8)
    common = [*dataset_options(save_raw(raw, home / "a_raw.fif")), "--test_fraction=0.25", "--trainer.max_epochs=1"]
    common += ["--dataset.preprocessing.band=[1,75]"]
    backbone, expected = tiny_backbone(home), {}
    for path in sorted(METHODS.glob("*.yaml")):
        config = read_config(path)
        own = backbone if config["model"]["class_path"].endswith("FrozenBackbone") else []
        if "image_size" in config["data"].get("init_args", {}):
            own = [*own, "--data.image_size=16", "--data.n_freqs=8"]
        folder = run("fit", path.stem, home / path.stem, *common, *own)
        export(folder, "--output", elsewhere / f"{path.stem}.pt")
        expected[path.stem] = scored(folder)
    cut(raw).save(elsewhere / "new-epo.fif", fmt="double", verbose="error")
    shutil.rmtree(home)

    done = subprocess.run(
        [sys.executable, "-c", _NEW_PROCESS], cwd=elsewhere, env=os.environ, capture_output=True, text=True
    )

    assert (done.returncode, done.stdout, done.stderr) == (0, "", "")
    assert not home.exists(), "the decoder wrote to the cache"
    assert len(expected) > 20
    for name, (positions, probabilities) in expected.items():
        plain, shuffled = np.load(elsewhere / f"{name}.npy")
        np.testing.assert_allclose(plain[positions], probabilities, atol=1e-5, err_msg=name)
        np.testing.assert_array_equal(shuffled, plain, err_msg=name)


def test_a_bfloat16_backbone_does_not_depend_on_the_batch(tmp_path, recording, epochs):
    options = [*dataset_options(recording), *tiny_backbone(tmp_path), "--model.precision=bfloat16"]
    folder = run("fit", "resnet50_connectivity", tmp_path / "run", *options, "--trainer.max_epochs=2")
    decoder = Decoder.load(export(folder))
    together = decoder.predict_proba(epochs)
    alone = np.concatenate([decoder.predict_proba(epochs[at]) for at in range(len(epochs))])
    positions, probabilities = scored(folder)
    np.testing.assert_allclose(alone, together, atol=1e-5)
    np.testing.assert_allclose(together[positions], probabilities, atol=1e-5)


def test_a_fine_tuned_backbone_travels_too(tmp_path, recording, epochs):
    options = [*dataset_options(recording), *tiny_backbone(tmp_path), "--finetune.layers=all", "--model.lr=0.01"]
    folder = run("fit", "resnet50_connectivity", tmp_path / "run", *options, "--trainer.max_epochs=1")
    moved = (tmp_path / "weights.pt").rename(tmp_path / "moved.pt")
    path = export(folder, "--model.weights", moved)
    moved.unlink()
    positions, probabilities = scored(folder)
    np.testing.assert_allclose(Decoder.load(path).predict_proba(epochs)[positions], probabilities, atol=1e-5)
    assert str(tmp_path).encode() not in path.read_bytes()
