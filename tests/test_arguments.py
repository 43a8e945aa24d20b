"""What is given in Python is checked as on the command line."""

import inspect
from importlib import import_module
from typing import Literal, get_args, get_origin, get_type_hints

import numpy as np
import pytest

from unspoken import Classifier, UnspokenError
from unspoken.audit import AuditSettings
from unspoken.callbacks.finetuning import FineTuningSettings
from unspoken.datamodules import ChannelFeatures, ConnectivityImages, Covariances, TimeFrequencyImages
from unspoken.datasets import Preprocessing, Recordings, Simulated
from unspoken.models import FrozenBackbone

PACKAGES = ["unspoken", *(f"unspoken.{name}" for name in ("datasets", "datamodules", "models", "callbacks"))]
OFFERED = [getattr(import_module(package), name) for package in PACKAGES for name in import_module(package).__all__]


def has_literal(annotation):
    return get_origin(annotation) is Literal or any(map(has_literal, get_args(annotation)))


def literal_arguments(kind):
    for base in kind.__mro__:
        if base.__module__.startswith("unspoken.") and "__init__" in vars(base):
            hints = get_type_hints(base.__init__)
            yield from (name for name in hints if has_literal(hints[name]))
            if not inspect.getfullargspec(base.__init__).varkw:
                return


CLASSES = [each for each in (*OFFERED, AuditSettings, FineTuningSettings) if inspect.isclass(each)]
CASES = [(kind, name) for kind in CLASSES for name in dict.fromkeys(literal_arguments(kind))]


def test_every_literal_argument_of_every_public_class_refuses_what_is_no_choice():
    assert len(CASES) > 50
    for kind, name in CASES:
        if inspect.isabstract(kind):
            continue
        parameters = inspect.signature(kind.__init__).parameters.values()
        needed = {p.name: "x" for p in list(parameters)[1:] if p.default is p.empty and p.kind is not p.VAR_KEYWORD}
        with pytest.raises(UnspokenError, match=f"{name} must be .*one of .*'no_such'"):
            made = kind(**needed | {name: "no_such"})
            if kind is Classifier:  # scikit-learn's constructors check nothing
                made.set_params(sfreq=64).fit(np.ones((4, 2, 64)), [0, 1, 0, 1])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: ConnectivityImages(test_on="window"), "data.test_on must be one of windows, trial, .* mean 'windows'"),
        (lambda: TimeFrequencyImages(mode="repetition"), "Did you mean 'repetitions'"),
        (lambda: FrozenBackbone(precision="half"), "model.precision must be one of"),
        (lambda: ChannelFeatures("psd"), "data.feature must be one of"),
        (lambda: Preprocessing(reference="Cz"), "one of average, laplacian, or a list, or None"),
        (lambda: AuditSettings(skip=["band"]), "a list in which each is one of bands"),
        (lambda: Simulated().load("Rest"), "part must be one of task, rest, non_eeg"),
        (lambda: Simulated(preprocessing={"bands": [8, 45]}), "'dataset.preprocessing.bands'. Did you mean 'band'"),
        (lambda: Covariances(preprocessing={"reference": "mean"}), "preprocessing.reference must be"),
        (lambda: Recordings("x", events=["up", "down"]), "dataset.events must be a mapping"),
    ],
)
def test_the_error_names_the_argument_and_the_choices(make, message):
    with pytest.raises(UnspokenError, match=message):
        make()


def test_a_users_subclass_is_checked_by_its_own_annotations():
    class Mine(Covariances):
        def __init__(self, side: "Literal['left', 'right']" = "left", other: "Unknown" = None, **kwargs):  # noqa: F821
            super().__init__(**kwargs)

    assert Mine("right", scaling="robust").hparams["side"] == "right"
    with pytest.raises(UnspokenError, match=r"data\.side must be one of left, right"):
        Mine("up")


def test_a_dataset_takes_what_a_config_would_hold(tmp_path):
    signals = np.random.default_rng(0).normal(0, 10, (4, 2, 256))
    for subject in ("1", "2", "12"):
        np.savez(tmp_path / f"sub-{subject}.npz", signals=signals, labels=[0, 1] * 2, sfreq=128, channels=["C3", "C4"])
    plain = Recordings(tmp_path, subjects="12", preprocessing={"band": [8, 45]}).load()
    typed = Recordings(tmp_path, subjects=["12"], preprocessing=Preprocessing(band=(8, 45))).load()
    assert plain.digest == typed.digest != Recordings(tmp_path, subjects=["12"]).load().digest
