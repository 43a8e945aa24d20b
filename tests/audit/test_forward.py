from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from tests.audit.cases import experiment, plan
from unspoken.audit import significance
from unspoken.audit.forward import ForwardTest, forward_steps, forward_test, shuffle_test_labels
from unspoken.audit.job import Refit
from unspoken.audit.refits import Refits
from unspoken.audit.significance import permutation_control
from unspoken.training.method import Predictions


@pytest.fixture(scope="module")
def noise():
    return experiment(plan("--folds=5", trials_per_class=40))


def learning_by(monkeypatch, noise, rule, seed=0, signal=0):
    """`noise` with one number a trial, and `rule(refit, numbers)` as the probability of the second class."""
    numbers = np.random.default_rng(seed).normal(size=len(noise.trials)) + signal * noise.trials.labels

    def attempt(refit):
        second = rule(refit, numbers).astype(float)
        return Predictions(refit.fold.test[:, None], np.stack([1 - second, second], axis=1))

    monkeypatch.setattr(Refit, "attempt", attempt)
    return replace(noise, trials=replace(noise.trials, hashes=numbers.view(np.uint64)), refits=Refits())


def nearest_neighbour(refit, numbers):
    """Its folds depend on each other strongly: two neighbours are right or wrong together."""
    train, test = refit.fold.train, refit.fold.test
    return refit.trials.labels[train[abs(numbers[test, None] - numbers[train]).argmin(axis=1)]]


def test_without_a_signal_the_p_value_is_uniform(monkeypatch, noise):
    p_values = [forward_test(learning_by(monkeypatch, noise, nearest_neighbour, seed)).p_value for seed in range(400)]
    assert stats.kstest(p_values, "uniform").pvalue > 0.01


def test_one_step_is_fishers_exact_test():
    labels, predicted = np.repeat([0, 1], 10), np.repeat([0, 1, 0, 1], [7, 3, 3, 7])
    strata, random = [[np.array([at]) for at in range(20)]], np.random.default_rng(0)
    p_values = [shuffle_test_labels(np.eye(2)[predicted], labels, strata, random) for _ in range(100)]
    tables = [[8, 2], [2, 8]], [[7, 3], [3, 7]]  # ties are broken at random, between these two
    expected = [stats.fisher_exact(table, alternative="greater").pvalue for table in tables]
    assert (min(p_values), max(p_values)) == pytest.approx(expected, abs=0.015)


def test_each_step_learns_from_its_subjects_earlier_folds_alone():
    folds = experiment(plan(n_subjects=2)).folds
    first, last = forward_steps(folds)
    for got, train, test in zip([*first, *last], [[0], [3], [0, 1], [3, 4]], [1, 4, 2, 5], strict=True):
        assert (set(got.train), set(got.test)) == ({t for at in train for t in folds[at].test}, set(folds[test].test))


@pytest.mark.parametrize(("signal", "status"), [(3, "passed"), (0, "flagged")])
def test_most_studies_cost_less_than_two_further_cross_validations(monkeypatch, noise, signal, status):
    outcomes = []
    for seed in range(10):
        audited = learning_by(monkeypatch, noise, nearest_neighbour, seed, signal)
        outcomes.append((permutation_control(audited, 99).status, audited.refits.countdown.done))
    assert outcomes.count((status, 5 + 3 + 5)) >= 8


@pytest.mark.parametrize(("thorough", "n_permutations"), [(True, 99), (False, 19), (False, 38)])
def test_all_shuffles_are_refitted_on_request(monkeypatch, noise, thorough, n_permutations):
    audited = replace(learning_by(monkeypatch, noise, nearest_neighbour, signal=3), thorough=thorough)
    figures = permutation_control(audited, n_permutations).figures
    assert (figures["permutations"], figures["p_value"]) == (n_permutations, 1 / (n_permutations + 1))


@pytest.mark.parametrize("forward", [ForwardTest(0.03, 0.6), ForwardTest(1.0, None)])
def test_refits_decide_what_the_forward_test_missed_at_twice_their_p_value(monkeypatch, noise, forward):
    monkeypatch.setattr(significance, "forward_test", lambda audited: forward)
    control = permutation_control(learning_by(monkeypatch, noise, nearest_neighbour, signal=3), 39)
    assert (control.status, control.figures["permutations"], control.figures["p_value"]) == ("passed", 39, 0.05)


def test_a_method_that_sees_its_test_labels_is_no_signal(monkeypatch, noise):
    audited = learning_by(monkeypatch, noise, lambda refit, numbers: refit.trials.labels[refit.fold.test])
    control = permutation_control(audited, 99)
    assert (control.status, control.figures["shuffled_mean"]) == ("flagged", 1)


def test_copies_in_two_subjects_rule_the_forward_test_out():
    audited = experiment(plan(n_subjects=2))
    twins = replace(audited.trials, parents=np.tile(audited.trials.parents[:60], 2))
    assert forward_test(replace(audited, trials=twins)) is None
