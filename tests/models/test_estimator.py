"""Any scikit-learn classifier is a method, and decides as it does in scikit-learn."""

import json
import subprocess
import sys
from pathlib import Path

import mne
import numpy as np
import pytest
import skops.io
import torch
from hypothesis import given
from hypothesis import strategies as st
from lightning import Trainer
from mne.decoding import CSP, Scaler, Vectorizer
from pyriemann.classification import MDM
from pyriemann.estimation import Covariances as RiemannCovariances
from pyriemann.estimation import XdawnCovariances
from pyriemann.tangentspace import TangentSpace
from scipy.stats import loguniform
from sklearn.base import BaseEstimator, ClassifierMixin, clone
from sklearn.calibration import CalibratedClassifierCV
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.ensemble import BaggingClassifier, HistGradientBoostingClassifier, StackingClassifier, VotingClassifier
from sklearn.feature_selection import SelectKBest, mutual_info_classif
from sklearn.linear_model import LinearRegression, LogisticRegression, RidgeClassifier
from sklearn.model_selection import (
    FixedThresholdClassifier,
    GridSearchCV,
    GroupKFold,
    KFold,
    RandomizedSearchCV,
    StratifiedKFold,
)
from sklearn.neighbors import KNeighborsClassifier
from sklearn.neural_network import MLPClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, MinMaxScaler
from sklearn.svm import SVC

import unspoken
from tests.interrupting import no_reports  # noqa: F401
from tests.methods import predictions_of, score_of, simulated
from tests.studies import dataset_options, save_raw, simulated_raw
from unspoken import Classifier, Decoder, UnspokenError
from unspoken.datamodules import Covariances, RawWindows
from unspoken.datasets import Recordings, Simulated
from unspoken.estimators.description import create, describe
from unspoken.estimators.storage import load_estimator
from unspoken.models import Estimator

TRIALS = Simulated(n_subjects=1, n_channels=4, trials_per_class=12, sfreq=64, duration=1, strength=1).load()
THREE = TRIALS.create(TRIALS.signals, ["a", "b", "c"] * 8, TRIALS.channels, TRIALS.sfreq)


def riemann(last):
    return make_pipeline(RiemannCovariances("oas"), TangentSpace(), last)


def log_variance(signals):
    return np.log(signals.var(axis=2))


def fitted(model, data):
    quiet = {
        "logger": False,
        "enable_checkpointing": False,
        "enable_progress_bar": False,
        "enable_model_summary": False,
    }
    Trainer(**quiet).fit(model, data)
    return model


def signals(trials=TRIALS, **options):
    return RawWindows(**{"dataset": trials, "scaling": "none", "val_fraction": 0, "test_fraction": 0.3} | options)


def test_a_pyriemann_pipeline_predicts_real_eeg_as_scikit_learn_does(real_eeg, tmp_path):
    events = {"left": ["T1"], "right": ["T2"]}  # hard enough for errors to be compared too
    dataset = Recordings(
        real_eeg / "eegmmidb", events, 0.5, 2.5, r"S(\d+)R", subjects=[2], preprocessing={"band": [8, 30]}
    )
    pipeline = riemann(LogisticRegression(max_iter=500))
    rows = unspoken.crossval(dataset, pipeline, folds=3, output=tmp_path / "run").predictions
    trials = dataset.load()
    places = {name: at for at, name in enumerate(trials.ids)}
    X, y = trials.signals.astype(float), np.array(trials.label_names)
    assert len(rows) == len(trials) > 40
    for (subject, _), fold in rows.groupby(["subject", "fold"]):
        test = [places[name] for name in fold["trial"]]
        train = np.setdiff1d(trials.of_subject(subject), test)
        reference = clone(pipeline).fit(X[train], y[train])
        assert fold["predicted"].tolist() == reference.predict(X[test]).tolist()
        np.testing.assert_allclose(fold[["p_left", "p_right"]], reference.predict_proba(X[test]), atol=1e-4)
    assert not hasattr(pipeline[-1], "coef_")


INFO = mne.create_info(list(TRIALS.channels), TRIALS.sfreq, "eeg")
MEMBERS = [("lda", LinearDiscriminantAnalysis()), ("svm", SVC()), ("knn", KNeighborsClassifier(3))]
KINDS = {
    "csp": make_pipeline(CSP(2), LinearDiscriminantAnalysis()),
    "scaler": make_pipeline(Scaler(INFO), Vectorizer(), RidgeClassifier(1e5)),
    "xdawn_mdm": make_pipeline(XdawnCovariances(1, estimator="oas"), MDM()),
    "function": make_pipeline(FunctionTransformer(log_variance), SelectKBest(k=2), MinMaxScaler((-1, 1)), SVC()),
    "lambda": make_pipeline(FunctionTransformer(lambda x: x.std(axis=2)), LogisticRegression()),
    "numpy": make_pipeline(FunctionTransformer(np.var, kw_args={"axis": 2}), KNeighborsClassifier(4)),
    "search": GridSearchCV(riemann(SVC()), {"svc__C": np.logspace(-2, 1, 2)}, cv=3),
    "random_search": riemann(RandomizedSearchCV(SVC(), {"C": loguniform(0.1, 10)}, n_iter=2, cv=2, random_state=0)),
    "hard_votes": riemann(VotingClassifier(MEMBERS)),
    "stacking": riemann(StackingClassifier(MEMBERS[:2], cv=StratifiedKFold(2, shuffle=True, random_state=0))),
    "calibrated": riemann(CalibratedClassifierCV(SVC(), cv=2)),
    "pairs": riemann(SVC(decision_function_shape="ovo", class_weight={0: 1, 1: 3, 2: 1})),
    "boosting": riemann(HistGradientBoostingClassifier(max_iter=3, min_samples_leaf=2, random_state=0)),
    "mlp": riemann(MLPClassifier((4,), random_state=0, tol=0.1)),
    "threshold": riemann(FixedThresholdClassifier(LogisticRegression(), threshold=0.9)),
}


@pytest.mark.parametrize("kind", KINDS)
def test_it_decides_as_in_scikit_learn_and_again_from_its_file(kind, tmp_path):
    trials = TRIALS if kind == "threshold" else THREE
    data = signals(trials)
    model, X = fitted(Estimator(KINDS[kind]), data), trials.signals.astype(float)
    train, unit = data.partition.fold.train, 1e-6 if kind == "scaler" else 1
    with mne.use_log_level("error"):
        expected = clone(KINDS[kind]).fit(unit * X[train], trials.labels[train]).predict(unit * X)
    logits = model(torch.from_numpy(trials.signals))
    assert logits.softmax(dim=1).argmax(dim=1).tolist() == expected.tolist()
    torch.save(model.checkpoint(), tmp_path / "model.ckpt")
    torch.testing.assert_close(Estimator.load_from_checkpoint(tmp_path / "model.ckpt")(torch.tensor(X)), logits)


def test_after_our_features_it_gets_matrices_or_vectors_as_it_needs():
    matrices = fitted(Estimator(MDM()), Covariances(dataset=TRIALS)).estimator
    assert matrices.covmeans_.shape == (2, 4, 4)
    assert fitted(Estimator(SVC()), Covariances(dataset=TRIALS)).estimator.n_features_in_ == 16
    assert fitted(Estimator(SVC(), transform="tangent"), Covariances(dataset=TRIALS)).estimator.n_features_in_ == 10
    weighted = Estimator("logistic", {"class_weight": {TRIALS.classes[1]: 9}}, transform="tangent")
    assert fitted(weighted, Covariances(dataset=TRIALS)).estimator.class_weight == {1: 9}


class Witness(ClassifierMixin, BaseEstimator):
    """Scores 1 only on rows whose first value it has not been fitted on."""

    def __init__(self, knob=0):
        self.knob = knob

    def fit(self, X, y):
        self.classes_, self.seen_ = np.unique(y), X.reshape(len(X), -1)[:, 0].copy()
        return self

    def predict(self, X):
        return np.zeros(len(X), dtype=int)

    def score(self, X, y):
        return float(not np.isin(X.reshape(len(X), -1)[:, 0], self.seen_).any())


def marked_pairs():
    """Two trials to a cue, all of whose samples are the cue's number."""
    cues = np.arange(24) // 2
    values = np.broadcast_to(cues[:, None, None], (24, 2, 64)).astype(float)
    return TRIALS.create(values, cues % 2, ["C3", "C4"], 64, parents=cues)


@pytest.mark.parametrize("cv", [None, 3, KFold(3, shuffle=True), GroupKFold(3)], ids=str)
def test_inner_folds_keep_windows_and_cues_whole(cv):
    search = make_pipeline(Vectorizer(), GridSearchCV(Witness(), {"knob": [0]}, cv=cv))
    model = fitted(Estimator(search), signals(marked_pairs(), window=0.25, test_fraction=0))
    assert model.estimator[-1].best_score_ == 1


def test_it_is_said_where_they_cannot(caplog):
    nested = BaggingClassifier(GridSearchCV(Witness(), {"knob": [0]}, cv=2), n_estimators=1)
    fitted(Estimator(nested, flatten=True), signals(marked_pairs(), window=0.25))
    assert "inner folds of GridSearchCV part examples of one trial" in caplog.text


def test_what_has_no_seed_gets_one():
    search = GridSearchCV(MLPClassifier(tol=0.1), {"alpha": [0.1, 1]}, cv=KFold(2, shuffle=True))
    pipeline = make_pipeline(FunctionTransformer(log_variance), SelectKBest(mutual_info_classif, k=3), search)
    first, second = (Classifier(pipeline, 64).fit(TRIALS.signals, TRIALS.labels) for _ in range(2))
    np.testing.assert_array_equal(first.predict_proba(TRIALS.signals), second.predict_proba(TRIALS.signals))


LEAVES = st.none() | st.booleans() | st.integers() | st.floats(allow_nan=False) | st.text(max_size=3)


def containers(inner):
    keys = st.integers() | st.text(max_size=3)
    return st.lists(inner, max_size=3) | st.tuples(inner, inner) | st.dictionaries(keys, inner, max_size=3)


@given(st.recursive(LEAVES, containers, max_leaves=8))
def test_any_parameter_comes_back_from_a_config_as_it_was(value):
    described = json.loads(json.dumps(describe(Witness(value)), allow_nan=False))
    assert describe(described) == described
    assert repr(create(described).knob) == repr(value)


@pytest.mark.parametrize(
    ("classifier", "options", "message"),
    [
        ("random_forest", None, "must be one of logistic, .* Did you mean 'forest'"),
        ("LDA", None, "Did you mean 'lda'"),
        ("sklearn.svm.SVM", None, "'sklearn.svm.SVM' cannot be imported"),
        (None, None, "model.classifier must be"),
        (LinearRegression(), None, "must be a classifier"),
        (make_pipeline(RiemannCovariances(), TangentSpace()), None, "must be a classifier"),
        (SVC(), {"c": 1}, "SVC takes no c"),
        ({"class_path": "sklearn.svm.SVC", "init_args": {"gama": 1}}, None, "Did you mean 'gamma'"),
        ({"class_path": "sklearn.svm.SVC", "C": 1}, None, "put C under the init_args"),
        (GridSearchCV(SVC(), {"C": [-1]}, cv=2), None, "could not be fitted: .*'C' parameter of SVC"),
    ],
)
def test_nothing_else_is_trained_in_its_place(classifier, options, message):
    with pytest.raises(UnspokenError, match=message):
        fitted(Estimator(classifier, options), signals())


METHOD = """
data: {class_path: unspoken.datamodules.RawWindows, init_args: {scaling: none, val_fraction: 0}}
model:
  class_path: unspoken.models.Estimator
  init_args:
    classifier:
      - {class_path: pyriemann.estimation.Covariances, init_args: {estimator: oas}}
      - {class_path: pyriemann.tangentspace.TangentSpace}
      - {class_path: sklearn.preprocessing.MinMaxScaler, init_args: {feature_range: [-1, 1]}}
      - class_path: sklearn.model_selection.GridSearchCV
        init_args:
          estimator: {class_path: sklearn.svm.SVC, init_args: {class_weight: {0: 1, 1: 2}}}
          param_grid: {C: [0.1, 1]}
          cv: 2
"""


def test_a_config_gives_what_python_gives_and_its_decoder_loads_anywhere(cli, monkeypatch):
    Path("mine.yaml").write_text(METHOD)
    study = [*simulated(n_subjects=2), "--folds=2"]
    cli("crossval", "--config=mine.yaml", *study, "--model.options.gridsearchcv__cv=3", "--output=shell")
    search = GridSearchCV(SVC(class_weight={0: 1, 1: 2}), {"C": [0.1, 1]}, cv=3)
    pipeline = make_pipeline(RiemannCovariances("oas"), TangentSpace(), MinMaxScaler((-1, 1)), search)
    dataset = Simulated(n_subjects=2, n_channels=6, trials_per_class=10, strength=3)
    unspoken.crossval(dataset, pipeline, folds=2, output="python")
    assert predictions_of("python").equals(predictions_of("shell"))
    assert score_of("shell") > 0.8
    assert "finished already" in cli("crossval", "--config=python/config.yaml", "--output=python").err
    cli("loso", "--config=mine.yaml", *study, "--calibration=[]", "--output=loso")
    assert set(predictions_of("loso")["strategy"]) == {"none", "scratch", "pooled"}
    cli("export", "python", "--subject=1")
    new = dataset.load()
    decided = Decoder.load("python/decoder-1.pt").predict(new.signals[:20], channels=new.channels, sfreq=256, unit="uV")
    assert np.mean(decided == new.label_names[:20]) > 0.8
    stored = torch.load("python/decoder-1.pt")["state_dict"]["_extra_state"].numpy().tobytes()
    monkeypatch.delitem(sys.modules, "pyriemann.estimation")  # as in a new process
    monkeypatch.setattr("pyriemann.estimation", None)
    assert load_estimator(stored, ())[0].estimator == "oas"


def test_options_name_a_class_and_its_arguments(cli):
    command = ["crossval", "--data=Covariances", "--model=Estimator", *simulated(), "--folds=2", "--output=run"]
    cli(*command, "--model.classifier=sklearn.neighbors.KNeighborsClassifier", "--model.classifier.n_neighbors=3")
    assert Estimator.load_from_checkpoint("run/folds/1-fold1/best.ckpt").estimator.n_neighbors == 3


def test_a_subclass_may_make_its_own_classifier():
    class Mine(Estimator):
        def build_classifier(self, spec):
            self.estimator = KNeighborsClassifier(3)

    assert fitted(Mine(), signals()).estimator.n_samples_fit_ == 16


OWN = """
import numpy as np
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer


def power(signals):
    return np.log(signals.var(axis=2))


def make(C=1.0):
    return make_pipeline(FunctionTransformer(power), LogisticRegression(C=C))
"""


def test_a_function_of_ones_own_from_the_fit_to_the_decode(cli, monkeypatch, tmp_path):
    Path("own_steps.py").write_text(OWN)
    monkeypatch.syspath_prepend(tmp_path)
    recording = save_raw(simulated_raw(), tmp_path / "sub-1_raw.fif")
    method = ["--data=RawWindows", "--model=Estimator", "--model.classifier=own_steps.make", "--model.options.C=5"]
    cli("fit", *method, *dataset_options(recording), "--output=run")
    del sys.modules["own_steps"]  # as in a new process
    cli("export", "run")
    del sys.modules["own_steps"]
    assert "holds own_steps.power" in cli("decode", "run/decoder.pt", recording, fails=True).err
    assert "own_steps" not in sys.modules
    cli("decode", "run/decoder.pt", recording, "--import=own_steps", "--output=decoded.csv")
    decoded = predictions_of(".", "decoded")
    assert np.mean(decoded["label"] == decoded["predicted"]) > 0.8
    del sys.modules["own_steps"]


def touch(path):
    Path(path).touch()


def calling_touch():
    """An object that skops stores as a call of what has its name."""
    kind = type("touch", (), {"__module__": __name__, "__reduce__": lambda self: (type(self), ("touched",))})
    return kind()


@pytest.mark.parametrize("function", [subprocess.call, np.load, torch.load, Path.touch, mne.read_epochs, touch])
def test_a_stored_classifier_cannot_name_any_function(function):
    own_modules = {"subprocess", "numpy", "torch", "pathlib", "mne"}
    with pytest.raises(UnspokenError, match="was not loaded"):
        load_estimator(skops.io.dumps(FunctionTransformer(function)), own_modules)


def test_not_even_a_trusted_function_is_called_by_loading(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    own_modules = {__name__.partition(".")[0]}
    assert load_estimator(skops.io.dumps(FunctionTransformer(touch)), own_modules).func is touch
    with pytest.raises(UnspokenError, match=r"touch, which .* was not loaded"):
        load_estimator(skops.io.dumps(calling_touch()), own_modules)
    assert not Path("touched").exists()


def test_a_file_that_names_a_classifier_imports_nothing(tmp_path, monkeypatch):
    (tmp_path / "onlooker.py").write_text("class Thing: ...")
    monkeypatch.syspath_prepend(tmp_path)
    checkpoint = fitted(Estimator(SVC()), signals()).checkpoint()
    checkpoint["config"]["model"]["init_args"]["classifier"] = {"class": "onlooker.Thing", "params": {}}
    torch.save(checkpoint, tmp_path / "model.ckpt")
    Estimator.load_from_checkpoint(tmp_path / "model.ckpt")
    assert "onlooker" not in sys.modules
