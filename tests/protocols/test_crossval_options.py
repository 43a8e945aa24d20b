"""`--repeats`, the learning curve, the fixed split, and the report of `test`."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from sklearn.metrics import balanced_accuracy_score

from tests.methods import method, plan_of, predictions_of, score_of, simulated, summary_of
from unspoken.cli.main import main
from unspoken.datasets import Simulated
from unspoken.errors import LeakageError, UnspokenError

STUDY = (method("tangent_logistic"), *simulated(strength=1, trials_per_class=18, duration=1), "--jobs=1")
FIXED = ("--dataset.n_recordings=3", "--split=fixed", "--test_pattern=run-3")


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    home = tmp_path_factory.mktemp("runs")
    for name, options in {"plain": [], "repeated": ["--repeats=3", "--calibration=[3,6,50]"]}.items():
        assert main(["crossval", *STUDY, "--folds=3", *options, f"--output={home / name}"]) == 0
    return home


def test_each_repeat_tests_every_trial_in_new_folds_and_the_first_is_the_plain_run(runs):
    rows, plain = predictions_of(runs / "repeated"), predictions_of(runs / "plain")
    assert rows[rows["repeat"] == 1].drop(columns="repeat").equals(plain)
    folds = rows.pivot(index="trial", columns="repeat", values="fold")
    assert folds.shape == (36, 3)
    assert len(folds.T.dropna(axis=1).drop_duplicates()) == 3


def test_repeats_give_a_mean_and_a_spread_but_no_more_trials(runs):
    summary, plain = summary_of(runs / "repeated"), summary_of(runs / "plain")
    rows = predictions_of(runs / "repeated")
    scores = [balanced_accuracy_score(own["label"], own["predicted"]) for _, own in rows.groupby("repeat")]
    assert summary["overall"]["balanced_accuracy"] == pytest.approx(np.mean(scores))
    assert summary["repeats"]["sd"] == pytest.approx(np.std(scores, ddof=1))
    assert summary["overall"]["n_trials"] == round(np.sum(summary["confusion"])) == 36
    tests = [own["significance"]["overall"]["balanced_accuracy"] for own in (summary, plain)]
    assert tests[0]["effective_trials"] == tests[1]["effective_trials"]


def test_the_curve_tests_the_same_trials_with_fewer_to_learn_from(cli, runs):
    (points,) = summary_of(runs / "repeated")["calibration"].values()
    assert [point["trials_per_class"] for point in points] == [3, 6, "all"]
    rows = predictions_of(runs / "repeated", "calibration").query("calibration == 3")
    assert len(rows) == 3 * 36
    assert points[0]["balanced_accuracy"] == pytest.approx(balanced_accuracy_score(rows["label"], rows["predicted"]))
    assert json.loads((runs / "repeated/folds/1-fold2-repeat2-n3/result.json").read_text())["n_train"] == 6
    assert "From 6 to 12 training trials a class" in (runs / "repeated/report.html").read_text()
    assert "all (12)" in cli("report", runs / "repeated").out


def test_a_repeated_run_resumes_and_is_compared_audited_and_exported(cli, runs):
    run = runs / "repeated"
    before = predictions_of(run)
    (run / "folds/1-fold1-repeat3/result.json").unlink()
    cli("audit", "--config", run / "config.yaml", "--output", run, "--jobs=1", "--audit.skip=[bands,cue,windows]")
    assert predictions_of(run).equals(before)
    controls = json.loads((run / "audit.json").read_text())["controls"]
    assert controls["permutation"]["figures"]["balanced_accuracy"] == pytest.approx(score_of(runs / "plain"))
    assert "--repeats 3" in " ".join(cli("report", runs / "plain", run).out.split())
    cli("export", run, "--output=decoder.pt")


def test_a_fixed_split_has_a_model_for_each_subject_and_an_audit(cli):
    options = "--dataset.n_subjects=2", "--dataset.strength=3", "--audit.permutations=19", "--audit.skip=[bands,cue]"
    cli("audit", *STUDY, *FIXED, *options, "--output=run")
    rows = predictions_of("run")
    assert len(rows) == 24
    assert rows["trial"].str.contains("run-3").all()
    assert len(list(Path("run/folds").glob("*/best.ckpt"))) == 2
    assert score_of("run") > 0.8
    controls = json.loads(Path("run/audit.json").read_text())["controls"]
    assert controls["permutation"]["status"] == controls["windows"]["status"] == "passed"
    assert "A fixed split" in Path("run/report.html").read_text()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--repeats=0"], "at least 1"),
        (["--repeats=2", "--split=time"], "nothing to vary"),
        (["--calibration=[1]"], "2 or more"),
        (["--calibration=[99]"], "of which a fold has 14"),
        (["--split=fixed"], "needs --test_pattern"),
        (["--test_pattern=run-3"], "Add --split=fixed"),
        ([*FIXED, "--folds=3"], "Leave --folds out"),
        ([*FIXED, "--test_pattern=run-4"], "matches none of the recordings sub-1_run-1"),
        ([*FIXED, "--test_pattern=run"], "matches all"),
        ([*FIXED, "--test_pattern=run-("], "not a regular expression"),
    ],
)
def test_what_makes_no_sense_is_refused_by_the_plan(options, message):
    with pytest.raises(UnspokenError, match=message):
        plan_of("crossval", "tangent_logistic", *STUDY[1:], *options)


def test_a_fixed_split_refuses_a_test_trial_that_is_a_copy_of_a_training_trial():
    trials = Simulated(n_subjects=1, n_channels=4, trials_per_class=9, n_recordings=3).load()
    signals = trials.signals.copy()
    signals[-1] = signals[0]
    with pytest.raises(LeakageError, match="1 test trials that share samples"):
        plan_of("crossval", "tangent_logistic", *STUDY[1:], *FIXED, trials=replace(trials, signals=signals))


def test_the_curve_of_a_loso_config_is_not_taken_for_a_learning_curve(tmp_path):
    (tmp_path / "loso.yaml").write_text("strategies: null\ncalibration: [0, 2, 5, all]\n")
    assert len(plan_of("crossval", "tangent_logistic", *STUDY[1:], f"--config={tmp_path / 'loso.yaml'}").jobs) == 5


def test_a_test_on_other_data_is_a_run_with_a_report(cli, runs):
    model = runs / "plain/folds/1-fold1/best.ckpt"
    cli("test", "--ckpt_path", model)
    assert not Path("checkpoints").exists()
    cli("test", "--ckpt_path", model, *STUDY[1:-1], "--dataset.seed=1")
    run = Path("checkpoints/test-1")
    rows = predictions_of(run)
    assert score_of(run) == pytest.approx(balanced_accuracy_score(rows["label"], rows["predicted"]))
    assert "A stored model" in (run / "report.html").read_text()
    assert "differ in their protocol: test and" in " ".join(cli("report", runs / "plain", run).out.split())
    assert str(model) in cli("export", run, "--output=decoder.pt", fails=True).err


class TwoDays(Simulated):
    def load(self):
        trials = super().load()
        return replace(trials, sessions=trials.recordings)


def test_folds_that_sessions_overrule_are_not_ignored_in_silence(caplog):
    days = f"--dataset={__name__}.TwoDays", "--dataset.n_recordings=2", "--dataset.n_subjects=1"
    plan = plan_of("crossval", "tangent_logistic", *STUDY[1:], *days, "--split=session", "--folds=3")
    assert len(plan.jobs) == 2 and "--folds has no effect" in caplog.text
