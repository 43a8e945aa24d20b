from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from unspoken.errors import UnspokenError
from unspoken.trials import Trials


def make(labels="bab", **details):
    signals = np.arange(len(labels) * 8).reshape(len(labels), 2, 4)
    return Trials.create(signals, list(labels), ["C3", "C4"], 2, **details)


def test_create_fills_in_the_details():
    trials = make(subject="S1")
    assert (trials.signals.dtype, trials.duration, trials.class_counts) == (np.float32, 2, {"a": 1, "b": 2})
    assert trials.ids.tolist() == trials.parents.tolist() == ["S1#0", "S1#1", "S1#2"]
    assert make(classes=["b", "c", "a"]).labels.tolist() == [0, 2, 0]


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: make(classes=["a"]), "Labels b are not among"),
        (lambda: make(onsets=[1]), "3 trials but 1 onsets"),
        (lambda: make(numbers=[1, 1, 2]), "repeat: 1#1"),
        (lambda: replace(make(), channels=("C3",)), "shape"),
        (lambda: Trials.concatenate([make(), make()]), "must be unique"),
        (lambda: Trials.concatenate([make(), replace(make(subject="2"), channels=("C4", "C3"))]), "in one order"),
        (lambda: Trials.concatenate([make(), replace(make(subject="2"), sfreq=3)]), "one rate"),
    ],
)
def test_inconsistent_trials_are_refused(build, message):
    with pytest.raises(UnspokenError, match=message):
        build()


@given(st.lists(st.text("abcd", min_size=1, max_size=5), min_size=1, max_size=4))
def test_concatenation_keeps_each_trials_class_and_signal(label_lists):
    parts = [make(labels, subject="s" * (at + 1), notes=["same"]) for at, labels in enumerate(label_lists)]
    joined = Trials.concatenate(parts)
    assert (joined.label_names, joined.notes) == (list("".join(label_lists)), ("same",))
    assert [joined[joined.of_subject(name)].digest for name in joined.subject_names] == [p.digest for p in parts]


def test_indexing_keeps_the_fields_together():
    picked = make(onsets=[5, 6, 7], parents="xxy")[[2, 1]]
    assert (picked.label_names, picked.onsets.tolist(), picked.parents.tolist()) == (["b", "a"], [7, 6], ["1#y", "1#x"])
    assert picked.signals[:, 0, 0].tolist() == [16, 8]
    assert make()[[]].class_counts == {"a": 0, "b": 0}


def test_time_order_follows_recordings_as_loaded_then_onsets():
    trials = Trials.concatenate([make(recording="9", onsets=[3, 1, 2]), make(recording="10", onsets=[0, 9, 4])])
    assert trials.in_time_order(np.arange(6)[::-1]).tolist() == [1, 2, 0, 3, 5, 4]
    assert make().in_time_order(np.arange(3)) is None


def test_digest_changes_with_the_content_alone():
    trials = make()
    changes = {"signals": trials.signals + 1, "sfreq": 3.0, "channels": ("C4", "C3"), "classes": ("b", "a")}
    assert all(replace(trials, **{name: value}).digest != trials.digest for name, value in changes.items())
    assert trials.with_note("note").digest == make().digest
