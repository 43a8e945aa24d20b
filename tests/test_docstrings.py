"""All that the package offers is documented, and each example runs."""

import doctest
import inspect
import math
from importlib import import_module

import mne
import numpy as np
import pytest
import torch
from lightning import Trainer
from lightning.pytorch.loggers import WandbLogger

PACKAGES = [
    "unspoken",
    *(f"unspoken.{name}" for name in ("datasets", "datamodules", "models", "callbacks", "features")),
]
OFFERED = {
    name: getattr(import_module(package), name) for package in PACKAGES for name in import_module(package).__all__
}


def silent_trainer(**options):
    return Trainer(**{"enable_progress_bar": False, "enable_model_summary": False} | options)


@pytest.mark.parametrize("name", OFFERED)
def test_each_argument_is_described(name):
    offered = OFFERED[name]
    text = inspect.getdoc(offered)
    if inspect.isclass(offered) and "__init__" not in vars(offered):
        return
    parameters = inspect.signature(offered.__init__ if inspect.isclass(offered) else offered).parameters.values()
    named = [each.name for each in parameters if each.kind is not each.VAR_KEYWORD and each.name != "self"]
    assert [key for key in named if f"{key}:" not in text] == []
    assert inspect.isclass(offered) or "Returns:" in text


@pytest.mark.filterwarnings("ignore:::lightning")
@pytest.mark.parametrize("name", OFFERED)
def test_its_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"math": math, "mne": mne, "np": np, "torch": torch, "Trainer": silent_trainer, "WandbLogger": WandbLogger}
    examples = [
        each for each in doctest.DocTestFinder().find(OFFERED[name], name, globs=OFFERED | names) if each.examples
    ]
    assert examples
    said = []
    for example in examples:
        assert not doctest.DocTestRunner(verbose=False).run(example, out=said.append).failed, "".join(said)
