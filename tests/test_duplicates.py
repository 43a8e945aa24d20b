from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from unspoken.datasets import Preprocessing, Simulated
from unspoken.duplicates import find_duplicates


def simulated(**settings):
    return Simulated(n_subjects=1, n_recordings=2, trials_per_class=10, n_channels=4, **settings).load()


@given(gain=st.sampled_from([1, -1, 1e-6, 0.3, 1e3]), offset=st.floats(-5000, 5000))
def test_a_copy_is_found_whatever_its_gain_and_offset(gain, offset):
    trials = simulated()
    trials.signals[15] = gain * (trials.signals[2] + offset) * np.array([[1], [2], [3], [0.5]])
    found = find_duplicates(trials)
    assert (found.trials, found.recordings) == ([["sub-1_run-1#2", "sub-1_run-2#5"]], [])


@pytest.mark.parametrize("band", [None, (8, 30)])
def test_a_recording_saved_again_with_coarser_steps_is_found(band):
    trials = simulated()
    trials.signals[10:] = np.round(trials.signals[:10] / 0.5) + 4200
    found = find_duplicates(Preprocessing(band=band).apply(trials))
    assert (found.n_copies, found.recordings) == (10, [("sub-1_run-1", "sub-1_run-2")])
    assert "sub-1_run-1 = sub-1_run-2" in found.reason


def test_three_copies_are_one_group_also_with_a_nan_channel():
    trials = simulated()
    trials.signals[:, 0, 7] = np.nan
    trials.signals[[4, 9]] = trials.signals[1]
    assert find_duplicates(trials).trials == [trials.ids[[1, 4, 9]].tolist()]


@pytest.mark.parametrize("shared", [lambda t: 3000 * np.sin(2 * np.pi * 50.3 * t), lambda t: 4200 + 5000 * t])
def test_shared_hum_or_drift_makes_no_copies(shared):
    trials = simulated()
    signals = trials.signals + shared(np.arange(trials.n_times, dtype=np.float32) / trials.sfreq)
    assert np.corrcoef(signals[0, 0], signals[1, 0])[0, 1] > 0.9999
    assert find_duplicates(replace(trials, signals=signals)).trials == []


def test_flat_trials_and_strong_evoked_responses_are_no_copies():
    trials = simulated(strength=3, evoked=10)
    trials.signals[:3] = 4200.1
    trials.signals[3:5] = np.nan
    assert find_duplicates(trials).trials == []
