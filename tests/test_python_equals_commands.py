"""`crossval` and `loso` take any data and method in Python, and every option of their commands."""

import re
from pathlib import Path

import mne
import numpy as np
import pandas as pd
import pytest
import torch
from lightning import LightningModule
from matplotlib.figure import Figure
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from torchmetrics import F1Score

import unspoken
from tests.interrupting import needs_fork, no_reports  # noqa: F401
from tests.methods import method, predictions_of
from unspoken import held
from unspoken.datamodules import Covariances, RawWindows
from unspoken.datasets import Dataset, Preprocessing, Simulated
from unspoken.models import Estimator, Network
from unspoken.runs import executors

STUDY = {"n_subjects": 2, "n_channels": 4, "trials_per_class": 12, "sfreq": 64, "strength": 3, "n_recordings": 2}
TRIALS = Simulated(**STUDY).load()
TANGENT = {
    "data": {"class_path": "unspoken.datamodules.Covariances", "init_args": {"val_fraction": 0}},
    "model": {"class_path": "unspoken.models.Estimator", "init_args": {"transform": "tangent"}},
}


@pytest.fixture(autouse=True)
def scratch_folder(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)


def as_epochs(trials=TRIALS, labels=None, **metadata):
    labels = trials.labels if labels is None else labels
    events = np.column_stack([np.arange(len(trials)) * 1000, 0 * labels, labels + 1])
    info = mne.create_info(list(trials.channels), trials.sfreq, "eeg")
    metadata = pd.DataFrame({"subject": trials.subjects, **metadata})
    named = {"yes": 1, "<b>no": 2}
    return mne.EpochsArray(trials.signals * 1e-6, info, events, event_id=named, metadata=metadata, verbose="error")


def powers(exponent=1):
    return make_pipeline(FunctionTransformer(lambda x: np.log(x.var(axis=2)) ** exponent), LogisticRegression())


def test_each_form_of_data_and_method_gives_what_the_command_gives(cli):
    study = ["--dataset=Simulated", *(f"--dataset.{key}={value}" for key, value in STUDY.items())]
    cli("crossval", method("tangent_logistic"), *study, "--data.preprocessing.band=[4,30]", "--folds=2", "--output=a")
    made = {"data": Covariances(val_fraction=0), "model": Estimator(transform="tangent")}
    band = {"data.preprocessing.band": np.array([4, 30])}
    results = [
        unspoken.crossval(Simulated(**STUDY), TANGENT, folds=2, settings=band),
        unspoken.crossval(
            data=TRIALS, method=made, folds=2, settings={"data.preprocessing": Preprocessing(band=(4, 30))}
        ),
    ]
    for result in results:
        assert predictions_of(result.folder).equals(predictions_of("a"))
    cli("export", results[0].folder)  # a Dataset is in the run's config


def test_the_subjects_of_one_epochs_object_are_kept_apart():
    result = unspoken.crossval(as_epochs(), TANGENT, folds=2, name="<i>")
    assert result.scores["subject"].tolist() == ["1", "2"]
    assert result.scores["balanced_accuracy"].mean() == pytest.approx(result.score)
    assert isinstance(result.plot(), Figure)
    page = result._repr_html_()
    assert re.findall(r"<tr[^>]*><td>(\w+)</td>", page) == ["1", "2", "Mean"]
    assert "<i>" not in page
    tied = np.where(np.arange(len(TRIALS)) % 6, TRIALS.subjects == "1", TRIALS.subjects == "2").astype(int)
    assert unspoken.crossval(as_epochs(labels=tied), TANGENT, folds=2, split="pooled").design == "confounded"


def test_the_options_of_the_protocols():
    epochs = as_epochs(session=["a"] * 12 + ["b"] * 12 + ["a"] * 12 + ["b"] * 12, run=[1, 2, 3] * 16)
    result = unspoken.crossval(epochs, TANGENT, folds=2, repeats=2, calibration=(3, "all"))
    assert (len(result.predictions), len(result.scores)) == (2 * 48, 2)
    assert (result.folder / "calibration.csv").is_file()
    rows = unspoken.crossval(epochs, TANGENT, split="session").predictions
    assert rows.groupby(["subject", "fold"]).size().tolist() == [12] * 4
    assert len(unspoken.crossval(epochs, TANGENT, split="fixed", test_pattern="3$").predictions) == 16
    sweep = {"method": "grid", "parameters": {"model.options.logisticregression__C": {"values": [1e-6, 1.0]}}}
    tuned = unspoken.crossval(TRIALS[:24], powers(), folds=2, tune=sweep, tune_folds=2)
    assert len(tuned.summary["tuning"]["chosen"]) == 2
    assert tuned.decoder().classes == TRIALS.classes


def test_loso_and_its_audit():
    result = unspoken.loso(TRIALS, powers(), folds=2, strategies=["none", "scratch"], calibration=[])
    means = result.predictions.assign(right=lambda rows: rows["label"] == rows["predicted"])
    expected = means[means["strategy"] == "scratch"].groupby("subject")["right"].mean()
    assert result.scores["balanced_accuracy_scratch"].tolist() == pytest.approx(expected.tolist())
    assert "scratch" in result._repr_html_()
    assert isinstance(result.plot(), Figure)
    audit = result.audit(skip=["bands", "cue", "windows"])
    assert audit.verdict == "signal"
    assert "not its transfer" in audit.reasons[-1]
    assert "from memory" in audit.controls["rest"].finding


def test_the_audit_finds_the_eye_channel_of_epochs():
    epochs = as_epochs(TRIALS[:24])
    eye = np.random.default_rng(0).normal(0, 1e-5, (24, 1, TRIALS.n_times)) * (1 + 3 * TRIALS.labels[:24, None, None])
    info = mne.create_info(["VEOG"], TRIALS.sfreq, "eog")
    epochs.add_channels([mne.EpochsArray(eye, info, epochs.events, verbose="error")], force_update_info=True)
    audit = unspoken.crossval(epochs, powers(), folds=3).audit(skip=["bands", "cue", "windows"])
    assert (audit.verdict, audit.controls["non_eeg"].status) == ("confounded", "flagged")


def test_a_dataset_that_was_handed_its_data():
    class Given(Dataset):
        def __init__(self, trials):
            super().__init__()
            self.trials = trials

        def read(self, part):
            yield self.trials

    assert unspoken.crossval(Given(TRIALS[:24]), TANGENT, folds=2).decoder().classes == TRIALS.classes


def test_a_network_of_a_notebook_as_a_class_or_an_object(caplog):
    class Power(torch.nn.Module):
        def __init__(self, n_channels=4, n_classes=2):
            super().__init__()
            self.head = torch.nn.Linear(n_channels, n_classes)

        def forward(self, x):
            return self.head(x.var(dim=2).log())

    trials, options = TRIALS[:24], {"folds": 2, "trainer": {"max_epochs": 8}}
    result = unspoken.crossval(trials, Power, settings={"model.lr": 0.3}, **options)
    assert result.score > 0.8
    in_dict = {"data": RawWindows(), "model": {"class_path": "Network", "init_args": {"network": Power, "lr": 0.3}}}
    assert unspoken.crossval(trials, in_dict, **options).predictions.equals(result.predictions)
    made = Power()
    weights = made.head.weight.clone()
    assert unspoken.crossval(trials, made, settings={"model.lr": 0.3}, **options).score > 0.8
    assert torch.equal(made.head.weight, weights)
    result.decoder()
    assert "needs Power, which only this Python process has" in caplog.text


def test_a_lightning_module_of_a_notebook_and_objects_for_training(caplog):
    class Lit(LightningModule):
        def __init__(self, n_channels, n_classes, lr=1e-9):
            super().__init__()
            self.head, self.lr = torch.nn.Linear(n_channels, n_classes), lr

        def forward(self, x):
            return self.head(x.var(dim=2).log())

        def training_step(self, batch, batch_idx):
            return torch.nn.functional.cross_entropy(self(batch[0]), batch[1])

        def configure_optimizers(self):
            return torch.optim.Adam(self.parameters(), self.lr)

    trials, options = TRIALS[:24], {"folds": 2, "trainer": {"max_epochs": 8}}
    assert unspoken.crossval(trials, Lit, settings={"model.lr": 0.3}, **options).score > 0.8
    with pytest.raises(unspoken.UnspokenError, match="give the class Lit"):
        unspoken.crossval(trials, Lit(4, 2))
    model = Network(
        "mlp", loss=lambda logits, y: 7 + 0 * logits.sum(), metrics={"f1": F1Score("multiclass", num_classes=2)}
    )
    result = unspoken.crossval(trials, model, folds=2, trainer={"max_epochs": 1})
    history = pd.read_csv(result.folder / "folds/1-fold1/metrics.csv")
    assert (history["train_loss"].tolist(), "val_f1" in history) == ([7], True)
    result.decoder()
    assert "only this Python process" not in caplog.text  # a decoder needs neither


def test_another_lambda_is_another_run(capsys):
    folders = [unspoken.crossval(TRIALS[:24], powers(exponent), folds=2).folder for exponent in (1, 2, 1)]
    assert folders[0] == folders[2] != folders[1]
    assert capsys.readouterr().err.count("finished already") == 1


def test_what_only_one_process_had_is_refused_by_name_in_another(cli, monkeypatch):
    folder = unspoken.crossval(Simulated(**STUDY), powers(), folds=2).folder
    for path in held.named_in(unspoken.config.read_config(folder / "config.yaml")):
        monkeypatch.delitem(vars(held), path.rpartition(".")[2])
    assert "object (lambda) that existed only in that Python process" in cli("export", folder, fails=True).err


@pytest.mark.parametrize("forks", [pytest.param(True, marks=needs_fork), False], ids=["forked", "spawned"])
@pytest.mark.quick
def test_workers_get_the_data_and_objects_in_memory(monkeypatch, forks):
    alone = unspoken.crossval(as_epochs(), powers(), folds=2, jobs=1, output="alone")
    monkeypatch.setattr(executors, "_can_fork", lambda threads: forks)
    if not forks:  # one worker shows as much as two, which take seconds each to start
        pool = executors._local_pool
        monkeypatch.setattr(executors, "_local_pool", lambda n_jobs, *others: pool(1, *others))
    together = unspoken.crossval(as_epochs(), powers(), folds=2, jobs=2, output="together")
    assert together.predictions.equals(alone.predictions)
    assert Path("together/folds/2-fold2/best.ckpt").is_file()
