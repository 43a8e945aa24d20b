import re

import numpy as np
import pandas as pd
import pytest
import torch

import unspoken
from tests.conftest import ROOT
from tests.studies import METHODS, cut, dataset_options, simulated_raw
from unspoken.datamodules import Covariances


@pytest.fixture(autouse=True)
def scratch_folder(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)


def test_the_example_in_the_docs(capsys):
    raw = simulated_raw(trials_per_class=20)
    epochs, truth = cut(raw), raw.annotations.description[30:]
    names = {"epochs": epochs[:30], "new_epochs": epochs[30:]}
    for block in re.findall(r"```python\n(.*?)```", (ROOT / "docs" / "decoding.md").read_text("utf-8"), re.S):
        exec(block, names)
    printed = capsys.readouterr()
    assert names["result"].score >= 0.8
    assert np.mean(names["names"] == truth) >= 0.8
    assert names["name"] == names["names"][-1]
    assert [name is None for name in names["confident"]] == list(names["probabilities"].max(axis=1) < 0.8)
    realigned = names["decoder"].adapt(names["epochs"])  # on the very trials that aligned it before
    np.testing.assert_allclose(realigned.predict_proba(names["new_epochs"]), names["probabilities"], atol=1e-5)
    assert names["decoder"].tmin == 0.5
    assert "Refitted on all 30 trials" in names["decoder"].notes[0]
    assert str(names["result"]) in printed.out
    assert (names["result"].folder / "report.html").is_file()


@pytest.mark.quick
def test_it_gives_what_the_command_line_gives(cli, monkeypatch, tmp_path):
    for module in ("unspoken.api.cross_validation", "unspoken.cli.train"):
        monkeypatch.setattr(f"{module}.report_plan", lambda *_: None)
    epochs = {str(subject): cut(simulated_raw(subject)) for subject in (1, 2)}
    for subject, own in epochs.items():
        own.save(f"sub-{subject}-epo.fif", fmt="double", verbose="error")
    settings = {"data.preprocessing.band": (4, 40), "split": "time"}
    result = unspoken.crossval(epochs, "csp_lda", folds=2, output=tmp_path / "notebook", settings=settings)
    options = [*dataset_options("sub-*-epo.fif", None, None), "--data.preprocessing.band=[4,40]", "--split=time"]
    cli("crossval", "--config", METHODS / "csp_lda.yaml", *options, "--folds=2", "--output=shell")
    np.testing.assert_allclose(result.predictions["p_yes"], pd.read_csv("shell/predictions.csv")["p_yes"], atol=1e-6)
    cli("export", "shell", "--subject=2", "--output=2.pt")
    decoders = result.decoder(2), unspoken.Decoder.load("2.pt")
    np.testing.assert_allclose(*(decoder.predict_proba(epochs["1"]) for decoder in decoders), atol=1e-6)
    assert "came from Python" in cli("export", "notebook", fails=True).err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"method": "egnet"}, "no method 'egnet'. Did you mean 'eegnet'"),
        ({"settings": {"data.windw": 1}}, "no setting 'data.windw'"),
        ({"settings": {"dataset.tmin": 1}}, "take the place of `dataset`"),
        ({"spilt": "time"}, "no setting 'spilt'. Did you mean 'split'"),
        ({"split": "times"}, "split: .*times"),
        ({"method": 3}, "method must be the name of a shipped method"),
        ({"method": {"model": "Network"}}, "keys must be `data` and `model`"),
        (
            {"method": {"data": "Covariances", "model": {"class_path": "Estimator", "init_args": {"pcb": 1}}}},
            "^method: .*pcb",
        ),
        ({"method": {"data": Covariances(folds=3), "model": "Estimator"}}, "made with `folds`"),
        ({"settings": {"model.los": torch.nn.MSELoss()}}, "no setting 'model.los'"),
        ({"epochs": None}, "Give the data once"),
        ({"epochs": np.zeros((4, 2, 100))}, "must be MNE Epochs"),
    ],
)
def test_mistakes(arguments, message):
    with pytest.raises(unspoken.UnspokenError, match=message):
        unspoken.crossval(**({"epochs": cut(simulated_raw()), "method": "csp_lda"} | arguments))


def test_channels_that_are_left_out_are_named():
    epochs = cut(simulated_raw())
    epochs.rename_channels(dict(zip(epochs.ch_names, ["Temporal L", "Temperature"], strict=False)))
    result = unspoken.crossval(epochs, "tangent_logistic", folds=2)
    assert "Temporal L" in result.decoder().channels
    assert "Channels not taken for EEG: Temperature." in str(result)
