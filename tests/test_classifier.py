"""`Classifier` in scikit-learn's and MOABB's own machinery."""

import pickle

import numpy as np
import pytest
from mne.decoding import Scaler
from sklearn.base import clone, is_classifier
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV, cross_val_predict, cross_val_score
from sklearn.pipeline import make_pipeline

from tests.studies import cut, simulated_raw
from tests.test_methods import METHODS
from unspoken import Classifier, UnspokenError
from unspoken.datasets import Simulated

TRIALS = Simulated(n_subjects=1, n_channels=6, trials_per_class=12, strength=3).load()
X, Y = TRIALS.signals, np.array(TRIALS.label_names)


@pytest.mark.parametrize("name", METHODS)
def test_each_method_fits_predicts_and_survives_pickling(name):
    settings = dict(option[2:].split("=") for option in METHODS[name][2]) | {"trainer.max_epochs": 1}
    fitted = clone(Classifier(name, 256, channels=TRIALS.channels, settings=settings)).fit(X[:16], Y[:16])
    probabilities = fitted.predict_proba(X[16:])
    assert probabilities.shape == (8, 2)
    np.testing.assert_allclose(fitted.predict_proba(X[17:18]), probabilities[1:2], atol=0.02)
    np.testing.assert_allclose(pickle.loads(pickle.dumps(fitted)).predict_proba(X[16:]), probabilities, atol=1e-6)


def test_it_learns_in_a_pipeline_and_invents_nothing():
    pipeline = make_pipeline(Scaler(scalings="mean"), Classifier(sfreq=256))
    assert is_classifier(pipeline)
    assert cross_val_score(pipeline, X, Y, cv=3, scoring="roc_auc").mean() > 0.9
    noise = Simulated(n_subjects=1, n_channels=6, trials_per_class=40, strength=0).load()
    assert abs(cross_val_score(pipeline, noise.signals, noise.labels, cv=2).mean() - 0.5) < 0.185


def test_a_grid_search_reaches_the_methods_settings():
    grid = {"method": ["tangent_logistic"], "data__preprocessing__band": [[100, 120], [4, 45]]}
    search = GridSearchCV(Classifier(sfreq=256), grid, cv=3).fit(X, Y)
    assert search.best_estimator_.settings == {"data.preprocessing.band": [4, 45]}
    assert np.ptp(search.cv_results_["mean_test_score"]) > 0.1


def test_epochs_give_what_their_array_gives():
    epochs = cut(simulated_raw())
    labels = epochs.events[:, 2]
    of_epochs = cross_val_predict(Classifier("tangent_logistic"), epochs, labels, cv=2, method="predict_proba")
    as_array = Classifier("tangent_logistic", 160, unit="V")
    of_array = cross_val_predict(as_array, epochs.get_data(), labels, cv=2, method="predict_proba")
    np.testing.assert_allclose(of_epochs, of_array, atol=1e-4)
    fitted = Classifier("tangent_logistic").fit(epochs)
    assert fitted.classes_.tolist() == ["no", "yes"]
    reordered = epochs.copy().reorder_channels(epochs.ch_names[::-1])
    np.testing.assert_allclose(fitted.predict_proba(reordered), fitted.predict_proba(epochs))


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("as_epochs", [False, True])
def test_moabb_evaluates_it(tmp_path, monkeypatch, as_epochs):
    monkeypatch.setenv("MNE_DATA", str(tmp_path))
    monkeypatch.setenv("_MNE_FAKE_HOME_DIR", str(tmp_path))
    from moabb.datasets.fake import FakeDataset
    from moabb.evaluations import WithinSessionEvaluation
    from moabb.paradigms import LeftRightImagery

    dataset = FakeDataset(["left_hand", "right_hand"], n_sessions=1, n_runs=1, n_subjects=1, seed=0)
    options = {"hdf5_path": str(tmp_path), "overwrite": True, "return_epochs": as_epochs, "random_state": 0}
    evaluation = WithinSessionEvaluation(paradigm=LeftRightImagery(), datasets=[dataset], **options)
    results = evaluation.process({"ours": make_pipeline(Classifier(sfreq=None if as_epochs else 128))})
    assert len(results) == 1
    assert 0.2 < results["score"][0] < 0.8  # the fake dataset is noise


@pytest.mark.parametrize(
    ("act", "message"),
    [
        (lambda: Classifier().fit(X, Y), "sample rate"),
        (lambda: Classifier(sfreq=256).fit(X[:, 0], Y), "n_channels, n_times"),
        (lambda: Classifier(sfreq=256).fit(X, Y[1:]), "shape of y"),
        (lambda: Classifier(sfreq=256).fit(X * np.nan, Y), "NaN"),
        (lambda: Classifier("recomended", 256).fit(X, Y), "Did you mean"),
        (lambda: Classifier("csp_lda", 256).fit(X, Y).predict(X[:, :5]), "fitted on 6 channels"),
        (lambda: Classifier("svm_timefrequency", 256).set_params(data__mode="as_published").fit(X, Y), "single trials"),
    ],
)
def test_mistakes_are_named(act, message):
    with pytest.raises(UnspokenError, match=message):
        act()


def test_it_does_not_predict_before_it_is_fitted():
    with pytest.raises(NotFittedError):
        Classifier(sfreq=256).predict(X)


def test_a_trigger_line_among_the_channels_is_left_out(caplog):
    signals, labels = np.random.default_rng(0).normal(0, 10, (60, 4, 128)), np.tile([1, 2, 2, 1], 15)
    signals[:, 1] = 20 * labels[:, None] ** 3 * (np.arange(128) < 40)
    fitted = Classifier("tangent_logistic", sfreq=128).fit(signals[:30], labels[:30])
    assert "ch2 like a trigger line" in caplog.text
    without = Classifier("tangent_logistic", sfreq=128).fit(signals[:30, [0, 2, 3]], labels[:30])
    np.testing.assert_allclose(fitted.predict_proba(signals[30:]), without.predict_proba(signals[30:, [0, 2, 3]]))
