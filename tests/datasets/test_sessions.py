"""Where a trial's session comes from, and what splits and the design check make of it."""

from dataclasses import replace

import mne
import numpy as np
import pandas as pd
import pytest

from tests.io.exports import eeg, make_raw, save
from unspoken import Trials
from unspoken.datasets import Recordings
from unspoken.datasets.in_memory import InMemory
from unspoken.errors import UnspokenError
from unspoken.splits import cross_validation
from unspoken.stats.confounds import check_design
from unspoken.stats.design import judge_design


def write(folder, *names):
    for seed, name in enumerate(names):
        save(make_raw(eeg(seed=seed)), folder / f"{name}_raw.fif")


def epochs_with(**metadata):
    signals = np.random.default_rng(0).normal(0, 1e-5, (6, 2, 64))
    events = np.column_stack([np.arange(6) * 100, np.zeros(6, int), [1, 2, 3] * 2])
    info = mne.create_info(["C3", "C4"], 64, "eeg")
    return mne.EpochsArray(signals, info, events, metadata=pd.DataFrame(metadata), verbose="error")


def day(labels, session, subject="1"):
    signals = np.zeros((len(labels), 1, 2))
    details = {"subject": subject, "recording": f"{subject}/{session}", "session": session}
    return Trials.create(signals, list(labels), ["Cz"], 1, classes=["a", "b"], **details)


@pytest.mark.parametrize(
    ("names", "pattern", "expected"),
    [
        (["sub-1/ses-01/eeg/a", "sub-1/ses-01/eeg/b", "sub-1/ses-02/eeg/a"], None, ["01", "01", "02"]),
        (["sub-1_ses-post_run-1", "sub-1_ses-pre_run-1"], None, ["post", "pre"]),
        (["sub-1_doses-1", "sub-1_doses-2"], None, ["1", "1"]),
        (["sub-1_pilot", "sub-1_ses-1"], None, ["unnamed", "1"]),
        (["sub-1_ses-1_day3", "sub-1_ses-1_day4"], r"day(\d)", ["3", "4"]),
    ],
)
def test_sessions_come_from_the_path(tmp_path, names, pattern, expected):
    write(tmp_path, *names)
    assert Recordings(tmp_path, tmax=1, session_pattern=pattern).load().sessions[::4].tolist() == expected


def test_a_file_that_the_pattern_misses_is_refused(tmp_path):
    write(tmp_path, "day1", "pilot")
    with pytest.raises(UnspokenError, match=r"session_pattern .* not found in pilot_raw\.fif"):
        Recordings(tmp_path, tmax=1, session_pattern=r"day(\d)").load()


def test_sessions_come_from_the_metadata_in_memory_and_in_a_file(tmp_path):
    epochs = epochs_with(Session=[1.0, 1, 1, 2, 2, 2], run=[0] * 6)
    trials = InMemory(epochs).load()
    assert trials.sessions.tolist() == list("111222")
    assert len(set(trials.recordings)) == 2
    epochs.save(tmp_path / "a-epo.fif", verbose="error")
    assert Recordings(tmp_path, events={"x": 1, "y": 3}).load().sessions.tolist() == list("1122")


def test_sessions_follow_their_trials_and_leave_the_digest_alone():
    trials = Trials.concatenate([day("ab", "monday"), day("abb", "friday")])
    assert trials[[4, 0]].sessions.tolist() == ["friday", "monday"]
    assert trials.sessions_of("1") == ["monday", "friday"]
    assert replace(trials, sessions=np.full(5, "1")).digest == trials.digest
    with pytest.raises(UnspokenError, match="5 trials but 2 sessions"):
        replace(trials, sessions=np.array(["x", "y"]))


def test_each_session_is_tested_by_the_subjects_others():
    trials = Trials.concatenate([day("abab", str(number), subject) for subject in "xy" for number in range(7)])
    folds = cross_validation(trials, "session", 5, 0, 0)
    assert len(folds) == 14
    for fold in folds:
        (session,) = set(trials.sessions[fold.test])
        assert (
            fold.train.tolist()
            == np.flatnonzero((trials.subjects == fold.subject) & (trials.sessions != session)).tolist()
        )
    with pytest.raises(UnspokenError, match=r"Subject z has one session.*session_pattern"):
        cross_validation(Trials.concatenate([trials, day("abab", "1", "z")]), "session", 5, 0, 0)


@pytest.mark.parametrize(("days", "status"), [(["a" * 20, "b" * 20], "confounded"), (["ab" * 10] * 2, "unknown")])
def test_a_class_that_goes_with_the_session_confounds_the_design(days, status):
    trials = Trials.concatenate([day(labels, str(number)) for number, labels in enumerate(days)])
    trials = replace(trials, recordings=trials.ids)  # one file a trial, in no known order
    design = judge_design(check_design(trials, pooled=False), None, {})
    assert design["status"] == status
    assert ("The session alone predicts" in design["reasons"][0]) == (status == "confounded")
