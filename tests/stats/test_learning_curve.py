import numpy as np
import pandas as pd
import pytest
from scipy import stats

from unspoken.report.learning_curve import outlook_text
from unspoken.stats.learning_curve import trials_needed
from unspoken.stats.summary import summarise

INFO = {"name": "m", "classes": ["a", "b"], "decision_seconds": 1, "digests": {"data": ""}, "notes": []}


def decisions(accuracy, n_trials, random):
    labels = np.resize(["a", "b"], n_trials)
    predicted = np.where(random.random(n_trials) < accuracy, labels, np.roll(labels, 1))
    return pd.DataFrame({"subject": "1", "trial": np.arange(n_trials), "label": labels, "predicted": predicted})


def with_curve(before, after, n_trials, random):
    few = decisions(before, n_trials, random).assign(calibration=10)
    return summarise(INFO | {"trials_per_class": 20}, decisions(after, n_trials, random), calibration=few)


def test_equal_repeats_change_no_score_interval_or_test():
    rows = decisions(0.6, 50, np.random.default_rng(0))
    once = summarise(INFO, rows)
    repeated = summarise(INFO, pd.concat(rows.assign(repeat=number) for number in range(1, 5)))
    for key in ("overall", "significance", "by_class", "confusion"):
        assert repeated[key] == once[key]


@pytest.mark.parametrize(("accuracy", "chance"), [(0.6, 0.5), (0.47, 1 / 3), (0.3, 0.2), (1.0, 0.5)])
def test_the_trials_needed_are_those_of_the_binomial_test(accuracy, chance):
    def passes(right, n):
        return stats.binomtest(right, n, chance, alternative="greater").pvalue <= 0.05

    def power(n):
        least = next((right for right in range(int(chance * n), n + 1) if passes(right, n)), n + 1)
        return stats.binom.sf(least - 1, n, accuracy)

    n = trials_needed(accuracy, chance)
    assert [passes(int(accuracy * each + 1e-6), each) for each in range(n - 1, n + 20)] == [False] + [True] * 20
    n = trials_needed(accuracy, chance, 0.8)
    assert power(n - 1) < 0.8 <= min(map(power, range(n, n + 5)))


@pytest.mark.parametrize("accuracy", [0.4, 0.5, 0.501])
def test_no_count_is_given_at_or_next_to_chance(accuracy):
    assert trials_needed(accuracy, 0.5) is None


@pytest.mark.parametrize(
    ("before", "after", "n_trials", "words"),
    [
        (0.6, 0.8, 400, "still rising"),
        (0.8, 0.8, 4000, "levelled off"),
        (0.8, 0.8, 40, "leaves open"),
        (0.5, 0.4, 400, "No signal has been shown"),
    ],
)
def test_the_outlook_says_what_the_curve_shows(before, after, n_trials, words):
    assert words in outlook_text(with_curve(before, after, n_trials, np.random.default_rng(0)))


def test_the_interval_of_the_gain_covers_the_true_one():
    random = np.random.default_rng(0)
    intervals = [with_curve(0.6, 0.7, 60, random)["outlook"]["gain"]["interval"] for _ in range(60)]
    assert sum(low <= 0.1 <= high for low, high in intervals) >= 53


def test_repeats_do_not_narrow_the_interval_of_the_gain():
    random = np.random.default_rng(0)
    once = with_curve(0.6, 0.7, 200, random)
    few, many = (pd.concat(decisions(p, 200, random).assign(repeat=n) for n in range(5)) for p in (0.6, 0.7))
    repeated = summarise(INFO | {"trials_per_class": 20}, many, calibration=few.assign(calibration=10))
    widths = [np.ptp(summary["outlook"]["gain"]["interval"]) for summary in (once, repeated)]
    assert widths[1] == pytest.approx(widths[0], rel=0.1)
