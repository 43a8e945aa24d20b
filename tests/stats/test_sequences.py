"""Stopping rules from predictions whose truth is known: Gaussian evidence, with an error of each day if asked."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import softmax
from scipy.stats import norm

from unspoken.decoding.accumulation import Accumulator
from unspoken.stats.catches import count_catches
from unspoken.stats.sequences import MOST_REPETITIONS, Pooling, Sequences, StoppingRule, are_enough

CLASSES = ("yes", "no", "water")


def predictions(signal, n_days=1, n_trials=100, day_error=0.0, too_sure=1.0, classes=CLASSES, seed=0):
    """Sorted by class. Without `day_error` and `too_sure`, the probabilities are the true posteriors."""
    random, n_classes = np.random.default_rng(seed), len(classes)
    labels = np.repeat(np.arange(n_classes), n_days * n_trials)
    errors = day_error * random.normal(size=(n_classes * n_days, n_classes)).repeat(n_trials, axis=0)
    scores = signal * np.eye(n_classes)[labels] + random.normal(size=errors.shape) + errors
    probabilities = softmax(too_sure * (signal or 1) * scores, axis=1)
    names = np.array(classes)
    rows = {"subject": "1", "onset": np.nan, "event": "", "label": names[labels]}
    rows |= {"predicted": names[probabilities.argmax(axis=1)]}
    return pd.DataFrame(rows | {f"p_{name}": probabilities[:, at] for at, name in enumerate(classes)})


def words(rule, rows, confidence=0.9):
    tables = [Accumulator(rule, CLASSES, confidence).table(own) for _, own in rows.groupby("label")]
    return pd.concat(tables)


def share_right(table):
    return (table["predicted"] == table["label"]).mean()


def test_accuracy_grows_with_the_root_of_the_repetitions():
    found = Sequences(predictions(0.5, n_trials=200, classes=CLASSES[:2], seed=1), CLASSES[:2]).accuracies()
    expected = norm.cdf(0.5 * np.sqrt(np.arange(1, MOST_REPETITIONS + 1) / 2))
    np.testing.assert_allclose(found, expected, atol=0.06)
    assert len(Sequences(predictions(1, n_trials=9), CLASSES).accuracies()) == 4


def test_a_model_that_is_too_sure_keeps_its_promise_all_the_same():
    rule = Sequences(predictions(0.8, too_sure=2.5), CLASSES).stopping_rule()
    new = predictions(0.8, n_trials=500, too_sure=2.5, seed=1)
    assert rule.pooling.sharpness == pytest.approx(1 / 2.5, rel=0.25)
    assert share_right(words(None, new)) < 0.8
    assert share_right(words(rule, new)) > 0.9
    assert words(rule, new, 0.7)["n_trials"].mean() < words(rule, new, 0.95)["n_trials"].mean()
    assert StoppingRule.from_state(rule.state()) == rule


def test_a_model_is_made_surer_only_where_the_trials_clearly_say_so():
    def sharpness(**how):
        return Sequences(predictions(1, **how), CLASSES).stopping_rule().pooling.sharpness

    assert max(sharpness(n_trials=20, seed=seed) for seed in range(10)) == 1
    assert sharpness(too_sure=0.25) == pytest.approx(4, rel=0.25)


def test_errors_that_last_a_day_are_not_taken_for_evidence(caplog):
    days = {"n_days": 20, "n_trials": 30, "day_error": 0.6}
    rule, new = Sequences(predictions(0.6, **days), CLASSES).stopping_rule(), predictions(0.6, **days, seed=1)
    assert share_right(words(None, new)) < 0.7
    assert rule.pooling.correlation > 0.1
    assert words(rule, new).empty
    assert "0.9 cannot be reached" in caplog.text
    assert len(words(rule, new, rule.highest_confidence)) > 10


def test_luck_in_noise_seldom_makes_a_rule():
    rules = [Sequences(predictions(0, n_trials=20, seed=seed), CLASSES).stopping_rule() for seed in range(50)]
    assert sum(rule.outcome_for(0.9) is not None for rule in rules) <= 1


def test_overlapping_trials_count_as_one_against_chance():
    rows = predictions(0.6, n_trials=30)
    assert Sequences(rows, CLASSES).stopping_rule().outcomes
    assert not Sequences(rows, CLASSES, {"1": 10}).stopping_rule().outcomes


def test_too_few_trials_set_no_rule():
    assert are_enough(predictions(1, n_trials=7), CLASSES)
    assert not are_enough(predictions(1, n_trials=6), CLASSES)
    assert not are_enough(predictions(1).query("label != 'no'"), CLASSES)
    assert not are_enough(pd.DataFrame(), CLASSES)


def decision(p_yes, onset=0.0, predicted="yes", label="yes"):
    return {"onset": onset, "event": "", "label": label, "predicted": predicted, "p_yes": p_yes, "p_no": 1 - p_yes}


def test_without_a_rule_probabilities_are_multiplied_and_the_count_starts_anew(caplog):
    rows = [decision(0.7, 1), decision(0.8, 2), decision(0.2, 3), decision(0.2, 4, label="no"), decision(0.6, 5)]
    accumulator = Accumulator(None, CLASSES[:2], 0.9)
    table = accumulator.table(pd.DataFrame(rows))
    assert table[["onset", "label", "predicted", "n_trials"]].values.tolist() == [
        [1, "yes", "yes", 2],
        [3, "", "no", 2],
    ]
    np.testing.assert_allclose(table["confidence"], [0.56 / 0.62, 0.64 / 0.68])
    assert accumulator.notes == ["Trials at the end that gave no answer: 1."]
    assert "cannot check a confidence" in caplog.text


def test_rest_is_no_repetition_and_a_long_one_ends_the_word():
    accumulator = Accumulator(None, CLASSES[:2], 0.9)
    assert accumulator.add(decision(0.8, 0)) is accumulator.add(decision(0.99, 5, None)) is None
    assert accumulator.n_repetitions == 1
    assert accumulator.add(decision(0.5, 60, None)) is accumulator.add(decision(0.8, 61)) is None
    assert accumulator.add(decision(0.8, 65))["onset"] == 61


def test_a_word_that_gets_nowhere_is_given_up():
    accumulator = Accumulator(None, CLASSES[:2], 0.9)
    assert accumulator.table(pd.DataFrame([decision(0.52)] * 45)).empty  # 28 in a row would reach 0.9
    assert (accumulator.n_given_up, accumulator.n_repetitions) == (2, 5)


def test_alike_errors_put_a_ceiling_on_the_confidence():
    evidence = np.log([0.7, 0.3])
    assert Pooling(correlation=1).probabilities(20 * evidence, 20)[0] == pytest.approx(0.7)


def test_a_second_word_for_a_cue_and_a_word_at_rest_are_false():
    windows = pd.DataFrame({"onset": np.arange(119.0), "predicted": None})
    windows.loc[[10, 11, 31, 80], "predicted"] = ["yes", "yes", "yes", "no"]
    cues = pd.DataFrame({"onset": [10, 30, 50], "label": ["yes", "no", "no"]})
    catches = count_catches(windows, 2, cues, (0.5, 2.5))
    assert (catches.cued, catches.caught, catches.right, catches.false, catches.minutes) == (3, 2, 1, 2, 2)
