import json
import re
import shlex
from pathlib import Path

import pandas as pd
import pytest

from tests.layouts import write_asu, write_coretto, write_karaone
from unspoken.shipped import shipped_root

QUICK = ("--folds", 2, "--trainer.max_epochs=1", "--jobs", 1, "--dataset.preprocessing.channels=[F3,F4,C3,C4]")
TINY_BACKBONE = ("--model.backbone=test_resnet", "--model.weights=random")


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    """As `download` leaves them. ASU lacks three of its tasks."""
    root = tmp_path_factory.mktemp("my data")
    write_asu(root / "asu", "short_long_words", n_subjects=2, n_trials=4, mirror=True)
    write_coretto(root / "coretto", n_trials=2, mirror=True)
    write_karaone(root / "karaone", subjects=["MM05"], n_trials=2, seconds=2.1)
    return root


def stored(folder):
    return json.loads(Path(folder, "comparison.json").read_text(encoding="utf-8"))


def row(text, label):
    """The cells of the first table row with this label."""
    return re.split(r"\s{2,}", re.search(rf"^{label}  .*", text, re.MULTILINE)[0])[1:]


def departures(text):
    return " ".join(text.partition("How our protocol differs")[2].split())


def test_panachakel_from_the_datasets_own_folder_and_again(cli, data):
    command = ("reproduce", "panachakel", "--data", data / "asu", *QUICK, *TINY_BACKBONE)
    command += ("--only", "short_long_words", "no_augmentation", "vowels")
    out = cli(*command).out
    home = Path("checkpoints/panachakel2021")
    result = stored(home)
    assert list(result["runs"]) == ["short_long_words", "short_long_words-no_augmentation"]
    assert result["missing"] == ["vowels"] and "python -m train download asu --only vowels" in out
    predictions = pd.read_csv(home / result["runs"]["short_long_words"]["folder"] / "predictions.csv")
    right = (predictions["label"] == predictions["predicted"])[predictions["subject"] == "S5"]
    assert row(out, "S5")[::2] == [f"{100 * right.mean():.1f}", "94.0 ± 2.1"]  # the mirror's sub-02
    assert row(out, "Chance") == ["50.0"] * 3
    assert "folds is 2, in place of 10" in departures(out) and "jobs" not in departures(out)
    assert "(--data.test_on=trial). [short_long_words]" in departures(out)
    assert "random weights" in out and (home / "comparison.txt").read_text(encoding="utf-8") in out
    assert len(list(home.glob("*/report.html"))) == 2

    written = {path: path.stat().st_mtime_ns for path in home.glob("*/**/*") if path.is_file()}
    again = cli(*command)
    assert again.out == out and again.err.count("Done already") == 2
    assert written == {path: path.stat().st_mtime_ns for path in written}


def test_bisla_marks_the_run_that_leaks(cli, data):
    only = ("--only", "words-densenet", "short_long_words-svm-as_published")
    out = cli("reproduce", "bisla2024", "--data", data, *only, *QUICK, *TINY_BACKBONE, "--dataset.duration=2").out
    honest, leaking = out.split("\n== ")[1:]
    assert "LEAKS" not in honest and row(honest, "MM05")[2] == "94.192"
    assert leaking.splitlines()[1].startswith("THIS RESULT LEAKS")
    runs = stored("checkpoints/bisla2024")["runs"]
    assert [run["summary"]["leaks"] for run in runs.values()] == [False, True]


def test_singh_on_all_three_datasets(cli, data):
    only = ("--only", "word_sound-tangent_mlp-no_bagging", "short_long_words-csp_lda", "vowel_word")
    options = (*QUICK, "--dataset.duration=2", "--model.members=3", "--model.weights=random")
    outcome = cli("reproduce", "singh", "--data", data, "--output", "mine", *only, *options)
    pooled, baseline, coretto = outcome.out.split("\n== ")[1:]
    assert row(pooled, "Mean")[2] == "96" and row(baseline, "Mean")[2] == "65 ± 10"
    auc = stored("mine")["runs"]["vowel_word-tangent_mlp"]["summary"]["subjects"]["S02"]["auc"]
    assert row(coretto, "S02")[2:] == [f"{auc:.3f}", "66.1", "0.605"]
    assert "model.members is 3, in place of 100. [vowel_word-tangent_mlp]" in departures(outcome.out)
    assert "None of these runs takes --model.weights" in outcome.err


def test_tamm_with_transfer(cli, data):
    only = ("--only", "wavelet_forest", "compact_cnn-transfer")
    out = cli("reproduce", "tamm", "--data", data, *only, *QUICK, "--strategies=[none,input]").out
    forest, transfer = out.split("\n== ")[1:]
    assert row(forest, "Mean")[2:] == ["22.81 ± 1.93", "22.72 ± 1.81"]
    assert row(transfer, "Subject") == ["none", "input", "input"] and row(transfer, "Mean")[2] == "24.77"


def test_a_run_that_fails_costs_no_other(cli, data):
    only = ("--only", "short_long_words-resnet", "short_long_words-svm")
    outcome = cli("reproduce", "bisla", "--data", data, *only, *QUICK, "--model.weights=absent.pth", fails=True)
    result = stored("checkpoints/bisla2024")
    assert list(result["runs"]) == ["short_long_words-svm"]
    assert "absent.pth does not exist" in result["failed"]["short_long_words-resnet"]
    assert "1 of 2 runs failed: short_long_words-resnet" in outcome.err and "== short_long_words-svm" in outcome.out


def test_other_settings_get_their_own_folder_and_a_config_file_is_passed_on(cli, data):
    command = ("reproduce", "singh", "--data", data, "--only", "short_long_words-csp_lda", "--jobs=1")
    cli(*command, "--folds=2")
    Path("mine.yaml").write_text("folds: 3\nmodel: {init_args: {members: 2}}\ndataset: {init_args: {subjects: [5]}}\n")
    out = cli(*command, "--config", "mine.yaml", "-c", shipped_root() / "configs/ablations/below_40hz.yaml").out
    assert "folds is 3" in departures(out) and "data.preprocessing.band is [null, 40.0]" in departures(out)
    assert "\nS1 " not in out
    assert len(list(Path("checkpoints/singh2020").glob("*/summary.json"))) == 2


def test_list_only_lists(cli, data):
    out = cli("reproduce", "bisla", "--data", data, "--list").out
    assert row(out, "vowels-cnn")[-1] == "no data" and row(out, "short_long_words-cnn")[-1] == "Table 8"
    assert "LEAKS" not in out and "--only as_published" in out
    assert shlex.split(out.splitlines()[-1])[-2:] == ["--output", str(data / "asu")]
    assert not list(Path().iterdir())


@pytest.mark.parametrize(
    ("args", "advice"),
    [
        (["--data", "nowhere"], "python -m train download coretto --output nowhere"),
        (["--only", "deep_cn"], "Did you mean 'deep_cnn'"),
        (["--model.wieghts=random"], "Did you mean 'model.weights'"),
        (["--trainer.max_epoch=1"], "Did you mean 'max_epochs'"),
        (["--folds", "two"], "folds"),
        (["--folds=2", "3"], "belongs to no option"),
        (["--dataset.path=elsewhere"], "--data"),
        (["--config", "absent.yaml"], "absent.yaml"),
    ],
)
def test_mistakes_are_refused_before_any_run(cli, data, args, advice):
    outcome = cli("reproduce", "tamm", "--data", data, "--only", "wavelet_forest", *args, fails=True)
    assert advice in outcome.err
    assert not list(Path().iterdir())
