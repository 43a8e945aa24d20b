"""`export` says that it is done only when the stored model decides as the trained one."""

import sys
from pathlib import Path

import pytest

from tests.interrupting import no_reports  # noqa: F401
from tests.methods import score_of, simulated
from unspoken import Decoder

MINE = """
import torch

from unspoken.models import TrialClassifier


class Forgetful(TrialClassifier):
    def build_classifier(self, spec):
        pass

    def fit_classifier(self, examples):
        inputs, labels = examples.flattened()
        self.means = torch.stack([inputs[labels == label].mean(dim=0) for label in (0, 1)])

    def classify(self, embedded):
        return -torch.cdist(embedded.flatten(1), self.means.flatten(1))


class SilentlyForgetful(Forgetful):
    def build_classifier(self, spec):
        self.means = torch.zeros(2, *spec.shape)


class Sound(Forgetful):
    def build_classifier(self, spec):
        self.register_buffer("means", torch.zeros(2, *spec.shape))

    def classify(self, embedded):
        return super().classify(embedded) + 0.1 * torch.randn(len(embedded), 2)
"""


@pytest.fixture
def train(cli, monkeypatch, tmp_path):
    Path("remembering.py").write_text(MINE)
    monkeypatch.syspath_prepend(tmp_path)

    def run(command, kind, *options, **keywords):
        model = [f"--model=remembering.{kind}", "--model.transform=tangent"]
        return cli(
            command, "--data=Covariances", *model, *simulated(n_subjects=2), "--output=run", *options, **keywords
        )

    yield run
    sys.modules.pop("remembering", None)


@pytest.mark.parametrize("command", [("fit",), ("crossval", "--folds=2")], ids=lambda command: command[0])
@pytest.mark.parametrize(("kind", "message"), [("Forgetful", "AttributeError"), ("SilentlyForgetful", "differ by")])
def test_what_a_checkpoint_would_lose_is_scored_but_not_exported(cli, train, command, kind, message):
    train(command[0], kind, *command[1:])
    assert score_of("run") > 0.8
    error = " ".join(cli("export", "run", fails=True).err.split())
    assert message in error
    assert "register_buffer" in error
    assert not [path for path in Path("run").iterdir() if path.suffix in (".pt", ".partial")]


def test_nor_is_it_a_source_model_or_tested(cli, train):
    error = train("loso", "SilentlyForgetful", "--folds=2", "--strategies=[none]", "--calibration=[]", fails=True).err
    assert "register_buffer" in error
    assert "register_buffer" in cli("test", "--ckpt_path=run/folds/1-source/best.ckpt", fails=True).err


def test_a_sound_model_is_exported_though_it_draws_random_numbers(cli, train):
    train("fit", "Sound")
    del sys.modules["remembering"]  # as in a new process
    cli("export", "run")
    assert Decoder.load("run").classes
