import shutil

import numpy as np
import pytest
from pyriemann.estimation import Covariances
from pyriemann.tangentspace import TangentSpace
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline

from tests.interrupting import no_reports  # noqa: F401
from tests.studies import cut, dataset_options, export, run, save_raw, scored, simulated_raw
from unspoken import Decoder
from unspoken.errors import LeakageError


@pytest.fixture(scope="module")
def crossval(study, tmp_path_factory):
    options = [*dataset_options(study), "--folds=2", "--jobs=1", "--data.val_fraction=0.2"]
    return run("crossval", "tangent_logistic", tmp_path_factory.mktemp("crossval"), *options)


def reference(subjects, epochs):
    """pyRiemann's probabilities after training on every trial of the subjects."""
    raws = [simulated_raw(subject) for subject in subjects]
    signals = np.concatenate([cut(raw).get_data()[:, :, :-1] for raw in raws])
    labels = [str(name) for raw in raws for name in raw.annotations.description]
    pipeline = make_pipeline(Covariances("oas"), TangentSpace(), LogisticRegression(max_iter=1000))
    return pipeline.fit(signals * 1e6, labels).predict_proba(epochs.get_data()[:, :, :-1] * 1e6)


def test_a_fit_is_exported_unchanged(cli, fitted, epochs, tmp_path):
    said = cli("export", fitted, "--output", tmp_path).out
    assert "unchanged: 14 trials for training, 0 for validation and 6 for its test" in said
    positions, probabilities = scored(fitted)
    np.testing.assert_allclose(Decoder.load("decoder.pt").predict_proba(epochs)[positions], probabilities, atol=1e-6)


def test_a_cross_validation_is_refitted_on_all_trials(cli, crossval, epochs):
    said = cli("export", crossval, "--output", "all.pt").out
    assert "Refitted on all 40 trials of 2 subjects together." in said
    assert "the run scored one model for each subject" in said
    np.testing.assert_allclose(Decoder.load("all.pt").predict_proba(epochs), reference([1, 2], epochs), atol=2e-3)
    assert "Refitted on all 20 trials of subject 2." in cli("export", crossval, "--subject", "2").out
    decoder = Decoder.load(crossval / "decoder-2.pt")
    np.testing.assert_allclose(decoder.predict_proba(epochs), reference([2], epochs), atol=2e-3)
    assert decoder.notes[0].startswith("Refitted")


def test_one_fold_is_exported_as_it_is(cli, crossval, epochs):
    cli("export", crossval / "folds" / "1-fold1" / "best.ckpt", "--output", "fold.pt")
    positions, probabilities = scored(crossval, "1")
    found = Decoder.load("fold.pt").predict_proba(epochs)
    np.testing.assert_allclose(found[positions[:10]], probabilities[:10], atol=1e-6)


def test_a_network_after_loso_keeps_validation_trials_and_is_repeatable(cli, study, tmp_path, epochs):
    options = ["--folds=2", "--jobs=1", "--strategies=[none]", "--calibration=[]", "--trainer.max_epochs=1"]
    run("loso", "fourier_mlp", tmp_path / "run", *dataset_options(study), *options, "--finetune.unfreeze={head: 0}")
    said = cli("export", "run", "--output", "a.pt").out
    assert "all 40 trials of 2 subjects together, of which 8 chose the best epoch" in said
    cli("export", "run", "--output", "b.pt")
    np.testing.assert_array_equal(*(Decoder.load(name).predict_proba(epochs) for name in ("a.pt", "b.pt")))


def test_a_decoder_can_be_fine_tuned_but_not_tested_on_what_it_saw(cli, study, recording, tmp_path, epochs):
    network = ["--trainer.max_epochs=1", "--data.alignment=euclidean"]
    source = export(run("fit", "fourier_mlp", tmp_path / "source", *dataset_options(recording), *network))
    tuning = [*network, f"--finetune.source={source}", "--folds=2", "--jobs=1"]
    with pytest.raises(LeakageError):
        run("crossval", "fourier_mlp", tmp_path / "leak", *dataset_options(recording), *tuning)
    tuned = run("crossval", "fourier_mlp", tmp_path / "tuned", *dataset_options(study / "sub-2_raw.fif"), *tuning)
    decoder = Decoder.load(export(tuned))
    assert decoder.subjects == ("2",)
    louder = epochs.copy().apply_function(lambda signal: 5 * signal)
    np.testing.assert_allclose(*(decoder.adapt(eeg).predict_proba(eeg) for eeg in (epochs, louder)), atol=1e-4)


def test_moved_data_is_taken_and_changed_data_is_not(cli, crossval, study, tmp_path):
    moved = shutil.copytree(study, tmp_path / "moved")
    cli("export", crossval, "--dataset.path", moved, "--output", "a.pt")
    raw = simulated_raw(2)
    raw[0, 300] = 0
    save_raw(raw, moved / "sub-2_raw.fif")
    assert "The data changed" in cli("export", crossval, "--dataset.path", moved, "--output", "b.pt", fails=True).err
    assert not (tmp_path / "b.pt").exists()


def test_the_leaking_mode_is_never_exported(cli, recording, tmp_path):
    folder = run("fit", "svm_timefrequency", tmp_path / "run", *dataset_options(recording), "--data.mode=as_published")
    for target in (folder, folder / "folds" / "fit" / "best.ckpt"):
        assert "leaks" in cli("export", target, fails=True).err
    assert not list(folder.rglob("*.pt"))


def test_mistakes(cli, fitted, crossval, tmp_path):
    before = (fitted / "decoder.pt").read_bytes()
    for arguments, message in [
        ([fitted], "exists and is not overwritten"),
        ([fitted, "--subject=1"], "exported as it is"),
        ([fitted / "decoder.pt", "--output=x.pt"], "exported decoder already"),
        ([crossval, "--subject=9"], "no subject '9'. Choose from 1, 2"),
        ([crossval, "--model.weights=w.pt"], "has no model.weights"),
        ([tmp_path], "not a run folder"),
        (["absent"], "does not exist"),
        ([], "required: run"),
    ]:
        assert message in cli("export", *arguments, fails=True).err
    assert (fitted / "decoder.pt").read_bytes() == before
