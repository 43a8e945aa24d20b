"""Epochs whose metadata says whose they are, in memory and in files."""

import mne
import numpy as np
import pandas as pd
import pytest

from unspoken import UnspokenError
from unspoken.datasets import Recordings
from unspoken.datasets.in_memory import InMemory
from unspoken.stats.confounds import find_confounds

SIGNALS = np.random.default_rng(0).normal(0, 1e-5, (36, 3, 64))
PEOPLE = np.repeat(["ann", "bo", "cy"], 12)


def epochs_with(codes=(1, 2) * 18, rows=slice(None), **columns):
    events = np.column_stack([np.arange(36) * 200, np.zeros(36, int), codes])
    info = mne.create_info(["C3", "Cz", "C4"], 64, "eeg")
    named = {"yes": 1, "no": 2}
    return mne.EpochsArray(SIGNALS, info, events, event_id=named, metadata=pd.DataFrame(columns), verbose="error")[rows]


def from_memory(epochs, folder):
    return InMemory(epochs).load()


def from_file(epochs, folder):
    epochs.save(folder / "all-epo.fif", fmt="double", verbose="error")
    return Recordings(folder).load()


@pytest.mark.parametrize("load", [from_memory, from_file])
@pytest.mark.parametrize(
    ("column", "values", "names"),
    [("subject", PEOPLE, PEOPLE), ("Participant_ID", [10.0, 2.0, 1.0] * 12, ["10", "2", "1"] * 12)],
)
def test_each_epoch_goes_to_its_subject(load, column, values, names, tmp_path):
    trials = load(epochs_with(**{column: values}), tmp_path)
    assert set(trials.subject_names) == set(names)
    for subject in trials.subject_names:
        own = np.array(names) == subject
        np.testing.assert_allclose(trials.signals[trials.of_subject(subject)], SIGNALS[own] * 1e6, rtol=1e-6)
        assert trials[trials.of_subject(subject)].label_names == np.array(["yes", "no"] * 18)[own].tolist()


def test_files_of_one_subject_each_are_told_apart(tmp_path):
    for name in ("ann", "bo"):
        epochs_with(rows=name == PEOPLE, subject=PEOPLE).save(tmp_path / f"{name}-epo.fif", verbose="error")
    assert Recordings(tmp_path).load().subject_names == ["ann", "bo"]
    assert Recordings(tmp_path, subjects=["bo"]).load().subject_names == ["bo"]


def test_classes_that_were_recorded_in_runs_of_their_own_are_flagged():
    trials = InMemory(epochs_with(run=[1, 2, 3, 4] * 9)).load()
    assert len(set(trials.recordings)) == 4
    assert {each.source: each.status for each in find_confounds(trials)}["recording"] == "flagged"


def test_what_contradicts_or_lacks_a_subject_is_refused(tmp_path):
    with pytest.raises(UnspokenError, match="given for subject x are those of ann, bo, cy"):
        InMemory({"x": epochs_with(subject=PEOPLE)}).load()
    with pytest.raises(UnspokenError, match=r"metadata\['subject'\] is empty for 1 of 36"):
        InMemory(epochs_with(subject=[None, *PEOPLE[1:]])).load()
    epochs_with(subject=PEOPLE).save(tmp_path / "sub-01-epo.fif", verbose="error")
    with pytest.raises(UnspokenError, match="subject 01's by its path, but its metadata names ann, bo, cy"):
        Recordings(tmp_path).load()
