import json
from pathlib import Path

import pytest
import yaml

from tests.conftest import ROOT

METHODS = ROOT / "configs" / "methods"
TANGENT = f"--config={METHODS}/tangent_logistic.yaml"
BAND = "data.preprocessing.band"
BANDS = [[1, 4], [8, 30]]  # the simulator plants its signal in the second
DATASET = {"n_subjects": 1, "trials_per_class": 12, "n_channels": 4, "sfreq": 80, "duration": 2, "strength": 3}


def study(folder=Path(), **changes):
    """The options for a small simulated dataset in two folds, each with two inner ones."""
    dataset = {"class_path": "Simulated", "init_args": DATASET | changes}
    (folder / "study.yaml").write_text(json.dumps({"dataset": dataset, "folds": 2, "tune_folds": 2, "jobs": 1}))
    return f"--config={folder}/study.yaml"


def tune(parameters=None, folder=Path(), **keys):
    """The option for a sweep file. A list stands for a parameter's `values`."""
    parameters = parameters or {BAND: BANDS}
    specs = {name: {"values": spec} if isinstance(spec, list) else spec for name, spec in parameters.items()}
    content = {"method": "grid", "metric": {"name": "validation/balanced_accuracy", "goal": "maximize"}}
    (folder / "tune.yaml").write_text(yaml.safe_dump(content | {"parameters": specs} | keys, sort_keys=False))
    return f"--tune={folder}/tune.yaml"


def read(path):
    return json.loads(Path(path).read_text())


@pytest.fixture
def fits(monkeypatch):
    """Each fit of a run in this process, as the sets of trial ids that it learnt from and was tested on."""
    from unspoken.runs import job

    train, seen = job.train, []

    def watched(config, trials, fold, seed, **options):
        name = options["folder"].as_posix().partition("/folds/")[2]
        learnt = {*trials.ids[fold.train], *trials.ids[fold.val]}
        seen.append((name, learnt, set(trials.ids[fold.test])))
        return train(config, trials, fold, seed, **options)

    monkeypatch.setattr(job, "train", watched)
    return seen
