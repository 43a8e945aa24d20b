"""What follows a tuned run: its report, W&B, `export` and `audit`."""

from dataclasses import replace
from pathlib import Path

import mne
import numpy as np
import pytest

from tests.offline_wandb import logged_runs, private_wandb  # noqa: F401
from tests.tuning.conftest import BAND, BANDS, DATASET, METHODS, TANGENT, read, study, tune
from unspoken import Classifier, Decoder
from unspoken.audit.job import Refit
from unspoken.checkpoint import read_checkpoint
from unspoken.cli.main import main
from unspoken.cli.options import method_parser
from unspoken.cli.parser import parse
from unspoken.datasets import Simulated
from unspoken.protocols.plan import make_plan
from unspoken.training.checkpoint import restore

_BAND = "dataset.preprocessing.band"


@pytest.fixture(scope="module")
def tuned(tmp_path_factory):
    home = tmp_path_factory.mktemp("tuned")
    args = [TANGENT, study(home), tune({_BAND: BANDS, "model.pca": [4, None]}, home), f"--output={home}/run"]
    assert main(["crossval", *args]) == 0
    return home / "run"


def test_the_report_shows_each_choice_and_the_dependence(cli, tuned):
    assert "Explaining" not in cli("report", tuned, "--explain", "--trials=4").out
    assert read(tuned / "explanation.json")["importance"]["n_trials"] >= 4
    page = (tuned / "report.html").read_text()
    assert "Values were chosen within each fold" in page and "chosen in 2 folds" in page
    assert (tuned / "report/tuning_chosen.csv").read_text().count('"[8,30]"') == 2
    assert (tuned / "report/tuning_dataset_preprocessing_band.svg").is_file()


def test_wandb_has_a_run_for_each_fold_and_a_table_of_the_inner_fits(cli, private_wandb, monkeypatch):  # noqa: F811
    monkeypatch.setattr("unspoken.cli.train.report_plan", lambda *args: None)
    err = cli("fit", TANGENT, study(), tune({BAND: BANDS, "model.pca": [4, None]}), "--wandb", "--output=run").err
    whole, fold = logged_runs("run")
    assert "Warning" not in err and fold.config[BAND] == [8, 30]
    assert [row[BAND] for row in whole.table("tuning/chosen")] == ["[8,30]"]
    scores = [tried["score"] for tried in read("run/tuning.json")["searches"]["fit"]["candidates"]]
    assert [row["score"] for row in whole.table("tuning/candidates")] == scores


def test_the_decoder_has_the_values_that_won(cli, tuned):
    assert f"{_BAND}=[8,30]" in cli("export", tuned, "--output=decoder.pt").out
    new = Simulated(**DATASET | {"trials_per_class": 20}).load()
    epochs = mne.EpochsArray(new.signals * 1e-6, mne.create_info(list(new.channels), new.sfreq, "eeg"), verbose="error")
    assert np.mean(Decoder.load("decoder.pt").predict(epochs) == np.array(new.label_names)) > 0.9


def test_an_audit_takes_the_run_as_it_is(cli, tuned):
    options = ["--audit.permutations=19", "--audit.skip=[bands,windows]"]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("unspoken.cli.commands.audit.report_plan", lambda *args: None)
        # Two shuffles show that the search is repeated; the verdict needs 19.
        patch.setattr("unspoken.audit.permutation._with_fixed_folds", _two_shuffles)
        outcome = cli("audit", tuned, "--jobs=1", *options)
    audit = read(tuned / "audit.json")
    assert "18 of 18 are finished already" in outcome.err and "repeated the search" in audit["reasons"][-1]
    figures = audit["controls"]["permutation"]["figures"]
    assert figures["balanced_accuracy"] == read(tuned / "summary.json")["overall"]["balanced_accuracy"]
    assert figures["shuffled_mean"] < 0.75 and audit["controls"]["rest"]["status"] == "passed"


def _two_shuffles(experiment, strata, n_permutations):
    from unspoken.audit.permutation import shuffled

    return (replace(experiment, trials=shuffled(experiment, strata, number)).score.accuracy for number in range(2))


def test_a_refit_chooses_by_the_labels_that_it_is_given(cli):
    """Labels that follow the slow waves must move the choice away from the planted band."""
    options = [TANGENT, study(trials_per_class=30), tune({BAND: BANDS[::-1]})]
    plan = make_plan("crossval", parse(method_parser("crossval"), options))
    power = plan.of_candidate({BAND: [1, 4]}).trials.signals.var(axis=2).sum(axis=1)
    relabelled = plan.trials.with_labels((power > np.median(power)).astype(int))
    chosen = [Refit(plan.config, trials, plan.jobs[0].fold, 0).search() for trials in (plan.trials, relabelled)]
    assert chosen == [{BAND: [8, 30]}, {BAND: [1, 4]}]
    assert not Path("checkpoints").exists()


def test_a_classifier_refuses_a_search_that_it_would_not_run():
    trials = Simulated(**DATASET).load()
    search = {"method": "grid", "parameters": {"model.pca": {"values": [2, 3]}}}
    with pytest.raises(ValueError, match="GridSearchCV"):
        Classifier("tangent_logistic", trials.sfreq, settings={"tune": search}).fit(trials.signals, trials.labels)


def test_a_classifiers_short_key_is_tuned_and_an_idle_one_is_named(cli):
    parameters = {"model.classifier.init_args.C": [0.5], "trainer.max_epochs": [1]}
    options = "--model.classifier=sklearn.svm.SVC", "--model.options={}", "--output=run"
    said = cli("fit", TANGENT, study(), tune(parameters), *options)
    assert restore(read_checkpoint("run")).model.estimator.C == 0.5
    assert "tuning trainer.max_epochs has no effect" in said.err


def test_what_holds_for_one_candidate_is_not_said_of_the_run(cli):
    backbone = f"--config={METHODS}/recommended_backbone.yaml", "--model.backbone=resnet18", "--model.weights=random"
    cli("fit", *backbone, study(), tune({"model.stages": ["pixels", [1]]}), "--output=run")
    notes = [note for note in read("run/summary.json")["notes"] if "backbone" in note]
    assert len(notes) == 2 and all("some of the candidates" in note for note in notes)
    methods = Path("run/report/methods.md").read_text(encoding="utf-8")
    assert "the stages that the search chose" in methods and "pixels alone" not in methods
