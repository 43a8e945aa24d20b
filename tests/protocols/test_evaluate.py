import sys

import numpy as np
import pandas as pd
import pytest
import torch

from tests.studies import cut, dataset_options, export, run, save_raw, scored, simulated_raw
from unspoken import Decoder


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    home = tmp_path_factory.mktemp("stored")
    options = [*dataset_options(save_raw(simulated_raw(), home / "sub-1_raw.fif")), "--data.val_fraction=0.2"]
    options += ["--dataset.preprocessing={band: [4, 40], reference: average, exclude: [O2]}"]
    options += ["--data.preprocessing={exclude: [O1], crop: [0.25, 2], resample: 128}"]
    return export(run("fit", "tangent_logistic", home / "run", *options)).parent


def test_test_and_validate_repeat_the_run(cli, fitted):
    for stage, table in (("test", "predictions"), ("validate", "validation")):
        assert not cli(stage, "--ckpt_path", fitted, "--output", f"{stage}.csv").err
        pd.testing.assert_frame_equal(pd.read_csv(f"{stage}.csv"), pd.read_csv(fitted / f"{table}.csv"), atol=1e-6)


def test_predict_marks_what_the_model_has_seen(cli, fitted):
    cli("predict", "--ckpt_path", fitted, "--output", "all.csv")
    assert list(np.flatnonzero(~pd.read_csv("all.csv")["seen"])) == scored(fitted)[0]


def test_another_dataset_is_taken_as_the_decoder_takes_it(cli, fitted, tmp_path):
    raw = simulated_raw(2).drop_channels("O2").resample(250, verbose="error")
    epochs = cut(raw.reorder_channels(raw.ch_names[::-1]).rename_channels(str.lower))
    epochs.save(tmp_path / "sub-2-epo.fif", verbose="error")
    dataset = dataset_options("sub-2-epo.fif", None, None)
    cli("test", "--ckpt_path", fitted / "decoder.pt", *dataset, "--output", "new.csv")
    expected = Decoder.load(fitted).predict_proba(epochs)
    np.testing.assert_allclose(pd.read_csv("new.csv")[["p_no", "p_yes"]], expected, atol=0.02)


@pytest.mark.parametrize(
    ("change", "tmax", "message"),
    [
        (lambda raw: raw.drop_channels("O1"), 2.5, "The checkpoint: channels O1 are missing"),
        (lambda raw: raw, 2, "trained on trials of 2 s, but these last 1.5 s"),
        (lambda raw: raw.apply_function(lambda signal: signal * 1000), 2.5, "far too large"),
        (lambda raw: raw.set_annotations(raw.annotations.rename({"no": "nay"})), 2.5, "classes no, yes, not nay"),
    ],
)
def test_a_dataset_that_does_not_fit_is_refused(cli, fitted, tmp_path, change, tmax, message):
    path = save_raw(change(simulated_raw(2)), tmp_path / "sub-2_raw.fif")
    assert message in cli("test", "--ckpt_path", fitted, *dataset_options(path, tmax=tmax), fails=True).err


def test_a_class_within_the_stored_dataset_is_not_imported(cli, fitted, tmp_path, monkeypatch):
    (tmp_path / "bystander.py").write_text("class Thing: ...")
    monkeypatch.syspath_prepend(tmp_path)
    content = torch.load(fitted / "folds" / "fit" / "best.ckpt", weights_only=True)
    content["config"]["dataset"]["init_args"]["events"] = {"class_path": "bystander.Thing"}
    torch.save(content, "changed.ckpt")
    assert "names no dataset of ours" in cli("test", "--ckpt_path", "changed.ckpt", fails=True).err
    assert "bystander" not in sys.modules
