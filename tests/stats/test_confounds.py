from dataclasses import replace

import mne
import numpy as np
import pytest

from unspoken.errors import UnspokenError
from unspoken.stats.confounds import find_confounds
from unspoken.trials import Trials


def recording(labels, subject="1", run=1, **details):
    details.setdefault("onsets", np.arange(len(labels)))
    signals = np.zeros((len(labels), 1, 1))
    return Trials.create(signals, list(labels), ["Cz"], 1, subject=subject, recording=f"{subject}/{run}", **details)


def find(*recordings, **options):
    return {confound.source: confound for confound in find_confounds(Trials.concatenate(list(recordings)), **options)}


def shuffled(labels, seed=0):
    return np.random.default_rng(seed).permutation(list(labels))


@pytest.mark.parametrize("labels", ["a" * 20 + "b" * 20, "aaaaabbbbb" * 8, np.repeat(np.arange(16), 5)], ids=len)
def test_blocks_are_flagged(labels):
    order = find(recording(labels))["order"]
    assert order.status == "flagged"
    assert order.accuracy > 0.65


@pytest.mark.parametrize(("order", "status"), [("aaabbb", "flagged"), ("abcd", "flagged"), ("ab" * 15, "passed")])
def test_an_order_that_every_recording_repeats(order, status):
    assert find(*(recording(order, run=run) for run in range(14)))["order"].status == status


def test_a_slow_trend_is_flagged():
    labels = np.random.default_rng(0).random(200) < np.linspace(0.1, 0.9, 200)
    assert find(recording(labels))["order"].status == "flagged"


def test_order_is_that_of_the_onsets():
    trials = recording("a" * 20 + "b" * 20)
    assert find(trials[shuffled(range(40))])["order"] == find(trials)["order"]


@pytest.mark.parametrize("n_subjects", [1, 100])
@pytest.mark.parametrize("cycle", ["ab", "abc", "abac", "aabb"])
def test_a_fixed_alternation_is_no_confound(cycle, n_subjects):
    found = find(*(recording(cycle * 10, str(subject)) for subject in range(n_subjects)), n_permutations=199)
    assert found["order"].status == "passed"


def test_windows_of_one_trial_are_no_evidence():
    labels = shuffled("ab" * 15)
    windows = recording(np.repeat(labels, 5), parents=np.repeat(np.arange(30), 5))
    assert find(windows)["order"] == find(recording(labels))["order"]
    assert find(windows)["order"].status == "passed"
    assert find(replace(windows, parents=windows.ids))["order"].status == "flagged"


def test_recording_and_subject_are_told_apart():
    first, second = shuffled("a" * 27 + "b" * 3), shuffled("a" * 3 + "b" * 27)
    by_recording = find(*(recording(y, subject, run) for subject in "12" for run, y in enumerate((first, second))))
    assert (by_recording["recording"].status, by_recording["subject"].status) == ("flagged", "passed")
    by_subject = find(*(recording(y, subject, run) for subject, y in (("1", first), ("2", second)) for run in (1, 2)))
    assert [confound.status for confound in by_subject.values()] == ["passed", "passed", "flagged"]


def test_accuracy_is_that_of_leaving_one_trial_out():
    parts = [shuffled("a" * 12 + "b" * 3 + "c"), shuffled("a" * 2 + "b" * 9 + "c" * 4)]
    hits = [(own, np.mean(np.delete(labels, at) == own)) for labels in parts for at, own in enumerate(labels)]
    expected = np.mean([np.mean([hit for own, hit in hits if own == name]) for name in "abc"])
    assert find(recording(parts[0]), recording(parts[1], run=2))["recording"].accuracy == pytest.approx(expected)


def test_false_alarms_keep_their_rate():
    def p_values(seed):
        labels = np.random.default_rng(seed).choice(3, size=(4, 20), p=[0.6, 0.3, 0.1])
        parts = [recording(row, str(at // 2), at) for at, row in enumerate(labels)]
        return [confound.p_value for confound in find(*parts, n_permutations=99, seed=seed).values()]

    found = np.array([p_values(seed) for seed in range(200)])
    assert ((found <= 0.01).sum(axis=0) <= 6).all()
    assert (np.abs((found <= 0.2).mean(axis=0) - 0.2) < 0.08).all()


@pytest.mark.parametrize(
    ("parts", "source", "reason"),
    [
        ([recording("abab", onsets=None)], "order", "order of the trials is unknown"),
        ([recording("abab")], "recording", "one recording"),
        ([recording("abab")], "subject", "one subject"),
        ([recording(label, run=at) for at, label in enumerate("aabb")], "recording", "holds one trial"),
        ([recording("aaa"), recording("bbb", "2")], "order", "two classes"),
        ([recording("aaa"), recording("aaa", "2")], "subject", "one class"),
    ],
)
def test_what_cannot_be_tested_is_not_passed(parts, source, reason):
    confound = find(*parts)[source]
    assert (confound.status, confound.accuracy, confound.p_value) == ("not_run", None, None)
    assert reason in confound.reason


def test_subjects_of_unknown_order_are_left_out_and_counted():
    order = find(recording("a" * 20 + "b" * 20), recording("abab", "2", onsets=None))["order"]
    assert order.status == "flagged"
    assert "1 of 2 subjects" in order.reason


def test_too_few_permutations_to_flag_anything_are_refused():
    with pytest.raises(UnspokenError, match="at least 99"):
        find(recording("abab"), n_permutations=20)


@pytest.mark.parametrize(
    ("classes", "status"), [({1: "rest", 2: "on", 3: "on", 4: "on"}, "flagged"), ({2: 13, 3: 21, 4: 17}, "passed")]
)
def test_real_ssvep_order(real_eeg, classes, status):
    parts = []
    for run, path in enumerate(sorted((real_eeg / "ssvep_exo").rglob("*-eve.fif"))):
        codes = mne.read_events(path, verbose="error")[:, 2]
        parts.append(recording([classes[code] for code in codes if code in classes], path.parent.name, run))
    assert find(*parts)["order"].status == status


def test_real_rest_and_movement_alternate(real_eeg):
    parts = [
        recording(mne.read_annotations(path).description == "T0", path.name[:4], run)
        for run, path in enumerate(sorted((real_eeg / "eegmmidb").rglob("*.edf")))
    ]
    assert {confound.status for confound in find(*parts).values()} == {"passed"}
