"""A sweep's configs remember their trials."""

import shutil
from pathlib import Path

import pandas as pd
import pytest
import yaml

from tests.interrupting import no_reports  # noqa: F401
from tests.studies import dataset_options, save_raw, simulated_raw
from tests.tuning.conftest import TANGENT, read, tune
from unspoken.cli.main import main

CAUTION = "A sweep tuned this config on"
COMMAND = ["${env}", "${interpreter}", "-m", "train", "crossval", TANGENT, "--data.val_fraction=0.3", "${args}"]


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    """Two subjects' recordings, and a sweep on the first."""
    home = tmp_path_factory.mktemp("swept")
    for subject in (1, 2):
        save_raw(simulated_raw(subject), home / "data" / f"sub-{subject}" / "task_raw.fif")
    tune({"model.pca": [2, 3]}, home, command=COMMAND)
    options = [*dataset_options(home / "data"), "--dataset.subjects=[1]", "--folds=2", "--jobs=1"]
    assert main(["sweep", str(home / "tune.yaml"), *options, f"--output={home}/sweep"]) == 0
    return home


def _text(outcome):
    return " ".join(outcome.out.split())


def test_the_caution_stands_wherever_the_score_does(cli, home):
    shutil.copy(home / "sweep/best.yaml", "copy.yaml")
    out = _text(cli("crossval", "--config=copy.yaml", "--jobs=1", "--output=run"))
    assert f"Caution: {CAUTION} these 20 trials" in out and "is significant" not in out
    assert read("run/summary.json")["tuned_on"] == {"n_trials": 20, "of": 20}
    assert set(pd.read_csv("run/predictions.csv")["caution"]) == {"tuned"}
    assert CAUTION in _text(cli("report", "run")) and CAUTION in _text(cli("export", "run"))
    for name in ("report.html", "report/subjects.csv", "report/subjects.tex"):
        assert CAUTION in Path("run", name).read_text()
    marks = yaml.safe_load(Path("copy.yaml").read_text())["tuned_on"]["marks"]
    assert marks not in Path("run/report.html").read_text()
    assert CAUTION in _text(cli("test", "--ckpt_path=run/folds/1-fold1/best.ckpt"))
    assert CAUTION in _text(cli("fit", "--config=run/config.yaml"))


@pytest.mark.parametrize(
    ("options", "count"),
    [
        (["--dataset.subjects=[2]"], None),
        (["--dataset.subjects=[1,2]"], {"n_trials": 20, "of": 40}),
        (["--dataset.tmin=0.75", "--data.preprocessing.band=[8,30]"], {"n_trials": 20, "of": 20}),
        (["--dataset.path=moved", "--dataset.preprocessing.band=[8,30]"], {"n_trials": 20, "of": 20}),
    ],
    ids=["others", "some", "cut anew", "moved"],
)
def test_trials_are_known_again_and_others_are_not(cli, home, options, count):
    shutil.copytree(home / "data", "moved")
    trial, _ = (home / "sweep").glob("*/config.yaml")  # as in the folder of a W&B agent
    out = _text(cli("fit", f"--config={trial}", *options, "--output=run"))
    assert read("run/summary.json").get("tuned_on") == count and (CAUTION in out) == bool(count)


def test_a_finished_run_gets_the_caution_once_it_is_known_and_keeps_it(cli, home):
    best = yaml.safe_load((home / "sweep/best.yaml").read_text())
    Path("plain.yaml").write_text(yaml.safe_dump({key: value for key, value in best.items() if key != "tuned_on"}))
    assert CAUTION not in _text(cli("fit", "--config=plain.yaml"))
    assert CAUTION in _text(cli("fit", f"--config={home}/sweep/best.yaml"))
    assert CAUTION in _text(cli("fit", "--config=plain.yaml")) and len(list(Path("checkpoints").iterdir())) == 1


@pytest.mark.parametrize("memory", ["text", {"format_version": 1, "marks": "abc"}, {"format_version": 2, "marks": ""}])
def test_damaged_marks_are_refused(cli, home, memory):
    best = yaml.safe_load((home / "sweep/best.yaml").read_text())
    Path("best.yaml").write_text(yaml.safe_dump(best | {"tuned_on": memory}))
    assert "`tuned_on`" in cli("fit", "--config=best.yaml", fails=True).err
