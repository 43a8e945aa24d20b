import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from sklearn import metrics

from tests.predictions import noisy, scored
from unspoken.stats.metrics import (
    class_names,
    class_scores,
    confusions,
    score,
    significance,
    subject_interval,
    transfer_bits,
)
from unspoken.stats.paired import holm, paired_differences


@pytest.mark.filterwarnings("ignore::UserWarning", "ignore::RuntimeWarning")
@given(st.integers(0, 1000), st.integers(2, 6), st.integers(5, 80))
def test_scores_are_scikit_learns(seed, n_classes, n_trials):
    rows = noisy(seed, n_classes, n_trials)
    true, predicted, classes, ours = rows["label"], rows["predicted"], class_names(rows), score(rows)
    areas = [metrics.roc_auc_score(true == name, rows[f"p_{name}"]) for name in set(true)]
    expected = {
        "accuracy": metrics.accuracy_score(true, predicted),
        "balanced_accuracy": metrics.balanced_accuracy_score(true, predicted),
        "kappa": metrics.cohen_kappa_score(true, predicted),
        "macro_f1": metrics.f1_score(true, predicted, average="macro"),
        "auc": np.mean(areas),
        "majority": true.value_counts(normalize=True).max(),
    }
    assert np.array([ours[key] for key in expected], float) == pytest.approx(list(expected.values()), nan_ok=True)
    confusion = confusions(rows, classes)["1"]
    assert (confusion == metrics.confusion_matrix(true, predicted, labels=classes)).all()
    by_class = pd.DataFrame(class_scores(confusion))[["precision", "recall", "f1", "n_trials"]].to_numpy(float)
    reference = metrics.precision_recall_fscore_support(true, predicted, labels=classes, zero_division=np.nan)
    np.testing.assert_allclose(by_class.T, reference)


def test_each_subject_weighs_the_same():
    rows = pd.concat([scored({"many": 100}, per_class=100), scored({"few": 1}, per_class=2)])
    assert score(rows)["accuracy"] == 0.75
    assert score(rows)["n_trials"] == 204


def test_labels_alone_can_be_scored():
    scores = score(scored({"1": 8})[["subject", "label", "predicted"]])
    assert (scores["balanced_accuracy"], scores["auc"]) == (0.8, None)
    assert score(pd.DataFrame()) is None


def test_transfer_rate():
    assert transfer_bits(1, 4) == pytest.approx(2)
    assert transfer_bits(0.9, 2) == pytest.approx(1 - stats.entropy([0.9, 0.1], base=2))
    assert transfer_bits(0.7, 4) == pytest.approx(2 - stats.entropy([0.7, 0.1, 0.1, 0.1], base=2))
    assert transfer_bits(0.1, 2) == 0
    assert score(scored({"1": 10}), decision_seconds=4)["bits_per_minute"] == pytest.approx(15)


@given(st.integers(2, 5), st.integers(1, 40), st.integers(0, 1000))
def test_equal_classes_get_the_exact_binomial(n_classes, per_class, seed):
    random, n = np.random.default_rng(seed), n_classes * per_class
    confusion = np.array([random.multinomial(per_class, random.dirichlet([1] * n_classes)) for _ in range(n_classes)])
    right = int(confusion.trace())
    enough = [k / n for k in range(n + 1) if stats.binom.sf(k - 1, n, 1 / n_classes) <= 0.05]
    for metric in ("accuracy", "balanced_accuracy"):
        test = significance([confusion], metric)
        assert test["over_trials"] == pytest.approx(tuple(stats.binomtest(right, n).proportion_ci()))
        assert test["p"] == pytest.approx(stats.binomtest(right, n, 1 / n_classes, "greater").pvalue)
        assert test["needed"] == (pytest.approx(enough[0]) if enough else None)
        assert test["significant"] == (test["p"] <= 0.05)


def test_always_naming_the_majority_is_not_significant():
    confusion = np.array([[900, 0], [100, 0]])
    assert not significance([confusion], "accuracy")["significant"]
    assert not significance([confusion], "balanced_accuracy")["significant"]


@pytest.mark.parametrize("sizes", [(90, 10), (60, 25, 8)])
def test_guessing_is_seldom_significant_with_unequal_classes(sizes):
    random, even = np.random.default_rng(0), np.full(len(sizes), 1 / len(sizes))
    tests = [significance([random.multinomial(sizes, even)], "balanced_accuracy") for _ in range(1000)]
    assert np.mean([test["significant"] for test in tests]) <= 0.06


def test_the_interval_covers_when_the_rare_class_is_the_unsure_one():
    random, rates = np.random.default_rng(0), [[0.98, 0.02], [0.4, 0.6]]
    spans = [significance([random.multinomial([200, 20], rates)], "balanced_accuracy") for _ in range(1000)]
    assert np.mean([span["over_trials"][0] <= 0.79 <= span["over_trials"][1] for span in spans]) >= 0.93


def test_subject_interval():
    values = [0.6, 0.7, 0.65, 0.8]
    assert subject_interval(values) == pytest.approx(tuple(stats.ttest_1samp(values, 0).confidence_interval()))
    assert subject_interval([0.5, 1.0]) == (0, 1)
    assert subject_interval([0.7]) is None
    assert subject_interval([0.3, 0.1 + 0.2]) is None


def subjects(*values):
    return {str(at): {"balanced_accuracy": value} for at, value in enumerate(values)}


def test_differences_are_paired_by_name_and_corrected():
    base, good, poor = [0.5, 0.9, 0.7, 0.6], [0.56, 0.94, 0.77, 0.63], [0.55, 0.8, 0.7, 0.65]
    backwards = dict(reversed(subjects(*base, 0.1).items()))
    found = paired_differences({"good": (subjects(*good), backwards), "poor": (subjects(*poor), backwards)})
    reference = stats.ttest_rel(good, base)
    assert found["good"]["interval"] == pytest.approx(tuple(reference.confidence_interval()))
    assert found["good"]["p_corrected"] == pytest.approx(2 * reference.pvalue)
    assert [found["poor"][key] for key in ("n_subjects", "better", "worse")] == [4, 2, 1]


@pytest.mark.parametrize(
    ("first", "second", "p"),
    [((0.6, 0.7), (0.6, 0.7), 1), ((0.6, 0.7, 0.8), (0.5, 0.6, 0.7), 0.25), ((0.9,), (0.5,), None), ((), (0.5,), None)],
)
def test_differences_without_spread_claim_little(first, second, p):
    found = paired_differences({"pair": (subjects(*first), subjects(*second))})["pair"]
    assert (found["p_corrected"], found["interval"]) == (p, None)


def test_holm():
    assert holm([0.04, 0.01, 0.03, 0.6]) == pytest.approx([0.09, 0.04, 0.09, 0.6])
    assert holm([0.7, 0.7]) == [1, 1]
    assert holm([]) == []
