"""Files that earlier releases wrote. If a test here fails, mend the reader: the fixtures are never made again."""

import shutil

import numpy as np
import pandas as pd
import pytest

from tests.conftest import ROOT
from unspoken import Decoder
from unspoken.config import read_config
from unspoken.files import read_json
from unspoken.models import Network
from unspoken.runs.folder import RunFolder
from unspoken.runs.summary import summarise_run

V1 = ROOT / "tests" / "fixtures" / "v1"


def assert_decodes_as(path, name, folder=V1):
    with np.load(folder / "expected.npz") as stored:
        layout = {"channels": stored["channels"], "sfreq": float(stored["sfreq"]), "unit": "uV"}
        found = Decoder.load(path).predict_proba(stored["signals"], **layout)
        np.testing.assert_allclose(found, stored[name], atol=1e-4)


@pytest.mark.parametrize("name", ["network", "estimator", "recommended"])
@pytest.mark.quick
def test_version_1_decoders_give_what_they_gave(name):
    assert_decodes_as(V1 / f"{name}.pt", name)


@pytest.mark.quick
def test_a_version_1_run_is_read_reported_and_exported(cli, tmp_path):
    folder = RunFolder.open(shutil.copytree(V1 / "run", tmp_path / "run"))
    assert folder.info["format_version"] == 1
    assert read_config(folder.path / "config.yaml")["model"] == folder.config["model"]
    assert len(folder.history("fit")) == 10
    stored = read_json(folder.path / "summary.json")["overall"]
    assert summarise_run(folder)["overall"]["balanced_accuracy"] == pytest.approx(stored["balanced_accuracy"])
    cli("report", "run")
    assert (folder.path / "report.html").is_file()
    cli("export", "run")
    assert_decodes_as(folder.path / "decoder.pt", "network")


KINDS = V1 / "kinds"
MODELS = ["braindecode", "deep_cnn", "backbone", "bagged", "elm", "rvm", "forest", "csp", "ridge"]
LATER = V1 / "c065c3f"
RUNS = [*(KINDS / kind for kind in MODELS), LATER / "stacked", LATER / "wavelet_cnn", LATER / "cropped_cnn"]


def name_of(path):
    return f"{path.parent.name}-{path.name}"


@pytest.mark.parametrize("run", RUNS, ids=name_of)
@pytest.mark.quick
def test_every_kind_of_version_1_model_decodes_and_is_tested_as_it_was(cli, run):
    if run.name == "rvm":
        pytest.importorskip("fastrvm")
    assert_decodes_as(run / "decoder.pt", run.name, run.parent)
    cli("test", "--ckpt_path", run, "--output=again.csv")
    before, now = (pd.read_csv(path).filter(regex="^p_") for path in (run / "predictions.csv", "again.csv"))
    np.testing.assert_allclose(now, before, atol=1e-3)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_version_1_decoder_with_a_pretrained_eeg_model_gives_what_it_gave():
    assert_decodes_as(LATER / "eeg_backbone" / "decoder.pt", "eeg_backbone", LATER)


@pytest.mark.parametrize(
    "run", [KINDS / "crossval", KINDS / "loso", LATER / "crossval", LATER / "crossval_cnn"], ids=name_of
)
def test_an_unfinished_version_1_run_goes_on_to_the_same_predictions(cli, tmp_path, run):
    folder = RunFolder.open(shutil.copytree(run, tmp_path / "run"))
    before = folder.predictions()
    shutil.rmtree(folder.fold(folder.info["folds"][-1]))
    assert "are finished already" in cli(folder.info["command"], "--config=run/config.yaml", "--output=run").err
    pd.testing.assert_frame_equal(folder.predictions(), before, atol=1e-3)


@pytest.mark.quick
def test_a_version_1_fit_that_was_interrupted_goes_on_to_the_same_predictions(cli, tmp_path, monkeypatch):
    epochs = []
    monkeypatch.setattr(Network, "on_train_epoch_end", lambda model: epochs.append(model.current_epoch))
    folder = RunFolder.open(shutil.copytree(LATER / "interrupted", tmp_path / "run"))
    cli("fit", "--config=run/config.yaml", "--output=run")
    assert epochs == [1, 2]
    pd.testing.assert_frame_equal(folder.predictions(), RunFolder.open(LATER / "wavelet_cnn").predictions(), atol=1e-3)
