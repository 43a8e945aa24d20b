from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from sklearn.metrics import balanced_accuracy_score

from tests.audit.cases import experiment, plan
from unspoken.audit import permutation
from unspoken.audit.experiment import Score
from unspoken.audit.job import Refit
from unspoken.audit.permutation import permutation_test, shuffled_labels, trial_strata
from unspoken.audit.refits import Refits
from unspoken.audit.significance import permutation_control
from unspoken.errors import UnspokenError


def shuffles(audited, count=20):
    return np.array([shuffled_labels(audited.trials, trial_strata(audited), seed) for seed in range(count)])


def test_shuffles_keep_the_class_counts_of_each_subject_in_each_fold():
    audited = experiment(plan(n_subjects=2, n_classes=3, split="pooled"))
    labels, trials = shuffles(audited), audited.trials
    assert (labels != trials.labels).mean() == pytest.approx(2 / 3, abs=0.05)
    for fold in audited.folds:
        for subject in trials.subject_names:
            own = np.intersect1d(fold.test, trials.of_subject(subject))
            assert (np.sort(labels[:, own]) == np.sort(trials.labels[own])).all()


def test_folds_that_ignore_the_class_do_not_hold_the_shuffles_back():
    audited = experiment(plan(blocked=True, split="time"))
    assert shuffles(audited)[:, audited.folds[0].test].mean() == pytest.approx(0.5, abs=0.1)


def paired(trials, part):
    return replace(trials, parents=(np.arange(len(trials)) // 2).astype(str))


def test_the_pieces_of_a_trial_keep_one_label():
    labels = shuffles(experiment(plan(blocked=True, change=paired)))
    assert (labels[:, ::2] == labels[:, 1::2]).all()
    assert labels[:, :30].mean() == pytest.approx(0.5, abs=0.1)


def test_the_rest_and_imagery_of_one_trial_swap():
    labels = shuffles(experiment(plan(change=lambda t, part: replace(paired(t, part), labels=np.arange(len(t)) % 2))))
    assert (labels[:, ::2] != labels[:, 1::2]).all()
    assert labels[:, ::2].mean() == pytest.approx(0.5, abs=0.1)


@pytest.mark.parametrize(("n_permutations", "alpha"), [(19, 0.05), (99, 0.05), (30, 0.05), (99, 0.01)])
def test_stopping_early_never_changes_the_decision(monkeypatch, n_permutations, alpha):
    random, stand_in = np.random.default_rng(0), {"folds": [], "refits": Refits()}
    p_values = []
    for _ in range(2000):
        observed, *null = random.random(n_permutations + 1)
        monkeypatch.setattr(permutation, "_with_fixed_folds", lambda *_, null=null: iter(null))
        audited = SimpleNamespace(score=SimpleNamespace(accuracy=observed), **stand_in)
        test = permutation_test(audited, [], n_permutations, alpha)
        full = (1 + np.sum(np.array(null) >= observed)) / (n_permutations + 1)
        assert test.significant == (full <= alpha) == (test.p_value <= alpha)
        p_values.append(test.p_value)
    for level in (0.05, 0.2, 0.5):
        assert np.mean(np.array(p_values) <= level) < level + 0.03


def test_fits_that_fail_on_shuffled_labels_are_no_evidence(monkeypatch):
    audited = experiment(plan(strength=3))
    assert audited.score.accuracy > 0.9

    monkeypatch.setattr(Refit, "attempt", lambda refit: UnspokenError("No."))
    assert permutation_control(audited, 99).status == "not_run"


def test_the_score_is_the_mean_balanced_accuracy_of_the_subjects():
    random = np.random.default_rng(0)
    subjects, labels, predicted = random.choice(["a", "b"], 90, p=[0.7, 0.3]), *random.integers(3, size=(2, 90))
    expected = np.mean([balanced_accuracy_score(labels[subjects == s], predicted[subjects == s]) for s in "ab"])
    score = Score(np.arange(90)[:, None], subjects, labels, predicted, np.ones(90))
    assert (score.accuracy, score.chance) == pytest.approx((expected, 1 / 3))
    assert score.pooled().accuracy == pytest.approx(balanced_accuracy_score(labels, predicted))
