import re
from dataclasses import replace

import numpy as np
import pytest

from tests.interrupting import no_reports  # noqa: F401
from tests.methods import changed, method, plan_of, predictions_of, simulated, summary_of
from unspoken.checkpoint import read_checkpoint
from unspoken.datasets import Simulated
from unspoken.errors import UnspokenError
from unspoken.protocols.execute import execute_plan

TRIALS = Simulated(n_subjects=2, n_channels=6, trials_per_class=10, strength=3).load()
QUICK = (*simulated(), "--trainer.max_epochs=2", "--folds=2", "--calibration=[]", "--data.steps_per_epoch=2")
CASES = [
    ("compact_cnn", "--data.alignment=euclidean", "--strategies=[none,scratch,input,all]"),
    ("tangent_mlp", "--data.alignment=riemannian", "--model.members=3", "--strategies=[none,pooled,head]"),
    ("recommended",),
]


def learnt(folder, name, *options, trials=TRIALS):
    """All that each of subject 1's jobs learnt, by the job's name, and the plan."""
    plan = plan_of("loso", name, *QUICK, *options, trials=trials, output=folder)
    execute_plan(plan)
    stored = {path.parent.name: read_checkpoint(path) for path in plan.folder.checkpoints()}
    return {job: found["state_dict"] | found["data_state"] for job, found in stored.items() if job[0] == "1"}, plan


def altered(index):
    signals = TRIALS.signals.copy()
    signals[index] = 3 * signals[index, ::-1]
    return replace(TRIALS, signals=signals)


@pytest.mark.parametrize("case", CASES)
def test_nothing_learns_from_the_test_trials_nor_the_source_from_the_target(tmp_path, case):
    before, plan = learnt(tmp_path / "a", *case)
    tested = next(job.fold.test for job in plan.jobs if job.name == "1-fold1-none")
    after, _ = learnt(tmp_path / "b", *case, trials=altered(tested))
    for job in before:
        assert bool(changed(before[job], after[job])) == job.startswith("1-fold2"), job
    other = altered(TRIALS.of_subject("1"))
    other = replace(other, labels=np.where(other.subjects == "1", 1 - other.labels, other.labels))
    assert not changed(before["1-source"], learnt(tmp_path / "c", *case, trials=other)[0]["1-source"])


def test_no_strategy_sees_anothers_updates(tmp_path):
    together, _ = learnt(tmp_path / "together", "compact_cnn", "--data.alignment=none")
    assert not changed(together["1-source"], together["1-fold2-none"])
    for strategy in ("input", "output", "convolutions", "head", "all"):
        alone, _ = learnt(tmp_path / strategy, "compact_cnn", "--data.alignment=none", f"--strategies=[{strategy}]")
        job = f"1-fold2-{strategy}"
        assert not changed(alone[job], together[job])
        assert changed(alone[job], together["1-source"])


def test_groups_with_the_same_layers_run_once_unless_asked_for():
    def strategies(*options):
        plan = plan_of("loso", "shallow_cnn", *QUICK, *options, trials=TRIALS)
        return {job.strategy for job in plan.jobs} - {"source"}

    assert strategies() == {"none", "scratch", "input", "head", "all"}
    assert strategies("--strategies=[input,output]") == {"input", "output"}


def test_the_curve_uses_few_trials_of_the_targets_training_part():
    plan = plan_of("loso", "compact_cnn", *simulated(n_subjects=3, trials_per_class=15))
    trials, points = plan.trials, [job for job in plan.jobs if job.calibration is not None]
    assert {job.calibration for job in points} == {0, 2, 5, 10}
    for job in points:
        known = np.union1d(job.fold.train, job.fold.val)
        assert np.bincount(trials.labels[known], minlength=2).tolist() == [job.calibration] * 2
        assert set(trials.subjects[np.r_[known, job.fold.test]]) == {job.fold.subject}


@pytest.mark.quick
def test_the_command_writes_each_trial_once_a_strategy_and_marks_transduction(cli):
    options = *QUICK, "--dataset.n_subjects=3", "--calibration=[0,2,all]", "--data.alignment=euclidean"
    strategies = "--strategies=[none,scratch,[head,block3.*]]"
    shown = cli("loso", method("compact_cnn"), *options, strategies, "--transductive=true", "--output=run").out
    rows = predictions_of("run")
    assert set(rows["strategy"]) == {"none", "scratch", "head+block3.*"}
    assert rows.value_counts(["strategy", "trial"]).tolist() == [1] * 180
    assert (rows.groupby("trial")["fold"].nunique() == 1).all()
    assert set(predictions_of("run", "calibration")["calibration"]) == {0, 2}
    assert summary_of("run")["transductive"] and "Transductive" in shown
    assert set(rows["caution"]) == {"transductive"}


@pytest.mark.parametrize(
    ("name", "option", "message"),
    [
        ("compact_cnn", "--dataset.n_subjects=1", "needs two or more"),
        ("compact_cnn", "--strategies=[blok9]", "matches no layer.*input, output, convolutions, head, all"),
        ("csp_lda", "--strategies=[input]", "cannot have the strategy 'input'.*none, scratch, pooled"),
        ("raw_mlp", "--strategies=[convolutions]", "cannot have the strategy"),
        ("raw_mlp", "--transductive=true", "Set data.alignment"),
    ],
)
def test_impossible_transfers_say_why(cli, name, option, message):
    assert re.search(message, cli("loso", method(name), *simulated(n_subjects=2), option, fails=True).err)


def test_a_subject_who_lacks_a_class_is_named():
    with pytest.raises(UnspokenError, match="Subject 2 has no trial of class class1"):
        plan_of("loso", "csp_lda", *QUICK, trials=TRIALS[(TRIALS.subjects == "1") | (TRIALS.labels == 1)])
